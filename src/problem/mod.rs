//! What the user states, and the [`Model`] through which a run evaluates it.

mod declarations;
mod equations;
mod event;
mod grid;
mod model;
mod parameters;
mod pool;
mod rhs_error;
mod statement;
pub(crate) mod structure;
mod traced;
mod vectorized;

pub(crate) use equations::{Equations, InLanes, JacobianFn};
pub(crate) use event::GroupValues;
pub use event::{Direction, Event};
#[cfg(feature = "gpu")]
pub(crate) use grid::{CellWgsl, Stencil};
pub use grid::{Grid, Side};
pub(crate) use model::Model;
pub(crate) use parameters::{Source, columns_of, scale_of};
pub use rhs_error::RhsError;
pub use statement::Problem;
pub use traced::System;
pub(crate) use traced::{Symbolic, TracedSlopes};
