//! Small programs that use the whole public surface, with the types spelled out. Released calls are
//! kept for good: if a change needs an edit here, other than an addition, it breaks users.

mod common;

use std::ops::ControlFlow;
use std::time::Duration;

use stagewise::{
    Backend, Batch, BatchError, BatchStats, Complex64, Direction, Ensemble, Error, ErrorKind, Event, EventRecord,
    Factorization, Feature, Integrator, JacobianError, Matrix, Method, Pattern, Precision, Problem, RhsError,
    RightHandSide, Solution, Solver, Stability, Stats,
};

fn decay(_: f64, y: &[f64], dydt: &mut [f64]) {
    dydt.iter_mut().zip(y).for_each(|(dydt, y)| *dydt = -y);
}

fn fallible_decay(t: f64, y: &[f64], dydt: &mut [f64]) -> Result<(), RhsError> {
    decay(t, y, dydt);
    match t {
        5.0.. => Err(RhsError::abort("too late")),
        ..0.0 => Err(RhsError::retry()),
        _ => Ok(()),
    }
}

#[test]
fn a_problem_with_everything_and_its_solution() -> Result<(), Box<dyn std::error::Error>> {
    let borrowed: f64 = 0.5;
    let event: Event<'_> = Event::new(|_, y| y[0] - borrowed).direction(Direction::Falling).action(|_, y| y[1] = 3.0);
    let problem: Problem<'_> = Problem::fallible(fallible_decay, vec![1.0, 1.0])
        .banded(0, 0)
        .sparse([(0, 0), (1, 1)])
        .jacobian(|_, _, matrix: &mut Matrix| (0..matrix.size()).for_each(|i| matrix[(i, i)] = -1.0))
        .check_jacobian()
        .mass([(0, 0, 1.0), (1, 1, 1.0)])
        .indices(&[1, 1])
        .nonnegative()
        .nonnegative_components(&[0])
        .event(event)
        .event(Event::new(|t, _| t - 1.5).terminal());
    let solver: Solver = Solver::default()
        .method(Method::default())
        .backend(Backend::Cpu)
        .threads(2)
        .rtol(1e-7)
        .atol(1e-3)
        .atol_per_component(&[1e-9, 1e-9])
        .first_step(1e-3)
        .max_step(0.5)
        .save_at(&[0.5, 1.0])
        .save_components(&[1, 0])
        .stop_at(&[0.2])
        .dense_output(true)
        .streaming(false)
        .output_budget(1 << 20)
        .max_steps(1000)
        .cancel_flag(std::sync::Arc::default())
        .max_wall_time(Duration::from_secs(3600));
    let solution: Solution = solver.solve(&problem, 0.0, 2.0)?;

    let (t, y, times, saved): (f64, &[f64], &[f64], &[f64]) =
        (solution.final_time(), solution.final_state(), solution.times(), solution.state(1));
    assert!((y[1] - 6.0 * (-t).exp()).abs() < 1e-6 && times == [0.5, 1.0] && saved == solution.at(1.0)?);
    let EventRecord { time, index, state, .. } = solution.events()[0].clone();
    assert!((time - 2f64.ln()).abs() < 1e-6 && index == 0 && state.len() == 2 && solution.terminal_event() == Some(1));
    assert!(!solution.is_thinned() && !solution.initial_state_was_corrected() && solution.iter().len() == 2);
    let used: (Method, Backend, Precision) = (solution.method(), solution.backend(), solution.precision());
    assert!(used == (Method::default(), Backend::Cpu, Precision::Double) && solution.factorization().is_some());
    let pattern: &Pattern = solution.pattern().ok_or("no pattern")?;
    assert_eq!(
        (pattern.size(), pattern.entry_count(), pattern.entries().count(), pattern.bandwidths()),
        (2, 2, 2, (0, 0))
    );
    let Stats { steps, rejected_steps, rhs_evaluations, jacobians, factorizations, .. } = *solution.stats();
    let Stats { newton_iterations, newton_failures, gpu_submissions, batch, .. } = *solution.stats();
    let counts: [usize; 6] =
        [steps, rhs_evaluations, jacobians, factorizations, newton_iterations, batch.systems_factored];
    assert!(!counts.contains(&0) && newton_failures <= rejected_steps && gpu_submissions == 0);
    solution.write_csv(std::io::sink())?;
    solution.write_npy(std::io::sink())?;
    assert_eq!(solution.to_nalgebra().nrows(), 2);
    Ok(())
}

