//! A finished graph, with numbered inputs and outputs.

use std::ops::Range;

use super::graph::Graph;
use super::operation::{Binary, Node, Op, Table, Unary};

/// Every operation and table in it is needed for an output.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Function {
    pub(super) ops: Vec<Op>,
    pub(super) tables: Vec<Table>,
    pub(super) results: Vec<Node>,
    inputs: usize,
}

impl Function {
    /// The part of a graph that the outputs need.
    pub(super) fn of(graph: &Graph, inputs: usize, outputs: &[Node]) -> Self {
        let mut is_needed = vec![false; graph.ops.len()];
        outputs.iter().for_each(|node| is_needed[node.index()] = true);
        for (index, op) in graph.ops.iter().enumerate().rev() {
            if is_needed[index] {
                op.operands().for_each(|node| is_needed[node.index()] = true);
            }
        }
        let mut ops = Vec::new();
        let mut tables = Vec::new();
        let mut new_nodes = vec![Node::default(); graph.ops.len()];
        let mut new_tables = vec![None; graph.tables.len()];
        for (index, op) in graph.ops.iter().enumerate().filter(|&(index, _)| is_needed[index]) {
            new_nodes[index] = Node::at(ops.len());
            ops.push(op.map(|node| new_nodes[node.index()]).map_table(|table| {
                *new_tables[table as usize].get_or_insert_with(|| {
                    tables.push(graph.tables[table as usize].clone());
                    tables.len() as u32 - 1
                })
            }));
        }
        Self { ops, tables, results: outputs.iter().map(|node| new_nodes[node.index()]).collect(), inputs }
    }

    pub fn inputs(&self) -> usize {
        self.inputs
    }

    pub fn outputs(&self) -> usize {
        self.results.len()
    }

    /// The number of nodes: a measure of the work in one evaluation, and of the size of a shader.
    pub fn operations(&self) -> usize {
        self.ops.len()
    }

    /// The number of elementary functions among them, each of which costs as much as tens of the others.
    pub fn calls(&self) -> usize {
        use Unary::{Cos, Exp, Ln, Sin, Tanh};
        let is_call = |op: &&Op| matches!(op, Op::Unary(Exp | Ln | Sin | Cos | Tanh, _) | Op::Binary(Binary::Pow, ..));
        self.ops.iter().filter(is_call).count()
    }

    /// Whether any output depends on this input.
    pub fn reads(&self, input: usize) -> bool {
        self.inputs_read().any(|read| read == input)
    }

    /// Whether a function of `[t, y.., p..]` may jump at a time that depends on `y` or `p`. It cannot by choosing the
    /// lesser or the greater of two numbers.
    pub fn may_jump(&self, states: usize) -> bool {
        let [on_time, on_state, on_parameters] =
            [0..1, 1..1 + states, 1 + states..self.inputs].map(|inputs| self.depends_on(inputs, Op::operands));
        let compared = |node: Node| match self.ops[node.index()] {
            Op::Binary(Binary::Less | Binary::AtMost, a, b) => {
                let at = node.index();
                (on_state[at] || (on_time[at] && on_parameters[at])).then_some([a, b])
            }
            _ => None,
        };
        let jumps = |&op: &Op| match op {
            Op::Select(condition, a, b) if [Some([a, b]), Some([b, a])].contains(&compared(condition)) => {
                compared(a).or(compared(b)).is_some()
            }
            _ => op.operands().any(|node| compared(node).is_some()),
        };
        self.ops.iter().any(jumps) || self.results.iter().any(|&node| compared(node).is_some())
    }

    /// The inputs that some output depends on, each once.
    pub fn inputs_read(&self) -> impl Iterator<Item = usize> {
        self.ops.iter().filter_map(|&op| if let Op::Input(input) = op { Some(input as usize) } else { None })
    }

    /// The numbers in its look-up tables, which a shader holds in each invocation's own memory.
    #[cfg_attr(not(feature = "gpu"), allow(dead_code, reason = "only shaders need it"))]
    pub fn table_entries(&self) -> usize {
        self.tables.iter().map(|table| table.len()).sum()
    }

