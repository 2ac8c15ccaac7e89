//! Control of a run: stepping by hand, observers, limits, failing right-hand sides, signs and export.

mod common;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use common::backends;
use common::problems::{self, decay};
use stagewise::{ErrorKind, Problem, RhsError, Solver};

#[test]
fn stepping_by_hand_gives_the_bits_of_solve() {
    let case = problems::hires();
    let solver = case.solver(1e-6);
    let mut integrator = solver.start(&case.problem, 0.0, case.end).unwrap();
    while !integrator.is_finished() {
        integrator.step().unwrap();
        assert_eq!(integrator.solution().final_state(), integrator.state());
    }
    let (by_hand, whole) = (integrator.into_solution(), solver.solve(&case.problem, 0.0, case.end).unwrap());
    assert_eq!((by_hand.final_state(), by_hand.stats()), (whole.final_state(), whole.stats()));
}

#[test]
fn operator_splitting_keeps_the_jacobian_and_the_factors() {
    for backend in backends() {
        let (solver, problem) = (Solver::new().backend(backend), decay());
        let mut integrator = solver.start(&problem, 0.0, 1.0).unwrap();
        for k in 1..=40 {
            integrator.advance_to(0.025 * f64::from(k)).unwrap();
            assert_eq!(integrator.time(), 0.025 * f64::from(k));
            integrator.set_state(&[integrator.state()[0] * 0.025f64.exp()]).unwrap();
        }
        let stats = integrator.solution().stats();
        assert!((integrator.state()[0] - 1.0).abs() < 1e-6 && integrator.is_finished());
        assert!(stats.steps <= 43 && stats.jacobians <= 2 && stats.factorizations <= 4, "{stats}");
    }
}

#[test]
fn misuse_of_an_integrator_is_an_error_that_does_no_harm() {
    let (solver, problem) = (Solver::new(), decay());
    let mut integrator = solver.start(&problem, 0.0, 2.0).unwrap();
    integrator.advance_to(1.0).unwrap();
    for t in [0.5, 3.0, f64::NAN] {
        assert!(integrator.advance_to(t).is_err());
    }
    assert!(integrator.set_state(&[]).is_err() && integrator.set_state(&[f64::NAN]).is_err());
    for t in [1.0, 1f64.next_up(), 1.0 + 1e-12, 2.0] {
        integrator.advance_to(t).unwrap();
    }
    assert!((integrator.state()[0] - (-2f64).exp()).abs() < 1e-7 && integrator.solution().stats().steps < 20);
}

#[test]
fn a_flag_cancels_the_run_at_its_next_attempt() {
    let flag = Arc::new(AtomicBool::new(false));
    let raise = |so_far: &stagewise::Solution| {
        flag.store(so_far.stats().steps == 5, Ordering::Relaxed);
        ControlFlow::Continue(())
    };
    let solver = Solver::new().max_step(0.1).cancel_flag(flag.clone());
    let error = solver.solve_with(&decay(), 0.0, 10.0, raise).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Cancelled { .. }));
    assert_eq!(error.partial().unwrap().times().len(), 6);
}