#[test]
fn the_other_ways_to_run() -> Result<(), Error> {
    let (solver, swing) = (Solver::new().fixed_step(0.25), Problem::second_order(decay, [1.0], vec![0.0]));
    let mut integrator: Integrator<'_> = solver.start(&swing, 0.0, 1.0)?;
    integrator.step()?;
    integrator.advance_to(0.5)?;
    integrator.set_state(&[1.0, 0.0])?;
    assert!(
        !integrator.is_finished()
            && integrator.time() == 0.5
            && integrator.state() == integrator.solution().final_state()
    );
    assert_eq!(integrator.into_solution().stats().steps, 2);

    let error: Error = solver.solve_with(&swing, 0.0, 1.0, |_: &Solution| ControlFlow::Break(())).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Cancelled { .. }) && error.partial().is_some());
    let make = |_: usize| Problem::fallible_second_order(fallible_decay, [1.0], [0.0]);
    let results: Vec<Result<Solution, Error>> = solver.solve_ensemble(2, make, 0.0, 6.0);
    let parts: Vec<(ErrorKind, Option<Solution>)> =
        results.into_iter().filter_map(Result::err).map(Error::into_parts).collect();
    assert!(matches!(parts[..], [(ErrorKind::Rhs { .. }, Some(_)), _]));
    for ensemble in [Ensemble::new(3, make, 0.0, 1.0), Ensemble::with_spans(3, make, |member| (0.0, member as f64))] {
        assert_eq!(
            solver.stream_ensemble(&ensemble, |_: usize, _: Result<Solution, Error>| ControlFlow::Continue(())),
            3
        );
    }
    let mut results: Vec<Result<Solution, Error>> = Vec::new();
    let fitted: Result<(), Error> = solver.try_solve_ensemble(&Ensemble::new(3, make, 0.0, 1.0), &mut results);
    assert!(fitted.is_ok() && results.len() == 3);
    Ok(())
}

#[test]
fn methods_and_refusals() -> Result<(), ErrorKind> {
    for name in
        ["radau", "radau-13", "pdirk", "pdirk-iib1-5", "mirk-332l", "tbtirk-6", "tbtpirk-6", "dimsim-f", "dimsim-f-4"]
    {
        assert!(Method::all().into_iter().any(|method| method.to_string() == name));
    }
    let method: Method = "pdirkn-ii-5".parse()?;
    let facts: (u32, u32, usize, &'static str) =
        (method.order(), method.stage_order(), method.parallel_width(), method.source());
    assert!(facts.0 == 5 && method.needs_second_order() && !method.has_variable_order() && !method.looks_ahead());
    assert!(method.stability() == Stability::NegativeAxis && method.stability_at_infinity() < 1e-3);
    assert!(method.stability_function(Complex64::new(-10.0, 0.0)).norm() <= 1.0);
    let error = Solver::new().method(method).solve(&Problem::new(decay, [1.0]), 0.0, 1.0).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Unsupported { feature: Feature::FirstOrder, .. }));
    let broken = Problem::new(decay, [1.0]).jacobian(|_, _, matrix| matrix[(0, 0)] = f64::NAN);
    let error = Solver::new().solve(&broken, 0.0, 1.0).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Jacobian(JacobianError::NotFinite { .. })));
    Ok(())
}

#[test]
fn the_batch_alone() -> Result<(), BatchError> {
    let (mut jacobian, mut mass): (Matrix, Matrix) = (Matrix::dense(2)?, Matrix::sparse(2, [(0, 1)])?);
    (jacobian[(0, 0)], mass[(0, 0)], mass[(1, 1)]) = (-1.0, 3.0, 2.0);
    Matrix::banded(2, 1, 1)?.clear();
    let mut batch: Batch = Batch::new().backend(Backend::Cpu).threads(1).precision(Precision::Single);
    batch.set_jacobian(&jacobian)?;
    batch.set_mass(&mass)?;
    batch.factor(&[Complex64::ONE])?;
    let (mut x, mut z) = ([4.0, 4.0], [Complex64::I; 2]);
    batch.solve(&mut [RightHandSide::real(0, &mut x), RightHandSide::complex(0, &mut z)])?;
    assert_eq!((x, z[0]), ([1.0, 2.0], Complex64::new(0.0, 0.25)));
    let BatchStats { systems_factored, right_hand_sides, pivoted_retries, precision_changes, cpu_fallbacks, .. } =
        batch.stats();
    assert_eq!(
        [systems_factored, right_hand_sides, pivoted_retries, precision_changes, cpu_fallbacks],
        [1, 3, 0, 0, 0]
    );
    let used = (batch.active_backend(), batch.active_precision(), batch.factorization());
    assert_eq!(used, (Some(Backend::Cpu), Some(Precision::Double), Some(Factorization::Dense)));
    Ok(())
}

