//! BDF and Rodas5P with all that the driver offers, and what is peculiar to each.
//!
//! They also take part in the tests of `methods`, `growth`, `headway`, `events` and `daes`.

mod bdf;
#[path = "../common/mod.rs"]
mod common;
mod rodas;

use std::f64::consts::{PI, TAU};

use common::{Random, backends, problems, seeded};
use proptest::prelude::*;
use stagewise::{Backend, ErrorKind, Feature, Problem, Solution, Solver};

const METHODS: [&str; 2] = ["bdf", "rodas-5p"];

fn solver(method: &str, tolerance: f64) -> Solver {
    Solver::new().method(method.parse().unwrap()).backend(Backend::Cpu).rtol(tolerance).atol(tolerance)
}

/// Checks the first components of every saved state, of which there must be some. A NaN fails.
#[track_caller]
fn assert_follows<const N: usize>(solution: &Solution, exact: impl Fn(f64) -> [f64; N], bound: f64) {
    assert!(!solution.times().is_empty());
    for (t, y) in solution.iter() {
        let is_near = y.iter().zip(exact(t)).all(|(found, exact)| (found - exact).abs() <= bound);
        assert!(is_near, "{} at {t}: {y:?}, not {:?}", solution.method(), exact(t));
    }
}

fn evenly(count: u32, end: f64) -> Vec<f64> {
    (1..=count).map(|k| end * f64::from(k) / f64::from(count)).collect()
}

#[test]
fn the_standard_problems_follow_the_tolerance() {
    let cases = [
        problems::robertson(),
        problems::van_der_pol(),
        problems::oregonator(),
        problems::hires(),
        problems::medakzo(400),
        problems::brusselator(1000),
    ];
    for (case, method) in cases.iter().flat_map(|case| METHODS.map(|method| (case, method))) {
        for rtol in [1e-4, 1e-7] {
            let solver = case.solver(rtol).method(method.parse().unwrap()).backend(Backend::Cpu);
            let error = case.error(&solver.solve(&case.problem, 0.0, case.end).unwrap());
            assert!(error < 30.0 * rtol, "{} by {method} at {rtol:e}: {error:e}", case.name);
        }
    }
}

/// A sine decays on a ring, on a line with cold ends, and in elements with a mass matrix, at a rate known exactly.
#[test]
fn every_structure_and_back_end_conducts_heat() {
    for (n, is_ring, has_mass) in [(6, false, false), (60, true, false), (60, false, true), (3000, false, false)] {
        let angle = if is_ring { TAU / n as f64 } else { PI / (n + 1) as f64 };
        let rhs = move |_, y: &[f64], d: &mut [f64]| {
            let at = |i: usize| if is_ring { y[i % n] } else { y.get(i.wrapping_sub(n)).copied().unwrap_or(0.0) };
            (0..n).for_each(|i| d[i] = ((at(n + i - 1) - y[i]) + (at(n + i + 1) - y[i])) / (angle * angle));
        };
        let mut problem = Problem::new(rhs, (1..=n).map(|i| (angle * i as f64).sin()).collect::<Vec<_>>());
        let mut rate = (2.0 * (0.5 * angle).sin() / angle).powi(2);
        if has_mass {
            let beside = (1..n).flat_map(|i| [(i - 1, i, 1.0), (i, i - 1, 1.0)]);
            problem = problem.mass(beside.chain((0..n).map(|i| (i, i, 4.0))));
            rate /= 4.0 + 2.0 * angle.cos();
        }
        for (method, backend) in backends().into_iter().flat_map(|backend| METHODS.map(|method| (method, backend))) {
            let solver = solver(method, 1e-6).backend(backend).save_at(&[0.3, 1.0]).save_components(&[n / 3]);
            let solution = solver.solve(&problem, 0.0, 1.0).unwrap();
            assert_follows(&solution, |t| [(angle * (n / 3 + 1) as f64).sin() * (-rate * t).exp()], 5e-6);
            assert_eq!(solution.backend(), backend);
        }
    }
}

#[test]
fn members_of_an_ensemble_are_solved_on_each_back_end() {
    let member = |member: usize| problems::kaps(0.1_f64.powi(member as i32));
    for (method, backend) in backends().into_iter().flat_map(|backend| METHODS.map(|method| (method, backend))) {
        for result in solver(method, 1e-5).backend(backend).solve_ensemble(5, member, 0.0, 1.0) {
            assert_follows(&result.unwrap(), |t| [(-2.0 * t).exp(), (-t).exp()], 1e-4);
        }
    }
}