    /// The outputs, by one operation after another. What is evaluated often should be a [`Tape`](super::Tape).
    pub fn evaluate(&self, inputs: &[f64]) -> Vec<f64> {
        let mut values: Vec<f64> = Vec::with_capacity(self.ops.len());
        for &op in &self.ops {
            let value = |node: Node| values[node.index()];
            values.push(match op {
                Op::Input(index) => inputs[index as usize],
                Op::Constant(bits) => f64::from_bits(bits),
                Op::Unary(op, a) => op.apply(value(a), &self.tables),
                Op::Binary(op, a, b) => op.apply(value(a), value(b)),
                Op::Select(condition, a, b) => value(if value(condition) == 0.0 { b } else { a }),
            });
        }
        self.results.iter().map(|node| values[node.index()]).collect()
    }

    /// The function with these of its outputs, and a zero for each `None`.
    pub fn rearranged(&self, outputs: impl Iterator<Item = Option<usize>>) -> Self {
        let mut graph = Graph::default();
        let results = self.results_among(&self.copy_into(&mut graph, |_, _, _| None));
        let zero = graph.constant(0.0);
        let outputs: Vec<Node> = outputs.map(|output| output.map_or(zero, |output| results[output])).collect();
        Self::of(&graph, self.inputs, &outputs)
    }

    /// Splits off the work that depends on the inputs from `first` on alone, so that it can be done once.
    ///
    /// The first function takes those inputs. The second takes the inputs before `first`, and then the
    /// outputs of the first.
    pub fn hoist(&self, first: usize) -> (Self, Self) {
        let varies = self.depends_on(0..first, Op::operands);
        let mut is_hoisted = vec![false; self.ops.len()];
        let users = self.ops.iter().zip(&varies).filter(|(_, varies)| **varies);
        for node in users.flat_map(|(op, _)| op.operands()).chain(self.results.iter().copied()) {
            is_hoisted[node.index()] = !varies[node.index()] && self.ops[node.index()].as_constant().is_none();
        }
        let mut once = Graph::default();
        let all = self.copy_into(&mut once, |graph, _, op| match op {
            Op::Input(index) => Some(graph.input((index as usize).saturating_sub(first))),
            _ => None,
        });
        let hoisted: Vec<Node> = (0..all.len()).filter(|&index| is_hoisted[index]).map(|index| all[index]).collect();

        let mut rest = Graph::default();
        let mut new_inputs = first..;
        let all = self.copy_into(&mut rest, |graph, index, op| match op {
            _ if is_hoisted[index] => new_inputs.next().map(|input| graph.input(input)),
            // What only hoisted work uses must not be taken for one of the new inputs.
            Op::Input(_) if !varies[index] => Some(graph.constant(f64::NAN)),
            _ => None,
        });
        let rest = Self::of(&rest, first + hoisted.len(), &self.results_among(&all));
        (Self::of(&once, self.inputs - first, &hoisted), rest)
    }

    /// Whether each node is reached from one of these inputs, by way of the given operands.
    pub(super) fn depends_on<I>(&self, inputs: Range<usize>, operands: impl Fn(Op) -> I) -> Vec<bool>
    where
        I: Iterator<Item = Node>,
    {
        let mut depends = Vec::with_capacity(self.ops.len());
        for &op in &self.ops {
            let is_chosen = matches!(op, Op::Input(index) if inputs.contains(&(index as usize)));
            depends.push(is_chosen || operands(op).any(|node| depends[node.index()]));
        }
        depends
    }

    /// Copies each operation for which `replace(graph, index, op)` has no other node, and gives all the new nodes.
    pub(super) fn copy_into(
        &self,
        graph: &mut Graph,
        mut replace: impl FnMut(&mut Graph, usize, Op) -> Option<Node>,
    ) -> Vec<Node> {
        let tables: Vec<u32> = self.tables.iter().map(|table| graph.table(table)).collect();
        let mut nodes: Vec<Node> = Vec::with_capacity(self.ops.len());
        for (index, &op) in self.ops.iter().enumerate() {
            let copy = op.map(|node| nodes[node.index()]).map_table(|table| tables[table as usize]);
            nodes.push(replace(graph, index, op).unwrap_or_else(|| graph.push(copy)));
        }
        nodes
    }

    /// The outputs, among the nodes that [`Self::copy_into`] gave.
    pub(super) fn results_among(&self, nodes: &[Node]) -> Vec<Node> {
        self.results.iter().map(|node| nodes[node.index()]).collect()
    }
}
