//! The DIMSIMs under everything that a run can ask of a method with a history.

mod common;

use std::f64::consts::PI;
use std::sync::atomic::{AtomicUsize, Ordering};

use common::{Random, problems};
use stagewise::{Backend, ErrorKind, Event, Method, Problem, Solution, Solver};

const TOLERANCE: f64 = 1e-6;

/// What the error may come to over a whole run.
const ALLOWED: f64 = 100.0 * TOLERANCE;

/// Rounding alone exceeds [`TOLERANCE`] in these.
const NOISY: [&str; 4] = ["dimsim-a-8", "dimsim-a-10", "dimsim-c-8", "dimsim-e-7"];

fn dimsims() -> impl Iterator<Item = Method> {
    Method::all().into_iter().filter(|method| method.to_string().starts_with("dimsim"))
}

fn solver(method: Method) -> Solver {
    Solver::new().method(method).backend(Backend::Cpu).rtol(TOLERANCE).atol(TOLERANCE).max_steps(100_000)
}

/// Every method from order 2 up that can reach the tolerance, with a solver for it.
fn solvers() -> impl Iterator<Item = (Method, Solver)> {
    let usable = dimsims().filter(|method| method.order() > 1 && !NOISY.contains(&&*method.to_string()));
    usable.map(|method| (method, solver(method)))
}

#[track_caller]
fn solve(solver: &Solver, problem: &Problem<'_>, t0: f64, t1: f64) -> Solution {
    solver.solve(problem, t0, t1).unwrap_or_else(|error| panic!("{:?}: {error}", error.partial().map(Solution::method)))
}

/// The largest error in the saved states' leading components.
fn error<const N: usize>(solution: &Solution, exact: impl Fn(f64) -> [f64; N]) -> f64 {
    let errors = solution.iter().flat_map(|(t, y)| exact(t).into_iter().zip(y).map(|(exact, y)| (y - exact).abs()));
    errors.max_by(f64::total_cmp).unwrap()
}

/// `y = (sin t, cos t)`, where the second is an algebraic variable.
fn index_one() -> Problem<'static> {
    let rhs = |t: f64, y: &[f64], d: &mut [f64]| {
        d[0] = y[1];
        d[1] = (t.cos().powi(3) - y[1].powi(3)) + (t.cos() - y[1]) + (t.sin() - y[0]);
    };
    Problem::new(rhs, [0.0, 1.0]).mass([(0, 0, 1.0)])
}

#[test]
fn names_and_properties() {
    assert_eq!(dimsims().count(), 7 + 2 * 9 + 2 * 8 + 3 * 7 + 2);
    // The other tests choose among these. Seven methods have order 1.
    assert_eq!(solvers().count(), dimsims().count() - 7 - NOISY.len());
    assert_eq!(dimsims().filter(|method| method.has_variable_order()).count(), 7);
    assert_eq!("dimsim".parse::<Method>().unwrap().to_string(), "dimsim-f");
    assert!("dimsim-a-9".parse::<Method>().is_err());
    for (name, order, stages) in
        [("dimsim-f", 5, 6), ("dimsim-b-10", 10, 10), ("dimsim-l-2", 2, 2), ("dimsim-m-3", 3, 4)]
    {
        let method: Method = name.parse().unwrap();
        assert_eq!((method.order(), method.stage_order(), method.parallel_width()), (order, order, stages));
    }
}

/// The steps are too long for the order to show in full, but shorter ones meet the rounding errors. In A of
/// order 10 those exceed the method's own at every stable step.
#[test]
fn the_noisy_methods_show_their_order_above_rounding() {
    let problem = Problem::new(|t, y, d| d[0] = y[0] * (t.cos() + 0.3 * (t.sin().exp() - y[0])), [1.0]);
    for (name, h) in [("dimsim-a-8", 0.125), ("dimsim-c-8", 0.125), ("dimsim-e-7", 0.09375)] {
        let method: Method = name.parse().unwrap();
        let [coarse, fine] = [h, 0.5 * h].map(|h| {
            let solver = solver(method).rtol(1e-14).atol(1e-14).fixed_step(h);
            error(&solve(&solver, &problem, 0.0, 12.0), |t| [t.sin().exp()])
        });
        assert!((coarse / fine).log2() > f64::from(method.order()) - 0.7 && fine < 1e-4, "{name}: {coarse} {fine}");
    }
}