#[test]
fn any_number_of_threads_gives_the_same_bits() {
    let case = problems::allen_cahn(40_000);
    for method in METHODS {
        let [one, three] = [1, 3].map(|threads| solver(method, 1e-3).threads(threads).save_at(&[0.1]));
        let [one, three] = [one, three].map(|solver| solver.solve(&case.problem, 0.0, 0.3).unwrap());
        assert!(one.state(0) == three.state(0) && one.final_state() == three.final_state(), "{method}");
    }
}

/// `x' = -z` and `z³ + z = cos³t + cos t`
#[test]
fn algebraic_variables_are_accurate_between_steps_in_either_direction() {
    let rhs = |t: f64, y: &[f64], d: &mut [f64]| {
        d.copy_from_slice(&[-y[1], y[1].powi(3) + y[1] - t.cos().powi(3) - t.cos()]);
    };
    let problem = Problem::new(rhs, [0.0, 3.0]).mass([(0, 0, 1.0)]);
    for (method, end) in METHODS.into_iter().flat_map(|method| [(method, 10.0), (method, -10.0)]) {
        let solution = solver(method, 1e-6).save_at(&evenly(777, end)).solve(&problem, 0.0, end).unwrap();
        assert_follows(&solution, |t| [-t.sin(), t.cos()], 2e-5);
    }
}

/// The current through a piecewise linear diode, and a switch that no stop announces.
#[test]
fn an_algebraic_equation_may_have_kinks_and_jumps() {
    let conducted = |volts: f64| volts.max(1e3 * volts);
    let kinked =
        move |t: f64, y: &[f64], d: &mut [f64]| d.copy_from_slice(&[conducted(y[1]), conducted(y[1]) - t.cos()]);
    let switched = |t: f64, y: &[f64], d: &mut [f64]| d.copy_from_slice(&[y[1], f64::from(t > 7.1) - y[1]]);
    for (method, tolerance) in METHODS.into_iter().flat_map(|method| [(method, 1e-4), (method, 1e-7)]) {
        let solver = solver(method, tolerance);
        let solution = solver.solve(&Problem::new(kinked, [0.0, 1e-3]).mass([(0, 0, 1.0)]), 0.0, 20.0).expect(method);
        assert_follows(&solution, |t| [t.sin(), t.cos().min(1e-3 * t.cos())], 100.0 * tolerance);
        let solution = solver.solve(&Problem::new(switched, [0.0, 0.0]).mass([(0, 0, 1.0)]), 0.0, 10.0).unwrap();
        assert_follows(&solution, |t| [(t - 7.1).max(0.0), f64::from(t > 7.1)], 20.0 * tolerance);
    }
}

#[test]
fn a_higher_index_is_refused() {
    let problem = Problem::new(|t, y, d| d.copy_from_slice(&[y[1], y[0] - t]), [0.0, 1.0]);
    let problem = problem.mass([(0, 0, 1.0)]).indices(&[1, 2]);
    for method in METHODS {
        let error = solver(method, 1e-6).solve(&problem, 0.0, 1.0).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::Unsupported { feature: Feature::HigherIndex, .. }), "{error}");
    }
}

/// A Jacobian from the stiff phase divides both the corrections and the error estimate. An oscillator beside it keeps
/// the steps from looking quiet.
#[test]
fn stiffness_that_ends_does_not_freeze_the_state() {
    for (method, stiffness) in METHODS.into_iter().flat_map(|method| [1e4, 1e8, 1e12].map(|size| (method, size))) {
        let abrupt = move |t: f64, y: &[f64], d: &mut [f64]| {
            d.copy_from_slice(&[0.3 - stiffness * f64::from(t < 1.0) * (y[0] - 1.0), (5.0 * t).cos()]);
        };
        let solution = solver(method, 1e-6).save_at(&[3.0]).solve(&Problem::new(abrupt, [1.0, 0.0]), 0.0, 3.0).unwrap();
        assert_follows(&solution, |_| [1.6 + 0.3 / stiffness], 5e-5);
        // The damping lets go Γ(4/3)·(3/stiffness)^(1/3) before it vanishes.
        let fading = move |t: f64, y: &[f64], d: &mut [f64]| {
            d.copy_from_slice(&[0.3 - stiffness * (1.0 - t).max(0.0).powi(2) * (y[0] - 1.0), (5.0 * t).cos()]);
        };
        let solution = solver(method, 1e-6).save_at(&[3.0]).solve(&Problem::new(fading, [1.0, 0.0]), 0.0, 3.0).unwrap();
        assert_follows(&solution, |_| [1.6 + 0.3 * 0.892_979_5 * (3.0 / stiffness).cbrt()], 2e-5);
    }
}

