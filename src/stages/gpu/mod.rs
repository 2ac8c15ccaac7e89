//! The WGSL back end.

use super::engine::{Backend, Config, Engine};
use crate::matrix::Layout;

/// The user's choices about the GPU.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {}

/// Why the GPU could not do the work.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum GpuError {
    /// The crate was built without its `gpu` feature.
    #[error("stagewise was built without its `gpu` feature; enable it, or use `Backend::Cpu`")]
    NotCompiled,
    /// The adapter has no `f64` shaders.
    #[error("the adapter has no f64 shaders; use `Precision::Single` or `Backend::Cpu`")]
    NoDoublePrecision,
    /// The matrix is neither a band nor small enough to be dense.
    #[error("the GPU solves band and dense systems, and neither fits this pattern; use `Backend::Cpu`")]
    UnsupportedStructure,
}

/// An engine for a dense or band layout, or `None` if `Backend::Auto` prefers the CPU.
pub(crate) fn engine(_layout: &Layout, config: &Config) -> Result<Option<Box<dyn Engine>>, GpuError> {
    if config.backend == Backend::Gpu { Err(GpuError::NotCompiled) } else { Ok(None) }
}

/// What the crate exports from here.
pub(crate) mod public {
    pub use super::GpuError;
}