#[test]
fn no_stage_reaches_back_before_the_start() {
    // The solution is a cubic, so steps grow as fast as they may. A time before the start would be moved
    // up to it, with a state from before it.
    let rhs = |t: f64, y: &[f64], d: &mut [f64]| {
        assert!(y[1] > -1e-7, "f was given the state of t = {}", y[1]);
        d.copy_from_slice(&[t * t, 1.0]);
    };
    let problem = Problem::new(rhs, [0.0, 0.0]);
    for family in ["b", "d", "f", "g", "b-10", "g-7"] {
        let solver = solver(format!("dimsim-{family}").parse().unwrap());
        for solver in [solver.clone(), solver.fixed_step(0.05)] {
            assert!((solve(&solver, &problem, 0.0, 3.0).final_state()[0] - 9.0).abs() < 10.0 * ALLOWED, "{family}");
        }
    }
}

#[test]
fn a_stiffness_that_switches_off_is_noticed() {
    let problem = Problem::new(|t, y, d| d[0] = 0.3 - 1e8 * t.sin().max(0.0).powi(2) * (y[0] - 1.0), [1.0]);
    for method in dimsims().filter(|method| method.has_variable_order()) {
        for tolerance in [1e-3, 3e-4, 1e-4, 1e-6, 1e-8] {
            // While the first term is off, the state rises at the rate of the second. It fades out in a time
            // of Γ(4/3)·(3e-8)^(1/3), which is a head start.
            let solver = solver(method).rtol(tolerance).atol(tolerance).save_at(&[5.0, 6.0, 8.0, 11.0, 12.0, 18.0]);
            let exact = |t: f64| [1.0 + 0.3 * (t % (2.0 * PI) - PI + 2.775e-3).max(0.0)];
            let error = error(&solve(&solver, &problem, 0.0, 20.0), exact);
            assert!(error < 30.0 * tolerance + 1e-7, "{method} at {tolerance:e}: {error:e}");
        }
    }
}

#[test]
fn a_fixed_step_survives_a_transient_and_landings() {
    let problem =
        Problem::new(|t, y, d| d[0] = -1e6 * (y[0].powi(3) + y[0] - t.sin().powi(3) - t.sin()) + t.cos(), [0.5]);
    for (method, solver) in solvers().filter(|(method, _)| method.order() <= 5) {
        let solver = solver.fixed_step(0.01).stop_at(&[0.333]);
        let mut run = solver.start(&problem, 0.0, 2.0).unwrap();
        for t in [0.205, 0.205 + 1e-9, 0.7, 0.713, 2.0] {
            run.advance_to(t).unwrap_or_else(|error| panic!("{method}: {error}"));
            assert!((run.state()[0] - t.sin()).abs() < TOLERANCE, "{method} at {t}");
        }
    }
}

#[test]
fn a_fixed_order_refuses_a_tolerance_that_rounding_would_swamp() {
    let problem = problems::prothero_robinson(1e6);
    for method in dimsims().filter(|method| method.order() > 5) {
        let refusal = solver(method).rtol(1e-13).solve(&problem, 0.0, 1.0).unwrap_err();
        let &ErrorKind::ToleranceTooSmall { smallest, .. } = refusal.kind() else { panic!("{method}: {refusal}") };
        assert_eq!(smallest > TOLERANCE, NOISY.contains(&&*method.to_string()), "{method}: {smallest}");
        let solution = solve(&solver(method).rtol(smallest).atol(smallest), &problem, 0.0, 10.0);
        assert!(error(&solution, |t| [t.sin()]) < 10.0 * smallest && solution.stats().steps < 5000, "{method}");
    }
}

#[test]
fn a_variable_order_reaches_tolerances_that_its_highest_order_cannot() {
    let case = problems::van_der_pol();
    for method in dimsims().filter(|method| method.has_variable_order()) {
        let solution = solve(&case.solver(1e-12).method(method).backend(Backend::Cpu), &case.problem, 0.0, case.end);
        assert!(case.error(&solution) < 1e-9 && solution.stats().steps < 200_000, "{method}: {}", solution.stats());
    }
}

