//! The simplified Newton iteration, and the [`Context`] in which a method attempts a step.

mod circling;
mod context;
mod convergence;
mod corrector;
mod equations;
mod false_convergence;
mod fused;
mod iteration;
mod linearization;
mod matrices;
mod passes;
mod solve;
mod state;
mod transform;

pub(crate) use context::Context;
pub(crate) use convergence::Convergence;
pub(crate) use corrector::Corrector;
pub(crate) use equations::{Coupling, StageEquations};
pub(crate) use false_convergence::Correction;
pub(crate) use transform::Transform;
