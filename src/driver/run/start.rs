//! The start of a segment: a consistent state, a method without history, and a first step.

use super::Run;
use super::first_step;
use super::plan::FixedSteps;
use crate::driver::checks::nonnegative;
use crate::error::{ErrorKind, Failure, Feature};
use crate::methods::{MassSupport, Stepper};

impl Run<'_> {
    /// Replaces the state. The step size, the Jacobian and the factors stay.
    pub fn set_state(&mut self, y: &[f64]) -> Result<(), ErrorKind> {
        ErrorKind::check_length("the state", self.cx.n(), y.len())?;
        ErrorKind::check_all_finite("state", y)?;
        if self.solver.sensitivities.is_some() {
            return Err(ErrorKind::conflict("sensitivities", "`set_state` (use an event with an action)"));
        }
        self.return_to_host()?;
        self.events.expect_state(&self.cx, y);
        self.cx.state.y[0].copy_from_slice(y);
        self.cx.invalidate_state();
        self.must_restart = true;
        if self.is_finished() { Ok(()) } else { self.restart().map(drop) }
    }

    /// Starts the clock and the method afresh. True if the algebraic variables had to be moved.
    pub(super) fn restart(&mut self) -> Result<bool, ErrorKind> {
        let time = self.time;
        let segment = self.segment();
        self.cx.model.origin = time;
        self.cx.model.window = segment.window;
        self.cx.state.t = 0.0;
        self.fixed_steps = FixedSteps::default();
        self.growing_modes.restart();
        self.cx.tolerances.update(time, &self.cx.state.y[0])?;
        let moved = self.start_method(segment.end - time).map_err(|failure| failure.into_kind(time, 0.0))?;
        self.absent_species.restart(&self.cx);
        self.runaway.restart(&self.cx);
        self.events.rebase(time, &self.cx.state.y[0])?;
        self.must_restart = false;
        Ok(moved)
    }

    fn start_method(&mut self, length: f64) -> Result<bool, Failure> {
        let moved = self.make_consistent(length)?;
        let cx = &mut self.cx;
        nonnegative::admit(cx, self.time)?;
        cx.ensure_slope()?;
        if self.solver.sensitivities.is_some() {
            self.restart_sensitivities()?;
        }
        let cx = &mut self.cx;
        let order = self.stepper.restart(cx);
        if self.length.is_none() {
            let rate = self.algebraic.as_mut().map(|algebraic| algebraic.rate(cx)).transpose()?;
            self.length = Some(first_step::choose(cx, rate.as_ref(), length, order)?);
        }
        Ok(moved)
    }

    /// Solves the algebraic equations, if there are any and the method can take them.
    fn make_consistent(&mut self, length: f64) -> Result<bool, Failure> {
        let cx = &mut self.cx;
        let method = self.solver.method;
        let Some(algebraic) = &mut self.algebraic else { return Ok(false) };
        cx.has_constraints = algebraic.is_singular(cx)?;
        if !cx.has_constraints {
            Ok(false)
        } else if cx.model.problem.is_second_order {
            Err(ErrorKind::Conflict { first: "second_order".into(), second: "a singular mass matrix".into() }.into())
        } else if method.properties().mass < MassSupport::IndexOne {
            Err(method.refusal(Feature::SingularMass).into())
        } else {
            algebraic.make_consistent(cx, length)
        }
    }
}
