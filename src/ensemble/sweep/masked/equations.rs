//! A traced system as the masked driver sees it: on a clock that runs forward, with each equation either
//! differential or algebraic.

use super::elimination::{Elimination, NoOrder};
use super::factors::{Complex, Factors, PivotReport};
use super::functions::Functions;
use crate::driver::dae::SplitEquations;
use crate::expr::{Expr, Function};
use crate::problem::Symbolic;

/// The arguments of f: the user's time, the state and the coefficients, in that order.
pub(super) struct Point(pub Vec<Expr>);

pub(crate) struct Equations<'a> {
    /// The `(row, column)` of the user's `J`.
    entries: &'a [(usize, usize)],
    pub(super) functions: Functions,
    split: SplitEquations,
    /// The sign of the user's time against the clock's.
    pub(super) direction: f64,
    /// For each row of the user's `J`, its range of the entries.
    row_starts: Vec<usize>,
    pub(super) order: Elimination,
}

impl<'a> Equations<'a> {
    pub fn new(
        symbolic: &'a Symbolic,
        terminal: Option<&Function>,
        split: SplitEquations,
        direction: f64,
        most_updates: usize,
    ) -> Result<Self, NoOrder> {
        let rows = 0..split.len();
        let row_starts: Vec<_> =
            (0..=rows.end).map(|row| symbolic.entries.partition_point(|entry| entry.0 < row)).collect();
        let entries = rows.flat_map(|row| split.weights(row).iter().map(move |&(source, _)| (row, source))).flat_map(
            |(row, source)| {
                symbolic.entries[row_starts[source]..row_starts[source + 1]].iter().map(move |entry| (row, entry.1))
            },
        );
        let order = Elimination::new(&split, entries, most_updates)?;
        Ok(Self {
            entries: &symbolic.entries,
            functions: Functions::new(symbolic, terminal),
            split,
            direction,
            row_starts,
            order,
        })
    }

    pub(super) fn len(&self) -> usize {
        self.split.len()
    }

    pub(super) fn parameters(&self) -> usize {
        self.functions.coefficients.as_ref().map_or_else(|| self.coefficients(), Function::inputs)
    }

    pub(super) fn coefficients(&self) -> usize {
        self.functions.rhs.inputs() - 1 - self.len()
    }

    pub(super) fn terminal(&self) -> Option<&Function> {
        self.functions.terminal.as_ref()
    }

    pub(super) fn has_constraints(&self) -> bool {
        self.split.has_algebraic()
    }

    pub(super) fn is_algebraic(&self, row: usize) -> bool {
        self.split.mass(row).is_empty()
    }

    /// The factor on the derivative of a component that is alone on the left of its own equation.
    pub(super) fn own_mass(&self, row: usize) -> Option<f64> {
        match *self.split.mass(row) {
            [(column, mass)] if column == row => Some(mass),
            _ => None,
        }
    }

    /// Whether something can happen at a time that the state gives no warning of. A component whose rate
    /// does not vary with the state may serve as a clock.
    pub(super) fn is_forced(&self) -> bool {
        let is_clock = |row: usize| self.row_starts[row] == self.row_starts[row + 1];
        self.functions.rhs.reads(0) || self.terminal().is_some_and(|g| g.reads(0)) || (0..self.len()).any(is_clock)
    }

    /// The right sides.
    pub(super) fn rhs(&self, at: &Point) -> Vec<Expr> {
        self.combine(&self.functions.rhs.call(&at.0), self.direction)
    }

    /// Their derivatives by the clock.
    pub(super) fn time_derivative(&self, at: &Point) -> Vec<Expr> {
        self.combine(&self.functions.time_derivative.call(&at.0), 1.0)
    }

    fn combine(&self, values: &[Expr], sign: f64) -> Vec<Expr> {
        let row = |row| self.split.weights(row).iter().map(|&(source, weight)| sign * weight * values[source]).sum();
        (0..self.len()).map(row).collect()
    }

    /// Their Jacobian, by slot.
    pub(super) fn jacobian(&self, at: &Point) -> Vec<Expr> {
        let values = self.functions.jacobian.call(&at.0);
        let mut slots = vec![Expr::from(0.0); self.order.updates.len()];
        for row in 0..self.len() {
            for &(source, weight) in self.split.weights(row) {
                for entry in self.row_starts[source]..self.row_starts[source + 1] {
                    let column = self.entries[entry].1;
                    slots[self.order.slot(row, column)] += self.direction * weight * values[entry];
                }
            }
        }
        slots
    }

    /// `M·x`
    pub(super) fn times_mass(&self, x: &[Expr]) -> Vec<Expr> {
        (0..self.len()).map(|row| self.split.mass(row).iter().map(|&(column, mass)| mass * x[column]).sum()).collect()
    }

    /// Factors `weight·M - J`.
    pub(super) fn factor(&self, weight: impl Into<Complex>, jacobian: &[Expr]) -> (Factors<'_>, Vec<PivotReport>) {
        let weight: Complex = weight.into();
        let mut scaled_mass = vec![Complex::from(Expr::from(0.0)); jacobian.len()];
        for row in 0..self.len() {
            for &(column, mass) in self.split.mass(row) {
                scaled_mass[self.order.slot(row, column)] = weight * Expr::from(mass).into();
            }
        }
        let mut entries: Vec<_> = jacobian.iter().zip(&scaled_mass).map(|(&j, &m)| Complex::from(j) - m).collect();
        for pivot in &self.order.pivots {
            entries[pivot.slot] = scaled_mass[pivot.slot] - jacobian[pivot.slot].into();
        }
        Factors::new(&self.order, entries)
    }

    /// Factors what the scaled matrix becomes as the step vanishes: `M` in the differential equations, and `-J` in
    /// the algebraic ones.
    pub(super) fn factor_limit(&self, at: &Point) -> (Factors<'_>, Vec<PivotReport>) {
        let mut jacobian = self.jacobian(at);
        for pivot in self.order.pivots.iter().filter(|pivot| !self.is_algebraic(pivot.row)) {
            jacobian[pivot.slot] = 0.0.into();
            for &(_, slot) in pivot.right.iter().chain(&self.order.multipliers[pivot.row]) {
                jacobian[slot] = 0.0.into();
            }
        }
        self.factor(Expr::from(1.0), &jacobian)
    }
}
