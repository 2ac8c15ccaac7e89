//! Finding the columns in which f bends within one increment, as `sqrt(|x|)` does near `x = 0`.

use super::checks;
use super::differences::Differences;
use super::increments::Stride;
use super::point::{Point, size_of_terms};
use crate::error::Failure;
use crate::matrix::Matrix;
use crate::numeric::columns::Columns;
use crate::problem::Model;

/// A quotient depends strongly on its increment if a short one changes it by this share. On a smooth f
/// the change is about 1e-7, and below this share it would hardly slow Newton's iteration.
const STRONG_DEPENDENCE: f64 = 0.01;

/// Multiples of the short increment over which a real change in f must grow, while noise does not.
const SCALES: [f64; 3] = [4.0, 16.0, 64.0];

/// The least growth from each of them to the next. A square root gives 2, and a cube root 1.6.
const LEAST_GROWTH: f64 = 1.4;

/// An entry whose quotient differs between the usual increment and a short one.
struct Suspect {
    column: usize,
    slot: usize,
    /// The part of the latest change in f that the usual quotient does not explain, per short increment.
    unexplained: f64,
}

/// Marks the columns that need short increments, by a comparison with the `usual` differences at this
/// point. Gives the number of new ones.
pub(super) fn mark_curved_columns(
    model: &mut Model<'_>,
    point: Point<'_>,
    usual: &Matrix,
    differences: &mut Differences,
    scratch: &mut [Columns; 2],
) -> Result<usize, Failure> {
    let mut short = Matrix::zeros(usual.layout.clone());
    let stride = Stride { all_short: true, ..Stride::USUAL };
    differences.evaluate(model, point, stride, &mut short, scratch)?;
    let mut suspects = Vec::new();
    for row in 0..usual.size() {
        let rounding = f64::EPSILON * size_of_terms(point, usual, row);
        let harmless = checks::harmless_change(model.problem, point, row);
        for (column, slot) in usual.layout.row(row) {
            let unexplained = short.values[slot] - usual.values[slot];
            let noise = rounding * differences.increments.reciprocals[column].abs();
            // A trace that its increment swamps may have a square that hides beside a linear term. Where reactions
            // balance, the linear terms cancel, and only the square counts.
            let increment = differences.sizing.usual(point.y[column], point.tolerance[column]);
            let is_swamped = increment > STRONG_DEPENDENCE * point.y[column].abs();
            let negligible = if is_swamped { 0.0 } else { STRONG_DEPENDENCE * usual.values[slot].abs() };
            // A zero may only mean that the short increment was rounded away.
            if short.values[slot] != 0.0
                && unexplained.abs() > noise + negligible
                && unexplained.abs() * point.tolerance[column] > harmless
            {
                suspects.push(Suspect { column, slot, unexplained });
            }
        }
    }
    for scale in SCALES {
        if suspects.is_empty() {
            return Ok(0);
        }
        differences.evaluate(model, point, Stride { scale, ..stride }, &mut short, scratch)?;
        suspects.retain_mut(|suspect| {
            let unexplained = scale * (short.values[suspect.slot] - usual.values[suspect.slot]);
            unexplained / std::mem::replace(&mut suspect.unexplained, unexplained) >= LEAST_GROWTH
        });
    }
    let is_short = &mut differences.sizing.is_short;
    is_short.resize(usual.size(), false);
    Ok(suspects.iter().filter(|suspect| !std::mem::replace(&mut is_short[suspect.column], true)).count())
}
