//! Derivatives by central differences, accurate enough to enter a result.
//!
//! Newton's iteration forgives a Jacobian that lacks entries. A sensitivity does not, so each matrix is compared with
//! one more difference, along all its columns at once. If they disagree the pattern is searched again.

use super::colouring::greedy;
use super::random::Random;
use crate::error::Failure;
use crate::matrix::{Entry, Lists};

/// The cube root of the rounding unit, which balances rounding against truncation.
pub(crate) const CENTRAL_STEP: f64 = 6e-6;

/// What the comparison allows for: truncation, as a share of the change and of its curvature; and rounding, as a
/// share of the terms of f.
const TRUNCATION: f64 = 1e-8;
const CURVATURE: f64 = 0.01;
const ROUNDING: f64 = 64.0 * f64::EPSILON;

/// A difference that f's domain confines to one side is only this accurate.
const ONE_SIDED_TRUNCATION: f64 = 1e-3;

/// `f(x, out)`, where `out` arrives zeroed.
pub(super) type Function<'a> = dyn FnMut(&[f64], &mut [f64]) -> Result<(), Failure> + 'a;

/// Where derivatives are wanted.
pub(super) struct Site<'a> {
    pub x: &'a [f64],
    /// f there.
    pub value: &'a [f64],
    /// A typical size of each variable.
    pub scales: &'a [f64],
}

pub(super) struct CentralDifferences {
    /// The sorted `(row, column)` that may be nonzero.
    entries: Vec<(usize, usize)>,
    /// The columns of each colour, and the entries that it reveals.
    columns: Lists<usize>,
    revealed: Lists<(usize, usize)>,
    random: Random,
    /// A search that finds nothing, as at a kink, doubles the disagreements that pass before the next.
    patience: usize,
    disagreements: usize,
    steps: Vec<f64>,
    probe: Probe,
}

/// f on the two sides of a point.
#[derive(Default)]
struct Probe {
    x: Vec<f64>,
    above: Vec<f64>,
    below: Vec<f64>,
    /// 2, or 1 if one side is outside the domain of f and the point itself stands in for it.
    span: f64,
}

impl Probe {
    /// Moves the given variables by their steps.
    fn take(&mut self, f: &mut Function<'_>, site: &Site<'_>, columns: &[usize], steps: &[f64]) -> Result<(), Failure> {
        self.span = 2.0;
        for (sign, side) in [(1.0, &mut self.above), (-1.0, &mut self.below)] {
            columns.iter().for_each(|&j| self.x[j] = site.x[j] + sign * steps[j]);
            side.clear();
            side.resize(site.value.len(), 0.0);
            match f(&self.x, side) {
                Err(Failure::NonFinite(_) | Failure::Refused) if self.span == 2.0 => {
                    side.copy_from_slice(site.value);
                    self.span = 1.0;
                }
                other => other?,
            }
        }
        columns.iter().for_each(|&j| self.x[j] = site.x[j]);
        Ok(())
    }

    /// The change of a row over one step.
    fn change(&self, row: usize) -> f64 {
        (self.above[row] - self.below[row]) / self.span
    }
}

/// The power of two just below. Adding it is exact, and leaves the rounding errors of a sum of neighbours as they were.
pub(crate) fn exact_step(step: f64) -> f64 {
    f64::from_bits(step.max(f64::MIN_POSITIVE).to_bits() & (0x7ff << 52))
}

impl CentralDifferences {
    /// `entries` need not be complete.
    pub fn new(rows: usize, columns: usize, entries: Vec<(usize, usize)>) -> Self {
        let by_row = Lists::grouped(rows, entries.iter().copied());
        let by_column = Lists::grouped(columns, entries.iter().map(|&(row, column)| (column, row)));
        let colours = if (0..rows).any(|row| 2 * by_row.of(row).len() > columns) {
            (0..columns).collect()
        } else {
            greedy(columns, |column| by_column.of(column).iter().map(|&row| by_row.of(row)))
        };
        let count = entries.iter().map(|entry| colours[entry.1] + 1).max().unwrap_or(0);
        let used = (0..columns).filter(|&column| !by_column.of(column).is_empty());
        Self {
            columns: Lists::grouped(count, used.map(|column| (colours[column], column))),
            revealed: Lists::grouped(count, entries.iter().map(|&entry| (colours[entry.1], entry))),
            entries,
            random: Random::default(),
            patience: 0,
            disagreements: 0,
            steps: Vec::new(),
            probe: Probe::default(),
        }
    }

