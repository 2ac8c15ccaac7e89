use std::sync::atomic::{AtomicUsize, Ordering};

use super::*;

fn gradient(case: &Case, solver: Solver) -> Gradient {
    solver.save_at(&case.times).gradient(&case.problem(), 0.0, case.end(), loss).unwrap()
}

/// The loss, and its derivatives by the logarithms of the parameters and by two initial values.
fn from_forward(case: &Case) -> (f64, Vec<f64>, Vec<f64>) {
    let all: Vec<usize> = (0..case.parameters.len()).collect();
    let solution = case.solve(Solver::new().rtol(1e-10).atol(1e-13).sensitivities_by(&all, &[0, 1]));
    let mut total = 0.0;
    let mut derivatives = vec![0.0; all.len() + 2];
    for (index, (_, y)) in solution.iter().enumerate() {
        let mut slope = vec![0.0; y.len()];
        total += loss(index, y, &mut slope);
        for (k, derivative) in derivatives.iter_mut().enumerate() {
            *derivative += slope.iter().zip(solution.sensitivity(index, k)).map(|(a, b)| a * b).sum::<f64>();
        }
    }
    let by_initial_values = derivatives.split_off(all.len());
    (total, by_logarithms(case, &derivatives), by_initial_values)
}

fn by_logarithms(case: &Case, derivatives: &[f64]) -> Vec<f64> {
    derivatives.iter().zip(&case.parameters).map(|(derivative, p)| derivative * p).collect()
}

#[test]
fn the_adjoint_agrees_with_forward_sensitivities() {
    for case in cases() {
        let (total, by_parameters, by_initial_values) = from_forward(&case);
        for (solver, bound) in solvers() {
            let gradient = gradient(&case, solver);
            assert_close(&[gradient.loss], &[total], bound);
            assert_close(&by_logarithms(&case, &gradient.parameters), &by_parameters, bound);
            assert_close(&gradient.initial_state[..2], &by_initial_values, bound);
        }
    }
}

#[test]
fn every_engine_serves() {
    let case = on_grid(&[12, 10]);
    let expected = from_forward(&case).1;
    let engines = common::backends().into_iter().map(|backend| (backend, LinearSolver::Auto));
    for (backend, linear_solver) in engines.chain([(Backend::Cpu, LinearSolver::Multigrid)]) {
        let solver = Solver::new().rtol(1e-5).atol(1e-6).backend(backend).linear_solver(linear_solver);
        assert_close(&by_logarithms(&case, &gradient(&case, solver).parameters), &expected, 1e-4);
    }
}

/// The source `b` ends at t = ±1, and the loss is the second component at t = ±2.
#[test]
fn a_closed_form_holds_across_a_stop_in_either_direction() {
    let (a, b) = (0.8, 0.3);
    let rhs = |t: f64, y: &[f64], p: &[f64], d: &mut [f64]| d[1] = -a * y[1] + if t.abs() < 1.0 { p[0] } else { 0.0 };
    let problem = Problem::with_parameters(rhs, [5.0, 2.0], &[b]);
    for ((solver, bound), sign) in solvers().into_iter().flat_map(|solver| [(solver.clone(), 1.0), (solver, -1.0)]) {
        let solver = solver.stop_at(&[sign]).save_at(&[2.0 * sign]).save_components(&[1]);
        let term = |_, y: &[f64], slope: &mut [f64]| {
            slope[0] = 1.0;
            y[0]
        };
        let gradient = solver.gradient(&problem, 0.0, 3.0 * sign, term).unwrap();
        let decay = (-a * sign).exp();
        assert_close(&gradient.parameters, &[decay * (1.0 - decay) / a], bound);
        assert_close(&gradient.initial_state, &[0.0, decay * decay], bound);
    }
}

/// Neither the state nor the adjoint shows the forcing, whose amplitude is zero.
#[test]
fn a_parameter_at_zero_is_integrated_however_long_the_steps() {
    let problem = System::trace(1, 1, |t, _y, p| vec![p[0] * (40.0 * t).cos()]).problem([1.0], &[0.0]);
    let gradient = Solver::new().save_at(&[10.0]).gradient(&problem, 0.0, 10.0, loss).unwrap();
    assert_close(&gradient.parameters, &[1.5 * 400_f64.sin() / 40.0], 1e-5);
}

