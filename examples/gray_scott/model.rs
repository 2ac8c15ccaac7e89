//! The Gray-Scott equations on a periodic square.
//!
//! ```text
//! u_t = 2e-5·Δu - u·v² + F·(1 - u)
//! v_t = 1e-5·Δv + u·v² - (F + k)·v
//! ```

use stagewise::Problem;

/// The length of the square's sides.
pub const LENGTH: f64 = 1.0;
pub const DIFFUSION: [f64; 2] = [2e-5, 1e-5];
pub const FEED: f64 = 0.04;
pub const KILL: f64 = 0.06;

/// The centres of the spots of v that the pattern grows from.
const SEEDS: [(f64, f64); 3] = [(0.3, 0.35), (0.68, 0.55), (0.45, 0.9)];

/// u and v in each cell at the start.
pub fn start(side: usize) -> Vec<[f64; 2]> {
    let centre = |position: usize| (position as f64 + 0.5) * (LENGTH / side as f64);
    let in_cell = |cell: usize| {
        let (x, y) = (centre(cell % side), centre(cell / side));
        let seed: f64 = SEEDS.iter().map(|(a, b)| (-((x - a).hypot(y - b) / 0.05).powi(4)).exp()).sum();
        [1.0 - 0.5 * seed, 0.25 * seed]
    };
    (0..side * side).map(in_cell).collect()
}

/// The equations as a closure: all of u and then all of v, on `side` by `side` cells. Nothing is said
/// about the Jacobian.
pub fn gray_scott(side: usize) -> Problem<'static> {
    let (cells, dx) = (side * side, LENGTH / side as f64);
    let rhs = move |_t: f64, y: &[f64], dydt: &mut [f64]| {
        let ((u, v), (du, dv)) = (y.split_at(cells), dydt.split_at_mut(cells));
        let around = |i: usize| (if i > 0 { i - 1 } else { side - 1 }, if i + 1 < side { i + 1 } else { 0 });
        for j in 0..side {
            for i in 0..side {
                let (cell, (west, east), (south, north)) = (j * side + i, around(i), around(j));
                let laplacian = |w: &[f64]| {
                    w[j * side + west] + w[j * side + east] + w[south * side + i] + w[north * side + i] - 4.0 * w[cell]
                };
                let reaction = u[cell] * v[cell] * v[cell];
                du[cell] = DIFFUSION[0] / (dx * dx) * laplacian(u) - reaction + FEED * (1.0 - u[cell]);
                dv[cell] = DIFFUSION[1] / (dx * dx) * laplacian(v) + reaction - (FEED + KILL) * v[cell];
            }
        }
    };
    let start = start(side);
    let y0: Vec<f64> = (0..2).flat_map(|field| start.iter().map(move |cell| cell[field])).collect();
    Problem::new(rhs, y0)
}
