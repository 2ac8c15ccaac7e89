//! How far each component is moved for a difference.
//!
//! An increment is in the units of its own component. All else that enters is a pure number, so none
//! depends on the units of other components, of f or of time.

use super::point::Point;
use super::random::Random;
use crate::problem::Problem;

/// The usual increment as a share of the component. It is four times the textbook `sqrt(ε)`, since Newton's
/// iteration minds rounding noise, which breaks row sums, more than truncation, which does not.
const RELATIVE_INCREMENT: f64 = 1.0 / (1 << 24) as f64;

/// The least increment as a share of the tolerance. A larger one would swamp the trace species of
/// Robertson's problem at late times.
const LEAST_SHARE: f64 = 1e-5;

/// Rounding noise in `h·J` is kept this far below 1 in the weighted norm (as in Hindmarsh et al.,
/// "SUNDIALS", ACM TOMS 31, 2005).
const NOISE_MARGIN: f64 = 1e3;

/// Newton's last correction, in tolerances, for the estimate of how far a conserved sum drifts. With this
/// value problem E5 is differenced again where it needs that, and Robertson's problem is not.
pub(super) const LAST_CORRECTION: f64 = 0.3;

/// A short increment as a share of the usual one.
const SHORT_SHARE: f64 = 1e-3;

/// It is also at most this share of the tolerance, and so below the error that Newton's iteration may
/// leave. Fixed by flow through an orifice.
const SHORT_TOLERANCES: f64 = 1e-4;

/// A short increment is at least this share of the component, so that rounding leaves it two digits.
const SHORTEST_RELATIVE: f64 = 64.0 * f64::EPSILON;

/// Which increments to take.
#[derive(Clone, Copy)]
pub(super) struct Stride {
    /// A factor on the size.
    pub scale: f64,
    /// 1 to move away from zero, and -1 to move towards it where that does not cross it.
    pub outward: f64,
    /// Whether all columns take short increments, and not only the marked ones.
    pub all_short: bool,
}

impl Stride {
    /// Away from zero, where domains usually end.
    pub const USUAL: Self = Self { scale: 1.0, outward: 1.0, all_short: false };
}

/// What the sizes of the increments depend on, besides the point.
#[derive(Default)]
pub(super) struct Sizing {
    /// The share of the tolerance at which rounding noise does not slow Newton's iteration.
    against_noise: f64,
    /// The share of the tolerance at which rounding noise moves a conserved sum by `atol` in a step.
    pub against_drift: f64,
    /// The columns that take short increments. Empty while there are none.
    pub is_short: Vec<bool>,
}

/// `f64::max` without its care for NaN, so that loops over it are vectorised.
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// Raises `largest` to `numerator / denominator`, with no division where it stays.
fn include_ratio(largest: &mut f64, numerator: f64, denominator: f64) {
    if numerator > *largest * denominator {
        *largest = numerator / denominator;
    }
}

/// The largest `|f|` in tolerances, and the largest terms of f in absolute tolerances.
#[derive(Default)]
struct Activity {
    rate: f64,
    turnover: f64,
}

impl Activity {
    /// What consumes a species is its diagonal term, and what produces it differs from that by f.
    #[inline(always)]
    fn include(&mut self, f: f64, consumed: f64, tolerance: f64, atol: f64) {
        include_ratio(&mut self.rate, f.abs(), tolerance);
        include_ratio(&mut self.turnover, f.abs() + consumed.abs(), atol);
    }
}

