//! `∂f/∂y` and `∂f/∂p` as sensitivities need them: at each stage, and right to many digits.

use super::central::{CentralDifferences, Site};
use crate::control::Tolerances;
use crate::error::{ErrorKind, Failure};
use crate::matrix::{Entry, Layout, Matrix, Slopes};
use crate::numeric::columns::Columns;
use crate::numeric::threads::Threads;
use crate::numeric::vectors::first_non_finite;
use crate::problem::{Problem, Source, TracedSlopes, columns_of};

/// A component near zero is moved as if it had the size `atol/rtol`. That overstates it if `rtol` alone was
/// tightened, so it is limited to the larger of this share of its peak, and so many times `atol`.
const SHARE_OF_PEAK: f64 = 0.01;
const TIMES_ATOL: f64 = 1e6;

/// One of the two derivatives of a problem.
pub(crate) struct Derivative<'p> {
    problem: &'p Problem<'p>,
    way: Way,
    /// Calls of f that the caller has not counted yet.
    pub calls: usize,
}

enum Way {
    Traced(TracedSlopes),
    /// The matrix is for the user's Jacobian.
    ByState {
        differences: CentralDifferences,
        sizes: Sizes,
        matrix: Option<Matrix>,
    },
    ByParameters {
        differences: CentralDifferences,
        wanted: Vec<usize>,
        columns: Vec<Option<usize>>,
    },
}

/// The typical size of each component.
pub(crate) struct Sizes {
    atol: Vec<f64>,
    rtol: f64,
    peaks: Vec<f64>,
}

impl Sizes {
    pub fn new(tolerances: &Tolerances<'_>, y0: &[f64]) -> Self {
        let atol = (0..y0.len()).map(|component| tolerances.atol.of(component)).collect();
        Self { atol, rtol: tolerances.rtol, peaks: y0.iter().map(|y| y.abs()).collect() }
    }

    pub fn at(&mut self, y: &[f64]) -> Vec<f64> {
        let size = |((y, atol), peak): ((&f64, &f64), &mut f64)| {
            *peak = peak.max(y.abs());
            y.abs().max((atol / self.rtol).min((SHARE_OF_PEAK * *peak).max(TIMES_ATOL * atol)))
        };
        y.iter().zip(&self.atol).zip(&mut self.peaks).map(size).collect()
    }
}

impl<'p> Derivative<'p> {
    /// `∂f/∂y`. A closure's pattern is sought first within the `layout` of the run's Jacobian.
    pub fn by_state(problem: &'p Problem<'p>, tolerances: &Tolerances<'_>, layout: Option<&Layout>) -> Self {
        let way = if let Source::Traced(kind) = &problem.parameters.source {
            Way::Traced(TracedSlopes::by_state(kind, problem.parameters.values()))
        } else {
            let sparse = layout.filter(|layout| !matches!(layout, Layout::Dense { .. }));
            let entries = sparse.into_iter().flat_map(Layout::entries).map(|(row, column, _)| (row, column));
            Way::ByState {
                differences: CentralDifferences::new(problem.size, problem.size, entries.collect()),
                sizes: Sizes::new(tolerances, &problem.y0),
                matrix: problem.equations.jacobian().and(layout).cloned().map(Matrix::zeros),
            }
        };
        Self { problem, way, calls: 0 }
    }

    /// Column `k` is `∂f/∂p[wanted[k]]`.
    pub fn by_parameters(problem: &'p Problem<'p>, wanted: &[usize]) -> Self {
        let way = if let Source::Traced(kind) = &problem.parameters.source {
            Way::Traced(TracedSlopes::by_parameters(kind, problem.parameters.values(), wanted))
        } else {
            let differences = CentralDifferences::new(problem.size, wanted.len(), Vec::new());
            let columns = columns_of(problem.parameters.values().len(), wanted);
            Way::ByParameters { differences, wanted: wanted.to_vec(), columns }
        };
        Self { problem, way, calls: 0 }
    }

