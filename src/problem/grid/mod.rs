//! Equations that are the same in every cell of a grid, and so are traced for one cell.

mod evaluation;
mod kernel;
mod lattice;
mod shape;
mod sinks;
mod stencil;
mod walls;

pub(super) use evaluation::CompiledGrid;
pub use shape::{Grid, Side};
