//! The parallel Runge-Kutta families with all that the driver offers, and what is peculiar to each.

mod common;

use std::f64::consts::{FRAC_PI_2, PI};
use std::sync::atomic::{AtomicUsize, Ordering};

use common::problems;
use stagewise::{Backend, ErrorKind, Event, Factorization, Feature, Method, Problem, Solution, Solver, Stability};

const TOLERANCE: f64 = 1e-5;

/// The methods above order 1 whose names start with one of the `prefixes`. Each prefix must name some.
fn named(prefixes: &[&str]) -> Vec<Method> {
    let with_prefix = |prefix: &&str| {
        let mut methods = Method::all();
        methods.retain(|method| method.to_string().starts_with(prefix) && method.order() > 1);
        assert!(!methods.is_empty(), "no method is named {prefix}");
        methods
    };
    prefixes.iter().flat_map(with_prefix).collect()
}

fn all() -> Vec<Method> {
    named(&["pdirk", "mirk", "tbt"])
}

fn first_order() -> Vec<Method> {
    all().into_iter().filter(|method| !method.needs_second_order()).collect()
}

fn solver(method: Method) -> Solver {
    Solver::new().method(method).backend(Backend::Cpu).rtol(TOLERANCE).atol(TOLERANCE).max_steps(20_000)
}

#[track_caller]
fn solved(method: Method, result: Result<Solution, stagewise::Error>) -> Solution {
    result.unwrap_or_else(|error| panic!("{method}: {error}"))
}

#[track_caller]
fn assert_near(method: Method, found: &[f64], exact: &[f64], tolerances: f64) {
    let is_near = |(found, exact): (&f64, &f64)| (found - exact).abs() <= tolerances * TOLERANCE * (1.0 + exact.abs());
    assert!(found.len() == exact.len() && found.iter().zip(exact).all(is_near), "{method}: {found:?}, not {exact:?}");
}

/// The states saved at `times`, after a check that none is missing.
#[track_caller]
fn saved<'a>(solution: &'a Solution, times: &[f64]) -> impl Iterator<Item = (f64, &'a [f64])> + use<'a> {
    assert_eq!(solution.times(), times, "{}", solution.method());
    solution.iter()
}

/// `y = cos t`
fn oscillator() -> Problem<'static> {
    Problem::second_order(|_, y, a| a[0] = -y[0], vec![1.0], vec![0.0])
}

#[test]
fn every_family_is_complete() {
    let count = |prefix: &str| Method::all().iter().filter(|method| method.to_string().starts_with(prefix)).count();
    assert_eq!(["pdirk-", "pdirkn-", "mirk-", "tbtirk-", "tbtpirk-"].map(count), [49, 12, 9, 4, 4]);
    // These have `pdirk` too, and lack the four methods of order 1.
    assert_eq!([all().len(), first_order().len()], [75, 63]);
}

#[test]
fn events_and_dense_output_work_forward_and_backward() {
    for (method, direction) in all().into_iter().flat_map(|method| [(method, 1.0), (method, -1.0)]) {
        let problem =
            oscillator().event(Event::new(|_, y| y[0])).event(Event::new(|_, y| y[1] * y[1] + y[0] + 0.5).terminal());
        let solution = solved(method, solver(method).dense_output(true).solve(&problem, 0.0, 3.0 * direction));
        // sin²t + cos t + 1/2 vanishes where cos t = (1 - √7)/2.
        let times = [FRAC_PI_2, (0.5 - 0.5 * 7_f64.sqrt()).acos()].map(|time| direction * time);
        assert_near(method, &solution.events().iter().map(|event| event.time).collect::<Vec<_>>(), &times, 20.0);
        for t in (0..50).map(|k| direction * 0.05 * f64::from(k)) {
            assert_near(method, &solution.at(t).unwrap(), &[t.cos(), -t.sin()], 20.0);
        }
    }
}

#[test]
fn a_jump_at_a_stop_costs_no_accuracy() {
    let problem = Problem::second_order(|t, y, a| a[0] = f64::from(t > 1.0) - y[0], vec![0.0], vec![0.0]);
    for method in all() {
        let solution = solved(method, solver(method).stop_at(&[1.0]).solve(&problem, 0.0, 2.0));
        assert_near(method, solution.final_state(), &[1.0 - 1_f64.cos(), 1_f64.sin()], 20.0);
    }
}

