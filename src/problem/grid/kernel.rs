//! One of a cell's functions, run over a range of cells with a cell in each lane.
//!
//! A first pass takes consecutive cells as if there were no walls, so each load is a strided copy. A second takes
//! the cells of the boundary, and looks up where each of their loads leads.

use std::ops::Range;

use super::lattice::{Array, Position};
use super::stencil::{CellFunction, FIRST_LOAD, Stencil};
use crate::expr::{Function, Tape, WIDE, WideFrame};
use crate::numeric::simd::vectorized;
use crate::problem::pool::Pool;

/// The cells from which some offset crosses a wall.
pub(super) struct Boundary {
    /// In increasing order.
    cells: Vec<usize>,
    /// For each load, the cell that each of them reads.
    sources: Vec<Vec<u32>>,
}

impl Boundary {
    pub fn of(stencil: &Stencil) -> Self {
        let lattice = &stencil.lattice;
        let all = std::iter::successors(Some([0; 3]), |&position| Some(lattice.after(position))).take(lattice.count());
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
    fn take_boundary(&mut self, cells: &[usize], frame: &WideFrame);
}

pub(super) struct Kernel {
    interior: Pass,
    boundary: Pass,
    /// A rough time for one cell, which decides only whether threads share the work.
    pub nanoseconds: f64,
}

impl Kernel {
    pub fn new(stencil: &Stencil, function: &CellFunction) -> Self {
        /// As measured for Gray and Scott's equations, loads and stores included.
        const OPERATION_NS: f64 = 0.1;
        Self {
            interior: Pass::new(stencil, &function.interior),
            boundary: Pass::new(stencil, &function.anywhere),
            nanoseconds: OPERATION_NS * function.interior.operations() as f64 + function.interior.outputs() as f64,
        }
    }

    #[inline(always)]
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
        let mut position = lattice.position(cells.start);
        self.for_blocks(arguments, cells, |cells, frame| {
            if self.reads_position {
                for lane in 0..cells.len() {
                    set_position(frame, lane, position);
                    position = lattice.after(position);
                }
            }
            vectorized!(|_isa| {
                for &index in &self.loads {
                    let load = &arguments.stencil.loads[index];
                    let (values, stride) = arguments.array(load.array);
                    let first = cells.start.wrapping_add_signed(lattice.distance(load.offset));
                    gather(&values[first * stride..], stride, &mut frame.input_mut(FIRST_LOAD + index)[..cells.len()]);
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
            sink.take_boundary(cells, frame);
        });
    }
}

#[inline(always)]
fn set_position(frame: &mut WideFrame, lane: usize, position: Position) {
    (0..FIRST_LOAD).for_each(|axis| frame.input_mut(axis)[lane] = f64::from(position[axis] as i32));
}

/// `lanes[i] = values[i·stride]`. A full block of the commonest strides is a few shuffles.
#[inline(always)]
fn gather(values: &[f64], stride: usize, lanes: &mut [f64]) {
    #[inline(always)]
    fn of_block<const STRIDE: usize>(values: &[f64], lanes: &mut [f64]) {
        let cells = &values.as_chunks::<STRIDE>().0[..WIDE];
        let block: [f64; WIDE] = std::array::from_fn(|lane| cells[lane][0]);
        lanes.copy_from_slice(&block);
    }
    let is_full = lanes.len() == WIDE && values.len() >= WIDE * stride;
    match stride {
        1 if is_full => of_block::<1>(values, lanes),
        2 if is_full => of_block::<2>(values, lanes),
        3 if is_full => of_block::<3>(values, lanes),
        _ => lanes.iter_mut().enumerate().for_each(|(cell, lane)| *lane = values[cell * stride]),
    }
}
