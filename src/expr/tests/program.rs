//! Random programs, which run on symbols and on numbers alike.

use proptest::prelude::{Strategy, any};
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::expr::{Expr, Function};

pub const INPUTS: usize = 4;
pub const OUTPUTS: usize = 6;

const POINTS: [f64; 5] = [-1.5, -0.25, 0.5, 0.75, 2.0];
const VALUES: [f64; 5] = [1.0, -2.0, 0.5, 0.25, 3.0];

/// The same values in every run.
pub fn samples<S: Strategy>(strategy: S, count: usize) -> Vec<S::Value> {
    let mut runner = TestRunner::new(Config { rng_seed: RngSeed::Fixed(0x5eed), ..Config::default() });
    (0..count).map(|_| strategy.new_tree(&mut runner).unwrap().current()).collect()
}

pub fn points(count: usize) -> Vec<[f64; INPUTS]> {
    samples(proptest::array::uniform(-2.0..2.0), count)
}

/// Each line is an operation, three choices of operands and a constant.
#[derive(Debug)]
pub struct Program(Vec<(u8, [u8; 3], f64)>);

/// The operations that are written alike for `f64` and for `Expr`.
macro_rules! common_operation {
    ($operation:expr, $a:ident, $b:ident, $c:ident, $k:ident) => {
        match $operation {
            0 | 1 => $a + $b,
            2 | 3 => $a - $b,
            4 | 5 => $a * $b,
            6 => $a / $b,
            7 => $a * $b + $c,
            8 => $a - $b * $c,
            9 => $a * $b - $c,
            10 => $a + $k * $b,
            11 => $a - $b * $k,
            12 => $k * $a,
            13 => $k - $a,
            14 => $k / $a,
            15 => -$a,
            16 => $a.abs(),
            17 => $a.abs().sqrt(),
            18 => $a.exp(),
            19 => $a.abs().ln(),
            20 => $a.sin(),
            21 => $a.cos(),
            22 => $a.tanh(),
            23 => $a.powi((3.0 * $k) as i32),
            24 => $a.abs().powf($b),
            25 => $a.min($b),
            26 => $a.max($k),
            _ => $a.sqrt().max($b),
        }
    };
}

impl Program {
    pub fn samples(count: usize) -> Vec<Self> {
        let line = (0..32_u8, any::<[u8; 3]>(), -2.0..2.0);
        samples(proptest::collection::vec(line, 3..40), count).into_iter().map(Self).collect()
    }

    pub fn traced(&self) -> Function {
        let step = |operation, [a, b, c]: [Expr; 3], k: f64| match operation {
            28 => a.lt(b).select(c, k),
            29 => a.ge(k) * b,
            30 => a.gt(0.0).select(a.ln(), b),
            31 => a.interpolate(&POINTS, &VALUES),
            _ => common_operation!(operation, a, b, c, k),
        };
        Function::trace(INPUTS, |inputs| self.run(inputs, step)).unwrap()
    }

    /// `disturb` may change each value. `None` if one of them is not finite, or is outside the range of `f32`.
    pub fn plain(&self, inputs: &[f64], mut disturb: impl FnMut(f64) -> f64) -> Option<Vec<f64>> {
        let mut is_tame = true;
        let outputs = self.run(inputs, |operation, [a, b, c], k| {
            let value = match operation {
                28 if a < b => c,
                28 => k,
                29 => f64::from(a >= k) * b,
                30 if a > 0.0 => a.ln(),
                30 => b,
                31 => interpolated(a),
                _ => common_operation!(operation, a, b, c, k),
            };
            is_tame &= value == 0.0 || (1e-15..1e15).contains(&value.abs());
            disturb(value)
        });
        is_tame.then_some(outputs)
    }

    fn run<T: Copy>(&self, inputs: &[T], mut step: impl FnMut(u8, [T; 3], f64) -> T) -> Vec<T> {
        let mut values = inputs.to_vec();
        for &(operation, choices, constant) in &self.0 {
            // Half of the operands are the latest value, so that there are chains as well as shared values.
            let operands = choices
                .map(|choice| values[if choice < 100 { values.len() - 1 } else { choice as usize % values.len() }]);
            values.push(step(operation, operands, constant));
        }
        (0..OUTPUTS).map(|output| values[(values.len() - 1) * (output + 1) / OUTPUTS]).collect()
    }
}

fn interpolated(x: f64) -> f64 {
    match POINTS.iter().position(|&point| x < point) {
        Some(0) => VALUES[0],
        Some(i) => VALUES[i - 1] + (VALUES[i] - VALUES[i - 1]) / (POINTS[i] - POINTS[i - 1]) * (x - POINTS[i - 1]),
        None => VALUES[VALUES.len() - 1],
    }
}
