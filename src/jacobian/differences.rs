//! One-sided differences, with all columns that share no row perturbed in one call of f.

use super::Point;
use crate::error::Failure;
use crate::matrix::{Layout, Matrix};
use crate::numeric::columns::Columns;
use crate::problem::Model;

/// The increment as a share of the component. It is four times the textbook `sqrt(ε)`, since Newton's
/// iteration minds rounding noise, which breaks row sums, more than truncation, which does not.
const RELATIVE_INCREMENT: f64 = 1.0 / (1 << 24) as f64;

/// The least increment as a share of the tolerance. A larger one would swamp a trace species.
const LEAST_SHARE: f64 = 1e-5;

/// Rounding noise in `h·J` is kept this far below 1 in the weighted norm (as in Hindmarsh et al.,
/// "SUNDIALS", ACM TOMS 31, 2005).
const NOISE_MARGIN: f64 = 1e3;

/// Groups evaluated at once, and so in parallel.
const AT_ONCE: usize = 5;

/// Columns `j` and `j + groups` share no row.
pub(super) fn groups(layout: &Layout) -> usize {
    match *layout {
        Layout::Band { n, lower, upper } => n.min(lower + upper + 1),
        _ => layout.n(),
    }
}

#[derive(Default)]
pub(super) struct Differences {
    /// For each column, the reciprocal of its increment.
    reciprocals: Vec<f64>,
}

impl Differences {
    pub fn evaluate(
        &mut self,
        model: &mut Model<'_>,
        point: Point<'_>,
        matrix: &mut Matrix,
        scratch: &mut [Columns; 2],
    ) -> Result<(), Failure> {
        let change = point
            .f
            .iter()
            .zip(point.tolerance)
            .fold(0.0, |most, (f, tolerance)| if f.abs() > most * tolerance { f.abs() / tolerance } else { most });
        let share = (NOISE_MARGIN * f64::EPSILON * point.reach * change).clamp(LEAST_SHARE, 1.0);
        self.reciprocals.resize(point.y.len(), 0.0);
        // Away from zero first, where domains usually end; then towards it, for a domain that ends above.
        match self.difference(model, point, share, 1.0, matrix, scratch) {
            Err(Failure::NonFinite(_) | Failure::Refused) => {
                self.difference(model, point, share, -1.0, matrix, scratch)
            }
            other => other,
        }
    }

    fn difference(
        &mut self,
        model: &mut Model<'_>,
        point: Point<'_>,
        share: f64,
        outward: f64,
        matrix: &mut Matrix,
        [moved, f]: &mut [Columns; 2],
    ) -> Result<(), Failure> {
        let (n, groups) = (point.y.len(), groups(&matrix.layout));
        for first in (0..groups).step_by(AT_ONCE) {
            let count = AT_ONCE.min(groups - first);
            moved.shape(n, count);
            f.shape(n, count);
            for (group, moved) in (first..).zip(moved.iter_mut()) {
                moved.copy_from_slice(point.y);
                for j in (group..n).step_by(groups) {
                    let y = point.y[j];
                    let size = (RELATIVE_INCREMENT * y.abs()).max(share * point.tolerance[j]);
                    let sign = if y < 0.0 { -1.0 } else { 1.0 };
                    moved[j] = y + sign * size * if size < y.abs() { outward } else { 1.0 };
                    // The sum is rounded, so divide by the distance really moved.
                    self.reciprocals[j] = (moved[j] - y).recip();
                }
            }
            model.evaluate_all(|_| point.t, moved, f)?;
            for (group, f) in (first..).zip(f.iter()) {
                for j in (group..n).step_by(groups) {
                    let (rows, slot, step) = match matrix.layout {
                        Layout::Band { lower, upper, .. } => {
                            (j.saturating_sub(upper)..n.min(j + lower + 1), lower + j, lower + upper)
                        }
                        _ => (0..n, j, n),
                    };
                    for i in rows {
                        matrix.values[slot + i * step] = (f[i] - point.f[i]) * self.reciprocals[j];
                    }
                }
            }
        }
        matrix.first_non_finite().map_or(Ok(()), |(row, _)| Err(Failure::NonFinite(row)))
    }
}
