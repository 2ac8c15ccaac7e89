//! How the time of an event moves with each parameter, and what its action does to the sensitivities.
//!
//! Where `g(t, y(t), p) = 0`, the time moves by `-(∂g/∂y·S + ∂g/∂p) / (dg/dt)`. Conditions and actions are closures,
//! so they are differenced along the direction in question.

use super::Events;
use super::sampler::PassedStep;
use crate::error::ErrorKind;
use crate::jacobian::{CENTRAL_STEP, Sizes, exact_step};
use crate::newton::Tangents;
use crate::numeric::columns::Columns;

/// A difference is taken over steps that grow by this factor, since one long enough for the fastest variable may be
/// lost in the rounding of another. The first that agrees with the next to the first share is kept. If none does to
/// the second, the function is not smooth.
const STEP_RATIO: f64 = 16.0;
const STEP_COUNT: i32 = 5;
const AGREED: f64 = 1e-9;
const SMOOTH: f64 = 1e-3;

/// An event this early in the first step after a stop was fired by the jump there.
const AT_START: f64 = 1e-9;

/// One firing.
#[derive(Clone)]
pub(crate) struct Timing {
    /// The derivative of its time in each direction.
    pub delays: Vec<f64>,
    index: usize,
    /// `y'` just before it, a typical size of each component, and the length of the step.
    rate: Vec<f64>,
    sizes: Vec<f64>,
    h: f64,
}

/// The derivative of each output of `f` at 0, where an argument of `1/speed` is a large change. An output that is far
/// below its `typical` size need not be accurate. `None` if `f` is not smooth.
fn derivative(speed: f64, typical: &[f64], mut f: impl FnMut(f64) -> Vec<f64>) -> Option<Vec<f64>> {
    if speed == 0.0 {
        return Some(vec![0.0; typical.len()]);
    }
    let mut best = vec![(f64::INFINITY, 0.0); typical.len()];
    let mut previous = vec![f64::NAN; typical.len()];
    for power in -1..STEP_COUNT - 1 {
        let step = exact_step(CENTRAL_STEP / speed) * STEP_RATIO.powi(power);
        for (output, (above, below)) in f(step).into_iter().zip(f(-step)).enumerate() {
            let slope = (above - below) / (2.0 * step);
            let gap = (slope - previous[output]).abs();
            let discrepancy = if gap == 0.0 { 0.0 } else { gap / (slope.abs() + typical[output]) };
            if discrepancy < best[output].0 && best[output].0 > AGREED {
                best[output] = (discrepancy, previous[output]);
            }
            previous[output] = slope;
        }
    }
    best.into_iter().map(|(discrepancy, slope)| (discrepancy <= SMOOTH).then_some(slope)).collect()
}

/// How fast a move along `direction` changes the state, relative to its size.
fn speed(direction: &[f64], sizes: &[f64]) -> f64 {
    direction.iter().zip(sizes).map(|(change, size)| change.abs() / size).fold(0.0, f64::max)
}

fn moved(y: &[f64], offset: f64, direction: &[f64]) -> Vec<f64> {
    y.iter().zip(direction).map(|(y, change)| y + offset * change).collect()
}

