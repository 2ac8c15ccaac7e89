//! One attempt at a step: the tests that it must pass, and what follows when it does not.

use super::Run;
use super::plan::PlannedStep;
use super::sensitivities::interpolation_error;
use crate::driver::checks::nonnegative::SignCheck;
use crate::driver::checks::pulses::Candidate;
use crate::driver::checks::runaway::Finding;
use crate::error::{ErrorKind, Failure};
use crate::methods::Stepper;
use crate::numeric::vectors::first_non_finite;

/// The ratio of the next attempt after a setback that gives no estimate: a bisection where the step has passed
/// over something, and two at once where it may be too long by many decades.
const SHORTER: f64 = 0.5;
const MUCH_SHORTER: f64 = 0.25;

/// A step that passed every test.
pub(super) struct Passed {
    pub error: f64,
    pub clipped: bool,
    pub interpolated: bool,
}

/// Why an attempt was discarded.
#[derive(Debug)]
pub(super) enum Setback {
    Error(f64),
    Interpolation,
    /// It passed over a pulse in f.
    Pulse,
    /// It was too long to follow a growing mode.
    Growth,
    Negative(usize),
    /// It went far below zero, where f does not lead.
    Runaway,
    Failure(Failure),
}

impl From<Failure> for Setback {
    fn from(failure: Failure) -> Self {
        Self::Failure(failure)
    }
}

