//! The numbering of cells, and the cell that an offset leads to.

use std::ops::Range;

use crate::expr::Offset;

/// A cell's place along each axis.
pub(super) type Position = [usize; 3];

/// An array with a value for each cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Array {
    Field(usize),
    Coefficient(usize),
}

/// A value that a cell reads from itself or from a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Load {
    pub array: Array,
    pub offset: Offset,
    /// Whether each axis is periodic. Beyond any other wall the mirror image is read.
    pub wraps: [bool; 3],
}

#[derive(Clone, Debug)]
pub(super) struct Lattice {
    pub cells: [usize; 3],
    /// The positions from which no offset crosses a wall. The other cells are the *boundary*.
    pub interior: [Range<usize>; 3],
}

impl Lattice {
    /// No offset is longer than its axis.
    pub fn new(cells: [usize; 3], offsets: &[Offset]) -> Self {
        let interior = [0, 1, 2].map(|axis| {
            let reach = |sign: i32| offsets.iter().fold(0, |most, offset| most.max(sign * offset[axis])) as usize;
            reach(-1)..cells[axis] - reach(1)
        });
        Self { cells, interior }
    }

    pub fn count(&self) -> usize {
        self.cells.iter().product()
    }

    pub fn cell(&self, [i, j, k]: Position) -> usize {
        i + self.cells[0] * (j + self.cells[1] * k)
    }

    pub fn position(&self, cell: usize) -> Position {
        let line = cell / self.cells[0];
        [cell % self.cells[0], line % self.cells[1], line / self.cells[1]]
    }

    #[inline]
    pub fn positions(&self, cells: Range<usize>) -> impl Iterator<Item = Position> {
        let mut next = self.position(cells.start);
        cells.map(move |_| {
            let position = next;
            next = self.after(position);
            position
        })
    }

    /// The position of the next cell.
    #[inline]
    pub fn after(&self, [i, j, k]: Position) -> Position {
        match (i + 1 < self.cells[0], j + 1 < self.cells[1]) {
            (true, _) => [i + 1, j, k],
            (false, true) => [0, j + 1, k],
            (false, false) => [0, 0, k + 1],
        }
    }

    #[inline]
    pub fn is_interior(&self, position: Position) -> bool {
        (0..3).all(|axis| self.interior[axis].contains(&position[axis]))
    }

    /// The cells from the first of the interior to its last. From each of them every [`Self::distance`] leads to a
    /// cell, though from the boundary to a wrong one.
    pub fn interior_span(&self) -> Range<usize> {
        if self.interior.iter().any(Range::is_empty) {
            return 0..0;
        }
        let first = self.cell(self.interior.each_ref().map(|range| range.start));
        let last = self.cell(self.interior.each_ref().map(|range| range.end - 1));
        first..last + 1
    }

    /// How much an offset adds to the number of a cell of the interior.
    #[inline]
    pub fn distance(&self, offset: Offset) -> isize {
        let [i, j, k] = offset.map(|cells| cells as isize);
        i + self.cells[0] as isize * (j + self.cells[1] as isize * k)
    }

    /// The cell that is read at an offset from any position.
    pub fn neighbour(&self, position: Position, offset: Offset, wraps: [bool; 3]) -> usize {
        self.cell([0, 1, 2].map(|axis| {
            let cells = self.cells[axis] as isize;
            let place = position[axis] as isize + offset[axis] as isize;
            let inside = match (place, wraps[axis]) {
                (..0, true) => place + cells,
                (..0, false) => -1 - place,
                _ if place < cells => place,
                (_, true) => place - cells,
                (_, false) => 2 * cells - 1 - place,
            };
            inside as usize
        }))
    }
}
