//! The cost model by which `Backend::Auto` chooses. docs/gpu.md states it and tabulates its results.
//!
//! It compares the linear algebra of a typical stretch of Radau 5: one factorisation of a real and a
//! complex system, and `SOLVES` solves. The GPUs' figures are estimates from data sheets, not measurements.

use super::AdapterKind;
use super::kernel::{Format, Phase, Window};
use super::limits::Limits;
use super::plan::Plan;
use super::shape::{Key, Shape};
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
/// The CPU's band kernels split this batch in two: by the matrix's ends, or by system.
const CPU_THREADS: usize = 2;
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

/// A typical GPU of one kind.
struct Profile {
    /// Bytes a nanosecond: of the device's memory, and between it and the host's.
    memory: f64,
    link: f64,
    /// Entries updated in a nanosecond, in windows that are in registers or workgroup memory.
    on_chip: f64,
    /// The time of one loop turn that waits for the turn before.
    turn_ns: f64,
}

const DISCRETE: Profile = Profile { memory: 400.0, link: 12.0, on_chip: 300.0, turn_ns: 20.0 };
const INTEGRATED: Profile = Profile { memory: 50.0, link: 25.0, on_chip: 30.0, turn_ns: 40.0 };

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
        let in_memory = (effort.words * format.number_bytes()) as f64 / profile.memory;
        // A solve reads its factors once. A factorisation reads and writes its window at every step.
        let (repeats, busy) = match (kernel.phase, kernel.window) {
            (Phase::Factor, Window::Storage) => (1.0, 2.0 * in_memory),
            (Phase::Factor, _) => (1.0, effort.words as f64 / profile.on_chip),
            (Phase::Forward | Phase::Backward, _) => (SOLVES, in_memory),
        };
        repeats * (DISPATCH_NS + busy.max(profile.turn_ns * effort.iterations as f64))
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

#[cfg(test)]
mod tests {
    use super::*;

    const BANDS: [usize; 8] = [1, 2, 4, 8, 16, 32, 64, 128];

    fn band(n: usize, k: usize) -> Shape {
        Shape { n, lower: k, upper: k, dense: false }
    }

    #[test]
    fn small_problems_and_software_adapters_never_gain() {
        for k in BANDS {
            assert!(!gains(AdapterKind::Discrete, band(1000, k), Precision::Single, 1));
            assert!(!gains(AdapterKind::Software, band(1_000_000, k), Precision::Single, 1));
        }
        assert!(gains(AdapterKind::Discrete, band(200_000, 16), Precision::Single, 1));
    }

    /// Prints the table of docs/gpu.md.
    #[test]
    fn a_discrete_gpu_overtakes_the_cpu_no_later_than_an_integrated_one() {
        let sizes = [5_000, 10_000, 20_000, 50_000, 100_000, 200_000, 500_000, 1_000_000];
        for (threads, k) in [1, CPU_THREADS].into_iter().flat_map(|threads| BANDS.map(|k| (threads, k))) {
            let [discrete, integrated] = [&DISCRETE, &INTEGRATED].map(|profile| {
                let at = |n: usize| speedup(profile, band(n, k), Precision::Single, threads);
                (sizes.into_iter().find(|&n| at(n) > 1.0), at(1_000_000))
            });
            println!("{threads} threads, band {k}: discrete {discrete:.1?}, integrated {integrated:.1?}");
            assert!(discrete.0.unwrap_or(usize::MAX) <= integrated.0.unwrap_or(usize::MAX));
        }
    }
}