impl Run<'_> {
    pub(super) async fn attempt(&mut self, PlannedStep { h, end, .. }: PlannedStep) -> Result<Passed, Setback> {
        let problem = self.cx.model.problem;
        let cx = &mut self.cx;
        if let Some(indices) = &problem.indices {
            cx.tolerances.update(self.time, &cx.state.y[0]).map_err(Failure::from)?;
            cx.tolerances.widen_for_indices(indices, h);
        }
        cx.begin_attempt();
        let error = self.stepper.attempt(cx, h).await?;
        if !cx.fixed_step && (error > 1.0 || error.is_nan()) {
            return Err(Setback::Error(error));
        }
        let mut clipped = !cx.vectors.is_resident() && self.absent_species.restore(cx, h)?;
        if cx.vectors.is_resident() {
            cx.review_on_device(h)?;
        } else if let Some(component) = first_non_finite(&cx.state.y_new[0]) {
            return Err(Failure::NonFinite(component).into());
        } else if !cx.fixed_step && !self.growing_modes.is_absent(cx, h) && !self.growing_modes.permits(cx, h).await? {
            // Before clipping, which would hide that a damped mode has moved.
            return Err(Setback::Growth);
        }
        if !problem.nonnegative.is_empty() {
            match self.clipping.enforce(cx).map_err(Failure::from)? {
                SignCheck::Reject(component) => return Err(Setback::Negative(component)),
                check => clipped |= matches!(check, SignCheck::Clipped),
            }
        }
        let is_growing = self.growing_modes.is_following();
        if !cx.vectors.is_resident() && self.runaway.is_suspected(&cx.state.y_new[0], is_growing) {
            match self.runaway.examine(cx, h, is_growing)? {
                Finding::Nothing => {}
                Finding::Clipped => clipped = true,
                Finding::TooDeep => return Err(Setback::Runaway),
            }
        }
        let outputs = self.recorder.due_before(end);
        let candidate = Candidate {
            h,
            error: cx.error_above_noise(error),
            may_hide_a_jump: !self.stepper.sees_jumps(),
            start: self.time,
            end,
            outputs,
        };
        let is_searched = !cx.fixed_step && self.pulses.must_search(cx, candidate)?;
        if self.stepper.needs_slope() {
            cx.vectors.evaluate(&mut cx.model, cx.state.t + h, &cx.state.y_new, (&mut self.slope_new, 0))?;
        }
        let everywhere = self.wants_every_interpolant();
        let interpolated = everywhere || !outputs.is_empty();
        let cx = &mut self.cx;
        if interpolated || is_searched {
            cx.restore_factors().await?;
            // No method that can be resident needs it for that.
            let slope_new = if cx.vectors.is_resident() { &[] } else { &self.slope_new[0] };
            self.stepper.interpolant(cx, h, slope_new, &mut self.interpolation.polynomial);
        }
        if interpolated && !cx.fixed_step {
            let only = (!everywhere && outputs.len() == 1).then(|| ((outputs[0] - cx.model.origin) - cx.state.t) / h);
            if !self.interpolation.passes(cx, h, only, self.stepper.controls_interpolant()).await? {
                return Err(Setback::Interpolation);
            }
        }
        if interpolated && let Some(mut tangents) = cx.tangents.take() {
            self.stepper.interpolate_tangents(cx, &mut tangents);
            let result = if tangents.is_controlled && !self.stepper.controls_interpolant() {
                Box::pin(interpolation_error(cx, &mut tangents, &self.interpolation.polynomial, h)).await
            } else {
                Ok(0.0)
            };
            cx.tangents = Some(tangents);
            if !self.interpolation.admits_sensitivities(h, result?) {
                return Err(Setback::Interpolation);
            }
        }
        if is_searched && self.pulses.search(cx, candidate, &mut self.interpolation).await? {
            return Err(Setback::Pulse);
        }
        Ok(Passed { error, clipped, interpolated })
    }

    /// Prepares another attempt after one of size `h`, or ends the run.
    pub(super) async fn recover(&mut self, h: f64, setback: Setback, last: bool) -> Result<(), ErrorKind> {
        let t = self.time;
        if let Setback::Failure(Failure::Fatal(kind)) = setback {
            return Err(*kind);
        }
        log::trace!("a step of {h:e} from t = {t} is discarded: {setback:?}");
        self.recorder.solution.stats.rejected_steps += 1;
        let error = if let Setback::Error(error) = setback { Some(error) } else { None };
        let by_error = self.stepper.reject(&mut self.cx, h, error);
        let improved = self.cx.doubts_contraction() && self.review_newton(h).await?;
        let ratio = match &setback {
            Setback::Error(_) => by_error,
            Setback::Interpolation => 1.0,
            Setback::Negative(_) | Setback::Runaway | Setback::Pulse => SHORTER,
            Setback::Growth => {
                self.cx.renewal.distrust();
                MUCH_SHORTER
            }
            Setback::Failure(Failure::Diverged(ratio)) => {
                self.recorder.solution.stats.newton_failures += 1;
                if self.cx.renewal.distrust() || improved { 1.0 } else { *ratio }
            }
            Setback::Failure(_) => {
                self.cx.renewal.distrust();
                MUCH_SHORTER
            }
        };
        let next = if matches!(setback, Setback::Interpolation) { self.interpolation.longest } else { ratio * h.abs() };
        if !(last || self.cx.fixed_step || self.is_unresolved(next)) {
            self.length = Some(ratio * h.abs());
            return Ok(());
        }
        Err(match setback {
            Setback::Negative(component) => ErrorKind::Negative { t, component },
            Setback::Failure(Failure::Diverged(_)) if !self.cx.fixed_step => ErrorKind::StepTooSmall { t, h },
            Setback::Failure(failure) => failure.into_kind(t, h),
            Setback::Error(_) | Setback::Interpolation | Setback::Pulse | Setback::Growth | Setback::Runaway => {
                ErrorKind::StepTooSmall { t, h }
            }
        })
    }

    /// Looks into a poor contraction under a new Jacobian. True if the precision was raised.
    #[inline]
    pub(super) async fn review_newton(&mut self, h: f64) -> Result<bool, ErrorKind> {
        match self.cx.review_contraction(h).await {
            Err(Failure::Fatal(kind)) => Err(*kind),
            other => Ok(other.unwrap_or(false)),
        }
    }
}