#[cfg(feature = "gpu")]
#[test]
fn choosing_a_gpu() -> Result<(), Box<dyn std::error::Error>> {
    use stagewise::{Adapter, AdapterKind, Gpu, GpuCounts, GpuError, wgpu};
    let _: fn(wgpu::Device, wgpu::Queue) -> Result<Gpu, GpuError> = Gpu::from_device;
    if !common::has_gpu() {
        return Ok(());
    }
    let adapter: Adapter = Gpu::adapters().remove(0);
    let facts: (&str, AdapterKind, bool) = (adapter.name(), adapter.kind(), adapter.has_f64());
    let gpu: Gpu = adapter.open()?.preferred().timeout(Duration::from_secs(600)).memory_limit(1 << 28);
    assert!(!facts.0.is_empty() && (gpu.kind(), gpu.has_f64()) == (facts.1, facts.2));
    let solution = Solver::new().gpu(gpu.clone()).solve(&Problem::new(decay, [1.0]), 0.0, 1.0)?;
    let GpuCounts { submissions, readbacks, dispatches, bytes_uploaded, bytes_downloaded, .. } = gpu.take_counts();
    assert!(![submissions, readbacks, dispatches, bytes_uploaded, bytes_downloaded].contains(&0));
    let GpuCounts { buffers_created, pipelines_created, least_invocations, least_workgroups, longest_chain, .. } =
        GpuCounts::default();
    assert_eq!([buffers_created, pipelines_created, least_invocations, least_workgroups, longest_chain], [0; 5]);
    assert!(solution.backend() == Backend::Gpu && Batch::new().gpu(Gpu::new()?).active_backend().is_none());
    Ok(())
}

#[test]
fn events_in_a_group_and_copies_that_may_not_fit() -> Result<(), Error> {
    let levels = |_: f64, y: &[f64], values: &mut [f64]| values.copy_from_slice(&[y[0] - 0.5, y[0] - 0.25]);
    let configure = |entry: usize, event: Event<'static>| if entry == 1 { event.terminal() } else { event };
    let solution = Solver::new().solve(&Problem::new(decay, [1.0]).events(2, levels, configure), 0.0, 2.0)?;
    assert_eq!((solution.events().len(), solution.terminal_event()), (2, Some(1)));
    assert_eq!(solution.try_to_nalgebra()?.ncols(), 1);
    #[cfg(feature = "ndarray")]
    assert_eq!(solution.try_to_ndarray()?, solution.to_ndarray());
    let failed = |kind: &ErrorKind| matches!(kind, ErrorKind::OutOfMemory { .. } | ErrorKind::EventUnresolved { .. });
    assert!(solution.at(3.0).is_err_and(|error| !failed(error.kind())));
    assert_eq!(Batch::new().factor(&[]), Err(BatchError::NoJacobian));
    Ok(())
}

#[test]
fn faults_of_a_jacobian_function() {
    use stagewise::JacobianError::{OutsideMatrix, Replaced};
    let fault = |jacobian: fn(f64, &[f64], &mut Matrix)| {
        Solver::new().solve(&Problem::new(decay, [1.0]).jacobian(jacobian), 0.0, 1.0).unwrap_err().into_parts().0
    };
    let outside = fault(|_, _, matrix| matrix[(0, 1)] = 1.0);
    assert!(matches!(outside, ErrorKind::Jacobian(OutsideMatrix { row: 0, column: 1, size: 1, .. })));
    let replaced = fault(|_, _, matrix| *matrix = Matrix::dense(2).unwrap());
    assert!(matches!(replaced, ErrorKind::Jacobian(Replaced { expected: 1, found: 2, .. })));
}

