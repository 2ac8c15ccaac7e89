//! `System::trace` and its problems.

use stagewise::{Expr, Solver, System};

use crate::assert_solved_by_all;
use crate::common::Random;
use crate::common::problems::{self, Case, ROBERTSON_RATES};

fn robertson_rates(y: &[Expr], k: &[Expr]) -> Vec<Expr> {
    let (slow, back, fast) = (k[0] * y[0], k[1] * y[1] * y[2], k[2] * y[1] * y[1]);
    vec![back - slow, slow - back - fast, fast]
}

#[test]
fn robertson_reaches_its_reference_with_less_work_than_a_closure() {
    let system = System::trace(3, 3, |_, y, k| robertson_rates(y, k));
    let closure = problems::robertson();
    let traced = Case { problem: system.problem([1.0, 0.0, 0.0], &ROBERTSON_RATES), ..problems::robertson() };
    let [by_closure, by_trace] =
        [&closure, &traced].map(|case| case.solver(1e-7).solve(&case.problem, 0.0, case.end).unwrap());
    assert!(traced.error(&by_trace) < 1e-6);
    assert!(by_trace.stats().rhs_evaluations < by_closure.stats().rhs_evaluations);
    let entries: Vec<_> = by_trace.pattern().unwrap().entries().collect();
    assert_eq!(entries, [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (2, 1), (2, 2)]);
}

/// Kaps's problem, with a forced equation beside it. Its solution is `[exp(-2t), exp(-t), sin(t)]`.
#[test]
fn every_method_and_back_end_solves_a_traced_problem() {
    let system = System::trace(3, 1, |t, y, p| {
        let forced = t.cos() - (y[2] - t.sin()) / p[0];
        vec![(y[1].powi(2) - y[0]) / p[0] - 2.0 * y[0], y[0] - y[1] * (1.0 + y[1]), forced]
    });
    let exact = [(-2.0_f64).exp(), (-1.0_f64).exp(), 1.0_f64.sin()];
    assert_solved_by_all(&system.problem([1.0, 1.0, 0.0], &[0.1]), 1.0, &exact);
}

#[test]
fn a_mass_matrix_and_a_terminal_condition_reach_the_problem() {
    // y[0] = exp(-k·t), and y[1] is its square.
    let system = System::trace(2, 2, |_, y, p| vec![-2.0 * p[0] * y[0], y[1] - y[0] * y[0]])
        .mass([(0, 0, 2.0)])
        .until(|_, y, p| y[1] - p[1]);
    let solution =
        Solver::new().rtol(1e-9).atol(1e-12).solve(&system.problem([1.0, 0.7], &[3.0, 0.25]), 0.0, 9.0).unwrap();
    assert_eq!(solution.terminal_event(), Some(0));
    assert!((solution.final_time() - 2.0_f64.ln() / 3.0).abs() < 1e-8);
}

#[test]
fn a_table_and_a_switch_are_integrated() {
    let system = System::trace(2, 0, |t, _, _| {
        vec![t.interpolate(&[1.0, 2.0, 4.0], &[1.0, 3.0, -1.0]), (t.ge(1.0) * t.lt(2.0)).select(t, 0.0)]
    });
    let solution = Solver::new().stop_at(&[1.0, 2.0, 4.0]).solve(&system.problem([0.0; 2], &[]), 0.0, 5.0).unwrap();
    for (found, exact) in solution.final_state().iter().zip([1.0 + 2.0 + 2.0 - 1.0, 1.5]) {
        assert!((found - exact).abs() < 1e-5, "{found} for {exact}");
    }
}

/// Each starts where a derivative is infinite or has a jump, and settles at 1 or 4.
#[test]
fn a_start_at_a_singular_derivative_is_left_behind() {
    type Rate = fn(Expr) -> Expr;
    let cases: [(Rate, f64); 4] = [
        (|h| 2.0 - h.sqrt(), 4.0),
        (|c| 1e6 * (1.0 - c.powf(0.25)), 1.0),
        (|v| 1e4 * (1.0 - v * v.abs()), 1.0),
        (|c| 1.0 - c.gt(0.0).select(c * c.ln(), 0.0) - c, 1.0),
    ];
    for (index, (rate, steady)) in cases.into_iter().enumerate() {
        let problem = System::trace(1, 0, |_, y, _| vec![rate(y[0])]).problem([0.0], &[]);
        let solution = Solver::new().solve(&problem, 0.0, 200.0).unwrap();
        assert!((solution.final_state()[0] - steady).abs() < 1e-5, "case {index}");
        assert!(solution.stats().steps < 200, "case {index}");
    }
}