impl Sizing {
    /// Estimates the rounding errors of f at a point, with the help of the Jacobian's `diagonal` at the last one.
    #[inline]
    pub fn update(&mut self, problem: &Problem<'_>, point: Point<'_>, diagonal: &[f64]) {
        let mut largest = Activity::default();
        if let Some(mass) = &problem.mass {
            for entries in mass.entries.chunk_by(|a, b| a.0 == b.0) {
                let row = entries[0].0;
                let tolerance: f64 = entries.iter().map(|&(_, j, value)| value.abs() * point.tolerance[j]).sum();
                let atol = entries.iter().map(|&(_, j, value)| value.abs() * point.atol_of(j)).sum();
                if tolerance > 0.0 {
                    largest.include(point.f[row], diagonal[row] * point.y[row], tolerance, atol);
                }
            }
        } else {
            let rows = point.f.iter().zip(point.y).zip(diagonal).zip(point.tolerance);
            for (row, (((&f, y), diagonal), &tolerance)) in rows.enumerate() {
                largest.include(f, diagonal * y, tolerance, point.atol_of(row));
            }
        }
        let rounding = f64::EPSILON * point.reach;
        self.against_noise = smaller(larger(NOISE_MARGIN * rounding * largest.rate, LEAST_SHARE), 1.0);
        self.against_drift = LAST_CORRECTION * rounding * largest.turnover;
    }

    /// Whether any usual increment can be too short for a conserved sum.
    pub fn may_drift(&self) -> bool {
        self.against_drift > self.against_noise
    }

    #[inline]
    pub fn usual(&self, y: f64, tolerance: f64) -> f64 {
        larger(RELATIVE_INCREMENT * y.abs(), self.against_noise * tolerance)
    }

    fn short(&self, y: f64, tolerance: f64) -> f64 {
        let wanted = smaller(SHORT_SHARE * self.usual(y, tolerance), SHORT_TOLERANCES * tolerance);
        larger(wanted, SHORTEST_RELATIVE * y.abs())
    }
}

#[derive(Default)]
pub(super) struct Increments {
    /// Each component after its move.
    pub moved: Vec<f64>,
    /// The reciprocals of the distances really moved, since the sums are rounded. 0 where there is no move.
    pub reciprocals: Vec<f64>,
}

/// `y` after a move of this size, as [`Stride::outward`] describes.
#[inline]
fn shifted(y: f64, size: f64, outward: f64) -> f64 {
    let step = if y < 0.0 { -size } else { size };
    y + if size < y.abs() { outward * step } else { step }
}

impl Increments {
    pub fn choose(&mut self, point: Point<'_>, sizing: &Sizing, stride: Stride) {
        self.moved.resize(point.y.len(), 0.0);
        self.reciprocals.resize(point.y.len(), 0.0);
        let outputs = self.moved.iter_mut().zip(&mut self.reciprocals);
        for ((moved, reciprocal), (&y, &tolerance)) in outputs.zip(point.y.iter().zip(point.tolerance)) {
            *moved = shifted(y, stride.scale * sizing.usual(y, tolerance), stride.outward);
            *reciprocal = (*moved - y).recip();
        }
        let candidates = if stride.all_short { point.y.len() } else { sizing.is_short.len() };
        for column in (0..candidates).filter(|&column| stride.all_short || sizing.is_short[column]) {
            let y = point.y[column];
            let tolerance = point.tolerance[column];
            self.set(column, y, stride.scale * sizing.short(y, tolerance), stride.outward);
        }
    }

    /// Moves no component.
    pub fn clear(&mut self, y: &[f64]) {
        y.clone_into(&mut self.moved);
        self.reciprocals.clear();
        self.reciprocals.resize(y.len(), 0.0);
    }

    /// Moves one component, whose value is `y`.
    pub fn set(&mut self, column: usize, y: f64, size: f64, outward: f64) {
        self.moved[column] = shifted(y, size, outward);
        self.reciprocals[column] = (self.moved[column] - y).recip();
    }

    pub fn moves(&self, column: usize) -> bool {
        self.reciprocals[column] != 0.0
    }

    /// The distance that a component of `y` moves.
    pub fn size(&self, y: &[f64], column: usize) -> f64 {
        (self.moved[column] - y[column]).abs()
    }

    /// Moves every component of `y` by a random share of its increment.
    pub fn scatter(&self, y: &[f64], random: &mut Random, out: &mut [f64]) {
        for ((out, y), moved) in out.iter_mut().zip(y).zip(&self.moved) {
            *out = y + random.share() * (moved - y);
        }
    }
}
