//! A traced system, its sweeps and its gradients.

use std::ops::ControlFlow;

use pyo3::prelude::*;
use stagewise::{Expr, Grid, Side, Sweep, System};

use crate::arrays::{Numbers, copy_into, to_bytes};
use crate::caller::Caller;
use crate::errors::to_exception;
use crate::model::Entries;
use crate::settings::Settings;
use crate::symbol::Symbol;

#[pyclass(frozen, module = "stagewise._core")]
pub struct Traced {
    pub system: System,
}

/// The attributes of the package's `Grid`. A wall is its axis, whether it is the high one, its field, whether it holds
/// a flux, and its function.
#[derive(FromPyObject)]
struct GridPlan {
    cells: Vec<usize>,
    lengths: Vec<f64>,
    periodic: Vec<usize>,
    #[pyo3(attribute("_walls"))]
    walls: Vec<(usize, bool, usize, bool, Py<PyAny>)>,
}

/// Calls `f(t, lists..)` on symbols, which gives a list of them.
fn call(caller: &Caller, f: &Py<PyAny>, t: Expr, lists: &[&[Expr]]) -> Vec<Expr> {
    let lists: Vec<Vec<Symbol>> = lists.iter().map(|list| list.iter().copied().map(Symbol).collect()).collect();
    let outputs = caller.call(|py| f.bind(py).call1((Symbol(t), lists))?.extract::<Vec<Symbol>>());
    outputs.into_iter().flatten().map(|symbol| symbol.0).collect()
}

fn call_for_one(caller: &Caller, f: &Py<PyAny>, t: Expr, lists: &[&[Expr]]) -> Expr {
    call(caller, f, t, lists).pop().unwrap_or(f64::NAN.into())
}

impl GridPlan {
    fn grid(self, caller: &Caller) -> Grid {
        let grid = self.periodic.into_iter().fold(Grid::new(&self.cells, &self.lengths), Grid::periodic_along);
        self.walls.into_iter().fold(grid, |grid, (axis, is_high, field, is_flux, f)| {
            let caller = caller.clone();
            let amount = move |t: Expr, x: &[Expr], p: &[Expr]| call_for_one(&caller, &f, t, &[x, p]);
            let side = if is_high { Side::High } else { Side::Low };
            if is_flux { grid.wall_flux(axis, side, field, amount) } else { grid.wall_value(axis, side, field, amount) }
        })
    }
}

/// For each member, a row of its final time, its final state, and at each saved time its state and sensitivities.
/// What a member did not reach is NaN.
fn rows_of(block: &Sweep, states: usize, directions: usize) -> Vec<f64> {
    let missing = vec![f64::NAN; states];
    let mut rows = Vec::new();
    for member in 0..block.len() {
        rows.push(block.final_time(member).unwrap_or(f64::NAN));
        rows.extend(block.final_state(member).unwrap_or(&missing));
        for index in 0..block.times().len() {
            rows.extend(block.state(member, index).unwrap_or(&missing));
            (0..directions).for_each(|k| rows.extend(block.sensitivity(member, index, k).unwrap_or(&missing)));
        }
    }
    rows
}

#[pymethods]
impl Traced {
    /// On a grid, `states` counts the fields of one cell.
    #[new]
    fn new(
        states: usize,
        parameters: usize,
        f: Py<PyAny>,
        grid: Option<GridPlan>,
        mass: Option<Entries>,
        until: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let caller = &Caller::default();
        let mut system = match grid {
            None => System::trace(states, parameters, |t, y, p| call(caller, &f, t, &[y, p])),
            Some(plan) => {
                System::on_grid(plan.grid(caller), states, parameters, |t, x, u, p| call(caller, &f, t, &[x, u, p]))
            }
        };
        if let Some(mass) = mass {
            system = system.mass(mass.iter());
        }
        if let Some(g) = until {
            system = system.until(|t, y, p| call_for_one(caller, &g, t, &[y, p]));
        }
        caller.check().map(|()| Self { system })
    }

    /// Hands `sink(first, rows, failures)` each block. `shape` has the numbers of states and of sensitivities.
    fn sweep(
        &self,
        settings: Settings,
        inputs: (Numbers, Numbers),
        span: (f64, f64),
        shape: (usize, usize),
        sink: Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let py = sink.py();
        let sink = sink.unbind();
        let caller = Caller::default();
        let solver = settings.solver(&caller)?;
        let system = self.system.clone();
        let own = caller.clone();
        let deliver = move |first: usize, block: Sweep| {
            let rows = rows_of(&block, shape.0, shape.1);
            let failures: Vec<_> = block.errors().map(|(member, error)| (first + member, error.to_string())).collect();
            let delivered = own.call(|py| sink.call1(py, (first, to_bytes(py, &rows)?, failures)).map(drop));
            if delivered.is_some() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let work = move || solver.stream_sweep(&system, &inputs.0.0, &inputs.1.0, span.0, span.1, deliver);
        let result = caller.wait_for(py, work)?;
        caller.check()?;
        result.map(drop).map_err(to_exception)
    }

    /// The loss, and its derivatives by the parameters and by the initial state.
    fn gradient(
        &self,
        settings: Settings,
        inputs: (Numbers, Numbers),
        span: (f64, f64),
        loss: Bound<'_, PyAny>,
    ) -> PyResult<(f64, Vec<f64>, Vec<f64>)> {
        let py = loss.py();
        let loss = loss.unbind();
        let caller = Caller::default();
        let solver = settings.solver(&caller)?;
        let problem = self.system.problem(inputs.0.0, &inputs.1.0);
        let own = caller.clone();
        let term = move |index: usize, y: &[f64], slope: &mut [f64]| {
            let value = own.call(|py| {
                let (value, derivative): (f64, Bound<'_, PyAny>) =
                    loss.bind(py).call1((index, to_bytes(py, y)?))?.extract()?;
                copy_into(&derivative, slope).map(|()| value)
            });
            value.unwrap_or(f64::NAN)
        };
        let gradient = caller.wait_for(py, move || solver.gradient(&problem, span.0, span.1, term))?;
        caller.check()?;
        let gradient = gradient.map_err(to_exception)?;
        Ok((gradient.loss, gradient.parameters, gradient.initial_state))
    }
}
