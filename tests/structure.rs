//! Finding, using and checking the Jacobian's structure.

mod common;
#[path = "../examples/gray_scott/model.rs"]
mod model;

use std::collections::BTreeSet;

use common::Random;
use proptest::prelude::*;
use stagewise::{
    Backend, BatchError, Error, ErrorKind, Factorization, JacobianError, Matrix, Problem, RhsError, Solution, Solver,
};

type Entries = BTreeSet<(usize, usize)>;

const STIFFNESS: f64 = 1e4;

fn solver() -> Solver {
    Solver::new().backend(Backend::Cpu).rtol(1e-7).atol(1e-7).save_at(&[]).max_steps(2000)
}

fn wave(n: usize) -> Vec<f64> {
    (0..n).map(|i| 1.0 + 0.5 * (i as f64).sin()).collect()
}

/// Stiff diffusion along the entries off the diagonal, and a reaction.
fn network(entries: &Entries, y0: Vec<f64>) -> Problem<'static> {
    let entries: Vec<(usize, usize)> = entries.iter().copied().collect();
    let rhs = move |_, y: &[f64], d: &mut [f64]| {
        for &(i, j) in &entries {
            d[i] += if i == j { 0.5 - y[i] * y[i] } else { STIFFNESS * (y[j] - y[i]) };
        }
    };
    Problem::new(rhs, y0)
}

/// The diagonal, and each row's `neighbours` that exist.
fn stencil<const N: usize>(n: usize, neighbours: impl Fn(usize) -> [usize; N]) -> Entries {
    (0..n).flat_map(|i| neighbours(i).into_iter().chain([i]).filter(|&j| j < n).map(move |j| (i, j))).collect()
}

fn chain(n: usize) -> Entries {
    stencil(n, |i| [i.wrapping_sub(1), i + 1])
}

fn ring(n: usize) -> Entries {
    stencil(n, |i| [(i + n - 1) % n, (i + 1) % n])
}

/// Two species on a line, one after the other.
fn species(n: usize) -> Entries {
    let within = |i: usize, j: usize| if i / (n / 2) == j / (n / 2) { j } else { i };
    stencil(n, |i| [within(i, i.wrapping_sub(1)), within(i, i + 1), (i + n / 2) % n])
}

fn grid(nx: usize, ny: usize) -> Entries {
    stencil(nx * ny, |i| [i - usize::from(i % nx > 0), i + usize::from(i % nx + 1 < nx), i.wrapping_sub(nx), i + nx])
}

