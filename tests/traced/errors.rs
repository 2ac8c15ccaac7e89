//! Each misuse of a trace or a grid is a typed error of the solve.

use stagewise::{ErrorKind, Expr, Grid, Side, Solver, System, TraceError};

fn refusal(system: &System, states: usize, parameters: &[f64]) -> ErrorKind {
    Solver::new().solve(&system.problem(vec![1.0; states], parameters), 0.0, 1.0).unwrap_err().into_parts().0
}

macro_rules! assert_fault {
    ($system:expr, $states:expr, $fault:pat) => {
        let error = refusal(&$system, $states, &[]);
        assert!(matches!(error, ErrorKind::Trace($fault)), "{error}");
    };
}

fn scalar(f: impl FnOnce(Expr) -> Expr) -> System {
    System::trace(1, 0, |_, y, _| vec![f(y[0])])
}

fn on(grid: Grid, f: impl FnOnce(Expr) -> Expr) -> System {
    System::on_grid(grid, 1, 0, |_, _, u, _| vec![f(u[0])])
}

fn line() -> Grid {
    Grid::new(&[4], &[1.0])
}

fn assert_decays(system: &System) {
    let solution = Solver::new().solve(&system.problem([1.0], &[]), 0.0, 1.0).unwrap();
    assert!((solution.final_state()[0] - (-1.0_f64).exp()).abs() < 1e-5);
}

#[test]
fn wrong_counts_are_named() {
    assert_fault!(System::trace(2, 0, |_, y, _| vec![y[0]]), 2, TraceError::WrongOutputs { expected: 2, found: 1, .. });
    let system = System::trace(1, 1, |_, y, p| vec![p[0] * y[0]]);
    assert_fault!(system, 1, TraceError::WrongParameters { expected: 1, found: 0, .. });
    for states in [0, 2] {
        assert!(matches!(refusal(&system, states, &[1.0]), ErrorKind::WrongLength { expected: 1, .. }));
    }
    assert!(matches!(refusal(&system, 1, &[f64::NAN]), ErrorKind::NotFinite { name, .. } if name == "parameters[0]"));
    assert!(matches!(refusal(&system.mass([(1, 0, 1.0)]), 1, &[1.0]), ErrorKind::EntryOutside { .. }));
    assert!(matches!(refusal(&System::trace(0, 0, |_, _, _| vec![]), 0, &[]), ErrorKind::EmptyState));
    assert_fault!(System::trace(usize::MAX, 1, |_, _, _| vec![]), 1, TraceError::TooLarge);
}

#[test]
fn a_symbol_is_refused_outside_its_trace() {
    let mut kept = Expr::from(0.0);
    assert_decays(&scalar(|y| {
        kept = y;
        -y
    }));
    assert_fault!(scalar(|_| kept), 1, TraceError::ForeignSymbol);
    assert_fault!(scalar(|y| y + kept), 1, TraceError::ForeignSymbol);
    let outside = (kept * 2.0).exp();
    assert_fault!(scalar(|y| 0.0 * outside + y), 1, TraceError::ForeignSymbol);
    assert_fault!(scalar(|y| -y).until(|t, _, _| t - kept), 1, TraceError::ForeignSymbol);
    assert_fault!(on(line().wall_value(0, Side::Low, 0, move |_, _, _| kept), |u| u), 4, TraceError::ForeignSymbol);
    assert_fault!(scalar(|y| std::thread::spawn(move || y * y).join().unwrap()), 1, TraceError::ForeignSymbol);
}

#[test]
fn constants_belong_to_every_trace() {
    let minus_one = Expr::from(4.0).sqrt().interpolate(&[0.0, 4.0], &[0.0, -2.0]);
    assert_decays(&scalar(|y| minus_one * y));
}

#[test]
fn traces_nest_and_survive_a_panic_inside() {
    assert_decays(&scalar(|outer| {
        let half = 0.5 * outer;
        assert_decays(&scalar(|inner| -inner));
        assert_fault!(scalar(|inner| inner * outer), 1, TraceError::ForeignSymbol);
        assert!(std::panic::catch_unwind(|| System::trace(1, 0, |_, y, _| vec![y[1]])).is_err());
        -half - half
    }));
}

