//! How to solve: the settings, and their validation.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::segments::is_within;
use super::sensitivity_settings::Choice;
use crate::control::Absolute;
use crate::error::ErrorKind;
use crate::linalg::engine::GpuOptions;
use crate::linalg::{Backend, Config, LinearSolver, Precision};
use crate::methods::Method;
use crate::numeric::threads::Threads;
use crate::problem::Problem;

/// Below this, the rounding errors of a step are as large as the tolerance.
const SMALLEST_RTOL: f64 = 1e-14;

/// More threads than this are a mistake.
const MOST_THREADS: usize = 4096;

/// Settings that can solve any number of problems.
///
/// No setting can fail: [`Self::solve`] checks them all. Each step keeps its estimated error below
/// `atol + rtol·|y|` in every component.
///
/// ```
/// use stagewise::{Problem, Solver};
///
/// let decay = Problem::new(|_t, y, dydt| dydt[0] = -y[0], vec![1.0]);
/// let solution = Solver::new().rtol(1e-8).save_at(&[1.0, 2.0]).solve(&decay, 0.0, 2.0)?;
/// assert!((solution.state(0)[0] - (-1f64).exp()).abs() < 1e-8);
/// # Ok::<(), stagewise::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Solver {
    pub(crate) method: Method,
    /// A sweep makes its own choice unless the user has made one.
    pub(crate) is_method_chosen: bool,
    pub(crate) sweep_precision: Precision,
    pub(crate) backend: Backend,
    pub(crate) linear_solver: LinearSolver,
    pub(crate) threads: Option<usize>,
    pub(crate) rhs_on_calling_thread: bool,
    pub(crate) gpu: GpuOptions,
    pub(crate) rtol: f64,
    pub(crate) atol: Absolute,
    pub(crate) first_step: Option<f64>,
    pub(crate) max_step: f64,
    pub(crate) fixed_step: Option<f64>,
    pub(crate) save_at: Option<Vec<f64>>,
    pub(crate) save_components: Option<Vec<usize>>,
    pub(crate) stop_at: Vec<f64>,
    pub(crate) dense_output: bool,
    pub(crate) streaming: bool,
    pub(crate) output_budget: usize,
    pub(crate) max_steps: Option<usize>,
    pub(crate) max_wall_time: Option<Duration>,
    pub(crate) cancel_flag: Option<Arc<AtomicBool>>,
    pub(crate) sensitivities: Option<Choice>,
    /// In a run that serves derivatives without `sensitivities`: f must have no moving jump in so many first rows.
    pub(crate) continuous_rows: usize,
    /// Whether the run is one of those of a gradient.
    pub(crate) serves_gradient: bool,
    pub(crate) controls_sensitivities: bool,
    pub(crate) checkpoint_budget: usize,
}

impl Default for Solver {
    fn default() -> Self {
        Self {
            method: Method::default(),
            is_method_chosen: false,
            sweep_precision: Precision::Double,
            backend: Backend::Auto,
            linear_solver: LinearSolver::Auto,
            threads: None,
            rhs_on_calling_thread: false,
            gpu: GpuOptions::default(),
            rtol: 1e-6,
            atol: Absolute::All(1e-9),
            first_step: None,
            max_step: f64::INFINITY,
            fixed_step: None,
            save_at: None,
            save_components: None,
            stop_at: Vec::new(),
            dense_output: false,
            streaming: false,
            output_budget: 64 << 20,
            max_steps: None,
            max_wall_time: None,
            cancel_flag: None,
            serves_gradient: false,
            continuous_rows: 0,
            sensitivities: None,
            controls_sensitivities: true,
            checkpoint_budget: 256 << 20,
        }
    }
}

impl Solver {
    /// The default method on [`Backend::Auto`], with `rtol = 1e-6` and `atol = 1e-9`.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses the method.
    pub fn method(self, method: Method) -> Self {
        Self { method, is_method_chosen: true, ..self }
    }

    /// Chooses where the stage systems are solved.
    pub fn backend(self, backend: Backend) -> Self {
        Self { backend, ..self }
    }

