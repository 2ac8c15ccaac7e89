//! The CPU's engine for systems of a few dozen unknowns, with one system in each SIMD lane.

mod engine;
mod factor;
pub(super) mod solve;
mod structure;
mod wide;

pub(super) use engine::Small;
pub(crate) use solve::SmallFactors;
pub(super) use structure::LARGEST as LARGEST_SMALL;
