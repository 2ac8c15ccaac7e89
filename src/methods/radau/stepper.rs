//! A Radau IIA step.

use super::order::OrderChoice;
use super::passes::{Continuation, Ending, fit_on_device};
use super::tableau::{FEWEST, MOST, Tableau};
use super::tangents::{Solved, TangentStages};
use crate::control::{Controller, SAFETY, root};
use crate::error::Failure;
use crate::methods::family::Stepper;
use crate::newton::{Context, Convergence, Coupling, StageEquations, Tangents};
use crate::numeric::columns::Columns;
use crate::numeric::polynomial::Polynomial;
use crate::numeric::simd::larger;
use crate::numeric::threads::Threads;
use crate::numeric::vectors::linear_combination;

/// The last polynomial is not continued over a step that is more times longer than this. It lies above the
/// controller's largest ratio, so it acts only after a step that was cut short. At a ratio in the thousands
/// the continuation makes the iteration fail; see tests/heuristics.rs.
pub(crate) const FURTHEST_PREDICTION: f64 = 12.0;

/// After this many failed attempts the prediction itself may be at fault, and is dropped. Robertson's problem at
/// a loose `atol` needs that; see tests/edge_cases.rs.
pub(crate) const FAILURES_WITH_PREDICTION: usize = 3;

/// Times the cube root of the tolerance, the error left by Newton's iteration. The estimate is of lower
/// order than the method, so the true error of a step lies further below it the tighter the tolerance.
/// The pendulum's energy in tests/heuristics.rs shows that. The second constant caps it at loose tolerances.
pub(crate) const NEWTON_ACCURACY: f64 = 0.1;
pub(crate) const LOOSEST_NEWTON_ACCURACY: f64 = 0.02;

/// The tolerances of variables of index 2 and 3 are widened, and the iteration's should not be. The pendulum
/// of index 3 in tests/mass.rs needs this factor.
const TIGHTER_AT_HIGHER_INDEX: f64 = 0.1;

/// The iteration may take this many rounds, and one more for each stage, since longer steps start further off.
pub(crate) const BASE_ITERATIONS: usize = 6;

/// A step grows at most eightfold, as in Hairer and Wanner's code RADAU5.
pub(crate) const LARGEST_RATIO: f64 = 8.0;

pub(crate) struct RadauStepper {
    /// `None` if the number of stages is fixed.
    order: Option<OrderChoice>,
    tableau: &'static Tableau,
    /// The stage values less the state at the start.
    z: Columns,
    /// The tableau and the size of the last accepted step, and its `z`.
    previous: Option<(&'static Tableau, f64)>,
    previous_z: Columns,
    estimate: Columns,
    scratch: Columns,
    /// The error that Newton's iteration may leave, in tolerances.
    accuracy: f64,
    controller: Controller,
    convergence: Convergence,
    /// The size and the error of the attempt before this one, if its error was too large.
    rejected: Option<(f64, f64)>,
    /// Attempts at this step that gave no estimate.
    failures: usize,
    tangents: Option<Box<TangentStages>>,
}

impl RadauStepper {
    pub fn new(stages: Option<usize>) -> Self {
        Self {
            order: stages.is_none().then(OrderChoice::default),
            tableau: Tableau::of(stages.unwrap_or(FEWEST)),
            z: Columns::default(),
            previous: None,
            previous_z: Columns::default(),
            estimate: Columns::default(),
            scratch: Columns::default(),
            accuracy: 0.0,
            controller: Controller::new(SAFETY, LARGEST_RATIO),
            convergence: Convergence::default(),
            rejected: None,
            failures: 0,
            tangents: None,
        }
    }

    /// Continues the last step's polynomial to the new nodes. `None` if there is none to go by.
    fn predict(&mut self, cx: &Context<'_>, h: f64) -> Option<Continuation> {
        cx.vectors.shape(&mut self.z, cx.n(), self.tableau.stages());
        // With no error control the polynomial may be wild, and lead to a false root of the equations.
        let usable = |&(_, last_h): &(_, f64)| !cx.fixed_step && h / last_h <= FURTHEST_PREDICTION;
        let Some((last, last_h)) = self.previous.filter(usable) else {
            cx.vectors.fill_zero(&mut self.z);
            return None;
        };
        let continuation = Continuation { from: last, to: self.tableau, ratio: h / last_h };
        match cx.vectors.device() {
            Some(mut device) => continuation.predict_on_device(device.as_mut(), &self.previous_z, &self.z),
            None => continuation.predict(&cx.model.threads, &self.previous_z, &mut self.z),
        }
        Some(continuation)
    }

