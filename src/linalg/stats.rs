//! Counts of a batch's work.

/// What a batch has done so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BatchStats {
    /// Matrices factored. Equal shifts count once.
    pub systems_factored: usize,
    /// Right-hand sides solved.
    pub right_hand_sides: usize,
    /// Factorisations that were repeated with full row swaps, because a faster kernel lost accuracy.
    pub pivoted_retries: usize,
    /// Changes from `f32` to `f64` factors.
    pub precision_changes: usize,
    /// Changes from the GPU to the CPU.
    pub cpu_fallbacks: usize,
    /// Submissions to the GPU's queue.
    pub gpu_submissions: usize,
    /// Iterations of multigrid: each is one cycle for all the right-hand sides that share the SIMD lanes.
    pub multigrid_cycles: usize,
    /// Changes from multigrid to an LU.
    pub lu_fallbacks: usize,
}
