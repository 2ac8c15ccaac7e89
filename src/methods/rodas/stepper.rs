//! A Rodas5P step.

use super::tableau::{A, C, D, DENSE, ERROR_POWER, GAMMA, NODES, STAGES};
use super::time_derivative;
use crate::control::{Controller, SAFETY};
use crate::error::Failure;
use crate::linalg::Shift;
use crate::methods::family::Stepper;
use crate::newton::{Context, Correction};
use crate::numeric::columns::Columns;
use crate::numeric::polynomial::Polynomial;
use crate::numeric::vectors::{add, add_linear_combination, linear_combination};

const LAST: usize = STAGES - 1;

/// A step grows at most sixfold.
const LARGEST_RATIO: f64 = 6.0;

/// No iteration complains of a faulty Jacobian, so it is examined unasked: one from the user's closure in the first
/// step, a differenced one once the run proves long, and each again whenever the steps have grown by this factor.
const CHECK_SPACING: usize = 4;
const FIRST_CHECK_OF_DIFFERENCES: usize = 256;

/// An error in `h·J` acts on the whole change in a step, and not on a last correction of a tolerance or less. So the
/// Jacobian is examined as it would be for Newton's iteration in a step this many times as long.
const STRICTNESS: f64 = 1e4;

/// A step whose error is above this many tolerances is kept short by it.
const LIMITING_ERROR: f64 = 0.05;

/// A fixed step has failed if its error estimate exceeds the tolerance and this share of the whole state.
const NO_DIGITS: f64 = 0.5;

pub(crate) struct RodasStepper {
    increments: Columns,
    /// `h·∂f/∂t`
    time_derivative: Columns,
    /// The argument of the latest stage, and f there.
    argument: Columns,
    slope: Columns,
    /// The right-hand side of a stage, and then its solution.
    side: Columns,
    /// Of the last stage's equation, before its increment and after.
    residuals: Columns,
    /// f at the end of the latest attempt, and whether the next step starts from there.
    end_slope: Columns,
    starts_at_end: bool,
    controller: Controller,
    steps: usize,
    /// The step before which the Jacobian is next compared with f.
    next_check: usize,
}

impl RodasStepper {
    pub fn new() -> Self {
        Self {
            increments: Columns::default(),
            time_derivative: Columns::default(),
            argument: Columns::default(),
            slope: Columns::default(),
            side: Columns::default(),
            residuals: Columns::default(),
            end_slope: Columns::default(),
            starts_at_end: false,
            controller: Controller::new(SAFETY, LARGEST_RATIO),
            steps: 0,
            next_check: 0,
        }
    }

    /// Evaluates f and its derivatives at the start of the step, and factors.
    async fn linearize(&mut self, cx: &mut Context<'_>, h: f64) -> Result<(), Failure> {
        if std::mem::take(&mut self.starts_at_end) {
            std::mem::swap(&mut cx.state.slope, &mut self.end_slope);
            cx.state.slope_is_known = true;
        }
        cx.ensure_slope()?;
        cx.renewal.distrust();
        let equations = &cx.model.problem.equations;
        if self.steps >= self.next_check && !equations.is_traced() {
            self.next_check = CHECK_SPACING * self.steps.max(1);
            if equations.jacobian().is_some() || self.steps >= FIRST_CHECK_OF_DIFFERENCES {
                cx.diagnose_jacobian(STRICTNESS * h)?;
            }
        }
        cx.factor(h, &[Shift::real(GAMMA)]).await?;
        time_derivative::evaluate(cx, h, &mut self.time_derivative)
    }

    /// Sets `side` to the right-hand side of stage `i`, from the increments before it.
    fn form_side(&mut self, cx: &mut Context<'_>, h: f64, i: usize) -> Result<(), Failure> {
        let Context { model, state, scratch: [history, product], .. } = cx;
        let earlier = self.increments.select(0..i);
        if i > 0 {
            let terms = [(A[i], earlier), (&[1.0], state.y.rows())];
            linear_combination(&model.threads, self.argument.rows_mut(), &terms);
            model.evaluate(state.t + NODES[i] * h, &self.argument[0], &mut self.slope[0])?;
        }
        let slope = if i == 0 { &state.slope } else { &self.slope };
        let mut weights = [0.0; STAGES];
        weights.iter_mut().zip(C[i]).for_each(|(weight, c)| *weight = GAMMA * c);
        let mut from_earlier = (&weights[..i], earlier);
        if model.problem.mass.is_some() {
            history.shape(slope.n(), 1);
            linear_combination(&model.threads, history.rows_mut(), &[from_earlier]);
            from_earlier = (&[1.0], model.times_mass(history, product).rows());
        }
        let terms = [from_earlier, (&[GAMMA * h], slope.rows()), (&[GAMMA * h * D[i]], self.time_derivative.rows())];
        linear_combination(&model.threads, self.side.rows_mut(), &terms);
        Ok(())
    }

