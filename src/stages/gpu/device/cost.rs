//! The cost model by which `Backend::Auto` chooses. docs/gpu.md states it and tabulates its results.
//!
//! It compares the linear algebra of a typical stretch of Radau 5: one factorisation of a real and a
//! complex system, and `SOLVES` solves. The GPUs' figures are estimates from data sheets, not measurements.

use super::AdapterKind;
use super::kernel::{Format, Phase};
use super::plan::{Key, Limits, Plan, Shape};
use crate::stages::engine::Precision;

/// Solves for each factorisation: about three Newton passes and an error estimate in each of two steps.
const SOLVES: f64 = 8.0;
const SYSTEMS: usize = 2;
/// The host's time to scale, stage and scale back one number, in nanoseconds.
pub(super) const HOST_NS: f64 = 3.0;
const ROUND_TRIP_NS: f64 = 500_000.0;
const DISPATCH_NS: f64 = 30_000.0;
/// Real multiply-adds that one CPU thread does in a nanosecond: in factoring, and in solving.
const CPU_RATES: (f64, f64) = (6.0, 2.0);
/// The CPU's kernels find work for about this many threads in one batch.
const CPU_THREADS: usize = 4;
/// The model is rough, and starting a device takes time, so the GPU must promise this much.
const LEAST_GAIN: f64 = 1.5;
/// What current drivers offer, which is more than WebGPU's defaults.
const USUAL_LIMITS: Limits = Limits {
    binding: 1 << 30,
    buffer: 1 << 30,
    workgroup_memory: 1 << 15,
    group: 256,
    grid: 65_535,
    iterations: Limits::ITERATIONS,
};

/// A typical GPU of one kind. Rates are in bytes a nanosecond.
struct Profile {
    memory: f64,
    link: f64,
    /// The time of one loop turn that waits for the turn before.
    turn_ns: f64,
}

const DISCRETE: Profile = Profile { memory: 400.0, link: 12.0, turn_ns: 20.0 };
const INTEGRATED: Profile = Profile { memory: 50.0, link: 25.0, turn_ns: 40.0 };

/// The time of a factorisation over that of a solve. Each is a round trip, so narrow bands come out even.
pub(super) fn factor_cost(shape: Shape) -> f64 {
    1.0 + 0.1 * shape.separator() as f64
}

fn cpu_ns(shape: Shape, threads: usize) -> f64 {
    let (n, lower, upper) = (shape.n as f64, shape.lower as f64, shape.upper as f64);
    let (factor, solve) = if shape.dense { (n * n / 3.0, n) } else { (lower * upper, lower + upper + 1.0) };
    // A real and a complex system take five real multiply-adds for each of the algorithm's.
    5.0 * n * ((factor + solve) / CPU_RATES.0 + SOLVES * solve / CPU_RATES.1) / threads.min(CPU_THREADS) as f64
}

fn gpu_ns(profile: &Profile, plan: &Plan) -> f64 {
    let Key { shape, format, .. } = plan.key;
    let device = plan.dispatches.iter().map(|dispatch| {
        let (effort, kernel) = (plan.effort(dispatch, plan.items()), plan.kernel(dispatch));
        let bytes = (effort.words * format.number_bytes()) as f64;
        let chain = profile.turn_ns * effort.iterations as f64;
        match kernel.phase {
            // A factorisation reads and writes its window, and a solve only reads its factors.
            Phase::Factor => DISPATCH_NS + chain.max(2.0 * bytes / profile.memory),
            _ => SOLVES * (DISPATCH_NS + chain.max(bytes / profile.memory)),
        }
    });
    let n = shape.n as f64;
    let host = HOST_NS * n * (3.0 * SOLVES + shape.entries() as f64);
    let moved = n * (SOLVES * (2 * SYSTEMS * format.number_bytes()) as f64 + plan.key.matrix_row_bytes() as f64);
    (1.0 + SOLVES) * ROUND_TRIP_NS + device.sum::<f64>() + host + moved / profile.link
}

/// The CPU's time over the GPU's, as estimated.
fn speedup(profile: &Profile, shape: Shape, precision: Precision, threads: usize) -> f64 {
    let format = Format { precision, complex: true };
    let key = Key { shape, format, has_mass: false, shifts: SYSTEMS, must_pivot: false };
    let plan = Plan::new(key, 1, &USUAL_LIMITS);
    plan.map_or(0.0, |plan| cpu_ns(shape, threads) / gpu_ns(profile, &plan))
}

/// Whether a problem of this shape is expected to be solved faster on such an adapter.
pub(super) fn gains(kind: AdapterKind, shape: Shape, precision: Precision, threads: usize) -> bool {
    let profile = match kind {
        AdapterKind::Discrete => &DISCRETE,
        AdapterKind::Integrated | AdapterKind::Other => &INTEGRATED,
        AdapterKind::Software => return false,
    };
    // Small problems are turned away before a plan is made for them.
    cpu_ns(shape, 1) > (1.0 + SOLVES) * ROUND_TRIP_NS && speedup(profile, shape, precision, threads) >= LEAST_GAIN
}
