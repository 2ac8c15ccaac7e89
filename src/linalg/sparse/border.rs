//! A few dense rows and columns around a band, eliminated through their Schur complement.
//!
//! `[B C; R D]` is solved with the band's factors, the *spikes* `B⁻¹·C`, and the inverse of the small
//! matrix `D - R·B⁻¹·C`.

use std::task::{Poll, ready};

use num_complex::Complex64;

use super::block::{Block, invert};
use super::scaled::scale_for;
use super::symbolic::PANEL;
use crate::linalg::accuracy::Accuracy;
use crate::linalg::engine::{Engine, Pencil, Progress, Shift, Target};
use crate::linalg::error::BatchError;
use crate::linalg::stats::BatchStats;
use crate::numeric::columns::Columns;

/// The most rows and columns in a border: one block.
pub(super) const WIDEST: usize = PANEL;

/// The terms of the Schur complement may be this many times the size of their row. Beyond that the
/// band is close to singular, and their rounding errors swamp `D`.
const LARGEST_GROWTH: f64 = 1e4;

#[derive(Default)]
pub(super) struct Border {
    /// The rows of the band, and of the border.
    inner: usize,
    width: usize,
    /// The spikes of each system in turn, and the same as targets of a solve.
    spikes: Columns,
    targets: Vec<Target>,
    /// `R`, scaled, and laid out as `spikes`.
    rows: Columns,
    /// For each system, the inverse of the scaled Schur complement, and the scales of its rows.
    inverses: Vec<(Block<f64, 2>, [f64; WIDEST])>,
    /// Whether the band's engine has been asked for the spikes, and has not answered yet.
    pub waiting: bool,
    /// Whether the latest factors lost accuracy.
    pub has_grown: bool,
}

fn values(columns: &Columns, target: Target) -> impl Iterator<Item = Complex64> {
    let planes = columns[target.column].iter().zip(&columns[target.column + usize::from(target.complex)]);
    planes.map(move |(&re, &im)| Complex64::new(re, if target.complex { im } else { 0.0 }))
}

fn fill(columns: &mut Columns, target: Target, value: impl Fn(usize) -> Complex64) {
    columns[target.column].iter_mut().enumerate().for_each(|(i, out)| *out = value(i).re);
    if target.complex {
        columns[target.column + 1].iter_mut().enumerate().for_each(|(i, out)| *out = value(i).im);
    }
}

impl Border {
    pub fn new(inner: usize, width: usize) -> Self {
        Self { inner, width, ..Self::default() }
    }

    /// The number of values in a border: `C` by columns, and then `[R D]` by rows.
    pub fn slots(&self) -> usize {
        self.width * (2 * self.inner + self.width)
    }

    /// Where an entry of the reordered matrix is among those values.
    pub fn slot(&self, row: usize, column: usize) -> usize {
        let Self { inner, width, .. } = *self;
        if row < inner {
            (column - inner) * inner + row
        } else {
            width * inner + (row - inner) * (inner + width) + column
        }
    }

    /// `band` has factored the same shifts. `pencil` has the border's values.
    pub fn factor(
        &mut self,
        band: &mut dyn Engine,
        pencil: Pencil<'_>,
        shifts: &[Shift],
        stats: &mut BatchStats,
    ) -> Progress {
        let Self { inner, width, .. } = *self;
        let entry = |system: usize, slot: usize, diagonal: bool| {
            pencil.mass.map_or(f64::from(diagonal), |mass| mass[slot]) - shifts[system].value * pencil.jacobian[slot]
        };
        if !self.waiting {
            self.lay_out(shifts)?;
            for (index, &target) in self.targets.iter().enumerate() {
                let first = self.slot(0, inner + index % width);
                fill(&mut self.spikes, target, |row| entry(target.system, first + row, false));
            }
        }
        self.waiting = true;
        let solved = ready!(band.solve(&Accuracy::default(), &self.targets, &mut self.spikes, stats));
        self.waiting = false;
        self.has_grown = false;
        solved?;
        self.inverses.clear();
        for (system, own) in self.targets.chunks(width).enumerate() {
            let mut block = Block::<f64, 2>::default();
            let mut scales = [0.0; WIDEST];
            for (i, &row) in own.iter().enumerate() {
                let first = self.slot(inner + i, 0);
                let entry = |column: usize| entry(system, first + column, column == inner + i);
                let scale = scale_for((0..inner + width).map(|column| entry(column).l1_norm()).sum());
                scales[i] = scale;
                fill(&mut self.rows, row, |column| entry(column) * scale);
                for (j, &spike) in own.iter().enumerate() {
                    let terms = values(&self.rows, row).zip(values(&self.spikes, spike)).map(|(a, b)| a * b);
                    let start = (entry(inner + j) * scale, 0.0);
                    let (rest, size) = terms.fold(start, |(rest, size), term| (rest - term, size + term.l1_norm()));
                    block[j][0][i] = rest.re;
                    block[j][1][i] = rest.im;
                    self.has_grown |= size > LARGEST_GROWTH;
                }
            }
            if !invert(&mut block, width) {
                return Poll::Ready(Err(BatchError::Singular { index: system }));
            }
            self.inverses.push((block, scales));
        }
        Poll::Ready(Ok(()))
    }

    fn lay_out(&mut self, shifts: &[Shift]) -> Result<(), BatchError> {
        self.targets.clear();
        let mut column = 0;
        for (system, shift) in shifts.iter().enumerate() {
            for _ in 0..self.width {
                self.targets.push(Target { system, column, complex: shift.is_complex() });
                column += shift.width();
            }
        }
        let more = column.saturating_sub(self.spikes.count()) as f64;
        BatchError::check_memory(2.0 * more * (self.inner * size_of::<f64>()) as f64)?;
        self.spikes.shape(self.inner, column);
        self.rows.shape(self.inner, column);
        Ok(())
    }

    /// Turns the band's solution in `inner` into that of the whole system. `edge` has the right-hand
    /// side of the border's rows, and gets the solution of its unknowns.
    pub fn complete(&self, target: Target, inner: &mut Columns, edge: &mut [Complex64]) {
        let own = &self.targets[target.system * self.width..];
        let (inverse, scales) = &self.inverses[target.system];
        let mut reduced = [Complex64::ZERO; WIDEST];
        for (i, &row) in own[..self.width].iter().enumerate() {
            let known: Complex64 = values(&self.rows, row).zip(values(inner, target)).map(|(a, b)| a * b).sum();
            reduced[i] = edge[i] * scales[i] - known;
        }
        for (i, (x, spike)) in edge.iter_mut().zip(own).enumerate() {
            *x = inverse.iter().zip(reduced).map(|([re, im], side)| Complex64::new(re[i], im[i]) * side).sum();
            let terms = [(0, 0, x.re), (0, 1, -x.im), (1, 0, x.im), (1, 1, x.re)];
            for &(to, from, weight) in &terms[..if target.complex { 4 } else { 1 }] {
                let pairs = inner[target.column + to].iter_mut().zip(&self.spikes[spike.column + from]);
                pairs.for_each(|(x, spike)| *x -= weight * spike);
            }
        }
    }
}
