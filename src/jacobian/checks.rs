//! Comparisons of a Jacobian with f: along one direction, and entry by entry.

use super::Point;
use super::differences::Differences;
use super::increments::{Increments, Stride};
use super::random::Random;
use crate::error::{Failure, JacobianError};
use crate::matrix::Matrix;
use crate::numeric::columns::Columns;
use crate::problem::Model;

/// Differences are good to about 1e-7, so a relative error above this is not theirs.
const CLEAR_ERROR: f64 = 1e-3;

/// The rounding errors in a component of f, as a share of its terms.
const NOISE: f64 = 100.0 * f64::EPSILON;

/// In a row that is this much weaker than the strongest, curvature can outweigh the slope.
const NEGLIGIBLE_ROW: f64 = 1e-6;

/// An error in `h·J` of this size, in units of the tolerances, slows Newton's iteration.
const HARMFUL: f64 = 0.1;

/// A row whose change along a direction is not what the Jacobian predicts.
#[derive(Clone, Copy)]
pub(super) struct Discrepancy {
    pub row: usize,
    /// Whether it is large enough to slow Newton's iteration at the present step size.
    pub harmful: bool,
}

/// The time over which an error in the Jacobian acts. An algebraic equation feels it at once.
fn reach(model: &Model<'_>, point: Point<'_>) -> f64 {
    if model.problem.mass.is_some() { f64::INFINITY } else { point.reach }
}

/// The worst row along a random direction, for a `matrix` that was differenced with `increments`. An
/// entry outside its structure was lost, or credited to another column, and either shows here.
pub(super) fn worst_row(
    model: &mut Model<'_>,
    point: Point<'_>,
    (matrix, increments): (&Matrix, &Increments),
    random: &mut Random,
    [y, f]: &mut [Columns; 2],
) -> Result<Option<Discrepancy>, Failure> {
    y.shape(point.y.len(), 1);
    f.shape(point.y.len(), 1);
    let (y, f) = (&mut y[0], &mut f[0]);
    increments.scatter(point.y, random, y);
    match model.evaluate(point.t, y, f) {
        Err(Failure::NonFinite(_) | Failure::Refused) => return Ok(None),
        other => other?,
    }
    y.iter_mut().zip(point.y).for_each(|(moved, y)| *moved -= y);
    let (mut worst, mut worst_row, mut strongest) = (0.0, 0, 0.0);
    for (row, f) in f.iter().enumerate() {
        let (error, size) = matrix.layout.row(row).fold((f - point.f[row], 0.0), |(error, size), (column, slot)| {
            let term = matrix.values[slot] * y[column];
            (error - term, size + term.abs())
        });
        let tolerance = point.tolerance[row];
        if size > strongest * tolerance {
            strongest = size / tolerance;
        }
        if error.abs() > CLEAR_ERROR * size + NOISE * point.f[row].abs() && error.abs() > worst * tolerance {
            (worst, worst_row) = (error.abs() / tolerance, row);
        }
    }
    if worst <= NEGLIGIBLE_ROW * strongest {
        return Ok(None);
    }
    let longest = y.iter().zip(point.tolerance).map(|(step, tolerance)| step.abs() / tolerance).fold(0.0, f64::max);
    Ok(Some(Discrepancy { row: worst_row, harmful: reach(model, point) * worst > HARMFUL * longest }))
}

/// The entry of `given` that differences contradict the most, in units of the tolerances. Unless
/// `strict`, an error too small to slow Newton's iteration passes: it may be meant.
pub(super) fn worst_entry(
    model: &mut Model<'_>,
    point: Point<'_>,
    (given, estimate): (&Matrix, &Matrix),
    differences: &mut Differences,
    strict: bool,
    scratch: &mut [Columns; 2],
) -> Result<Option<JacobianError>, Failure> {
    // A second estimate from the other side shows the error of the first, also at a kink.
    let mut second = Matrix::zeros(given.layout.clone());
    differences.evaluate(model, point, Stride { scale: 4.0, outward: -1.0 }, &mut second, scratch)?;
    let (mut worst, mut found) = (if strict { 0.0 } else { HARMFUL / reach(model, point) }, None);
    for row in 0..given.size() {
        let terms = given.layout.row(row).map(|(column, slot)| (estimate.values[slot] * point.y[column]).abs());
        let noise = NOISE * (point.f[row].abs() + terms.sum::<f64>());
        for (column, slot) in given.layout.row(row) {
            let (given, estimated) = (given.values[slot], estimate.values[slot]);
            let noise = noise * differences.increments.reciprocals[column].abs();
            let doubt = noise + 2.0 * (estimated - second.values[slot]).abs() + CLEAR_ERROR * estimated.abs();
            let weighted = (given - estimated).abs() * point.tolerance[column] / point.tolerance[row];
            if (given - estimated).abs() > doubt && weighted > worst {
                let t = model.time(point.t);
                (worst, found) = (weighted, Some(JacobianError::Mismatch { t, row, column, given, estimated }));
            }
        }
    }
    Ok(found)
}
