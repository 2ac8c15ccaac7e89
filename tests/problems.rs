//! The standard stiff problems: the error and the work, on every back end.

mod common;

use common::backends;
use common::problems::{self, Case};
use stagewise::{Backend, Precision, Problem};

/// The budgets are the steps of Hairer and Wanner's RADAU5 at the same tolerance.
fn cases() -> [(Case, usize); 6] {
    [
        (problems::robertson(), 471),
        (problems::van_der_pol(), 502),
        (problems::oregonator(), 558),
        (problems::hires(), 128),
        (problems::medakzo(400), 220),
        (problems::brusselator(1000), 77),
    ]
}

#[test]
fn the_default_method_meets_the_tolerance_within_a_budget_of_work() {
    for backend in backends() {
        for (case, budget) in cases() {
            let solution = case.solver(1e-6).backend(backend).solve(&case.problem, 0.0, case.end).unwrap();
            let (error, stats) = (case.error(&solution), solution.stats());
            let context = format!("{} on the {backend}: error {error:e}\n{stats}", case.name);
            assert!(error < 1e-5, "{context}");
            assert!(stats.steps + stats.rejected_steps < 2 * budget, "{context}");
            assert!(stats.newton_iterations < 7 * budget && stats.jacobians < budget, "{context}");
            assert_eq!(
                (solution.backend(), stats.gpu_submissions > 0),
                (backend, backend == Backend::Gpu),
                "{context}"
            );
        }
    }
}

#[test]
fn every_radau_method_follows_the_tolerance() {
    for (case, _) in cases() {
        for method in ["radau", "radau-5", "radau-9", "radau-13"] {
            for rtol in [1e-2, 1e-3, 1e-5, 1e-7, 1e-9] {
                let solver = case.solver(rtol).method(method.parse().unwrap());
                let error = case.error(&solver.solve(&case.problem, 0.0, case.end).unwrap());
                assert!(error < 20.0 * rtol, "{} by {method} at {rtol:e}: {error:e}", case.name);
            }
        }
    }
}

#[test]
fn the_ring_modulator_meets_the_tolerance() {
    let case = problems::ring_modulator(2e-12);
    let solution = case.solver(1e-6).solve(&case.problem, 0.0, case.end).unwrap();
    assert!(case.error(&solution) < 1e-4 && solution.stats().steps < 100_000, "{}", solution.stats());
}

#[test]
fn a_fine_line_and_a_grid_meet_the_tolerance() {
    // RADAU's steps at the same tolerance.
    for (case, budget) in [(problems::allen_cahn(100_000), 20), (problems::brusselator_grid(64), 54)] {
        let solution = case.solver(1e-6).backend(Backend::Cpu).solve(&case.problem, 0.0, case.end).unwrap();
        let (error, stats) = (case.error(&solution), solution.stats());
        assert!(error < 1e-5 && stats.steps < 2 * budget && stats.newton_iterations < 7 * budget, "{error:e}\n{stats}");
    }
}

#[test]
fn any_number_of_threads_gives_the_same_bits() {
    let case = problems::brusselator(30_002);
    let [one, two, seven] = [1, 2, 7].map(|threads| {
        case.solver(1e-4).backend(Backend::Cpu).threads(threads).solve(&case.problem, 0.0, 1.0).unwrap()
    });
    assert_eq!((one.precision(), one.stats(), one.stats()), (Precision::Single, two.stats(), seven.stats()));
    assert!(one.final_state() == two.final_state() && one.final_state() == seven.final_state());
}

/// Upwind advection and decay: stiff, unsymmetric, and with unequal bandwidths.
fn upwind(n: usize) -> Problem<'static> {
    let rhs = move |_, y: &[f64], d: &mut [f64]| {
        let at = |i: usize| y.get(i).copied().unwrap_or(0.0);
        (0..n).for_each(|i| d[i] = 1e4 * (2.0 * at(i.wrapping_sub(2)) - 3.0 * y[i] + at(i + 1)) + 1e3 - y[i] * y[i]);
    };
    Problem::new(rhs, vec![0.0; n])
}

#[test]
fn a_band_and_the_users_jacobian_take_the_steps_of_the_dense_solve() {
    let n = 24;
    let exact = move |_, y: &[f64], jacobian: &mut stagewise::Matrix| {
        for i in 0..n {
            jacobian[(i, i)] = -3e4 - 2.0 * y[i];
            (i >= 2).then(|| jacobian[(i, i - 2)] = 2e4);
            (i + 1 < n).then(|| jacobian[(i, i + 1)] = 1e4);
        }
    };
    for backend in backends() {
        let solve = |problem: Problem| stagewise::Solver::new().backend(backend).solve(&problem, 0.0, 1.0).unwrap();
        let dense = solve(upwind(n));
        for other in [solve(upwind(n).banded(2, 1)), solve(upwind(n).banded(2, 1).jacobian(exact))] {
            assert!(dense.stats().steps.abs_diff(other.stats().steps) <= 1 + dense.stats().steps / 10);
            assert!(dense.final_state().iter().zip(other.final_state()).all(|(a, b)| (a - b).abs() < 1e-6 * a));
        }
    }
}
