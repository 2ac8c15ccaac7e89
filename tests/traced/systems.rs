//! `System::trace` and its problems.

use stagewise::{Solver, System};

#[test]
fn robertson_reaches_the_published_state() {
    let robertson = System::trace(3, 3, |_t, y, k| {
        let (slow, back, fast) = (k[0] * y[0], k[1] * y[1] * y[2], k[2] * y[1] * y[1]);
        vec![back - slow, slow - back - fast, fast]
    });
    let problem = robertson.problem(vec![1.0, 0.0, 0.0], &[0.04, 1e4, 3e7]).check_jacobian();
    let solution = Solver::new().rtol(1e-6).atol(1e-12).solve(&problem, 0.0, 40.0).unwrap();
    assert!((solution.final_state()[0] - 0.715827).abs() < 1e-6);
}
