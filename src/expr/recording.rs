//! The traces in progress on a thread, and the symbols that refer to them.
//!
//! A symbol is `Copy`, so it cannot own its graph. It carries the number of its trace, which no other trace in
//! the process has. A misuse gives an invalid symbol, as `0/0` gives a NaN, and is an error if it reaches an output.

use std::cell::RefCell;
use std::sync::atomic::{AtomicU64, Ordering};

use super::cell::{Cell, Geometry, Quantity, TracedCell};
use super::function::Function;
use super::graph::Graph;
use super::operation::{Node, Op};
use crate::error::TraceError;

/// A number that is not yet known: a symbol in the closure that a [`System`](crate::System) traces.
///
/// It has the arithmetic of `f64`, with an `f64` on either side, and `Expr::from(2.0)` is a constant. It has no
/// value for an `if` to test, so choose with [`Self::select`]. Operations are evaluated in the order in which
/// they are written, except that a product with the constant 0 is dropped.
///
/// A symbol belongs to the closure that received it, and to its thread. One that is used elsewhere makes the
/// solve fail with [`TraceError::ForeignSymbol`].
#[derive(Clone, Copy, Debug)]
pub struct Expr(Value);

#[derive(Clone, Copy, Debug)]
enum Value {
    Constant(f64),
    Symbol { trace: u64, node: Node },
    Invalid(TraceError),
}

impl From<f64> for Expr {
    fn from(value: f64) -> Self {
        Self(Value::Constant(value))
    }
}

impl Expr {
    pub(crate) fn as_constant(self) -> Option<f64> {
        if let Value::Constant(value) = self.0 { Some(value) } else { None }
    }

    pub(super) fn or_invalid(result: Result<Self, TraceError>) -> Self {
        result.unwrap_or_else(|error| Self(Value::Invalid(error)))
    }

    /// The symbol for what `build` makes of the operands' nodes.
    pub(super) fn combine<const N: usize>(
        operands: [Self; N],
        build: impl FnOnce(&mut Graph, [Node; N]) -> Node,
    ) -> Self {
        Self::or_invalid(in_trace_of(&operands, |recording| {
            let mut nodes = [Node::default(); N];
            for (node, operand) in nodes.iter_mut().zip(operands) {
                *node = recording.node(operand)?;
            }
            let node = build(&mut recording.graph, nodes);
            Ok(recording.symbol(node))
        }))
    }

    /// As [`Self::combine`], for an operation that needs a grid. With no symbol to go by, it is the innermost trace's.
    pub(super) fn on_cell(self, build: impl FnOnce(&mut Cell, &mut Graph, Node) -> Result<Node, TraceError>) -> Self {
        let work = |recording: &mut Recording| {
            let node = recording.node(self)?;
            let cell = recording.cell.as_mut().ok_or(TraceError::NoGrid)?;
            let node = build(cell, &mut recording.graph, node)?;
            Ok(recording.symbol(node))
        };
        Self::or_invalid(match self.0 {
            Value::Constant(_) => in_progress(|_| true, work).unwrap_or(Err(TraceError::NoGrid)),
            _ => in_trace_of(&[self], work),
        })
    }
}

struct Recording {
    trace: u64,
    graph: Graph,
    cell: Option<Cell>,
}

thread_local! {
    /// The innermost is last. No code of the user's runs while this is borrowed.
    static IN_PROGRESS: RefCell<Vec<Recording>> = const { RefCell::new(Vec::new()) };
}

impl Recording {
    fn new() -> Self {
        static TRACES: AtomicU64 = AtomicU64::new(0);
        Self { trace: TRACES.fetch_add(1, Ordering::Relaxed), graph: Graph::default(), cell: None }
    }

    fn symbol(&self, node: Node) -> Expr {
        self.graph.op(node).as_constant().map_or(Expr(Value::Symbol { trace: self.trace, node }), Expr::from)
    }

    fn node(&mut self, expr: Expr) -> Result<Node, TraceError> {
        match expr.0 {
            Value::Constant(value) => Ok(self.graph.constant(value)),
            Value::Symbol { trace, node } if trace == self.trace => Ok(node),
            Value::Symbol { .. } => Err(TraceError::ForeignSymbol),
            Value::Invalid(error) => Err(error),
        }
    }

