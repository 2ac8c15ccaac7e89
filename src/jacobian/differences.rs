//! One-sided differences, with all columns that share no row perturbed in one call of f.

use std::ops::Range;

use super::Point;
use super::colouring::Colouring;
use super::increments::{Increments, Stride};
use super::long_rows::LongRows;
use crate::error::Failure;
use crate::matrix::{Layout, Matrix};
use crate::numeric::columns::Columns;
use crate::problem::Model;

/// Groups evaluated at once, and so in parallel.
const AT_ONCE: usize = 5;

/// Differences for one layout.
pub(super) struct Differences {
    pub increments: Increments,
    /// In a band or a dense matrix, columns `j` and `j + groups` share no row.
    groups: usize,
    colouring: Option<Box<Colouring>>,
    long_rows: Option<Box<LongRows>>,
}

impl Differences {
    pub fn new(layout: &Layout) -> Self {
        let mut own = Self { increments: Increments::default(), groups: layout.n(), colouring: None, long_rows: None };
        match layout {
            Layout::Dense { .. } => {}
            Layout::Band { lower, upper, .. } => own.groups = own.groups.min(lower + upper + 1),
            Layout::Sparse(pattern) => {
                let mut colouring = Colouring::new(pattern);
                let rows = std::mem::take(&mut colouring.long_rows);
                own.long_rows = (!rows.is_empty()).then(|| Box::new(LongRows::new(pattern, rows)));
                (own.groups, own.colouring) = (colouring.columns.keys(), Some(Box::new(colouring)));
            }
        }
        own
    }

    /// Calls of f that one evaluation takes.
    pub fn cost(&self) -> usize {
        self.groups + self.long_rows.as_ref().map_or(0, |rows| rows.calls)
    }

    /// Tries the other direction too, for a domain that ends in the first.
    pub fn evaluate(
        &mut self,
        model: &mut Model<'_>,
        point: Point<'_>,
        stride: Stride,
        matrix: &mut Matrix,
        scratch: &mut [Columns; 2],
    ) -> Result<(), Failure> {
        match self.difference(model, point, stride, matrix, scratch) {
            Err(Failure::NonFinite(_) | Failure::Refused) => {
                self.difference(model, point, Stride { outward: -stride.outward, ..stride }, matrix, scratch)
            }
            other => other,
        }
    }

    fn difference(
        &mut self,
        model: &mut Model<'_>,
        point: Point<'_>,
        stride: Stride,
        matrix: &mut Matrix,
        [y, f]: &mut [Columns; 2],
    ) -> Result<(), Failure> {
        self.increments.choose(point, model.problem.mass.is_some(), stride);
        let (n, moved) = (point.y.len(), &self.increments.moved);
        for first in (0..self.groups).step_by(AT_ONCE) {
            let groups = first..self.groups.min(first + AT_ONCE);
            y.shape(n, groups.len());
            f.shape(n, groups.len());
            for (group, y) in groups.clone().zip(y.iter_mut()) {
                y.copy_from_slice(point.y);
                match &self.colouring {
                    Some(colouring) => colouring.columns.of(group).iter().for_each(|&j| y[j] = moved[j]),
                    None if self.groups == n => y[group] = moved[group],
                    None => (group..n).step_by(self.groups).for_each(|j| y[j] = moved[j]),
                }
            }
            model.evaluate_all(|_| point.t, y, f)?;
            self.store(groups, point.f, f, matrix);
        }
        if let (Some(rows), Layout::Sparse(pattern)) = (&mut self.long_rows, &matrix.layout) {
            rows.evaluate(model, point, &self.increments, pattern, &mut matrix.values)?;
        }
        matrix.first_non_finite().map_or(Ok(()), |(row, _)| Err(Failure::NonFinite(row)))
    }

    /// `f` has a column for each of the groups.
    fn store(&self, groups: Range<usize>, base: &[f64], f: &Columns, matrix: &mut Matrix) {
        let (n, reciprocals, values) = (base.len(), &self.increments.reciprocals[..], &mut matrix.values[..]);
        if let Some(colouring) = &self.colouring {
            for (group, f) in groups.zip(f.iter()) {
                for entry in colouring.entries.of(group) {
                    values[entry.slot] = (f[entry.row] - base[entry.row]) * reciprocals[entry.column];
                }
            }
            return;
        }
        let Layout::Band { lower, upper, .. } = matrix.layout else {
            for (j, f) in groups.zip(f.iter()) {
                for (i, (f, base)) in f.iter().zip(base).enumerate() {
                    values[i * n + j] = (f - base) * reciprocals[j];
                }
            }
            return;
        };
        let step = lower + upper;
        // The columns whose rows have all been stored already.
        let done = match step {
            2 if n > 3 => store_rows::<3>(lower, base, f, reciprocals, values),
            4 if n > 5 => store_rows::<5>(lower, base, f, reciprocals, values),
            _ => 0..0,
        };
        for (group, f) in groups.zip(f.iter()) {
            for j in (group..done.start).step_by(self.groups).chain((done.end + group..n).step_by(self.groups)) {
                for i in j.saturating_sub(upper)..n.min(j + lower + 1) {
                    values[lower + j + i * step] = (f[i] - base[i]) * reciprocals[j];
                }
            }
        }
    }
}

/// Stores the inner rows of a band of `WIDTH` diagonals in one pass, `WIDTH` rows at a time so that
/// each entry's group is a constant. Gives the columns that this completes; they end at a multiple of
/// `WIDTH`.
fn store_rows<const WIDTH: usize>(
    lower: usize,
    base: &[f64],
    f: &Columns,
    reciprocals: &[f64],
    values: &mut [f64],
) -> Range<usize> {
    let f: [&[[f64; WIDTH]]; WIDTH] = std::array::from_fn(|group| f[group][lower..].as_chunks().0);
    let blocks = values.as_chunks_mut::<WIDTH>().0[lower..].as_chunks_mut::<WIDTH>().0;
    let windows = reciprocals.windows(2 * WIDTH - 1).step_by(WIDTH);
    let mut end = 0;
    for (index, ((block, base), window)) in
        blocks.iter_mut().zip(base[lower..].as_chunks::<WIDTH>().0).zip(windows).enumerate()
    {
        let (f, window) = (f.map(|f| &f[index]), &window[..2 * WIDTH - 1]);
        for row in 0..WIDTH {
            for place in 0..WIDTH {
                block[row][place] = (f[(row + place) % WIDTH][row] - base[row]) * window[row + place];
            }
        }
        end += WIDTH;
    }
    WIDTH.min(end)..end
}
