use super::kernel;
use crate::ensemble::sweep::job::Job;
use crate::ensemble::sweep::traced::Traced;
use crate::gpu::testing::check_shader;
use crate::{Backend, BatchError, Error, ErrorKind, GpuError, Precision, Solver, System};

#[test]
fn shader_variants_of_a_sweep_translate() {
    let plain = System::trace(2, 1, |_, y, k| vec![-k[0] * y[0] * y[1], y[0] - y[1]]);
    let full = System::trace(2, 1, |t, y, k| vec![t.sin() - k[0] * y[1], y[1].exp() - y[0]]);
    let full = full.mass([(0, 0, 1.0)]).until(|_, y, _| y[0] - 0.5);
    for (kind, system, times) in [("plain", &plain, &[][..]), ("full", &full, &[0.5])] {
        for method in ["rodas-5p", "radau-5"] {
            let solver = Solver::new().method(method.parse().unwrap()).save_at(times);
            let job = Job::new(&solver, system, &[1.0, 0.0], &[1.0], [0.0, 1.0]).unwrap();
            let traced = Traced::new(&job).unwrap().unwrap();
            for precision in [Precision::Single, Precision::Double] {
                let source = kernel::source(traced.driver(precision), precision);
                check_shader(&format!("sweep_{kind}_{method}_{precision}"), &source);
            }
        }
    }
}

#[test]
fn a_submission_that_the_driver_drops_is_noticed() {
    let Some(gpu) = crate::gpu::testing::gpu() else { return };
    let decay = System::trace(1, 1, |_, y, k| vec![-k[0] * y[0]]);
    let solver = Solver::new().backend(Backend::Gpu).gpu(gpu.clone()).rtol(1e-4);
    let solve = || solver.sweep(&decay, &[1.0], &[1.0], 0.0, 1.0);
    solve().unwrap();
    for passing in 0..gpu.take_counts().submissions {
        crate::gpu::dropped::drop_submission_after(passing);
        assert!(is_incomplete(solve().unwrap_err()), "after {passing} submissions");
    }
}

#[test]
fn a_loop_that_the_driver_cuts_short_is_noticed() {
    let Some(gpu) = crate::gpu::testing::gpu_that_cuts_loops_short() else { return };
    let decay = System::trace(1, 0, |_, y, _| vec![-y[0]]);
    let solver = Solver::new().backend(Backend::Gpu).gpu(gpu).max_step(1e-5);
    assert!(is_incomplete(solver.sweep(&decay, &[1.0], &[], 0.0, 1.0).unwrap_err()));
}

fn is_incomplete(error: Error) -> bool {
    matches!(error.kind(), ErrorKind::Batch(BatchError::Gpu(GpuError::Incomplete)))
}
