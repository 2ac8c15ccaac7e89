//! What can be wrong with a Jacobian or its declared structure.

/// A fault in the Jacobian, or in the structure declared for it.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum JacobianError {
    /// The user's Jacobian has a nonzero entry outside the declared structure.
    #[error("the Jacobian function set entry ({row}, {column}), outside the declared structure; widen it")]
    #[non_exhaustive]
    OutsideStructure {
        /// The entry's row.
        row: usize,
        /// The entry's column.
        column: usize,
    },
    /// An entry is NaN or infinite.
    #[error("Jacobian entry ({row}, {column}) is not finite at t = {t}; check that f is smooth there")]
    #[non_exhaustive]
    NotFinite {
        /// The time.
        t: f64,
        /// The entry's row.
        row: usize,
        /// The entry's column.
        column: usize,
    },
}