#[test]
fn output_between_fixed_steps_is_of_second_order_at_least() {
    const STEP: f64 = 0.02;
    for method in all() {
        let times: Vec<f64> = (0..20).map(|k| 0.007 + 0.047 * f64::from(k)).collect();
        let solution = solved(method, solver(method).fixed_step(STEP).save_at(&times).solve(&oscillator(), 0.0, 1.0));
        assert_eq!((solution.stats().steps, solution.times().len()), (50, 20), "{method}");
        let bound = if method.order() > 4 { STEP.powi(3) } else { 2.0 * STEP * STEP };
        solution.iter().for_each(|(t, y)| assert_near(method, y, &[t.cos(), -t.sin()], bound / TOLERANCE));
    }
}

#[test]
fn a_trial_outside_the_domain_of_f_only_rejects_the_step() {
    let strays = AtomicUsize::new(0);
    let rhs = |_, y: &[f64], d: &mut [f64]| {
        strays.fetch_add(usize::from(y[0] < 0.0), Ordering::Relaxed);
        d[0] = -y[0].sqrt();
    };
    for method in first_order() {
        let solution = solved(method, solver(method).first_step(1.99).solve(&Problem::new(rhs, vec![1.0]), 0.0, 1.99));
        assert_near(method, solution.final_state(), &[2.5e-5], 5.0);
    }
    assert!(strays.load(Ordering::Relaxed) > 0);
    // y = (1 - t)⁴ again leaves the domain in a step that is too long.
    let problem = Problem::second_order(|_, y, a| a[0] = 12.0 * y[0].sqrt(), vec![1.0], vec![-4.0]);
    for method in named(&["pdirkn"]) {
        let solution = solved(method, solver(method).first_step(0.5).solve(&problem, 0.0, 0.5));
        assert_near(method, solution.final_state(), &[0.0625, -0.5], 20.0);
        assert!(solution.stats().rejected_steps > 0, "{method}");
    }
}

#[test]
fn a_decaying_component_stays_non_negative() {
    let problem = Problem::new(|_, y, d| d.copy_from_slice(&[-20.0 * y[0], 20.0 * y[0]]), vec![1.0, 0.0]).nonnegative();
    let times: Vec<f64> = (0..=100).map(|k| 0.05 * f64::from(k)).collect();
    for method in first_order() {
        let solution = solved(method, solver(method).save_at(&times).solve(&problem, 0.0, 5.0));
        for (t, y) in saved(&solution, &times) {
            assert!(y[0] >= 0.0, "{method}");
            assert_near(method, y, &[(-20.0 * t).exp(), 1.0 - (-20.0 * t).exp()], 20.0);
        }
    }
}

#[test]
fn only_the_two_mirk_schemes_that_say_so_look_past_the_end() {
    let problem = Problem::second_order(|t, y, a| a[0] = if t > 1.0 { f64::NAN } else { -y[0] }, vec![1.0], vec![0.0]);
    for method in all() {
        let looks_ahead = ["mirk-333", "mirk-443"].contains(&&*method.to_string());
        let failed = solver(method).fixed_step(0.25).solve(&problem, 0.0, 1.0).is_err();
        assert_eq!((method.looks_ahead(), failed), (looks_ahead, looks_ahead), "{method}");
    }
}

#[test]
fn a_regular_mass_matrix_is_solved_or_refused() {
    // Both are M times the equations of the circle.
    let mass = [(0, 0, 2.0), (0, 1, 1.0), (1, 1, -3.0)];
    let first = Problem::new(|_, y, d| d.copy_from_slice(&[y[0] - 2.0 * y[1], -3.0 * y[0]]), vec![1.0, 0.0]).mass(mass);
    let acceleration = |_, y: &[f64], a: &mut [f64]| a.copy_from_slice(&[-2.0 * y[0] - y[1], 3.0 * y[1]]);
    let second = Problem::second_order(acceleration, vec![1.0, 0.0], vec![0.0, 1.0]).mass(mass);
    let times = [0.7, 1.3, 2.0];
    for method in all() {
        for problem in [&second, &first].into_iter().take(if method.needs_second_order() { 1 } else { 2 }) {
            let result = solver(method).save_at(&times).solve(problem, 0.0, 2.0);
            if method.stability() == Stability::Bounded {
                assert!(matches!(result.unwrap_err().kind(), ErrorKind::Unsupported { feature: Feature::Mass, .. }));
                continue;
            }
            for (t, y) in saved(&solved(method, result), &times) {
                assert_near(method, y, &[t.cos(), t.sin(), -t.sin(), t.cos()][..y.len()], 20.0);
            }
        }
    }
}

