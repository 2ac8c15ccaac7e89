//! Why a run, or one attempt at a step, can fail.

mod failure;
mod jacobian;
mod kind;
mod number;
mod trace;

pub(crate) use failure::Failure;
pub use jacobian::JacobianError;
pub use kind::{ErrorKind, Feature};
pub(crate) use number::Number;
pub use trace::TraceError;
