//! Sparse derivatives of a function, as another function.
//!
//! Reverse mode would visit a node once for each output that uses it, and forward mode would copy a growing
//! gradient along every long sum. So the graph is cut into regions. Each is the nodes that serve one *root*
//! alone, where a root is an input, an output, or a node that several regions use. One reverse pass gives the
//! derivatives of every root by the roots that its region reads, and the chain rule then gives the roots'
//! gradients from the inputs up. The work is that of one pass over the graph, plus the size of those gradients.
//!
//! A term of the chain rule that is not finite counts as zero. That covers the slope of `sqrt` at 0, the branch
//! that a select does not take, and `0·∞` in `1/(1 + exp(x))` at a large `x`.

use std::collections::BTreeMap;
use std::ops::Range;

use super::function::Function;
use super::graph::Graph;
use super::operation::Binary::{Add, AtMost, Div, Less, Max, Min, Mul, Pow, Sub};
use super::operation::{Node, Op, Unary};

/// Derivatives by the inputs or roots with these numbers. An absent one is zero.
type Gradient = BTreeMap<usize, Node>;

impl Function {
    /// The derivatives by a range of the inputs that are not zero everywhere: their sorted
    /// `(output, input - by.start)`, and a function of the same inputs with an output for each.
    pub fn derivatives(&self, by: Range<usize>) -> (Vec<(usize, usize)>, Self) {
        let mut rules = Rules::default();
        let copies = self.copy_into(&mut rules.graph, |_, _, _| None);
        let one = rules.graph.constant(1.0);
        let roots = self.roots(by.clone());

        // The derivative of each root by the nodes of its region, and by the roots that the region reads.
        let mut adjoints = vec![None; self.ops.len()];
        let mut by_roots = vec![Gradient::new(); self.ops.len()];
        for (index, &op) in self.ops.iter().enumerate().rev() {
            let Some(root) = roots[index] else { continue };
            let adjoint = adjoints[index].unwrap_or(one);
            let copy = op.map(|node| copies[node.index()]);
            for (position, operand) in smooth_operands(op).map(Node::index).enumerate() {
                let Some(owner) = roots[operand] else { continue };
                let term = rules.pull_back(copy, copies[index], position, adjoint);
                if owner == operand {
                    rules.add_term(&mut by_roots[root], operand, term);
                } else {
                    adjoints[operand] = Some(adjoints[operand].map_or(term, |sum| rules.graph.binary(Add, sum, term)));
                }
            }
        }

        let mut gradients: Vec<Gradient> = Vec::with_capacity(self.ops.len());
        for (&op, by_roots) in self.ops.iter().zip(by_roots) {
            let mut gradient = match op {
                Op::Input(input) if by.contains(&(input as usize)) => [(input as usize - by.start, one)].into(),
                _ => Gradient::new(),
            };
            for (root, weight) in by_roots {
                for (&input, &slope) in &gradients[root] {
                    let term = rules.product(weight, slope);
                    rules.add_term(&mut gradient, input, term);
                }
            }
            gradients.push(gradient);
        }

        let rows = self.results.iter().map(|node| &gradients[node.index()]).enumerate();
        let all = rows.flat_map(|(row, gradient)| gradient.iter().map(move |(&column, &node)| ((row, column), node)));
        let (entries, nodes): (_, Vec<Node>) =
            all.filter(|&(_, node)| rules.graph.op(node).as_constant() != Some(0.0)).unzip();
        (entries, Self::of(&rules.graph, self.inputs(), &nodes))
    }

    /// The derivative of every output by one input.
    pub fn derivative(&self, input: usize) -> Self {
        let (entries, sparse) = self.derivatives(input..input + 1);
        sparse.rearranged((0..self.outputs()).map(|output| entries.binary_search(&(output, 0)).ok()))
    }

    /// The root of each node's region, or `None` if no derivative passes through the node.
    fn roots(&self, by: Range<usize>) -> Vec<Option<usize>> {
        let is_active = self.depends_on(by, smooth_operands);
        let mut roots = vec![None; self.ops.len()];
        for output in self.results.iter().map(|node| node.index()).filter(|&index| is_active[index]) {
            roots[output] = Some(output);
        }
        for (index, &op) in self.ops.iter().enumerate().rev() {
            let Some(root) = roots[index] else { continue };
            for operand in smooth_operands(op).map(Node::index).filter(|&operand| is_active[operand]) {
                let is_root = self.ops[operand].is_leaf() || roots[operand].is_some_and(|other| other != root);
                roots[operand] = Some(if is_root { operand } else { root });
            }
        }
        roots
    }
}

/// The operands by which an operation has a derivative.
fn smooth_operands(op: Op) -> impl Iterator<Item = Node> {
    op.operands().skip(match op {
        Op::Binary(Less | AtMost, ..) => 2,
        Op::Unary(Unary::Search(_) | Unary::Fetch(_), _) | Op::Select(..) => 1,
        _ => 0,
    })
}

