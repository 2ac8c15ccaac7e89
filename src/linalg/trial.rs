//! How `Backend::Auto` decides for a lone problem: it times the CPU's engine at its real work, and once
//! that has taken long enough to repay a trial, it times the same calls on the GPU.

use std::future::poll_fn;
use std::time::{Duration, Instant};

use super::accuracy::Accuracy;
use super::engine::{Backend, Config, Pencil, Shift, Target};
use super::error::BatchError;
use super::gpu_choice;
use super::select;
use super::stats::BatchStats;
use crate::gpu::GpuError;
use crate::matrix::Layout;
use crate::numeric::block_on;
use crate::numeric::columns::Columns;

/// A smaller matrix is never timed or tried. The CPU solves with it in about 0.1 ms, and a round trip to a GPU
/// takes 0.5 ms or more (inferred from arXiv:2604.02344).
const LEAST_ENTRIES: usize = 1 << 16;

/// The CPU's time before a GPU is first tried. It makes the trial's share half a second, in which to open a
/// device and compile a few pipelines.
pub(crate) const TRIAL_AFTER: Duration = Duration::from_secs(4);

/// A trial may take one part in this many of the work that is to repay it.
pub(crate) const TRIAL_SHARE: u32 = 8;

/// A trial that ran out of time is repeated when the CPU's time has grown by this factor. So all of them
/// together take at most a third more than the last.
const RETRY_GROWTH: u32 = 4;

/// The CPU's time over the GPU's from which the GPU is taken. Timings on a shared machine vary by tens of
/// percent, and `f32` factors can cost a few more steps.
pub(crate) const LEAST_GAIN: f64 = 1.5;

/// The times of one kind of call.
#[derive(Clone, Copy, Default)]
pub(super) struct Timings {
    pub calls: u64,
    pub total: Duration,
    pub latest: Duration,
}

impl Timings {
    pub fn time<T>(&mut self, call: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = call();
        self.latest = start.elapsed();
        self.total += self.latest;
        self.calls += 1;
        result
    }

    /// The time of all the calls at the speed of the latest, which is the one that a trial repeats. It is at
    /// most the true total, so that one interrupted call cannot decide for the GPU.
    fn at_latest_speed(self) -> f64 {
        (self.calls as f64 * self.latest.as_secs_f64()).min(self.total.as_secs_f64())
    }
}

/// The CPU's latest factorisation and solve.
pub(super) struct Calls<'a> {
    pub layout: &'a Layout,
    pub pencil: Pencil<'a>,
    pub shifts: &'a [Shift],
    pub targets: &'a [Target],
    pub columns: &'a Columns,
}

/// The CPU's times so far, for a problem that has not chosen its back end for good.
pub(super) struct GpuTrial {
    pub factor: Timings,
    pub solve: Timings,
    /// The CPU's time at which the GPU is next tried.
    pub due_at: Duration,
}

impl GpuTrial {
    /// `None` if there is nothing to decide.
    pub fn new(layout: &Layout, config: &Config) -> Option<Box<Self>> {
        let is_open =
            layout.slots() >= LEAST_ENTRIES && config.backend == Backend::Auto && !gpu_choice::starts_on_gpu(config);
        is_open.then(|| Box::new(Self { factor: Timings::default(), solve: Timings::default(), due_at: TRIAL_AFTER }))
    }

    /// The back end for the rest of the work, or `None` while that is open.
    pub fn decide(&mut self, calls: &Calls<'_>, config: &Config) -> Option<Backend> {
        let spent = self.factor.total + self.solve.total;
        if spent < self.due_at {
            return None;
        }
        if !gpu_choice::has_candidate(config) {
            return Some(Backend::Cpu);
        }
        match time_on_gpu(calls, config, spent / TRIAL_SHARE) {
            Ok([factor, solve]) => {
                let cpu = self.factor.at_latest_speed() + self.solve.at_latest_speed();
                let gpu =
                    self.factor.calls as f64 * factor.as_secs_f64() + self.solve.calls as f64 * solve.as_secs_f64();
                log::info!("the factorisations and solves so far take {cpu:.2} s on the CPU and {gpu:.2} s on the GPU");
                Some(if cpu >= LEAST_GAIN * gpu { Backend::Gpu } else { Backend::Cpu })
            }
            Err(BatchError::Gpu(GpuError::Timeout { limit })) => {
                log::info!("the trial of the GPU did not end within {limit:?}");
                self.due_at = spent * RETRY_GROWTH;
                None
            }
            Err(error) => {
                log::info!("staying on the CPU: {error}");
                Some(Backend::Cpu)
            }
        }
    }
}

/// The times of a factorisation, with the sending of `J`, and of a solve.
fn time_on_gpu(calls: &Calls<'_>, config: &Config, allowed: Duration) -> Result<[Duration; 2], BatchError> {
    let mut engine = select::on_gpu(calls.layout, &gpu_choice::within(config, allowed)?)?;
    let mut factor = Timings::default();
    let mut solve = Timings::default();
    let mut columns = Columns::default();
    let stats = &mut BatchStats::default();
    // The first pass compiles and allocates.
    for version in [0, 1] {
        let pencil = Pencil { version, ..calls.pencil };
        factor.time(|| block_on(poll_fn(|_| engine.factor(pencil, calls.shifts, stats))))?;
        columns.copy_from(calls.columns);
        solve.time(|| block_on(poll_fn(|_| engine.solve(&Accuracy::default(), calls.targets, &mut columns, stats))))?;
    }
    Ok([factor.latest, solve.latest])
}