#[test]
fn dense_output_meets_the_tolerance_in_both_directions() {
    for (method, solver) in solvers() {
        for (stiffness, end) in [(0.0, 6.0), (1e3, 6.0), (1e8, 6.0), (-1e3, -6.0)] {
            let solution = solve(&solver.clone().dense_output(true), &problems::prothero_robinson(stiffness), 0.0, end);
            for t in (0..=500).map(|k| end * f64::from(k) / 500.0) {
                assert!((solution.at(t).unwrap()[0] - t.sin()).abs() < ALLOWED, "{method}, {stiffness}, t = {t}");
            }
            assert!(solution.stats().steps < 1000, "{method}, {stiffness}: {}", solution.stats());
        }
    }
}

#[test]
fn landings_at_any_spacing_keep_the_accuracy() {
    for problem in [problems::prothero_robinson(1.0), problems::prothero_robinson(1e6), index_one()] {
        for (method, solver) in solvers() {
            let (mut run, mut random) = (solver.start(&problem, 0.0, 100.0).unwrap(), Random(4));
            for _ in 0..40 {
                let t = run.time() + 0.5 * 1e-10_f64.powf(random.signed().powi(4));
                run.advance_to(t).unwrap_or_else(|error| panic!("{method}: {error}"));
                // The many steps at low order that follow a very short one each add their error.
                assert!((run.state()[0] - t.sin()).abs() < 4.0 * ALLOWED, "{method} at {t}: {:?}", run.state());
            }
            assert!(run.solution().stats().steps < 6000, "{method}: {}", run.solution().stats());
        }
    }
}

#[test]
fn evenly_spaced_landings_take_one_step_each() {
    let (problem, solver) = (problems::prothero_robinson(1e3), solver("dimsim".parse().unwrap()));
    let mut run = solver.start(&problem, 0.0, 10.0).unwrap();
    (1..=1000).for_each(|k| run.advance_to(0.01 * f64::from(k)).unwrap());
    let stats = run.solution().stats();
    assert!(stats.steps < 1100 && stats.factorizations < 100, "{stats}");
    assert!((run.state()[0] - 10_f64.sin()).abs() < TOLERANCE);
}

#[test]
fn a_jump_in_f_is_crossed_whether_declared_or_not() {
    for stiffness in [1.0, 1e5] {
        let problem = Problem::new(move |t, y, d| d[0] = stiffness * (f64::from(t > 1.0) - y[0]), [0.5]);
        let exact = |t: f64| [0.5 * (-stiffness * t).exp() - (-stiffness * (t - 1.0).max(0.0)).exp_m1()];
        for (method, solver) in solvers() {
            for stops in [&[1.0][..], &[]] {
                let solver = solver.clone().stop_at(stops).save_at(&[0.5, 0.99, 1.01, 1.5, 3.0]);
                let error = error(&solve(&solver, &problem, 0.0, 3.0), exact);
                assert!(error < ALLOWED, "{method}, {stiffness}, {stops:?}: {error:e}");
            }
        }
    }
}

#[test]
fn an_event_that_changes_a_second_order_state_drops_the_history() {
    let wall = Event::new(|_, y| y[0]).action(|_, y| (y[0], y[1]) = (0.0, y[1].abs()));
    let problem = Problem::second_order(|_, y, a| a[0] = -y[0], [1.0], [0.0]).event(wall);
    for (method, solver) in solvers() {
        let solution = solve(&solver.save_at(&[1.0, 2.0, 5.0]), &problem, 0.0, 5.0);
        assert!(error(&solution, |t| [t.cos().abs()]) < ALLOWED, "{method}");
        let times: Vec<f64> = solution.events().iter().map(|event| event.time).collect();
        let is_near = |(time, exact): (&f64, f64)| (time - exact).abs() < ALLOWED;
        assert!(times.len() == 2 && times.iter().zip([0.5 * PI, 1.5 * PI]).all(is_near), "{method}: {times:?}");
    }
}

#[test]
fn regular_and_singular_mass_matrices() {
    let rhs = |t: f64, y: &[f64], d: &mut [f64]| {
        d[0] = 2.0 * y[1] - y[0];
        d[1] = y[1] - 3.0 * y[0] + 1e4 * (t.cos() - y[1]);
    };
    let regular = Problem::new(rhs, [0.0, 1.0]).mass([(0, 0, 2.0), (0, 1, 1.0), (1, 0, 1.0), (1, 1, 3.0)]);
    let times: Vec<f64> = (1..=40).map(|k| 0.15 * f64::from(k)).collect();
    for problem in [regular, index_one()] {
        for (method, solver) in solvers() {
            let error = error(&solve(&solver.save_at(&times), &problem, 0.0, 6.0), |t| [t.sin(), t.cos()]);
            assert!(error < ALLOWED, "{method}: {error:e}");
        }
    }
    let refusal = solver("dimsim".parse().unwrap()).solve(&index_one().indices(&[1, 2]), 0.0, 1.0).unwrap_err();
    assert!(matches!(refusal.kind(), ErrorKind::Unsupported { .. }), "{refusal}");
}

