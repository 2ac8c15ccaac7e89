//! The LU of the coarsest level, by the batch's own dense engines.

use std::task::Poll;

use num_complex::Complex64;

use super::hierarchy::Matrices;
use super::lanes::Lanes;
use super::split::Split;
use crate::linalg::accuracy::Accuracy;
use crate::linalg::engine::{Engine, Pencil, Shift, Target};
use crate::linalg::small::Small;
use crate::linalg::stats::BatchStats;
use crate::matrix::Layout;
use crate::numeric::columns::Columns;

pub(super) struct Coarsest {
    engine: Small,
    version: u64,
    targets: Vec<Target>,
    columns: Columns,
}

fn dense(split: &Split) -> Vec<f64> {
    let n = split.size();
    let mut values = vec![0.0; n * n];
    for (row, out) in values.chunks_exact_mut(n).enumerate() {
        split.row(row / split.fields, row % split.fields, |column, value| out[column] = value);
    }
    values
}

impl Coarsest {
    /// For a level of this size, and vectors of so many slots.
    pub fn new(n: usize, slots: usize) -> Self {
        Self {
            engine: Small::new(Layout::Dense { n }),
            version: 0,
            targets: (0..slots).map(|system| Target { system, column: 2 * system, complex: true }).collect(),
            columns: Columns::zeros(n, 2 * slots),
        }
    }

    /// Takes a shift for each slot. False if a system is singular.
    pub fn factor(&mut self, matrices: &Matrices, shifts: &[Complex64]) -> bool {
        self.version += 1;
        let jacobian = &dense(&matrices.jacobian);
        let mass = matrices.mass.as_ref().map(dense);
        let pencil = Pencil { jacobian, mass: mass.as_deref(), version: self.version };
        let shifts: Vec<Shift> = shifts.iter().copied().map(Shift::complex).collect();
        self.engine.factor(pencil, &shifts, &mut BatchStats::default()) == Poll::Ready(Ok(()))
    }

    pub fn solve<V: Lanes>(&mut self, b: &[V], x: &mut [V]) {
        for (lane, column) in self.columns.iter_mut().enumerate() {
            column.iter_mut().zip(b).for_each(|(out, b)| *out = b.lane(lane));
        }
        // With factors at hand, this engine neither pauses nor fails.
        _ = self.engine.solve(&Accuracy::default(), &self.targets, &mut self.columns, &mut BatchStats::default());
        for (row, x) in x.iter_mut().enumerate().take(self.columns.n()) {
            *x = V::from_fn(|lane| self.columns[lane][row]);
        }
    }
}
