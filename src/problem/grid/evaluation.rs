//! f and its derivatives over a whole grid, on the threads of a run.

use std::ops::Range;

use super::kernel::{Arguments, Boundary, Kernel, Sink};
use super::shape::Grid;
use super::stencil::{CellFunction, Stencil};
use crate::error::TraceError;
use crate::expr::{Expr, WIDE, WideFrame};
use crate::matrix::{Layout, Matrix};
use crate::numeric::threads::Threads;

/// The cells that a thread takes at a time: enough to hide the cost of starting, and few enough that the pass over
/// the boundary finds them in the cache.
const CELLS_IN_A_PART: usize = 4096;

/// A stencil, and its tapes.
pub(in crate::problem) struct CompiledGrid {
    pub stencil: Stencil,
    boundary: Boundary,
    rhs: Kernel,
    jacobian: Kernel,
    time_derivative: Kernel,
    /// For each entry, its place among those that its row of the pattern has in the interior.
    ranks: Vec<usize>,
}

impl CompiledGrid {
    pub fn trace(
        grid: &Grid,
        fields: usize,
        parameters: usize,
        f: impl FnOnce(Expr, &[Expr], &[Expr], &[Expr]) -> Vec<Expr>,
    ) -> Result<Self, TraceError> {
        let stencil = Stencil::trace(grid, fields, parameters, f)?;
        let time_derivative = CellFunction {
            anywhere: stencil.rhs.anywhere.derivative(stencil.time_input()),
            interior: stencil.rhs.interior.derivative(stencil.time_input()),
        };
        let inner_cell = stencil.lattice.interior_span().start;
        let ranks = stencil.entries.iter().map(|entry| {
            let columns = stencil.pattern.row(inner_cell * fields + entry.row);
            columns.partition_point(|&column| column < stencil.column(inner_cell, entry))
        });
        Ok(Self {
            boundary: Boundary::of(&stencil),
            rhs: Kernel::new(&stencil, &stencil.rhs),
            jacobian: Kernel::new(&stencil, &stencil.jacobian),
            time_derivative: Kernel::new(&stencil, &time_derivative),
            ranks: ranks.collect(),
            stencil,
        })
    }

    pub fn rhs(&self, threads: &Threads, time_and_parameters: &[f64], y: &[f64], out: &mut [f64]) {
        self.fill_vector(&self.rhs, threads, self.arguments(time_and_parameters, y), out);
    }

    pub fn time_derivative(&self, threads: &Threads, time_and_parameters: &[f64], y: &[f64], out: &mut [f64]) {
        self.fill_vector(&self.time_derivative, threads, self.arguments(time_and_parameters, y), out);
    }

    /// The matrix is zero on entry.
    pub fn jacobian(&self, threads: &Threads, time_and_parameters: &[f64], y: &[f64], matrix: &mut Matrix) {
        let layout = &matrix.layout;
        let mut rest = &mut matrix.values[..];
        let mut parts = Vec::new();
        for cells in self.parts().rev() {
            let first_slot = layout.row(cells.start * self.stencil.fields).next().map_or(0, |(_, slot)| slot);
            let values;
            (rest, values) = rest.split_at_mut(first_slot);
            parts.push((cells, MatrixPart { grid: self, layout, first_slot, values, strays: Vec::new() }));
        }
        let arguments = self.arguments(time_and_parameters, y);
        let nanoseconds = self.jacobian.nanoseconds * CELLS_IN_A_PART as f64;
        threads
            .for_each(nanoseconds, &mut parts, &|_, (cells, part)| self.jacobian.run(arguments, cells.clone(), part));
        let strays: Vec<_> = parts.into_iter().flat_map(|(_, part)| part.strays).collect();
        strays.into_iter().for_each(|(at, value)| matrix[at] = value);
    }

    fn fill_vector(&self, kernel: &Kernel, threads: &Threads, arguments: Arguments<'_>, out: &mut [f64]) {
        let fields = self.stencil.fields;
        let mut parts: Vec<_> = self.parts().zip(out.chunks_mut(CELLS_IN_A_PART * fields)).collect();
        threads.for_each(kernel.nanoseconds * CELLS_IN_A_PART as f64, &mut parts, &|_, (cells, values)| {
            kernel.run(arguments, cells.clone(), &mut VectorPart { first_cell: cells.start, fields, values });
        });
    }