#[test]
fn traced_systems() -> Result<(), Error> {
    use stagewise::{Expr, System, TraceError};
    fn shared<T: Clone + Send + Sync + std::fmt::Debug + 'static>(value: T) -> T {
        value
    }
    let rates = |t: Expr, y: &[Expr], p: &[Expr]| -> Vec<Expr> {
        let mut one: Expr = shared(t.sin().powi(2) + t.cos().powf(2.0)).sqrt().exp().ln().abs();
        one += t.tanh().min(0.0).max(-t);
        one -= t.lt(0.0) + t.le(-one) + (1.0 - t.ge(0.0));
        one *= t.gt(-1.0).select(t.interpolate(&[0.0, 1.0], &[2.0, 2.0]), 0.0);
        one /= 2.0;
        vec![-(y.iter().sum::<Expr>() * p.iter().product::<Expr>() * one) / Expr::from(1.0)]
    };
    let system: System = shared(System::trace(1, 1, rates)).mass([(0, 0, 2.0)]).until(|_, y, _| y[0] - 0.5);
    let problem: Problem<'static> = system.problem(vec![1.0], &[2.0]);
    assert!((Solver::new().solve(&problem, 0.0, 1.0)?.final_time() - 2.0_f64.ln()).abs() < 1e-4);
    let fault = Solver::new().solve(&system.problem([1.0], &[]), 0.0, 1.0).unwrap_err().into_parts().0;
    assert!(matches!(fault, ErrorKind::Trace(TraceError::WrongParameters { expected: 1, found: 0, .. })));
    Ok(())
}

#[test]
fn traced_grids() -> Result<(), Error> {
    use stagewise::{Expr, Grid, Side, System};
    let grid: Grid = (Grid::new(&[4, 3], &[1.0, 1.0]).periodic().periodic_along(1))
        .wall_value(0, Side::Low, 0, |_: Expr, _: &[Expr], p: &[Expr]| p[0])
        .wall_flux(0, Side::High, 0, |_, _, _| Expr::from(0.0));
    let cell = |_: Expr, x: &[Expr], u: &[Expr], _: &[Expr]| {
        vec![Expr::per_cell(&[1.0; 12]) * u[0].laplacian() + x[0] * (u[0].shift(1_usize, -1_isize) - u[0])]
    };
    let problem = System::on_grid(grid.clone(), 1, 1, cell).problem([0.0; 12], &[3.0]);
    assert!(Solver::new().solve(&problem, 0.0, 50.0)?.final_state().iter().all(|u| (u - 3.0).abs() < 1e-4));
    Ok(())
}

#[test]
fn multigrid() -> Result<(), Box<dyn std::error::Error>> {
    use stagewise::{Batch, BatchError, Factorization, LinearSolver};
    let decay = Problem::new(|_, y, dydt| dydt[0] = -y[0], vec![1.0]);
    let solution = Solver::new().linear_solver(LinearSolver::Multigrid).solve(&decay, 0.0, 1.0)?;
    assert!(matches!(solution.factorization(), Some(Factorization::Multigrid { fields: 1, .. })));
    assert_eq!(solution.stats().resident_steps, 0);
    assert!(solution.stats().batch.multigrid_cycles > solution.stats().batch.lu_fallbacks);
    let _: Batch = Batch::new().linear_solver(LinearSolver::Lu).linear_solver(LinearSolver::Auto).accuracy(1e-8);
    let stalled = ErrorKind::Batch(BatchError::MultigridStalled);
    assert!(!matches!(stalled, ErrorKind::MultigridStalled { t: 0.0, h: 1.0, .. }));
    Ok(())
}

