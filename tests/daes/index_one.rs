//! At index 1 a start keeps `M·y` and solves for the rest, whatever the stiffness, span or units.

use std::f64::consts::{E, PI};

use stagewise::{ErrorKind, Event, Problem, Solver};

use crate::common::backends;
use crate::{assert_close, identity_on, start_of};

/// `x' = -z`, `0 = z - k·x`
fn decay(k: f64, guess: f64) -> Problem<'static> {
    Problem::new(move |_, y, d| d.copy_from_slice(&[-y[1], y[1] - k * y[0]]), [1.0, guess]).mass(identity_on(1))
}

#[test]
fn stiffness_that_passes_through_a_constraint_leaves_the_state_alone() {
    for k in [1e-6, 1e1, 1e3, 1e6, 1e12, 1e20] {
        for (guess, span) in [(0.0, 1.0), (0.0, 1e9), (k, 1e3), (-1e5 * k, 1e6)] {
            let (times, problem) = ([0.0, 1.0 / k], decay(k, guess));
            let solution = Solver::new().save_at(&times).solve(&problem, 0.0, span / k).unwrap();
            assert_eq!(solution.state(0)[0], 1.0);
            assert_close(&[solution.state(0)[1] / k, solution.state(1)[0]], &[1.0, 1.0 / E], 1e-5);
            assert_eq!(solution.initial_state_was_corrected(), guess != k);
        }
    }
}

#[test]
fn a_consistent_capacitor_keeps_every_bit() {
    for (farads, ohms) in [(1.0, 1.0), (1.0, 1e-4), (1e-12, 1e-3), (1e-15, 1e6)] {
        let rhs = move |_, y: &[f64], d: &mut [f64]| d.copy_from_slice(&[-y[1], y[0] - ohms * y[1]]);
        let problem = Problem::new(rhs, [5.0, 5.0 / ohms]).mass([(0, 0, farads)]);
        for backend in backends() {
            let solver = Solver::new().backend(backend).save_at(&[0.0, farads * ohms]);
            let solution = solver.solve(&problem, 0.0, 1.0).unwrap();
            assert_eq!(solution.state(0), [5.0, 5.0 / ohms]);
            assert_close(&solution.state(1)[..1], &[5.0 / E], 1e-4);
        }
    }
}

/// `u_t = -q_x`, `0 = q + k·u_x` on a staggered grid, with `u = 0` at both ends. `place` numbers the unknowns
/// `q₀, u₀, q₁, …, qₙ`. The fluxes are guessed as zero.
#[test]
fn a_heat_equation_in_mixed_form_starts_from_its_temperatures() {
    let n = 5000;
    let dx = 1.0 / (n + 1) as f64;
    let interleaved = |at: usize, _: usize| at;
    let by_field = |at: usize, n: usize| if at % 2 == 1 { at / 2 } else { n + at / 2 };
    for (place, is_banded, k) in [(interleaved as fn(usize, usize) -> usize, true, 1e4), (by_field, false, 1.0)] {
        let place = move |at: usize| place(at, n);
        let rhs = move |_, y: &[f64], d: &mut [f64]| {
            let value = |at: usize| if at <= 2 * n { y[place(at)] } else { 0.0 };
            for at in 0..=2 * n {
                let slope = (value(at + 1) - value(at.wrapping_sub(1))) / dx;
                d[place(at)] = if at % 2 == 1 { -slope } else { value(at) + k * slope };
            }
        };
        let temperatures = || (0..n).map(|i| (place(2 * i + 1), (PI * (i + 1) as f64 * dx).sin()));
        let mut y0 = vec![0.0; 2 * n + 1];
        temperatures().for_each(|(i, u)| y0[i] = u);
        let problem = Problem::new(rhs, y0).mass(temperatures().map(|(i, _)| (i, i, 1.0)));
        let neighbours = (0..2 * n).flat_map(|at| [(place(at), place(at + 1)), (place(at + 1), place(at))]);
        let problem = if is_banded { problem.banded(1, 1) } else { problem.sparse(neighbours) };
        let solver = Solver::new().atol(1e-6 * k).save_at(&[0.0, 0.1 / k]);
        let solution = solver.solve(&problem, 0.0, 0.1 / k).unwrap();
        assert!(temperatures().all(|(i, u)| solution.state(0)[i] == u));
        assert_close(&[solution.state(0)[place(0)] / k], &[-PI], 1e-5);
        assert!(temperatures().all(|(i, u)| (solution.state(1)[i] - u * (-0.1 * PI * PI).exp()).abs() < 1e-5));
        assert!(solution.stats().steps < 60, "{}", solution.stats());
    }
}

#[test]
fn thousands_of_actions_keep_what_they_set_and_cost_two_jacobians_each() {
    let k = 1e6;
    let problem = decay(k, 0.0).event(Event::new(|_, y| y[0] - 0.5).action(|_, y| y[0] = 1.0));
    let solution = Solver::new().solve(&problem, 0.0, 2000.5 * 2_f64.ln() / k).unwrap();
    assert_eq!(solution.events().len(), 2000);
    let refilled = solution.iter().filter(|(_, y)| y[0] == 1.0 && (y[1] / k - 1.0).abs() < 1e-8);
    assert_eq!(refilled.count(), 2001);
    assert!(solution.stats().jacobians <= 4010, "{}", solution.stats());
}

