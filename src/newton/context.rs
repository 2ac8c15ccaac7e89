//! All that a method needs to attempt a step.

use super::convergence::Monitor;
use super::linear::Linear;
use crate::control::Tolerances;
use crate::error::Failure;
use crate::jacobian::{Jacobian, Point};
use crate::numeric::columns::Columns;
use crate::problem::Model;
use crate::stages::{Config, Shift};

/// A step goes from `y` at `t` to `y_new`. Times are on the model's clock, which starts at 0 with each
/// restart, so `|t|` is also how far a method may reach back.
///
/// Of a second-order problem, [`Self::solve`] and [`Self::newton`] take whole states, or vectors of
/// the size of `y` for the systems `M - shift²·J` and the acceleration.
pub(crate) struct Context<'p> {
    pub model: Model<'p>,
    pub tolerances: Tolerances<'p>,
    pub t: f64,
    pub y: Columns,
    pub y_new: Columns,
    /// `f(t, y)` once [`Self::ensure_slope`] has been called: with a mass matrix that is `M·y'`.
    pub slope: Columns,
    pub slope_is_known: bool,
    /// Whether the user fixed the step, so that no error estimate is needed and no retry is possible.
    pub fixed_step: bool,
    pub newton_iterations: usize,
    /// The slowest contraction in the present attempt.
    pub(super) rate: f64,
    /// Iterations in excess of the best seen with this Jacobian, times their stages.
    pub(super) wasted_calls: f64,
    pub(super) monitor: Monitor,
    /// Built at the first factorisation, so that an explicit method has none.
    pub(super) linear: Option<Linear>,
    config: Config,
    /// Stage values and their derivatives, which trade places in each iteration. Free for any use
    /// between calls of `factor` and `newton`.
    pub work: [Columns; 2],
    pub(super) mass_z: Columns,
    pub(super) previous_z: Columns,
}

impl<'p> Context<'p> {
    pub fn new(model: Model<'p>, tolerances: Tolerances<'p>, config: Config, fixed_step: bool) -> Self {
        let y = Columns::from_slice(&model.problem.y0);
        Self {
            model,
            tolerances,
            t: 0.0,
            y_new: y.clone(),
            slope: y.clone(),
            y,
            slope_is_known: false,
            fixed_step,
            newton_iterations: 0,
            rate: 0.0,
            wasted_calls: 0.0,
            monitor: Monitor::NEW,
            linear: None,
            config,
            work: Default::default(),
            mass_z: Columns::default(),
            previous_z: Columns::default(),
        }
    }

    /// The length of the state.
    #[inline]
    pub fn n(&self) -> usize {
        self.y.n()
    }

    #[inline]
    pub fn ensure_slope(&mut self) -> Result<(), Failure> {
        if !self.slope_is_known {
            self.model.evaluate(self.t, &self.y[0], &mut self.slope[0])?;
            self.slope_is_known = true;
        }
        Ok(())
    }

    /// The error estimate `errors` in units of the tolerance, once `y_new` is there.
    #[inline]
    pub fn error_norm(&self, errors: &Columns) -> f64 {
        self.tolerances.norm(errors.rows(), &self.y_new)
    }

    /// The Jacobian and the batch, if a factorisation has been asked for.
    pub fn linear(&self) -> Option<&Linear> {
        self.linear.as_ref()
    }

    /// Makes the factors of `M - h·shift·J` available for each of the shifts, with as little work as
    /// will do: the Jacobian and the factors are kept while they serve.
    #[inline]
    pub async fn factor(&mut self, h: f64, shifts: &[Shift]) -> Result<(), Failure> {
        if self.linear.as_ref().is_some_and(|linear| !linear.due && linear.holds(h, shifts)) {
            return Ok(());
        }
        let second_order = self.model.problem.is_second_order;
        let linear = self.current_jacobian(h)?;
        linear.set_shifts(h, shifts);
        linear.factor(second_order).await
    }