#[test]
fn a_sweep_and_its_results() -> Result<(), Box<dyn std::error::Error>> {
    use stagewise::{Sweep, SweepStats, System};
    let system = System::trace(1, 1, |_, y, k| vec![-k[0] * y[0]]);
    let solver: Solver = Solver::new().sweep_precision(Precision::Double).save_at(&[0.5]);
    let sweep: Sweep = solver.sweep(&system, &[1.0], &[1.0, f64::NAN], 0.0, 1.0)?;
    let sizes: (usize, bool, &[f64]) = (sweep.len(), sweep.is_empty(), sweep.times());
    assert_eq!(sizes, (2, false, &[0.5][..]));
    let states: [Option<&[f64]>; 2] = [sweep.final_state(0), sweep.state(0, 0)];
    let end: Option<f64> = sweep.final_time(0);
    assert!(states[0] < states[1] && end == Some(1.0));
    let errors: Vec<(usize, &Error)> = sweep.errors().collect();
    let error: Option<&Error> = sweep.error(1);
    assert!(errors.len() == 1 && error.is_some());
    let used: (Method, Backend, Precision) = (sweep.method(), sweep.backend(), sweep.precision());
    assert_eq!(used, ("rodas-5p".parse()?, Backend::Cpu, Precision::Double));
    let SweepStats { on_gpu, in_lanes, one_by_one, solved_again, corrected_initial_states, .. } = *sweep.stats();
    assert_eq!([on_gpu, in_lanes, one_by_one, solved_again, corrected_initial_states], [0_usize, 1, 1, 1, 0]);
    assert!(sweep.stats().steps > sweep.stats().rejected_steps && sweep.stats().to_string().contains("lanes"));
    assert_eq!(sweep.try_to_nalgebra()?.shape(), sweep.to_nalgebra().shape());
    #[cfg(feature = "ndarray")]
    assert_eq!(sweep.try_to_ndarray()?.dim(), sweep.to_ndarray().dim());
    sweep.write_csv(std::io::sink())?;
    sweep.write_npy(std::io::sink())?;

    let sink = |_first: usize, _block: Sweep| ControlFlow::Continue(());
    let delivered: usize = solver.stream_sweep(&system, &[1.0], &[1.0, 2.0], 0.0, 1.0, sink)?;
    assert_eq!(delivered, 2);
    let ragged = solver.sweep(&system, &[1.0; 3], &[1.0; 2], 0.0, 1.0).unwrap_err();
    assert!(matches!(ragged.kind(), ErrorKind::WrongRows { name, found: 3, width: 1, members: 2, .. } if name == "y0"));
    #[cfg(feature = "mpi")]
    let _ = |world: &stagewise::mpi::topology::SimpleCommunicator| -> Result<Option<Sweep>, Error> {
        let ensemble = Ensemble::new(1, |_| Problem::new(decay, [1.0]), 0.0, 1.0);
        let _ = solver.solve_ensemble_mpi(&ensemble, world);
        solver.sweep_mpi(&system, &[1.0], &[1.0], 0.0, 1.0, world)
    };
    Ok(())
}

#[test]
fn sensitivities_and_gradients() -> Result<(), Error> {
    let rhs = |_t: f64, y: &[f64], p: &[f64], dydt: &mut [f64]| dydt[0] = -p[0] * y[0];
    let slopes = |_t: f64, y: &[f64], _p: &[f64], entry: &mut dyn FnMut(usize, usize, f64)| entry(0, 0, -y[0]);
    let problem: Problem<'_> = Problem::with_parameters(rhs, vec![1.0], &[1.0]).parameter_jacobian(slopes);
    let problem = problem.event(Event::new(|t, _y| t - 0.5));
    let solver: Solver = Solver::new().save_at(&[1.0]).control_sensitivity_error(true).checkpoint_budget(1_usize << 20);
    let solution = solver.clone().sensitivities_by(&[0_usize], &[0_usize]).solve(&problem, 0.0, 1.0)?;
    let by_rate: [&[f64]; 2] = [solution.sensitivity(0, 0), solution.final_sensitivity(0)];
    let delays: &Vec<f64> = &solution.events()[0].time_sensitivities;
    assert!(by_rate[0] == by_rate[1] && *delays == [0.0; 2]);

    let loss = |_index: usize, y: &[f64], slope: &mut [f64]| -> f64 {
        slope[0] = 1.0;
        y[0]
    };
    let stagewise::Gradient { loss, parameters, initial_state, .. } =
        solver.gradient(&problem, 0.0, 1.0, loss)?.clone();
    let (_, parameters, initial_state): (f64, Vec<f64>, Vec<f64>) = (loss, parameters, initial_state);
    assert!(parameters[0] < 0.0 && initial_state[0] > 0.0);

    let system = stagewise::System::trace(1, 1, |_t, y, p| vec![-p[0] * y[0]]);
    let sweep = solver.sensitivities(true).sweep(&system, &[1.0], &[1.0], 0.0, 1.0)?;
    let by_rate: Option<&[f64]> = sweep.sensitivity(0, 0, 0);
    assert!(by_rate.is_some());
    let _ = |kind: &ErrorKind| matches!(kind, &ErrorKind::EventNotDifferentiable { t: 0.0, index: 0_usize, .. });
    let _ = |kind: &ErrorKind| matches!(kind, &ErrorKind::JumpNotDifferentiable { t: 0.0, component: 0_usize, .. });
    Ok(())
}

