//! What Rodas5P needs of the Jacobian, and what it refuses. docs/bdf-and-rodas.md names the rule for each test.

use stagewise::{ErrorKind, JacobianError, Precision, Problem, Solver, System};

use crate::common::problems;
use crate::{assert_follows, evenly, solver};

fn rodas(tolerance: f64) -> Solver {
    solver("rodas-5p", tolerance)
}

#[test]
fn a_traced_problem_takes_eight_calls_of_f_in_a_step() {
    let system = System::trace(1, 1, |t, y, p| vec![t.cos() - p[0] * (y[0] - t.sin())]);
    let solution = rodas(1e-9).solve(&system.problem(vec![0.0], &[50.0]), 0.0, 1.0).unwrap();
    assert_follows(&solution, |t| [t.sin()], 1e-8);
    let stats = solution.stats();
    assert!(stats.rhs_evaluations < 9 * (stats.steps + stats.rejected_steps), "{stats}");
    assert_eq!(stats.jacobians, stats.steps);
}

#[test]
fn a_jacobian_that_is_only_approximate_is_refused() {
    let with_slope = |slope: f64| problems::prothero_robinson(50.0).jacobian(move |_, _, out| out[(0, 0)] = slope);
    for solver in [rodas(1e-6), rodas(1e-6).fixed_step(0.1)] {
        assert_follows(&solver.solve(&with_slope(-50.0), 0.0, 3.0).unwrap(), |t| [t.sin()], 1e-5);
        let error = solver.solve(&with_slope(-49.0), 0.0, 3.0).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::Jacobian(JacobianError::Mismatch { .. })), "{error}");
    }
}

/// Every component is drawn to the mean, and there are too many for the band to be widened unasked.
#[test]
fn a_band_that_is_too_narrow_is_reported() {
    const N: usize = 1100;
    let rhs = |t: f64, y: &[f64], d: &mut [f64]| {
        let mean = y.iter().sum::<f64>() / N as f64;
        d.iter_mut().zip(y).for_each(|(d, y)| *d = t.cos() + 1e5 * (mean - y));
    };
    let problem = Problem::new(rhs, vec![1.0; N]).banded(1, 1);
    let error = rodas(1e-6).max_steps(2000).solve(&problem, 0.0, 10.0).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Jacobian(JacobianError::StructureTooNarrow { .. })), "{error}");
}

#[test]
fn large_factors_are_kept_in_f64() {
    for case in [problems::allen_cahn(5000), problems::brusselator_grid(20)] {
        assert_eq!(rodas(1e-3).solve(&case.problem, 0.0, 0.1).unwrap().precision(), Precision::Double);
    }
}

#[test]
fn the_time_is_differenced_well_far_from_zero() {
    let steps = |start: f64| {
        let problem = Problem::new(|t, y, d| d[0] = t.cos() - 1e3 * (y[0] - t.sin()), [start.sin()]);
        let solution = rodas(1e-8).solve(&problem, start, start + 20.0).unwrap();
        assert_follows(&solution, |t| [t.sin()], 1e-7);
        solution.stats().steps
    };
    assert!(steps(1e6) < 2 * steps(0.0));
}

/// The switch closes just after a step begins, where a difference quotient in time is huge.
#[test]
fn a_jump_at_the_start_of_a_fixed_step_is_not_taken_for_a_slope() {
    let problem = Problem::new(|t, y, d| d[0] = f64::from(t > 1.0) - y[0], [0.0]);
    let solver = rodas(1e-6).fixed_step(0.125).save_at(&evenly(3, 3.0));
    assert_follows(&solver.solve(&problem, 0.0, 3.0).unwrap(), |t| [1.0 - (1.0 - t).exp()], 0.05);
}

/// The first Jacobian of Robertson's problem shows none of its stiffness.
#[test]
fn a_fixed_step_that_leaves_no_digit_is_an_error() {
    for h in [0.003, 0.01, 0.1] {
        let error = rodas(1e-6).fixed_step(h).solve(&problems::robertson().problem, 0.0, h).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::NewtonFailed { .. } | ErrorKind::NonFiniteRhs { .. }), "{error}");
    }
}

#[test]
fn going_to_and_fro_on_a_switch_is_reported() {
    let relay = Problem::new(|_, y, d| d[0] = -y[0].signum(), [1.0]);
    let orifice = Problem::new(|_, y, d| d[0] = -y[0].signum() * y[0].abs().sqrt(), [1.0]);
    for problem in [relay, orifice] {
        let solver = rodas(1e-6).atol(1e-9).save_at(&[]).max_wall_time(std::time::Duration::from_secs(20));
        let error = solver.solve(&problem, 0.0, 1e3).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::Stalled { .. }), "{error}");
    }
}

/// The state rises to a stiff stop at 0.5, rests on it, and is let go at `π/2`. A run may fail there.
#[test]
fn a_contact_that_lets_go_gives_no_wrong_success() {
    let problem = Problem::new(|t, y, d| d[0] = t.cos() - 1e9 * (y[0] - 0.5).max(0.0), [0.0]);
    for rtol in [1e-3, 1e-4, 1e-5, 1e-6, 1e-7] {
        match rodas(rtol).atol(1e-3 * rtol).max_steps(1500).save_at(&[4.0]).solve(&problem, 0.0, 4.0) {
            Ok(solution) => assert_follows(&solution, |t| [t.sin() - 0.5], 30.0 * rtol),
            Err(error) => assert!(error.partial().is_some(), "{error}"),
        }
    }
}
