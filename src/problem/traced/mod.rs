//! Equations that were recorded from a closure over symbols, and so have exact derivatives.

mod compiled;
mod on_grid;
mod symbolic;
mod system;

pub(crate) use symbolic::Symbolic;
pub use system::System;
