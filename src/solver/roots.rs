//! The sign changes of one function over one step.

/// The step is first sampled at these points. They are uneven, so that no period hides between them.
pub(super) const GRID: [f64; 9] = [0.0, 0.113, 0.241, 0.359, 0.487, 0.622, 0.738, 0.871, 1.0];

/// A stretch is halved at most this often to separate roots that lie close together.
const DEEPEST: u32 = 14;

/// Samples for one step beyond which nothing more is subdivided, so that noise cannot cost for ever.
const MOST_SAMPLES: usize = 200_000;

/// `θ`, and the function there.
pub(super) type Sample = (f64, f64);

/// Follows the sign of `g` from left to right.
pub(super) struct Search<'g> {
    pub g: &'g mut dyn FnMut(f64) -> f64,
    /// The sign that `g` last had; 0 while it has not left zero.
    pub side: f64,
    /// While `side` is 0, values up to this size count as zero.
    pub dead_band: f64,
    /// The sign with which `g` left zero in this step, if it did.
    pub departure: f64,
    /// Takes each crossing, just on its far side, with the sign before it. False ends the search.
    pub found: &'g mut dyn FnMut(Sample, f64) -> bool,
    /// Stretches wider than this are subdivided whatever their samples say, which may be aliased.
    pub widest: f64,
    pub samples: usize,
}

impl Search<'_> {
    /// `values` are those of `g` on the grid.
    pub fn run(&mut self, values: [f64; 9]) {
        let sample = |k: usize| (GRID[k], values[k]);
        let mut first = 0;
        if self.side == 0.0 && values[0].abs() <= self.dead_band {
            // It may leave zero and return within a sliver of the step, as after a small bounce.
            let mut left = sample(0);
            for halvings in (0..12).rev() {
                let right = if halvings == 0 { sample(2) } else { self.sample(GRID[2] * 0.0625_f64.powi(halvings)) };
                let middle = self.sample(0.5 * (left.0 + right.0));
                if !self.scan(left, middle, right, 0) {
                    return;
                }
                left = right;
            }
            first = 2;
        }
        (first..GRID.len() - 1).step_by(2).all(|k| self.scan(sample(k), sample(k + 1), sample(k + 2), 0));
    }

    fn sample(&mut self, theta: f64) -> Sample {
        self.samples += 1;
        (theta, (self.g)(theta))
    }

    /// Subdivides while the function bends enough to hide a pair of roots.
    fn scan(&mut self, left: Sample, middle: Sample, right: Sample, depth: u32) -> bool {
        let chord = left.1 + (right.1 - left.1) * (middle.0 - left.0) / (right.0 - left.0);
        let (bend, nearest) = ((middle.1 - chord).abs(), left.1.abs().min(middle.1.abs()).min(right.1.abs()));
        let one_sign = left.1.signum() == middle.1.signum() && middle.1.signum() == right.1.signum();
        let resolved = 16.0 * bend <= (right.1 - left.1).abs() || (one_sign && 8.0 * bend <= nearest);
        if (resolved && right.0 - left.0 <= self.widest)
            || bend.is_nan()
            || depth >= DEEPEST
            || self.samples > MOST_SAMPLES
        {
            return self.cross(left, middle) && self.cross(middle, right);
        }
        [(left, middle), (middle, right)].into_iter().all(|(left, right)| {
            let middle = self.sample(left.0 + 0.472 * (right.0 - left.0));
            self.scan(left, middle, right, depth + 1)
        })
    }

    fn cross(&mut self, left: Sample, right: Sample) -> bool {
        if self.side == 0.0 {
            let Some(clear) = [left, right].into_iter().find(|sample| sample.1.abs() > self.dead_band) else {
                return true;
            };
            (self.side, self.departure) = (clear.1.signum(), clear.1.signum());
        }
        let before = self.side;
        if right.1 * before > 0.0 || right.1.is_nan() {
            return true;
        }
        let root = self.locate(left, right);
        (self.side, self.dead_band) = (if right.1 == 0.0 { 0.0 } else { -before }, 0.0);
        (self.found)(root, before)
    }

    /// Narrows a bracket to adjacent numbers: regula falsi with the Illinois rule, and bisection where
    /// that stalls. An exact zero counts as the near side, unless the bracket ends in one.
    fn locate(&mut self, mut near: Sample, mut far: Sample) -> Sample {
        let (zero_is_far, mut weights, mut moved_far) = (far.1 == 0.0, (near.1, far.1), None);
        for iteration in 0..200 {
            let width = far.0 - near.0;
            if width <= 2.0 * f64::EPSILON * far.0 {
                break;
            }
            let share = weights.0 / (weights.0 - weights.1);
            let share = if iteration % 4 == 3 || !(0.0..=1.0).contains(&share) { 0.5 } else { share };
            let margin = (f64::EPSILON * far.0 * 2.0_f64.powi(iteration / 4)).min(0.5 * width);
            let next = self.sample((near.0 + share * width).max(near.0 + margin).min(far.0 - margin));
            let is_far = next.1 * self.side < 0.0 || (zero_is_far && next.1 == 0.0);
            let shrink = if moved_far.replace(is_far) == Some(is_far) { 0.5 } else { 1.0 };
            if is_far {
                (far, weights) = (next, (shrink * weights.0, next.1));
            } else {
                (near, weights) = (next, (next.1, shrink * weights.1));
            }
        }
        far
    }
}
