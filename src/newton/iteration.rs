//! The simplified Newton iteration on all stages of a round at once, with one set of factors.

use super::convergence::{Convergence, Goal, Monitor, Verdict};
use super::equations::{ROUGH_ACCURACY, StageEquations};
use super::passes::{Update, overflow};
use crate::error::Failure;
use crate::linalg::StageSolver;
use crate::matrix::Matrix;
use crate::numeric::columns::Columns;
use crate::problem::Model;

/// What the iteration keeps from one call to the next.
#[derive(Default)]
pub(crate) struct Iteration {
    /// Of the whole run: all iterations, and the calls that ended by circling a root.
    pub count: usize,
    pub circlings: usize,
    /// Whether a call of the present attempt ended so; see `circling`.
    pub has_circled: bool,
    /// Whether the present attempt diverged in a component too small to show in the norm; see `false_convergence`.
    pub has_unconverged_trace: bool,
    pub(super) monitor: Monitor,
    /// `M·z` and `z` before the latest correction, where they are needed.
    pub(super) mass_z: Columns,
    pub(super) previous_z: Columns,
    /// Of the last stage, in the two latest iterations.
    pub(super) residuals: Columns,
}

/// One call of the iteration.
#[derive(Clone, Copy)]
pub(super) struct Task<'a> {
    pub equations: &'a StageEquations<'a>,
    /// The user's times of the stages.
    pub times: &'a [f64],
    pub update: Update<'a>,
    pub goal: &'a Goal,
    /// Whether the caller may want to take the last correction back.
    pub keeps_previous: bool,
}

impl Iteration {
    #[inline]
    pub(super) fn begin_attempt(&mut self) {
        self.has_circled = false;
        self.has_unconverged_trace = false;
    }

    /// Forgets how fast earlier calls converged.
    pub(super) fn forget_rates(&mut self) {
        self.monitor = Monitor::default();
    }

    /// The column of `residuals` that the latest iteration filled.
    #[inline]
    pub(super) fn latest(&self) -> usize {
        self.count % 2
    }

    /// Corrects `z` until the monitor gives a verdict. `scratch` is shaped like `z`.
    pub(super) async fn run(
        &mut self,
        task: Task<'_>,
        model: &mut Model<'_>,
        jacobian: &Matrix,
        solver: &mut StageSolver<'_>,
        z: &mut Columns,
        scratch: &mut [Columns; 2],
    ) -> Result<Convergence, Failure> {
        let Task { equations, times, update, goal, keeps_previous } = task;
        // `sides` holds in turn the stage derivatives, the residuals, the corrections and the next stage values.
        let [mut values, mut sides] = scratch.each_mut();
        update.stage_values(&model.threads, z, values);
        loop {
            self.count += 1;
            model.evaluate_at(times, values, sides)?;
            if keeps_previous {
                self.previous_z.copy_from(z);
            }
            let latest = self.latest();
            let mass_z = model.times_mass(z, &mut self.mass_z);
            if !equations.residual(&model.threads, mass_z, sides, self.residuals.only_mut(latest)) {
                return Err(overflow(sides));
            }
            if solver.is_iterative() {
                let is_last = self.monitor.can_neglect(ROUGH_ACCURACY, goal);
                self.monitor.solve_error = solver.ask_accuracy(equations.solve_accuracy(is_last));
            } else {
                self.monitor.solve_error = 0.0;
            }
            solver.solve(jacobian, equations.systems, sides).await?;
            let size = update.apply(&model.threads, equations.transform(), z, sides);
            std::mem::swap(&mut values, &mut sides);
            match self.monitor.judge(size, goal) {
                Verdict::Converged(convergence) => return Ok(convergence),
                Verdict::Failed(ratio) => return Err(Failure::Diverged(ratio)),
                Verdict::Continue => {}
            }
        }
    }
}
