//! The functions of symbols.

use super::operation::{Binary, Unary};
use super::recording::Expr;
use crate::error::TraceError;

impl Expr {
    pub(super) fn unary(self, op: Unary) -> Self {
        Self::combine([self], |graph, [a]| graph.unary(op, a))
    }

    pub(super) fn binary(self, op: Binary, other: Self) -> Self {
        Self::combine([self, other], |graph, [a, b]| graph.binary(op, a, b))
    }

    /// `e` to this power.
    #[must_use]
    pub fn exp(self) -> Self {
        self.unary(Unary::Exp)
    }

    /// The natural logarithm.
    #[must_use]
    pub fn ln(self) -> Self {
        self.unary(Unary::Ln)
    }

    /// The square root. Its derivative at 0 is taken to be 0.
    #[must_use]
    pub fn sqrt(self) -> Self {
        self.unary(Unary::Sqrt)
    }

    /// The sine of an angle in radians.
    #[must_use]
    pub fn sin(self) -> Self {
        self.unary(Unary::Sin)
    }

    /// The cosine of an angle in radians.
    #[must_use]
    pub fn cos(self) -> Self {
        self.unary(Unary::Cos)
    }

    /// The hyperbolic tangent.
    #[must_use]
    pub fn tanh(self) -> Self {
        self.unary(Unary::Tanh)
    }

    /// The absolute value. Its derivative at 0 is taken to be 1.
    #[must_use]
    pub fn abs(self) -> Self {
        self.unary(Unary::Abs)
    }

    /// A whole power, by repeated squaring.
    #[must_use]
    pub fn powi(self, exponent: i32) -> Self {
        let mut power = Self::from(1.0);
        let mut square = self;
        let mut bits = exponent.unsigned_abs();
        while bits > 0 {
            if bits % 2 == 1 {
                power *= square;
            }
            square *= square;
            bits /= 2;
        }
        if exponent < 0 { 1.0 / power } else { power }
    }

    /// Any power. A derivative that would be infinite at 0 is taken to be 0.
    #[must_use]
    pub fn powf(self, exponent: impl Into<Self>) -> Self {
        self.binary(Binary::Pow, exponent.into())
    }

    /// The smaller of the two. As with [`f64::min`], a NaN is ignored.
    #[must_use]
    pub fn min(self, other: impl Into<Self>) -> Self {
        self.binary(Binary::Min, other.into())
    }

    /// The larger of the two. As with [`f64::max`], a NaN is ignored.
    #[must_use]
    pub fn max(self, other: impl Into<Self>) -> Self {
        self.binary(Binary::Max, other.into())
    }

    /// 1 where `self < other`, and otherwise 0.
    #[must_use]
    pub fn lt(self, other: impl Into<Self>) -> Self {
        self.binary(Binary::Less, other.into())
    }

    /// 1 where `self <= other`, and otherwise 0.
    #[must_use]
    pub fn le(self, other: impl Into<Self>) -> Self {
        self.binary(Binary::AtMost, other.into())
    }

    /// 1 where `self > other`, and otherwise 0.
    #[must_use]
    pub fn gt(self, other: impl Into<Self>) -> Self {
        other.into().lt(self)
    }

    /// 1 where `self >= other`, and otherwise 0.
    #[must_use]
    pub fn ge(self, other: impl Into<Self>) -> Self {
        other.into().le(self)
    }

    /// `then` where this is not 0, and `otherwise` where it is: `y.gt(0.0).select(y * y.ln(), 0.0)`.
    ///
    /// The branch that is not taken may be NaN or infinite. Of two comparisons, "and" is `a * b`, "or" is
    /// `a.max(b)`, and "not" is `1.0 - a`.
    #[must_use]
    pub fn select(self, then: impl Into<Self>, otherwise: impl Into<Self>) -> Self {
        Self::combine([self, then.into(), otherwise.into()], |graph, [condition, a, b]| graph.select(condition, a, b))
    }

    /// Looks this up in a table: `values[i]` at `points[i]`, a straight line in between, and the first or the
    /// last value outside. The points must increase.
    #[must_use]
    pub fn interpolate(self, points: &[f64], values: &[f64]) -> Self {
        Self::or_invalid(slopes(points, values).map(|slopes| {
            let first = points[0];
            let last = points[points.len() - 1];
            // Unlike `min` and `max`, these keep a NaN.
            let x = self.gt(last).select(last, self);
            let x = x.lt(first).select(first, x);
            let look_up = |op: fn(u32) -> Unary, table: &[f64], at: Self| {
                Self::combine([at], |graph, [at]| {
                    let table = graph.table(table);
                    graph.unary(op(table), at)
                })
            };
            let interval = look_up(Unary::Search, points, x);
            let [point, value, slope] = [points, values, &slopes].map(|table| look_up(Unary::Fetch, table, interval));
            value + slope * (x - point)
        }))
    }

    /// On a grid, a coefficient with its own value in each cell, listed with the first axis varying fastest.
    #[must_use]
    pub fn per_cell(values: &[f64]) -> Self {
        Self::from(0.0).on_cell(|cell, graph, _| cell.coefficient(graph, values))
    }

    /// On a grid, this expression so many cells further along an axis. Axes count from 0.
    ///
    /// [`Grid`](crate::Grid) says what lies beyond a wall.
    #[must_use]
    pub fn shift(self, axis: usize, cells: isize) -> Self {
        self.on_cell(|cell, graph, node| cell.shift(graph, node, axis, cells))
    }

    /// On a grid, the sum over the axes of `((left - self) + (right - self)) / spacing²`.
    #[must_use]
    pub fn laplacian(self) -> Self {
        self.on_cell(|cell, graph, node| {
            let mut sum = graph.constant(0.0);
            for axis in 0..cell.geometry.axes {
                let neighbours = [cell.shift(graph, node, axis, -1)?, cell.shift(graph, node, axis, 1)?];
                let [left, right] = neighbours.map(|neighbour| graph.binary(Binary::Sub, neighbour, node));
                let difference = graph.binary(Binary::Add, left, right);
                let scale = graph.constant(cell.geometry.spacing[axis].powi(-2));
                let term = graph.binary(Binary::Mul, difference, scale);
                sum = graph.binary(Binary::Add, sum, term);
            }
            Ok(sum)
        })
    }
}

/// The slope after each point of a table.
fn slopes(points: &[f64], values: &[f64]) -> Result<Vec<f64>, TraceError> {
    if points.is_empty() || points.len() != values.len() {
        return Err(TraceError::WrongTableLength { points: points.len(), values: values.len() });
    }
    let slope = |i: usize| (values[i] - values[i - 1]) / (points[i] - points[i - 1]);
    let follows = |i: usize| i == 0 || (points[i] > points[i - 1] && slope(i).is_finite());
    match (0..points.len()).find(|&i| !(points[i].is_finite() && values[i].is_finite() && follows(i))) {
        Some(index) => Err(TraceError::BadTableEntry { index }),
        None => Ok((1..points.len()).map(slope).chain([0.0]).collect()),
    }
}
