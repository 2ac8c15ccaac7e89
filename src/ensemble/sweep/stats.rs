//! What did the work of a sweep.

use std::fmt;

/// What did the work of a [`Sweep`](super::Sweep), and how much it was. It prints as a summary.
///
/// Each member counts in one of `on_gpu`, `in_lanes` and `one_by_one`: where it got its result or its error.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SweepStats {
    /// Members that were solved inside a GPU kernel.
    pub on_gpu: usize,
    /// Members that were solved in the CPU's SIMD lanes.
    pub in_lanes: usize,
    /// Members that were solved as [`Solver::solve`](crate::Solver::solve) does it, which is far slower.
    pub one_by_one: usize,
    /// Those among them that had first tripped a guard in the lanes or on the GPU.
    pub solved_again: usize,
    /// Members whose initial state had to be moved by more than the tolerance to satisfy the algebraic equations.
    pub corrected_initial_states: usize,
    /// Accepted steps of all members, those before a guard tripped included.
    pub steps: usize,
    /// Attempts that were discarded.
    pub rejected_steps: usize,
}

impl SweepStats {
    pub(super) fn add(&mut self, other: &Self) {
        self.on_gpu += other.on_gpu;
        self.in_lanes += other.in_lanes;
        self.one_by_one += other.one_by_one;
        self.solved_again += other.solved_again;
        self.corrected_initial_states += other.corrected_initial_states;
        self.steps += other.steps;
        self.rejected_steps += other.rejected_steps;
    }
}

impl fmt::Display for SweepStats {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "members on a GPU  {}", self.on_gpu)?;
        writeln!(out, "in SIMD lanes     {}", self.in_lanes)?;
        writeln!(out, "one by one        {} ({} after a guard)", self.one_by_one, self.solved_again)?;
        if self.corrected_initial_states > 0 {
            writeln!(out, "corrected starts  {}", self.corrected_initial_states)?;
        }
        write!(out, "steps             {} ({} more rejected)", self.steps, self.rejected_steps)
    }
}
