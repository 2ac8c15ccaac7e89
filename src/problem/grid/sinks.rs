//! Where a kernel's outputs go: into a part of a vector, or into some rows of a matrix.

use std::ops::Range;

use super::kernel::{Boundary, Sink};
use super::stencil::{Entry, Stencil};
use crate::expr::WideFrame;
use crate::matrix::Layout;

/// The part of a vector that belongs to some consecutive cells.
pub(super) struct VectorPart<'a> {
    pub first_cell: usize,
    pub fields: usize,
    pub values: &'a mut [f64],
}

impl Sink for VectorPart<'_> {
    fn take_consecutive(&mut self, cells: Range<usize>, frame: &WideFrame) {
        let fields = self.fields;
        let out = &mut self.values[(cells.start - self.first_cell) * fields..][..cells.len() * fields];
        match fields {
            1 => out.copy_from_slice(&frame.output(0)[..cells.len()]),
            2 => {
                for ((cell, &first), &second) in
                    out.as_chunks_mut().0.iter_mut().zip(frame.output(0)).zip(frame.output(1))
                {
                    *cell = [first, second];
                }
            }
            _ => {
                for field in 0..fields {
                    out.chunks_exact_mut(fields)
                        .zip(frame.output(field))
                        .for_each(|(cell, &value)| cell[field] = value);
                }
            }
        }
    }

    fn take_boundary(&mut self, boundary: &Boundary, items: Range<usize>, frame: &WideFrame) {
        for field in 0..self.fields {
            for (cell, &value) in boundary.cells[items.clone()].iter().zip(frame.output(field)) {
                self.values[(cell - self.first_cell) * self.fields + field] = value;
            }
        }
    }
}

/// Where a layout stores the entries of a cell of the interior.
pub(super) struct Placement<'a> {
    stencil: &'a Stencil,
    layout: &'a Layout,
    /// For each entry, the distance of its slot from [`anchor`]. `None` if that is not the same for all those cells.
    distances: Option<Vec<isize>>,
}

impl<'a> Placement<'a> {
    pub fn new(stencil: &'a Stencil, layout: &'a Layout) -> Self {
        let cell = stencil.lattice.interior_span().start;
        let first_row = cell * stencil.fields;
        let distance = |entry: &Entry| {
            let slot = layout.slot(first_row + entry.row, stencil.column(cell, entry))?;
            Some(slot as isize - anchor(layout, first_row) as isize)
        };
        let is_regular = !matches!(layout, Layout::Sparse(pattern) if *pattern != stencil.pattern);
        Self {
            stencil,
            layout,
            distances: is_regular.then(|| stencil.entries.iter().map(distance).collect()).flatten(),
        }
    }
}

/// A slot of a row that moves with the row's diagonal entry, as long as the rows are alike.
#[inline]
fn anchor(layout: &Layout, row: usize) -> usize {
    match layout {
        Layout::Dense { n } => row * (n + 1),
        Layout::Band { lower, upper, .. } => row * (lower + upper + 1),
        Layout::Sparse(pattern) => pattern.row_start(row),
    }
}

/// The rows of a matrix that belong to some consecutive cells.
pub(super) struct MatrixPart<'a> {
    pub placement: &'a Placement<'a>,
    pub first_slot: usize,
    pub values: &'a mut [f64],
    /// Entries for which a structure that the user declared has no place.
    pub strays: Vec<((usize, usize), f64)>,
}

impl MatrixPart<'_> {
    /// Adds the value of an entry whose field was read from the cell `source`.
    #[inline]
    fn add(&mut self, cell: usize, entry: &Entry, source: usize, value: f64) {
        let fields = self.placement.stencil.fields;
        let row = cell * fields + entry.row;
        let column = source * fields + entry.column;
        match self.placement.layout.slot(row, column) {
            Some(slot) => self.values[slot - self.first_slot] += value,
            None => self.strays.push(((row, column), value)),
        }
    }
}

impl Sink for MatrixPart<'_> {
    fn take_consecutive(&mut self, cells: Range<usize>, frame: &WideFrame) {
        let Placement { stencil, layout, distances } = self.placement;
        let lattice = &stencil.lattice;
        let positions = lattice.positions(cells.clone());
        for (lane, _) in positions.enumerate().filter(|&(_, position)| lattice.is_interior(position)) {
            let cell = cells.start + lane;
            let values = frame.outputs_in_lane(lane);
            if let Some(distances) = distances {
                let anchor = anchor(layout, cell * stencil.fields).wrapping_sub(self.first_slot);
                for (&distance, value) in distances.iter().zip(values) {
                    self.values[anchor.wrapping_add_signed(distance)] = value;
                }
            } else {
                for (entry, value) in stencil.entries.iter().zip(values) {
                    self.add(cell, entry, cell.wrapping_add_signed(lattice.distance(entry.offset)), value);
                }
            }
        }
    }

    fn take_boundary(&mut self, boundary: &Boundary, items: Range<usize>, frame: &WideFrame) {
        for (lane, item) in items.enumerate() {
            for (entry, value) in self.placement.stencil.entries.iter().zip(frame.outputs_in_lane(lane)) {
                self.add(boundary.cells[item], entry, boundary.sources[entry.load][item] as usize, value);
            }
        }
    }
}
