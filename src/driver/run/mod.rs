//! The time loop. Everything that awaits here is a batch call, at which an ensemble member can pause.

mod arrival;
mod attempt;
pub(crate) mod first_step;
mod limits;
pub(crate) mod plan;
mod residence;
mod sensitivities;
mod start;
mod trial;

use self::attempt::Passed;
use self::plan::{FixedSteps, PlannedStep};
use self::residence::Residence;
use super::checks::absent_species::AbsentSpecies;
use super::checks::growing_modes::GrowingModes;
use super::checks::growth_limit::GrowthLimit;
use super::checks::interpolation::Interpolation;
use super::checks::moving_jumps::MovingJumps;
use super::checks::nonnegative::ClippingBudget;
use super::checks::pulses::Pulses;
use super::checks::runaway::Runaway;
use super::checks::stall::Stall;
use super::dae::Algebraic;
use super::events::{Events, Timing};
use super::output::recorder::Recorder;
use super::run::limits::UserLimits;
use super::segments::{Segment, coincide, segments};
use super::settings::Solver;
use crate::control::Tolerances;
use crate::error::ErrorKind;
use crate::linalg::Config;
use crate::methods::{AnyStepper, Stepper};
use crate::newton::Context;
use crate::numeric::columns::Columns;
use crate::problem::{Model, Problem};

/// Attempts at one step. The last is shorter than the first by a factor of at least 1e15.
const MOST_ATTEMPTS: usize = 100;

/// In a shorter step than this, the times of the stages would coincide.
const SHORTEST_STEP_IN_ULPS: f64 = 4.0;

/// Whether the caller will look at the state after a step, even if that ends before its bound.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Watched {
    Yes,
    No,
}

/// One problem on its way from `t0` to `t1`.
pub(crate) struct Run<'a> {
    pub solver: &'a Solver,
    pub cx: Context<'a>,
    stepper: AnyStepper,
    /// The user's time.
    pub time: f64,
    pub t1: f64,
    pub direction: f64,
    /// The segments still to go, the present one last.
    segments: Vec<Segment>,
    /// The length of the next step; `None` if it must be chosen afresh.
    pub length: Option<f64>,
    fixed_steps: FixedSteps,
    /// Whether the method's history is void.
    must_restart: bool,
    /// f at the end of the latest attempt.
    slope_new: Columns,
    /// Present if there is a mass matrix.
    algebraic: Option<Box<Algebraic>>,
    interpolation: Interpolation,
    clipping: ClippingBudget,
    events: Events<'a>,
    /// With sensitivities: that of an event which has interrupted the run, until the restart.
    timing: Option<Timing>,
    growth_limit: GrowthLimit,
    limits: UserLimits<'a>,
    growing_modes: GrowingModes,
    absent_species: AbsentSpecies,
    /// Present in a run for derivatives, if f may jump.
    moving_jumps: Option<Box<MovingJumps>>,
    pulses: Pulses,
    runaway: Runaway,
    stall: Stall,
    recorder: Recorder<'a>,
    /// Present if a device may hold the state.
    residence: Option<Box<Residence<'a>>>,
}

impl<'a> Run<'a> {
    pub fn new(
        solver: &'a Solver,
        problem: &'a Problem<'a>,
        t0: f64,
        t1: f64,
        config: Config,
    ) -> Result<Self, ErrorKind> {
        solver.validate(problem, t0, t1)?;
        let mut tolerances = Tolerances::new(solver.rtol, &solver.atol, problem.y0.len());
        tolerances.update(t0, &problem.y0)?;
        let mut model = Model::new(problem, config.threads.clone(), t0);
        if solver.rhs_on_calling_thread {
            model.never_share_calls();
        }
        let direction = if t1 < t0 { -1.0 } else { 1.0 };
        Ok(Self {
            solver,
            residence: Residence::new(solver, problem, &config),
            cx: Context::new(model, tolerances, config, solver.fixed_step.is_some()),
            stepper: solver.method.stepper(),
            time: t0,
            t1,
            direction,
            segments: segments(t0, t1, &solver.stop_at, solver.method.looks_ahead()),
            length: solver.fixed_step.or(solver.first_step),
            fixed_steps: FixedSteps::default(),
            must_restart: true,
            slope_new: Columns::zeros(problem.y0.len(), 1),
            algebraic: problem.mass.as_ref().map(|_| Box::default()),
            interpolation: Interpolation::new(solver.serves_gradient),
            clipping: ClippingBudget::default(),
            events: Events::new(problem),
            timing: None,
            growth_limit: GrowthLimit::new(solver.rtol, t1 - t0),
            limits: UserLimits::new(solver),
            growing_modes: GrowingModes::new(solver.method.largest_growth_product()),
            absent_species: AbsentSpecies::default(),
            moving_jumps: MovingJumps::new(solver, problem),
            pulses: Pulses::new(t0, t1),
            runaway: Runaway::default(),
            stall: Stall::new(t0, t1),
            recorder: Recorder::new(solver, problem, t0, direction)?,
        })
    }