#[test]
fn index_one_is_solved_by_the_stiffly_accurate_methods_that_damp() {
    // y = (sin t, exp(sin t)); the second starts off its constraint.
    let rhs = |t: f64, y: &[f64], d: &mut [f64]| {
        d[0] = t.cos() + t.sin().exp() - y[1];
        d[1] = y[1].ln() - y[0];
    };
    let problem = Problem::new(rhs, vec![0.0, 1.5]).mass([(0, 0, 1.0)]);
    let able = named(&["pdirk-iia", "pdirk-iib", "pdirk-iic2", "mirk-222", "mirk-221l", "mirk-33", "mirk-44"]);
    let times: Vec<f64> = (0..=10).map(|k| 0.3 * f64::from(k)).collect();
    for method in first_order().into_iter().filter(|method| !method.to_string().starts_with("tbtp")) {
        let result = solver(method).save_at(&times).solve(&problem, 0.0, 3.0);
        if able.contains(&method) || method.has_variable_order() {
            for (t, y) in saved(&solved(method, result), &times) {
                assert_near(method, y, &[t.sin(), t.sin().exp()], 20.0);
            }
        } else {
            let kind = result.unwrap_err().into_parts().0;
            assert!(matches!(kind, ErrorKind::Unsupported { feature: Feature::SingularMass, .. }), "{method}: {kind}");
        }
    }
}

#[test]
fn a_string_stays_banded_and_is_not_held_to_its_fastest_mode() {
    const N: usize = 199;
    let cells = (N + 1) as f64;
    let rhs = |_, u: &[f64], a: &mut [f64]| {
        let at = |j: usize| u.get(j).copied().unwrap_or(0.0);
        (0..N).for_each(|j| a[j] = cells * cells * (at(j.wrapping_sub(1)) - 2.0 * u[j] + at(j + 1)));
    };
    let mode: Vec<f64> = (1..=N).map(|j| (PI * j as f64 / cells).sin()).collect();
    let (problem, omega) =
        (Problem::second_order(rhs, mode.clone(), vec![0.0; N]), 2.0 * cells * (0.5 * PI / cells).sin());
    let exact: Vec<f64> =
        [omega.cos(), -omega * omega.sin()].iter().flat_map(|a| mode.iter().map(move |u| a * u)).collect();
    let problem = problem.banded(1, 1);
    for method in named(&["pdirkn-ii", "pdirkn-i-5", "pdirk-iib1-5", "mirk-442", "tbtirk-6"]) {
        let solution = solved(method, solver(method).solve(&problem, 0.0, 1.0));
        assert_near(method, solution.final_state(), &exact, 20.0);
        assert!(matches!(solution.factorization(), Some(Factorization::Banded { lower: 1, upper: 1, .. })), "{method}");
        // An explicit method would need a step for each cell.
        assert!(solution.stats().steps < N / 2, "{method}: {}", solution.stats());
    }
}

/// The last four have `|R(∞)| = 1`. Without damping, none finishes Robertson's problem in 30,000 steps.
#[test]
fn standard_stiff_problems_are_solved_in_bounded_work() {
    let names =
        ["pdirk", "pdirk-iib1-5", "pdirk-ib1-5", "mirk-332l", "mirk-433", "pdirk-iic3-5", "tbtirk-4", "tbtirk-6"];
    for method in names.map(|name| name.parse().unwrap()) {
        for case in [problems::robertson(), problems::van_der_pol(), problems::hires()] {
            for rtol in [1e-2, 1e-5] {
                let solver = case.solver(rtol).backend(Backend::Cpu).method(method).max_steps(2000);
                let error = case.error(&solved(method, solver.solve(&case.problem, 0.0, case.end)));
                assert!(error < 20.0 * rtol, "{} by {method} at {rtol:e}: {error:e}", case.name);
            }
        }
    }
}

#[test]
fn a_first_step_over_a_transient_is_noticed_without_damping_of_the_methods_own() {
    let problem = Problem::new(|_, y, d| d[0] = 1e12 * (1.0 - y[0]), vec![0.0]);
    let mut undamped = first_order();
    undamped.retain(|method| method.stability_at_infinity().abs() == 1.0);
    assert_eq!(undamped.len(), 10, "{undamped:?}");
    for method in undamped {
        let solution = solved(method, solver(method).first_step(1.0).solve(&problem, 0.0, 1.0));
        assert_near(method, solution.final_state(), &[1.0], 1.0);
    }
}

