//! Multigrid on cubes of up to a million cells: the time, the memory and the error of a run, and how near an
//! iteration comes to the speed of the memory.
//!
//! `cargo bench --bench cube [-- THREADS]`

mod common;

use std::error::Error;
use std::f64::consts::PI;
use std::time::Instant;

use rayon::prelude::*;
use stagewise::{Backend, Batch, Complex64, LinearSolver, Matrix, Precision, Problem, RightHandSide, Solver};

const SIDES: [usize; 2] = [46, 100];
const TOLERANCE: f64 = 1e-6;

/// The waves along each axis, and the frequency, of each mode of the solution.
const MODES: [([f64; 3], f64); 3] = [([1.0, 0.0, 1.0], 2.0), ([2.0, 3.0, 1.0], 5.0), ([7.0, 5.0, 9.0], 3.0)];

/// Calls `visit` with each neighbour of a cell, in a cube with no flux through its walls.
fn neighbours(side: usize, [i, j, k]: [usize; 3], mut visit: impl FnMut(usize)) {
    let cell = (k * side + j) * side + i;
    for (at, stride) in [(i, 1), (j, side), (k, side * side)] {
        visit(if at > 0 { cell - stride } else { cell });
        visit(if at + 1 < side { cell + stride } else { cell });
    }
}

fn places(side: usize) -> impl Iterator<Item = [usize; 3]> {
    (0..side).flat_map(move |k| (0..side).flat_map(move |j| (0..side).map(move |i| [i, j, k])))
}

/// `u' = Δu - u³ + source`, whose solution is 1 plus a sum of eigenvectors of the discrete Laplacian.
struct Cube {
    side: usize,
    /// For each mode, its factor along each axis.
    waves: [[Vec<f64>; 3]; 3],
}

impl Cube {
    fn new(side: usize) -> Self {
        let wave = |count: f64| (0..side).map(|at| (count * PI * (at as f64 + 0.5) / side as f64).cos()).collect();
        Self { side, waves: MODES.map(|(counts, _)| counts.map(wave)) }
    }

    fn sum(&self, sizes: [f64; 3], [i, j, k]: [usize; 3]) -> f64 {
        self.waves.iter().zip(sizes).map(|([x, y, z], size)| size * x[i] * y[j] * z[k]).sum()
    }

    fn sizes(t: f64) -> [f64; 3] {
        MODES.map(|(_, frequency)| 0.3 * (frequency * t).cos())
    }

    fn exact(&self, t: f64) -> Vec<f64> {
        places(self.side).map(|place| 1.0 + self.sum(Self::sizes(t), place)).collect()
    }

    fn rhs(&self, t: f64, u: &[f64], dudt: &mut [f64]) {
        let side = self.side as f64;
        let decay = |counts: [f64; 3]| counts.map(|count| (2.0 * side * (0.5 * count * PI / side).sin()).powi(2));
        let forces = MODES.map(|(counts, frequency)| {
            0.3 * (decay(counts).iter().sum::<f64>() * (frequency * t).cos() - frequency * (frequency * t).sin())
        });
        let sizes = Self::sizes(t);
        places(self.side).enumerate().for_each(|(cell, place)| {
            let mut inflow = 0.0;
            neighbours(self.side, place, |other| inflow += u[other] - u[cell]);
            let source = self.sum(forces, place) + (1.0 + self.sum(sizes, place)).powi(3);
            dudt[cell] = side * side * inflow - u[cell].powi(3) + source;
        });
    }
}

/// The nanoseconds for each unknown of one iteration on the four systems of Radau IIA of order 13.
fn iteration_ns(side: usize, threads: usize) -> Result<f64, Box<dyn Error>> {
    let n = side.pow(3);
    let mut pairs = Vec::new();
    places(side).enumerate().for_each(|(cell, place)| neighbours(side, place, |other| pairs.push((cell, other))));
    let mut jacobian = Matrix::sparse(n, pairs.iter().copied())?;
    for (cell, other) in pairs {
        jacobian[(cell, other)] += 1.0;
        jacobian[(cell, cell)] -= 1.0;
    }
    let batch = Batch::new().backend(Backend::Cpu).threads(threads).precision(Precision::Single);
    let mut batch = batch.linear_solver(LinearSolver::Multigrid).accuracy(1e-3);
    batch.set_jacobian(&jacobian)?;
    batch.factor(&[0.0, 100.0, 200.0, 300.0].map(|im| Complex64::new(300.0, im)))?;
    let mut best = f64::INFINITY;
    for _ in 0..4 {
        let mut values = vec![(0..n).map(|cell| Complex64::from((cell as f64).sqrt().sin())).collect::<Vec<_>>(); 4];
        let mut sides: Vec<_> = (0..).zip(&mut values).map(|(at, side)| RightHandSide::complex(at, side)).collect();
        let before = batch.stats().multigrid_cycles;
        let started = Instant::now();
        batch.solve(&mut sides)?;
        best = best.min(started.elapsed().as_secs_f64() / (batch.stats().multigrid_cycles - before) as f64);
    }
    Ok(1e9 * best / n as f64)
}

/// The bytes that a plain pass moves in a nanosecond, where it reads two long vectors and rewrites one of them.
fn bandwidth(threads: usize) -> f64 {
    let n = 1 << 24;
    let mut sums = vec![1.0_f64; n];
    let terms = vec![2.0_f64; n];
    let [seconds] = common::fastest(
        5,
        [&mut || {
            let parts = sums.par_chunks_mut(n.div_ceil(threads)).zip(terms.par_chunks(n.div_ceil(threads)));
            parts.for_each(|(sums, terms)| sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term));
        }],
    );
    (3 * n * size_of::<f64>()) as f64 / (1e9 * seconds)
}

fn main() -> Result<(), Box<dyn Error>> {
    let threads = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(rayon::current_num_threads());
    let solver = Solver::new().backend(Backend::Cpu).threads(threads).rtol(TOLERANCE).atol(TOLERANCE).save_at(&[]);
    println!("| Cells | Seconds | Steps | Cycles | ns for each unknown and step | Error in tolerances | Peak memory |");
    println!("|---|---|---|---|---|---|---|");
    for side in SIDES {
        let cube = Cube::new(side);
        let problem = Problem::new(|t, u, dudt| cube.rhs(t, u, dudt), cube.exact(0.0));
        let started = Instant::now();
        let solution = solver.solve(&problem, 0.0, 2.0)?;
        let seconds = started.elapsed().as_secs_f64();
        let errors =
            solution.final_state().iter().zip(cube.exact(2.0)).map(|(u, exact)| (u - exact).abs() / (1.0 + exact));
        let stats = solution.stats();
        println!(
            "| {side}³ | {seconds:.1} | {} | {} | {:.0} | {:.3} | {} |",
            stats.steps,
            stats.batch.multigrid_cycles,
            1e9 * seconds / (stats.steps * side.pow(3)) as f64,
            errors.max_by(f64::total_cmp).unwrap_or(f64::NAN) / TOLERANCE,
            // The cubes grow, so the process's peak is that of the latest.
            common::peak_memory(),
        );
    }
    let side = SIDES[SIDES.len() - 1];
    println!("An iteration on {side}³ cells takes {:.0} ns for each unknown.", iteration_ns(side, threads)?);
    println!("A plain pass through memory moves {:.1} bytes in a nanosecond.", bandwidth(threads));
    Ok(())
}