    fn nodes(&mut self, exprs: &[Expr]) -> Result<Vec<Node>, TraceError> {
        exprs.iter().map(|&expr| self.node(expr)).collect()
    }

    /// Runs `f` on these inputs while the trace is in progress, and gives the nodes of its outputs.
    fn run(self, inputs: &[Node], f: impl FnOnce(&[Expr]) -> Vec<Expr>) -> Result<(Self, Vec<Node>), TraceError> {
        /// Ends the trace if `f` panics.
        struct Unwinding;
        impl Drop for Unwinding {
            fn drop(&mut self) {
                IN_PROGRESS.with_borrow_mut(Vec::pop);
            }
        }

        let inputs: Vec<Expr> = inputs.iter().map(|&node| self.symbol(node)).collect();
        IN_PROGRESS.with_borrow_mut(|traces| traces.push(self));
        let unwinding = Unwinding;
        let outputs = f(&inputs);
        std::mem::forget(unwinding);
        let mut recording = IN_PROGRESS.with_borrow_mut(Vec::pop).ok_or(TraceError::ForeignSymbol)?;
        let outputs = recording.nodes(&outputs)?;
        Ok((recording, outputs))
    }
}

/// Works on this thread's innermost trace of those that are wanted.
fn in_progress<T>(is_wanted: impl Fn(u64) -> bool, work: impl FnOnce(&mut Recording) -> T) -> Option<T> {
    let in_list = |traces: &RefCell<Vec<Recording>>| {
        traces.borrow_mut().iter_mut().rfind(|recording| is_wanted(recording.trace)).map(work)
    };
    // The list is gone while the thread ends.
    IN_PROGRESS.try_with(in_list).ok().flatten()
}

/// Works on the trace of the first symbol among the operands. Constants alone get a trace of their own.
fn in_trace_of<T>(
    operands: &[Expr],
    work: impl FnOnce(&mut Recording) -> Result<T, TraceError>,
) -> Result<T, TraceError> {
    let trace_of = |expr: &Expr| if let Value::Symbol { trace, .. } = expr.0 { Some(trace) } else { None };
    match operands.iter().find_map(trace_of) {
        Some(wanted) => in_progress(|trace| trace == wanted, work).unwrap_or(Err(TraceError::ForeignSymbol)),
        None => work(&mut Recording::new()),
    }
}

impl Function {
    /// Records what `f` does with so many symbols.
    pub fn trace(inputs: usize, f: impl FnOnce(&[Expr]) -> Vec<Expr>) -> Result<Self, TraceError> {
        let mut recording = Recording::new();
        let nodes: Vec<Node> = (0..inputs).map(|input| recording.graph.input(input)).collect();
        let (recording, outputs) = recording.run(&nodes, f)?;
        Ok(Self::of(&recording.graph, inputs, &outputs))
    }

    /// Splices this function into the trace of the given symbols, which stand for its inputs.
    pub fn call(&self, inputs: &[Expr]) -> Vec<Expr> {
        debug_assert_eq!(inputs.len(), self.inputs());
        let outputs = in_trace_of(inputs, |recording| {
            let inputs = recording.nodes(inputs)?;
            let nodes = self.copy_into(&mut recording.graph, |_, _, op| match op {
                Op::Input(input) => Some(inputs[input as usize]),
                _ => None,
            });
            Ok(self.results_among(&nodes).into_iter().map(|node| recording.symbol(node)).collect())
        });
        outputs.unwrap_or_else(|error| vec![Expr(Value::Invalid(error)); self.outputs()])
    }
}

impl TracedCell {
    /// Records what `f` does with a symbol for each of the quantities at a cell.
    pub fn trace(
        geometry: Geometry,
        quantities: impl Iterator<Item = Quantity>,
        f: impl FnOnce(&[Expr]) -> Vec<Expr>,
    ) -> Result<Self, TraceError> {
        let mut recording = Recording::new();
        let cell = recording.cell.insert(Cell::new(geometry));
        let nodes: Vec<Node> = quantities.map(|quantity| cell.here(&mut recording.graph, quantity)).collect();
        let (recording, outputs) = recording.run(&nodes, f)?;
        let Cell { leaves, coefficients, .. } = recording.cell.ok_or(TraceError::NoGrid)?;
        Ok(Self { function: Function::of(&recording.graph, leaves.len(), &outputs), leaves, coefficients })
    }
}
