//! The batch on a wgpu device.
//!
//! A [`Member`] is the engine of one problem. It scales and packs its data into a request, and a [`Hub`]
//! serves the requests of all its members in one submission. The hub seats members of one shape in a
//! bank of buffers, whose plan lists the dispatches. A lone problem has a hub to itself.

mod adapter;
mod bank;
mod context;
mod cost;
mod counts;
mod handle;
mod hub;
mod kernel;
mod level;
mod limits;
mod member;
mod plan;
mod recorder;
mod request;
mod scaling;
mod shape;

use std::sync::Arc;

pub use adapter::{Adapter, AdapterKind};
pub use counts::GpuCounts;
pub use handle::Gpu;
pub(crate) use hub::Hub;

use super::GpuError;
use crate::matrix::Layout;
use crate::stages::engine::{Backend, Config, Engine, Precision};
use member::Member;
use shape::Shape;

/// The user's choices about the GPU.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    /// `None` is the default adapter.
    pub gpu: Option<Gpu>,
    /// Set for the members of an ensemble, whose engines pause until this hub has been served.
    pub hub: Option<Arc<Hub>>,
}

/// The GPU, if the user has asked for it whatever the problem.
pub(crate) fn demanded(config: &Config) -> Option<Result<Gpu, GpuError>> {
    let chosen = config.gpu.gpu.as_ref();
    let demanded = config.backend == Backend::Gpu || chosen.is_some_and(|gpu| gpu.preferred);
    demanded.then(|| chosen.cloned().map_or_else(Gpu::new, Ok))
}

/// The GPU for a lone problem, or `None` if `Backend::Auto` prefers the CPU.
fn choose(shape: Shape, config: &Config) -> Result<Option<Gpu>, GpuError> {
    if let Some(gpu) = demanded(config) {
        return gpu.map(Some);
    }
    let gains = |kind| cost::gains(kind, shape, config.precision, config.threads.count());
    // Even listing the adapters loads drivers, so first ask whether the best of them could gain.
    if !gains(AdapterKind::Discrete) {
        return Ok(None);
    }
    match &config.gpu.gpu {
        Some(gpu) => Ok(gains(gpu.kind()).then(|| gpu.clone())),
        None if gains(adapter::default_adapter()?.kind()) => Gpu::new().map(Some),
        None => Ok(None),
    }
}

/// An engine for a dense or band layout, or `None` if `Backend::Auto` prefers the CPU.
pub(crate) fn engine(layout: &Layout, config: &Config) -> Result<Option<Box<dyn Engine>>, GpuError> {
    let shape = Shape::of(layout).ok_or(GpuError::UnsupportedStructure)?;
    let hub = match &config.gpu.hub {
        Some(hub) => hub.clone(),
        None => match choose(shape, config)? {
            Some(gpu) => Arc::new(Hub::new(gpu)),
            None => return Ok(None),
        },
    };
    if config.precision == Precision::Double && !hub.gpu.has_f64() {
        return Err(GpuError::NoDoublePrecision);
    }
    Ok(Some(Box::new(Member::new(hub, shape, layout, config))))
}

/// A panic elsewhere leaves nothing half-done behind these locks that a later call would trust.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