#[test]
fn robertson_stays_nonnegative_at_a_loose_tolerance() {
    let problem = problems::robertson().problem.nonnegative();
    // The second component is smaller than its tolerance, which can make a fixed order crawl.
    for (method, solver) in solvers().filter(|(method, _)| method.has_variable_order()) {
        let solution = solve(&solver.rtol(1e-3).atol(1e-5), &problem, 0.0, 1e11);
        for (t, y) in solution.iter() {
            assert!(
                y.iter().all(|&y| y >= 0.0) && (y.iter().sum::<f64>() - 1.0).abs() < 2e-3,
                "{method} at {t}: {y:?}"
            );
        }
        assert!(solution.final_state()[0] < 1e-4 && solution.stats().steps < 5000, "{method}: {}", solution.stats());
    }
}

#[test]
fn a_nan_rejects_a_step_and_a_blow_up_ends_the_run() {
    let nans = AtomicUsize::new(0);
    let rhs = |_, y: &[f64], d: &mut [f64]| {
        d[0] = -y[0].sqrt();
        nans.fetch_add(usize::from(d[0].is_nan()), Ordering::Relaxed);
    };
    for (method, solver) in solvers() {
        // The first attempt is long enough to leave the domain of f.
        let solution = solve(&solver.clone().first_step(1.99), &Problem::new(rhs, [1.0]), 0.0, 1.99);
        assert!(
            (solution.final_state()[0] - 2.5e-5).abs() < 10.0 * TOLERANCE,
            "{method}: {:?}",
            solution.final_state()
        );
        let failure = solver.solve(&Problem::new(|_, y, d| d[0] = y[0] * y[0], [1.0]), 0.0, 2.0).unwrap_err();
        assert!((failure.partial().unwrap().final_time() - 1.0).abs() < 1e-3, "{method}: {failure}");
    }
    assert!(nans.load(Ordering::Relaxed) > 0);
}

#[test]
fn the_smallest_tolerance_of_each_high_order() {
    for method in dimsims().filter(|method| method.order() >= 5 && !method.has_variable_order()) {
        let refusal = solver(method).rtol(1e-14).solve(&problems::decay(), 0.0, 1.0).unwrap_err();
        let &ErrorKind::ToleranceTooSmall { smallest, .. } = refusal.kind() else { panic!("{method}: {refusal}") };
        println!("{method}: {smallest:.0e}");
    }
}

#[test]
fn a_fixed_order_is_slow_where_a_component_is_below_its_tolerance() {
    let problem = problems::robertson().problem.nonnegative();
    let [variable, fixed] = ["dimsim-f", "dimsim-f-5"]
        .map(|name| solve(&solver(name.parse().unwrap()).rtol(1e-3).atol(1e-5), &problem, 0.0, 1e11).stats().steps);
    println!("Robertson's problem at an atol of 1e-5: dimsim-f takes {variable} steps, and dimsim-f-5 {fixed}");
    assert!(fixed > 3 * variable);
}

#[test]
fn the_errors_of_the_steps_add_up() {
    let oscillator = Problem::second_order(|_, y, a| a[0] = -y[0], [1.0], [0.0]);
    for (method, solver) in solvers().filter(|(method, _)| method.has_variable_order()) {
        let cases = [problems::robertson(), problems::van_der_pol(), problems::hires(), problems::oregonator()];
        let stiff = cases.map(|case| {
            let solver = case.solver(TOLERANCE).method(method).backend(Backend::Cpu);
            case.error(&solve(&solver, &case.problem, 0.0, case.end)) / TOLERANCE
        });
        let periodic = error(&solve(&solver, &oscillator, 0.0, 200.0 * PI), |t| [t.cos()]) / TOLERANCE;
        println!("{method}: {stiff:.1?} tolerances on the stiff problems, and {periodic:.0} in 100 periods");
        assert!(stiff.iter().all(|&error| error < 200.0 && error < periodic), "{method}");
    }
}
