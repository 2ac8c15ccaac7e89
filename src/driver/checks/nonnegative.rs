//! Keeping components from going negative, without creating mass beyond the tolerance.

use super::balance::Balance;
use crate::error::ErrorKind;
use crate::newton::Context;

/// One step may use this share of what is left of the budget, so that it never runs out.
const SHARE_OF_BUDGET: f64 = 0.05;

/// What is left of the budget never counts as less than this many tolerances, so that rounding can be clipped.
const LEAST_BUDGET: f64 = 1e-6;

pub(crate) fn clip(components: &[usize], y: &mut [f64]) {
    for &component in components {
        y[component] = y[component].max(0.0);
    }
}

/// Clips these components at the end of an attempt. An algebraic variable would only fall back, so its equation is
/// kept too.
pub(super) fn clip_attempt(cx: &mut Context<'_>, components: &[usize]) {
    if !cx.has_constraints {
        return clip(components, &mut cx.state.y_new[0]);
    }
    let balances: Vec<Balance> = components.iter().filter_map(|&component| Balance::of(cx, component)).collect();
    let y_new = &mut cx.state.y_new[0];
    let before = y_new.to_vec();
    clip(components, y_new);
    balances.iter().for_each(|balance| balance.restore(&before, y_new, &cx.tolerances.allowed[0]));
    clip(components, y_new);
}

/// Clipping adds mass. Over a whole run it may add half the tolerance of the components' sum; the
/// other half is for output between steps.
#[derive(Default)]
pub(crate) struct ClippingBudget {
    spent: f64,
    /// What the latest attempt added.
    pending: f64,
}

pub(crate) enum SignCheck {
    Untouched,
    Clipped,
    /// This component is too far below zero.
    Reject(usize),
}

impl ClippingBudget {
    /// Clips `cx.state.y_new` if that is affordable.
    pub fn enforce(&mut self, cx: &mut Context<'_>) -> Result<SignCheck, ErrorKind> {
        let problem = cx.model.problem;
        let allowed = &cx.tolerances.allowed[0];
        let y_new = &cx.state.y_new[0];
        let components = problem.nonnegative.iter().copied();
        self.pending = components.clone().map(|i| (-y_new[i]).max(0.0)).sum();
        let depth = |i: usize| -y_new[i] / allowed[i];
        let deepest = components.clone().filter(|&i| y_new[i] < 0.0).max_by(|&a, &b| depth(a).total_cmp(&depth(b)));
        let Some(component) = deepest else { return Ok(SignCheck::Untouched) };
        let sum: f64 = components.map(|i| cx.state.y[0][i]).sum();
        let budget =
            (0.5 * (allowed[component] + cx.tolerances.rtol * sum) - self.spent).max(LEAST_BUDGET * allowed[component]);
        if depth(component) <= 1.0 && self.pending <= SHARE_OF_BUDGET * budget {
            clip_attempt(cx, &problem.nonnegative);
            return Ok(SignCheck::Clipped);
        }
        let t = cx.model.time(cx.state.t);
        cx.ensure_slope().map_err(|failure| failure.into_kind(t, 0.0))?;
        let driven_below =
            problem.mass.is_none() && cx.state.y[0][component] == 0.0 && cx.state.slope[0][component] < 0.0;
        if driven_below || cx.fixed_step {
            Err(ErrorKind::Negative { t, component })
        } else {
            Ok(SignCheck::Reject(component))
        }
    }

    /// The latest attempt was accepted.
    pub fn commit(&mut self) {
        self.spent += self.pending;
    }
}

/// Refuses a given state with a negative component. Algebraic variables may be off by rounding.
pub(crate) fn admit(cx: &mut Context<'_>, t: f64) -> Result<(), ErrorKind> {
    let problem = cx.model.problem;
    let slack = |i: usize| if problem.mass.is_some() { cx.tolerances.allowed[0][i] } else { 0.0 };
    if let Some(&component) = problem.nonnegative.iter().find(|&&i| cx.state.y[0][i] < -slack(i)) {
        return Err(ErrorKind::Negative { t, component });
    }
    clip(&problem.nonnegative, &mut cx.state.y[0]);
    Ok(())
}
