//! The size of the first step of a segment. No constant in it has a unit.

use crate::control::root;
use crate::error::Failure;
use crate::newton::Context;
use crate::numeric::columns::Columns;
use crate::numeric::vectors::{add_linear_combination, linear_combination};

/// The probe changes the state by this share, and the step is at most so many probes, as in Hairer, Nørsett and
/// Wanner, *Solving Ordinary Differential Equations I*, II.4.
pub(crate) const PROBED_CHANGE: f64 = 0.01;
pub(crate) const MOST_PROBES: f64 = 100.0;

/// The probe goes at most this share of the segment, so that the first step stays within a tenth of it.
pub(crate) const LONGEST_PROBE: f64 = 1e-3;

/// The step, as a share of a probe that left the domain of f.
const SHARE_OF_FAILED_PROBE: f64 = 0.1;

/// The step is this many times the one whose first neglected term is one tolerance, since an error estimate
/// is that term times a small constant.
pub(crate) const BOLDNESS: f64 = 2.0;

/// A step whose error estimate, of the given `order`, should pass. `rate` is `y'` if there is a mass
/// matrix, and `length` is the signed length of the segment.
///
/// An Euler probe gives the rate at which f changes, and higher derivatives are taken to grow by it.
pub(crate) fn choose(cx: &mut Context<'_>, rate: Option<&Columns>, length: f64, order: usize) -> Result<f64, Failure> {
    let velocity = rate.unwrap_or(&cx.state.slope);
    let size = cx.tolerances.norm(cx.state.y.rows(), &cx.state.y);
    let speed = cx.tolerances.norm(velocity.rows(), &cx.state.y);
    let probe = (PROBED_CHANGE * size.max(1.0) / speed).min(LONGEST_PROBE * length.abs()).max(f64::MIN_POSITIVE);
    if rate.is_some() {
        return Ok(probe);
    }
    let threads = cx.model.threads.clone();
    let signed = probe.copysign(length);
    let [change, probed] = &mut cx.scratch;
    probed.shape(cx.state.y.n(), 1);
    linear_combination(&threads, probed.rows_mut(), &[(&[1.0], cx.state.y.rows()), (&[signed], velocity.rows())]);
    change.shape(cx.state.y.n(), 1);
    match cx.model.evaluate(signed, &probed[0], &mut change[0]) {
        Err(fatal @ Failure::Fatal(_)) => return Err(fatal),
        Err(_) => return Ok(SHARE_OF_FAILED_PROBE * probe),
        Ok(()) => add_linear_combination(&threads, change.rows_mut(), &[(&[-1.0], cx.state.slope.rows())]),
    }
    // In units of the probe, so that nothing overflows whatever the unit of time.
    let first = speed * probe;
    let second = cx.tolerances.norm(change.rows(), &cx.state.y) * probe;
    if second == 0.0 {
        return Ok(probe);
    }
    let growth = (second / first).min(1.0);
    let probes = BOLDNESS * root(growth * growth / second, order) / growth;
    Ok(probe * probes.min(MOST_PROBES))
}
