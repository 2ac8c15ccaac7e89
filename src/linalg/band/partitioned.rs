//! A long, narrow band cut into parts, so that more than two threads can factor and solve it.
//!
//! This is the SPIKE algorithm (Polizzi and Sameh, Parallel Computing 32, 2006). Each part is solved as if it stood
//! alone. Its *spikes* are its responses to the `k` unknowns before it and the `k` after it. Their first and last rows
//! make a small system for the unknowns at the cuts, and those then correct the parts.

use std::ops::Range;
use std::task::Poll;

use num_complex::Complex64;

use super::engine::{Band, clear_padding};
use super::pivoted::PivotedBand;
use super::shape::Shape;
use crate::linalg::accuracy::Accuracy;
use crate::linalg::engine::{Config, Description, Engine, Pencil, Progress, Shift, Target};
use crate::linalg::error::BatchError;
use crate::linalg::stats::BatchStats;
use crate::numeric::columns::{Columns, RowsMut};
use crate::numeric::simd::LANES;
use crate::numeric::threads::Threads;
use crate::numeric::vectors::add_linear_combination;

/// The spikes make a solve about twice the work, and a factorisation several times. Fewer parts than this, with two
/// threads each, would not win that back; docs/performance.md has the measurement.
const FEWEST_PARTS: usize = 4;

/// Half of a part of this many rows is just worth handing to another thread.
const SHORTEST_PART: usize = 8192;

/// The spikes of a wider band cost over ten factorisations.
const WIDEST: usize = 8;

/// Rounding errors grow with the spikes, so beyond this size the band is factored whole.
const LARGEST_SPIKE: f64 = 1e4;

/// The number of parts for a machine with so many cores, if the band gains by being cut. It does not depend on the
/// threads of a run, and so neither do the results.
pub(crate) fn part_count(shape: Shape, cores: impl FnOnce() -> usize) -> Option<usize> {
    let most = shape.n / SHORTEST_PART;
    (most >= FEWEST_PARTS && shape.k() <= WIDEST).then(|| most.min(cores() / 2)).filter(|&parts| parts >= FEWEST_PARTS)
}

pub(crate) struct Partitioned {
    k: usize,
    threads: Threads,
    parts: Vec<Part>,
    /// For each shift, the system of the first and last `k` unknowns of every part.
    cuts: Vec<PivotedBand>,
    /// Its unknowns for each target, with real and imaginary parts side by side.
    tips: Vec<Columns>,
    /// It takes over where a part cannot stand alone.
    whole: Band,
    is_whole: bool,
}

struct Part {
    rows: Range<usize>,
    band: Band,
    /// For each shift, `2·k` right-hand sides: one for each unknown before the part, then for each after it.
    spikes: Vec<Columns>,
    is_sound: bool,
}

/// A system at the cuts is real, with the real and imaginary parts as unknowns of their own.
fn shape_at_cuts(k: usize, parts: usize) -> Shape {
    Shape { n: 4 * k * parts, lower: 6 * k, upper: 6 * k }
}

impl Partitioned {
    pub fn new(shape: Shape, parts: usize, config: &Config) -> Self {
        let start = |part: usize| if part == parts { shape.n } else { shape.n * part / parts / LANES * LANES };
        let part = |index: usize| {
            let rows = start(index)..start(index + 1);
            Part { band: Band::new(Shape { n: rows.len(), ..shape }, config), rows, spikes: Vec::new(), is_sound: true }
        };
        Self {
            k: shape.k(),
            threads: config.threads.clone(),
            parts: (0..parts).map(part).collect(),
            cuts: Vec::new(),
            tips: Vec::new(),
            whole: Band::new(shape, config),
            is_whole: false,
        }
    }

    /// False if the band must be factored whole.
    fn factor_parts(&mut self, pencil: Pencil<'_>, shifts: &[Shift]) -> Result<bool, BatchError> {
        let shape = self.whole.shape();
        if shifts.len() > self.cuts.len() {
            let spikes = 2 * self.k * (shifts.len() - self.cuts.len());
            BatchError::check_memory((spikes * size_of::<Complex64>()) as f64 * shape.n as f64)?;
        }
        self.threads.for_each(f64::INFINITY, &mut self.parts, &|_, part| {
            part.is_sound = part.factor(shape, pencil, shifts);
        });
        Ok(self.parts.iter().all(|part| part.is_sound) && (0..shifts.len()).all(|system| self.factor_cuts(system)))
    }

