//! The trial of a GPU under `Backend::Auto`. The CPU's times are set, so that no clock decides a test.

use std::sync::Arc;
use std::time::Duration;

use super::Systems;
use crate::gpu::{AdapterKind, Gpu, testing};
use crate::linalg::engine::{Backend, Config, GpuOptions, Pencil, Precision, Shift};
use crate::linalg::trial::{Calls, Timings};
use crate::matrix::{Layout, Matrix, Pattern};
use crate::numeric::block_on;
use crate::numeric::columns::Columns;
use crate::numeric::threads::Threads;

const ROWS: usize = 24_000;
const TRIDIAGONAL: Layout = Layout::Band { n: ROWS, lower: 1, upper: 1 };
const DAY: Duration = Duration::from_secs(86_400);

fn minus_identity(layout: &Layout) -> Matrix {
    let mut matrix = Matrix::zeros(layout.clone());
    (0..matrix.size()).for_each(|row| matrix[(row, row)] = -1.0);
    matrix
}

/// The factors of `I - J` for `J = -I`.
fn factored(layout: Layout, device: Option<&Gpu>) -> Systems {
    let gpu = GpuOptions { device: device.cloned(), shared_queue: None };
    let config = Config {
        backend: Backend::Auto,
        precision: Precision::Single,
        linear_solver: Default::default(),
        threads: Threads::One,
        gpu,
    };
    let mut systems = Systems::new(layout, config).unwrap();
    block_on(systems.factor(&minus_identity(systems.layout()), &[Shift::real(1.0)])).unwrap();
    systems
}

/// Checks a solve, and gives the back end after it.
#[track_caller]
fn solve(systems: &mut Systems) -> Backend {
    let mut side = Columns::from_slice(&vec![2.0; systems.layout().n()]);
    block_on(systems.solve(&minus_identity(systems.layout()), &[0], &mut side)).unwrap();
    assert!(side[0].iter().all(|x| (x - 1.0).abs() < 1e-6));
    systems.describe().backend
}

fn pretend_factorisation_took(systems: &mut Systems, time: Duration) {
    systems.trial.as_mut().unwrap().factor = Timings { calls: 1, total: time, latest: time };
}

/// Each unknown depends on the next, and on those `stride` before and after it.
fn stencil(stride: usize) -> Layout {
    let entries = (0..ROWS).flat_map(|row| [(row, row + 1), (row, row + stride), (row + stride, row)]);
    let entries = entries.filter(|&(row, column)| row.max(column) < ROWS);
    Layout::Sparse(Arc::new(Pattern::new(ROWS, entries).unwrap()))
}

#[test]
fn small_problems_are_not_even_timed() {
    assert!(factored(Layout::band(1000, 2, 2), None).trial.is_none());
}

#[test]
fn a_gpu_that_wins_its_trial_takes_over() {
    let Some(gpu) = testing::gpu() else { return };
    for layout in [TRIDIAGONAL, stencil(2)] {
        let mut systems = factored(layout, Some(&gpu));
        gpu.take_counts();
        pretend_factorisation_took(&mut systems, Duration::ZERO);
        assert_eq!(solve(&mut systems), Backend::Cpu);
        assert_eq!(gpu.take_counts().submissions, 0);
        pretend_factorisation_took(&mut systems, DAY);
        assert_eq!(solve(&mut systems), Backend::Gpu);
        assert_eq!(solve(&mut systems), Backend::Gpu);
        assert_eq!(systems.stats.gpu_submissions, 2);
    }
}

#[test]
fn a_gpu_that_loses_its_trial_is_not_tried_again_and_one_slow_call_of_the_cpu_decides_nothing() {
    let Some(gpu) = testing::gpu() else { return };
    let mut systems = factored(TRIDIAGONAL, Some(&gpu));
    // A nanosecond each, but for an early one.
    systems.trial.as_mut().unwrap().factor = Timings { calls: 1 << 20, total: DAY, latest: Duration::from_nanos(1) };
    assert_eq!(solve(&mut systems), Backend::Cpu);
    assert!(systems.trial.is_none());
    assert_eq!(gpu.take_counts().submissions, 4);
}

#[test]
fn a_trial_stops_when_its_time_is_up_and_is_repeated_later() {
    let Some(gpu) = testing::gpu() else { return };
    let mut systems = factored(TRIDIAGONAL, Some(&gpu));
    pretend_factorisation_took(&mut systems, Duration::from_nanos(1));
    let trial = systems.trial.as_mut().unwrap();
    trial.due_at = Duration::ZERO;
    let jacobian = minus_identity(&TRIDIAGONAL);
    let pencil = Pencil { jacobian: &jacobian.values, mass: None, version: 0 };
    let columns = &Columns::default();
    let calls = Calls { layout: &TRIDIAGONAL, pencil, shifts: &systems.distinct, targets: &[], columns };
    assert_eq!(trial.decide(&calls, &systems.config), None);
    assert!(trial.due_at > trial.factor.total);
    assert_eq!(gpu.take_counts().submissions, 0);
    pretend_factorisation_took(&mut systems, DAY);
    assert_eq!(solve(&mut systems), Backend::Gpu);
}

#[test]
fn a_pattern_whose_band_is_nearly_empty_is_not_tried() {
    let Some(gpu) = testing::gpu() else { return };
    let mut systems = factored(stencil(155), Some(&gpu));
    pretend_factorisation_took(&mut systems, DAY);
    assert_eq!(solve(&mut systems), Backend::Cpu);
    assert_eq!(gpu.take_counts().buffers_created, 0);
}

#[test]
fn the_default_adapter_is_tried_only_if_it_is_hardware() {
    let Some(gpu) = testing::gpu() else { return };
    let mut systems = factored(TRIDIAGONAL, None);
    pretend_factorisation_took(&mut systems, DAY);
    assert_eq!(solve(&mut systems) == Backend::Cpu, gpu.kind() == AdapterKind::Software);
}

#[test]
fn a_gpu_that_won_a_trial_gives_the_work_back_when_rows_must_be_swapped() {
    let Some(gpu) = testing::gpu() else { return };
    let mut systems = factored(TRIDIAGONAL, Some(&gpu));
    pretend_factorisation_took(&mut systems, DAY);
    assert_eq!(solve(&mut systems), Backend::Gpu);
    // The diagonal of `I - J` is zero.
    let mut jacobian = Matrix::zeros(TRIDIAGONAL);
    TRIDIAGONAL.entries().for_each(|(row, column, _)| jacobian[(row, column)] = 1.0);
    systems.note_new_jacobian();
    block_on(systems.factor(&jacobian, &[Shift::real(1.0)])).unwrap();
    assert_eq!(systems.describe().backend, Backend::Cpu);
    assert!(systems.stats.cpu_fallbacks == 1 && systems.trial.is_none());
}