    /// The Jacobian, evaluated at the start of the step if it is due.
    pub fn current_jacobian(&mut self, h: f64) -> Result<&mut Linear, Failure> {
        if self.linear.as_ref().is_none_or(|linear| linear.due) {
            self.ensure_slope()?;
        }
        let point = jacobian_point(&self.model, self.t, &self.y[0], &self.slope[0], &self.tolerances, h);
        let linear = match &mut self.linear {
            Some(linear) => linear,
            absent => absent.insert(Linear::new(Jacobian::new(&mut self.model, point, self.config.clone())?)),
        };
        if linear.due {
            linear.renew(&mut self.model, point, &mut self.work)?;
            self.wasted_calls = 0.0;
        }
        Ok(linear)
    }

    /// Solves in place with the latest factors. Right-hand side `i` belongs to shift `systems[i]`, and
    /// takes the next column, or the next two (real, imaginary) if that shift is complex.
    #[inline]
    pub async fn solve(&mut self, systems: &[usize], columns: &mut Columns) -> Result<(), Failure> {
        self.linear.as_mut().ok_or(Failure::Singular)?.solve(&self.model, systems, columns).await
    }

    /// The ratio to use in place of a proposed one: 1 where a longer step would not repay the new
    /// factorisation. A step of the method takes about `solves` batched solves.
    #[inline]
    pub fn steady(&self, ratio: f64, solves: usize) -> f64 {
        let Some(linear) = self.linear.as_ref().filter(|linear| !linear.due && ratio >= 1.0) else { return ratio };
        let share = linear.jacobian.systems.describe().factor_cost / (2 * solves) as f64;
        if ratio < 1.0 + share.min(1.0) { 1.0 } else { ratio }
    }

    /// Decides, after a step that passed its error test, whether the Jacobian will serve the next.
    #[inline]
    pub fn review_jacobian(&mut self) {
        if let Some(linear) = &mut self.linear {
            linear.grow_older();
            linear.due |=
                self.rate > tune!("RATE", 1e-3) && self.wasted_calls >= linear.jacobian.cost(&self.model) as f64;
        }
    }

    /// Asks for a new Jacobian before the next factorisation. False if the present one is new already.
    pub fn distrust_jacobian(&mut self) -> bool {
        let Some(linear) = &mut self.linear else { return false };
        linear.due |= linear.age > 0;
        linear.age > 0
    }

    /// Notes that the state or f has changed by other means than a step.
    pub fn disturb(&mut self, renew_jacobian: bool) {
        self.slope_is_known = false;
        self.monitor = Monitor::NEW;
        if let Some(linear) = &mut self.linear {
            linear.age += 1;
            linear.due |= renew_jacobian;
        }
    }

    /// Starts the record of how an attempt's iterations went.
    #[inline]
    pub fn begin_attempt(&mut self) {
        self.rate = 0.0;
    }

    /// The slowest contraction in the latest attempt; at least 1 if an iteration failed.
    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// Goes to `f64` factors if `f32` ones slowed the latest attempt. True if it did.
    pub async fn review_precision(&mut self) -> Result<bool, Failure> {
        let Some(linear) = &mut self.linear else { return Ok(false) };
        linear.review_precision(self.rate, &self.tolerances.allowed[0], &self.model).await
    }

    /// Looks for a fault in the Jacobian or its structure, when Newton's iteration keeps doing badly.
    pub fn diagnose_jacobian(&mut self, h: f64) -> Result<(), Failure> {
        self.distrust_jacobian();
        self.current_jacobian(h)?;
        self.ensure_slope()?;
        let point = jacobian_point(&self.model, self.t, &self.y[0], &self.slope[0], &self.tolerances, h);
        if let Some(linear) = &mut self.linear {
            linear.due |= linear.jacobian.diagnose(&mut self.model, point)?;
        }
        Ok(())
    }
}

/// `y` and `f` are both whole states, or both of the Jacobian's size.
pub(super) fn jacobian_point<'a>(
    model: &Model<'_>,
    t: f64,
    y: &'a [f64],
    f: &'a [f64],
    tolerances: &'a Tolerances<'_>,
    h: f64,
) -> Point<'a> {
    let (n, reach) = (model.problem.equations, if model.problem.is_second_order { h * h } else { h.abs() });
    Point { t, y: &y[..n], f: &f[f.len() - n..], tolerance: &tolerances.allowed[0][..n], reach }
}
