//! The CPU engines for small, dense and band matrices.

mod band;
mod band_factor;
mod band_pivoted;
mod band_sweep;
mod dense_large;
mod lanes;
mod number;
mod separate;
mod small;
mod small_factor;
mod small_structure;

pub(crate) use small::{Small, SmallFactors};
pub(crate) use small_structure::LARGEST as LARGEST_SMALL;

use super::engine::{Backend, Config, Description, Engine, Factorization, Precision};
use crate::matrix::Layout;

pub(super) fn dense(n: usize, config: &Config) -> Box<dyn Engine> {
    if n <= LARGEST_SMALL {
        Box::new(Small::new(Layout::Dense { n }))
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