    /// Chooses between an LU and multigrid for the stage systems. [`Solution::factorization`](super::Solution::factorization)
    /// says which did the work.
    pub fn linear_solver(self, linear_solver: LinearSolver) -> Self {
        Self { linear_solver, ..self }
    }

    /// Uses at most this many threads, from 1 to 4096, in place of the ambient rayon pool. Results on
    /// the CPU have the same bits for any number.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Calls the problem's closures on the caller's thread alone, as a model with thread-local or unguarded state
    /// needs. The linear algebra still uses the others. An ensemble needs `threads(1)` for that instead.
    pub fn rhs_on_calling_thread(self, only: bool) -> Self {
        Self { rhs_on_calling_thread: only, ..self }
    }

    /// The relative tolerance, at least `1e-14` and below 1.
    pub fn rtol(self, rtol: f64) -> Self {
        Self { rtol, ..self }
    }

    /// The absolute tolerance of all components: the size below which a value does not matter.
    pub fn atol(self, atol: f64) -> Self {
        Self { atol: Absolute::All(atol), ..self }
    }

    /// An absolute tolerance for each component.
    pub fn atol_per_component(self, atol: &[f64]) -> Self {
        Self { atol: Absolute::Each(atol.to_vec()), ..self }
    }

    /// The length of the first attempt, which is otherwise chosen from f.
    pub fn first_step(self, length: f64) -> Self {
        Self { first_step: Some(length), ..self }
    }

    /// The longest step: use it where f has short pulses that a step could pass over.
    pub fn max_step(self, length: f64) -> Self {
        Self { max_step: length, ..self }
    }

    /// Advances by this distance in each step, with no error control. The stage equations are solved
    /// to the tolerances. A step is cut short to land on a stop or on the end.
    pub fn fixed_step(self, length: f64) -> Self {
        Self { fixed_step: Some(length), ..self }
    }

    /// Saves the state at these times and no others. They are sorted in the direction of the run.
    pub fn save_at(self, times: &[f64]) -> Self {
        Self { save_at: Some(times.to_vec()), ..self }
    }

    /// Saves only these components, in this order. The final state stays whole.
    pub fn save_components(self, components: &[usize]) -> Self {
        Self { save_components: Some(components.to_vec()), ..self }
    }

    /// Declares times at which f may jump: the run lands on each and restarts. Each segment asks f only
    /// about times on its own side. The order is free, and times outside the span have no effect.
    pub fn stop_at(self, times: &[f64]) -> Self {
        Self { stop_at: times.to_vec(), ..self }
    }

    /// Keeps each step's interpolant for [`Solution::at`](super::Solution::at). That takes several
    /// states a step, outside [`Self::output_budget`].
    pub fn dense_output(self, keep: bool) -> Self {
        Self { dense_output: keep, ..self }
    }

    /// Keeps only the saved states, events and interpolant of the latest step, for an observer
    /// ([`Self::solve_with`]) to pass on. Memory then does not grow with the length of the run.
    pub fn streaming(self, streaming: bool) -> Self {
        Self { streaming, ..self }
    }

    /// The bytes that saved steps may take when there is no [`Self::save_at`]; 64 MiB by default. Beyond
    /// it every other step is dropped, and [`Solution::is_thinned`](super::Solution::is_thinned) says so.
    /// The two ends are always kept.
    pub fn output_budget(self, bytes: usize) -> Self {
        Self { output_budget: bytes, ..self }
    }

    /// Ends the run with an error after this many accepted steps. There is no limit by default.
    pub fn max_steps(self, steps: usize) -> Self {
        Self { max_steps: Some(steps), ..self }
    }

    /// Ends the run with an error at the first attempt after this much time.
    pub fn max_wall_time(self, time: Duration) -> Self {
        Self { max_wall_time: Some(time), ..self }
    }

    /// Ends every run of this solver with [`ErrorKind::Cancelled`] at its first attempt after the flag is set, as
    /// another thread or a handler of Ctrl-C may do. That includes a gradient's runs and each member of a sweep.
    pub fn cancel_flag(self, flag: Arc<AtomicBool>) -> Self {
        Self { cancel_flag: Some(flag), ..self }
    }