    /// Sets point `j` of `out` to the derivative at the user's time `times[j]` and the state `y[j]`.
    pub fn evaluate(&mut self, threads: &Threads, times: &[f64], y: &Columns, out: &mut Slopes) -> Result<(), Failure> {
        out.set_shape(y.n(), times.len());
        if let Way::Traced(traced) = &mut self.way {
            traced.evaluate(threads, times, y, out);
        } else {
            let mut entries = Vec::new();
            for (point, (&t, y)) in times.iter().zip(y.iter()).enumerate() {
                self.difference(threads, t, y, &mut entries)?;
                out.set(point, entries.drain(..));
            }
        }
        out.first_non_finite().map_or(Ok(()), |row| Err(Failure::NonFinite(row)))
    }

    fn difference(&mut self, threads: &Threads, t: f64, y: &[f64], out: &mut Vec<Entry>) -> Result<(), Failure> {
        let Self { problem, way, calls } = self;
        let parameters = &problem.parameters;
        let n = y.len();
        let mut check = |result: Result<(), Failure>, f: &[f64]| {
            *calls += 1;
            result.and(first_non_finite(f).map_or(Ok(()), |row| Err(Failure::NonFinite(row))))
        };
        let value = &mut vec![0.0; n];
        match (way, &parameters.source) {
            (Way::ByState { differences, sizes, matrix }, _) => {
                let f = &mut |y: &[f64], f: &mut [f64]| check(problem.equations.rhs(threads, t, y, f), f);
                f(y, value)?;
                if let Some((jacobian, matrix)) = problem.equations.jacobian().zip(matrix.as_mut()) {
                    matrix.clear();
                    jacobian(threads, t, y, matrix);
                    let inside = matrix.layout.entries().filter(|&(row, column, _)| row.max(column) < n);
                    out.extend(inside.map(|(row, column, slot)| (row, column, matrix.values[slot])));
                }
                differences.evaluate(f, &Site { x: y, value, scales: &sizes.at(y) }, matrix.is_some(), out)
            }
            (Way::ByParameters { differences, wanted, columns }, Source::Closure(rhs)) if !wanted.is_empty() => {
                let mut moved = parameters.values().to_vec();
                let x: Vec<f64> = wanted.iter().map(|&parameter| moved[parameter]).collect();
                let scales: Vec<f64> = wanted.iter().map(|&parameter| parameters.scale(parameter)).collect();
                let f = &mut |x: &[f64], f: &mut [f64]| {
                    wanted.iter().zip(x).for_each(|(&parameter, &value)| moved[parameter] = value);
                    rhs(t, y, &moved, f);
                    check(Ok(()), f)
                };
                f(&x, value)?;
                supply_parameter_slopes(problem, columns, t, y, out)?;
                differences.evaluate(f, &Site { x: &x, value, scales: &scales }, parameters.jacobian.is_some(), out)
            }
            _ => Ok(()),
        }
    }
}

/// Calls the user's `∂f/∂p`, if there is one.
fn supply_parameter_slopes(
    problem: &Problem<'_>,
    columns: &[Option<usize>],
    t: f64,
    y: &[f64],
    out: &mut Vec<Entry>,
) -> Result<(), ErrorKind> {
    let Some(jacobian) = &problem.parameters.jacobian else { return Ok(()) };
    let values = problem.parameters.values();
    let mut outside = None;
    jacobian(t, y, values, &mut |row, parameter, value| match columns.get(parameter).filter(|_| row < y.len()) {
        Some(column) => out.extend(column.map(|column| (row, column, value))),
        None => outside = Some((row, parameter)),
    });
    let Some((row, parameter)) = outside else { return Ok(()) };
    ErrorKind::check_components("parameter_jacobian", &[row], y.len())?;
    Err(ErrorKind::OutOfRange { name: "a parameter's number in parameter_jacobian".into(), value: parameter as f64 })
}