#[test]
fn terms_over_fifteen_decades_of_time_keep_their_digits() {
    let case = Case { times: vec![1e-4, 1.0, 1e11], ..cases().swap_remove(0) };
    let found = gradient(&case, solvers()[0].0.clone());
    assert_close(&by_logarithms(&case, &found.parameters), &from_forward(&case).1, 1e-5);
}

#[test]
fn a_small_budget_costs_calls_and_not_accuracy() {
    let calls = AtomicUsize::new(0);
    let rhs = |_, y: &[f64], p: &[f64], d: &mut [f64]| {
        calls.fetch_add(1, Ordering::Relaxed);
        d.copy_from_slice(&[y[1], -p[0] * p[0] * y[0]]);
    };
    let problem = Problem::with_parameters(rhs, [0.0, 1.0], &[1.0]);
    let solve = |bytes: usize| {
        let solver = Solver::new().rtol(1e-8).save_at(&[50.0, 200.0]).save_components(&[1]).checkpoint_budget(bytes);
        let gradient = solver.gradient(&problem, 0.0, 200.0, |_, y, slope| {
            slope[0] = 1.0;
            y[0]
        })?;
        assert_close(&gradient.parameters, &[-50.0 * 50_f64.sin() - 200.0 * 200_f64.sin()], 1e-6);
        Ok::<usize, stagewise::Error>(calls.swap(0, Ordering::Relaxed))
    };
    let [whole, once, nested] = [1 << 20, 20_000, 3_000].map(|bytes| solve(bytes).unwrap());
    assert!(whole < once && once < 2 * whole && once < nested && nested < 4 * whole, "{whole} {once} {nested}");
    assert!(matches!(solve(100).unwrap_err().kind(), ErrorKind::OutOfRange { .. }));
}

#[test]
fn the_calls_do_not_grow_with_the_parameters() {
    let calls = AtomicUsize::new(0);
    let count = |parameters: usize| {
        let rhs = |_, y: &[f64], p: &[f64], d: &mut [f64]| {
            calls.fetch_add(1, Ordering::Relaxed);
            (0..y.len()).for_each(|i| d[i] = y[i.saturating_sub(1)] - y[i] - p[i % p.len()] * y[i] * y[i]);
        };
        let problem = Problem::with_parameters(rhs, vec![1.0; 200], &vec![2.0; parameters]).banded(1, 0);
        Solver::new().save_at(&[1.0, 5.0]).gradient(&problem, 0.0, 5.0, loss).unwrap();
        calls.swap(0, Ordering::Relaxed)
    };
    // One search finds which equations each parameter enters.
    assert!(count(200) <= count(2) + 2 * 200);
}

/// Far from a sensor, `λ` passes through the smallest numbers that there are.
#[test]
fn a_slope_that_underflows_does_not_halve_the_quadrature_for_ever() {
    let calls = AtomicUsize::new(0);
    let too_many = std::sync::Arc::new(std::sync::atomic::AtomicBool::new(false));
    let rhs = |_, _: &[f64], p: &[f64], d: &mut [f64]| {
        too_many.store(calls.fetch_add(1, Ordering::Relaxed) > 100_000, Ordering::Relaxed);
        d.copy_from_slice(p);
    };
    let problem = Problem::with_parameters(rhs, [0.0; 4], &[1.0; 4]);
    let gradient =
        Solver::new().cancel_flag(too_many.clone()).save_at(&[2.0]).gradient(&problem, 0.0, 2.0, |_, _, slope| {
            slope.copy_from_slice(&[1.0, 5e-324, 1e-323, 1.5e-323]);
            0.0
        });
    assert_close(&gradient.unwrap().parameters, &[2.0, 0.0, 0.0, 0.0], 1e-9);
}

#[test]
fn terms_at_the_very_start_count_and_none_give_zero() {
    let problem = robertson_closure(&[0.04, 1e4, 3e7]);
    for (times, end, expected) in [(&[0.0][..], 0.0, 1.5), (&[0.0], 1.0, 1.5), (&[-1e-14], 1.0, 1.5), (&[], 1.0, 0.0)] {
        let gradient = Solver::new().save_at(times).gradient(&problem, 0.0, end, loss).unwrap();
        assert_eq!((gradient.parameters, gradient.initial_state), (vec![0.0; 3], vec![expected, 0.0, 0.0]));
    }
}