#[test]
fn output_is_right_where_the_stiffness_pauses() {
    for (method, half_width) in METHODS.into_iter().flat_map(|method| [0.02, 0.05, 0.2].map(|width| (method, width))) {
        let damping = move |t: f64| 1e12 * ((t - 5.0).abs() - half_width).max(0.0).powi(2);
        let problem = Problem::new(move |t, y, d| d[0] = 0.3 - damping(t) * (y[0] - 1.0), [1.0]);
        let solution = solver(method, 1e-6).save_at(&[5.0]).solve(&problem, 0.0, 10.0).unwrap();
        assert_follows(&solution, |_| [1.0 + 0.3 * (half_width + 1.288e-4)], 1e-4);
    }
}

#[test]
fn nonnegative_states_keep_their_conserved_sum() {
    let problem = problems::robertson().problem.nonnegative();
    for (method, tolerance) in METHODS.into_iter().flat_map(|method| [(method, 1e-3), (method, 1e-6)]) {
        let solution = solver(method, tolerance).dense_output(true).solve(&problem, 0.0, 1e15).unwrap();
        for y in solution.times().windows(2).map(|t| solution.at(0.5 * (t[0] + t[1])).unwrap()) {
            assert!(y.iter().all(|&y| y >= 0.0) && (y.iter().sum::<f64>() - 1.0).abs() <= 2.0 * tolerance, "{y:?}");
        }
        assert!(solution.final_state()[2] > 1.0 - 5.0 * tolerance, "{method} at {tolerance:e}");
    }
}

#[test]
fn a_run_by_hand_takes_times_that_nearly_coincide_and_new_states() {
    let problem = problems::prothero_robinson(1e3);
    for (method, fixed_step) in METHODS.into_iter().flat_map(|method| [(method, None), (method, Some(0.01))]) {
        let solver = fixed_step.into_iter().fold(solver(method, 1e-7), Solver::fixed_step);
        let mut integrator = solver.start(&problem, 0.0, 6.0).unwrap();
        for time in evenly(7, 5.0).into_iter().flat_map(|time| [time, time + 1e-11]) {
            integrator.advance_to(time).unwrap();
            assert!((integrator.state()[0] - time.sin()).abs() < 1e-6, "{method} at {time}");
        }
        integrator.set_state(&[3.0]).unwrap();
        integrator.advance_to(6.0).unwrap();
        assert!((integrator.state()[0] - 6f64.sin()).abs() < 1e-6, "{method}");
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    /// Each component is drawn to a sine of its own, at a rate of up to 1e8, and pulled by the error of the one before.
    #[test]
    fn random_stiff_systems_follow_their_solution(seed: u64, digits in 3..9) {
        let mut random = Random(seed);
        let rates: [f64; 5] = std::array::from_fn(|_| 1e4 * 1e4_f64.powf(random.signed()));
        let frequencies: [f64; 5] = std::array::from_fn(|_| 3.0 * random.signed());
        let exact = move |t: f64| frequencies.map(|frequency| (frequency * t).sin());
        let rhs = move |t: f64, y: &[f64], d: &mut [f64]| {
            let wanted = exact(t);
            for i in 0..5 {
                let pull = if i > 0 { 0.5 * (y[i - 1] - wanted[i - 1]) } else { 0.0 };
                let offset = y[i] + y[i].powi(3) - wanted[i] - wanted[i].powi(3);
                d[i] = frequencies[i] * (frequencies[i] * t).cos() + rates[i] * (pull - offset);
            }
        };
        let tolerance = 0.1_f64.powi(digits);
        for method in METHODS {
            let solver = solver(method, tolerance).save_at(&evenly(37, 4.0));
            assert_follows(&solver.solve(&Problem::new(rhs, [0.0; 5]), 0.0, 4.0).unwrap(), exact, 10.0 * tolerance);
        }
    }
}
