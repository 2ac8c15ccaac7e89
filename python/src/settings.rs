//! A `Solver`, from the attributes of the package's `Settings`.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use stagewise::{Backend, Method, Solver};

use crate::arrays::Numbers;
use crate::caller::Caller;

#[derive(FromPyObject)]
pub struct Settings {
    method: Option<String>,
    backend: String,
    threads: Option<usize>,
    rtol: f64,
    atol: Numbers,
    first_step: Option<f64>,
    max_step: f64,
    t_eval: Option<Numbers>,
    stop_at: Numbers,
    sensitivities: bool,
}

impl Settings {
    pub fn solver(self, caller: &Caller) -> PyResult<Solver> {
        let backend = match self.backend.as_str() {
            "auto" => Backend::Auto,
            "cpu" => Backend::Cpu,
            "gpu" => Backend::Gpu,
            other => return Err(PyValueError::new_err(format!("`backend` is {other:?}; use 'auto', 'cpu' or 'gpu'"))),
        };
        let mut solver = Solver::new().backend(backend).rtol(self.rtol).max_step(self.max_step);
        solver = solver.cancel_flag(caller.has_failed.clone());
        solver = solver.stop_at(&self.stop_at.0).sensitivities(self.sensitivities);
        solver = match self.atol.0[..] {
            [all] => solver.atol(all),
            ref each => solver.atol_per_component(each),
        };
        if let Some(name) = self.method {
            solver = solver.method(name.parse().map_err(|_| unknown_method(&name))?);
        }
        solver = self.threads.into_iter().fold(solver, Solver::threads);
        solver = self.first_step.into_iter().fold(solver, Solver::first_step);
        Ok(self.t_eval.into_iter().fold(solver, |solver, times| solver.save_at(&times.0)))
    }
}

fn unknown_method(name: &str) -> PyErr {
    let names: Vec<String> = Method::all().into_iter().map(|method| method.to_string()).collect();
    PyValueError::new_err(format!("`method` is {name:?}; use Radau, BDF, LSODA or one of {}", names.join(", ")))
}
