//! The tape, the WGSL and the derivatives against plain Rust.

#[cfg(feature = "gpu")]
pub(crate) mod device;
#[cfg(feature = "gpu")]
mod math;
mod on_host;
mod program;
#[cfg(feature = "gpu")]
mod shaders;
