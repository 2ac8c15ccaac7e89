//! Control of the interpolation error, for every method.
//!
//! A stiff or algebraic component can be right at both ends of a step, as its error estimate says, and
//! far off in between. So a step whose interpolant is used must pass a second test: the interpolant's
//! defect, filtered through a stage matrix, which is its error on stiff and non-stiff components alike.

use super::nonnegative::clip;
use crate::control::{SMALLEST_RATIO, step_ratio};
use crate::error::Failure;
use crate::newton::{Context, Reading};
use crate::numeric::columns::Columns;
use crate::numeric::polynomial::Polynomial;
use crate::numeric::simd::larger;
use crate::problem::Problem;

/// Where a step is sampled: away from the nodes of the collocation methods, where the defect is zero.
pub(crate) const SAMPLES: [f64; 2] = [0.42, 0.78];

/// Where a step is sampled for negative components. They are uneven, so that no period hides between them.
const SIGN_SAMPLES: [f64; 9] = [0.0, 0.113, 0.241, 0.359, 0.487, 0.622, 0.738, 0.871, 1.0];

/// The share of a step over which a non-stiff defect builds up, if no stage matrix says.
const EXPLICIT_REACH: f64 = 0.2;

/// A depth below zero counts this many times, since output may use only half the tolerance for clipping.
const DEPTH_WEIGHT: f64 = 2.0;

/// The error that passes, in tolerances. The samples may miss the largest.
pub(crate) const PASS: f64 = 0.7;

/// An error up to this that a shorter step does not lower comes from the start of the step, and passes.
/// A start off the slow solution, in tests/heuristics.rs, has such an error.
pub(crate) const INHERITED: f64 = 20.0;
pub(crate) const NOT_LOWERED: f64 = 0.7;

/// Such an error tells nothing of the right length, so the limit is eased by this factor.
pub(crate) const GROWTH_PAST_INHERITED: f64 = 1.5;

/// The usual values for a step-size controller (Hairer, Nørsett and Wanner I, II.4).
pub(crate) const SAFETY: f64 = 0.9;
pub(crate) const LARGEST_RATIO: f64 = 5.0;

/// The error of the polynomial at one point. On a device, several are sampled before the first is read.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    filtered_defect: Reading,
    /// Infinite if the filter hides the error.
    excess_stiffness: Reading,
}

impl Sample {
    const EXACT: Self = Self { filtered_defect: Reading::Known(0.0), excess_stiffness: Reading::Known(0.0) };

    /// In tolerances.
    pub fn error(self, cx: &Context<'_>) -> f64 {
        if cx.vectors.read(self.excess_stiffness) > 0.0 { f64::INFINITY } else { cx.vectors.read(self.filtered_defect) }
    }
}

pub(crate) struct Interpolation {
    pub polynomial: Polynomial,
    /// The longest step whose interpolant is expected to pass.
    pub longest: f64,
    /// Where a step is sampled if its interpolant is wanted everywhere.
    samples: &'static [f64],
    /// The error of the latest test, if it failed.
    failed: f64,
    sensitivities_failed: f64,
    points: Columns,
    /// `M·u'` and f at a sample, and their difference before and after a correction.
    slopes: Columns,
    defects: Columns,
    /// Real and imaginary parts.
    error: Columns,
    correction: Columns,
}

impl Interpolation {
    /// Interpolants that are `only_integrated` need to be right on the whole, which one sample shows.
    pub fn new(only_integrated: bool) -> Self {
        Self {
            samples: if only_integrated { &SAMPLES[..1] } else { &SAMPLES },
            polynomial: Polynomial::default(),
            longest: f64::INFINITY,
            failed: f64::INFINITY,
            sensitivities_failed: f64::INFINITY,
            points: Columns::default(),
            slopes: Columns::default(),
            defects: Columns::default(),
            error: Columns::default(),
            correction: Columns::default(),
        }
    }

    /// Whether the polynomial of a step of size `h` is accurate. If it is wanted at one point `only`,
    /// that point is tested. If its error `is_controlled` by the method, only its signs are.
    pub async fn passes(
        &mut self,
        cx: &mut Context<'_>,
        h: f64,
        only: Option<f64>,
        is_controlled: bool,
    ) -> Result<bool, Failure> {
        let mut samples = [Sample::EXACT; SAMPLES.len()];
        let points = if is_controlled { &[] } else { only.as_ref().map_or(self.samples, std::slice::from_ref) };
        for (sample, theta) in samples.iter_mut().zip(points) {
            *sample = self.sample(cx, h, *theta).await?;
        }
        let mut error = samples.iter().fold(0.0, |error, sample| larger(error, sample.error(cx)));
        if !cx.model.problem.nonnegative.is_empty() {
            let points = only.as_ref().map_or(&SIGN_SAMPLES[..], std::slice::from_ref);
            error = points
                .iter()
                .fold(error, |error, &theta| larger(error, DEPTH_WEIGHT * self.depth_below_zero(cx, theta)));
        }
        let (passes, longest) = judge(&mut self.failed, h, error, self.polynomial.degree());
        self.longest = longest;
        Ok(passes)
    }

