//! Equations as graphs: how they are recorded and differentiated, and run as a tape or as WGSL.

mod cell;
mod derivatives;
mod function;
mod graph;
mod operation;
mod operators;
mod recording;
mod symbol;
mod tape;
#[cfg(test)]
pub(crate) mod tests;
#[cfg(feature = "gpu")]
mod wgsl;

pub(crate) use cell::{Geometry, Leaf, Offset, Quantity, TracedCell};
pub(crate) use function::Function;
pub use recording::Expr;
pub(crate) use tape::{Frame, NarrowTape, Tape, WIDE, WideFrame};
#[cfg(feature = "gpu")]
pub(crate) use wgsl::Wgsl;
