//! The size of the first step of a leg. No constant in it has a unit.

use crate::control::root;
use crate::error::Failure;
use crate::newton::Context;
use crate::numeric::columns::Columns;
use crate::numeric::mix::{mix, mix_onto};

/// The probe goes at most this share of the leg, and the step a hundred probes.
const LONGEST_PROBE: f64 = 1e-3;

/// A step whose error estimate, of the given `order`, should pass. `rate` is `y'` if there is a mass
/// matrix, and `length` is the signed length of the leg.
///
/// An Euler probe gives the rate at which f changes, and higher derivatives are taken to grow by it.
pub(super) fn choose(cx: &mut Context<'_>, rate: Option<&Columns>, length: f64, order: usize) -> Result<f64, Failure> {
    let velocity = rate.unwrap_or(&cx.slope);
    let (size, speed) = (cx.tolerances.norm(cx.y.rows(), &cx.y), cx.tolerances.norm(velocity.rows(), &cx.y));
    let probe = (0.01 * size.max(1.0) / speed).min(LONGEST_PROBE * length.abs()).max(f64::MIN_POSITIVE);
    if rate.is_some() {
        return Ok(probe);
    }
    let (threads, signed) = (cx.model.threads.clone(), probe.copysign(length));
    mix(&threads, cx.y_new.rows_mut(), &[(&[1.0], cx.y.rows()), (&[signed], velocity.rows())]);
    let [change, _] = cx.work.each_mut();
    change.shape(cx.y.n(), 1);
    match cx.model.evaluate(signed, &cx.y_new[0], &mut change[0]) {
        Err(fatal @ Failure::Fatal(_)) => return Err(fatal),
        Err(_) => return Ok(0.1 * probe),
        Ok(()) => mix_onto(&threads, change.rows_mut(), &[(&[-1.0], cx.slope.rows())]),
    }
    // In units of the probe, so that nothing overflows whatever the unit of time.
    let (first, second) = (speed * probe, cx.tolerances.norm(change.rows(), &cx.y) * probe);
    if second == 0.0 {
        return Ok(probe);
    }
    let growth = (second / first).min(1.0);
    let probes = 2.0 * root(growth * growth / second, order) / growth;
    Ok(probe * probes.min(100.0))
}
