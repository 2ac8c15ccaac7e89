//! What a step must satisfy besides its own error estimate, whatever the method.

pub(super) mod absent_species;
mod balance;
pub(super) mod growing_modes;
pub(crate) mod growth_limit;
pub(crate) mod interpolation;
pub(super) mod moving_jumps;
pub(crate) mod nonnegative;
pub(crate) mod pulses;
pub(super) mod runaway;
pub(super) mod stall;
