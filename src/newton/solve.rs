//! Solving the stage equations: the iteration, the checks on its result, and what is tried when it fails.

use super::context::Context;
use super::convergence::{Convergence, Goal, SHORTER_AFTER_FAILURE};
use super::equations::{Coupling, SOLVE_ACCURACY, StageEquations, base_column};
use super::fused::FusedIteration;
use super::iteration::Task;
use crate::error::Failure;
use crate::numeric::columns::Columns;
use crate::numeric::vectors::add;

/// The most stages in one iteration, which `tbtirk-10` has.
const MOST_STAGES: usize = 10;

/// At a fixed step there is no smaller step to fall back on. So the iteration goes on this long, and renews the
/// Jacobian at the iterate up to this often. Robertson's problem at a step of 0.1 needs about half of that.
const ITERATIONS_AT_FIXED_STEP: usize = 30;
const RENEWALS_AT_FIXED_STEP: usize = 40;

/// Across a kink in an algebraic equation, as where a transistor's channel forms, the iteration contracts no
/// better in a shorter step. So once a shorter step has failed too, the Jacobian is renewed at the iterate up to this
/// often. The charge pump in tests/daes needs it. In a first attempt that would only prolong a step that is too long.
/// That is for coupled stages only: a DIMSIM of high order magnifies what a change of Jacobian leaves in its stages.
/// Nor is it for index 3, where the error estimate passes the overlong steps that it saves: the pendulum gets ten times worse.
const RENEWALS_WITH_CONSTRAINTS: usize = 3;

