//! Moving a run to a device that holds its state, and back.
//!
//! The device takes only the steps that its cheap tests clear. At anything else the run returns to the host, whose
//! checks then apply, and tries the device again later. Each move restarts the method, so only the state is carried.

use std::time::Instant;

use super::arrival::report_matrices;
use super::trial::{Trial, Verdict};
use super::{Run, Watched};
use crate::driver::output::recorder::State;
use crate::driver::output::solution::Solution;
use crate::driver::output::stats::Stats;
use crate::driver::segments::coincide;
use crate::driver::settings::Solver;
use crate::error::ErrorKind;
use crate::gpu::GpuError;
use crate::linalg::engine::Description;
use crate::linalg::{Backend, BatchError, Config, gpu_choice};
use crate::newton::{Context, DeviceCounts, Matrices};
use crate::numeric::block_on;
use crate::numeric::columns::Columns;
use crate::problem::Problem;
use crate::resident::{self, Needs};

/// The state is copied to the host after this many steps, which adds 1.6% of a state to each.
const STEPS_BETWEEN_COPIES: usize = 64;

/// The steps that the host takes when it is first called for, about what two restarts cost a DIMSIM. They double each
/// time, so a problem that the device cannot judge loses little to the tries.
const FIRST_STAY_ON_HOST: usize = 32;

/// Between two copies, the rounding of f in `f32` may move the state by this many tolerances. A single step may err
/// by twice as much.
const LARGEST_SINGLE_DRIFT: f64 = 0.5;

/// What a run that can use a device keeps for its moves.
pub(super) struct Residence<'a> {
    config: Config,
    /// The step from which the device is tried again; `None` if never.
    next_try: Option<usize>,
    stay_on_host: usize,
    /// Present while `Backend::Auto` has not decided.
    trial: Option<Trial>,
    /// While the run is resident: the host's matrices, and the last state that the host holds.
    matrices: Matrices<'a>,
    copy: HostCopy,
    /// Of the devices that the run has left.
    counts: DeviceCounts,
    /// The solver that took the latest step, if that was on a device.
    latest_solver: Option<Description>,
    /// Whether the run has reached a time that is still to be recorded.
    has_arrived: bool,
}

#[derive(Default)]
struct HostCopy {
    y: Vec<f64>,
    /// The user's time, and the accepted steps until then.
    time: f64,
    steps: usize,
}

impl Residence<'_> {
    /// `None` if the state must stay on the host.
    #[inline]
    pub fn new(solver: &Solver, problem: &Problem<'_>, config: &Config) -> Option<Box<Self>> {
        if !resident::is_wanted(problem, config) {
            return None;
        }
        let needs_host = problem.mass.is_some()
            || problem.indices.is_some()
            || problem.structure.check_jacobian
            || !problem.events.is_empty()
            || !problem.nonnegative.is_empty()
            || solver.dense_output
            || solver.sensitivities.is_some()
            || solver.fixed_step.is_some();
        if needs_host || !solver.method.can_be_resident() {
            log::debug!("the method or a feature in use needs the state on the host");
            return None;
        }
        let is_demanded = gpu_choice::is_demanded(config);
        Some(Box::new(Self {
            config: config.clone(),
            next_try: is_demanded.then_some(0),
            trial: (!is_demanded).then(Trial::default),
            stay_on_host: FIRST_STAY_ON_HOST,
            matrices: Matrices::new(config.clone()),
            copy: HostCopy::default(),
            counts: DeviceCounts::default(),
            latest_solver: None,
            has_arrived: false,
        }))
    }

    /// Enters the linear algebra of the host and of the devices in the solution.
    #[cold]
    pub fn report(&self, cx: &Context<'_>, solution: &mut Solution) {
        let mut counts = self.counts;
        cx.vectors.device().inspect(|device| counts.add(&device.counts()));
        let host = if cx.vectors.is_resident() { &self.matrices } else { &cx.matrices };
        if host.solver().is_some() {
            report_matrices(host, solution);
            let Stats { jacobians, factorizations, batch, .. } = solution.stats;
            counts.add(&DeviceCounts { jacobians, factorizations, batch });
        }
        let DeviceCounts { jacobians, factorizations, batch } = counts;
        solution.stats =
            Stats { jacobians, factorizations, gpu_submissions: batch.gpu_submissions, batch, ..solution.stats };
        if let Some(used) = self.latest_solver {
            solution.linear_algebra = Some((used.backend, used.precision, used.factorization));
            solution.pattern = cx.model.problem.equations.stencil().map(|(stencil, _)| stencil.pattern.clone());
        }
    }
}