    /// Sets `y_new`, and `estimate` to `γ·h·(f - M·u'(0))`, the defect at the start of the step. Filtered
    /// by `(M - γ·h·J)⁻¹` it stays bounded on stiff components (Hairer and Wanner II, IV.8).
    #[inline]
    fn conclude(&mut self, cx: &mut Context<'_>, h: f64) {
        let threads = &cx.model.threads;
        let weight = self.tableau.gamma() * h;
        let plain = cx.model.problem.mass.is_none();
        cx.vectors.shape(&mut self.estimate, cx.n(), 1);
        let ending = Ending {
            tableau: self.tableau,
            y: &cx.state.y,
            z: &self.z,
            slope: &cx.state.slope,
            weight: if plain { weight } else { 0.0 },
        };
        if cx.vectors.is_resident() {
            return ending.conclude_on_device(&cx.vectors, &mut cx.state.y_new, &mut self.estimate);
        }
        ending.conclude(threads, &mut cx.state.y_new, &mut self.estimate);
        if !plain {
            cx.model.times_mass(&self.estimate, &mut self.scratch);
            linear_combination(
                threads,
                self.estimate.rows_mut(),
                &[(&[1.0], self.scratch.rows()), (&[weight], cx.state.slope.rows())],
            );
        }
    }

    /// A stiff component that starts off its slow manifold puts that distance into the estimate, however
    /// short the step, although the step damps it. Taking f at `y + estimate` removes it. That also hides
    /// true stiff errors, so it is done only once a shorter step has failed to lower the estimate.
    async fn estimate_again(&mut self, cx: &mut Context<'_>, h: f64) -> Result<f64, Failure> {
        log::trace!("a shorter step did not lower the error estimate, which is filtered again");
        let weight = self.tableau.gamma() * h;
        let [moved, slope] = cx.scratch.each_mut();
        cx.vectors.shape(moved, self.estimate.n(), 1);
        cx.vectors.shape(slope, self.estimate.n(), 1);
        cx.vectors.combine(moved, 0..1, [(&[1.0], cx.state.y.all()), (&[1.0], self.estimate.all())]);
        cx.vectors.evaluate(&mut cx.model, cx.state.t, moved, (slope, 0))?;
        self.conclude(cx, h);
        cx.vectors.add_to(&mut self.estimate, [(&[weight], cx.scratch[1].all()), (&[-weight], cx.state.slope.all())]);
        cx.solve_roughly(&[0], &mut self.estimate).await?;
        Ok(cx.step_error(&self.estimate, h))
    }

    /// Whether an error is too large, and has not fallen with the step since the attempt before.
    #[inline]
    fn persists(&self, h: f64, error: f64) -> bool {
        error > 1.0 && self.rejected.is_some_and(|(last_h, last_error)| error > last_error * h / last_h)
    }

    /// Takes the step for the sensitivities too, and gives their error.
    async fn follow(
        &mut self,
        cx: &mut Context<'_>,
        tangents: &mut Tangents<'_>,
        equations: &StageEquations<'_>,
        continuation: Option<Continuation>,
    ) -> Result<f64, Failure> {
        let solved = Solved { tableau: self.tableau, equations, z: &self.z, continuation };
        let error = self.tangents.get_or_insert_default().attempt(cx, tangents, solved).await?;
        if self.persists(equations.h, error) {
            return self.tangents.get_or_insert_default().estimate_again(cx, tangents).await;
        }
        Ok(error)
    }

    /// The collocation polynomial from `start` through the increments `z`.
    fn fit(&self, threads: &Threads, start: &Columns, z: &Columns, out: &mut Polynomial) {
        out.start(start.n(), [0.0].into_iter().chain(self.tableau.nodes.iter().copied()));
        out.coefficients[0].fill(0.0);
        out.coefficients.iter_mut().skip(1).zip(z.iter()).for_each(|(datum, z)| datum.copy_from_slice(z));
        out.fit(threads, start);
    }
}

impl Stepper for RadauStepper {
    fn restart(&mut self, cx: &Context<'_>) -> usize {
        if let Some(order) = &mut self.order {
            self.tableau = Tableau::of(if cx.fixed_step { MOST } else { order.first(cx) });
        }
        self.accuracy = (NEWTON_ACCURACY * root(cx.tolerances.rtol, 3)).min(LOOSEST_NEWTON_ACCURACY);
        if cx.model.problem.has_higher_index() {
            self.accuracy *= TIGHTER_AT_HIGHER_INDEX;
        }
        self.previous = None;
        self.rejected = None;
        self.controller.forget();
        self.tableau.stages() + 1
    }