#[test]
fn each_way_of_ending_early_keeps_what_was_computed() {
    let solver = Solver::new().max_step(0.1);
    let cancel = |so_far: &stagewise::Solution| {
        if so_far.stats().steps < 5 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    let cancelled = solver.solve_with(&decay(), 0.0, 10.0, cancel).unwrap_err();
    let limited = solver.clone().max_steps(5).solve(&decay(), 0.0, 10.0).unwrap_err();
    let late = solver.max_step(1e-9).max_wall_time(Duration::from_millis(20)).solve(&decay(), 0.0, 10.0).unwrap_err();
    assert!(
        matches!(cancelled.kind(), ErrorKind::Cancelled { .. }) && matches!(late.kind(), ErrorKind::TimeLimit { .. })
    );
    assert!(matches!(limited.kind(), ErrorKind::StepLimit { limit: 5, .. }));
    assert_eq!([&cancelled, &limited].map(|error| error.partial().unwrap().times().len()), [6, 6]);
    for error in [cancelled, limited, late] {
        let partial = error.into_parts().1.unwrap();
        assert!((partial.final_state()[0] - (-partial.final_time()).exp()).abs() < 1e-7);
    }
}

#[test]
fn streaming_hands_over_everything_and_keeps_one_step() {
    let case = problems::hires();
    let solver = Solver::new().save_components(&[7, 0]).dense_output(true);
    let stored = solver.solve(&case.problem, 0.0, 50.0).unwrap();
    let (mut seen, mut last) = (Vec::new(), 0.0);
    let observer = |latest: &stagewise::Solution| {
        seen.extend(latest.iter().map(|(t, y)| (t, y.to_vec())));
        let middle = 0.5 * (std::mem::replace(&mut last, latest.final_time()) + latest.final_time());
        assert_eq!(latest.at(middle).unwrap(), stored.at(middle).unwrap());
        ControlFlow::Continue(())
    };
    let streamed = solver.streaming(true).solve_with(&case.problem, 0.0, 50.0, observer).unwrap();
    assert_eq!(seen, stored.iter().map(|(t, y)| (t, y.to_vec())).collect::<Vec<_>>());
    assert_eq!((streamed.times(), stored.state(0), streamed.final_state().len()), (&[50.0][..], &[0.0057, 1.0][..], 8));
    assert!(matches!(streamed.at(1.0).unwrap_err().kind(), ErrorKind::TimeOutside { .. }));
}

#[test]
fn at_needs_dense_output_and_a_time_in_the_span() {
    let solution = Solver::new().solve(&decay(), 0.0, 1.0).unwrap();
    assert!(matches!(solution.at(0.123).unwrap_err().kind(), ErrorKind::NoDenseOutput { .. }));
    let solution = Solver::new().dense_output(true).save_at(&[]).solve(&decay(), 0.0, 1.0).unwrap();
    assert!([-0.1, 1.1, f64::NAN].iter().all(|&t| solution.at(t).is_err()));
    assert!([0.0, 0.123, 1.0].iter().all(|&t| (solution.at(t).unwrap()[0] - (-t).exp()).abs() < 1e-6));
}

#[test]
fn a_right_hand_side_can_ask_for_a_smaller_step_or_end_the_run() {
    let retries = AtomicUsize::new(0);
    let rhs = |t: f64, y: &[f64], d: &mut [f64]| {
        if t > 1.995 {
            "table ends".parse::<f64>()?;
        }
        d[0] = -y[0].sqrt();
        retries.fetch_add(usize::from(y[0] < 0.0), Ordering::Relaxed);
        if y[0] < 0.0 { Err(RhsError::retry()) } else { Ok(()) }
    };
    for backend in backends() {
        let (solver, problem) = (Solver::new().backend(backend), Problem::fallible(rhs, [1.0]));
        assert!((solver.solve(&problem, 0.0, 1.99).unwrap().final_state()[0] - 2.5e-5).abs() < 1e-8);
        retries.store(0, Ordering::Relaxed);
        let retried = solver.clone().first_step(1.99).solve(&problem, 0.0, 1.99).unwrap();
        assert!(retries.load(Ordering::Relaxed) > 0 && (retried.final_state()[0] - 2.5e-5).abs() < 1e-7);
        let (kind, partial) = solver.solve(&problem, 0.0, 1.999).unwrap_err().into_parts();
        let ErrorKind::Rhs { source, .. } = kind else { panic!("{kind}") };
        assert!(source.is::<std::num::ParseFloatError>() && partial.unwrap().stats().steps > 0);
    }
    let wall = Problem::fallible(|t, _, _| if t > 0.5 { Err(RhsError::retry()) } else { Ok(()) }, [1.0]);
    assert!(matches!(Solver::new().solve(&wall, 0.0, 1.0).unwrap_err().kind(), ErrorKind::RhsRefused { .. }));
}

#[test]
fn nonnegative_states_keep_their_conserved_sum() {
    // A species that is used up at a finite time, after which plain steps overshoot below zero.
    let used_up = |_, y: &[f64], d: &mut [f64]| {
        let rate = y[0] / (1e-7 + y[0].abs());
        d.copy_from_slice(&[-rate, rate - 50.0 * y[1], 50.0 * y[1]]);
    };
    let robertson = |_, y: &[f64], d: &mut [f64]| problems::robertson_rhs(problems::ROBERTSON_RATES, y, d);
    let problems = [(Problem::new(used_up, [1.0, 0.0, 0.0]), 100.0), (Problem::new(robertson, [1.0, 0.0, 0.0]), 1e15)];
    for (problem, end) in problems.map(|(problem, end)| (problem.nonnegative(), end)) {
        for (backend, tolerance) in backends().into_iter().flat_map(|backend| [(backend, 1e-3), (backend, 1e-6)]) {
            let solver = Solver::new().backend(backend).rtol(tolerance).atol(tolerance).dense_output(true);
            let solution = solver.solve(&problem, 0.0, end).unwrap();
            let between = solution.times().windows(2).map(|t| solution.at(0.5 * (t[0] + t[1])).unwrap());
            for y in between.chain(solution.iter().map(|(_, y)| y.to_vec())) {
                assert!(y.iter().all(|&y| y >= 0.0) && (y.iter().sum::<f64>() - 1.0).abs() <= 2.0 * tolerance, "{y:?}");
            }
            assert!(
                solution.final_state()[2] > 1.0 - 5.0 * tolerance && solution.stats().steps < 2000,
                "{}",
                solution.stats()
            );
        }
    }
}

#[test]
fn a_solution_that_really_goes_negative_is_an_error() {
    let falling = |y0: f64| Problem::new(|_, _, d| d.fill(-1.0), [0.0, y0]).nonnegative_components(&[1]);
    for (y0, time) in [(1.0, 1.0), (-1.0, 0.0)] {
        let error = Solver::new().solve(&falling(y0), 0.0, 2.0).unwrap_err();
        assert!(
            matches!(*error.kind(), ErrorKind::Negative { component: 1, t, .. } if (t - time).abs() < 1e-5),
            "{error}"
        );
    }
}

#[test]
fn results_are_written_and_converted_exactly() {
    let solution = Solver::new().save_at(&[0.0, 0.5, 1.0]).solve(&problems::kaps(1e-3), 0.0, 1.0).unwrap();
    let rows: Vec<f64> = solution.iter().flat_map(|(t, y)| [t, y[0], y[1]]).collect();
    let (mut csv, mut npy) = (Vec::new(), Vec::new());
    solution.write_csv(&mut csv).unwrap();
    solution.write_npy(&mut npy).unwrap();
    let csv = String::from_utf8(csv).unwrap();
    let numbers = csv.strip_prefix("t,y0,y1\n").unwrap().trim_end().split([',', '\n']);
    assert_eq!(numbers.map(|number| number.parse().unwrap()).collect::<Vec<f64>>(), rows);
    // The header as NumPy itself writes it for this shape.
    let header =
        [&b"\x93NUMPY\x01\x00v\x00{'descr': '<f8', 'fortran_order': False, 'shape': (3, 3), }"[..], &[b' '; 58], b"\n"]
            .concat();
    assert_eq!(npy, [header, rows.iter().flat_map(|value| value.to_le_bytes()).collect()].concat());
    assert_eq!((solution.to_nalgebra().shape(), solution.to_nalgebra()[(2, 1)]), ((3, 2), rows[8]));
    #[cfg(feature = "ndarray")]
    assert_eq!((solution.to_ndarray().dim(), solution.to_ndarray()[(2, 1)]), ((3, 2), rows[8]));
    assert!(solution.stats().to_string().starts_with(&format!("steps             {} (", solution.stats().steps)));
}