/// A full pattern, which takes the dense path.
fn every_entry(problem: Problem<'_>, n: usize) -> Problem<'_> {
    problem.sparse((0..n * n).map(|k| (k / n, k % n)))
}

fn found(solution: &Solution) -> Entries {
    solution.pattern().unwrap().entries().collect()
}

fn one_step(problem: &Problem<'_>) -> Solution {
    solver().fixed_step(1e-12).method("radau-5".parse().unwrap()).solve(problem, 0.0, 1e-12).unwrap()
}

#[track_caller]
fn assert_close(solution: &Solution, expected: &[f64]) {
    let errors = solution.final_state().iter().zip(expected).map(|(a, b)| (a - b).abs());
    let error = errors.max_by(f64::total_cmp).unwrap();
    assert!(error < 1e-5, "{error}");
}

/// The same answer as with a dense Jacobian, in about as many attempts.
#[track_caller]
fn assert_solves_as_dense(n: usize, make: impl Fn() -> Problem<'static>) -> Solution {
    let dense = solver().solve(&every_entry(make(), n), 0.0, 1.0).unwrap();
    assert_eq!(dense.factorization(), Some(Factorization::Dense));
    let solution = solver().solve(&make(), 0.0, 1.0).unwrap();
    assert_close(&solution, dense.final_state());
    let [attempts, budget] = [&solution, &dense].map(|run| run.stats().steps + run.stats().rejected_steps);
    assert!(attempts <= budget + budget / 4 + 3, "{attempts} attempts against {budget}");
    solution
}

fn jacobian_error(error: &Error) -> &JacobianError {
    let ErrorKind::Jacobian(error) = error.kind() else { panic!("{error}") };
    error
}

#[test]
fn large_patterns_are_found_exactly_in_few_calls() {
    const N: usize = 100_000;
    let cases =
        [("chain", chain(N), 45), ("ring", ring(N), 420), ("species", species(N), 420), ("grid", grid(400, 250), 440)];
    for (name, entries, budget) in cases {
        let solution = one_step(&network(&entries, wave(N)));
        assert!(solution.pattern().unwrap().entries().eq(entries), "{name}");
        let calls = solution.stats().rhs_evaluations;
        println!("{name}: {calls} calls for the search and one step, {}", solution.factorization().unwrap());
        assert!(calls <= budget, "{name}: {calls}");
    }
}

#[test]
fn each_kind_of_pattern_gets_its_factorisation() {
    let used = |entries: Entries, n| assert_solves_as_dense(n, || network(&entries, wave(n))).factorization().unwrap();
    let unsymmetric = used(stencil(90, |i| [i.wrapping_sub(3), i + 1]), 90);
    assert!(matches!(unsymmetric, Factorization::Banded { lower: 3, upper: 1, reordered: false, .. }), "{unsymmetric}");
    for narrow in [used(ring(90), 90), used(species(90), 90)] {
        assert!(matches!(narrow, Factorization::Banded { lower: 2, upper: 2, reordered: true, .. }), "{narrow}");
    }
}

#[test]
fn a_pattern_can_be_reused() {
    let first = solver().solve(&model::gray_scott(24), 0.0, 20.0).unwrap();
    assert_eq!(first.factorization(), Some(Factorization::Sparse));
    // Five points and the other species, also where v starts at zero and so hides u·v².
    assert_eq!(first.pattern().unwrap().entry_count(), 6 * first.final_state().len());
    let again = solver().solve(&model::gray_scott(24).sparse(first.pattern().unwrap().entries()), 0.0, 20.0).unwrap();
    assert_close(&again, first.final_state());
    assert!(again.stats().rhs_evaluations < first.stats().rhs_evaluations);
}

#[test]
fn a_wide_declared_band_costs_only_its_diagonals() {
    let (entries, n) = (grid(150, 30), 150 * 30);
    let solution = one_step(&network(&entries, wave(n)).banded(150, 150));
    assert_eq!(found(&solution), entries);
    assert!(matches!(solution.factorization(), Some(Factorization::Sparse | Factorization::Multigrid { .. })));
    assert!(solution.stats().rhs_evaluations < 140, "{}", solution.stats());
}

#[test]
fn single_entries_off_a_grids_stencil_are_found() {
    let n = 70 * 50;
    for column in 2000..2012 {
        let mut entries = grid(70, 50);
        entries.extend([(333, column), (n - 1, column - 1500)]);
        assert!(found(&one_step(&network(&entries, wave(n)))) == entries, "{column}");
    }
}

#[test]
fn the_search_stays_inside_the_domain_of_f() {
    let rhs = |_, y: &[f64], d: &mut [f64]| {
        if y.iter().any(|y| !(0.0..=1.0).contains(y)) || y[0] < 0.49999 {
            return Err(RhsError::abort("outside the domain"));
        }
        (2..y.len()).for_each(|i| d[i] = y[i - 1] * y[i - 2] * (1.0 - y[i]));
        Ok(())
    };
    let y0: Vec<f64> = (0..100).map(|i| [0.5, 0.0, 0.99999, 0.0][i % 4]).collect();
    let expected = stencil(100, |i| if i < 2 { [i; 2] } else { [i - 1, i - 2] });
    assert_eq!(found(&one_step(&Problem::fallible(rhs, y0))), expected);
}

/// Each unknown relaxes to a function of the last, which follows a weighted mean of all.
fn mean_field(n: usize, term: fn(usize, f64) -> f64) -> Problem<'static> {
    let rhs = move |t: f64, y: &[f64], d: &mut [f64]| {
        (0..n - 1).for_each(|i| d[i] = STIFFNESS * (0.5 * y[n - 1] + t.sin() - y[i]) - y[i].powi(3));
        d[n - 1] = STIFFNESS * ((0..n - 1).map(|i| term(i, y[i])).sum::<f64>() / n as f64 - y[n - 1]);
    };
    Problem::new(rhs, wave(n))
}

#[test]
fn a_dense_row_and_column_become_a_border() {
    for term in [|_, y| y, |i, y| (i % 3) as f64 * y, |i, y: f64| (i as f64 + y).sin()] {
        let used = assert_solves_as_dense(120, || mean_field(120, term)).factorization().unwrap();
        assert!(matches!(used, Factorization::Banded { border: 1, .. }), "{used}");
    }
}

/// On a GPU the members pause in the band's engine, in the middle of the border's work.
#[test]
fn ensembles_of_rings_and_borders_run_on_every_back_end() {
    let make = |member: usize| if member < 2 { network(&ring(120), wave(120)) } else { mean_field(120, |_, y| y) };
    let expected = [0, 2].map(|member| solver().solve(&every_entry(make(member), 120), 0.0, 0.1).unwrap());
    for backend in common::backends() {
        for (member, result) in solver().backend(backend).solve_ensemble(4, make, 0.0, 0.1).iter().enumerate() {
            assert_close(result.as_ref().unwrap(), expected[member / 2].final_state());
        }
    }
}

