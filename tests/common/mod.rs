//! What the test programs share.
#![allow(dead_code, reason = "each test program uses its own part")]

pub mod problems;

use std::io::Write;
use std::sync::OnceLock;

use stagewise::{Backend, Batch, Matrix, Precision};

/// Whether an adapter can be used. Without one it says so, or fails if one is required.
pub fn has_gpu() -> bool {
    static FOUND: OnceLock<bool> = OnceLock::new();
    *FOUND.get_or_init(|| {
        let mut batch = Batch::new().backend(Backend::Gpu).precision(Precision::Single);
        let Err(error) = batch.set_jacobian(&Matrix::dense(1).unwrap()) else { return true };
        let required = std::env::var_os("STAGEWISE_REQUIRE_GPU").is_some_and(|value| value == "1");
        assert!(!required, "STAGEWISE_REQUIRE_GPU is set, but: {error}");
        // Written past the test harness, which hides what a passing test prints.
        _ = writeln!(std::io::stderr(), "SKIPPING the GPU tests: {error}");
        false
    })
}

/// The CPU, and the GPU if there is one.
pub fn backends() -> Vec<Backend> {
    if has_gpu() { vec![Backend::Cpu, Backend::Gpu] } else { vec![Backend::Cpu] }
}

/// Property tests that take the same cases in every run.
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(0x5eed);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}

/// SplitMix64, for filling matrices from one seed.
pub struct Random(pub u64);

impl Random {
    /// Uniform on [-1, 1).
    pub fn signed(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((z ^ (z >> 31)) >> 11) as f64 / (1u64 << 52) as f64 - 1.0
    }
}
