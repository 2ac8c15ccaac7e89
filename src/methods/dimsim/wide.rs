//! Double-double numbers, and small matrices of them. The construction of a method loses up to 13
//! digits, so it is carried out in 32.

use std::ops::{Add, Div, Index, IndexMut, Mul, Neg, Sub};

/// The unevaluated sum of a number and its rounding error.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Wide(f64, f64);

impl Wide {
    pub const ZERO: Self = Self(0.0, 0.0);
    pub const ONE: Self = Self(1.0, 0.0);

    pub fn whole(value: usize) -> Self {
        Self(value as f64, 0.0)
    }

    /// The decimal of at most ten places that `value` stands for.
    pub fn decimal(value: f64) -> Self {
        Self((value * 1e10).round(), 0.0) / Self(1e10, 0.0)
    }

    /// 1 if the condition holds, and otherwise 0.
    pub fn indicator(condition: bool) -> Self {
        Self::whole(condition.into())
    }

    pub fn rounded(self) -> f64 {
        self.0
    }

    pub fn power(self, exponent: usize) -> Self {
        (0..exponent).fold(Self::ONE, |product, _| product * self)
    }

    /// Derivative `k` of `x^j/j!` at `self`.
    pub fn taylor(self, j: usize, k: usize) -> Self {
        j.checked_sub(k).map_or(Self::ZERO, |degree| self.power(degree) / Self::whole((1..=degree).product()))
    }

    fn exact_sum(a: f64, b: f64) -> Self {
        let sum = a + b;
        let from_b = sum - a;
        Self(sum, (a - (sum - from_b)) + (b - from_b))
    }
}

impl Add for Wide {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        let high = Self::exact_sum(self.0, other.0);
        Self::exact_sum(high.0, high.1 + (self.1 + other.1))
    }
}

impl Neg for Wide {
    type Output = Self;
    fn neg(self) -> Self {
        Self(-self.0, -self.1)
    }
}

impl Sub for Wide {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Wide {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        let high = self.0 * other.0;
        Self::exact_sum(high, self.0.mul_add(other.0, -high) + (self.0 * other.1 + self.1 * other.0))
    }
}

impl Div for Wide {
    type Output = Self;
    fn div(self, other: Self) -> Self {
        let high = self.0 / other.0;
        Self::exact_sum(high, (self - other * Self(high, 0.0)).0 / other.0)
    }
}

impl std::iter::Sum for Wide {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::ZERO, Add::add)
    }
}

/// A matrix, stored by rows.
#[derive(Clone, Debug)]
pub(super) struct Table {
    pub rows: usize,
    pub columns: usize,
    entries: Vec<Wide>,
}

impl Table {
    pub fn new(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> Wide) -> Self {
        Self { rows, columns, entries: (0..rows * columns).map(|at| entry(at / columns, at % columns)).collect() }
    }

    pub fn identity(size: usize) -> Self {
        Self::new(size, size, |i, j| Wide::indicator(i == j))
    }

    pub fn times(&self, other: &Self) -> Self {
        Self::new(self.rows, other.columns, |i, j| (0..self.columns).map(|k| self[(i, k)] * other[(k, j)]).sum())
    }

    pub fn minus(&self, other: &Self) -> Self {
        Self::new(self.rows, self.columns, |i, j| self[(i, j)] - other[(i, j)])
    }

    /// By Gauss-Jordan elimination with row swaps.
    pub fn inverse(&self) -> Self {
        let n = self.rows;
        let mut both = Self::new(n, 2 * n, |i, j| if j < n { self[(i, j)] } else { Wide::indicator(j == n + i) });
        for k in 0..n {
            let size = |i: usize| both[(i, k)].rounded().abs();
            let pivot = (k..n).fold(k, |best, i| if size(i) > size(best) { i } else { best });
            let source = |i: usize| if i == pivot { k } else { i };
            let scaled: Vec<Wide> = (0..2 * n).map(|j| both[(pivot, j)] / both[(pivot, k)]).collect();
            let eliminated = |i: usize, j: usize| both[(source(i), j)] - both[(source(i), k)] * scaled[j];
            both = Self::new(n, 2 * n, |i, j| if i == k { scaled[j] } else { eliminated(i, j) });
        }
        Self::new(n, n, |i, j| both[(i, n + j)])
    }

    /// The entries, by rows.
    pub fn rounded(&self) -> Vec<f64> {
        self.entries.iter().map(|entry| entry.rounded()).collect()
    }
}

impl Index<(usize, usize)> for Table {
    type Output = Wide;
    fn index(&self, (row, column): (usize, usize)) -> &Wide {
        &self.entries[row * self.columns + column]
    }
}

impl IndexMut<(usize, usize)> for Table {
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut Wide {
        &mut self.entries[row * self.columns + column]
    }
}