/// Reactions `a + b -> c + d` between nearby species, which keep the total.
#[test]
fn a_network_of_ten_thousand_reactions_has_its_exact_pattern() {
    const SPECIES: usize = 1000;
    let mut random = Random(7);
    let mut near = |species: usize| (species + (5.0 * (random.signed() + 1.0)) as usize).min(SPECIES - 1);
    let reactions: Vec<[usize; 4]> = (0..10 * SPECIES).map(|index| [0; 4].map(|_| near(index / 10))).collect();
    let system = System::trace(SPECIES, reactions.len(), |_, y, k| {
        let mut rates = vec![Expr::from(0.0); SPECIES];
        for (&[a, b, c, d], k) in reactions.iter().zip(k) {
            let rate = k * y[a] * y[b];
            rates[a] -= rate;
            rates[b] -= rate;
            rates[c] += rate;
            rates[d] += rate;
        }
        rates
    });
    let problem = system.problem(vec![1.0; SPECIES], &vec![1.0; reactions.len()]).check_jacobian();
    let solution = Solver::new().solve(&problem, 0.0, 0.05).unwrap();
    assert!((solution.final_state().iter().sum::<f64>() - SPECIES as f64).abs() < 1e-6);
    let couplings = reactions.iter().flat_map(|all| {
        // A catalyst's rate does not depend on the reaction.
        let count = |among: &[usize], species| among.iter().filter(|&&other| other == species).count();
        let changed = all.iter().filter(move |&&row| count(&all[..2], row) != count(&all[2..], row));
        changed.flat_map(|&row| [(row, all[0]), (row, all[1])])
    });
    let expected: std::collections::BTreeSet<_> = couplings.chain((0..SPECIES).map(|i| (i, i))).collect();
    assert!(solution.pattern().unwrap().entries().eq(expected));
}

#[test]
fn zeros_of_a_dense_matrix_stay_out_of_the_pattern() {
    let matrix = [[-1.0, 0.0, 0.0], [1.0, -2.0, 0.0], [0.0, 2.0, 0.0]];
    let system =
        System::trace(3, 0, |_, y, _| matrix.iter().map(|row| row.iter().zip(y).map(|(a, y)| a * y).sum()).collect());
    let solution = Solver::new().solve(&system.problem([1.0, 0.0, 0.0], &[]), 0.0, 1.0).unwrap();
    assert!(solution.pattern().unwrap().entries().eq([(0, 0), (1, 0), (1, 1), (2, 1), (2, 2)]));
}

#[test]
fn problems_outlive_their_system_and_share_it_between_threads() {
    let rates = [0.5, 1.0, 2.0, 4.0];
    let problems = {
        let decay = System::trace(1, 1, |_, y, k| vec![-k[0].sqrt() * y[0]]);
        rates.map(|rate| decay.problem([1.0], &[rate * rate]))
    };
    std::thread::scope(|scope| {
        for (problem, rate) in problems.iter().zip(rates).cycle().take(8) {
            scope.spawn(move || {
                let solution = Solver::new().rtol(1e-8).atol(1e-10).solve(problem, 0.0, 1.0).unwrap();
                assert!((solution.final_state()[0] - (-rate).exp()).abs() < 1e-7);
            });
        }
    });
}

/// The slope at the start is so steep that Newton's first correction vanishes, though nothing has been solved.
#[test]
fn a_logarithm_of_almost_zero_is_not_taken_for_a_steady_state() {
    for least in [1e-60, 1e-300] {
        let problem = System::trace(1, 0, |_, y, _| vec![-(y[0] + least).ln()]).problem([0.0], &[]);
        let solution = Solver::new().rtol(1e-3).solve(&problem, 0.0, 200.0).unwrap();
        assert!((solution.final_state()[0] - 1.0).abs() < 1e-3, "{least:e}");
    }
}
