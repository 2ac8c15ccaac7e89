//! Members that share their dispatches on a GPU.

use std::ops::Range;

use super::{Ensemble, Sink};
use crate::solver::Solver;
use crate::stages::Config;

/// Runs the members on the GPU. False, with none of them run, if they are better left to the CPU path,
/// where each is a single solve on the configured back end.
pub(super) fn run(_: &Solver, _: &Ensemble<'_>, _: Range<usize>, _: &Config, _: &mut Sink<'_>) -> bool {
    false
}
