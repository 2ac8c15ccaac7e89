//! The shape of a batch, and whether it gains from partitions.

use super::kernel::Format;
use crate::matrix::Layout;

/// Shorter bands are not partitioned: the added dispatches would take as long as the rows do.
const PARTITION_FROM_ROWS: usize = 256;
/// With fewer partitions the fourfold arithmetic is not won back.
pub(super) const LEAST_PARTS: usize = 4;
/// Short enough that a million rows keep over 8,000 invocations busy even when split into slabs.
const LEAST_PARTITION_ROWS: usize = 32;
/// This many members bring enough invocations, or workgroups, that partitions would only add arithmetic.
const MEMBERS_TO_FILL: [usize; 2] = [1024, 32];
/// Up to this window (17 by 17) a workgroup would spend more on barriers than on arithmetic.
pub(super) const INVOCATION_WORDS: usize = 289;

/// The size and half-bandwidths of a matrix. A dense one has the widest, and its own storage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shape {
    pub n: usize,
    pub lower: usize,
    pub upper: usize,
    pub dense: bool,
}

impl Shape {
    pub fn of(layout: &Layout) -> Option<Self> {
        match *layout {
            Layout::Dense { n } => Some(Self { n, lower: n - 1, upper: n - 1, dense: true }),
            Layout::Band { n, lower, upper } => Some(Self { n, lower, upper, dense: false }),
            Layout::Sparse(_) => None,
        }
    }

    /// Entries stored for each row.
    pub fn entries(self) -> usize {
        if self.dense { self.n } else { self.lower + self.upper + 1 }
    }

    /// The rows that separate two partitions.
    pub fn separator(self) -> usize {
        self.lower.max(self.upper).max(1)
    }

    /// The rows in a partition, if that many members of this shape gain from partitions.
    pub fn partition_rows(self, members: usize) -> Option<usize> {
        let k = self.separator();
        // A reduced row costs twice a plain one, so wide bands, which need every workgroup that they
        // can get, give a quarter of their rows to separators, and the others at most an eighth.
        let rows = (8 * k).clamp(LEAST_PARTITION_ROWS, PARTITION_FROM_ROWS).max(4 * k);
        let enough = MEMBERS_TO_FILL[usize::from((2 * k + 1).pow(2) > INVOCATION_WORDS)];
        (self.n >= PARTITION_FROM_ROWS.max(LEAST_PARTS * rows) && members < enough).then_some(rows)
    }
}

/// What the members of a bank have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Key {
    pub shape: Shape,
    pub format: Format,
    pub has_mass: bool,
    /// Room for this many systems a member.
    pub shifts: usize,
    /// Whether partitions have been tried, and lost accuracy.
    pub must_pivot: bool,
}

impl Key {
    /// Bytes for a row of `J` and `M`, each with its sum and its exponent.
    pub fn matrix_row_bytes(self) -> usize {
        (self.shape.entries() + 2) * (1 + usize::from(self.has_mass)) * self.format.real_bytes()
    }
}
