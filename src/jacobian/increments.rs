//! How far each component is moved for a difference.

use super::Point;
use super::random::Random;

/// The increment as a share of the component. It is four times the textbook `sqrt(ε)`, since Newton's
/// iteration minds rounding noise, which breaks row sums, more than truncation, which does not.
const RELATIVE_INCREMENT: f64 = 1.0 / (1 << 24) as f64;

/// The least increment as a share of the tolerance. A larger one would swamp a trace species.
const LEAST_SHARE: f64 = 1e-5;

/// Rounding noise in `h·J` is kept this far below 1 in the weighted norm (as in Hindmarsh et al.,
/// "SUNDIALS", ACM TOMS 31, 2005).
const NOISE_MARGIN: f64 = 1e3;

/// An algebraic equation may sum a zero component with large ones. Up to the tolerance, an increment
/// is then this share of the largest, which leaves it six digits.
const VISIBLE_SHARE: f64 = 1e6 * f64::EPSILON;

/// Which increments to take.
#[derive(Clone, Copy)]
pub(super) struct Stride {
    /// A factor on the usual size.
    pub scale: f64,
    /// 1 to move away from zero, and -1 to move towards it where that does not cross it.
    pub outward: f64,
}

impl Stride {
    /// Away from zero, where domains usually end.
    pub const USUAL: Self = Self { scale: 1.0, outward: 1.0 };
}

#[derive(Default)]
pub(super) struct Increments {
    /// Each component after its move.
    pub moved: Vec<f64>,
    /// The reciprocals of the distances really moved, since the sums are rounded.
    pub reciprocals: Vec<f64>,
}

fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

impl Increments {
    pub fn choose(&mut self, point: Point<'_>, has_mass: bool, stride: Stride) {
        let (mut share, mut visible) = (LEAST_SHARE, 0.0);
        if has_mass {
            visible = VISIBLE_SHARE * point.y.iter().chain(point.f).fold(0.0, |most, value| larger(value.abs(), most));
        } else {
            let fastest = |most: f64, (f, tolerance): (&f64, &f64)| {
                if f.abs() > most * tolerance { f.abs() / tolerance } else { most }
            };
            let change = point.f.iter().zip(point.tolerance).fold(0.0, fastest);
            share = (NOISE_MARGIN * f64::EPSILON * point.reach * change).clamp(LEAST_SHARE, 1.0);
        }
        self.moved.resize(point.y.len(), 0.0);
        self.reciprocals.resize(point.y.len(), 0.0);
        let outputs = self.moved.iter_mut().zip(&mut self.reciprocals);
        for ((moved, reciprocal), (&y, &tolerance)) in outputs.zip(point.y.iter().zip(point.tolerance)) {
            let least = larger(share * tolerance, if visible < tolerance { visible } else { tolerance });
            let size = stride.scale * larger(RELATIVE_INCREMENT * y.abs(), least);
            let step = if y < 0.0 { -size } else { size };
            *moved = y + if size < y.abs() { stride.outward * step } else { step };
            *reciprocal = (*moved - y).recip();
        }
    }

    /// Moves every component of `y` by a random share of its increment.
    pub fn scatter(&self, y: &[f64], random: &mut Random, out: &mut [f64]) {
        for ((out, y), moved) in out.iter_mut().zip(y).zip(&self.moved) {
            *out = y + random.share() * (moved - y);
        }
    }
}