    fn factor_cuts(&mut self, system: usize) -> bool {
        let k = self.k;
        let shape = shape_at_cuts(k, self.parts.len());
        let layout = shape.layout();
        let mut values = vec![0.0; layout.slots()];
        for (index, part) in self.parts.iter().enumerate() {
            let spikes = &part.spikes[system];
            let width = spikes.count() / (2 * k);
            for (spike, neighbour) in neighbours(k, index, self.parts.len()) {
                for (tip, row) in tip_rows(k, part.rows.len()).enumerate() {
                    let re = spikes[width * spike][row];
                    let im = if width == 2 { spikes[width * spike + 1][row] } else { 0.0 };
                    for (i, j, value) in [(0, 0, re), (0, 1, -im), (1, 0, im), (1, 1, re)] {
                        let slot = layout.slot(2 * (2 * k * index + tip) + i, 2 * neighbour + j);
                        values[slot.expect("neighbours lie within the band")] = value;
                    }
                }
            }
        }
        if system == self.cuts.len() {
            self.cuts.push(PivotedBand::new(shape, Threads::One));
        }
        self.cuts[system].factor(Pencil { jacobian: &values, mass: None, version: 0 }, &[Shift::real(-1.0)]).is_ok()
    }

    fn solve_parts(&mut self, targets: &[Target], columns: &mut Columns) {
        let k = self.k;
        let count = self.parts.len();
        let mut windows = split(&mut self.parts, columns);
        self.threads
            .for_each(f64::INFINITY, &mut windows, &|_, (part, rows)| part.band.sweep(targets, rows.reborrow()));

        self.tips.resize_with(self.tips.len().max(targets.len()), || Columns::zeros(shape_at_cuts(k, count).n, 1));
        for (target, tips) in targets.iter().zip(&mut self.tips) {
            let rows = self.parts.iter().flat_map(|part| tip_rows(k, part.rows.len()).map(|row| part.rows.start + row));
            for (tip, row) in tips[0].as_chunks_mut().0.iter_mut().zip(rows) {
                *tip =
                    [columns[target.column][row], if target.complex { columns[target.column + 1][row] } else { 0.0 }];
            }
            self.cuts[target.system].solve(&[Target { system: 0, column: 0, complex: false }], tips);
        }

        let mut windows = split(&mut self.parts, columns);
        self.threads.for_each(f64::INFINITY, &mut windows, &|index, (part, rows)| {
            for (target, tips) in targets.iter().zip(&self.tips) {
                part.correct(&self.threads, target, neighbours(k, index, count), &tips[0], rows.reborrow());
            }
        });
        clear_padding(targets, columns);
    }
}

/// Each part, with its rows of the columns.
fn split<'a>(parts: &'a mut [Part], columns: &'a mut Columns) -> Vec<(&'a mut Part, RowsMut<'a>)> {
    let mut rest = columns.rows_mut();
    let window = |part: &'a mut Part| {
        let later = rest.split_off(part.rows.len().div_ceil(LANES));
        (part, std::mem::replace(&mut rest, later).renumbered())
    };
    parts.iter_mut().map(window).collect()
}

/// The first and the last `k` rows of a part.
fn tip_rows(k: usize, rows: usize) -> impl Iterator<Item = usize> {
    (0..k).chain(rows - k..rows)
}

/// Each spike of a part that has a neighbour, with the place of that among the unknowns at the cuts.
fn neighbours(k: usize, part: usize, parts: usize) -> impl Iterator<Item = (usize, usize)> {
    let before = (0..k).filter(move |_| part > 0).map(move |spike| (spike, 2 * k * part - k + spike));
    let after = (0..k).filter(move |_| part + 1 < parts).map(move |spike| (k + spike, 2 * k * (part + 1) + spike));
    before.chain(after)
}