#[test]
fn a_sum_is_differenced_in_a_few_calls_and_a_weighted_one_only_once() {
    const N: usize = 3000;
    let calls = |term| {
        let stats = *solver().stop_at(&[0.3, 0.6]).solve(&mean_field(N, term), 0.0, 1.0).unwrap().stats();
        assert!(stats.jacobians > 1, "{stats}");
        stats.rhs_evaluations
    };
    let (plain, weighted) = (calls(|_, y| y), calls(|i, y| (i % 3) as f64 * y));
    assert!(plain < N / 2, "{plain}");
    assert!(weighted < N + N / 2, "{weighted}");
}

#[test]
fn a_sum_of_very_many_unknowns_is_never_measured_entry_by_entry() {
    const N: usize = 100_000;
    let arrow = (0..N).flat_map(|i| [(i, N - 1), (N - 1, i)]);
    let stats = *one_step(&mean_field(N, |_, y| y).sparse(arrow)).stats();
    assert!(stats.rhs_evaluations <= 30, "{stats}");
}

#[test]
fn a_band_declared_too_narrow_is_widened() {
    let wider = stencil(80, |i| [i.wrapping_sub(2), i + 1]);
    for (entries, lower, upper) in
        [(ring(80), 1, 1), (ring(81), 1, 1), (chain(80), 0, 0), (wider, 1, 2), (ring(6), 1, 1)]
    {
        let n = entries.last().unwrap().0 + 1;
        assert_solves_as_dense(n, || network(&entries, wave(n)).banded(lower, upper));
    }
}

#[test]
fn a_large_dense_problem_declared_as_a_band_is_an_error() {
    let rhs = |_, y: &[f64], d: &mut [f64]| {
        let mean = y.iter().sum::<f64>() / y.len() as f64;
        d.iter_mut().zip(y).for_each(|(d, y)| *d = -1e6 * (mean - 0.5) - y);
    };
    let error = solver().solve(&Problem::new(rhs, wave(1500)).banded(1, 1), 0.0, 1.0).unwrap_err();
    assert!(matches!(jacobian_error(&error), JacobianError::StructureTooNarrow { .. }), "{error}");
}

#[test]
fn entries_that_appear_later_are_found() {
    let make = || {
        let rhs = |t: f64, y: &[f64], d: &mut [f64]| {
            let coupling = 1e7 * (t - 0.5).max(0.0).powi(3);
            (0..60).for_each(|i| d[i] = -y[i] * y[i] + coupling * (y[(i + 25) % 60] - y[i]));
        };
        Problem::new(rhs, wave(60))
    };
    let solution = solver().solve(&make(), 0.0, 2.0).unwrap();
    assert_eq!(found(&solution), stencil(60, |i| [(i + 25) % 60]));
    assert_close(&solution, solver().solve(&every_entry(make(), 60), 0.0, 2.0).unwrap().final_state());
    assert!(solution.stats().steps < 200, "{}", solution.stats());
}

/// The Jacobian of [`network`], with one entry multiplied by `factor`.
fn with_jacobian(entries: &Entries, wrong: (usize, usize), factor: f64) -> Problem<'_> {
    network(entries, wave(entries.last().unwrap().0 + 1)).jacobian(move |_, y, matrix: &mut Matrix| {
        for &(i, j) in entries {
            matrix[(i, j)] += if i == j { -2.0 * y[i] } else { STIFFNESS };
            matrix[(i, i)] -= if i == j { 0.0 } else { STIFFNESS };
        }
        matrix[wrong] *= factor;
    })
}

#[test]
fn a_wrong_jacobian_is_named_on_request_and_when_newton_fails() {
    for entries in [ring(5), ring(70)] {
        let right = solver().solve(&with_jacobian(&entries, (3, 4), 1.0).check_jacobian(), 0.0, 1.0).unwrap();
        let differenced = solver().solve(&network(&entries, wave(right.final_state().len())), 0.0, 1.0).unwrap();
        assert_close(&right, differenced.final_state());
        for problem in [with_jacobian(&entries, (3, 4), 1.01).check_jacobian(), with_jacobian(&entries, (3, 4), -30.0)]
        {
            let error = solver().solve(&problem, 0.0, 1.0).unwrap_err();
            let JacobianError::Mismatch { row: 3, column: 4, estimated, .. } = jacobian_error(&error) else {
                panic!("{error}")
            };
            assert!((estimated / STIFFNESS - 1.0).abs() < 1e-5);
        }
    }
}

#[test]
fn a_jacobian_function_may_add_to_a_found_pattern_but_not_to_a_declared_one() {
    let make = || network(&chain(50), wave(50)).jacobian(|_, _, matrix| matrix[(2, 40)] = 1.0);
    assert!(found(&one_step(&make())).contains(&(2, 40)));
    let error = solver().solve(&make().banded(1, 1), 0.0, 1.0).unwrap_err();
    assert!(matches!(jacobian_error(&error), JacobianError::OutsideStructure { row: 2, column: 40, .. }));
    let error = solver().solve(&network(&chain(5), wave(5)).check_jacobian(), 0.0, 1.0).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Conflict { .. }));
}