    /// Fills `out`. If the user's function has `supplied` it already, it stays as long as it agrees with f.
    pub fn evaluate(
        &mut self,
        f: &mut Function<'_>,
        site: &Site<'_>,
        supplied: bool,
        out: &mut Vec<Entry>,
    ) -> Result<(), Failure> {
        if supplied {
            if self.agrees(f, site, out)? {
                return Ok(());
            }
            log::debug!("a derivative that was supplied disagrees with f, so differences replace it");
        }
        self.difference(f, site, out)?;
        if self.agrees(f, site, out)? {
            return Ok(());
        }
        self.disagreements += 1;
        if self.disagreements > self.patience {
            self.search(f, site, out)?;
        }
        Ok(())
    }

    fn prepare(&mut self, site: &Site<'_>) {
        site.x.clone_into(&mut self.probe.x);
        self.steps.clear();
        self.steps.extend(site.scales.iter().map(|scale| exact_step(CENTRAL_STEP * scale)));
    }

    fn difference(&mut self, f: &mut Function<'_>, site: &Site<'_>, out: &mut Vec<Entry>) -> Result<(), Failure> {
        self.prepare(site);
        out.clear();
        for colour in (0..self.columns.keys()).filter(|&colour| !self.columns.of(colour).is_empty()) {
            self.probe.take(f, site, self.columns.of(colour), &self.steps)?;
            out.extend(self.revealed.of(colour).iter().map(|&(i, j)| (i, j, self.probe.change(i) / self.steps[j])));
        }
        Ok(())
    }

    fn agrees(&mut self, f: &mut Function<'_>, site: &Site<'_>, slopes: &[Entry]) -> Result<bool, Failure> {
        self.prepare(site);
        // Eight more bits keep the sums exact, and tell the columns apart.
        self.steps.iter_mut().for_each(|step| *step *= 1.0 + (256.0 * self.random.share()).floor() / 256.0);
        self.probe.take(f, site, &Vec::from_iter(0..site.x.len()), &self.steps)?;
        let probe = &self.probe;
        let truncation = if probe.span == 2.0 { TRUNCATION } else { ONE_SIDED_TRUNCATION };
        let start = |(row, value): (usize, &f64)| {
            let curvature = (probe.above[row] - value) + (probe.below[row] - value);
            (probe.change(row), CURVATURE * curvature.abs() + ROUNDING * value.abs())
        };
        let mut rows: Vec<(f64, f64)> = site.value.iter().enumerate().map(start).collect();
        for &(row, column, slope) in slopes {
            let (misfit, allowed) = &mut rows[row];
            *misfit -= slope * self.steps[column];
            *allowed += slope.abs() * (truncation * self.steps[column] + ROUNDING * site.scales[column]);
        }
        Ok(rows.iter().all(|(misfit, allowed)| misfit.abs() <= *allowed && allowed.is_finite()))
    }

    /// Differences each column by itself, and adds what that shows to the pattern.
    fn search(&mut self, f: &mut Function<'_>, site: &Site<'_>, out: &mut Vec<Entry>) -> Result<(), Failure> {
        self.prepare(site);
        out.clear();
        for column in 0..site.x.len() {
            self.probe.take(f, site, &[column], &self.steps)?;
            let changed = (0..site.value.len()).filter(|&row| self.probe.change(row) != 0.0);
            out.extend(changed.map(|row| (row, column, self.probe.change(row) / self.steps[column])));
        }
        let mut entries: Vec<(usize, usize)> = out.iter().map(|&(row, column, _)| (row, column)).collect();
        entries.extend(&self.entries);
        entries.sort_unstable();
        entries.dedup();
        if entries.len() > self.entries.len() {
            *self = Self::new(site.value.len(), site.x.len(), entries);
        } else {
            self.patience = 2 * self.patience + 1;
            self.disagreements = 0;
        }
        Ok(())
    }
}
