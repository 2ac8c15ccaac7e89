//! The time loop. Everything that awaits here is a batch call, at which an ensemble member can pause.

mod attempt;
mod plan;

use self::attempt::Passed;
use self::plan::Plan;
use super::algebraic::Algebraic;
use super::events::{Events, time_at};
use super::interpolation::Interpolation;
use super::legs::{Leg, coincide, legs};
use super::lull::Lull;
use super::nonnegative::{self, Budget};
use super::recorder::Recorder;
use super::watch::Watch;
use super::{Error, Solution, Solver, first_step};
use crate::control::Tolerances;
use crate::error::{ErrorKind, Failure, Feature};
use crate::methods::{AnyStepper, MassSupport, Stepper};
use crate::newton::Context;
use crate::numeric::columns::Columns;
use crate::problem::{Model, Problem};
use crate::stages::Config;

/// Attempts at one step. The last is shorter than the first by a factor of at least 1e15.
const MOST_ATTEMPTS: usize = 100;

/// One problem on its way from `t0` to `t1`.
pub(super) struct Run<'a> {
    solver: &'a Solver,
    pub cx: Context<'a>,
    stepper: AnyStepper,
    /// The user's time.
    pub time: f64,
    pub t1: f64,
    pub direction: f64,
    /// The legs still to go, the present one last.
    legs: Vec<Leg>,
    /// The length of the next step; `None` if it must be chosen afresh.
    length: Option<f64>,
    /// At a fixed step: the time from which steps are counted, and their number, so that no drift builds up.
    grid: (f64, f64),
    /// Whether the history is void, and whether the events have lost track of their sides.
    must_restart: bool,
    must_rebase: bool,
    slope_new: Columns,
    /// With a mass matrix: the work space, and whether the matrix is singular once that is known.
    algebraic: Option<Box<(Algebraic, Option<bool>)>>,
    interpolation: Interpolation,
    budget: Budget,
    events: Events<'a>,
    lull: Lull,
    watch: Watch,
    recorder: Recorder<'a>,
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
        let model = Model::new(problem, config.threads.clone(), t0);
        let direction = if t1 < t0 { -1.0 } else { 1.0 };
        Ok(Self {
            solver,
            cx: Context::new(model, tolerances, config, solver.fixed_step.is_some()),
            stepper: solver.method.stepper(),
            time: t0,
            t1,
            direction,
            legs: legs(t0, t1, &solver.stop_at, solver.method.looks_ahead()),
            length: solver.fixed_step.or(solver.first_step),
            grid: (0.0, 0.0),
            must_restart: true,
            must_rebase: true,
            slope_new: Columns::zeros(problem.y0.len(), 1),
            algebraic: problem.mass.as_ref().map(|_| Box::default()),
            interpolation: Interpolation::new(),
            budget: Budget::default(),
            events: Events::new(&problem.events),
            lull: Lull::new(solver.rtol, t1 - t0),
            watch: Watch::new(solver, t0),
            recorder: Recorder::new(solver, problem, t0, direction),
        })
    }

    pub fn is_finished(&self) -> bool {
        self.time == self.t1 || self.recorder.solution.terminal_event.is_some()
    }

    /// Makes the initial state consistent, and saves it.
    pub async fn begin(&mut self) -> Result<(), ErrorKind> {
        if !self.is_finished() {
            self.recorder.solution.corrected = self.restart().await?;
        }
        let finished = self.is_finished();
        self.recorder.arrive(self.time, &self.cx.y[0], finished);
        Ok(())
    }

    /// Steps until the run is over.
    pub async fn complete(&mut self) -> Result<(), ErrorKind> {
        while !self.is_finished() {
            self.step(self.t1).await?;
        }
        Ok(())
    }

    /// Replaces the state. The step size, the Jacobian and the factors stay.
    pub async fn set_state(&mut self, y: &[f64]) -> Result<(), ErrorKind> {
        ErrorKind::check_length("the state", self.cx.n(), y.len())?;
        ErrorKind::check_all_finite("state", y)?;
        self.cx.y[0].copy_from_slice(y);
        self.cx.disturb(false);
        (self.must_restart, self.must_rebase) = (true, true);
        if self.is_finished() { Ok(()) } else { self.restart().await.map(drop) }
    }

    /// Starts the clock and the method afresh. True if the algebraic variables had to be moved.
    async fn restart(&mut self) -> Result<bool, ErrorKind> {
        let (time, leg) = (self.time, self.legs[self.legs.len() - 1]);
        (self.cx.model.origin, self.cx.model.window, self.cx.t, self.grid) = (time, leg.window, 0.0, (0.0, 0.0));
        self.cx.tolerances.update(time, &self.cx.y[0])?;
        let moved = self.start_method(leg.end - time).await.map_err(|failure| failure.into_kind(time, 0.0))?;
        if self.must_rebase {
            self.events.rebase(time, &self.cx.y[0])?;
        }
        (self.must_restart, self.must_rebase) = (false, false);
        Ok(moved)
    }

    async fn start_method(&mut self, length: f64) -> Result<bool, Failure> {
        let (cx, method, mut moved) = (&mut self.cx, self.solver.method, false);
        if let Some((algebraic, singular)) = self.algebraic.as_deref_mut()
            && (*singular != Some(false) || self.length.is_none())
        {
            algebraic.prepare(cx, length).await?;
            let is_singular = match *singular {
                Some(known) => known,
                None => *singular.insert(algebraic.is_singular(cx).await?),
            };
            if is_singular && cx.model.problem.is_second_order {
                let (first, second) = ("second_order".into(), "a singular mass matrix".into());
                return Err(ErrorKind::Conflict { first, second }.into());
            } else if is_singular && method.properties().mass < MassSupport::IndexOne {
                return Err(method.refusal(Feature::SingularMass).into());
            } else if is_singular && !cx.model.problem.has_higher_index() {
                moved = algebraic.settle(cx, length).await?;
            }
            algebraic.find_rate(cx).await?;
        }
        nonnegative::admit(cx, self.time)?;
        cx.ensure_slope()?;
        let order = self.stepper.restart(cx);
        if self.length.is_none() {
            self.length = Some(first_step::choose(cx, self.algebraic.as_ref().map(|own| &own.0.rate), length, order)?);
        }
        Ok(moved)
    }

    /// Takes one step, which ends no later than `bound`.
    pub async fn step(&mut self, bound: f64) -> Result<(), ErrorKind> {
        self.recorder.begin_step(self.time);
        if self.must_restart {
            self.restart().await?;
        }
        let leg_end = self.legs[self.legs.len() - 1].end;
        let target =
            if self.direction * (leg_end - bound) <= 0.0 || coincide(bound, leg_end) { leg_end } else { bound };
        if self.cx.t != 0.0 && self.is_unresolved((target - self.cx.model.origin) - self.cx.t) {
            return self.arrive(target, false).await;
        }
        let mut attempts = 0;
        loop {
            self.watch.check(self.solver, &self.recorder.solution.stats, self.time, self.t1)?;
            let plan = self.plan(target);
            let setback = match self.attempt(plan).await {
                Ok(passed) => return self.commit(plan, passed).await,
                Err(setback) => setback,
            };
            attempts += 1;
            self.recover(plan.h, setback, attempts == MOST_ATTEMPTS).await?;
        }
    }

    /// Whether a step is too short for the clock.
    fn is_unresolved(&self, h: f64) -> bool {
        h.abs() <= (4.0 * f64::EPSILON * self.cx.t.abs()).max(f64::MIN_POSITIVE)
    }

    async fn commit(&mut self, Plan { h, mut end, shortened }: Plan, passed: Passed) -> Result<(), ErrorKind> {
        if self.watch.is_concerned(self.cx.rate()) || self.cx.doubts_precision() {
            self.review_newton(h).await?;
        }
        let cut = if passed.interpolated { self.record_interior(h, &mut end)? } else { None };
        let cx = &mut self.cx;
        cx.review_jacobian();
        let ratio = self.stepper.accept(cx, h, passed.error, passed.clipped);
        if cx.fixed_step {
            self.grid = if shortened { (cx.t + h, 0.0) } else { (self.grid.0, self.grid.1 + 1.0) };
        } else {
            let earlier = self.length.filter(|_| shortened && ratio >= 1.0).unwrap_or(0.0);
            let longest = self.lull.longest_after(h.abs(), passed.error);
            self.length = Some((ratio * h.abs()).min(longest).max(earlier));
        }
        self.budget.commit();
        self.recorder.solution.stats.steps += 1;
        cx.t += h;
        std::mem::swap(&mut cx.y, if cut.is_some() { &mut self.events.state } else { &mut cx.y_new });
        std::mem::swap(&mut cx.slope, &mut self.slope_new);
        cx.slope_is_known = self.stepper.needs_slope();
        self.arrive(end, cut.is_some()).await?;
        match self.length.filter(|&next| !self.is_finished() && self.is_unresolved(next.min(self.solver.max_step))) {
            Some(h) => Err(ErrorKind::StepTooSmall { t: self.time, h }),
            None => Ok(()),
        }
    }

    /// Records the events and the output inside a step. If an event interrupts it, moves `end` there,
    /// leaves that state in `events.state`, and gives its `θ`.
    fn record_interior(&mut self, h: f64, end: &mut f64) -> Result<Option<f64>, ErrorKind> {
        let (cx, polynomial, mut cut) = (&self.cx, &self.interpolation.polynomial, None);
        if !cx.model.problem.events.is_empty() {
            cut = self.events.search(cx, polynomial, h, *end)?;
            for at in 0..self.events.firings.len() {
                let firing = self.events.firings[at];
                self.events.move_to(cx, polynomial, firing.theta);
                self.recorder.event(time_at(cx, h, *end, firing.theta), firing.index, &self.events.state[0]);
            }
            *end = time_at(cx, h, *end, cut.unwrap_or(1.0));
        }
        self.recorder.interior(cx, h, *end, polynomial);
        Ok(cut)
    }

    /// The state is now that at `time`, where an event may have `interrupted` the step.
    #[inline]
    async fn arrive(&mut self, time: f64, interrupted: bool) -> Result<(), ErrorKind> {
        self.time = time;
        self.recorder.arrive(time, &self.cx.y[0], time == self.t1);
        let leg_end = self.legs[self.legs.len() - 1].end;
        let jumps = self.legs.len() > 1 && self.direction * (time - leg_end) >= 0.0;
        if !(interrupted || jumps) {
            return self.cx.tolerances.update(time, &self.cx.y[0]);
        }
        self.legs.truncate(self.legs.len() - usize::from(jumps));
        self.cx.disturb(true);
        (self.must_restart, self.must_rebase, self.length) = (true, interrupted, self.solver.fixed_step);
        if interrupted {
            self.recorder.solution.terminal_event = self.events.act(time, &mut self.cx.y[0])?;
            if !self.is_finished() {
                self.restart().await?;
                self.recorder.arrive(time, &self.cx.y[0], false);
            }
        }
        Ok(())
    }

    /// The solution so far, brought up to date.
    pub fn solution(&mut self) -> &mut Solution {
        let (cx, solution) = (&self.cx, &mut self.recorder.solution);
        solution.final_time = self.time;
        cx.y[0].clone_into(&mut solution.final_state);
        let stats = &mut solution.stats;
        (stats.rhs_evaluations, stats.newton_iterations) = (cx.model.evaluations, cx.newton_iterations);
        if let Some(linear) = cx.linear() {
            let (batch, used) = (linear.jacobian.systems.stats, linear.jacobian.systems.describe());
            (stats.jacobians, stats.factorizations) = (linear.evaluations, linear.factorizations);
            (stats.gpu_submissions, stats.batch) = (batch.gpu_submissions, batch);
            solution.linear_algebra = Some((used.backend, used.precision, used.factorization));
            solution.pattern = linear.jacobian.pattern();
        }
        solution
    }

    /// As of the last call of [`Self::solution`].
    pub fn latest_solution(&self) -> &Solution {
        &self.recorder.solution
    }

    pub fn into_solution(mut self) -> Solution {
        self.solution();
        self.recorder.solution
    }

    pub fn finish(self, result: Result<(), ErrorKind>) -> Result<Solution, Error> {
        match result {
            Ok(()) => Ok(self.into_solution()),
            Err(kind) => Err(Error::new(kind, Some(self.into_solution()))),
        }
    }
}
