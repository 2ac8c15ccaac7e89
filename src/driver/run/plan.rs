//! The size of the next attempt: what the method wants, cut to land on the times that matter.

use super::Run;
use crate::driver::segments::coincide;
use crate::methods::Stepper;

/// A step may be stretched by this factor to land on a time. That raises an error of order 8 by half, for
/// which the controller's margin leaves room.
pub(crate) const STRETCH: f64 = 1.05;

/// The same for a fixed step, whose length the user may have rounded.
const FIXED_STRETCH: f64 = 1.0 + 1e-6;

/// Fixed steps are counted from a time, and not summed, so that no drift builds up.
#[derive(Default)]
pub(super) struct FixedSteps {
    since: f64,
    count: f64,
}

impl FixedSteps {
    /// Takes a step that ended at `end`. After one that was `shortened`, they are counted from there.
    pub fn note_step(&mut self, end: f64, shortened: bool) {
        self.count += 1.0;
        if shortened {
            *self = Self { since: end, count: 0.0 };
        }
    }

    fn next_end(&self, h: f64) -> f64 {
        self.since + (self.count + 1.0) * h
    }
}

/// A step to attempt.
#[derive(Clone, Copy)]
pub(super) struct PlannedStep {
    pub h: f64,
    /// The user's time at its end.
    pub end: f64,
    /// Whether it was cut short for a reason other than its error.
    pub shortened: bool,
}

impl Run<'_> {
    pub(super) fn wants_every_interpolant(&self) -> bool {
        self.solver.dense_output || !self.cx.model.problem.events.is_empty()
    }

    pub(super) fn plan(&self, target: f64) -> PlannedStep {
        let origin = self.cx.model.origin;
        let t = self.cx.state.t;
        let wanted = self.length.unwrap_or(f64::INFINITY).min(self.solver.max_step);
        // The sum is rounded, so step by the distance that the clock really moves.
        let free = |clock: f64, shortened: bool| PlannedStep { h: clock - t, end: origin + clock, shortened };
        let landing =
            |end: f64| PlannedStep { h: (end - origin) - t, end, shortened: ((end - origin) - t).abs() < wanted };
        let remaining = landing(target).h.abs();
        if self.cx.fixed_step {
            let next = self.fixed_steps.next_end(wanted * self.direction);
            let lands = remaining <= wanted * FIXED_STRETCH || coincide(origin + next, target);
            return if lands { landing(target) } else { free(next, false) };
        }
        let permitted = |length: f64| self.stepper.limit(&self.cx, length * self.direction).abs();
        let mut length = permitted(wanted);
        if length > self.interpolation.longest {
            let reach = self.time + self.direction * length.min(remaining);
            let first_output = self.recorder.due_before(reach).first().filter(|&&time| !coincide(time, target));
            match first_output.map(|&time| landing(time)) {
                _ if self.wants_every_interpolant() => length = self.interpolation.longest,
                // An output at the end of a step needs no interpolant.
                Some(plan) if plan.h.abs() >= self.interpolation.longest => return plan,
                Some(_) => length = self.interpolation.longest,
                None => {}
            }
        }
        if remaining <= length || remaining <= permitted((STRETCH * length).min(self.solver.max_step)) {
            return landing(target);
        }
        // Two equal steps share their factors, and leave no sliver.
        length = length.min(0.5 * remaining);
        free(t + self.direction * length, length < wanted)
    }
}
