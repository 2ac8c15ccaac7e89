//! The order in which a tape computes the nodes of a function.

use crate::expr::function::Function;
use crate::expr::operation::{Binary, Node, Op};

/// What one instruction computes.
#[derive(Clone, Copy)]
pub(super) enum Step {
    Plain(Op),
    /// A sum, together with a product that nothing else uses.
    Fused {
        form: Form,
        factors: [Node; 2],
        term: Node,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Form {
    TermPlusProduct,
    TermMinusProduct,
    ProductMinusTerm,
}

impl Step {
    fn operands(self) -> Vec<Node> {
        match self {
            Self::Plain(op) => op.operands().collect(),
            Self::Fused { factors: [a, b], term, .. } => vec![a, b, term],
        }
    }
}

/// Outputs and shared values keep the order in which they were traced. Any other value is computed just before its
/// one use, the larger operand first, which needs the fewest slots (Sethi and Ullman's order).
pub(super) fn schedule(function: &Function) -> Vec<(Node, Step)> {
    let ops = &function.ops;
    let mut uses = vec![0; ops.len()];
    for op in ops {
        let mut operands: Vec<Node> = op.operands().collect();
        operands.sort_unstable();
        operands.dedup();
        operands.iter().for_each(|node| uses[node.index()] += 1);
    }
    let mut is_private: Vec<bool> = ops.iter().zip(uses).map(|(op, uses)| uses == 1 && !op.is_leaf()).collect();
    function.results.iter().for_each(|node| is_private[node.index()] = false);

    let steps: Vec<Step> = ops.iter().map(|&op| fused(op, ops, &is_private).unwrap_or(Step::Plain(op))).collect();
    let private_operands = |node: Node| {
        let mut operands = steps[node.index()].operands();
        operands.retain(|operand| is_private[operand.index()]);
        operands.sort_unstable();
        operands.dedup();
        operands
    };
    let mut sizes: Vec<usize> = Vec::with_capacity(ops.len());
    for node in (0..ops.len()).map(Node::at) {
        sizes.push(1 + private_operands(node).iter().map(|operand| sizes[operand.index()]).sum::<usize>());
    }

    // Backwards: a node, then all of its smallest operand, and so on.
    let is_shared = |index: &usize| !is_private[*index] && !ops[*index].is_leaf();
    let mut pending: Vec<Node> = (0..ops.len()).filter(is_shared).map(Node::at).collect();
    let mut order = Vec::new();
    while let Some(node) = pending.pop() {
        order.push((node, steps[node.index()]));
        let mut operands = private_operands(node);
        operands.sort_by_key(|operand| std::cmp::Reverse(sizes[operand.index()]));
        pending.extend(operands);
    }
    order.reverse();
    order
}

fn fused(op: Op, ops: &[Op], is_private: &[bool]) -> Option<Step> {
    let with = |form, product: Node, term| match ops[product.index()] {
        Op::Binary(Binary::Mul, a, b) if is_private[product.index()] && product != term => {
            Some(Step::Fused { form, factors: [a, b], term })
        }
        _ => None,
    };
    match op {
        Op::Binary(Binary::Add, a, b) => with(Form::TermPlusProduct, b, a).or(with(Form::TermPlusProduct, a, b)),
        Op::Binary(Binary::Sub, a, b) => with(Form::TermMinusProduct, b, a).or(with(Form::ProductMinusTerm, a, b)),
        _ => None,
    }
}
