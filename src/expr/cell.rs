//! The trace of one cell of a grid. A shift is pushed down to the inputs, which are then values at an offset.

use std::collections::HashMap;

use super::function::Function;
use super::graph::Graph;
use super::operation::{Node, Op};
use crate::error::TraceError;

/// A distance in cells along each axis.
pub(crate) type Offset = [i32; 3];

/// The shape of a grid. Along an axis that it lacks there is one cell.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Geometry {
    pub axes: usize,
    pub cells: [usize; 3],
    pub spacing: [f64; 3],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Quantity {
    Time,
    Parameter(usize),
    Coordinate(usize),
    Field(usize),
    /// One of the arrays with a value for each cell.
    Coefficient(usize),
}

/// What an input of a cell's function stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Leaf {
    pub quantity: Quantity,
    pub offset: Offset,
}

/// A cell's function, before anything is known about walls.
pub(crate) struct TracedCell {
    pub function: Function,
    /// One for each input. Some may be unused.
    pub leaves: Vec<Leaf>,
    /// The arrays, one after another.
    pub coefficients: Vec<f64>,
}

/// What the trace of a cell keeps beside its graph.
pub(super) struct Cell {
    pub geometry: Geometry,
    pub leaves: Vec<Leaf>,
    pub coefficients: Vec<f64>,
    inputs: HashMap<Leaf, usize>,
    /// The result of shifting a node along an axis by so many cells.
    shifted: HashMap<(Node, usize, i32), Node>,
}

impl Cell {
    pub fn new(geometry: Geometry) -> Self {
        Self { geometry, leaves: Vec::new(), coefficients: Vec::new(), inputs: HashMap::new(), shifted: HashMap::new() }
    }

    /// The quantity at the cell itself.
    pub fn here(&mut self, graph: &mut Graph, quantity: Quantity) -> Node {
        self.leaf(graph, Leaf { quantity, offset: [0; 3] })
    }

    pub fn coefficient(&mut self, graph: &mut Graph, values: &[f64]) -> Result<Node, TraceError> {
        let cells = self.geometry.cells.iter().product();
        if values.len() != cells {
            return Err(TraceError::WrongCellValues { expected: cells, found: values.len() });
        }
        let known = self.coefficients.chunks_exact(cells).position(|array| array == values);
        let array = known.unwrap_or(self.coefficients.len() / cells);
        if known.is_none() {
            self.coefficients.extend_from_slice(values);
        }
        Ok(self.here(graph, Quantity::Coefficient(array)))
    }

    pub fn shift(&mut self, graph: &mut Graph, node: Node, axis: usize, cells: isize) -> Result<Node, TraceError> {
        if axis >= self.geometry.axes {
            return Err(TraceError::MissingAxis { axis, axes: self.geometry.axes });
        }
        let cells = i32::try_from(cells).map_err(|_| TraceError::ShiftTooLong { axis })?;
        let key = |node| (node, axis, cells);
        let mut pending = vec![node];
        while let Some(&next) = pending.last() {
            let op = graph.op(next);
            if let Some(operand) = op.operands().find(|&operand| !self.shifted.contains_key(&key(operand))) {
                pending.push(operand);
                continue;
            }
            let shifted = match op {
                Op::Input(input) => self.shift_leaf(graph, self.leaves[input as usize], axis, cells)?,
                _ => graph.push(op.map(|operand| self.shifted[&key(operand)])),
            };
            self.shifted.insert(key(next), shifted);
            pending.pop();
        }
        Ok(self.shifted[&key(node)])
    }

    fn shift_leaf(&mut self, graph: &mut Graph, mut leaf: Leaf, axis: usize, cells: i32) -> Result<Node, TraceError> {
        let varies = match leaf.quantity {
            Quantity::Time | Quantity::Parameter(_) => false,
            Quantity::Coordinate(along) => along == axis,
            Quantity::Field(_) | Quantity::Coefficient(_) => true,
        };
        if varies {
            leaf.offset[axis] = leaf.offset[axis].saturating_add(cells);
        }
        if leaf.offset[axis].unsigned_abs() as usize > self.geometry.cells[axis] {
            return Err(TraceError::ShiftTooLong { axis });
        }
        Ok(self.leaf(graph, leaf))
    }

    fn leaf(&mut self, graph: &mut Graph, leaf: Leaf) -> Node {
        let input = *self.inputs.entry(leaf).or_insert_with(|| {
            self.leaves.push(leaf);
            self.leaves.len() - 1
        });
        graph.input(input)
    }
}