impl Events<'_> {
    /// The timing of each firing of the latest step, and again of the one that interrupts it. The first directions
    /// belong to these `parameters`.
    pub fn time_firings(
        &self,
        step: PassedStep<'_, '_>,
        tangents: &Tangents<'_>,
        parameters: &[usize],
    ) -> Result<(Vec<Timing>, Option<Timing>), ErrorKind> {
        let mut timings = Vec::new();
        let mut interrupting: Option<Timing> = None;
        for (theta, index) in self.firings() {
            let refusal = || ErrorKind::EventNotDifferentiable { t: step.time(theta), index };
            let timing = self.time_firing(step, tangents, parameters, theta, index).ok_or_else(refusal)?;
            if self.events[index].interrupts() {
                // Events that fall together but move apart would act in one order or the other.
                let first = interrupting.get_or_insert_with(|| timing.clone());
                let mut pairs = first.delays.iter().zip(&timing.delays).zip(&tangents.scales);
                if pairs.any(|((a, b), scale)| (a - b).abs() > SMOOTH * (a.abs() + SMOOTH * step.h.abs() / scale)) {
                    return Err(refusal());
                }
            }
            timings.push(timing);
        }
        Ok((timings, interrupting))
    }

    fn time_firing(
        &self,
        step: PassedStep<'_, '_>,
        tangents: &Tangents<'_>,
        parameters: &[usize],
        theta: f64,
        index: usize,
    ) -> Option<Timing> {
        let cx = step.cx;
        let problem = cx.model.problem;
        let t = step.time(theta);
        let mut state = Columns::default();
        step.state(theta, &mut state);
        let y = &state[0];
        let mut slope = state.clone();
        step.polynomial.slope(&cx.model.threads, theta, slope.rows_mut());
        let rate: Vec<f64> = slope[0].iter().map(|slope| slope / step.h).collect();
        let sizes = Sizes::new(&cx.tolerances, &cx.state.y[0]).at(y);
        let mut timing = Timing { delays: vec![0.0; tangents.scales.len()], index, rate, sizes, h: step.h.abs() };
        if self.jumps_fire && cx.state.t == 0.0 && theta <= AT_START {
            return Some(timing);
        }

        let values = problem.parameters.values();
        let g = |t: f64, y: &[f64], p: &[f64]| vec![self.events[index].value_with(t, y, p)];
        let in_time = speed(&timing.rate, &timing.sizes).max(timing.h.recip());
        let g_rate = derivative(in_time, &[0.0], |offset| g(t + offset, &moved(y, offset, &timing.rate), values))?[0];
        let mut wide = Columns::zeros(tangents.len(), 1);
        tangents.polynomial.value(&cx.model.threads, theta, wide.rows_mut());
        for (k, (delay, scale)) in timing.delays.iter_mut().zip(&tangents.scales).enumerate() {
            let direction = tangents.direction(&wide[0], k);
            let typical = g_rate.abs() * timing.h / scale;
            let change = derivative(speed(&direction, &timing.sizes).max(scale.recip()), &[typical], |offset| {
                let mut p = values.to_vec();
                parameters.get(k).inspect(|&&parameter| p[parameter] += offset);
                g(t, &moved(y, offset, &direction), &p)
            })?[0];
            *delay = if change == 0.0 { 0.0 } else { -change / g_rate };
        }
        timing.delays.iter().all(|delay| delay.is_finite()).then_some(timing)
    }

    /// Turns the sensitivities at an interruption, where the state is `y`, into the derivatives of the state that
    /// the actions leave, at a time that moves with the event.
    pub fn differentiate_actions(
        &self,
        t: f64,
        y: &[f64],
        timing: &Timing,
        tangents: &mut Tangents<'_>,
    ) -> Result<(), ErrorKind> {
        let fired = self.crossings.iter().filter(|crossing| crossing.interrupts);
        let actions: Vec<_> = fired.filter_map(|crossing| self.events[crossing.index].action.as_ref()).collect();
        for (k, &delay) in timing.delays.iter().enumerate() {
            let mut total = moved(&tangents.direction(&tangents.values[0], k), delay, &timing.rate);
            if !actions.is_empty() {
                let typical: Vec<f64> = timing.sizes.iter().map(|size| size / tangents.scales[k]).collect();
                let after = derivative(speed(&total, &timing.sizes).max(delay.abs() / timing.h), &typical, |offset| {
                    let mut state = moved(y, offset, &total);
                    actions.iter().for_each(|action| action(t + offset * delay, &mut state));
                    state
                });
                total = after.ok_or(ErrorKind::EventNotDifferentiable { t, index: timing.index })?;
            }
            tangents.values_of(k).zip(total).for_each(|(to, from)| *to = from);
        }
        Ok(())
    }
}