impl Part {
    /// Factors the part and finds its spikes. False if that would lose accuracy.
    fn factor(&mut self, whole: Shape, pencil: Pencil<'_>, shifts: &[Shift]) -> bool {
        let width = whole.lower + whole.upper + 1;
        let slots = self.rows.start * width..self.rows.end * width;
        // The entries that link it to its neighbours lie in the corners, which the elimination multiplies by zero.
        let mass = pencil.mass.map(|mass| &mass[slots.clone()]);
        if !self.band.factor_without_swaps(Pencil { jacobian: &pencil.jacobian[slots], mass, ..pencil }, shifts) {
            return false;
        }
        self.spikes.resize_with(self.spikes.len().max(shifts.len()), Columns::default);
        let k = whole.k();
        let mut targets = Vec::new();
        let mut sides = Columns::zeros(self.rows.len(), 0);
        for (system, shift) in shifts.iter().enumerate() {
            targets.push(Target { system, column: sides.count(), complex: shift.is_complex() });
            sides.set_count(sides.count() + shift.width());
            self.spikes[system].shape(self.rows.len(), 2 * k * shift.width());
        }
        for spike in 0..2 * k {
            let neighbour =
                if spike < k { (self.rows.start + spike).checked_sub(k) } else { Some(self.rows.end + spike - k) };
            sides.fill_zero();
            for row in tip_rows(k, self.rows.len()) {
                let Some(slot) = neighbour.and_then(|column| whole.layout().slot(self.rows.start + row, column)) else {
                    continue;
                };
                for (target, shift) in targets.iter().zip(shifts) {
                    let entry = pencil.mass.map_or(0.0, |mass| mass[slot]) - shift.value * pencil.jacobian[slot];
                    for (plane, value) in [entry.re, entry.im].into_iter().enumerate().take(shift.width()) {
                        sides[target.column + plane][row] = value;
                    }
                }
            }
            self.band.sweep(&targets, sides.rows_mut());
            if !sides.iter().all(|side| side.iter().fold(true, |all, value| all & (value.abs() <= LARGEST_SPIKE))) {
                return false;
            }
            for ((target, shift), spikes) in targets.iter().zip(shifts).zip(&mut self.spikes) {
                for plane in 0..shift.width() {
                    spikes[spike * shift.width() + plane].copy_from_slice(&sides[target.column + plane]);
                }
            }
        }
        true
    }

    /// Subtracts the spikes, each times its neighbour's solution.
    fn correct(
        &self,
        threads: &Threads,
        target: &Target,
        neighbours: impl Iterator<Item = (usize, usize)>,
        tips: &[f64],
        mut rows: RowsMut<'_>,
    ) {
        let spikes = &self.spikes[target.system];
        let count = spikes.count();
        let width = 1 + usize::from(target.complex);
        let mut weights = [0.0; 8 * WIDEST];
        for (spike, neighbour) in neighbours {
            let (re, im) = (tips[2 * neighbour], tips[2 * neighbour + 1]);
            if target.complex {
                weights[2 * spike..][..2].copy_from_slice(&[-re, im]);
                weights[count + 2 * spike..][..2].copy_from_slice(&[-im, -re]);
            } else {
                weights[spike] = -re;
            }
        }
        let mut own = rows.split_off_columns(target.column);
        own.split_off_columns(width);
        add_linear_combination(threads, own, &[(&weights[..width * count], spikes.rows())]);
    }
}

impl Engine for Partitioned {
    fn factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift], stats: &mut BatchStats) -> Progress {
        self.is_whole = !self.factor_parts(pencil, shifts)?;
        if self.is_whole { self.whole.factor(pencil, shifts, stats) } else { Poll::Ready(Ok(())) }
    }

    fn solve(
        &mut self,
        accuracy: &Accuracy,
        targets: &[Target],
        columns: &mut Columns,
        stats: &mut BatchStats,
    ) -> Progress {
        if self.is_whole {
            return self.whole.solve(accuracy, targets, columns, stats);
        }
        self.solve_parts(targets, columns);
        Poll::Ready(Ok(()))
    }

    fn describe(&self) -> Description {
        if self.is_whole {
            return self.whole.describe();
        }
        // The `2·k` spikes take a sweep each, which is half of a solve.
        let of_parts = self.parts[0].band.describe();
        Description { factor_cost: 0.5 * of_parts.factor_cost + self.k as f64, ..of_parts }
    }
}

#[cfg(test)]
mod tests;
