//! `Solver::sweep`: its answers, its guards, its settings and its results, in lanes and on the GPU.

mod accuracy;
#[path = "../common/mod.rs"]
mod common;
mod daes;
#[cfg(feature = "gpu")]
mod device;
mod guards;
mod networks;
mod output;
mod settings;
mod terminal;

use stagewise::{Backend, Solver, Sweep};

/// Both families of methods, in lanes.
fn in_lanes() -> Vec<Solver> {
    let lanes = Solver::new().backend(Backend::Cpu);
    vec![lanes.clone(), lanes.clone().method("radau-5".parse().unwrap()), lanes.method("radau-9".parse().unwrap())]
}

/// Those, and the sweep's own choice on the GPU. Each new system or kind of setting costs a kernel.
fn everywhere() -> Vec<Solver> {
    in_lanes().into_iter().chain(common::has_gpu().then(|| Solver::new().backend(Backend::Gpu))).collect()
}

#[track_caller]
fn assert_close(found: f64, expected: f64, allowed: f64, sweep: &Sweep) {
    assert!((found - expected).abs() <= allowed, "{found:e} for {expected:e}, by {}: {sweep:?}", sweep.method());
}

/// One component of a member's final state.
#[track_caller]
fn last(sweep: &Sweep, member: usize, component: usize) -> f64 {
    sweep.final_state(member).unwrap_or_else(|| panic!("{:?}", sweep.error(member)))[component]
}

/// Passes on a sweep in which no member needed the ordinary driver.
#[track_caller]
fn unaided(sweep: Result<Sweep, stagewise::Error>) -> Sweep {
    let sweep = sweep.unwrap();
    assert_eq!(sweep.stats().one_by_one, 0, "by {}: {sweep:?}", sweep.method());
    sweep
}
