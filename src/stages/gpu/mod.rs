//! The WGSL back end. Everything that needs wgpu is in `device`.

#[cfg(feature = "gpu")]
mod device;
mod error;

#[cfg(feature = "gpu")]
pub use device::{Adapter, AdapterKind, Gpu, GpuCounts};
#[cfg(feature = "gpu")]
pub(crate) use device::{Hub, Options, demanded, engine};
pub use error::GpuError;

/// The user's choices about the GPU, of which this build has none.
#[cfg(not(feature = "gpu"))]
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {}

/// Never an engine: this build has no GPU back end.
#[cfg(not(feature = "gpu"))]
pub(crate) fn engine(
    _layout: &crate::matrix::Layout,
    config: &super::Config,
) -> Result<Option<Box<dyn super::engine::Engine>>, GpuError> {
    let Options {} = config.gpu;
    if config.backend == super::Backend::Gpu { Err(GpuError::NotCompiled) } else { Ok(None) }
}