#[test]
fn variable_order_pdirk_takes_more_rounds_at_a_tighter_tolerance() {
    let [loose, tight] = [1e-2, 1e-10].map(|tolerance| {
        let solver = solver("pdirk".parse().unwrap()).rtol(tolerance).atol(tolerance);
        let solution = solver.max_step(0.2).solve(&oscillator(), 0.0, 10.0).unwrap();
        assert!((solution.final_state()[0] - 10_f64.cos()).abs() < 20.0 * tolerance);
        solution.stats().newton_iterations as f64 / solution.stats().steps as f64
    });
    assert!(tight > 1.5 * loose, "{loose} and {tight} iterations a step");
}

#[test]
fn pdirkn_refuses_a_first_order_problem() {
    for method in named(&["pdirkn"]) {
        let error = solver(method).solve(&problems::decay(), 0.0, 1.0).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::Unsupported { feature: Feature::FirstOrder, .. }), "{error}");
    }
}

#[test]
fn pdirkn_is_stable_on_the_negative_axis_but_for_its_stated_window() {
    for method in named(&["pdirkn"]) {
        let window = match method.stability() {
            Stability::NegativeAxisExcept { from, to, .. } => from..to,
            _ => 0.0..0.0,
        };
        assert_eq!(window.is_empty(), method.to_string() != "pdirkn-ii-6");
        let mut peak = (0.0, 0.0);
        // The last point is where `pdirkn-ii-4` exceeds 1 by a harmless 2e-8.
        for z in (-1000..6000).map(|k| -10_f64.powf(f64::from(k) / 1000.0)).chain([-11.9993]) {
            let radius = method.stability_function(z.into()).norm();
            let is_at_edge = (z - window.start).abs().min((z - window.end).abs()) < 0.01;
            let is_as_stated = if window.contains(&z) { radius > 1.0 + 1e-7 } else { radius <= 1.0 + 1e-7 };
            assert!(radius < 1.006 && (is_at_edge || is_as_stated), "{method}: {radius} at {z}");
            if radius > peak.1 {
                peak = (z, radius);
            }
        }
        println!("{method}: the largest amplification is {:.9}, at z = {:.3}", peak.1, peak.0);
    }
}

/// The paper's update for 332L is `Σ C[i]/(1 - B[i]·z)` times the residual, which is of size `z³`.
#[test]
fn mirk_keeps_the_digits_that_the_papers_partial_fractions_lose() {
    let (method, fractions) =
        ("mirk-332l".parse().unwrap(), [(1.0, 16.0 / 7.0), (0.25, 0.5), (5.0 / 12.0, -25.0 / 14.0)]);
    for (stiffness, loss) in [(1e1, 0.0..1e-13), (1e4, 1e-11..1e-6), (1e6, 1e-7..1e-2), (1e9, 1e-1..1e4)] {
        let mut errors = Vec::new();
        for z in [-1.1, -1.3, -1.7].map(|factor| factor * stiffness) {
            let numerator = 1.0 - z * (32.0 + 19.0 * z) / 48.0;
            let denominator: f64 = fractions.iter().map(|(b, _)| 1.0 - b * z).product();
            let update: f64 = fractions.iter().map(|(b, c)| c * (numerator - denominator) / (1.0 - b * z)).sum();
            errors.push((1.0 + update - numerator / denominator).abs());

            let problem = Problem::new(move |_, y, d| d[0] = z * y[0], vec![1.0]);
            let solution =
                solved(method, solver(method).rtol(1e-13).atol(1e-13).fixed_step(1.0).solve(&problem, 0.0, 1.0));
            assert!((solution.final_state()[0] - numerator / denominator).abs() < 1e-13, "at z = {z}");
        }
        let worst = errors.into_iter().max_by(f64::total_cmp).unwrap();
        assert!(loss.contains(&worst), "partial fractions are off by {worst:e} at a stiffness of {stiffness:e}");
    }
}

#[test]
fn the_explicit_methods_say_that_a_problem_is_stiff() {
    for method in named(&["tbtpirk"]) {
        for case in [problems::robertson(), problems::van_der_pol(), problems::hires(), problems::medakzo(100)] {
            for solver in [case.solver(1e-2), case.solver(1e-8)] {
                let error = solver.method(method).max_steps(3000).solve(&case.problem, 0.0, case.end).unwrap_err();
                assert!(matches!(error.kind(), ErrorKind::Stiff { .. }), "{} by {method}: {error}", case.name);
            }
        }
        let error = solver(method).fixed_step(0.1).solve(&problems::prothero_robinson(100.0), 0.0, 1.0).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::Stiff { .. }), "{method}: {error}");
    }
}