    async fn attempt(&mut self, cx: &mut Context<'_>, h: f64) -> Result<f64, Failure> {
        let tableau = self.tableau;
        let stages = self.tableau.stages();
        let shifts = &tableau.transform.eigenvalues;
        let continuation = self.predict(cx, h);
        if continuation.is_some() {
            // The node nearest to 0.6: the error of the prediction, and so of the iteration, lies late in the step.
            let stage = (2 * stages - 1) / 3;
            cx.renew_jacobian_ahead(h, cx.state.t + tableau.nodes[stage] * h, self.z.one(stage))?;
        }
        cx.factor(h, shifts).await?;
        let equations = StageEquations {
            start: cx.state.t,
            h,
            nodes: &tableau.nodes,
            coupling: Coupling::Full(&tableau.transform),
            systems: &[0, 1, 2, 3][..shifts.len()],
            base: None,
            known: None,
            allowed: None,
            accuracy: self.accuracy,
            most_iterations: BASE_ITERATIONS + stages,
        };
        self.convergence = cx.newton(&equations, &mut self.z).await?;
        cx.ensure_slope()?;
        self.conclude(cx, h);
        if cx.fixed_step {
            return Ok(0.0);
        }
        cx.solve_roughly(&[0], &mut self.estimate).await?;
        let mut error = cx.step_error(&self.estimate, h);
        if self.persists(h, error) {
            error = self.estimate_again(cx, h).await?;
        }
        if error <= 1.0
            && let Some(mut tangents) = cx.tangents.take()
        {
            let theirs = Box::pin(self.follow(cx, &mut tangents, &equations, continuation)).await;
            cx.tangents = Some(tangents);
            error = larger(error, theirs?);
        }
        Ok(error)
    }

    fn interpolant(&mut self, cx: &Context<'_>, _: f64, _: &[f64], out: &mut Polynomial) {
        if !cx.vectors.is_resident() {
            return self.fit(&cx.model.threads, &cx.state.y, &self.z, out);
        }
        let terms = out.set_nodes([0.0].into_iter().chain(self.tableau.nodes.iter().copied()));
        cx.vectors.shape(&mut out.coefficients, cx.n(), terms);
        fit_on_device(&cx.vectors, &self.tableau.nodes, [&cx.state.y, &self.z], &mut out.coefficients);
    }

    fn interpolate_tangents(&self, cx: &Context<'_>, tangents: &mut Tangents<'_>) {
        self.tangents
            .as_ref()
            .inspect(|own| self.fit(&cx.model.threads, &tangents.values, &own.z, &mut tangents.polynomial));
    }

    fn accept(&mut self, cx: &mut Context<'_>, h: f64, error: f64, clipped: bool) -> f64 {
        let stages = self.tableau.stages();
        std::mem::swap(&mut self.z, &mut self.previous_z);
        self.tangents.iter_mut().for_each(|own| std::mem::swap(&mut own.z, &mut own.previous_z));
        if clipped {
            cx.state.erase_zeros(&mut self.previous_z);
        }
        let has_kink = clipped && cx.state.has_reached_zero();
        self.previous = (!has_kink).then_some((self.tableau, h));
        self.rejected = None;
        self.failures = 0;
        // Continued, the noise that a circling iteration leaves would grow far beyond the tolerance.
        self.previous.take_if(|_| cx.iteration.has_circled);
        let ratio = self.controller.accept(h, error, stages + 1);
        if let Some(order) = self.order.as_mut().filter(|_| !cx.fixed_step) {
            let next = order.next(cx, stages, h, error);
            if next != stages {
                log::trace!("Radau changes from {stages} to {next} stages");
                self.tableau = Tableau::of(next);
                self.controller.forget();
                return ratio;
            }
        }
        cx.hold_step(ratio, self.convergence.iterations + 1)
    }

    fn reject(&mut self, _: &mut Context<'_>, h: f64, error: Option<f64>) -> f64 {
        self.order.iter_mut().for_each(OrderChoice::note_setback);
        self.failures += usize::from(error.is_none());
        if self.failures >= FAILURES_WITH_PREDICTION && self.previous.take().is_some() {
            log::trace!("{} attempts failed, so the prediction is dropped", self.failures);
        }
        self.rejected = error.map(|error| (h, error));
        self.controller.reject(error.unwrap_or(1.0), self.tableau.stages() + 1)
    }
}
