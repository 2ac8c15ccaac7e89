//! Many problems at once, each with its own steps and its own result.

mod cpu;
mod gpu;
#[cfg(feature = "mpi")]
mod ranks;
#[cfg(feature = "mpi")]
mod wire;

use std::fmt;
use std::ops::{ControlFlow, Range};

use super::run::Run;
use super::{Error, Solution, Solver};
use crate::numeric::threads::Threads;
use crate::problem::Problem;
use crate::stages::{Backend, Config};

type Outcome = Result<Solution, Error>;

/// Takes a member's index and result, on the thread that called the ensemble. `Break` cancels.
type Sink<'s> = dyn FnMut(usize, Outcome) -> ControlFlow<()> + 's;

/// A number of problems, made on demand, with the span of each.
///
/// ```
/// use std::ops::ControlFlow;
/// use stagewise::{Ensemble, Problem, Solver};
///
/// let decay = |member: usize| Problem::new(move |_t, y, dydt| dydt[0] = -(member as f64) * y[0], vec![1.0]);
/// let ensemble = Ensemble::with_spans(100, decay, |member| (0.0, 1.0 / (1 + member) as f64));
/// let mut sum = 0.0;
/// Solver::new().stream_ensemble(&ensemble, |_member, result| {
///     sum += result.map_or(f64::NAN, |solution| solution.final_state()[0]);
///     ControlFlow::Continue(())
/// });
/// assert!((sum - 39.09).abs() < 0.01);
/// ```
pub struct Ensemble<'a> {
    members: usize,
    make: Box<dyn Fn(usize) -> Problem<'a> + Sync + 'a>,
    span: Box<dyn Fn(usize) -> (f64, f64) + Sync + 'a>,
}

impl<'a> Ensemble<'a> {
    /// `make(member)` gives each problem, and all run from `t0` to `t1`. They may differ in size.
    pub fn new(members: usize, make: impl Fn(usize) -> Problem<'a> + Sync + 'a, t0: f64, t1: f64) -> Self {
        Self::with_spans(members, make, move |_| (t0, t1))
    }

    /// As [`Self::new`], where `span(member)` gives each member's `(t0, t1)`.
    pub fn with_spans(
        members: usize,
        make: impl Fn(usize) -> Problem<'a> + Sync + 'a,
        span: impl Fn(usize) -> (f64, f64) + Sync + 'a,
    ) -> Self {
        Self { members, make: Box::new(make), span: Box::new(span) }
    }

    /// Makes one member and runs it to its end, pausing wherever its batch does.
    async fn run(&self, solver: &Solver, member: usize, config: Config) -> Outcome {
        let (problem, (t0, t1)) = ((self.make)(member), (self.span)(member));
        let mut run = Run::new(solver, &problem, t0, t1, config)?;
        let mut result = run.begin().await;
        if result.is_ok() {
            result = run.complete().await;
        }
        run.finish(result)
    }
}

impl fmt::Debug for Ensemble<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Ensemble").field("members", &self.members).finish_non_exhaustive()
    }
}

impl Solver {
    /// Solves `make(0)` to `make(members - 1)` from `t0` to `t1`, and gives the results in that order.
    ///
    /// Each member has its own steps, events and statistics, and one that fails does not touch the
    /// others. On the CPU each result has the bits of a single solve, for any number of threads.
    pub fn solve_ensemble<'a>(
        &self,
        members: usize,
        make: impl Fn(usize) -> Problem<'a> + Sync,
        t0: f64,
        t1: f64,
    ) -> Vec<Result<Solution, Error>> {
        #[allow(clippy::redundant_closure, reason = "it shortens the problems' lifetime to that of `make`")]
        let ensemble = Ensemble::new(members, |member| make(member), t0, t1);
        self.collect_members(&ensemble, 0..members)
    }

    /// Hands each member's index and result to `sink` as it is ready, in no fixed order, so that only
    /// the members in flight take memory. `sink` runs on the calling thread; counting its calls gives
    /// the progress. If it answers `Break`, no more results come. Gives the number handed over.
    pub fn stream_ensemble(
        &self,
        ensemble: &Ensemble<'_>,
        mut sink: impl FnMut(usize, Result<Solution, Error>) -> ControlFlow<()>,
    ) -> usize {
        let mut delivered = 0;
        self.run_members(ensemble, 0..ensemble.members, &mut |member, outcome| {
            delivered += 1;
            sink(member, outcome)
        });
        delivered
    }

    fn collect_members(&self, ensemble: &Ensemble<'_>, members: Range<usize>) -> Vec<Outcome> {
        let mut outcomes: Vec<Option<Outcome>> = members.clone().map(|_| None).collect();
        self.run_members(ensemble, members.clone(), &mut |member, outcome| {
            outcomes[member - members.start] = Some(outcome);
            ControlFlow::Continue(())
        });
        outcomes.into_iter().flatten().collect()
    }

    fn run_members(&self, ensemble: &Ensemble<'_>, members: Range<usize>, sink: &mut Sink<'_>) {
        let mut config = self.batch_config();
        if self.validate_threads().is_err() {
            // Each member reports the error.
            config.threads = Threads::One;
        }
        if self.backend == Backend::Cpu || !gpu::run(self, ensemble, members.clone(), &config, sink) {
            cpu::run(self, ensemble, members, &config, sink);
        }
    }
}
