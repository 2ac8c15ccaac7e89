//! A cheap screen for growing modes: the signs of the pivots of `M - shift·J`.
//!
//! A real rate above `1/shift` changes the sign of the determinant, and so of a pivot. Two such rates
//! leave the determinant as it was, but an elimination without row swaps still shows them if `J` is
//! symmetric, if its components promote each other as radicals do, or if the modes are uncoupled. A
//! growing oscillation of two components shows on the diagonal. The converse does not hold: a stable
//! matrix can have these signs too.

use super::unrolled::{self, DOUBT};
use crate::matrix::{Layout, Matrix, Pattern};

/// With a mass matrix the signs are compared with those at a shift this many times smaller.
const VANISHING: f64 = 1e-30;

/// A zero pivot, as in a row of constraints, is replaced by this share of its row.
const LEAST_PIVOT: f64 = 1e-10;

type Entry = (usize, usize, f64);

#[derive(Default)]
pub(super) struct Pivots {
    /// In the layout of `J`. After an elimination the diagonal holds the reciprocals of the pivots.
    values: Vec<f64>,
}

impl Pivots {
    /// How many pivots and diagonal entries have another sign than they have for a vanishing shift.
    #[inline]
    pub fn signs_of_growth(&mut self, jacobian: &Matrix, mass: Option<&[Entry]>, shift: f64) -> usize {
        let Some(mass) = mass else {
            return unrolled::negative_signs(jacobian, shift)
                .unwrap_or_else(|| self.negative_signs(jacobian, None, shift));
        };
        let at_rest = self.negative_signs(jacobian, Some(mass), VANISHING * shift);
        self.negative_signs(jacobian, Some(mass), shift).abs_diff(at_rest)
    }

    fn negative_signs(&mut self, jacobian: &Matrix, mass: Option<&[Entry]>, shift: f64) -> usize {
        self.values.clear();
        self.values.extend(jacobian.values.iter().map(|value| -shift * value));
        for &(row, column, value) in mass.unwrap_or(&[]) {
            // Entries between the cells of a mesh have left the layout with the transport.
            if let Some(slot) = jacobian.layout.slot(row, column) {
                self.values[slot] += value;
            }
        }
        let matrix = SignCount { values: &mut self.values, identity: f64::from(mass.is_none()) };
        match jacobian.layout {
            Layout::Dense { n } => matrix.in_runs(RowRuns::dense(n)),
            Layout::Band { n, lower, upper } => matrix.in_runs(RowRuns::band(n, lower, upper)),
            Layout::Sparse(ref pattern) => matrix.without_fill(pattern),
        }
    }
}

/// Whether the diagonal of `I - shift·J` outweighs the rest of each row, so that no pivot can be negative. On a large
/// pattern that is far cheaper to see than the pivots.
#[inline]
pub(super) fn is_sparse_and_dominant(jacobian: &Matrix, shift: f64) -> bool {
    let Layout::Sparse(pattern) = &jacobian.layout else { return false };
    (0..pattern.size()).all(|row| {
        let entries = pattern.row(row).iter().zip(&jacobian.values[pattern.row_start(row)..]);
        entries.map(|(&column, value)| if column == row { shift * value } else { (shift * value).abs() }).sum::<f64>()
            < 1.0
    })
}

/// A layout in which each row is one run of columns. Entry `(i, j)` is at `i·stride + lead + j`.
#[derive(Clone, Copy)]
struct RowRuns {
    n: usize,
    lower: usize,
    upper: usize,
    stride: usize,
    lead: usize,
}

impl RowRuns {
    fn dense(n: usize) -> Self {
        Self { n, lower: n - 1, upper: n - 1, stride: n, lead: 0 }
    }

    fn band(n: usize, lower: usize, upper: usize) -> Self {
        Self { n, lower, upper, stride: lower + upper, lead: lower }
    }

    fn slot(self, row: usize, column: usize) -> usize {
        row * self.stride + self.lead + column
    }
}

/// Gaussian elimination without row swaps, row by row. It counts negative diagonal entries and pivots.
struct SignCount<'a> {
    values: &'a mut [f64],
    /// What is still to be added to the diagonal: 1 if there is no mass matrix.
    identity: f64,
}

