//! What only the GPU has: bounded dispatches, `f32`, and the ways back to the CPU.

use stagewise::{Backend, BatchError, ErrorKind, Gpu, GpuError, Precision, Solver, System, wgpu};

use crate::settings::decay;
use crate::{assert_close, common, last, networks, unaided};

fn gpu() -> Option<Gpu> {
    common::has_gpu().then(|| Gpu::new().unwrap())
}

fn on(gpu: &Gpu, solver: Solver) -> Solver {
    solver.backend(Backend::Gpu).gpu(gpu.clone())
}

/// A device with WebGPU's default limits and no `f64`, and its handle.
fn plain_device() -> Option<(wgpu::Device, Gpu)> {
    gpu()?;
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let adapter = pollster::block_on(instance.request_adapter(&Default::default())).unwrap();
    let (device, queue) = pollster::block_on(adapter.request_device(&Default::default())).unwrap();
    Some((device.clone(), Gpu::from_device(device, queue).unwrap()))
}

#[test]
fn both_families_agree_with_closures() {
    let Some(gpu) = gpu().filter(Gpu::has_f64) else { return };
    for (network, rtol) in [(networks::hires(), 1e-5), (networks::robertson(), 1e-11)] {
        let rows = network.rows(70);
        let reference = network.ensemble(&network.solver(1e-13), &rows).unwrap();
        let sweep = unaided(network.sweep(&on(&gpu, network.solver(rtol)), &rows));
        assert!(network.worst_error(&reference, |member| sweep.final_state(member)) < 10.0 * rtol);
        assert_eq!((sweep.stats().on_gpu, sweep.precision()), (70, Precision::Double));
    }
}

#[test]
fn only_inputs_and_results_cross_the_bus_in_few_submissions() {
    const MEMBERS: usize = 100_000;
    let Some(gpu) = gpu() else { return };
    let network = networks::robertson();
    let sweep = unaided(network.sweep(&on(&gpu, network.solver(1e-4)), &network.rows(MEMBERS)));
    let counts = gpu.take_counts();
    assert!(sweep.stats().on_gpu == MEMBERS && counts.submissions < 20, "{counts:?}");
    // Three rates go up. The state and six numbers about the run come down.
    assert!(counts.bytes_uploaded < 25 * MEMBERS && counts.bytes_downloaded < 73 * MEMBERS, "{counts:?}");
    network.sweep(&on(&gpu, network.solver(1e-3).max_step(1e3)), &network.rates).unwrap();
    assert_eq!(gpu.take_counts().pipelines_created, 0);
}

/// Far more turns of its loops than the software driver allows in one dispatch.
#[test]
fn a_long_member_resumes_over_many_dispatches() {
    let Some(gpu) = gpu().filter(Gpu::has_f64) else { return };
    let times: Vec<f64> = (1..=2000).map(|k| f64::from(k) / 2000.0).collect();
    let solver = on(&gpu, Solver::new().max_step(3e-5).save_at(&times));
    let sweep = unaided(solver.sweep(&decay(), &[1.0, 0.0], &[1.0, 2.0], 0.0, 1.0));
    times
        .iter()
        .enumerate()
        .for_each(|(k, t)| assert_close(sweep.state(1, k).unwrap()[0], (-2.0 * t).exp(), 1e-10, &sweep));
    assert!(gpu.take_counts().dispatches > 20);
}

#[test]
fn a_limit_on_memory_makes_smaller_blocks() {
    let Some(gpu) = gpu() else { return };
    let rates: Vec<f64> = (0..1000).map(|k| f64::from(k) / 100.0).collect();
    let solve = |bytes| {
        on(&gpu.clone().memory_limit(bytes), Solver::new().rtol(1e-4)).sweep(&decay(), &[1.0, 0.0], &rates, 0.0, 1.0)
    };
    let sweep = unaided(solve(50_000));
    rates
        .iter()
        .enumerate()
        .for_each(|(member, rate)| assert_close(last(&sweep, member, 0), (-rate).exp(), 1e-4, &sweep));
    assert!(gpu.take_counts().dispatches > 2);
    assert!(matches!(solve(100).unwrap_err().kind(), ErrorKind::Batch(BatchError::Gpu(GpuError::OutOfMemory))));
}

