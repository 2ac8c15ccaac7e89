//! Stiff differential equations through batched stage systems.

mod control;
mod error;
mod jacobian;
mod matrix;
mod methods;
mod newton;
mod numeric;
mod problem;
mod solver;
mod stages;

pub use error::{ErrorKind, Feature, JacobianError};
pub use matrix::{Matrix, Pattern};
pub use methods::{Method, Stability};
/// The `mpi` crate, in the version that [`Solver::solve_ensemble_mpi`] takes.
#[cfg(feature = "mpi")]
pub use mpi;
pub use num_complex::Complex64;
pub use problem::{Direction, Event, Problem, RhsError};
pub use solver::{Ensemble, Error, EventRecord, Integrator, Solution, Solver, Stats};
pub use stages::gpu::public::*;
pub use stages::{Backend, Batch, BatchError, BatchStats, Factorization, Precision, RightHandSide};