#[test]
fn a_stop_keeps_the_state_when_the_stiffness_jumps() {
    let rhs = |t, y: &[f64], d: &mut [f64]| d.copy_from_slice(&[-y[1], y[1] - if t < 1.0 { 1.0 } else { 1e7 } * y[0]]);
    let problem = Problem::new(rhs, [1.0, 1.0]).mass(identity_on(1));
    let solution = Solver::new().stop_at(&[1.0]).save_at(&[1.0 + 1e-7]).solve(&problem, 0.0, 2.0).unwrap();
    assert_close(&solution.state(0)[..1], &[1.0 / (E * E)], 1e-5);
}

#[test]
fn setting_the_state_keeps_the_jacobian_and_the_factors() {
    let (solver, problem) = (Solver::new().method("radau-5".parse().unwrap()), decay(1e6, 1e6));
    let mut integrator = solver.start(&problem, 0.0, 1.0).unwrap();
    for interval in 1..=40 {
        integrator.advance_to(1e-8 * f64::from(interval)).unwrap();
        integrator.set_state(&[f64::from(interval), 0.0]).unwrap();
        assert_eq!(integrator.state()[0], f64::from(interval));
        assert_close(&[1e-6 * integrator.state()[1]], &[f64::from(interval)], 1e-6);
    }
    let stats = integrator.solution().stats();
    // Age alone asks for a new Jacobian twice, and at `z = 0` that takes several tries.
    assert!(stats.jacobians <= 20 && stats.factorizations <= 8, "{stats}");
}

/// Under the Jacobian from before, whose slope is 1e13 times too steep, any `z` would seem consistent.
#[test]
fn setting_the_state_does_not_trust_a_jacobian_that_has_become_too_stiff() {
    let rhs = |_, y: &[f64], d: &mut [f64]| d.copy_from_slice(&[0.0, y[0].exp() * (y[1] - 2.0)]);
    let (solver, problem) = (Solver::new(), Problem::new(rhs, [30.0, 2.0]).mass(identity_on(1)));
    let mut integrator = solver.start(&problem, 0.0, 1.0).unwrap();
    integrator.set_state(&[0.0, 1.0]).unwrap();
    assert_close(integrator.state(), &[0.0, 2.0], 1e-8);
}

#[test]
fn a_diode_is_found_from_either_side() {
    let rhs = |_, y: &[f64], d: &mut [f64]| d.copy_from_slice(&[-y[0], 1e-14 * (y[1] / 0.026).exp_m1() - y[0]]);
    for guess in [0.0, 0.3, 0.6, 5.0] {
        let (y, _) = start_of(&Solver::new(), &Problem::new(rhs, [1e-3, guess]).mass(identity_on(1)), 1.0);
        assert_close(&y, &[1e-3, 0.026 * 1e11_f64.ln_1p()], 1e-8);
    }
}

#[test]
fn a_guess_without_a_slope_is_an_error_that_suggests_another() {
    let problem = |guess: f64| {
        Problem::new(|_, y, d| d.copy_from_slice(&[-y[0], y[1] * y[1] - y[0]]), [4.0, guess]).mass(identity_on(1))
    };
    let error = Solver::new().solve(&problem(0.0), 0.0, 1.0).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Singular { .. }), "{error}");
    assert!(error.to_string().contains("another guess"), "{error}");
    assert_close(&start_of(&Solver::new(), &problem(-0.1), 1.0).0, &[4.0, -2.0], 1e-8);
}

/// `2A → 2C`, `A + B → 2C` and `B → C`, where the conserved sum gives A.
#[test]
fn clipping_keeps_the_sum_that_gives_an_algebraic_concentration() {
    for rate in [1e3, 1e4, 1e5, 1e6, 1e7] {
        let rhs = |_: f64, y: &[f64], d: &mut [f64]| {
            let [paired, crossed, decayed] = [rate * y[0] * y[0], rate * y[0] * y[1], 1e3 * y[1]];
            d.copy_from_slice(&[y[0] + y[1] + y[2] - 2.0, -crossed - decayed, 2.0 * (paired + crossed) + decayed]);
        };
        let problem = Problem::new(rhs, [1.0, 1.0, 0.0]).mass([(1, 1, 1.0), (2, 2, 1.0)]).nonnegative();
        for (rtol, atol) in [(1e-3, 1e-6), (1e-4, 1e-4), (1e-3, 1e-3), (1e-2, 1e-4)] {
            let solution = Solver::new().rtol(rtol).atol(atol).solve(&problem, 0.0, 1e4).unwrap();
            assert!(solution.iter().all(|(_, y)| y.iter().all(|&y| y >= 0.0)));
            assert!((solution.final_state()[2] - 2.0).abs() < 2.0 * rtol, "{:?}", solution.final_state());
        }
    }
}
