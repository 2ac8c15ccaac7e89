//! The limits that the user has set on a run.

use std::time::Instant;

use crate::driver::settings::Solver;
use crate::error::ErrorKind;

pub(super) struct UserLimits<'a> {
    solver: &'a Solver,
    /// Only if there is a limit on the wall time.
    started: Option<Instant>,
}

impl<'a> UserLimits<'a> {
    pub fn new(solver: &'a Solver) -> Self {
        Self { solver, started: solver.max_wall_time.map(|_| Instant::now()) }
    }

    /// Called before each attempt, after so many steps, at time `t`.
    #[inline]
    pub fn check(&self, steps: usize, t: f64) -> Result<(), ErrorKind> {
        if let Some(limit) = self.solver.max_steps.filter(|&limit| steps >= limit) {
            return Err(ErrorKind::StepLimit { t, limit });
        }
        if self.solver.is_cancelled() {
            return Err(ErrorKind::Cancelled { t });
        }
        match self.solver.max_wall_time.zip(self.started) {
            Some((limit, started)) if started.elapsed() >= limit => Err(ErrorKind::TimeLimit { t, limit }),
            _ => Ok(()),
        }
    }
}
