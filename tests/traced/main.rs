//! Traced systems and grids, through the public calls.

#[path = "../common/mod.rs"]
mod common;
mod errors;
mod grids;
mod systems;

use stagewise::{Backend, ErrorKind, Expr, Grid, Method, Problem, Side, Solver, System};

/// NaN if any value is.
fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp).unwrap()
}

/// Every method on the CPU, and the default one on every back end, for a solution of size 1.
fn assert_solved_by_all(problem: &Problem<'_>, end: f64, exact: &[f64]) {
    let methods = Method::all().into_iter().filter(|method| !method.needs_second_order());
    let on_each_back_end = common::backends().into_iter().map(|backend| (Method::default(), backend));
    for (method, backend) in methods.map(|method| (method, Backend::Cpu)).chain(on_each_back_end) {
        let solve =
            |rtol: f64| Solver::new().method(method).backend(backend).rtol(rtol).atol(rtol).solve(problem, 0.0, end);
        // Rounding keeps some methods of high order from tight tolerances.
        let mut rtol = 1e-6;
        let solution = solve(rtol).or_else(|error| {
            let &ErrorKind::ToleranceTooSmall { smallest, .. } = error.kind() else { return Err(error) };
            rtol = 2.0 * smallest;
            solve(rtol)
        });
        let error = distance(solution.unwrap().final_state(), exact);
        assert!(error < 1e-3_f64.max(rtol), "{method} on {backend:?}: {error}");
    }
}

/// A Rosenbrock method follows a solution that is linear in time exactly, but only with the right `∂f/∂t`.
#[test]
fn derivatives_by_time_are_exact_in_systems_and_at_walls() {
    let line = |t: Expr| 1.0 + 2.0 * t;
    let whole = System::trace(1, 0, |t, y, _| vec![2.0 + 50.0 * (line(t).powi(3) - y[0].powi(3))]);
    let grid = Grid::new(&[40], &[1.0]).wall_value(0, Side::High, 0, move |t, _, _| line(t));
    let on_grid = System::on_grid(grid, 1, 0, |t, _, u, _| vec![2.0 + u[0].laplacian() + line(t).exp() - u[0].exp()]);
    let solver = Solver::new().method("rodas-5p".parse().unwrap()).fixed_step(0.25);
    for (system, size) in [(whole, 1), (on_grid, 40)] {
        let solution = solver.solve(&system.problem(vec![1.0; size], &[]), 0.0, 1.0).unwrap();
        assert!(distance(solution.final_state(), &vec![3.0; size]) < 1e-11);
    }
}
