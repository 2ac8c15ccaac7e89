//! What can be wrong with a traced system.

/// A fault in the closure that a [`System`](crate::System) traced, in its grid, or in its parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TraceError {
    /// The closure did not give one expression for each state, or for each field of a grid.
    #[error("the traced closure gave {found} outputs, but needs {expected}, one for each state or field")]
    #[non_exhaustive]
    WrongOutputs {
        /// The number of states or fields.
        expected: usize,
        /// The number of expressions.
        found: usize,
    },
    /// The number of parameters is not the one that the system was traced with.
    #[error("{found} parameters were given, but the system was traced with {expected}")]
    #[non_exhaustive]
    WrongParameters {
        /// The number that the system has.
        expected: usize,
        /// The number given.
        found: usize,
    },
    /// An output depends on a symbol that was used outside the closure that received it, or on another thread.
    #[error(
        "the system uses a symbol from another trace, or used one on another thread; build its outputs from the \
         closure's own arguments, on the closure's thread"
    )]
    ForeignSymbol,
    /// A table is empty, or does not have one value for each point.
    #[error(
        "a table has {points} points and {values} values; give `interpolate` at least one point, and a value for each"
    )]
    #[non_exhaustive]
    WrongTableLength {
        /// The number of points.
        points: usize,
        /// The number of values.
        values: usize,
    },
    /// An entry of a table is not finite, or its point is not above the one before.
    #[error("entry {index} of a table is not finite or is out of order; give `interpolate` points that increase")]
    #[non_exhaustive]
    BadTableEntry {
        /// The position of the entry.
        index: usize,
    },
    /// An operation on cells was used where there is no grid.
    #[error("`shift`, `laplacian` and `per_cell` need a grid; use them in the closure of `System::on_grid`")]
    NoGrid,
    /// A grid does not have one to three axes, or one length for each.
    #[error("the grid has {cells} counts of cells and {lengths} lengths; give one of each for 1 to 3 axes")]
    #[non_exhaustive]
    WrongAxes {
        /// The number of counts of cells.
        cells: usize,
        /// The number of lengths.
        lengths: usize,
    },
    /// An axis of a grid has no cells, or no usable length.
    #[error("axis {axis} of the grid needs at least one cell, and a length that is positive and finite")]
    #[non_exhaustive]
    EmptyAxis {
        /// The axis.
        axis: usize,
    },
    /// A shift or a wall names an axis that the grid does not have.
    #[error("a shift or a wall names axis {axis}, but the grid has only {axes}; axes count from 0")]
    #[non_exhaustive]
    MissingAxis {
        /// The axis named.
        axis: usize,
        /// The number of axes.
        axes: usize,
    },
    /// A wall names a field that the system does not have.
    #[error("a wall names field {field}, but the system has only {fields}; fields count from 0")]
    #[non_exhaustive]
    MissingField {
        /// The field named.
        field: usize,
        /// The number of fields.
        fields: usize,
    },
    /// A shift is by more cells than its axis has.
    #[error("a shift along axis {axis} is by more cells than that axis has; shorten it, or use more cells")]
    #[non_exhaustive]
    ShiftTooLong {
        /// The axis.
        axis: usize,
    },
    /// An array of coefficients does not have one value for each cell.
    #[error("`per_cell` was given {found} values, but needs {expected}, one for each cell")]
    #[non_exhaustive]
    WrongCellValues {
        /// The number of cells.
        expected: usize,
        /// The number of values.
        found: usize,
    },
    /// The system has over 2³⁰ unknowns, or does not fit in memory.
    #[error("the system is too large to index or to hold in memory; use fewer cells, states or parameters")]
    TooLarge,
}