#[test]
fn a_bad_table_is_refused() {
    assert_fault!(scalar(|y| y.interpolate(&[], &[])), 1, TraceError::WrongTableLength { .. });
    assert_fault!(scalar(|y| y.interpolate(&[0.0, 1.0], &[1.0])), 1, TraceError::WrongTableLength { .. });
    assert_fault!(
        scalar(|y| y.interpolate(&[0.0, 1.0, 1.0], &[1.0; 3])),
        1,
        TraceError::BadTableEntry { index: 2, .. }
    );
    assert_fault!(scalar(|y| y.interpolate(&[0.0], &[f64::NAN])), 1, TraceError::BadTableEntry { index: 0, .. });
}

#[test]
fn a_bad_grid_is_refused() {
    let diffusion = |cells: &[usize], lengths: &[f64]| on(Grid::new(cells, lengths).periodic(), Expr::laplacian);
    assert_fault!(diffusion(&[], &[]), 1, TraceError::WrongAxes { .. });
    assert_fault!(diffusion(&[2; 4], &[1.0; 4]), 16, TraceError::WrongAxes { .. });
    assert_fault!(diffusion(&[2, 2], &[1.0]), 4, TraceError::WrongAxes { cells: 2, lengths: 1, .. });
    assert_fault!(diffusion(&[2, 0], &[1.0; 2]), 0, TraceError::EmptyAxis { axis: 1, .. });
    for length in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        assert_fault!(diffusion(&[2], &[length]), 2, TraceError::EmptyAxis { axis: 0, .. });
    }
    assert_fault!(diffusion(&[usize::MAX, 2], &[1.0; 2]), 1, TraceError::TooLarge);
    assert_fault!(diffusion(&[1 << 11; 3], &[1.0; 3]).until(|_, y, _| y[9]), 1, TraceError::TooLarge);
    assert_fault!(on(line().periodic_along(1), |u| u), 4, TraceError::MissingAxis { axis: 1, .. });
    assert_fault!(
        on(line().wall_flux(3, Side::Low, 0, |t, _, _| t), |u| u),
        4,
        TraceError::MissingAxis { axis: 3, .. }
    );
    assert_fault!(on(line().wall_flux(0, Side::Low, 1, |t, _, _| t), |u| u), 4, TraceError::MissingField { .. });
    assert_fault!(System::on_grid(line(), 2, 0, |_, _, u, _| vec![u[0]]), 8, TraceError::WrongOutputs { .. });
    assert!(matches!(refusal(&System::on_grid(line(), 0, 0, |_, _, _, _| vec![]), 0, &[]), ErrorKind::EmptyState));
    assert!(matches!(refusal(&on(line(), |u| u), 5, &[]), ErrorKind::WrongLength { expected: 4, found: 5, .. }));
}

#[test]
fn a_bad_operation_on_cells_is_refused() {
    assert_fault!(on(line(), |u| u.shift(1, 1)), 4, TraceError::MissingAxis { axis: 1, axes: 1, .. });
    for cells in [5, -5, isize::MAX, isize::MIN] {
        assert_fault!(on(line(), |u| u.shift(0, cells)), 4, TraceError::ShiftTooLong { .. });
    }
    assert_fault!(on(line(), |u| u * Expr::per_cell(&[1.0; 3])), 4, TraceError::WrongCellValues { found: 3, .. });
    assert_fault!(scalar(Expr::laplacian), 1, TraceError::NoGrid);
    assert_fault!(scalar(|y| y.shift(0, 1)), 1, TraceError::NoGrid);
    let early = Expr::per_cell(&[1.0; 4]);
    assert_fault!(on(line(), |u| u * early), 4, TraceError::NoGrid);
}

#[test]
fn a_declared_band_that_is_too_narrow_is_refused() {
    let problem = on(line().periodic(), Expr::laplacian).problem([1.0, 2.0, 3.0, 4.0], &[]).banded(1, 1);
    assert!(matches!(Solver::new().solve(&problem, 0.0, 1.0).unwrap_err().kind(), ErrorKind::Jacobian(_)));
}
