//! Many problems at once, each with its own steps and its own result.

mod auto;
#[cfg_attr(not(feature = "gpu"), path = "no_device.rs")]
mod device;
mod members;
#[cfg(feature = "mpi")]
mod ranks;
mod results;
mod sweep;
mod threads;
#[cfg(feature = "mpi")]
mod wire;

use std::ops::{ControlFlow, Range};

pub use self::members::Ensemble;
use self::members::{Outcome, Sink};
use self::results::Results;
pub use self::sweep::{Sweep, SweepStats};
use crate::driver::{Error, Solution, Solver};
use crate::error::ErrorKind;
use crate::linalg::Backend;
use crate::linalg::gpu_choice;
use crate::linalg::trial::TRIAL_AFTER;
use crate::numeric::threads::Threads;
use crate::problem::Problem;

impl Solver {
    /// Solves `make(0)` to `make(members - 1)` from `t0` to `t1`, and gives the results in that order.
    ///
    /// Each member has its own steps, events and statistics, and one that fails does not touch the
    /// others. On the CPU each result has the bits of a single solve, for any number of threads.
    ///
    /// # Panics
    /// If the results do not fit in memory. [`Self::try_solve_ensemble`] gives an error instead.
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

    /// As [`Self::solve_ensemble`], with an error where that would panic. The members' results replace the
    /// contents of `results`.
    ///
    /// ```
    /// use stagewise::{Ensemble, ErrorKind, Problem, Solver};
    ///
    /// let decay = |_member| Problem::new(|_t, y, dydt| dydt[0] = -y[0], vec![1.0]);
    /// let mut results = Vec::new();
    /// let error = Solver::new().try_solve_ensemble(&Ensemble::new(usize::MAX, decay, 0.0, 1.0), &mut results);
    /// assert!(matches!(error.unwrap_err().kind(), ErrorKind::OutOfMemory { .. }));
    /// ```
    ///
    /// # Errors
    /// [`ErrorKind::OutOfMemory`], at once if the members are too many, or else when their results have filled
    /// the memory. `results` then has those of members 0, 1, 2 and so on, up to the first that had not ended.
    pub fn try_solve_ensemble(
        &self,
        ensemble: &Ensemble<'_>,
        results: &mut Vec<Result<Solution, Error>>,
    ) -> Result<(), Error> {
        Ok(self.try_collect_members(ensemble, 0..ensemble.members, results)?)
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
        let mut outcomes = Vec::new();
        if let Err(error) = self.try_collect_members(ensemble, members, &mut outcomes) {
            // Unwinding needs some memory.
            drop(outcomes);
            panic!("{error} (`try_solve_ensemble` gives this as an error)");
        }
        outcomes
    }

    fn try_collect_members(
        &self,
        ensemble: &Ensemble<'_>,
        members: Range<usize>,
        outcomes: &mut Vec<Outcome>,
    ) -> Result<(), ErrorKind> {
        *outcomes = Vec::new();
        let mut results = Results::new(members.clone())?;
        let mut status = Ok(());
        self.run_members(ensemble, members, &mut |member, outcome| {
            status = results.keep(member, outcome);
            if status.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        *outcomes = results.into_vec();
        status
    }

    fn run_members(&self, ensemble: &Ensemble<'_>, members: Range<usize>, sink: &mut Sink<'_>) {
        let mut config = self.batch_config();
        if self.validate_threads().is_err() {
            // Each member reports the error.
            config.threads = Threads::One;
        }
        let unstarted = match self.backend {
            Backend::Cpu => ControlFlow::Continue(members),
            _ if gpu_choice::is_demanded(&config) => device::run(self, ensemble, members, &config, sink),
            _ => auto::run(self, ensemble, members, &config, TRIAL_AFTER, sink),
        };
        if let ControlFlow::Continue(members) = unstarted
            && !members.is_empty()
        {
            _ = threads::run(self, ensemble, members, &config, sink);
        }
    }
}
