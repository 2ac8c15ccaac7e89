//! Why a batch call failed.

use crate::gpu::GpuError;
use crate::numeric::memory::{self, Bytes};

/// Why a [`Batch`](super::Batch) or a [`Matrix`](crate::Matrix) could not do what was asked.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum BatchError {
    /// `M - shift·J` has no inverse.
    #[error("system {index} is singular; try another shift")]
    #[non_exhaustive]
    Singular {
        /// The position of the shift.
        index: usize,
    },
    /// A shift is NaN or infinite.
    #[error("shift {index} is not finite")]
    #[non_exhaustive]
    NonFiniteShift {
        /// The position of the shift.
        index: usize,
    },
    /// An entry of `J` or `M` is NaN or infinite.
    #[error("matrix entry ({row}, {column}) is not finite")]
    #[non_exhaustive]
    NonFiniteEntry {
        /// The entry's row.
        row: usize,
        /// The entry's column.
        column: usize,
    },
    /// An entry lies outside the matrix, or outside the band or pattern of `J`.
    #[error("entry ({row}, {column}) is outside {}", outside_what(*row.max(column), *size))]
    #[non_exhaustive]
    EntryOutside {
        /// The entry's row.
        row: usize,
        /// The entry's column.
        column: usize,
        /// The size of the matrix.
        size: usize,
    },
    /// The matrix has no rows.
    #[error("a matrix needs at least one row")]
    Empty,
    /// A right-hand side or the mass matrix does not have the size of `J`.
    #[error("expected size {expected}, as the Jacobian has, but got {found}")]
    #[non_exhaustive]
    WrongSize {
        /// The size of `J`.
        expected: usize,
        /// The size that was given.
        found: usize,
    },
    /// A right-hand side names a system that has not been factored.
    #[error("system {index} has no factors; call `factor` with its shift first")]
    #[non_exhaustive]
    NotFactored {
        /// The system that was named.
        index: usize,
    },
    /// A real right-hand side was given to a system with a complex shift.
    #[error("system {index} has a complex shift, so it needs a complex right-hand side")]
    #[non_exhaustive]
    NeedsComplex {
        /// The system that was named.
        index: usize,
    },
    /// The matrices and their factors do not fit in memory. Nothing of that size was allocated.
    #[error(
        "the matrices need {}, more than is available; declare the Jacobian's structure \
         (`banded` or `sparse`), or reduce the problem",
        Bytes(*bytes)
    )]
    #[non_exhaustive]
    OutOfMemory {
        /// The memory needed.
        bytes: f64,
    },
    /// The GPU is missing or failed.
    #[error(transparent)]
    Gpu(#[from] GpuError),
    /// The call needs `J`, which has not been set.
    #[error("the batch has no Jacobian; call `set_jacobian` first, and again after changing a setting")]
    NoJacobian,
    /// Multigrid did not reach the accuracy that was asked for, and no LU could take over.
    #[error("multigrid has stalled; ask for less accuracy, take smaller shifts, or use `LinearSolver::Lu`")]
    MultigridStalled,
}

/// What an entry whose larger index is `index` lies outside of, and what to do.
fn outside_what(index: usize, size: usize) -> String {
    if index < size {
        "the band or pattern; widen the structure".into()
    } else {
        format!("the {size} by {size} matrix; indices start at 0")
    }
}

impl BatchError {
    /// Refuses a need for more memory than there is.
    pub(crate) fn check_memory(bytes: f64) -> Result<(), Self> {
        if memory::available(bytes) { Ok(()) } else { Err(Self::OutOfMemory { bytes }) }
    }
}
