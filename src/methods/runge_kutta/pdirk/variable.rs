//! PDIRK of variable order, from the embedded iterates of type IIB.2 on four stages.
//!
//! Round `k` of that type gives order `k`. Its diagonal is the same for every order, and each iterate
//! damps infinitely stiff components, so a step may end after any round.
//!
//! The change in a round measures only how far the iteration is from the corrector, and is zero if f
//! does not depend on y. The corrector's own error is estimated from its defect at the start of the step.

use std::fmt;

use super::Pdirk;
use super::scheme::PdirkScheme;
use super::tableau::{IIB2, Tableau};
use crate::control::{Controller, SAFETY, root};
use crate::error::Failure;
use crate::methods::collocation::lagrange;
use crate::methods::family::{Properties, Stepper, Variant};
use crate::methods::runge_kutta::interpolant::interpolate_stages;
use crate::methods::runge_kutta::scheme::Step;
use crate::methods::runge_kutta::stability::stability_from_tableau;
use crate::newton::Context;
use crate::numeric::columns::Columns;
use crate::numeric::polynomial::Polynomial;
use crate::numeric::vectors::{add_linear_combination, linear_combination};

const STAGES: usize = 4;
const LOWEST: usize = 3;
const HIGHEST: Pdirk = Pdirk { kind: IIB2, order: 2 * STAGES - 1 };

/// The work of a step besides its rounds, in rounds: the factors, the defect and a slower first round.
const OVERHEAD: f64 = 2.0;

/// The usual limit on the growth of a step (Hairer, Nørsett and Wanner I, II.4).
const LARGEST_RATIO: f64 = 5.0;
const CONTROLLER: Controller = Controller::new(SAFETY, LARGEST_RATIO);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct VariablePdirk;

impl VariablePdirk {
    fn tableau(self) -> &'static Tableau {
        HIGHEST.tableau()
    }
}

impl fmt::Display for VariablePdirk {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("pdirk")
    }
}

impl Variant for VariablePdirk {
    type Stepper = VariableStepper;

    fn all() -> Vec<Self> {
        vec![Self]
    }

    fn properties(self) -> Properties {
        Properties { variable_order: true, ..HIGHEST.properties() }
    }

    stability_from_tableau!();

    fn stepper(self) -> VariableStepper {
        VariableStepper {
            scheme: PdirkScheme::new(self.tableau()),
            to_start: std::array::from_fn(|j| -lagrange(&self.tableau().outline.nodes, j, 0.0)),
            order: LOWEST,
            z: Columns::default(),
            change: Columns::default(),
            start: Columns::default(),
            trend: Columns::default(),
            changes: [0.0; HIGHEST.order + 1],
            defect: 0.0,
            controller: CONTROLLER,
        }
    }
}

pub(crate) struct VariableStepper {
    scheme: PdirkScheme,
    /// The weights that extrapolate the slopes to the start of the step, negated.
    to_start: [f64; STAGES],
    /// Before an attempt the least order that it takes, and after it the order that it reached.
    order: usize,
    z: Columns,
    change: Columns,
    start: Columns,
    trend: Columns,
    /// In tolerances: the change in the round that gave each order, and the filtered defect.
    changes: [f64; HIGHEST.order + 1],
    defect: f64,
    controller: Controller,
}

impl VariableStepper {
    /// The estimate that limits a step of this order, and the power of `h` in it.
    fn binding(&self, order: usize) -> (f64, usize) {
        let change = (self.changes[order], order);
        let defect = (self.defect, STAGES + 1);
        if root(change.0, change.1) > root(defect.0, defect.1) { change } else { defect }
    }
}

impl Stepper for VariableStepper {
    fn restart(&mut self, cx: &Context<'_>) -> usize {
        self.trend.reset(cx.n(), 1);
        self.order = if cx.fixed_step { HIGHEST.order } else { LOWEST };
        self.controller = CONTROLLER;
        STAGES + 1
    }

    async fn attempt(&mut self, cx: &mut Context<'_>, h: f64) -> Result<f64, Failure> {
        cx.factor(h, &self.scheme.tableau.outline.shifts).await?;
        self.start.copy_from(&cx.state.y);
        let step = Step { t: cx.state.t, h, y: &self.start, trend: &self.trend, halved: false, share: 1.0 };
        for order in 1..=HIGHEST.order {
            self.scheme.round(cx, step, order - 1, &mut self.z).await?;
            linear_combination(
                &cx.model.threads,
                cx.state.y_new.rows_mut(),
                &[(&[1.0], cx.state.y.rows()), (&[1.0], self.z.only(STAGES - 1))],
            );
            if order > 1 {
                for stage in 0..STAGES {
                    add_linear_combination(
                        &cx.model.threads,
                        self.change.only_mut(stage),
                        &[(&[-1.0], self.z.only(stage))],
                    );
                }
                self.changes[order] = cx.error_norm(&self.change);
            }
            self.order = self.order.max(order);
            if order == self.order && self.changes[order] <= 1.0 {
                break;
            }
            self.change.copy_from(&self.z);
        }
        if cx.fixed_step {
            return Ok(0.0);
        }
        // The last entry of the diagonal is 1, so this is `(M - h·J)⁻¹·h·(f - M·u')` at the start.
        cx.ensure_slope()?;
        self.change.set_count(1);
        let terms = [(&self.to_start[..], self.scheme.iteration.slopes.rows()), (&[h][..], cx.state.slope.rows())];
        linear_combination(&cx.model.threads, self.change.rows_mut(), &terms);
        cx.solve_roughly(&[STAGES - 1], &mut self.change).await?;
        self.defect = cx.error_norm(&self.change);
        Ok(crate::numeric::simd::larger(self.changes[self.order], self.defect))
    }

    fn interpolant(&mut self, cx: &Context<'_>, _: f64, _: &[f64], out: &mut Polynomial) {
        interpolate_stages(cx, &self.scheme.tableau.outline.nodes, &self.z, out);
    }

    fn accept(&mut self, cx: &mut Context<'_>, h: f64, _: f64, _: bool) -> f64 {
        if cx.fixed_step {
            return 1.0;
        }
        linear_combination(&cx.model.threads, self.trend.rows_mut(), &[(&[h.recip()], self.z.only(STAGES - 1))]);
        let reached = self.order;
        let next = HIGHEST.order.min(self.order + 1);
        if next > reached {
            // One more round would contract as the last did.
            self.changes[next] = self.changes[reached] * (self.changes[reached] / self.changes[reached - 1]).min(1.0);
        }
        let work_per_time = |order: usize| {
            let (error, power) = self.binding(order);
            (order as f64 + OVERHEAD) * root(error, power).max(LARGEST_RATIO.recip())
        };
        let cheapest = (LOWEST..=next).min_by(|&a, &b| work_per_time(a).total_cmp(&work_per_time(b)));
        self.order = cheapest.unwrap_or(reached);
        let (error, power) = self.binding(self.order);
        cx.hold_step(self.controller.accept(h, error, power), 2 * self.order)
    }

    fn reject(&mut self, _: &mut Context<'_>, _: f64, error: Option<f64>) -> f64 {
        self.trend.fill_zero();
        self.controller.reject(error.unwrap_or(1.0), STAGES + 1)
    }
}