#[test]
fn what_a_binding_needs() -> Result<(), Error> {
    fn is_sendable<T: Send + 'static>(_: &T) {}
    let rhs = |_times: &[f64], y: &[f64], dydt: &mut [f64]| -> Result<(), RhsError> {
        dydt.iter_mut().zip(y).for_each(|(slope, y)| *slope = -y);
        Ok(())
    };
    let solver: Solver = Solver::new().rhs_on_calling_thread(true).dense_output(true);
    let mut integrator: stagewise::OwnedIntegrator = solver.start_owned(Problem::vectorized(rhs, [1.0]), 0.0, 2.0)?;
    is_sendable(&integrator);
    integrator.step()?;
    integrator.set_state(&[2.0])?;
    integrator.advance_to(1.0)?;
    let (time, state, is_finished): (f64, &[f64], bool) =
        (integrator.time(), integrator.state(), integrator.is_finished());
    let interpolant: stagewise::Interpolant = integrator.solution().last_interpolant().unwrap().clone();
    let (span, degree, end): ((f64, f64), usize, Vec<f64>) =
        (interpolant.span(), interpolant.degree(), interpolant.at(time));
    assert!(span.1 == 1.0 && degree >= 3 && (end[0] - state[0]).abs() < 1e-12 && !is_finished);
    Ok(())
}

/// Each variant with its fields, including those that the runs above do not meet.
#[test]
fn each_variant_keeps_its_name_and_its_fields() {
    use stagewise::{AdapterKind, GpuError, TraceError};

    macro_rules! variants {
        ($kind:ident: $($name:ident $({ $($field:ident),* })?),+) => {
            $(let _ = |value: &$kind| matches!(value, $kind::$name { $($($field: _,)*)? .. });)+
        };
    }
    variants!(AdapterKind: Discrete, Integrated, Other, Software);
    variants!(BatchError: Singular { index }, NonFiniteShift { index }, NonFiniteEntry { row, column },
        EntryOutside { row, column, size }, Empty, WrongSize { expected, found }, NotFactored { index },
        NeedsComplex { index }, OutOfMemory { bytes }, Gpu, NoJacobian, MultigridStalled);
    variants!(Direction: Either, Rising, Falling);
    variants!(ErrorKind: NotFinite { name, value }, OutOfRange { name, value }, EmptyState,
        WrongLength { name, expected, found }, ComponentOutside { name, component, size },
        EntryOutside { name, row, column, size }, ToleranceTooSmall { rtol, smallest },
        ZeroTolerance { t, component }, OutputTimeUnsorted { index, time }, TimeOutside { name, time, start, end },
        Conflict { first, second }, UnknownMethod { name }, Unsupported { method, feature }, NoDenseOutput { t },
        NonFiniteRhs { t, component }, RhsRefused { t }, Rhs { t, source }, StepTooSmall { t, h }, Stalled { t, h },
        NewtonFailed { t, h }, MultigridStalled { t, h }, Singular { t }, Stiff { t, h },
        Inconsistent { t, component }, Negative { t, component }, EventNotFinite { t, index },
        EventsPileUp { t, index }, StepLimit { t, limit }, TimeLimit { t, limit }, Cancelled { t }, Jacobian, Batch,
        OutOfMemory { name, bytes }, EventUnresolved { t, index }, Trace, WrongRows { name, found, width, members },
        EventNotDifferentiable { t, index });
    variants!(Factorization: Dense, Banded { lower, upper, reordered, border }, Sparse, Multigrid { fields });
    variants!(Feature: FirstOrder, Mass, SingularMass, HigherIndex);
    variants!(GpuError: NotCompiled, NoAdapter, NoSuchAdapter { name, available },
        LimitTooLow { limit, offered, needed }, NoDoublePrecision, UnsupportedStructure, TooWide, SerialPivoting,
        OutOfMemory, DeviceLost, Timeout { limit }, Incomplete, Refused { message });
    variants!(JacobianError: OutsideStructure { row, column }, NotFinite { t, row, column },
        Mismatch { t, row, column, given, estimated }, StructureTooNarrow { t, row },
        OutsideMatrix { row, column, size }, Replaced { expected, found });
    variants!(Stability: LStable, AStable, Wedge { degrees }, NegativeAxis, NegativeAxisExcept { from, to }, Bounded);
    variants!(TraceError: WrongOutputs { expected, found }, WrongParameters { expected, found }, ForeignSymbol,
        WrongTableLength { points, values }, BadTableEntry { index }, NoGrid, WrongAxes { cells, lengths },
        EmptyAxis { axis }, MissingAxis { axis, axes }, MissingField { field, fields }, ShiftTooLong { axis },
        WrongCellValues { expected, found }, TooLarge);
}
