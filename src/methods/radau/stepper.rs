//! A Radau IIA step.

use super::order::OrderChoice;
use super::tableau::{MOST, Tableau};
use crate::control::Controller;
use crate::error::Failure;
use crate::methods::family::Stepper;
use crate::newton::{Context, Convergence, Coupling, StageEquations};
use crate::numeric::columns::Columns;
use crate::numeric::mix::{mix, mix_onto};
use crate::numeric::polynomial::Polynomial;

/// Beyond this ratio of steps, the last polynomial predicts worse than a constant.
const FURTHEST_PREDICTION: f64 = 12.0;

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
    moved_slope: Columns,
    controller: Controller,
    convergence: Convergence,
    /// The size and the error of the attempt before this one, if its error was too large.
    rejected: Option<(f64, f64)>,
}

impl RadauStepper {
    pub fn new(stages: Option<usize>) -> Self {
        let (z, previous_z, estimate, scratch, moved_slope, convergence) = Default::default();
        Self {
            order: stages.is_none().then(OrderChoice::default),
            tableau: Tableau::of(stages.unwrap_or(3)),
            z,
            previous: None,
            previous_z,
            estimate,
            scratch,
            moved_slope,
            controller: Controller::new(tune!("SAFE", 0.85), tune!("GROW", 8.0)),
            convergence,
            rejected: None,
        }
    }

    /// Continues the last step's polynomial to the new nodes.
    fn predict(&mut self, cx: &Context<'_>, h: f64) {
        let nodes = &self.tableau.nodes;
        self.z.shape(cx.n(), nodes.len());
        let Some((last, last_h)) = self.previous.filter(|&(_, last_h)| h / last_h <= FURTHEST_PREDICTION) else {
            return self.z.fill_zero();
        };
        let (ratio, mut weights) = (h / last_h, [0.0; MOST * MOST]);
        let weights = &mut weights[..nodes.len() * last.stages()];
        for (row, node) in weights.chunks_exact_mut(last.stages()).zip(nodes) {
            last.continuation(1.0 + ratio * node, row);
        }
        mix(&cx.model.threads, self.z.rows_mut(), &[(weights, self.previous_z.rows())]);
    }

    /// `(M - γ·h·J)⁻¹·γ·h·(f - M·u'(0))`, the defect at the start of the step filtered so that it stays
    /// bounded on stiff components (Hairer and Wanner II, IV.8). `f` is the slope unless it is `moved`.
    #[inline]
    async fn estimate(&mut self, cx: &mut Context<'_>, h: f64, moved: Option<&Columns>) -> Result<f64, Failure> {
        let (threads, weight) = (&cx.model.threads, [self.tableau.gamma() * h]);
        let (stages, slope) =
            ((&self.tableau.estimate[..], self.z.rows()), (&weight[..], moved.unwrap_or(&cx.slope).rows()));
        self.estimate.shape(cx.n(), 1);
        if cx.model.problem.mass.is_none() {
            mix(threads, self.estimate.rows_mut(), &[stages, slope]);
        } else {
            mix(threads, self.estimate.rows_mut(), &[stages]);
            cx.model.times_mass(&self.estimate, &mut self.scratch);
            mix(threads, self.estimate.rows_mut(), &[(&[1.0], self.scratch.rows()), slope]);
        }
        cx.solve(&[0], &mut self.estimate).await?;
        Ok(cx.error_norm(&self.estimate))
    }

    /// A stiff component that starts off its slow manifold puts that distance into the estimate, however
    /// short the step, although the step damps it. Taking f at `y + estimate` removes it. That also hides
    /// true stiff errors, so it is done only once a shorter step has failed to lower the estimate.
    async fn estimate_again(&mut self, cx: &mut Context<'_>, h: f64) -> Result<f64, Failure> {
        mix_onto(&cx.model.threads, self.estimate.rows_mut(), &[(&[1.0], cx.y.rows())]);
        let mut moved = std::mem::take(&mut self.moved_slope);
        moved.shape(cx.n(), 1);
        cx.model.evaluate(cx.t, &self.estimate[0], &mut moved[0])?;
        let error = self.estimate(cx, h, Some(&moved)).await;
        self.moved_slope = moved;
        error
    }
}

impl Stepper for RadauStepper {
    fn restart(&mut self, cx: &Context<'_>) -> usize {
        if let Some(order) = &mut self.order {
            self.tableau = Tableau::of(if cx.fixed_step { MOST } else { order.first(cx) });
        }
        (self.previous, self.rejected) = (None, None);
        self.controller.forget();
        self.tableau.stages() + 1
    }

    async fn attempt(&mut self, cx: &mut Context<'_>, h: f64) -> Result<f64, Failure> {
        let (tableau, stages) = (self.tableau, self.tableau.stages());
        let shifts = &tableau.transform.eigenvalues;
        cx.factor(h, shifts).await?;
        self.predict(cx, h);
        let equations = StageEquations {
            start: cx.t,
            h,
            nodes: &tableau.nodes,
            coupling: Coupling::Full(&tableau.transform),
            systems: &[0, 1, 2, 3][..shifts.len()],
            base: None,
            known: None,
            allowed: None,
            accuracy: tune!("KAPPA", 0.01),
            most_iterations: tune!("ITER", 4.0) as usize + stages,
        };
        self.convergence = cx.newton(&equations, &mut self.z).await?;
        mix(&cx.model.threads, cx.y_new.rows_mut(), &[(&[1.0], cx.y.rows()), (&[1.0], self.z.only(stages - 1))]);
        if cx.fixed_step {
            return Ok(0.0);
        }
        cx.ensure_slope()?;
        let error = self.estimate(cx, h, None).await?;
        if error > 1.0 && self.rejected.is_some_and(|(last_h, last_error)| error > last_error * h / last_h) {
            return self.estimate_again(cx, h).await;
        }
        Ok(error)
    }

    fn interpolant(&mut self, cx: &Context<'_>, _: f64, _: &[f64], out: &mut Polynomial) {
        out.start(cx.n(), [0.0].into_iter().chain(self.tableau.nodes.iter().copied()));
        out.coefficients[0].fill(0.0);
        out.coefficients.iter_mut().skip(1).zip(self.z.iter()).for_each(|(datum, z)| datum.copy_from_slice(z));
        out.fit(&cx.model.threads, &cx.y);
    }

    fn accept(&mut self, cx: &mut Context<'_>, h: f64, error: f64, _: bool) -> f64 {
        let stages = self.tableau.stages();
        std::mem::swap(&mut self.z, &mut self.previous_z);
        (self.previous, self.rejected) = (Some((self.tableau, h)), None);
        let ratio = self.controller.accept(h, error, stages + 1);
        if let Some(order) = self.order.as_mut().filter(|_| !cx.fixed_step) {
            let next = order.next(cx, stages, self.convergence, ratio);
            if next != stages {
                self.tableau = Tableau::of(next);
                self.controller.forget();
                return ratio;
            }
        }
        cx.steady(ratio, self.convergence.iterations + 1)
    }

    fn reject(&mut self, _: &mut Context<'_>, h: f64, error: Option<f64>) -> f64 {
        self.rejected = error.map(|error| (h, error));
        self.controller.reject(error.unwrap_or(1.0), self.tableau.stages() + 1)
    }
}