    /// Whether the sensitivities' interpolant passes too, with this error.
    pub fn admits_sensitivities(&mut self, h: f64, error: f64) -> bool {
        let (passes, longest) = judge(&mut self.sensitivities_failed, h, error, self.polynomial.degree());
        self.longest = self.longest.min(longest);
        passes
    }

    /// In tolerances. Clipping it away would add as much to a conserved sum.
    fn depth_below_zero(&mut self, cx: &Context<'_>, theta: f64) -> f64 {
        self.points.shape(cx.n(), 1);
        self.polynomial.value(&cx.model.threads, theta, self.points.rows_mut());
        let depth = |&i: &usize| -self.points[0][i] / cx.tolerances.allowed[0][i];
        cx.model.problem.nonnegative.iter().map(depth).fold(0.0, f64::max)
    }

    pub async fn sample(&mut self, cx: &mut Context<'_>, h: f64, theta: f64) -> Result<Sample, Failure> {
        let n = cx.n();
        let widest = cx.widest_shift();
        let reach = widest.map_or(EXPLICIT_REACH * h, |(_, shift)| shift.value.norm());

        let t = cx.state.t + theta * h;
        let vectors = &cx.vectors;
        vectors.shape(&mut self.points, n, 1);
        vectors.shape(&mut self.slopes, n, 2);
        vectors.shape(&mut self.defects, n, 2);
        vectors.interpolate(&mut self.points, &self.polynomial, theta, 1);
        let slope = cx.model.times_mass(&self.points, &mut cx.scratch[0]).all();
        vectors.combine(&mut self.slopes, 0..1, [(&[1.0 / h], slope)]);
        vectors.interpolate(&mut self.points, &self.polynomial, theta, 0);
        clip_column(cx.model.problem, &mut self.points);
        vectors.evaluate(&mut cx.model, t, &self.points, (&mut self.slopes, 1))?;
        vectors.combine(&mut self.defects, 0..1, [(&[-reach, reach], self.slopes.all())]);
        let Some((system, shift)) = widest else {
            let filtered_defect = vectors.norm(&cx.tolerances, self.defects.one(0), &cx.state.y_new);
            return Ok(Sample { filtered_defect, ..Sample::EXACT });
        };

        vectors.shape(&mut self.error, n, 2);
        vectors.fill_zero(&mut self.error);
        vectors.copy(&mut self.error, 0, &self.defects);
        cx.solve_roughly(&[system], &mut self.error).await?;
        let vectors = &cx.vectors;
        let filtered_defect = vectors.norm(&cx.tolerances, self.error.all(), &cx.state.y_new);

        // The filter divides by the Jacobian's stiffness, which f may not have in this part of the step.
        // If so, correcting the point by the error leaves the defect as it was.
        let phase = shift.value / reach;
        let [moved, _] = cx.scratch.each_mut();
        vectors.shape(moved, n, 1);
        vectors.shape(&mut self.correction, n, 1);
        vectors.combine(&mut self.correction, 0..1, [(&[phase.re, -phase.im], self.error.all())]);
        vectors.combine(moved, 0..1, [(&[1.0], self.points.all()), (&[1.0], self.correction.all())]);
        clip_column(cx.model.problem, moved);
        vectors.evaluate(&mut cx.model, t, moved, (&mut self.slopes, 1))?;
        vectors.combine(&mut self.defects, 1..2, [(&[-reach, reach], self.slopes.all())]);
        let excess_stiffness = cx.excess_stiffness_at(t, h, [&self.points, &self.correction], &self.defects)?;
        Ok(Sample { filtered_defect, excess_stiffness })
    }
}

/// Whether an interpolant passes, and the longest step for the next. `failed` is the error of the last that did not.
fn judge(failed: &mut f64, h: f64, error: f64, degree: usize) -> (bool, f64) {
    let is_inherited = error > PASS && error <= INHERITED && error > NOT_LOWERED * *failed;
    if is_inherited {
        log::trace!("a shorter step did not lower the interpolant's error of {error:.1} tolerances, so it passes");
    }
    let passes = error <= PASS || is_inherited;
    let ratio = step_ratio(SAFETY, error / PASS, degree + 1).clamp(SMALLEST_RATIO, LARGEST_RATIO);
    *failed = if passes { f64::INFINITY } else { error };
    (passes, h.abs() * if is_inherited { GROWTH_PAST_INHERITED } else { ratio })
}

/// A problem whose components must stay positive is never on a device.
fn clip_column(problem: &Problem<'_>, state: &mut Columns) {
    if !problem.nonnegative.is_empty() {
        clip(&problem.nonnegative, &mut state[0]);
    }
}
