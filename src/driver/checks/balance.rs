//! An algebraic variable that one equation ties to differential ones, as a conserved sum ties its last species.

use crate::newton::Context;

/// To first order, the variable changes by the sum of the others' changes times their weights.
pub(super) struct Balance {
    pub variable: usize,
    weights: Vec<(usize, f64)>,
    /// The derivative of the equation by the variable.
    pivot: f64,
}

impl Balance {
    /// `None` unless the algebraic equation in the variable's own row gives it from differential variables alone.
    pub fn of(cx: &Context<'_>, variable: usize) -> Option<Self> {
        let problem = cx.model.problem;
        let masses = &problem.mass.as_ref()?.entries;
        let row = masses[masses.partition_point(|entry| entry.0 < variable)..].iter();
        if row.take_while(|entry| entry.0 == variable).any(|entry| entry.2 != 0.0) {
            return None;
        }
        let matrix = cx.matrices.jacobian()?.matrix();
        let pivot = matrix[(variable, variable)];
        let entries = matrix.layout.row(variable).map(|(column, slot)| (column, -matrix.values[slot] / pivot));
        let weights: Vec<(usize, f64)> =
            entries.filter(|&(column, weight)| column != variable && weight != 0.0).collect();
        let is_explicit = pivot != 0.0 && weights.iter().all(|&(column, _)| problem.own_mass(column).is_some());
        is_explicit.then_some(Self { variable, weights, pivot })
    }

    /// The variable's change, given that of each other one.
    pub fn follows(&self, change: impl Fn(usize) -> f64) -> f64 {
        self.weights.iter().map(|&(column, weight)| weight * change(column)).sum()
    }

    /// The variable's change that cancels these `changes` of f in its equation.
    pub fn offsets(&self, changes: &[f64]) -> f64 {
        -changes[self.variable] / self.pivot
    }

    /// Makes the equation hold at `y` as it did at `before`, by moving the largest of the other terms.
    pub fn restore(&self, before: &[f64], y: &mut [f64]) {
        let missing = (y[self.variable] - before[self.variable]) - self.follows(|column| y[column] - before[column]);
        let term = |&(column, weight): &(usize, f64)| (weight * y[column]).abs();
        if let Some(&(column, weight)) = self.weights.iter().max_by(|a, b| term(a).total_cmp(&term(b))) {
            y[column] += missing / weight;
        }
    }
}
