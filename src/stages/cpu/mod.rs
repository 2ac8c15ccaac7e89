//! The CPU engines for dense and band layouts.

mod band;
mod band_factor;
mod band_pivoted;
mod band_sweep;
mod dense_large;
mod dense_small;
mod lanes;
mod number;
mod separate;

pub(crate) use dense_small::SmallFactors;

use super::engine::{Backend, Config, Description, Engine, Factorization, Precision};
use crate::matrix::Layout;

/// Up to this size the systems of a dense batch are factored together in SIMD lanes.
const SMALL_DENSE: usize = 64;

pub(super) fn dense(n: usize, config: &Config) -> Box<dyn Engine> {
    if n <= SMALL_DENSE {
        Box::new(dense_small::SmallDense::new(n))
    } else {
        Box::new(dense_large::LargeDense::new(n, config.threads.clone()))
    }
}

pub(super) fn band(n: usize, lower: usize, upper: usize, config: &Config) -> Box<dyn Engine> {
    Box::new(band::Band::new(band::Shape { n, lower, upper }, config))
}

fn describe(layout: &Layout, precision: Precision, factor_cost: f64) -> Description {
    Description { backend: Backend::Cpu, precision, factorization: Factorization::of(layout), factor_cost }
}

/// A power of two that brings a row of this size near 1, and so rounds nothing.
fn row_scale(size: f64) -> f64 {
    const EXPONENT: u64 = 0x7ff << 52;
    if size.is_normal() { f64::from_bits(size.to_bits() & EXPONENT).recip() } else { 1.0 }
}
