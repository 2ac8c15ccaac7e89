//! One of a cell's functions, run over a range of cells with a cell in each lane.
//!
//! A first pass takes consecutive cells as if there were no walls, so each load is a strided copy. A second takes
//! the cells of the boundary, and looks up where each of their loads leads.

use std::ops::Range;

use super::lattice::{Array, Position};
use super::stencil::{CellFunction, FIRST_LOAD, Stencil};
use crate::expr::{Function, Tape, WIDE, WideFrame};
use crate::numeric::simd::{Isa, LANES, Quad, vectorized};
use crate::problem::pool::Pool;

/// The cells from which some offset crosses a wall.
pub(super) struct Boundary {
    /// In increasing order.
    pub cells: Vec<usize>,
    /// For each load, the cell that each of them reads.
    pub sources: Vec<Vec<u32>>,
}

impl Boundary {
    pub fn of(stencil: &Stencil) -> Self {
        let lattice = &stencil.lattice;
        let all = lattice.positions(0..lattice.count());
        let positions: Vec<Position> = all.filter(|&position| !lattice.is_interior(position)).collect();
        let sources = (stencil.loads.iter())
            .map(|load| positions.iter().map(|&at| lattice.neighbour(at, load.offset, load.wraps) as u32).collect());
        Self { cells: positions.iter().map(|&position| lattice.cell(position)).collect(), sources: sources.collect() }
    }
}

/// All that a kernel reads.
#[derive(Clone, Copy)]
pub(super) struct Arguments<'a> {
    pub stencil: &'a Stencil,
    pub boundary: &'a Boundary,
    pub time_and_parameters: &'a [f64],
    pub y: &'a [f64],
}

impl Arguments<'_> {
    /// The values from that of cell 0 on, and the distance from one cell's to the next.
    #[inline(always)]
    fn array(&self, array: Array) -> (&[f64], usize) {
        match array {
            Array::Field(field) => (&self.y[field..], self.stencil.fields),
            Array::Coefficient(array) => (&self.stencil.coefficients[array * self.stencil.lattice.count()..], 1),
        }
    }
}

/// What receives a kernel's outputs, with a cell in each lane from the first on.
pub(super) trait Sink {
    /// Those of these cells that belong to the boundary have wrong values, and come again.
    fn take_consecutive(&mut self, cells: Range<usize>, frame: &WideFrame);
    /// `items` are positions in the boundary's lists.
    fn take_boundary(&mut self, boundary: &Boundary, items: Range<usize>, frame: &WideFrame);
}

pub(super) struct Kernel {
    interior: Pass,
    boundary: Pass,
    /// A rough time for one cell, which decides only whether threads share the work.
    pub nanoseconds: f64,
}

impl Kernel {
    pub fn new(stencil: &Stencil, function: &CellFunction) -> Self {
        /// About what a tape takes for one node in one lane. Storing an output takes about a nanosecond.
        const OPERATION_NS: f64 = 0.1;
        Self {
            interior: Pass::new(stencil, &function.interior),
            boundary: Pass::new(stencil, &function.anywhere),
            nanoseconds: OPERATION_NS * function.interior.operations() as f64 + function.interior.outputs() as f64,
        }
    }

    pub fn run(&self, arguments: Arguments<'_>, cells: Range<usize>, sink: &mut dyn Sink) {
        let span = arguments.stencil.lattice.interior_span();
        self.interior.run_consecutive(arguments, cells.start.max(span.start)..cells.end.min(span.end), sink);
        let [first, end] =
            [cells.start, cells.end].map(|cell| arguments.boundary.cells.partition_point(|&other| other < cell));
        self.boundary.run_boundary(arguments, first..end, sink);
    }
}

struct Pass {
    /// What depends on the time and the parameters alone.
    uniform: Function,
    tape: Tape,
    /// The loads that the tape reads.
    loads: Vec<usize>,
    reads_position: bool,
    frames: Pool<WideFrame>,
}

