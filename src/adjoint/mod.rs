//! The gradient of a loss, by the adjoint equations.
//!
//! With `Mᵀ·λ' = -Jᵀ·λ` solved backward, and a jump in `λ` at each term of the loss, the gradient by the parameters is
//! `∫ λᵀ·∂f/∂p dt`, and that by the initial state is `Mᵀ·λ` at the start. Both runs are ordinary ones.
//!
//! `forward` keeps the state's `trajectory`, or checkpoints of it. `backward` solves the `equations` for `λ` along
//! that, with the `jumps`, and hands its steps to the `quadrature`.

mod backward;
mod equations;
mod forward;
mod jumps;
mod quadrature;
mod trajectory;

use self::backward::Backward;
use self::equations::Along;
use self::forward::Forward;
use self::jumps::Jumps;
use crate::driver::{Error, Solver};
use crate::error::ErrorKind;
use crate::problem::Problem;

/// A loss and its derivatives, from [`Solver::gradient`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Gradient {
    /// The sum of the terms.
    pub loss: f64,
    /// Its derivative by each parameter.
    pub parameters: Vec<f64>,
    /// Its derivative by each component of the initial state. That is zero for an algebraic variable.
    pub initial_state: Vec<f64>,
}

impl Solver {
    /// The gradient of a sum of terms at the times of [`Self::save_at`], at a cost that does not grow with the
    /// number of parameters.
    ///
    /// `loss(i, y, slope)` gives the term at `save_at[i]`, and fills `slope`, which arrives zeroed, with its derivative
    /// by `y`. Both hold the saved components. It is called once for each time, in order.
    ///
    /// ```
    /// use stagewise::{Solver, System};
    ///
    /// let decay = System::trace(1, 1, |_t, y, rate| vec![-rate[0] * y[0]]).problem([1.0], &[0.5]);
    /// let measured = [0.7, 0.4];
    /// let gradient = Solver::new().save_at(&[1.0, 2.0]).gradient(&decay, 0.0, 2.0, |i, y, slope| {
    ///     slope[0] = y[0] - measured[i];
    ///     0.5 * slope[0] * slope[0]
    /// })?;
    /// assert!((gradient.parameters[0] - 0.080325).abs() < 1e-5);
    /// # Ok::<(), stagewise::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Self::solve`], for the run in either direction; if a term or a slope is not finite; and before the first
    /// step, for what [`Self::sensitivities`] refuses, for an event that is terminal or has an action, and if there is
    /// no `save_at`.
    pub fn gradient(
        &self,
        problem: &Problem<'_>,
        t0: f64,
        t1: f64,
        mut loss: impl FnMut(usize, &[f64], &mut [f64]) -> f64,
    ) -> Result<Gradient, Error> {
        let solver = Self { sensitivities: None, serves_gradient: true, ..self.clone() };
        solver.validate(problem, t0, t1)?;
        solver.validate_for_derivatives("gradient", problem)?;
        if problem.events.iter().any(|event| event.interrupts()) {
            return Err(
                ErrorKind::conflict("gradient", "an event that ends the run or acts (use `sensitivities`)").into()
            );
        }
        let Some(times) = &solver.save_at else { return Err(ErrorKind::conflict("gradient", "no `save_at`").into()) };

        let mut jumps = Jumps::new(&solver, problem)?;
        let forward = Forward::new(&solver, problem);
        let within_span = |t: f64| t.clamp(t0.min(t1), t0.max(t1));
        // Nothing after the last term matters. But only a run of some length makes a DAE's start consistent.
        let end = times.last().map(|&last| within_span(last)).filter(|&last| last != t0).unwrap_or(t1);
        let first = forward.first_pass(t0, end, &mut |t, y| jumps.add_term(within_span(t), y, &mut loss))?;
        let along = Along::new(problem, &solver, first.layout.as_ref());
        let result = Backward::solve(&solver, &forward, &along, &mut jumps, first.kept, [t0, end], &first.peaks);
        match result {
            Ok([parameters, initial_state]) => Ok(Gradient { loss: jumps.loss, parameters, initial_state }),
            Err(kind) => Err(Error::new(kind, Some(first.solution))),
        }
    }
}
