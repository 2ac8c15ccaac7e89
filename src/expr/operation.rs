//! The operations of a graph, and what each means on numbers.

use std::sync::Arc;

/// The position of an operation in its graph. Operands come before their users.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Node(u32);

impl Node {
    pub fn at(index: usize) -> Self {
        Self(index as u32)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A list of finite numbers, not empty, that operations refer to by its position in their graph.
pub(super) type Table = Arc<[f64]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Op {
    Input(u32),
    /// The bits of an `f64`.
    Constant(u64),
    Unary(Unary, Node),
    Binary(Binary, Node, Node),
    /// The second where the first is not zero, and otherwise the third.
    Select(Node, Node, Node),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Unary {
    Neg,
    Abs,
    Sqrt,
    Exp,
    Ln,
    Sin,
    Cos,
    Tanh,
    /// Zero in place of NaN or an infinity.
    FiniteOrZero,
    /// The position of the last entry of this increasing table that is at most the operand, or 0.
    Search(u32),
    /// The entry of this table at a position that a search gave.
    Fetch(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    /// Ignores a NaN, and gives the first operand in a tie. So does `Max`.
    Min,
    Max,
    /// 1 or 0. So is `AtMost`.
    Less,
    AtMost,
}

impl Op {
    pub fn operands(self) -> impl DoubleEndedIterator<Item = Node> {
        let operands = match self {
            Self::Input(_) | Self::Constant(_) => [None; 3],
            Self::Unary(_, a) => [Some(a), None, None],
            Self::Binary(_, a, b) => [Some(a), Some(b), None],
            Self::Select(condition, a, b) => [Some(condition), Some(a), Some(b)],
        };
        operands.into_iter().flatten()
    }

    /// The same operation on other operands.
    pub fn map(self, new: impl Fn(Node) -> Node) -> Self {
        match self {
            Self::Input(_) | Self::Constant(_) => self,
            Self::Unary(op, a) => Self::Unary(op, new(a)),
            Self::Binary(op, a, b) => Self::Binary(op, new(a), new(b)),
            Self::Select(condition, a, b) => Self::Select(new(condition), new(a), new(b)),
        }
    }

    /// The same operation, in a graph that keeps its tables elsewhere.
    pub fn map_table(self, new: impl FnOnce(u32) -> u32) -> Self {
        match self {
            Self::Unary(Unary::Search(table), a) => Self::Unary(Unary::Search(new(table)), a),
            Self::Unary(Unary::Fetch(table), a) => Self::Unary(Unary::Fetch(new(table)), a),
            _ => self,
        }
    }

    pub fn as_constant(self) -> Option<f64> {
        if let Self::Constant(bits) = self { Some(f64::from_bits(bits)) } else { None }
    }

    pub fn is_leaf(self) -> bool {
        matches!(self, Self::Input(_) | Self::Constant(_))
    }
}

impl Unary {
    #[inline]
    pub fn apply(self, a: f64, tables: &[Table]) -> f64 {
        match self {
            Self::Neg => -a,
            Self::Abs => a.abs(),
            Self::Sqrt => a.sqrt(),
            Self::Exp => a.exp(),
            Self::Ln => a.ln(),
            Self::Sin => a.sin(),
            Self::Cos => a.cos(),
            Self::Tanh => a.tanh(),
            Self::FiniteOrZero if a.is_finite() => a,
            Self::FiniteOrZero => 0.0,
            Self::Search(table) => tables[table as usize][1..].partition_point(|&entry| entry <= a) as f64,
            Self::Fetch(table) => tables[table as usize].get(a as usize).copied().unwrap_or(f64::NAN),
        }
    }
}

impl Binary {
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Pow => a.powf(b),
            Self::Min if b < a || a.is_nan() => b,
            Self::Max if b > a || a.is_nan() => b,
            Self::Min | Self::Max => a,
            Self::Less => f64::from(a < b),
            Self::AtMost => f64::from(a <= b),
        }
    }
}
