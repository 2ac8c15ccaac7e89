//! What the user says about a grid and its walls.

use std::fmt;
use std::sync::Arc;

use crate::error::TraceError;
use crate::expr::{Expr, Geometry};

/// So that a shader can add a position and an offset in an `i32`.
const MOST_UNKNOWNS: usize = 1 << 30;

/// A box of equal cells with one to three axes, for [`System::on_grid`](crate::System::on_grid).
///
/// Each axis runs from 0 to its length, and values belong to the cells' centres. In a state the first axis varies
/// fastest, and a cell's fields lie side by side: field `f` of cell `(i, j)` is at `(i + j·cells[0])·fields + f`.
///
/// Nothing flows through a wall unless a call here says otherwise. A [shift](Expr::shift) beyond a wall finds the
/// mirror image of the cell, changed so as to meet the wall's condition to second order.
///
/// ```
/// use stagewise::{Grid, Side, Solver, System};
///
/// // A rod of length 2. One end is held at p[0], and the other loses heat.
/// let rod = Grid::new(&[100], &[2.0])
///     .wall_value(0, Side::Low, 0, |_t, _x, p| p[0])
///     .wall_flux(0, Side::High, 0, |_t, _x, _p| (-1.0).into());
/// let heat = System::on_grid(rod, 1, 1, |_t, _x, u, _p| vec![u[0].laplacian()]);
/// let solution = Solver::new().solve(&heat.problem(vec![0.0; 100], &[5.0]), 0.0, 100.0)?;
/// assert!((solution.final_state()[99] - (5.0 - 1.99)).abs() < 1e-6);
/// # Ok::<(), stagewise::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Grid {
    cells: Vec<usize>,
    lengths: Vec<f64>,
    periodic_axes: Vec<usize>,
    /// A later one replaces an earlier one in the same place.
    pub(super) walls: Vec<Wall>,
}

/// One of the two walls at the ends of an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    /// Where the coordinate is 0.
    Low,
    /// Where the coordinate is the axis's length.
    High,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Condition {
    Value,
    Flux,
}

type WallFn = dyn Fn(Expr, &[Expr], &[Expr]) -> Expr + Send + Sync;

#[derive(Clone)]
pub(super) struct Wall {
    pub axis: usize,
    pub side: Side,
    pub field: usize,
    pub condition: Condition,
    pub amount: Arc<WallFn>,
}

impl Grid {
    /// So many cells along each axis, which has this length.
    pub fn new(cells: &[usize], lengths: &[f64]) -> Self {
        Self { cells: cells.to_vec(), lengths: lengths.to_vec(), periodic_axes: Vec::new(), walls: Vec::new() }
    }

    /// Joins the two ends of every axis.
    #[must_use]
    pub fn periodic(mut self) -> Self {
        self.periodic_axes.extend(0..self.cells.len());
        self
    }

    /// Joins the two ends of one axis. A field that is given a wall on it is not periodic along it.
    #[must_use]
    pub fn periodic_along(mut self, axis: usize) -> Self {
        self.periodic_axes.push(axis);
        self
    }

    /// Holds a field at `value(t, x, p)` on one wall, where `x` is a point of the wall (Dirichlet's condition).
    #[must_use]
    pub fn wall_value(
        mut self,
        axis: usize,
        side: Side,
        field: usize,
        value: impl Fn(Expr, &[Expr], &[Expr]) -> Expr + Send + Sync + 'static,
    ) -> Self {
        self.walls.push(Wall { axis, side, field, condition: Condition::Value, amount: Arc::new(value) });
        self
    }

    /// Holds a field's derivative along the outward normal at `flux(t, x, p)` on one wall (Neumann's condition).
    ///
    /// That is the flux into the grid at a diffusivity of 1, so divide a physical flux by the diffusivity.
    #[must_use]
    pub fn wall_flux(
        mut self,
        axis: usize,
        side: Side,
        field: usize,
        flux: impl Fn(Expr, &[Expr], &[Expr]) -> Expr + Send + Sync + 'static,
    ) -> Self {
        self.walls.push(Wall { axis, side, field, condition: Condition::Flux, amount: Arc::new(flux) });
        self
    }

    /// Checks the grid for a system with so many fields.
    pub(super) fn geometry(&self, fields: usize) -> Result<Geometry, TraceError> {
        let axes = self.cells.len();
        if !(1..=3).contains(&axes) || self.lengths.len() != axes {
            return Err(TraceError::WrongAxes { cells: axes, lengths: self.lengths.len() });
        }
        let unknowns = self.cells.iter().try_fold(fields.max(1), |product, &cells| product.checked_mul(cells));
        if unknowns.is_none_or(|unknowns| unknowns > MOST_UNKNOWNS) {
            return Err(TraceError::TooLarge);
        }
        let mut geometry = Geometry { axes, cells: [1; 3], spacing: [1.0; 3] };
        for axis in 0..axes {
            let spacing = self.lengths[axis] / self.cells[axis] as f64;
            if !(spacing > 0.0 && spacing.is_finite()) {
                return Err(TraceError::EmptyAxis { axis });
            }
            geometry.cells[axis] = self.cells[axis];
            geometry.spacing[axis] = spacing;
        }
        let mut named_axes = self.periodic_axes.iter().chain(self.walls.iter().map(|wall| &wall.axis));
        if let Some(&axis) = named_axes.find(|&&axis| axis >= axes) {
            return Err(TraceError::MissingAxis { axis, axes });
        }
        match self.walls.iter().find(|wall| wall.field >= fields) {
            Some(wall) => Err(TraceError::MissingField { field: wall.field, fields }),
            None => Ok(geometry),
        }
    }

    /// The axes along which a field is periodic, or with `None` the coordinates and the coefficients.
    pub(super) fn wraps(&self, field: Option<usize>) -> [bool; 3] {
        let has_wall = |axis| self.walls.iter().any(|wall| wall.axis == axis && Some(wall.field) == field);
        [0, 1, 2].map(|axis| self.periodic_axes.contains(&axis) && !has_wall(axis))
    }
}

impl fmt::Debug for Wall {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:?} of field {} at the {:?} side of axis {}", self.condition, self.field, self.side, self.axis)
    }
}
