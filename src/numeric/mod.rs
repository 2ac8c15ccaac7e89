//! What every kernel stands on: SIMD lanes, vector storage, threads and memory checks.

pub(crate) mod columns;
pub(crate) mod flush;
pub(crate) mod memory;
pub(crate) mod mix;
pub(crate) mod polynomial;
pub(crate) mod simd;
pub(crate) mod threads;