    #[inline]
    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancel_flag.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    pub(crate) fn batch_config(&self) -> Config {
        let threads = Threads::new(self.threads);
        Config {
            backend: self.backend,
            precision: if self.method.needs_exact_solves() { Precision::Double } else { Precision::Single },
            linear_solver: self.linear_solver,
            threads,
            gpu: self.gpu.clone(),
        }
    }

    pub(crate) fn validate(&self, problem: &Problem<'_>, t0: f64, t1: f64) -> Result<(), ErrorKind> {
        problem.validate()?;
        self.method.check(problem)?;
        ErrorKind::check_finite("t0", t0)?;
        ErrorKind::check_finite("t1", t1)?;
        ErrorKind::check_finite("t1 - t0", t1 - t0)?;
        self.validate_tolerances(problem.y0.len())?;
        self.validate_steps((t1 - t0).abs())?;
        self.validate_threads()?;
        self.validate_sensitivities(problem)?;
        ErrorKind::check_all_finite("stop_at", &self.stop_at)?;
        ErrorKind::check_components(
            "save_components",
            self.save_components.as_deref().unwrap_or(&[]),
            problem.y0.len(),
        )?;
        let times = self.save_at.as_deref().unwrap_or(&[]);
        ErrorKind::check_all_finite("save_at", times)?;
        for (index, &time) in times.iter().enumerate() {
            if !is_within(time, t0, t1) {
                return Err(ErrorKind::TimeOutside { name: format!("save_at[{index}]"), time, start: t0, end: t1 });
            }
            if index > 0 && (time - times[index - 1]) * (t1 - t0).signum() < 0.0 {
                return Err(ErrorKind::OutputTimeUnsorted { index, time });
            }
        }
        Ok(())
    }

    pub(crate) fn validate_threads(&self) -> Result<(), ErrorKind> {
        self.threads.map_or(Ok(()), |count| in_range("threads", count as f64, (1..=MOST_THREADS).contains(&count)))
    }

    fn validate_tolerances(&self, n: usize) -> Result<(), ErrorKind> {
        in_range("rtol", self.rtol, (0.0..1.0).contains(&self.rtol))?;
        if self.rtol < SMALLEST_RTOL {
            return Err(ErrorKind::ToleranceTooSmall { rtol: self.rtol, smallest: SMALLEST_RTOL });
        }
        match &self.atol {
            Absolute::All(atol) => in_range("atol", *atol, *atol >= 0.0),
            Absolute::Each(each) => {
                ErrorKind::check_length("atol_per_component", n, each.len())?;
                each.iter()
                    .enumerate()
                    .try_for_each(|(at, &atol)| in_range(format_args!("atol[{at}]"), atol, atol >= 0.0))
            }
        }
    }

    fn validate_steps(&self, span: f64) -> Result<(), ErrorKind> {
        let max_step = Some(self.max_step).filter(|&length| length != f64::INFINITY);
        for (name, length) in [("max_step", max_step), ("first_step", self.first_step), ("fixed_step", self.fixed_step)]
        {
            length.map_or(Ok(()), |length| in_range(name, length, length > 0.0))?;
        }
        // More steps than the clock can tell apart would never end.
        for (name, length) in [("max_step", max_step), ("fixed_step", self.fixed_step)] {
            length.map_or(Ok(()), |length| in_range(name, length, length > f64::EPSILON * span))?;
        }
        let conflict = |other: &str| Err(ErrorKind::Conflict { first: "fixed_step".into(), second: other.into() });
        match self.fixed_step {
            Some(_) if self.first_step.is_some() => conflict("first_step"),
            Some(length) if length > self.max_step => conflict("a shorter max_step"),
            _ => Ok(()),
        }
    }
}

fn in_range(name: impl std::fmt::Display, value: f64, allowed: bool) -> Result<(), ErrorKind> {
    ErrorKind::check_finite(&name, value)?;
    if allowed { Ok(()) } else { Err(ErrorKind::OutOfRange { name: name.to_string(), value }) }
}