impl Context<'_> {
    /// Improves the guess `z` until it solves the equations, with the latest factors.
    pub async fn newton(&mut self, equations: &StageEquations<'_>, z: &mut Columns) -> Result<Convergence, Failure> {
        if self.vectors.is_resident() {
            return self.newton_on_device(equations, z);
        }
        self.iteration.monitor.begin();
        self.continue_newton(equations, z).await
    }

    /// Makes the first correction alone. The caller judges it, and may go on with [`Self::continue_newton`].
    pub(super) async fn iterate_once(
        &mut self,
        equations: &StageEquations<'_>,
        z: &mut Columns,
    ) -> Result<(), Failure> {
        self.iteration.monitor.begin();
        let goal = Goal { accuracy: f64::INFINITY, least_iterations: 1, ..self.goal(equations) };
        self.iterate_to(&goal, equations, z).await.map(drop)
    }

    #[inline]
    pub(super) async fn continue_newton(
        &mut self,
        equations: &StageEquations<'_>,
        z: &mut Columns,
    ) -> Result<Convergence, Failure> {
        let mut renewals = 0;
        loop {
            let mut result = match self.iterate_fused(equations, z) {
                Some(result) => result,
                None => self.iterate(equations, z).await,
            };
            if matches!(result, Err(Failure::Diverged(_))) && self.is_circling(equations) {
                result = Box::pin(self.end_circling(equations, z)).await;
            }
            if let Ok(Convergence { iterations, .. }) = result
                && self.has_converged_falsely(equations, z, iterations)?
            {
                self.iteration.forget_rates();
                result = Err(Failure::Diverged(SHORTER_AFTER_FAILURE));
            }
            match result {
                Ok(convergence) => self.note_convergence(convergence, z.count()),
                Err(Failure::Diverged(_)) => self.renewal.note_divergence(),
                Err(_) => {}
            }
            if !matches!(result, Err(Failure::Diverged(_))) || renewals >= self.most_renewals(equations) {
                return result;
            }
            renewals += 1;
            Box::pin(self.renew_at_iterate(equations, z)).await?;
        }
    }

    #[inline]
    pub(super) fn note_convergence(&mut self, Convergence { iterations, rate }: Convergence, stages: usize) {
        // A new Jacobian would not mend the error of an iterative solve.
        let own_rate = (rate - self.iteration.monitor.solve_error.min(SOLVE_ACCURACY)).max(0.0);
        self.renewal.note_convergence(iterations, own_rate, stages);
    }

    fn most_renewals(&self, equations: &StageEquations<'_>) -> usize {
        let has_index_three = || self.model.problem.indices.as_ref().is_some_and(|indices| indices.contains(&3));
        if self.fixed_step {
            RENEWALS_AT_FIXED_STEP
        } else if self.has_constraints
            && self.renewal.is_on_second_try()
            && equations.transform().is_some()
            && !has_index_three()
        {
            RENEWALS_WITH_CONSTRAINTS
        } else {
            0
        }
    }

    /// Iterates with the factors at hand, until that converges or fails.
    pub(super) async fn iterate(
        &mut self,
        equations: &StageEquations<'_>,
        z: &mut Columns,
    ) -> Result<Convergence, Failure> {
        self.iterate_to(&self.goal(equations), equations, z).await
    }

    async fn iterate_to(
        &mut self,
        goal: &Goal,
        equations: &StageEquations<'_>,
        z: &mut Columns,
    ) -> Result<Convergence, Failure> {
        let times = &self.prepare(equations, z)[..z.count()];
        let update = equations.update(&self.state.y, &self.tolerances);
        let task = Task { equations, times, update, goal, keeps_previous: self.fixed_step || self.has_constraints };
        let (jacobian, solver) = self.matrices.both()?;
        self.iteration.run(task, &mut self.model, jacobian.matrix(), solver, z, &mut self.scratch).await
    }

    /// As [`Self::iterate`] for a small system that the fused kernel takes; `None` for any other.
    #[inline]
    fn iterate_fused(
        &mut self,
        equations: &StageEquations<'_>,
        z: &mut Columns,
    ) -> Option<Result<Convergence, Failure>> {
        let transform = FusedIteration::transform_for(equations, self.model.problem, self.matrices.shifts())
            .filter(|_| !self.fixed_step)?;
        let goal = &self.goal(equations);
        let times = &self.prepare(equations, z)[..z.count()];
        let update = equations.update(&self.state.y, &self.tolerances);
        let task = Task { equations, times, update, goal, keeps_previous: false };
        let Self { model, iteration, scratch, .. } = self;
        let (factors, right_hand_sides) = self.matrices.both().ok()?.1.small_factors()?;
        let before = iteration.count;
        let result = FusedIteration { task, transform, model, factors, iteration, z, scratch }.run();
        *right_hand_sides += equations.systems.len() * (iteration.count - before);
        Some(result)
    }

    /// Shapes the work space for `z`, and gives the user's times of the stages.
    #[inline(always)]
    fn prepare(&mut self, equations: &StageEquations<'_>, z: &Columns) -> [f64; MOST_STAGES] {
        self.scratch.iter_mut().for_each(|columns| columns.shape(z.n(), z.count()));
        self.iteration.residuals.shape(z.n(), 2);
        let mut times = [0.0; MOST_STAGES];
        for (time, node) in times.iter_mut().zip(equations.nodes) {
            *time = self.model.time(equations.start + node * equations.h);
        }
        times
    }

    #[inline]
    pub(super) fn goal(&self, equations: &StageEquations<'_>) -> Goal {
        // The check for false convergence needs two residuals, and can add the second only in the simplest case.
        let is_simplest = matches!(equations.coupling, Coupling::Diagonal(_)) && self.model.problem.mass.is_none();
        Goal {
            accuracy: equations.accuracy,
            rounding: f64::EPSILON / self.tolerances.rtol,
            least_iterations: if is_simplest { 1 } else { 2 },
            most_iterations: if self.fixed_step { ITERATIONS_AT_FIXED_STEP } else { equations.most_iterations },
            new_matrix: self.renewal.is_new(),
        }
    }

    /// Evaluates the Jacobian at the last stage of the iterate, and factors again.
    #[cold]
    async fn renew_at_iterate(&mut self, equations: &StageEquations<'_>, z: &mut Columns) -> Result<(), Failure> {
        log::trace!("the Jacobian is renewed at the iterate");
        // A correction that overshot is taken back, so that the renewal starts from a sane iterate.
        if !self.iteration.monitor.is_contracting() {
            z.copy_from(&self.iteration.previous_z);
        }
        self.iteration.monitor.resume();
        self.review_precision().await?;
        let last = z.count() - 1;
        let base = equations.base.unwrap_or(&self.state.y);
        let base = base.only(base_column(base, last));
        self.matrices.trial_state.shape(z.n(), 1);
        add(&self.model.threads, self.matrices.trial_state.rows_mut(), base, z.only(last));
        self.renew_jacobian_at_trial(equations.time(last), equations.h)?;
        self.restore_factors().await
    }
}