#[test]
fn a_system_too_large_for_a_kernel_runs_in_lanes() {
    let Some(gpu) = gpu() else { return };
    let chain = System::trace(300, 1, |_, y, k| (0..300).map(|i| k[0] * (y[i.max(1) - 1] - 2.0 * y[i])).collect());
    let sweep = unaided(on(&gpu, Solver::new().rtol(1e-4)).sweep(&chain, &[1.0; 300], &[2.0], 0.0, 1.0));
    assert_close(last(&sweep, 0, 299), (-2.0_f64).exp(), 1e-4, &sweep);
    assert_eq!((sweep.backend(), sweep.stats().in_lanes), (Backend::Cpu, 1));
}

#[test]
fn f32_serves_a_mild_sweep_and_gives_way_on_a_very_stiff_one() {
    let Some(gpu) = gpu() else { return };
    for (end, precision) in [(1e2, Precision::Single), (1e11, Precision::Double)] {
        let mut network = networks::robertson();
        network.end = end;
        let rows = network.rows(200);
        let reference = network.ensemble(&network.solver(1e-9), &rows).unwrap();
        let sweep = unaided(network.sweep(&on(&gpu, network.solver(1e-4).sweep_precision(Precision::Single)), &rows));
        assert!(network.worst_error(&reference, |member| sweep.final_state(member)) < 5e-4);
        assert_eq!(sweep.precision(), precision);
    }
}

/// No guard can see that a difference of parameters was rounded away.
#[test]
fn a_sample_in_f64_catches_what_f32_gets_wrong_without_a_sign() {
    let Some(gpu) = gpu() else { return };
    let system = System::trace(1, 2, |_, y, p| vec![(p[0] - p[1]) * y[0]]);
    let solver = on(&gpu, Solver::new().rtol(1e-3).sweep_precision(Precision::Single));
    for (offset, backend) in [(1.0, Backend::Gpu), (1e9, Backend::Cpu)] {
        let sweep = unaided(solver.sweep(&system, &[1.0; 100], &[offset, offset + 1.0], 0.0, 1.0));
        assert_close(last(&sweep, 50, 0), (-1.0_f64).exp(), 1e-3, &sweep);
        assert_eq!(sweep.backend(), backend);
    }
    // An input beyond the range of f32 takes only its own member off the GPU.
    let y0: Vec<f64> = (0..100).map(|member| if member == 41 { 1e60 } else { 1.0 }).collect();
    let sweep = solver.sweep(&system, &y0, &[0.0, 1.0], 0.0, 1.0).unwrap();
    assert_close(1e-60 * last(&sweep, 41, 0), (-1.0_f64).exp(), 1e-3, &sweep);
    assert_eq!((sweep.stats().on_gpu, sweep.stats().solved_again), (99, 1));
    assert_eq!(unaided(solver.sweep(&system, &[1.0], &[0.0, 1.0], 1e9, 1e9 + 1.0)).backend(), Backend::Cpu);
}

#[test]
fn without_f64_a_tight_tolerance_is_an_error_or_goes_to_the_cpu_as_does_a_lost_device() {
    let Some((device, gpu)) = plain_device() else { return };
    let solve = |backend, rtol| {
        Solver::new().backend(backend).gpu(gpu.clone().preferred()).rtol(rtol).sweep(
            &decay(),
            &[1.0, 0.0],
            &[1.0],
            0.0,
            1.0,
        )
    };
    let fault = |result: Result<_, stagewise::Error>| match result.map_err(|error| error.into_parts().0) {
        Err(ErrorKind::Batch(BatchError::Gpu(error))) => error,
        other => panic!("{other:?}"),
    };
    assert_eq!(unaided(solve(Backend::Auto, 1e-3)).precision(), Precision::Single);
    assert_eq!(fault(solve(Backend::Gpu, 1e-6)), GpuError::NoDoublePrecision);
    assert_eq!(unaided(solve(Backend::Auto, 1e-6)).stats().in_lanes, 1);
    device.destroy();
    assert_eq!(fault(solve(Backend::Gpu, 1e-3)), GpuError::DeviceLost);
    let sweep = unaided(solve(Backend::Auto, 1e-3));
    assert_close(last(&sweep, 0, 0), (-1.0_f64).exp(), 1e-3, &sweep);
}