impl SignCount<'_> {
    fn in_runs(mut self, runs: RowRuns) -> usize {
        let mut negative = 0;
        for row in 0..runs.n {
            let first = row.saturating_sub(runs.lower);
            let diagonal = runs.slot(row, row);
            negative += self.complete_diagonal(diagonal);
            for earlier in first..row {
                let (above, own) = self.values.split_at_mut(runs.slot(row, earlier));
                if own[0] == 0.0 {
                    continue;
                }
                let length = runs.upper.min(runs.n - 1 - earlier);
                let source = &above[runs.slot(earlier, earlier)..][..=length];
                let multiplier = own[0] * source[0];
                for (target, source) in own[1..=length].iter_mut().zip(&source[1..]) {
                    *target -= multiplier * source;
                }
            }
            let end = runs.slot(row, (row + runs.upper + 1).min(runs.n));
            negative += self.invert_pivot(diagonal, runs.slot(row, first)..end);
        }
        negative
    }

    /// Entries outside the pattern are dropped, so the cost is about that of a product with `J`.
    fn without_fill(mut self, pattern: &Pattern) -> usize {
        let (starts, all_columns) = pattern.compressed();
        let mut diagonals = Vec::with_capacity(pattern.size());
        let mut negative = 0;
        for row in 0..pattern.size() {
            let start = starts[row];
            let columns = pattern.row(row);
            let diagonal = start + columns.iter().take_while(|&&column| column < row).count();
            diagonals.push(diagonal);
            negative += self.complete_diagonal(diagonal);
            for (place, &earlier) in columns[..diagonal - start].iter().enumerate() {
                let pivot = diagonals[earlier];
                let multiplier = self.values[start + place] * self.values[pivot];
                for_each_shared(&columns[place + 1..], &all_columns[pivot + 1..starts[earlier + 1]], |own, other| {
                    self.values[start + place + 1 + own] -= multiplier * self.values[pivot + 1 + other];
                });
            }
            negative += self.invert_pivot(diagonal, start..start + columns.len());
        }
        negative
    }

    /// Gives 1 if the entry is negative.
    fn complete_diagonal(&mut self, slot: usize) -> usize {
        let entry = &mut self.values[slot];
        *entry += DOUBT * entry.abs() + self.identity;
        usize::from(*entry < 0.0)
    }

    /// Gives 1 if the pivot is negative.
    fn invert_pivot(&mut self, slot: usize, row: std::ops::Range<usize>) -> usize {
        let mut pivot = self.values[slot];
        if pivot == 0.0 {
            pivot = LEAST_PIVOT * self.values[row].iter().map(|value| value.abs()).sum::<f64>();
        }
        self.values[slot] = if pivot == 0.0 { 0.0 } else { pivot.recip() };
        usize::from(pivot < 0.0)
    }
}

/// Calls `visit` with the places of each number that is in both sorted lists. It searches a long
/// list, so that a dense row does not make the cost quadratic.
#[inline(always)]
fn for_each_shared(first: &[usize], second: &[usize], mut visit: impl FnMut(usize, usize)) {
    /// Up to this length a walk through both lists is quicker.
    const SHORT: usize = 32;
    if first.len().max(second.len()) <= SHORT {
        let mut place = 0;
        for (other_place, number) in second.iter().enumerate() {
            place += first[place..].iter().take_while(|&own| own < number).count();
            if first.get(place) == Some(number) {
                visit(place, other_place);
            }
        }
        return;
    }
    let is_swapped = first.len() > second.len();
    let (shorter, longer) = if is_swapped { (second, first) } else { (first, second) };
    for (place, number) in shorter.iter().enumerate() {
        match longer.binary_search(number) {
            Ok(found) if is_swapped => visit(found, place),
            Ok(found) => visit(place, found),
            Err(_) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use nalgebra::DMatrix;

    use super::*;

    /// By Sylvester's law of inertia, a symmetric matrix has as many negative pivots as negative eigenvalues.
    #[test]
    fn every_layout_counts_the_growing_modes_of_a_symmetric_matrix() {
        let mut with_growth = 0;
        for (n, width) in (1..20_usize).flat_map(|n| (1..5).map(move |width| (n, width))) {
            let entry = |i: usize, j: usize| f64::from(i.abs_diff(j) <= width) * ((i * j + i + j + n) as f64).sin();
            let shift = 0.9;
            let rates = DMatrix::from_fn(n, n, entry).symmetric_eigenvalues();
            // No diagonal entry of `I - shift·J` is negative.
            let expected = rates.iter().filter(|&rate| shift * rate > 1.0).count();
            with_growth += usize::from(expected > 0);
            let band = Layout::band(n, width, width);
            let pattern = Pattern::new(n, band.entries().map(|(i, j, _)| (i, j))).unwrap();
            for layout in [Layout::Dense { n }, band, Layout::Sparse(Arc::new(pattern))] {
                let mut matrix = Matrix::zeros(layout.clone());
                layout.entries().for_each(|(i, j, _)| matrix[(i, j)] = entry(i, j));
                let identity: Vec<Entry> = (0..n).map(|i| (i, i, 1.0)).collect();
                for mass in [None, Some(&identity[..])] {
                    assert_eq!(Pivots::default().signs_of_growth(&matrix, mass, shift), expected, "{layout:?}");
                }
            }
        }
        assert!(with_growth > 50);
    }
}
