//! The choice of the step size.

use std::ops::{Div, Mul};

/// No error estimate shortens a step by more than this (Hairer and Wanner II, IV.8).
pub(crate) const SMALLEST_RATIO: f64 = 0.2;

/// The margin on the steps of the implicit Runge-Kutta methods. Hairer and Wanner's code RADAU5 has 0.9,
/// and lowers that with each Newton iteration.
pub(crate) const SAFETY: f64 = 0.85;

/// An error below this says little about the trend (Hairer and Wanner's code RADAU5 has the same floor).
pub(crate) const TREND_FLOOR: f64 = 1e-2;

/// What step sizes are computed in: numbers, or the symbols of a sweep's traced step.
pub(crate) trait StepArithmetic: Copy + From<f64> + Mul<Output = Self> + Div<Output = Self> {
    /// Roughly `self^(1/order)`.
    fn root(self, order: usize) -> Self;
    fn within(self, least: Self, most: Self) -> Self;
}

impl StepArithmetic for f64 {
    #[inline]
    fn root(self, order: usize) -> Self {
        root(self, order)
    }

    #[inline]
    fn within(self, least: Self, most: Self) -> Self {
        self.max(least).min(most)
    }
}

/// The factor on a step that would bring its `error`, which grows like `h^order`, to 1, less a margin.
///
/// Every step size comes from this. [`Controller`] adds a memory of the error's trend, for one-step methods. The
/// DIMSIMs cannot use that, since they must keep their step constant for long stretches.
#[inline]
pub(crate) fn step_ratio<T: StepArithmetic>(safety: f64, error: T, order: usize) -> T {
    T::from(safety) / error.root(order)
}

/// The factor on an accepted step whose error has this `root`, where the step before would have led one to expect
/// another. A rising error is anticipated (Gustafsson; see Hairer and Wanner II, IV.8).
#[inline]
pub(crate) fn ratio_with_trend<T: StepArithmetic>(safety: f64, root: T, expected_root: T, largest: T) -> T {
    let plain = T::from(1.0) / root;
    let trend = (expected_root * plain).within(0.0.into(), 1.0.into());
    (T::from(safety) * plain * trend).within(SMALLEST_RATIO.into(), largest)
}

/// A step-size controller for an error estimate that grows like `h^order`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Controller {
    safety: f64,
    largest_ratio: f64,
    /// The size and the error of the last accepted step.
    previous: Option<(f64, f64)>,
    just_rejected: bool,
}

impl Controller {
    pub const fn new(safety: f64, largest_ratio: f64) -> Self {
        Self { safety, largest_ratio, previous: None, just_rejected: false }
    }

    /// Forgets the trend, after a restart or a change of order.
    pub fn forget(&mut self) {
        *self = Self::new(self.safety, self.largest_ratio);
    }

    /// The ratio of the next step to this accepted one. No step grows straight after a rejection.
    pub fn accept(&mut self, h: f64, error: f64, order: usize) -> f64 {
        let own_root = root(error, order);
        let expected_root = self.previous.map_or(f64::INFINITY, |(last_h, last_root)| h / last_h * last_root);
        let largest = if self.just_rejected { 1.0 } else { self.largest_ratio };
        self.previous = Some((h, if error > TREND_FLOOR { own_root } else { root(TREND_FLOOR, order) }));
        self.just_rejected = false;
        ratio_with_trend(self.safety, own_root, expected_root, largest)
    }

    /// The ratio of the next attempt to this one, whose `error` is above 1 or NaN.
    pub fn reject(&mut self, error: f64, order: usize) -> f64 {
        self.just_rejected = true;
        step_ratio(self.safety, error, order).max(SMALLEST_RATIO)
    }
}

/// `value^(1/order)` to about three digits, which is all that a step size needs, at a fifth of the
/// cost of `powf`. NaN counts as huge.
pub(crate) fn root(value: f64, order: usize) -> f64 {
    const ONE: u64 = 0x3ff << 52;
    const FRACTION: u64 = (1 << 52) - 1;
    let bits = if value < 1e300 { value.max(1e-300) } else { 1e300 }.to_bits();
    let x = f64::from_bits(bits & FRACTION | ONE) - 1.0;
    // Cubic fits of log2(1 + x) and of 2^x on [0, 1] that are exact at both ends.
    let log = ((bits >> 52) as i64 - 1023) as f64 + x + x * (1.0 - x) * (0.4229 - 0.1564 * x);
    let biased = log / order as f64 + 1023.0;
    let whole = biased as i64;
    let x = biased - whole as f64;
    f64::from_bits((whole as u64) << 52) * (1.0 + x - x * (1.0 - x) * (0.3041 + 0.0787 * x))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn roots_have_three_digits() {
        for order in 1..12 {
            for step in -4000..4000 {
                let value = 1.0173_f64.powi(step);
                assert!((root(value, order) / value.powf(1.0 / order as f64) - 1.0).abs() < 1e-3, "{value} {order}");
            }
        }
        assert!(root(f64::NAN, 8) > 1e30 && root(0.0, 8) < 1e-30);
    }

    #[test]
    fn a_rising_error_is_anticipated() {
        let mut controller = Controller::new(0.9, 8.0);
        assert!((controller.accept(1.0, 1.0 / 16.0, 4) - 1.8).abs() < 0.01);
        assert!((controller.accept(1.0, 1.0, 4) - 0.45).abs() < 0.01);
        assert!((controller.reject(16.0, 4) - 0.45).abs() < 0.01);
        assert_eq!(controller.accept(0.45, 1e-9, 4), 1.0);
    }
}
