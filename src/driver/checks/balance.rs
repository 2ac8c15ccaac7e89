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
        if problem.mass.as_ref()?.row(variable).iter().any(|entry| entry.2 != 0.0) {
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

    /// Makes the equation hold at the clipped state `y` as it did `before`, with the variable at zero or above. What
    /// that takes comes from the term with the widest tolerance, unless the variable's own is wider.
    pub fn restore(&self, before: &[f64], y: &mut [f64], allowed: &[f64]) {
        let value = before[self.variable] + self.follows(|column| y[column] - before[column]);
        y[self.variable] = value.max(0.0);
        let room = |&(column, weight): &(usize, f64)| weight.abs() * allowed[column];
        let widest = self.weights.iter().max_by(|a, b| room(a).total_cmp(&room(b)));
        if let Some(&(column, weight)) = widest.filter(|term| room(term) >= allowed[self.variable]) {
            y[column] -= value.min(0.0) / weight;
        }
    }
}
