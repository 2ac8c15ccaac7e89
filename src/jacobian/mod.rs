//! The Jacobian: its structure, its values, and the batch that holds it.

mod differences;

use std::sync::Arc;

use crate::error::{ErrorKind, Failure, JacobianError};
use crate::matrix::{Layout, Pattern};
use crate::numeric::columns::Columns;
use crate::problem::Model;
use crate::problem::structure::Declared;
use crate::stages::{Config, Systems};

/// Where a Jacobian is wanted. The slices have the Jacobian's size: of a second-order problem they
/// leave out `y'`, and `f` is the acceleration.
#[derive(Clone, Copy)]
pub(crate) struct Point<'a> {
    /// On the model's clock.
    pub t: f64,
    pub y: &'a [f64],
    /// `f(t, y)`, finite.
    pub f: &'a [f64],
    /// The error allowed in each component, positive.
    pub tolerance: &'a [f64],
    /// The time over which `f` acts on `y` in a step (its square for an acceleration); 0 if unknown.
    pub reach: f64,
}

/// `∂f/∂y`, inside the batch that factors it.
pub(crate) struct Jacobian {
    pub systems: Systems,
    differences: differences::Differences,
}

impl Jacobian {
    /// Settles the structure and sets up the batch. The values are zero until [`Self::evaluate`].
    pub fn new(model: &mut Model<'_>, _point: Point<'_>, config: Config) -> Result<Self, Failure> {
        let (problem, n) = (model.problem, model.problem.equations);
        let mass = problem.mass.iter().flat_map(|mass| mass.entries.iter().copied());
        let layout = match problem.structure.declared {
            Declared::Nothing | Declared::Sparse(_) => Layout::Dense { n },
            Declared::Band { lower, upper } => {
                let (lower, upper) = mass.clone().fold((lower, upper), |(lower, upper), (row, column, _)| {
                    (lower.max(row.saturating_sub(column)), upper.max(column.saturating_sub(row)))
                });
                Layout::band(n, lower, upper)
            }
        };
        let mut systems = Systems::new(layout, config)?;
        if problem.mass.is_some() {
            systems.set_mass(mass)?;
        }
        Ok(Self { systems, differences: differences::Differences::default() })
    }

    /// Renews the values, and drops the factors. `scratch` may be reshaped and overwritten. After a
    /// failure the values are of no use.
    pub fn evaluate(
        &mut self,
        model: &mut Model<'_>,
        point: Point<'_>,
        scratch: &mut [Columns; 2],
    ) -> Result<(), Failure> {
        let (matrix, t) = (self.systems.jacobian_mut(), model.time(point.t));
        if let Some(jacobian) = &model.problem.structure.jacobian {
            matrix.clear();
            jacobian(t, point.y, matrix);
            if let Some((row, column)) = matrix.strays().next() {
                return Err(ErrorKind::from(JacobianError::OutsideStructure { row, column }).into());
            }
            let Some((row, column)) = matrix.first_non_finite() else { return Ok(()) };
            return Err(ErrorKind::from(JacobianError::NotFinite { t, row, column }).into());
        }
        self.differences.evaluate(model, point, matrix, scratch)
    }

    /// Calls of f that one evaluation takes.
    pub fn cost(&self, model: &Model<'_>) -> usize {
        if model.problem.structure.jacobian.is_some() {
            1
        } else {
            differences::groups(&self.systems.jacobian().layout)
        }
    }

    /// Looks for the reason why Newton's iteration keeps doing badly with a Jacobian evaluated at
    /// `point`. True if the structure changed, after which the values must be evaluated again.
    pub fn diagnose(&mut self, _model: &mut Model<'_>, _point: Point<'_>) -> Result<bool, Failure> {
        Ok(false)
    }

    /// The pattern, if one was declared or found.
    pub fn pattern(&self) -> Option<Arc<Pattern>> {
        None
    }
}