/// The rules of differentiation, and the graph that they add to.
#[derive(Default)]
struct Rules {
    graph: Graph,
    /// For each node so far, whether it is a polynomial of the inputs, and so needs no guard.
    is_polynomial: Vec<bool>,
}

impl Rules {
    /// `adjoint` times the derivative of `op`, whose node is `value`, by one of its [`smooth_operands`].
    fn pull_back(&mut self, op: Op, value: Node, position: usize, adjoint: Node) -> Node {
        let is_first = position == 0;
        match op {
            Op::Input(_) | Op::Constant(_) | Op::Binary(Less | AtMost, ..) => self.graph.constant(0.0),
            Op::Unary(op, a) => self.pull_back_unary(op, a, value, adjoint),
            Op::Binary(Sub, ..) if !is_first => self.graph.unary(Unary::Neg, adjoint),
            Op::Binary(Add | Sub, ..) => adjoint,
            Op::Binary(Mul, a, b) => self.product(adjoint, if is_first { b } else { a }),
            Op::Binary(Div, _, b) if is_first => self.quotient(adjoint, b),
            Op::Binary(Div, _, b) => {
                let by_numerator = self.quotient(adjoint, b);
                let opposite = self.product(by_numerator, value);
                self.graph.unary(Unary::Neg, opposite)
            }
            Op::Binary(Pow, a, b) if is_first => {
                let one = self.graph.constant(1.0);
                let exponent = self.graph.binary(Sub, b, one);
                let power = self.graph.binary(Pow, a, exponent);
                let slope = self.graph.binary(Mul, b, power);
                self.product(adjoint, slope)
            }
            Op::Binary(Pow, a, _) => {
                let logarithm = self.graph.unary(Unary::Ln, a);
                let slope = self.graph.binary(Mul, value, logarithm);
                self.product(adjoint, slope)
            }
            Op::Binary(Min, a, _) => {
                let took_first = self.graph.binary(AtMost, a, value);
                self.branch(took_first, is_first, adjoint)
            }
            Op::Binary(Max, a, _) => {
                let took_first = self.graph.binary(AtMost, value, a);
                self.branch(took_first, is_first, adjoint)
            }
            Op::Select(condition, ..) => self.branch(condition, is_first, adjoint),
        }
    }

    fn pull_back_unary(&mut self, op: Unary, a: Node, value: Node, adjoint: Node) -> Node {
        let graph = &mut self.graph;
        let slope = match op {
            Unary::Neg => graph.constant(-1.0),
            Unary::FiniteOrZero => graph.constant(1.0),
            Unary::Search(_) | Unary::Fetch(_) => graph.constant(0.0),
            Unary::Abs => {
                let [zero, minus_one, one] = [0.0, -1.0, 1.0].map(|value| graph.constant(value));
                let is_negative = graph.binary(Less, a, zero);
                graph.select(is_negative, minus_one, one)
            }
            Unary::Sqrt => {
                let twice = graph.binary(Add, value, value);
                return self.quotient(adjoint, twice);
            }
            Unary::Exp => value,
            Unary::Ln => return self.quotient(adjoint, a),
            Unary::Sin => graph.unary(Unary::Cos, a),
            Unary::Cos => {
                let sine = graph.unary(Unary::Sin, a);
                graph.unary(Unary::Neg, sine)
            }
            Unary::Tanh => {
                let one = graph.constant(1.0);
                let square = graph.binary(Mul, value, value);
                graph.binary(Sub, one, square)
            }
        };
        self.product(adjoint, slope)
    }

    /// `adjoint` where the condition is as `wanted`, and zero elsewhere.
    fn branch(&mut self, condition: Node, wanted: bool, adjoint: Node) -> Node {
        let zero = self.graph.constant(0.0);
        if wanted { self.graph.select(condition, adjoint, zero) } else { self.graph.select(condition, zero, adjoint) }
    }

    fn add_term(&mut self, gradient: &mut Gradient, by: usize, term: Node) {
        gradient.entry(by).and_modify(|sum| *sum = self.graph.binary(Add, *sum, term)).or_insert(term);
    }

    fn product(&mut self, a: Node, b: Node) -> Node {
        let product = self.graph.binary(Mul, a, b);
        self.guarded(product)
    }

    fn quotient(&mut self, a: Node, b: Node) -> Node {
        let quotient = self.graph.binary(Div, a, b);
        self.guarded(quotient)
    }

    fn guarded(&mut self, term: Node) -> Node {
        for &op in &self.graph.ops[self.is_polynomial.len()..] {
            let is_polynomial = match op {
                Op::Input(_) => true,
                Op::Constant(bits) => f64::from_bits(bits).is_finite(),
                Op::Unary(Unary::Neg, _) | Op::Binary(Add | Sub | Mul, ..) => {
                    op.operands().all(|node| self.is_polynomial[node.index()])
                }
                _ => false,
            };
            self.is_polynomial.push(is_polynomial);
        }
        if self.is_polynomial[term.index()] { term } else { self.graph.unary(Unary::FiniteOrZero, term) }
    }
}
