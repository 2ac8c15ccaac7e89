use super::*;
use crate::linalg::engine::{Backend, LinearSolver, Precision};
use crate::numeric::threads::WORTH_SHARING_NS;

const SHIFTS: [Shift; 3] =
    [Shift::real(0.3), Shift::complex(Complex64::new(0.2, 0.25)), Shift::complex(Complex64::new(0.1, 0.4))];

fn config(threads: usize, precision: Precision) -> Config {
    let threads = Threads::new(Some(threads));
    Config { backend: Backend::Cpu, precision, linear_solver: LinearSolver::Lu, threads, gpu: Default::default() }
}

/// Diffusion with uneven links, so stiff that every part feels every other.
fn diffusion(shape: Shape) -> Vec<f64> {
    let layout = shape.layout();
    let mut values = vec![0.0; layout.slots()];
    for (row, column, slot) in layout.entries().filter(|entry| entry.0 != entry.1) {
        values[slot] = 1e4 * (1.5 + ((row + column) as f64).sin());
        values[layout.slot(row, row).unwrap()] -= values[slot];
    }
    values
}

fn exact(row: usize) -> Complex64 {
    Complex64::new(1.0 + (0.01 * row as f64).sin(), (0.7 * row as f64).cos())
}

/// Solves systems whose solution is [`exact`], and gives the largest error with the solutions.
fn solve(engine: &mut Partitioned, pencil: Pencil<'_>) -> (f64, Vec<Vec<f64>>) {
    let layout = engine.whole.shape().layout();
    let mut columns = Columns::zeros(layout.n(), 5);
    let targets = [(0, 0), (1, 1), (2, 3)].map(|(system, column)| Target { system, column, complex: system > 0 });
    let wanted = |target: &Target, row: usize| if target.complex { exact(row) } else { exact(row).re.into() };
    for (target, (row, column, slot)) in targets.iter().flat_map(|own| layout.entries().map(move |at| (own, at))) {
        let mass = pencil.mass.map_or(f64::from(row == column), |mass| mass[slot]);
        let term = (mass - SHIFTS[target.system].value * pencil.jacobian[slot]) * wanted(target, column);
        columns[target.column][row] += term.re;
        columns[target.column + usize::from(target.complex)][row] += term.im;
    }
    let stats = &mut BatchStats::default();
    assert!(matches!(engine.factor(pencil, &SHIFTS, stats), Poll::Ready(Ok(()))));
    assert!(matches!(engine.solve(&Accuracy::default(), &targets, &mut columns, stats), Poll::Ready(Ok(()))));
    let error = |target: &Target, row: usize| {
        let im = if target.complex { columns[target.column + 1][row] } else { 0.0 };
        (Complex64::new(columns[target.column][row], im) - wanted(target, row)).norm()
    };
    let errors = targets.iter().flat_map(|target| (0..layout.n()).map(move |row| error(target, row)));
    (errors.max_by(f64::total_cmp).unwrap(), columns.iter().map(<[f64]>::to_vec).collect())
}

#[test]
fn parts_solve_any_narrow_band_with_the_same_bits_on_any_threads() {
    for (n, lower, upper, parts) in [(403, 1, 1, 4), (1001, 2, 2, 8), (998, 3, 1, 5), (700, 0, 2, 4), (1200, 8, 8, 7)] {
        let shape = Shape { n, lower, upper };
        let jacobian = diffusion(shape);
        let mut mass = vec![0.0; jacobian.len()];
        shape.layout().entries().for_each(|(row, column, slot)| mass[slot] = if row == column { 2.0 } else { 0.1 });
        for mass in [None, Some(&mass[..])] {
            let [one, many] = [1, 16].map(|threads| {
                let mut engine = Partitioned::new(shape, parts, &config(threads, Precision::Double));
                let solved = solve(&mut engine, Pencil { jacobian: &jacobian, mass, version: 0 });
                assert!(!engine.is_whole);
                solved
            });
            assert!(one.0 < 1e-9, "{shape:?}: {}", one.0);
            assert_eq!(one.1, many.1);
        }
    }
}

#[test]
fn sixteen_cores_get_sixteen_halves_that_are_each_worth_a_thread() {
    let shape = Shape { n: 100_000, lower: 1, upper: 1 };
    assert_eq!(part_count(shape, || 4), None);
    let mut engine = Partitioned::new(shape, part_count(shape, || 16).unwrap(), &config(16, Precision::Single));
    let (error, _) = solve(&mut engine, Pencil { jacobian: &diffusion(shape), mass: None, version: 0 });
    assert!(error < 1e-4 && !engine.is_whole, "{error}");
    assert_eq!(2 * engine.parts.len(), 16);
    for part in &engine.parts {
        assert!(part.rows.len().abs_diff(shape.n / 8) <= LANES);
        assert!(part.band.nanoseconds_in_lanes().iter().all(|&work| work >= WORTH_SHARING_NS));
    }
}

#[test]
fn a_part_that_is_nearly_singular_alone_leaves_the_band_whole() {
    let shape = Shape { n: 400, lower: 1, upper: 1 };
    let layout = shape.layout();
    let mut jacobian = vec![0.0; layout.slots()];
    // Under the first shift, the two rows at a cut are regular only together.
    for (row, other) in [(99, 100), (100, 99)] {
        jacobian[layout.slot(row, row).unwrap()] = (1.0 - 1e-12) / SHIFTS[0].value.re;
        jacobian[layout.slot(row, other).unwrap()] = 1.0;
    }
    let mut engine = Partitioned::new(shape, 4, &config(1, Precision::Double));
    let (error, _) = solve(&mut engine, Pencil { jacobian: &jacobian, mass: None, version: 0 });
    assert!(engine.is_whole && error < 1e-12, "{error}");
}
