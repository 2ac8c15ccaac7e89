//! The terms of the loss, and the jump that each gives `λ`.
//!
//! With a mass matrix, let `N` have the independent rows of `M`, and `-wᵀ·J` for each algebraic equation `0 = wᵀ·f`.
//! A change of the state then obeys `N·δy = [M·δy; wᵀ·∂f/∂p·δp]`. So for a term with the slope `g`, `N⁻ᵀ·g` holds the
//! jump in the differential rows, and the weights of `∂f/∂p` in the algebraic ones.

use super::equations::Derivatives;
use crate::driver::Solver;
use crate::driver::dae::{LinearSystem, SplitEquations};
use crate::error::{ErrorKind, Failure};
use crate::numeric::threads::Threads;
use crate::problem::Problem;

pub(super) struct Jumps {
    pub loss: f64,
    components: Vec<usize>,
    /// The times of the terms that are still to come in the backward run, and their slopes one after another.
    times: Vec<f64>,
    slopes: Vec<f64>,
    equations: Option<SplitEquations>,
    system: LinearSystem,
}

impl Jumps {
    pub fn new(solver: &Solver, problem: &Problem<'_>) -> Result<Self, ErrorKind> {
        let components = solver.save_components.clone().unwrap_or_else(|| (0..problem.size).collect());
        let terms = solver.save_at.as_ref().map_or(0, Vec::len);
        ErrorKind::check_memory("the slopes of the loss", terms as f64 * size_of_val(&components[..]) as f64)?;
        let equations = problem.mass.as_ref().map(|_| SplitEquations::new(problem, &Threads::One)).transpose();
        let equations = equations.map_err(|failure| failure.into_kind(0.0, 0.0))?;
        Ok(Self { loss: 0.0, components, times: Vec::new(), slopes: Vec::new(), equations, system: Default::default() })
    }

    pub fn add_term(
        &mut self,
        t: f64,
        y: &[f64],
        mut loss: impl FnMut(usize, &[f64], &mut [f64]) -> f64,
    ) -> Result<(), ErrorKind> {
        let index = self.times.len();
        let saved: Vec<f64> = self.components.iter().map(|&component| y[component]).collect();
        let mut slope = vec![0.0; saved.len()];
        self.loss += loss(index, &saved, &mut slope);
        ErrorKind::check_finite(format_args!("the loss at save_at[{index}]"), self.loss)?;
        ErrorKind::check_all_finite(&format!("at save_at[{index}], the loss's slope"), &slope)?;
        self.times.push(t);
        self.slopes.extend(slope);
        Ok(())
    }

    /// The most that one term changes when one component changes by its size.
    pub fn largest_effect(&self, sizes: &[f64]) -> f64 {
        let effects = self.slopes.iter().zip(self.components.iter().cycle());
        effects.map(|(slope, &component)| slope.abs() * sizes[component]).fold(0.0, f64::max)
    }

    /// The time of the next term of the backward run.
    pub fn next_time(&self) -> Option<f64> {
        self.times.last().copied()
    }

    /// Takes that term at the time `t`. Adds its jump to `adjoint`, and its direct effect to the `gradient`.
    pub fn apply(
        &mut self,
        t: f64,
        derivatives: &mut Derivatives<'_>,
        adjoint: &mut [f64],
        gradient: &mut [f64],
    ) -> Result<(), Failure> {
        self.times.pop();
        let n = adjoint.len();
        let mut slope = vec![0.0; n];
        let own = self.slopes.drain(self.times.len() * self.components.len()..);
        own.zip(&self.components).for_each(|(value, &component)| slope[component] += value);
        let Some(equations) = &self.equations else {
            adjoint.iter_mut().zip(slope).for_each(|(adjoint, slope)| *adjoint += slope);
            return Ok(());
        };

        // For each component of f, the algebraic equations that it enters.
        let mut uses = vec![Vec::new(); n];
        let mut entries = Vec::new();
        for row in 0..n {
            entries.extend(equations.mass(row).iter().map(|&(column, value)| (column, row, value)));
            if equations.mass(row).is_empty() {
                equations.weights(row).iter().for_each(|&(component, weight)| uses[component].push((row, weight)));
            }
        }
        if equations.has_algebraic() {
            for (component, column, value) in derivatives.jacobian_entries(t)? {
                entries.extend(uses[component].iter().map(|&(row, weight)| (column, row, -weight * value)));
            }
        }
        self.system.factor(&entries, vec![1.0; n], &Threads::One)?;
        let solved = self.system.solve(&slope)?;
        (0..n).filter(|&row| !equations.mass(row).is_empty()).for_each(|row| adjoint[row] += solved[row]);
        if equations.has_algebraic() {
            let weight = |uses: &Vec<(usize, f64)>| uses.iter().map(|&(row, weight)| weight * solved[row]).sum();
            let weights: Vec<f64> = uses.iter().map(weight).collect();
            derivatives.forcings(&[t])?.at(0).for_each(|(row, k, value)| gradient[k] += value * weights[row]);
        }
        Ok(())
    }
}
