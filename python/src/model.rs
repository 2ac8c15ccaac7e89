//! A `Problem`, from the attributes of the package's `Model`.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Instant;

use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use stagewise::{Direction, Event, Problem, RhsError};

use crate::arrays::{Numbers, copy_into, to_bytes};
use crate::caller::{Caller, POLL};
use crate::system::Traced;

/// `f(t, y, dydt, p)`
type CFunction = unsafe extern "C" fn(f64, *const f64, *mut f64, *const f64);

/// The rows, the columns and the values of a matrix's entries.
#[derive(FromPyObject)]
pub struct Entries(Numbers<usize>, Numbers<usize>, Numbers);

impl Entries {
    pub fn iter(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        self.0.0.iter().zip(&self.1.0).zip(&self.2.0).map(|((&row, &column), &value)| (row, column, value))
    }
}

#[derive(FromPyObject)]
enum Rhs {
    Traced(Py<Traced>),
    Address(usize),
    Python(Py<PyAny>),
}

#[derive(FromPyObject)]
pub struct Model {
    rhs: Rhs,
    /// A Python f takes `(times, states)` in the first case, `(t, y, p)` in the second, and otherwise `(t, y)`.
    vectorized: bool,
    takes_parameters: bool,
    parameters: Numbers,
    jacobian: Option<Py<PyAny>>,
    sparsity: Option<Entries>,
    band: Option<(usize, usize)>,
    mass: Option<Entries>,
    nonnegative: Numbers<usize>,
    /// The function, the direction, and whether it is terminal.
    events: Vec<(Py<PyAny>, f64, bool)>,
}

impl Model {
    /// Whether each call of f needs the interpreter, which the run then keeps.
    pub fn is_interpreted(&self) -> bool {
        matches!(self.rhs, Rhs::Python(_))
    }

    pub fn problem(self, y0: Vec<f64>, caller: &Caller) -> Problem<'static> {
        let parameters = self.parameters.0;
        let mut problem = match self.rhs {
            Rhs::Traced(traced) => traced.get().system.problem(y0, &parameters),
            Rhs::Address(address) => of_address(address, y0, &parameters, caller.clone()),
            Rhs::Python(f) if self.takes_parameters => with_parameters(f, y0, &parameters, caller.clone()),
            Rhs::Python(f) => of_python(f, self.vectorized, y0, caller.clone()),
        };
        if let Some((lower, upper)) = self.band {
            problem = problem.banded(lower, upper);
        }
        if let Some(sparsity) = self.sparsity {
            problem = problem.sparse(sparsity.iter().map(|(row, column, _)| (row, column)));
        }
        if let Some(mass) = self.mass {
            problem = problem.mass(mass.iter());
        }
        if let Some(jacobian) = self.jacobian {
            let caller = caller.clone();
            problem = problem.jacobian(move |t, y, matrix| {
                match caller.call(|py| jacobian.bind(py).call1((t, to_bytes(py, y)?))?.extract::<Entries>()) {
                    Some(entries) => entries.iter().for_each(|(row, column, value)| matrix[(row, column)] += value),
                    None => matrix[(0, 0)] = f64::NAN,
                }
            });
        }
        for (g, sign, is_terminal) in self.events {
            problem = problem.event(event(g, sign, is_terminal, caller.clone()));
        }
        problem.nonnegative_components(&self.nonnegative.0)
    }
}

fn of_address(address: usize, y0: Vec<f64>, parameters: &[f64], caller: Caller) -> Problem<'static> {
    // SAFETY: the package passes only the address, not null, of a ctypes function that was declared with this signature,
    // and keeps that alive. Like any use of ctypes, it trusts the declaration.
    let f = unsafe { std::mem::transmute::<usize, CFunction>(address) };
    let started = Instant::now();
    let polls = AtomicU32::new(0);
    let rhs = move |t, y: &[f64], p: &[f64], dydt: &mut [f64]| {
        // SAFETY: `y` and `dydt` have the length of the user's `y0`, and `p` that of the user's `args`.
        let mut call = || unsafe { f(t, y.as_ptr(), dydt.as_mut_ptr(), p.as_ptr()) };
        // Now and then it goes through Python, since a step of many slow calls would keep Ctrl-C waiting.
        let due = started.elapsed().div_duration_f64(POLL) as u32;
        if polls.load(Ordering::Relaxed) == due && caller.is_direct() {
            return call();
        }
        polls.store(due, Ordering::Relaxed);
        if caller.call(|py| py.check_signals().map(|()| py.detach(call))).is_none() {
            dydt.fill(f64::NAN);
        }
    };
    Problem::with_parameters(rhs, y0, parameters)
}

fn with_parameters(f: Py<PyAny>, y0: Vec<f64>, parameters: &[f64], caller: Caller) -> Problem<'static> {
    let rhs = move |t: f64, y: &[f64], p: &[f64], dydt: &mut [f64]| {
        if caller.call(|py| copy_into(&f.bind(py).call1((t, to_bytes(py, y)?, to_bytes(py, p)?))?, dydt)).is_none() {
            dydt.fill(f64::NAN);
        }
    };
    Problem::with_parameters(rhs, y0, parameters)
}

fn of_python(f: Py<PyAny>, vectorized: bool, y0: Vec<f64>, caller: Caller) -> Problem<'static> {
    if vectorized {
        let rhs = move |times: &[f64], y: &[f64], dydt: &mut [f64]| {
            answer(&caller, |py| copy_into(&f.bind(py).call1((to_bytes(py, times)?, to_bytes(py, y)?))?, dydt))
        };
        return Problem::vectorized(rhs, y0);
    }
    let rhs = move |t: f64, y: &[f64], dydt: &mut [f64]| {
        answer(&caller, |py| copy_into(&f.bind(py).call1((t, to_bytes(py, y)?))?, dydt))
    };
    Problem::fallible(rhs, y0)
}

/// The solver goes on after an error at a state that only a search for the Jacobian's pattern reached. An interrupt
/// must not be lost in that way, so it is kept by the caller.
fn answer(caller: &Caller, call: impl FnOnce(Python<'_>) -> PyResult<()> + Send) -> Result<(), RhsError> {
    let result = caller.call(|py| match call(py) {
        Err(error) if !error.is_instance_of::<PyException>(py) => Err(error),
        other => Ok(other),
    });
    Ok(result.ok_or_else(|| RhsError::abort("an exception is pending"))??)
}

fn event(g: Py<PyAny>, sign: f64, is_terminal: bool, caller: Caller) -> Event<'static> {
    let direction = match sign {
        0.0 => Direction::Either,
        0.0.. => Direction::Rising,
        _ => Direction::Falling,
    };
    let value = move |t: f64, y: &[f64]| {
        caller.call(|py| g.bind(py).call1((t, to_bytes(py, y)?))?.extract()).unwrap_or(f64::NAN)
    };
    let event = Event::new(value).direction(direction);
    if is_terminal { event.terminal() } else { event }
}
