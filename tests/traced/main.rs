//! Traced systems and grids, through the public calls.

#[path = "../common/mod.rs"]
mod common;
mod errors;
mod grids;
mod systems;

use stagewise::{Backend, ErrorKind, Method, Problem, Solver};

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
        let rtol = match solve(1e-6).as_ref().map_err(|error| error.kind()) {
            Err(ErrorKind::ToleranceTooSmall { smallest, .. }) => 2.0 * smallest,
            _ => 1e-6,
        };
        let error = distance(solve(rtol).unwrap().final_state(), exact);
        assert!(error < 1e-3_f64.max(rtol), "{method} on {backend:?}: {error}");
    }
}