    pub fn is_finished(&self) -> bool {
        self.time == self.t1 || self.recorder.solution.terminal_event.is_some()
    }

    fn segment(&self) -> Segment {
        self.segments[self.segments.len() - 1]
    }

    /// Steps until the run is over.
    pub async fn complete(&mut self) -> Result<(), ErrorKind> {
        while !self.is_finished() {
            self.step(self.t1, Watched::No).await?;
        }
        Ok(())
    }

    /// Takes one step, which ends no later than `bound`.
    #[inline]
    pub async fn step(&mut self, bound: f64, watched: Watched) -> Result<(), ErrorKind> {
        if self.residence.is_some() { self.step_where_possible(bound, watched) } else { self.take_step(bound).await }
    }

    /// On a device it gives up, with no step taken, as soon as there is trouble.
    async fn take_step(&mut self, bound: f64) -> Result<(), ErrorKind> {
        self.recorder.begin_step(self.time);
        if self.must_restart {
            self.restart()?;
        }
        let segment_end = self.segment().end;
        let target = if self.direction * (segment_end - bound) <= 0.0 || coincide(bound, segment_end) {
            segment_end
        } else {
            bound
        };
        if self.cx.state.t != 0.0 && self.is_unresolved((target - self.cx.model.origin) - self.cx.state.t) {
            return self.arrive(target, false);
        }
        let mut attempts = 0;
        loop {
            self.limits.check(self.recorder.solution.stats.steps, self.time)?;
            let plan = self.plan(target);
            let setback = match self.attempt(plan).await {
                _ if self.cx.vectors.is_troubled() => return Ok(()),
                Ok(passed) => return self.commit(plan, passed).await,
                Err(setback) => setback,
            };
            attempts += 1;
            self.recover(plan.h, setback, attempts == MOST_ATTEMPTS).await?;
        }
    }

    /// Whether a step is too short for the clock.
    fn is_unresolved(&self, h: f64) -> bool {
        h.abs() <= (SHORTEST_STEP_IN_ULPS * f64::EPSILON * self.cx.state.t.abs()).max(f64::MIN_POSITIVE)
    }

    async fn commit(
        &mut self,
        PlannedStep { h, mut end, shortened }: PlannedStep,
        passed: Passed,
    ) -> Result<(), ErrorKind> {
        if self.cx.doubts_contraction() {
            self.review_newton(h).await?;
        }
        if self.solver.max_steps.is_none() {
            self.stall.check(&self.cx, &self.recorder.solution.stats, self.time, h)?;
        }
        if let Some(moving_jumps) = &mut self.moving_jumps {
            moving_jumps.check(&mut self.cx, h)?;
        }
        let cut = if passed.interpolated { self.record_interior(h, &mut end)? } else { None };
        let cx = &mut self.cx;
        cx.review_jacobian();
        let ratio = self.stepper.accept(cx, h, passed.error, passed.clipped);
        if cx.fixed_step {
            self.fixed_steps.note_step(cx.state.t + h, shortened);
        } else {
            // A step that was cut short to land on a time says nothing against the length that was wanted.
            let earlier = self.length.filter(|_| shortened && ratio >= 1.0).unwrap_or(0.0);
            let longest = self.growth_limit.longest_after(h.abs(), cx.error_above_noise(passed.error));
            self.length = Some(self.growing_modes.limit(cx, h, (ratio * h.abs()).min(longest).max(earlier)));
        }
        self.clipping.commit();
        self.recorder.solution.stats.steps += 1;
        cx.state.t += h;
        std::mem::swap(&mut cx.state.y, if cut.is_some() { &mut self.events.state } else { &mut cx.state.y_new });
        std::mem::swap(&mut cx.state.slope, &mut self.slope_new);
        cx.state.slope_is_known = self.stepper.needs_slope();
        if let Some(tangents) = &mut cx.tangents {
            tangents.advance();
            self.recorder.stage_sensitivities(tangents, &tangents.values[0]);
        }
        self.arrive(end, cut.is_some())?;
        match self.length.filter(|&next| !self.is_finished() && self.is_unresolved(next.min(self.solver.max_step))) {
            Some(h) => Err(ErrorKind::StepTooSmall { t: self.time, h }),
            None => Ok(()),
        }
    }
}
