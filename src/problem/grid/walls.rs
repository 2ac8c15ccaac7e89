//! The conditions at the walls, written into a cell's function.
//!
//! Beyond a wall a field's value is that of a *ghost* cell, made from its mirror image `u` inside: `2g - u` for a
//! value `g`, and `u + q·distance` for a flux `q`. Beyond an edge or a corner these rules apply for one axis after
//! another, which is exact for a field that is linear along each axis.

use super::shape::{Condition, Grid, Side, Wall};
use crate::error::TraceError;
use crate::expr::{Expr, Function, Geometry, Offset};

pub(super) struct Walls<'g> {
    geometry: Geometry,
    /// Each with its amount as a function of `[t, x.., p..]`.
    traced: Vec<(&'g Wall, Function)>,
}

/// The symbols that a ghost cell is made from, beside its mirror image.
#[derive(Clone, Copy)]
pub(super) struct Place<'e> {
    /// Of the cell whose function this is, as whole numbers.
    pub position: &'e [Expr],
    pub time: Expr,
    pub parameters: &'e [Expr],
}

impl<'g> Walls<'g> {
    pub fn trace(grid: &'g Grid, geometry: Geometry, parameters: usize) -> Result<Self, TraceError> {
        let axes = geometry.axes;
        let trace = |wall: &'g Wall| {
            let amount = |inputs: &[Expr]| vec![(wall.amount)(inputs[0], &inputs[1..=axes], &inputs[1 + axes..])];
            Ok((wall, Function::trace(1 + axes + parameters, amount)?))
        };
        Ok(Self { geometry, traced: grid.walls.iter().map(trace).collect::<Result<_, _>>()? })
    }

    /// The coordinate of the centre of the cell at an offset. Beyond a wall it goes on, unless it wraps.
    pub fn coordinate(&self, place: Place<'_>, axis: usize, offset: Offset, wraps: bool) -> Expr {
        let cells = self.geometry.cells[axis] as f64;
        let position = place.position[axis] + f64::from(offset[axis]);
        let wrapped = match side(offset[axis]).filter(|_| wraps) {
            Some(Side::Low) => position.lt(0.0).select(position + cells, position),
            Some(Side::High) => position.ge(cells).select(position - cells, position),
            None => position,
        };
        (wrapped + 0.5) * self.geometry.spacing[axis]
    }

    /// A field at an offset, given what a [`Load`](super::lattice::Load) finds there.
    pub fn field(&self, place: Place<'_>, field: usize, offset: Offset, wraps: [bool; 3], loaded: Expr) -> Expr {
        (0..self.geometry.axes).fold(loaded, |image, axis| {
            let is_here =
                |wall: &Wall| wall.axis == axis && Some(wall.side) == side(offset[axis]) && wall.field == field;
            let Some((wall, amount)) = self.traced.iter().rfind(|(wall, _)| is_here(wall)) else { return image };
            let point = (0..self.geometry.axes).map(|along| self.wall_coordinate(place, wall, along, offset, wraps));
            let inputs: Vec<Expr> = [place.time].into_iter().chain(point).chain(place.parameters.to_vec()).collect();
            let amount = amount.call(&inputs)[0];
            let depth = self.depth(place, axis, offset);
            let ghost = match wall.condition {
                Condition::Value => 2.0 * amount - image,
                Condition::Flux => image + amount * (depth * (2.0 * self.geometry.spacing[axis])),
            };
            depth.gt(0.0).select(ghost, image)
        })
    }

    /// How many cells the centre at an offset lies beyond the wall that the offset points to. Inside it is negative.
    fn depth(&self, place: Place<'_>, axis: usize, offset: Offset) -> Expr {
        let position = place.position[axis] + f64::from(offset[axis]);
        if offset[axis] < 0 { -0.5 - position } else { position - self.geometry.cells[axis] as f64 + 0.5 }
    }

    /// One coordinate of the point of a wall that lies between a ghost cell and its image.
    fn wall_coordinate(&self, place: Place<'_>, wall: &Wall, along: usize, offset: Offset, wraps: [bool; 3]) -> Expr {
        let length = self.geometry.cells[along] as f64 * self.geometry.spacing[along];
        if along == wall.axis {
            return Expr::from(if wall.side == Side::Low { 0.0 } else { length });
        }
        let x = self.coordinate(place, along, offset, wraps[along]);
        // The walls of later axes have not been applied yet, so along them the image is still inside.
        match side(offset[along]).filter(|_| along > wall.axis && !wraps[along]) {
            Some(Side::Low) => x.abs(),
            Some(Side::High) => x.min(2.0 * length - x),
            None => x,
        }
    }
}

/// The wall that an offset points to.
fn side(offset: i32) -> Option<Side> {
    (offset != 0).then_some(if offset < 0 { Side::Low } else { Side::High })
}
