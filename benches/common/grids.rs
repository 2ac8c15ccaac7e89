//! Problems with known solutions, for the benchmarks, the GPU's tests and its report.
#![allow(dead_code, reason = "each program uses its own part")]

use std::f64::consts::PI;
use std::fmt;

use stagewise::{Batch, Complex64, Matrix, Problem, RightHandSide, Solution, Solver};

/// Where every problem here ends.
pub const END: f64 = 2.0;
/// Their relative and absolute tolerance.
pub const TOLERANCE: f64 = 1e-6;

pub fn solver() -> Solver {
    Solver::new().rtol(TOLERANCE).atol(TOLERANCE).save_at(&[])
}

/// Points between walls that are held at zero.
#[derive(Clone, Copy, Debug)]
pub enum Grid {
    /// Each point is coupled to `reach` others on either side.
    Line { points: usize, reach: usize },
    /// The five-point stencil.
    Square { side: usize },
}

impl Grid {
    pub fn size(self) -> usize {
        match self {
            Self::Line { points, .. } => points,
            Self::Square { side } => side * side,
        }
    }

    pub fn half_bandwidth(self) -> usize {
        match self {
            Self::Line { reach, .. } => reach,
            Self::Square { side } => side,
        }
    }

    /// Calls `term(j, weight)` for the terms of row `i` of the discrete Laplacian.
    #[inline]
    fn stencil(self, i: usize, mut term: impl FnMut(usize, f64)) {
        let mut pair = |index: usize, distance: usize, extent: usize, stride: usize| {
            term(i, -2.0);
            (index >= distance).then(|| term(i - distance * stride, 1.0));
            (index + distance < extent).then(|| term(i + distance * stride, 1.0));
        };
        match self {
            Self::Line { points, reach } => (1..=reach).for_each(|distance| pair(i, distance, points, 1)),
            Self::Square { side } => {
                pair(i % side, 1, side, 1);
                pair(i / side, 1, side, side);
            }
        }
    }

    fn hump(self, i: usize) -> f64 {
        let arch = |index: usize, extent: usize| (PI * (index + 1) as f64 / (extent + 1) as f64).sin();
        match self {
            Self::Line { points, .. } => arch(i, points),
            Self::Square { side } => arch(i % side, side) * arch(i / side, side),
        }
    }

    /// `y' = coupling·Δy - y³ + forcing`, whose solution is `cos(pace·t)` times a hump. The coupling is `D/dx²`.
    pub fn problem(self, coupling: f64, pace: f64) -> Problem<'static> {
        let hump: Vec<f64> = (0..self.size()).map(|i| self.hump(i)).collect();
        let y0 = hump.clone();
        let rhs = move |t: f64, y: &[f64], dydt: &mut [f64]| {
            let (sin, cos) = (pace * t).sin_cos();
            for (i, dydt) in dydt.iter_mut().enumerate() {
                let mut laplacian = 0.0;
                self.stencil(i, |j, weight| laplacian += weight * (y[j] - cos * hump[j]));
                *dydt = coupling * laplacian - y[i].powi(3) + (cos * hump[i]).powi(3) - pace * sin * hump[i];
            }
        };
        Problem::new(rhs, y0).banded(self.half_bandwidth(), self.half_bandwidth())
    }

    /// The largest error of the solution's last state, in tolerances.
    pub fn error(self, pace: f64, solution: &Solution) -> f64 {
        let height = (pace * solution.final_time()).cos();
        let errors = solution.final_state().iter().enumerate().map(|(i, y)| (y - height * self.hump(i)).abs());
        errors.max_by(f64::total_cmp).map_or(f64::NAN, |error| error / TOLERANCE)
    }
}

impl fmt::Display for Grid {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&match self {
            Self::Line { points, reach } => format!("{points} rows, band {reach}"),
            Self::Square { side } => format!("{side} x {side} grid"),
        })
    }
}

/// The pace of member `member` of a sweep: from 0.5 to 2, so that the members' steps differ.
pub fn pace(member: usize, members: usize) -> f64 {
    0.5 + 1.5 * member as f64 / members as f64
}

/// Robertson's reactions, with the first rate spread over four decades by the member's number. The second
/// species is in units of 1e-4, so that one absolute tolerance suits all three.
pub fn reactions(member: usize, members: usize) -> Problem<'static> {
    let rate = 4e-4 * 1e4f64.powf(member as f64 / members as f64);
    let rhs = move |_, y: &[f64], dydt: &mut [f64]| {
        let (gain, loss) = (rate * y[0] - y[1] * y[2], 0.3 * y[1] * y[1]);
        dydt.copy_from_slice(&[-gain, 1e4 * (gain - loss), loss]);
    };
    Problem::new(rhs, vec![1.0, 0.0, 0.0])
}

/// A batch of the grid's Laplacian with one real shift and `systems - 1` complex ones, as Radau has.
pub struct Workload {
    pub batch: Batch,
    shifts: Vec<Complex64>,
    /// The right-hand sides whose solutions are all ones.
    given: Vec<Vec<Complex64>>,
    real: Vec<f64>,
    complex: Vec<Vec<Complex64>>,
}

impl Workload {
    pub fn new(mut batch: Batch, grid: Grid, systems: usize) -> Result<Self, stagewise::BatchError> {
        let (n, k) = (grid.size(), grid.half_bandwidth());
        let (mut jacobian, mut row_sums) = (Matrix::banded(n, k, k)?, vec![0.0; n]);
        for (i, sum) in row_sums.iter_mut().enumerate() {
            grid.stencil(i, |j, weight| {
                jacobian[(i, j)] += weight;
                *sum += weight;
            });
        }
        batch.set_jacobian(&jacobian)?;
        let shifts: Vec<_> = (0..systems).map(|system| Complex64::new(3.0, system as f64)).collect();
        let given: Vec<Vec<_>> =
            shifts.iter().map(|shift| row_sums.iter().map(|sum| 1.0 - shift * sum).collect()).collect();
        Ok(Self { batch, shifts, real: row_sums, complex: given[1..].to_vec(), given })
    }

    pub fn factor(&mut self) -> Result<(), stagewise::BatchError> {
        self.batch.factor(&self.shifts)
    }

    /// Fills in the right-hand sides afresh, and solves.
    pub fn solve(&mut self) -> Result<(), stagewise::BatchError> {
        self.real.iter_mut().zip(&self.given[0]).for_each(|(to, from)| *to = from.re);
        let mut sides = vec![RightHandSide::real(0, &mut self.real)];
        for (index, (side, given)) in self.complex.iter_mut().zip(&self.given[1..]).enumerate() {
            side.copy_from_slice(given);
            sides.push(RightHandSide::complex(index + 1, side));
        }
        self.batch.solve(&mut sides)
    }

    /// The largest error of the last solve.
    pub fn error(&self) -> f64 {
        let values = self.real.iter().map(Complex64::from).chain(self.complex.iter().flatten().copied());
        values.map(|value| (value - 1.0).norm()).max_by(f64::total_cmp).unwrap_or(f64::NAN)
    }
}