impl<'a> Run<'a> {
    fn residence(&mut self) -> &mut Residence<'a> {
        self.residence.as_mut().expect("only such a run moves")
    }

    /// The state at `time`, after a step that reached its bound, failed, or was watched.
    pub fn state(&self) -> &[f64] {
        debug_assert!(!self.cx.vectors.is_resident() || self.is_copy_current());
        match &self.residence {
            Some(residence) if self.cx.vectors.is_resident() => &residence.copy.y,
            _ => &self.cx.state.y[0],
        }
    }

    fn steps(&self) -> usize {
        self.recorder.solution.stats.steps
    }

    /// Takes a step on the device if it can, and otherwise on the host. After a fault that one may start from an
    /// earlier time. A run with a `Residence` has no shared batch, so nothing here pauses.
    #[cold]
    pub(super) fn step_where_possible(&mut self, bound: f64, watched: Watched) -> Result<(), ErrorKind> {
        let started = Instant::now();
        let calls = self.cx.model.evaluations;
        self.step_on_either(bound, watched)?;
        let calls = self.cx.model.evaluations - calls;
        let residence = self.residence();
        let verdict = match (&mut residence.trial, residence.latest_solver) {
            (None, _) => Verdict::Open,
            (Some(trial), None) => trial.note_host_step(started.elapsed(), calls),
            (Some(trial), Some(_)) => trial.note_device_step(started.elapsed(), calls),
        };
        match verdict {
            Verdict::Open => {}
            Verdict::Due => residence.next_try = gpu_choice::has_candidate(&residence.config).then_some(0),
            Verdict::Device => residence.trial = None,
            Verdict::Host => {
                residence.trial = None;
                residence.next_try = None;
                if self.cx.vectors.is_resident() && !self.is_finished() {
                    self.copy_to_host();
                    self.return_to_host()?;
                    self.length = None;
                }
            }
        }
        Ok(())
    }

    fn step_on_either(&mut self, bound: f64, watched: Watched) -> Result<(), ErrorKind> {
        let steps = self.steps();
        let time = self.time;
        let is_try_due = self.residence().next_try.is_some_and(|next| steps >= next);
        if is_try_due && !self.cx.vectors.is_resident() && !self.is_headway_in_review() {
            self.enter_device()?;
        }
        if self.cx.vectors.is_resident() {
            self.step_on_device(bound, watched)?;
            if self.steps() > steps || self.direction * (self.time - time) > 0.0 {
                return Ok(());
            }
        }
        self.residence().latest_solver = None;
        block_on(self.take_step(bound))
    }

    fn is_headway_in_review(&self) -> bool {
        self.solver.max_steps.is_none() && self.stall.is_due(&self.cx)
    }

    fn is_at_a_stop(&self) -> bool {
        self.segments.len() > 1 && self.direction * (self.time - self.segment().end) >= 0.0
    }

    /// Unless it gives an error, it has made a step, or left the device, or both.
    fn step_on_device(&mut self, bound: f64, watched: Watched) -> Result<(), ErrorKind> {
        let steps = self.steps();
        let mut result = block_on(self.take_step(bound));
        self.recorder.solution.stats.resident_steps += self.steps() - steps;
        let solver = self.cx.vectors.resident_device().describe();
        self.residence().latest_solver = Some(solver);

        let mut call_for_host = self.cx.vectors.resident_device().call_for_host().take();
        if self.is_headway_in_review() {
            call_for_host = Some("the run's headway is to be reviewed");
        }
        let is_limit = |kind: &ErrorKind| {
            matches!(
                kind,
                ErrorKind::StepLimit { .. }
                    | ErrorKind::TimeLimit { .. }
                    | ErrorKind::Cancelled { .. }
                    | ErrorKind::OutOfMemory { .. }
            )
        };
        if result.as_ref().is_err_and(|kind| !is_limit(kind)) {
            // The host may get past it, and otherwise says more exactly what is wrong.
            call_for_host = Some("no step could be taken");
            self.residence().next_try = None;
            result = Ok(());
        }

        let is_seen = watched == Watched::Yes || coincide(self.time, bound) || self.is_finished() || result.is_err();
        let is_leaving = call_for_host.is_some() || self.is_at_a_stop();
        let is_copy_old = self.steps() >= self.residence().copy.steps + STEPS_BETWEEN_COPIES;
        if (is_seen || is_leaving || is_copy_old) && !self.copy_to_host() {
            call_for_host = Some("an f32 state does not serve");
            self.residence().next_try = None;
        } else if std::mem::take(&mut self.residence().has_arrived) {
            result = result.and(self.record_arrival());
            if result.is_err() && !self.copy_to_host() {
                call_for_host = Some("an f32 state does not serve");
            }
        }

        let fault = self.cx.vectors.resident_device().fault().cloned();
        if fault.is_some() || call_for_host.is_some() || self.is_at_a_stop() {
            let steps = self.steps();
            self.return_to_host()?;
            self.length = None;
            // A limit that was met at a time that has been given up is met again, or not at all.
            result = if self.steps() == steps { result } else { Ok(()) };
        }
        match (fault, call_for_host) {
            (Some(error), _) => self.outlive(error)?,
            (None, Some(reason)) => self.stay_on_host(reason),
            (None, None) => {}
        }
        result
    }

    fn enter_device(&mut self) -> Result<(), ErrorKind> {
        let config = self.residence().config.clone();
        let needs = Needs {
            problem: self.cx.model.problem,
            tolerances: &self.cx.tolerances,
            saved_components: self.solver.save_components.as_deref(),
            permits_single: self.solver.method.permits_single_state(),
        };
        let Ok(Some(device)) = resident::open(&needs, &config).inspect_err(|error| log::info!("{error}")) else {
            log::info!("the device cannot take this grid at these tolerances, so the state stays on the host");
            self.residence().next_try = None;
            return Ok(());
        };
        if self.cx.state.t != 0.0 {
            self.length = None;
            self.must_restart = true;
        }
        if self.must_restart {
            self.restart()?;
        }
        log::debug!("the state moves to the device at t = {}", self.time);
        let y = self.cx.state.y[0].to_vec();
        self.residence().matrices = std::mem::replace(&mut self.cx.matrices, Matrices::new(config));
        self.cx.move_to_device(device, &y, self.solver.method.largest_growth_product().recip());
        self.cx.vectors.shape(&mut self.slope_new, y.len(), 1);
        self.residence().copy = HostCopy { y, time: self.time, steps: self.steps() };
        Ok(())
    }

    #[cold]
    pub(super) fn note_arrival_on_device(&mut self) {
        self.residence().has_arrived = true;
        self.cx.vectors.resident_device().update_tolerances(self.cx.state.y.span(0..1));
    }

    /// Fetches no more than the recorder keeps.
    fn record_arrival(&mut self) -> Result<(), ErrorKind> {
        let is_last = self.time == self.t1;
        let saved;
        let y = match &self.residence {
            Some(residence) if self.is_copy_current() => State::Whole(&residence.copy.y),
            _ if self.recorder.keeps_state_at(self.time, is_last) => {
                saved = self.fetch_state(false);
                saved.as_deref().map_or(State::Unfetched, State::Saved)
            }
            _ => State::Unfetched,
        };
        self.recorder.arrive(self.time, y, is_last)
    }

    /// `None` after a fault.
    fn fetch_state(&self, is_whole: bool) -> Option<Vec<f64>> {
        let mut device = self.cx.vectors.resident_device();
        let mut y = Vec::new();
        device.request(self.cx.state.y.span(0..1), is_whole);
        device.collect(&mut y).then_some(y)
    }

    fn is_copy_current(&self) -> bool {
        self.residence.as_ref().is_some_and(|own| own.copy.time == self.time && own.copy.steps == self.steps())
    }

    /// Brings the host's copy up to date, unless there is a fault. False if an `f32` state fails its check.
    fn copy_to_host(&mut self) -> bool {
        let Some(y) = (!self.is_copy_current()).then(|| self.fetch_state(true)).flatten() else { return true };
        if !self.does_precision_serve(&y) {
            return false;
        }
        if !self.residence().has_arrived {
            self.recorder.refresh_latest(&y);
        }
        self.residence().copy = HostCopy { y, time: self.time, steps: self.steps() };
        true
    }

    /// Whether the steps since the last copy can be trusted, which ended at `y`.
    ///
    /// In `f32` each step can lose half a rounding error of the state, and all of them together may lose one tolerance.
    /// And the device's f must agree with the host's.
    fn does_precision_serve(&mut self, y: &[f64]) -> bool {
        let epsilon = self.cx.vectors.resident_device().epsilon();
        if epsilon == f64::EPSILON {
            return true;
        } else if 0.5 * epsilon * self.recorder.solution.stats.resident_steps as f64 > self.solver.rtol {
            return false;
        }
        let span = (self.time - self.residence().copy.time).abs();
        let drift = self.cx.drift_by_rounding(y, span).unwrap_or(f64::INFINITY);
        log::debug!("the rounding of f in f32 can have moved the state by {drift:.1e} tolerances");
        drift <= LARGEST_SINGLE_DRIFT
    }

    /// Goes on from the host's copy, which may be of an earlier time, with no history.
    pub(super) fn return_to_host(&mut self) -> Result<(), ErrorKind> {
        let is_current = self.is_copy_current();
        let Some(residence) = self.residence.as_mut().filter(|_| self.cx.vectors.is_resident()) else { return Ok(()) };
        let copy = std::mem::take(&mut residence.copy);
        residence.has_arrived = false;
        std::mem::swap(&mut self.cx.matrices, &mut residence.matrices);
        self.cx.move_to_host(&copy.y).inspect(|device| residence.counts.add(&device.counts()));
        self.slope_new = Columns::zeros(copy.y.len(), 1);
        self.must_restart = true;
        if !is_current {
            let stats = &mut self.recorder.solution.stats;
            let lost = stats.steps - copy.steps;
            stats.steps -= lost;
            stats.resident_steps -= lost;
            stats.rejected_steps += lost;
            self.time = copy.time;
            self.recorder.rewind(copy.time, &copy.y);
        }
        if self.is_at_a_stop() { self.break_off(self.time, false, true) } else { Ok(()) }
    }

    fn stay_on_host(&mut self, reason: &str) {
        log::info!("the state moves to the host at t = {}: {reason}", self.time);
        let steps = self.steps();
        let residence = self.residence();
        residence.next_try = residence.next_try.map(|_| steps.saturating_add(residence.stay_on_host));
        residence.stay_on_host = residence.stay_on_host.saturating_mul(2);
    }

    /// Stays on the host after a fault, or gives the error if the back end does not permit that.
    fn outlive(&mut self, error: GpuError) -> Result<(), ErrorKind> {
        log::warn!("the state on the device is given up for the host's of t = {}: {error}", self.time);
        let residence = self.residence();
        residence.next_try = None;
        match error {
            // The batch alone needs less, and reports it if that is still too much.
            GpuError::OutOfMemory | GpuError::TooWide => {}
            _ if residence.config.backend == Backend::Gpu => return Err(ErrorKind::Batch(BatchError::Gpu(error))),
            _ => {
                residence.counts.batch.cpu_fallbacks += 1;
                let config = Config { backend: Backend::Cpu, ..residence.config.clone() };
                // An engine that the host has already finds the fault for itself.
                if self.cx.matrices.solver().is_none() {
                    self.cx.matrices = Matrices::new(config);
                }
            }
        }
        Ok(())
    }
}
