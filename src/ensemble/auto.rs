//! How `Backend::Auto` decides for an ensemble: once, by timing some of its members on all the CPU's threads,
//! and the next ones on the GPU. Every member is solved once, and those of the trial count.

use std::ops::{ControlFlow, Range};
use std::time::{Duration, Instant};

use super::members::{Ensemble, Sink, Unstarted};
use super::{device, threads};
use crate::driver::Solver;
use crate::linalg::Config;
use crate::linalg::gpu_choice;
use crate::linalg::trial::{LEAST_GAIN, TRIAL_SHARE};

/// Where some members are to be run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Placement {
    CpuUntilTrial,
    Cpu,
    /// Members that have not ended after this time go on with the CPU.
    GpuWithin(Duration),
    Gpu,
}

/// Runs the members, and tries a GPU after the time `trial_after` if at least half of them remain. Gives those
/// that are left to the CPU.
pub(super) fn run(
    solver: &Solver,
    ensemble: &Ensemble<'_>,
    members: Range<usize>,
    config: &Config,
    trial_after: Duration,
    sink: &mut Sink<'_>,
) -> Unstarted {
    decide(members, |members, place| {
        let start = Instant::now();
        let half = members.len() / 2;
        let is_due = |started: usize| {
            (1..=half).contains(&started) && start.elapsed() >= trial_after && gpu_choice::has_candidate(config)
        };
        let unstarted = match place {
            Placement::CpuUntilTrial => threads::run_until(solver, ensemble, members, config, &is_due, sink)?,
            Placement::Cpu => threads::run(solver, ensemble, members, config, sink)?,
            Placement::GpuWithin(allowed) => match gpu_choice::within(config, allowed) {
                Ok(config) => device::run(solver, ensemble, members, &config, sink)?,
                Err(_) => members,
            },
            Placement::Gpu => device::run(solver, ensemble, members, config, sink)?,
        };
        ControlFlow::Continue((unstarted.start, start.elapsed()))
    })
}

/// `run` gives the first member that it did not start, and the time that it took.
pub(super) fn decide(
    members: Range<usize>,
    mut run: impl FnMut(Range<usize>, Placement) -> ControlFlow<(), (usize, Duration)>,
) -> Unstarted {
    let rest_from = |next: usize| ControlFlow::Continue(next..members.end);
    let (next, first_time) = run(members.clone(), Placement::CpuUntilTrial)?;
    let done = next - members.start;
    let sample = done.min((members.end - next) / TRIAL_SHARE as usize);
    if sample == 0 {
        return rest_from(next);
    }

    let allowed = first_time.mul_f64(sample as f64 / done as f64 / LEAST_GAIN);
    let sample_end = next + sample;
    let (next, gpu_time) = run(next..sample_end, Placement::GpuWithin(allowed))?;
    if next < sample_end || gpu_time > allowed {
        log::info!("the ensemble stays on the CPU: the GPU did not solve {sample} members within {allowed:?}");
        return rest_from(next);
    }

    // Members may get cheaper along a sweep, so the GPU must also beat the CPU on those that follow.
    let (next, cpu_time) = run(next..next + sample, Placement::Cpu)?;
    log::info!("{sample} members of the ensemble take {cpu_time:?} on the CPU and {gpu_time:?} on the GPU");
    if cpu_time < gpu_time.mul_f64(LEAST_GAIN) {
        return rest_from(next);
    }
    rest_from(run(next..members.end, Placement::Gpu)?.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Where the last of 1,000 members is run, if the trial falls due after 100. A member takes `cpu_cost(member)`
    /// milliseconds on the CPU, and `speed` times less on the GPU.
    fn last_place(cpu_cost: fn(usize) -> f64, speed: f64) -> Placement {
        let mut expected_start = 0;
        let mut last = Placement::Cpu;
        let rest = decide(0..1000, |members, place| {
            assert_eq!(members.start, expected_start);
            expected_start = if place == Placement::CpuUntilTrial { 100 } else { members.end };
            last = place;
            let speed = if matches!(place, Placement::GpuWithin(_) | Placement::Gpu) { speed } else { 1.0 };
            let milliseconds = (members.start..expected_start).map(cpu_cost).sum::<f64>() / speed;
            ControlFlow::Continue((expected_start, Duration::from_secs_f64(milliseconds / 1e3)))
        });
        assert_eq!(rest, ControlFlow::Continue(expected_start..1000));
        if expected_start == 1000 { last } else { Placement::Cpu }
    }

    #[test]
    fn the_gpu_gets_the_rest_only_if_it_is_clearly_faster() {
        assert_eq!(last_place(|_| 40.0, 2.0), Placement::Gpu);
        assert_eq!(last_place(|_| 40.0, 1.2), Placement::Cpu);
        assert_eq!(last_place(|_| 40.0, 0.1), Placement::Cpu);
    }

    #[test]
    fn members_that_get_cheaper_do_not_flatter_the_gpu() {
        assert_eq!(last_place(|member| 1e3 * (-0.03 * member as f64).exp(), 0.5), Placement::Cpu);
    }

    #[cfg(feature = "gpu")]
    #[test]
    fn members_that_outlast_the_trial_finish_on_the_cpu() {
        let Some(gpu) = crate::gpu::testing::gpu() else { return };
        let solver = Solver::new().gpu(gpu).threads(1);
        let start = Instant::now();
        let make = |member| {
            // The second member takes longer than the first, which is more than its trial allows.
            if member == 1 {
                std::thread::sleep(start.elapsed());
            }
            crate::Problem::new(|_, y, dydt| dydt[0] = -y[0], [1.0])
        };
        let ensemble = Ensemble::new(40, make, 0.0, 1.0);
        let mut fallbacks = Vec::new();
        let rest = run(&solver, &ensemble, 0..40, &solver.batch_config(), Duration::ZERO, &mut |member, outcome| {
            let solution = outcome.unwrap();
            assert!((solution.final_state()[0] - (-1f64).exp()).abs() < 1e-4);
            fallbacks.push((member, solution.stats().batch.cpu_fallbacks));
            ControlFlow::Continue(())
        });
        assert_eq!(fallbacks, [(0, 0), (1, 1)]);
        assert_eq!(rest, ControlFlow::Continue(2..40));
    }
}
