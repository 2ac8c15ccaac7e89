//! `∂f/∂t` at the start of a step.

use crate::error::Failure;
use crate::newton::Context;
use crate::numeric::columns::Columns;

/// Two successive quotients that differ by this factor, or in sign, have a jump or a kink of f between them.
const JUMP: f64 = 4.0;

/// Sets `out` to `h·∂f/∂t`, for a step of size `h`. `cx.state.slope` is known.
///
/// That of a traced problem is exact. A difference is one-sided, since f may have no value before the start, and of second order. Where f does not
/// depend on the time it takes one call, and otherwise two.
pub(super) fn evaluate(cx: &mut Context<'_>, h: f64, out: &mut Columns) -> Result<(), Failure> {
    let Context { model, state, scratch: [further, _], .. } = cx;
    out.shape(state.y.n(), 1);
    if model.time_derivative(state.t, &state.y[0], &mut out[0]) {
        out[0].iter_mut().for_each(|derivative| *derivative *= h);
        return Ok(());
    }
    // The share of the step at which rounding, of f and of the time, is as large as the truncation error.
    let start = model.time(state.t);
    let share = (f64::EPSILON * (start / h).abs().max(1.0)).cbrt().min(0.5);
    let near = state.t + share * h;
    let far = state.t + 2.0 * share * h;
    // The user's times are rounded, so these are the distances that f really sees, as shares of the step.
    let first_gap = (model.time(near) - start) / h;
    let second_gap = (model.time(far) - model.time(near)) / h;
    model.evaluate(near, &state.y[0], &mut out[0])?;
    if out[0] == state.slope[0] || first_gap == 0.0 || second_gap == 0.0 {
        out.fill_zero();
        return Ok(());
    }
    further.shape(state.y.n(), 1);
    model.evaluate(far, &state.y[0], &mut further[0])?;
    for ((out, at_start), at_far) in out[0].iter_mut().zip(&state.slope[0]).zip(&further[0]) {
        let first = (*out - at_start) / first_gap;
        let second = (at_far - *out) / second_gap;
        *out = extrapolate(first, second, first_gap / (first_gap + second_gap));
    }
    Ok(())
}

/// The slope at the start, from the quotients over two successive gaps, of which the first has this `share`.
/// Across a jump, as when a switch closes just as a step begins, it is the smaller quotient.
fn extrapolate(first: f64, second: f64, share: f64) -> f64 {
    if (1.0 / JUMP..JUMP).contains(&(second / first)) {
        first - share * (second - first)
    } else if first.abs() < second.abs() {
        first
    } else {
        second
    }
}
