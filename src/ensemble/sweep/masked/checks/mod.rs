//! What an attempt must pass beside its error estimate. Each check may discard it, or hand the member over.

pub(super) mod growing_modes;
pub(super) mod headway;
pub(super) mod interpolant;
pub(super) mod pulses;
pub(super) mod signs;
pub(super) mod stage_matrix;
pub(super) mod terminal;