    /// The last stage is one Newton correction, at the end of the step. With f after it, that shows whether the
    /// Jacobian from the start still holds there. If it is far too stiff, it has damped the error estimate too.
    fn review_last_stage(&mut self, cx: &mut Context<'_>, h: f64) -> Result<(), Failure> {
        let mut before = self.residuals.rows_mut();
        let mut after = before.split_off_columns(1);
        after.column(0).copy_from_slice(before.column(0));
        let terms = [
            (&[GAMMA * h][..], self.end_slope.rows()),
            (&[-GAMMA * h], self.slope.rows()),
            (&[-1.0], cx.model.times_mass(&self.side, &mut cx.scratch[0]).rows()),
        ];
        add_linear_combination(&cx.model.threads, after, &terms);
        cx.review_correction(Correction {
            h,
            base: &self.argument,
            increment: &self.side,
            residuals: &mut self.residuals,
        })
    }
}

fn has_no_digits(cx: &Context<'_>, estimate: &Columns) -> bool {
    let largest = |vector: &Columns| vector[0].iter().map(|value| value.abs()).fold(0.0, f64::max);
    largest(estimate) > NO_DIGITS * largest(&cx.state.y).max(largest(&cx.state.y_new))
}

impl Stepper for RodasStepper {
    fn restart(&mut self, cx: &Context<'_>) -> usize {
        self.increments.shape(cx.n(), STAGES);
        self.residuals.shape(cx.n(), 2);
        for vector in [&mut self.argument, &mut self.slope, &mut self.side, &mut self.end_slope] {
            vector.shape(cx.n(), 1);
        }
        self.starts_at_end = false;
        self.controller.forget();
        ERROR_POWER
    }

    /// The step evaluates f at its end itself, and hands it to the next.
    fn needs_slope(&self) -> bool {
        false
    }

    async fn attempt(&mut self, cx: &mut Context<'_>, h: f64) -> Result<f64, Failure> {
        self.linearize(cx, h).await?;
        for i in 0..STAGES {
            self.form_side(cx, h, i)?;
            if i == LAST {
                self.residuals[0].copy_from_slice(&self.side[0]);
            }
            cx.solve(&[0], &mut self.side).await?;
            self.increments[i].copy_from_slice(&self.side[0]);
        }
        add(&cx.model.threads, cx.state.y_new.rows_mut(), self.argument.rows(), self.side.rows());
        let error = cx.error_norm(&self.side);
        if cx.fixed_step && error > 1.0 && has_no_digits(cx, &self.side) {
            return Err(Failure::Diverged(1.0));
        }
        if error <= 1.0 || cx.fixed_step {
            cx.model.evaluate(cx.state.t + h, &cx.state.y_new[0], &mut self.end_slope[0])?;
            self.review_last_stage(cx, h)?;
        }
        Ok(error)
    }

    fn interpolant(&mut self, cx: &Context<'_>, _: f64, _: &[f64], out: &mut Polynomial) {
        // On these nodes the basis is 1, θ, θ·(θ - 1), θ²·(θ - 1) and θ³·(θ - 1).
        out.start(cx.n(), [0.0, 1.0, 0.0, 0.0, 0.0]);
        let ends = [(&[0.0, 1.0][..], cx.state.y_new.rows()), (&[1.0, -1.0], cx.state.y.rows())];
        linear_combination(&cx.model.threads, out.coefficients.select_mut(0..2), &ends);
        let weights = DENSE.map(|row| row.map(|weight| -weight));
        let bends = (weights.as_flattened(), self.increments.rows());
        linear_combination(&cx.model.threads, out.coefficients.select_mut(2..5), &[bends]);
    }

    fn accept(&mut self, cx: &mut Context<'_>, h: f64, error: f64, clipped: bool) -> f64 {
        // On a switch in f the steps go to and fro, and none need fail. So any run whose steps are limited by their
        // error is examined for a stall, as one whose iterations circle is.
        cx.iteration.circlings += usize::from(error > LIMITING_ERROR);
        self.steps += 1;
        self.starts_at_end = !clipped;
        self.controller.accept(h, error, ERROR_POWER)
    }

    fn reject(&mut self, _: &mut Context<'_>, _: f64, error: Option<f64>) -> f64 {
        self.controller.reject(error.unwrap_or(1.0), ERROR_POWER)
    }
}
