//! `M·y' = f` rewritten so that each equation is either differential or algebraic.
//!
//! An independent row of `M` stays as it is. A dependent row is replaced by `0 = wᵀ·f`, where `wᵀ·M = 0`.

use super::rank::dependencies;
use crate::error::Failure;
use crate::matrix::Lists;
use crate::numeric::threads::Threads;
use crate::problem::Problem;

pub(crate) struct SplitEquations {
    /// The `(column, value)` that multiply `y'` in each equation. An algebraic one has none.
    mass: Lists<(usize, f64)>,
    /// The `(component of f, weight)` on the right of each equation.
    weights: Lists<(usize, f64)>,
    algebraic_count: usize,
}

impl SplitEquations {
    pub fn new(problem: &Problem<'_>, threads: &Threads) -> Result<Self, Failure> {
        let n = problem.size;
        let nonzero = problem.mass.iter().flat_map(|mass| &mass.entries).filter(|entry| entry.2 != 0.0);
        let by_row = nonzero.map(|&(row, column, value)| (row, (column, value)));
        let algebraic = dependencies(&Lists::grouped(n, by_row.clone()), threads)?;
        log::debug!("the mass matrix leaves {} of {n} equations algebraic", algebraic.len());

        let mut is_differential = vec![true; n];
        algebraic.iter().for_each(|dependency| is_differential[dependency.row] = false);
        let unchanged = (0..n).filter(|&row| is_differential[row]).map(|row| (row, (row, 1.0)));
        let combined = algebraic.iter().flat_map(|own| own.weights.iter().map(|&weight| (own.row, weight)));
        Ok(Self {
            mass: Lists::grouped(n, by_row.filter(|&(row, _)| is_differential[row])),
            weights: Lists::grouped(n, unchanged.chain(combined)),
            algebraic_count: algebraic.len(),
        })
    }

    pub fn len(&self) -> usize {
        self.mass.keys()
    }

    pub fn has_algebraic(&self) -> bool {
        self.algebraic_count > 0
    }

    pub fn mass(&self, row: usize) -> &[(usize, f64)] {
        self.mass.of(row)
    }

    pub fn weights(&self, row: usize) -> &[(usize, f64)] {
        self.weights.of(row)
    }

    /// The variables whose derivatives appear, some of them more than once.
    pub fn differential_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).flat_map(|row| self.mass(row)).map(|entry| entry.0)
    }

    /// The left side of an equation, with `x` in place of `y'`.
    pub fn left(&self, row: usize, x: &[f64]) -> f64 {
        dot(self.mass(row), x)
    }

    /// The right side of an equation.
    pub fn right(&self, row: usize, f: &[f64]) -> f64 {
        dot(self.weights(row), f)
    }

    /// The error that rounding the components of f may leave in a right side.
    pub fn rounding(&self, row: usize, f: &[f64]) -> f64 {
        f64::EPSILON * self.weights(row).iter().map(|&(i, weight)| (weight * f[i]).abs()).sum::<f64>()
    }
}

fn dot(sparse: &[(usize, f64)], x: &[f64]) -> f64 {
    sparse.iter().map(|&(i, value)| value * x[i]).sum()
}
