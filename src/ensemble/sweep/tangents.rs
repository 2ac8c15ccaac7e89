//! Sensitivities in a sweep: the system is traced again with them as further states, so lanes and kernels need no change.
//!
//! Each is multiplied by the size of its parameter or initial value, and can then share the state's tolerances.

use std::borrow::Cow;

use super::job::Job;
use super::results::Sweep;
use crate::control::Absolute;
use crate::driver::Solver;
use crate::error::ErrorKind;
use crate::problem::{System, scale_of};

/// A sweep's arguments, widened if it has sensitivities.
pub(super) struct Widened<'a> {
    solver: Cow<'a, Solver>,
    system: Cow<'a, System>,
    y0: Cow<'a, [f64]>,
    original: Job<'a>,
    parameters: &'a [f64],
    /// The directions.
    by_parameters: Vec<usize>,
    by_initial_values: &'a [usize],
}

impl<'a> Widened<'a> {
    pub fn new(
        solver: &'a Solver,
        system: &'a System,
        y0: &'a [f64],
        parameters: &'a [f64],
        span: [f64; 2],
    ) -> Result<Self, ErrorKind> {
        let mut widened = Self {
            original: Job::new(solver, system, y0, parameters, span)?,
            solver: Cow::Borrowed(solver),
            system: Cow::Borrowed(system),
            y0: Cow::Borrowed(y0),
            parameters,
            by_parameters: Vec::new(),
            by_initial_values: &[],
        };
        let Some(choice) = &solver.sensitivities else { return Ok(widened) };
        widened.by_parameters = choice.parameters(system.parameters());
        widened.by_initial_values = &choice.initial_values;
        let n = system.states();
        let copies = 1 + widened.directions();
        let Some(wide) = system.with_sensitivities(&widened.by_parameters, copies) else {
            return Err(ErrorKind::conflict("sensitivities in a sweep", "a system on a grid (use an ensemble)"));
        };
        widened.system = Cow::Owned(wide);

        ErrorKind::check_memory("the initial sensitivities", copies as f64 * size_of_val(y0) as f64)?;
        let mut rows = vec![0.0; copies * y0.len()];
        for (row, y0) in rows.chunks_exact_mut(copies * n).zip(y0.chunks_exact(n)) {
            row[..n].copy_from_slice(y0);
            for (copy, &component) in (1 + widened.by_parameters.len()..).zip(&choice.initial_values) {
                row[copy * n + component] = solver.atol.size_of(component, y0[component], solver.rtol);
            }
        }
        widened.y0 = Cow::Owned(rows);

        let saved = widened.original.components();
        let all = (0..copies).flat_map(|copy| saved.iter().map(move |component| copy * n + component));
        let atol = Absolute::Each((0..copies * n).map(|component| solver.atol.of(component % n)).collect());
        let save_components = Some(all.collect());
        let continuous_rows = if system.symbolic().is_some_and(|symbolic| symbolic.may_jump) { n } else { 0 };
        widened.solver =
            Cow::Owned(Solver { sensitivities: None, continuous_rows, atol, save_components, ..solver.clone() });
        Ok(widened)
    }

    pub fn job(&self) -> Result<Job<'_>, ErrorKind> {
        Job::new(&self.solver, &self.system, &self.y0, self.parameters, [self.original.t0, self.original.t1])
    }

    fn directions(&self) -> usize {
        self.by_parameters.len() + self.by_initial_values.len()
    }

    /// Takes the sensitivities out of the states of a block that begins with the member `first`.
    pub fn narrow(&self, first: usize, mut block: Sweep) -> Sweep {
        if self.directions() == 0 {
            return block;
        }
        let job = &self.original;
        let copies = 1 + self.directions();
        block.size /= copies;
        block.components = job.components();
        block.directions = self.directions();
        let width = block.components.len();
        let wide = std::mem::take(&mut block.states);
        for member in 0..block.len() {
            let p = job.parameters.of(first + member);
            let y0 = job.y0.of(first + member);
            let of_parameters = self.by_parameters.iter().map(|&k| scale_of(p[k]));
            let of_values = self.by_initial_values.iter().map(|&i| job.solver.atol.size_of(i, y0[i], job.solver.rtol));
            let scales = of_parameters.chain(of_values);
            for row in member * block.times.len()..(member + 1) * block.times.len() {
                let (state, scaled) = wide[row * copies * width..][..copies * width].split_at(width);
                block.states.extend(state);
                for (direction, scale) in scales.clone().enumerate() {
                    block.sensitivities.extend(scaled[direction * width..][..width].iter().map(|value| value / scale));
                }
            }
        }
        let rows = block.final_states.chunks_exact(copies * block.size);
        block.final_states = rows.flat_map(|row| &row[..block.size]).copied().collect();
        block
    }
}