#[test]
fn a_million_dense_unknowns_are_refused_after_a_few_calls() {
    let rhs = |_, y: &[f64], d: &mut [f64]| d.fill(-y.iter().sum::<f64>());
    let error = solver().solve(&Problem::new(rhs, wave(1_000_000)), 0.0, 1.0).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Batch(BatchError::OutOfMemory { bytes, .. }) if *bytes >= 8e12));
    assert!(error.to_string().contains("declare") && error.partial().unwrap().stats().rhs_evaluations < 20);
}

#[test]
fn a_second_order_ring_with_a_mass_matrix_keeps_its_mode() {
    let (n, angle) = (200, std::f64::consts::TAU * 3.0 / 200.0);
    let mode: Vec<f64> = (0..n).map(|i| (angle * i as f64).cos()).collect();
    let make = || {
        let acceleration = |_, y: &[f64], a: &mut [f64]| {
            (0..n).for_each(|i| a[i] = STIFFNESS * (y[(i + n - 1) % n] - 2.0 * y[i] + y[(i + 1) % n]));
        };
        let mass = ring(n).into_iter().map(|(i, j)| (i, j, if i == j { 4.0 } else { 1.0 }));
        Problem::second_order(acceleration, mode.clone(), vec![0.0; n]).mass(mass)
    };
    let frequency = (STIFFNESS * (1.0 - angle.cos()) / (2.0 + angle.cos())).sqrt();
    for problem in [make(), make().banded(1, 1)] {
        let solution = solver().solve(&problem, 0.0, 1.0).unwrap();
        assert_close(&solution, &mode.iter().map(|y| y * frequency.cos()).collect::<Vec<_>>());
        assert!(matches!(solution.factorization(), Some(Factorization::Banded { lower: 2, reordered: true, .. })));
    }
}

#[test]
fn algebraic_equations_with_zero_components_are_found() {
    let rhs = |_, y: &[f64], d: &mut [f64]| {
        for (y, d) in y.chunks(3).zip(d.chunks_mut(3)) {
            common::problems::robertson_rhs([0.04, 1e4, 3e7], y, d);
            d[2] = y[0] + y[1] + y[2] - 1.0;
        }
    };
    let problem =
        Problem::new(rhs, [1.0, 0.0, 0.0].repeat(20)).mass((0..60).filter(|i| i % 3 < 2).map(|i| (i, i, 1.0)));
    let solution = solver().atol(1e-12).solve(&problem, 0.0, 40.0).unwrap();
    assert_eq!(found(&solution), stencil(60, |i| [0, 1, 2].map(|k| i - i % 3 + k)));
    // The well-known values of Robertson's problem at t = 40.
    assert_close(&solution, &[0.715_827_07, 9.185_535e-6, 0.284_163_75].repeat(20));
}

/// A band with random holes and a few entries anywhere, in a random order if `shuffled`.
fn random_pattern(n: usize, reach: usize, far: usize, shuffled: bool, seed: u64) -> Entries {
    let mut random = Random(seed);
    let mut below = |count: usize| (random.signed().abs() * count as f64) as usize % count;
    let mut order: Vec<usize> = (0..n).collect();
    (1..if shuffled { n } else { 0 }).for_each(|i| order.swap(i, below(i + 1)));
    let mut entries: Vec<_> = (0..3 * n).map(|k| (k / 3, (k / 3 + below(2 * reach + 1)).wrapping_sub(reach))).collect();
    entries.extend((0..far).map(|_| (below(n), below(n))).chain((0..n).map(|i| (i, i))));
    entries.into_iter().filter(|entry| entry.1 < n).map(|(i, j)| (order[i], order[j])).collect()
}

proptest! {
    #![proptest_config(common::seeded(24))]

    #[test]
    fn random_patterns_are_found_exactly(n in 40_usize..3000, reach in 1_usize..20, far in 0_usize..20, shuffled: bool, seed: u64) {
        let entries = random_pattern(n, reach, far, shuffled, seed);
        prop_assert!(found(&one_step(&network(&entries, wave(n)))) == entries);
    }

    #[test]
    fn random_patterns_solve_as_the_dense_path_does(n in 40_usize..110, reach in 1_usize..8, far in 0_usize..20, seed: u64) {
        let entries = random_pattern(n, reach, far, true, seed);
        let solution = assert_solves_as_dense(n, || network(&entries, wave(n)));
        prop_assert!(found(&solution) == entries);
    }
}
