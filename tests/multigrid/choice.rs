//! The choice between multigrid and an LU, and what follows a stall.

use std::sync::atomic::{AtomicUsize, Ordering};

use stagewise::{Batch, ErrorKind, Factorization, LinearSolver, Matrix, Problem, RightHandSide};

use crate::meshes::*;

#[test]
fn large_grids_get_multigrid_and_small_ones_an_lu() {
    for (side, axes, is_large) in [(30, 2, false), (72, 2, true), (8, 3, false), (16, 3, true), (5000, 1, false)] {
        let solution = heat(&Mesh::new(side, axes, true)).solve_within(&solver(), 1.0);
        let found = solution.factorization().unwrap();
        assert_eq!(matches!(found, Factorization::Multigrid { .. }), is_large, "{side} in {axes} axes: {found}");
        assert_eq!(solution.stats().batch.multigrid_cycles > 0, is_large);
        assert_eq!(solution.stats().batch.lu_fallbacks, 0);
    }
}

#[test]
fn an_lu_can_be_forced() {
    let solution = heat(&Mesh::new(12, 3, false)).solve_within(&solver().linear_solver(LinearSolver::Lu), 1.0);
    assert_eq!(solution.factorization(), Some(Factorization::Sparse));
    assert_eq!(solution.stats().batch.multigrid_cycles, 0);
}

/// Central differences of a gale, with no diffusion: there is nothing to smooth, and nothing to aggregate.
fn gale(side: usize) -> Manufactured {
    Manufactured::on(&Mesh::new(side, 2, true), 1, |mesh, u, out| {
        mesh.transport(u, out, |face, a, b| [70.0, 30.0][face.axis] * (a + b));
    })
}

#[test]
fn after_a_second_stall_or_at_a_fixed_step_the_lu_takes_over() {
    let solution = gale(72).solve_within(&solver().first_step(0.1), 1.0);
    assert_eq!(solution.factorization(), Some(Factorization::Sparse));
    assert_eq!(solution.stats().batch.lu_fallbacks, 1);
    assert_eq!(solution.stats().rejected_steps, 1);
    let fixed = gale(72).solve_within(&solver().fixed_step(0.25), 1.0);
    assert_eq!((fixed.factorization(), fixed.stats().batch.lu_fallbacks), (Some(Factorization::Sparse), 1));
}

/// The first Jacobian is wild, as one from a prediction can be.
#[test]
fn a_lone_stall_costs_a_step_and_not_an_lu() {
    let mesh = Mesh::new(12, 3, false);
    let rhs = |_: f64, u: &[f64], out: &mut [f64]| mesh.diffuse(u, out, |_| 1.0);
    let calls = AtomicUsize::new(0);
    let jacobian = |_: f64, _: &[f64], matrix: &mut Matrix| {
        for [a, b] in mesh.faces.iter().flat_map(|face| [face.cells, [face.cells[1], face.cells[0]]]) {
            matrix[(a, b)] += 144.0;
            matrix[(a, a)] -= 144.0;
        }
        if calls.fetch_add(1, Ordering::Relaxed) == 0 {
            (0..mesh.len()).for_each(|cell| matrix[(cell, cell)] += 400.0);
        }
    };
    let start: Vec<f64> = mesh.centres.iter().map(|[x, ..]| (std::f64::consts::PI * x).cos()).collect();
    let decay = (-(24.0 * (std::f64::consts::PI / 24.0).sin()).powi(2) * END).exp();
    let exact: Vec<f64> = start.iter().map(|u| decay * u).collect();
    let problem = Problem::new(rhs, start).jacobian(jacobian);
    let solution = solver().first_step(0.05).solve(&problem, 0.0, END).unwrap();
    let stats = solution.stats();
    assert!(largest_error(solution.final_state(), &exact) < TOLERANCE);
    assert!(stats.rejected_steps > 0 && stats.batch.lu_fallbacks + stats.batch.precision_changes == 0, "{stats}");
}

#[test]
fn slow_cycles_give_way_to_the_lu_by_their_count_although_the_step_stays() {
    let problem = gale(72);
    let solution = solver().first_step(2e-3).max_step(2e-3).solve(&problem.problem(), 0.0, 0.04).unwrap();
    assert!(largest_error(solution.final_state(), &problem.exact(0.04)) < TOLERANCE);
    let stats = solution.stats();
    assert_eq!(solution.factorization(), Some(Factorization::Sparse), "{stats}");
    assert_eq!((stats.batch.lu_fallbacks, stats.batch.precision_changes, stats.rejected_steps), (1, 0, 0));
    assert!(stats.batch.multigrid_cycles < 600, "{stats}");
}

#[test]
fn multigrid_is_tried_again_once_the_lu_has_worked_for_long() {
    let mesh = Mesh::new(12, 3, true);
    let pairs = || mesh.faces.iter().map(|face| (face.cells[0], face.cells[1]));
    let mut gale = Matrix::sparse(mesh.len(), pairs().chain(pairs().map(|(a, b)| (b, a)))).unwrap();
    for (a, b) in pairs() {
        gale[(a, b)] = 1.0;
        gale[(b, a)] = -1.0;
    }
    let mut batch = Batch::new().linear_solver(LinearSolver::Auto);
    batch.set_jacobian(&gale).unwrap();
    let mut is_by_lu = |shift: f64| {
        let mut side: Vec<f64> = (0..mesh.len()).map(|cell| (cell as f64).sqrt().sin()).collect();
        batch.factor(&[shift.into()]).unwrap();
        batch.solve(&mut [RightHandSide::real(0, &mut side)]).unwrap();
        batch.factorization() == Some(Factorization::Sparse)
    };
    assert!(!is_by_lu(0.01) && is_by_lu(1000.0));
    let by_lu = (0..200).take_while(|_| is_by_lu(0.01)).count();
    assert!((10..200).contains(&by_lu), "{by_lu}");
}

#[test]
fn without_an_lu_a_stall_shortens_the_step_or_ends_the_run() {
    let problem = gale(24);
    let solution = forced().first_step(0.1).solve(&problem.problem(), 0.0, 0.1).unwrap();
    assert!(solution.stats().rejected_steps > 0);
    assert!(largest_error(solution.final_state(), &problem.exact(0.1)) < TOLERANCE);
    let error = forced().fixed_step(0.5).solve(&problem.problem(), 0.0, END).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::MultigridStalled { t: 0.0, h: 0.5, .. }), "{error}");
}
