//! The choice of an engine.

use super::engine::{Backend, Config, Engine};
use super::{BatchError, cpu, gpu, sparse};
use crate::matrix::Layout;

/// The engine for a layout on the configured back end.
pub(crate) fn engine(layout: &Layout, config: &Config) -> Result<Box<dyn Engine>, BatchError> {
    let (n, band) = match *layout {
        Layout::Sparse(ref pattern) => return sparse::engine(pattern, config),
        Layout::Dense { n } => (n, None),
        Layout::Band { n, lower, upper } => (n, Some((lower, upper))),
    };
    if config.backend != Backend::Cpu {
        match gpu::engine(layout, config) {
            Ok(Some(engine)) => return Ok(engine),
            Ok(None) => {}
            Err(error) if config.backend == Backend::Auto => log::info!("staying on the CPU: {error}"),
            Err(error) => return Err(error.into()),
        }
    }
    Ok(match band {
        Some((lower, upper)) => cpu::band(n, lower, upper, config),
        None => cpu::dense(n, config),
    })
}
