//! The LU factors of `weight·M - J`, in symbols.
//!
//! The entries beside the pivots are held with the opposite sign, as `J` has them, so that nothing is negated.

use std::ops::{Add, Mul, Sub};

use super::elimination::Elimination;
use super::program::{Block, Variable};
use crate::expr::Expr;

/// A complex number. Constants fold, so one whose imaginary part is the constant 0 costs what a real one does.
#[derive(Clone, Copy)]
pub(super) struct Complex {
    pub re: Expr,
    pub im: Expr,
}

impl From<Expr> for Complex {
    fn from(re: Expr) -> Self {
        Self { re, im: 0.0.into() }
    }
}

impl Complex {
    fn is_real(self) -> bool {
        self.im.as_constant() == Some(0.0)
    }

    /// Within a factor of 1.5 of the modulus.
    fn size(self) -> Expr {
        self.re.abs() + self.im.abs()
    }

    fn reciprocal(self) -> Self {
        if self.is_real() {
            return (1.0 / self.re).into();
        }
        // Scaled, so that the squares stay in range.
        let scale = 1.0 / self.size();
        let scaled = self * scale.into();
        let factor = scale / (scaled.re * scaled.re + scaled.im * scaled.im);
        Self { re: scaled.re * factor, im: -scaled.im * factor }
    }

    /// `self + a·b`, as two chains of products.
    fn plus_product(self, a: Self, b: Self) -> Self {
        Self { re: self.re + a.re * b.re - a.im * b.im, im: self.im + a.re * b.im + a.im * b.re }
    }
}

impl Add for Complex {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl Sub for Complex {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl Mul for Complex {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self::from(Expr::from(0.0)).plus_product(self, other)
    }
}

pub(super) struct Factors<'a> {
    order: &'a Elimination,
    /// By slot. A pivot's slot holds its reciprocal.
    entries: Vec<Complex>,
}

/// What the elimination saw at one pivot.
#[derive(Clone, Copy)]
pub(super) struct PivotReport {
    /// The real parts of its entry before the elimination, and after.
    pub entry: Expr,
    pub value: Expr,
    /// The terms that formed it, over its size: the factor by which its rounding errors have grown.
    pub growth: Expr,
}

/// Factors that a later block can use.
#[derive(Clone)]
pub(super) struct KeptFactors(Vec<[Variable; 2]>);

impl<'a> Factors<'a> {
    /// `entries` is the matrix by slot, with the opposite sign beside the pivots.
    pub fn new(order: &'a Elimination, mut entries: Vec<Complex>) -> (Self, Vec<PivotReport>) {
        let mut reports = Vec::new();
        let updated = |entries: &[Complex], slot: usize| {
            let updates = order.updates[slot].iter();
            updates.fold(entries[slot], |sum, &(lower, upper)| sum.plus_product(entries[lower], entries[upper]))
        };
        for pivot in &order.pivots {
            let entry = entries[pivot.slot];
            let mut value = entry;
            let mut terms = entry.size();
            for &(lower, upper) in &order.updates[pivot.slot] {
                let term = entries[lower] * entries[upper];
                value = value - term;
                terms += term.size();
            }
            let reciprocal = value.reciprocal();
            let growth = if order.updates[pivot.slot].is_empty() { 1.0.into() } else { terms * reciprocal.size() };
            reports.push(PivotReport { entry: entry.re, value: value.re, growth });
            entries[pivot.slot] = reciprocal;
            for &(_, slot) in &pivot.right {
                entries[slot] = updated(&entries, slot);
            }
            for &(_, slot) in &pivot.below {
                entries[slot] = updated(&entries, slot) * reciprocal;
            }
        }
        (Self { order, entries }, reports)
    }

    /// From a value for each equation to one for each unknown.
    pub fn solve_complex(&self, mut sides: Vec<Complex>) -> Vec<Complex> {
        let add = |sum: Complex, terms: &[(usize, usize)], values: &[Complex]| {
            terms.iter().fold(sum, |sum, &(at, slot)| sum.plus_product(self.entries[slot], values[at]))
        };
        for pivot in &self.order.pivots {
            sides[pivot.row] = add(sides[pivot.row], &self.order.multipliers[pivot.row], &sides);
        }
        let mut unknowns = sides.clone();
        for pivot in self.order.pivots.iter().rev() {
            unknowns[pivot.column] = add(sides[pivot.row], &pivot.right, &unknowns) * self.entries[pivot.slot];
        }
        unknowns
    }

    /// The same, for real factors.
    pub fn solve(&self, sides: impl IntoIterator<Item = Expr>) -> Vec<Expr> {
        self.solve_complex(sides.into_iter().map(Complex::from).collect()).iter().map(|unknown| unknown.re).collect()
    }

    pub fn keep(&self, block: &mut Block<'_>) -> KeptFactors {
        KeptFactors(self.entries.iter().map(|entry| [block.keep(entry.re), block.keep(entry.im)]).collect())
    }
}

impl KeptFactors {
    pub fn get<'a>(&self, order: &'a Elimination, block: &Block<'_>) -> Factors<'a> {
        Factors { order, entries: self.0.iter().map(|&[re, im]| Complex { re: block[re], im: block[im] }).collect() }
    }
}