#[test]
fn the_explicit_methods_finish_a_long_run_that_is_not_stiff_and_factor_nothing() {
    for method in named(&["tbtpirk"]) {
        let solution = solved(method, solver(method).rtol(1e-3).atol(1e-3).solve(&oscillator(), 0.0, 4000.0));
        assert!(solution.stats().steps > 2000 && solution.stats().jacobians == 0, "{method}: {}", solution.stats());
    }
}

/// The boundaries of `h·λ`, for half a step and three corrections, are from a separate implementation in Python.
#[test]
fn the_explicit_methods_have_the_known_real_stability_boundaries() {
    for (method, boundary) in named(&["tbtpirk"]).into_iter().zip([0.888, 0.814, 0.782, 0.766]) {
        let radius = |z: f64| method.stability_function((-2.0 * z).into()).norm();
        assert!(radius(boundary - 0.001) < 1.0 && radius(boundary + 0.003) > 1.0, "{method}");
    }
}

#[test]
fn the_explicit_methods_work_at_the_tightest_tolerance() {
    for method in named(&["tbtpirk-8", "tbtpirk-10"]) {
        let solution = solved(method, solver(method).rtol(1e-14).atol(1e-14).solve(&oscillator(), 0.0, 50.0));
        assert!((solution.final_state()[0] - 50_f64.cos()).abs() < 1e-12, "{method}");
    }
}

#[test]
fn stiff_components_cost_pdirk_and_pdirkn_many_steps() {
    let steps = |name: &str, solver: Solver, problem: &Problem<'_>, end: f64| {
        let method = name.parse().unwrap();
        solved(method, solver.method(method).backend(Backend::Cpu).solve(problem, 0.0, end)).stats().steps
    };
    let case = problems::robertson();
    let [loose, tight] = [1e-8, 1e-10].map(|rtol| steps("pdirk-iib1-10", case.solver(rtol), &case.problem, case.end));
    println!("pdirk-iib1-10 on Robertson's problem: {loose} steps at 1e-8, and {tight} at 1e-10");
    assert!(tight > 5 * loose);

    let forced = Problem::second_order(|t, y, a| a[0] = -1e6 * (y[0] - t.cos()) - t.cos(), [1.0], [0.0]);
    for tolerance in [1e-3, 1e-6] {
        let names = ["pdirkn-i-5", "pdirkn-ii-5", "tbtirk-6"];
        let counts = names.map(|name| steps(name, Solver::new().rtol(tolerance).atol(tolerance), &forced, 10.0));
        println!("{names:?} on a forced stiff mode at {tolerance:e}: {counts:?} steps");
        assert!(counts[0] > counts[1] && counts[1] > 5 * counts[2]);
    }
}

#[test]
fn low_orders_end_furthest_from_the_solution() {
    const RTOL: f64 = 1e-4;
    let gravity = |_, y: &[f64], a: &mut [f64]| (0..2).for_each(|i| a[i] = -y[i] / y[0].hypot(y[1]).powi(3));
    const PERIAPSIS: [(usize, f64); 4] = [(0, 0.5), (1, 0.0), (2, 0.0), (3, 1.732_050_807_568_877_2)];
    let orbit = problems::Case {
        name: "an orbit of eccentricity 0.5",
        problem: Problem::second_order(gravity, [0.5, 0.0], [0.0, 3_f64.sqrt()]),
        end: 2.0 * PI,
        stops: &[],
        atol_per_rtol: 1.0,
        reference: &PERIAPSIS,
    };
    for case in [problems::oregonator(), orbit] {
        let worst = [1, 2, 3, 5].map(|order| {
            let is_wanted = |method: &Method| {
                let name = method.to_string();
                method.order() == order && (name.starts_with("pdirk-") || name.starts_with("mirk-"))
            };
            let errors = Method::all().into_iter().filter(is_wanted).map(|method| {
                let solver = case.solver(RTOL).method(method).backend(Backend::Cpu);
                case.error(&solved(method, solver.solve(&case.problem, 0.0, case.end))) / RTOL
            });
            errors.max_by(f64::total_cmp).unwrap()
        });
        println!("{}: at orders 1, 2, 3 and 5, up to {worst:.0?} tolerances", case.name);
        assert!(worst[1..].iter().all(|&error| error < worst[0]));
    }
}