impl Pass {
    fn new(stencil: &Stencil, function: &Function) -> Self {
        let (uniform, rest) = function.hoist(stencil.time_input());
        let loads = rest.inputs_read().filter(|input| (FIRST_LOAD..stencil.time_input()).contains(input));
        Self {
            uniform,
            tape: Tape::new(&rest),
            loads: loads.map(|input| input - FIRST_LOAD).collect(),
            reads_position: rest.inputs_read().any(|input| input < FIRST_LOAD),
            frames: Pool::default(),
        }
    }

    /// Calls `work` for each block of up to [`WIDE`] items, with a frame that has the uniform inputs.
    fn for_blocks(
        &self,
        arguments: Arguments<'_>,
        items: Range<usize>,
        mut work: impl FnMut(Range<usize>, &mut WideFrame),
    ) {
        if items.is_empty() {
            return;
        }
        let mut frame = self.frames.take().unwrap_or_else(|| self.tape.frame());
        for (index, value) in self.uniform.evaluate(arguments.time_and_parameters).into_iter().enumerate() {
            frame.input_mut(arguments.stencil.time_input() + index).fill(value);
        }
        items.clone().step_by(WIDE).for_each(|first| work(first..items.end.min(first + WIDE), &mut frame));
        self.frames.give_back(frame);
    }

    fn run_consecutive(&self, arguments: Arguments<'_>, cells: Range<usize>, sink: &mut dyn Sink) {
        let lattice = &arguments.stencil.lattice;
        self.for_blocks(arguments, cells, |cells, frame| {
            if self.reads_position {
                lattice.positions(cells.clone()).enumerate().for_each(|(lane, at)| set_position(frame, lane, at));
            }
            vectorized!(|isa| {
                for &index in &self.loads {
                    let load = &arguments.stencil.loads[index];
                    let (values, stride) = arguments.array(load.array);
                    let first = cells.start.wrapping_add_signed(lattice.distance(load.offset));
                    gather(isa, &values[first * stride..], stride, cells.len(), frame.input_mut(FIRST_LOAD + index));
                }
            });
            self.tape.run(frame);
            sink.take_consecutive(cells, frame);
        });
    }

    /// `items` are positions in the list of the boundary's cells.
    fn run_boundary(&self, arguments: Arguments<'_>, items: Range<usize>, sink: &mut dyn Sink) {
        self.for_blocks(arguments, items, |items, frame| {
            let cells = &arguments.boundary.cells[items.clone()];
            if self.reads_position {
                for (lane, &cell) in cells.iter().enumerate() {
                    set_position(frame, lane, arguments.stencil.lattice.position(cell));
                }
            }
            for &index in &self.loads {
                let (values, stride) = arguments.array(arguments.stencil.loads[index].array);
                let sources = &arguments.boundary.sources[index][items.clone()];
                for (lane, &source) in frame.input_mut(FIRST_LOAD + index).iter_mut().zip(sources) {
                    *lane = values[source as usize * stride];
                }
            }
            self.tape.run(frame);
            sink.take_boundary(arguments.boundary, items, frame);
        });
    }
}

#[inline(always)]
fn set_position(frame: &mut WideFrame, lane: usize, position: Position) {
    (0..FIRST_LOAD).for_each(|axis| frame.input_mut(axis)[lane] = f64::from(position[axis] as i32));
}

/// `lanes[i] = values[i·stride]` for the first `count` lanes. The others may get anything.
#[inline(always)]
fn gather(isa: impl Isa, values: &[f64], stride: usize, count: usize, lanes: &mut [f64]) {
    match (stride, values.get(..WIDE * stride)) {
        (1, Some(values)) => lanes.copy_from_slice(&values[..WIDE]),
        (2, Some(values)) => {
            let quads = values.as_chunks::<LANES>().0;
            for (index, lanes) in lanes.as_chunks_mut().0.iter_mut().enumerate() {
                *lanes = isa.evens(Quad(quads[2 * index]), Quad(quads[2 * index + 1])).0;
            }
        }
        (_, Some(values)) => lanes.iter_mut().zip(values.chunks_exact(stride)).for_each(|(lane, cell)| *lane = cell[0]),
        (_, None) => (0..count).for_each(|cell| lanes[cell] = values[cell * stride]),
    }
}
