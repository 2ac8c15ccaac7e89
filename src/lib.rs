//! Stiff differential equations through batched stage systems.

mod matrix;
mod numeric;
mod stages;

pub use matrix::{Matrix, Pattern};
pub use num_complex::Complex64;
pub use stages::gpu::public::*;
pub use stages::{Backend, Batch, BatchError, BatchStats, Factorization, Precision, RightHandSide};