    fn arguments<'a>(&'a self, time_and_parameters: &'a [f64], y: &'a [f64]) -> Arguments<'a> {
        Arguments { stencil: &self.stencil, boundary: &self.boundary, time_and_parameters, y }
    }

    fn parts(&self) -> impl DoubleEndedIterator<Item = Range<usize>> {
        let cells = self.stencil.lattice.count();
        (0..cells).step_by(CELLS_IN_A_PART).map(move |first| first..cells.min(first + CELLS_IN_A_PART))
    }
}

/// The part of a vector that belongs to some consecutive cells.
struct VectorPart<'a> {
    first_cell: usize,
    fields: usize,
    values: &'a mut [f64],
}

impl Sink for VectorPart<'_> {
    fn take_consecutive(&mut self, cells: Range<usize>, frame: &WideFrame) {
        fn interleave<const FIELDS: usize>(frame: &WideFrame, out: &mut [f64]) {
            let cells = out.as_chunks_mut::<FIELDS>().0;
            let outputs: [&[f64]; FIELDS] = std::array::from_fn(|field| &frame.output(field)[..cells.len()]);
            cells.iter_mut().enumerate().for_each(|(lane, cell)| *cell = outputs.map(|output| output[lane]));
        }
        let fields = self.fields;
        let out = &mut self.values[(cells.start - self.first_cell) * fields..][..cells.len() * fields];
        match fields {
            1 => interleave::<1>(frame, out),
            2 => interleave::<2>(frame, out),
            3 => interleave::<3>(frame, out),
            _ => {
                for field in 0..fields {
                    out[field..]
                        .iter_mut()
                        .step_by(fields)
                        .zip(frame.output(field))
                        .for_each(|(out, value)| *out = *value);
                }
            }
        }
    }

    fn take_boundary(&mut self, cells: &[usize], frame: &WideFrame) {
        for field in 0..self.fields {
            for (cell, &value) in cells.iter().zip(frame.output(field)) {
                self.values[(cell - self.first_cell) * self.fields + field] = value;
            }
        }
    }
}

/// The rows of a matrix that belong to some consecutive cells.
struct MatrixPart<'a> {
    grid: &'a CompiledGrid,
    layout: &'a Layout,
    first_slot: usize,
    values: &'a mut [f64],
    /// Entries for which a structure that the user declared has no place.
    strays: Vec<((usize, usize), f64)>,
}

impl MatrixPart<'_> {
    /// `rank` is where in a sparse row the entry is likely to be.
    #[inline(always)]
    fn add(&mut self, row: usize, column: usize, rank: usize, value: f64) {
        let slot = match self.layout {
            Layout::Sparse(pattern) if pattern.row(row).get(rank) == Some(&column) => {
                Some(pattern.row_start(row) + rank)
            }
            layout => layout.slot(row, column),
        };
        match slot {
            Some(slot) => self.values[slot - self.first_slot] += value,
            None => self.strays.push(((row, column), value)),
        }
    }
}

impl Sink for MatrixPart<'_> {
    fn take_consecutive(&mut self, cells: Range<usize>, frame: &WideFrame) {
        let Stencil { lattice, entries, fields, .. } = &self.grid.stencil;
        let mut position = lattice.position(cells.start);
        let is_interior: [bool; WIDE] = std::array::from_fn(|_| {
            let next = lattice.after(position);
            lattice.is_interior(std::mem::replace(&mut position, next))
        });
        for (output, (entry, &rank)) in entries.iter().zip(&self.grid.ranks).enumerate() {
            let distance = lattice.distance(entry.offset);
            for ((cell, &value), is_interior) in cells.clone().zip(frame.output(output)).zip(is_interior) {
                if is_interior {
                    self.add(
                        cell * fields + entry.row,
                        cell.wrapping_add_signed(distance) * fields + entry.column,
                        rank,
                        value,
                    );
                }
            }
        }
    }

    fn take_boundary(&mut self, cells: &[usize], frame: &WideFrame) {
        let stencil = &self.grid.stencil;
        for (lane, &cell) in cells.iter().enumerate() {
            for (output, (entry, &rank)) in stencil.entries.iter().zip(&self.grid.ranks).enumerate() {
                self.add(
                    cell * stencil.fields + entry.row,
                    stencil.column(cell, entry),
                    rank,
                    frame.output(output)[lane],
                );
            }
        }
    }
}
