//! One run, which Python advances and reads piece by piece.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use stagewise::{Error, OwnedIntegrator, Solution};

use crate::arrays::{Numbers, to_bytes};
use crate::caller::{Caller, POLL};
use crate::errors::{Failure, to_exception};
use crate::model::Model;
use crate::settings::Settings;

type Bytes<'py> = Bound<'py, PyByteArray>;

/// The output that Python has not taken yet.
#[derive(Default)]
struct Output {
    times: Vec<f64>,
    states: Vec<f64>,
    /// For each time, one after another.
    sensitivities: Vec<f64>,
    events: Vec<(usize, f64, Vec<f64>)>,
}

impl Output {
    fn add(&mut self, latest: &Solution, directions: usize) {
        for (index, (t, y)) in latest.iter().enumerate() {
            self.times.push(t);
            self.states.extend(y);
            (0..directions).for_each(|k| self.sensitivities.extend(latest.sensitivity(index, k)));
        }
        self.events.extend(latest.events().iter().map(|event| (event.index, event.time, event.state.clone())));
    }
}

/// From this size on, a factorisation may take long enough to keep Ctrl-C waiting.
const LARGE: usize = 1000;

struct Run {
    integrator: OwnedIntegrator,
    output: Output,
    directions: usize,
    /// The time that the slowest step took.
    slowest: Option<Duration>,
}

impl Run {
    fn advance(&mut self, patience: Duration) -> Result<(), Error> {
        let mut now = Instant::now();
        let deadline = now + patience;
        while !self.integrator.is_finished() {
            self.integrator.step()?;
            self.output.add(self.integrator.solution(), self.directions);
            let before = std::mem::replace(&mut now, Instant::now());
            self.slowest = self.slowest.max(Some(now - before));
            if !self.output.events.is_empty() || now >= deadline {
                break;
            }
        }
        Ok(())
    }
}

/// Where the solver works.
#[derive(Clone, Copy)]
enum Place {
    /// It keeps the interpreter, which it needs for each call of f.
    InInterpreter,
    /// It lets other Python threads run.
    Detached,
    /// Also Ctrl-C need not wait for it. But each call of Python passes between two threads.
    OwnThread,
}

impl Place {
    fn run<T: Send + 'static>(
        self,
        py: Python<'_>,
        caller: &Caller,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> PyResult<T> {
        match self {
            Self::InInterpreter => Ok(work()),
            Self::Detached => Ok(py.detach(work)),
            Self::OwnThread => caller.wait_for(py, work),
        }
    }
}

#[pyclass(module = "stagewise._core")]
pub struct Stepper {
    /// `None` once an exception has left it with its thread. The lock only makes it `Sync`, as Python's objects must be.
    run: Mutex<Option<Box<Run>>>,
    caller: Caller,
    /// For steps that are known to be quick.
    place: Place,
}

impl Stepper {
    fn slot(&mut self) -> &mut Option<Box<Run>> {
        self.run.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    fn run(&mut self) -> PyResult<&mut Run> {
        self.slot().as_deref_mut().ok_or_else(interrupted)
    }

    fn integrator(&mut self) -> PyResult<&OwnedIntegrator> {
        Ok(&self.run()?.integrator)
    }
}

fn interrupted() -> PyErr {
    Failure::new_err("This run was interrupted; start a new one.")
}

#[pymethods]
impl Stepper {
    /// `directions` is the number of sensitivities that the settings ask for.
    #[new]
    fn new(
        py: Python<'_>,
        model: Model,
        settings: Settings,
        y0: Numbers,
        span: (f64, f64),
        dense_output: bool,
        directions: usize,
    ) -> PyResult<Self> {
        let caller = Caller::default();
        let solver = settings.solver(&caller)?.dense_output(dense_output).streaming(true).rhs_on_calling_thread(true);
        let place = if model.is_interpreted() { Place::InInterpreter } else { Place::Detached };
        let first_place = if y0.0.len() >= LARGE { Place::OwnThread } else { place };
        let problem = model.problem(y0.0, &caller);
        let started = first_place.run(py, &caller, move || solver.start_owned(problem, span.0, span.1))?;
        caller.check()?;
        let integrator = started.map_err(to_exception)?;
        let mut output = Output::default();
        output.add(integrator.solution(), directions);
        let run = Box::new(Run { integrator, output, directions, slowest: None });
        Ok(Self { run: Mutex::new(Some(run)), caller, place })
    }

    /// Takes a step, and more until so many milliseconds have passed, an event fires, or the run is over.
    fn advance(&mut self, py: Python<'_>, milliseconds: u64) -> PyResult<()> {
        let mut run = self.slot().take().ok_or_else(interrupted)?;
        let is_slow = run.slowest.map_or(run.integrator.state().len() >= LARGE, |slowest| slowest >= POLL);
        let place = if is_slow { Place::OwnThread } else { self.place };
        let patience = if is_slow { Duration::ZERO } else { Duration::from_millis(milliseconds) };
        let (result, run) = place.run(py, &self.caller, move || (run.advance(patience), run))?;
        *self.slot() = Some(run);
        self.caller.check()?;
        result.map_err(to_exception)
    }

    /// The saved times, states and sensitivities since the last call, and each event's number, time and state.
    fn take<'py>(&mut self, py: Python<'py>) -> PyResult<impl IntoPyObject<'py> + use<'py>> {
        let Output { times, states, sensitivities, events } = std::mem::take(&mut self.run()?.output);
        Ok((to_bytes(py, &times)?, to_bytes(py, &states)?, to_bytes(py, &sensitivities)?, events))
    }

    fn time(&mut self) -> PyResult<f64> {
        Ok(self.integrator()?.time())
    }

    fn state<'py>(&mut self, py: Python<'py>) -> PyResult<Bytes<'py>> {
        to_bytes(py, self.integrator()?.state())
    }

    fn is_finished(&mut self) -> PyResult<bool> {
        Ok(self.integrator()?.is_finished())
    }

    fn has_met_terminal_event(&mut self) -> PyResult<bool> {
        Ok(self.integrator()?.solution().terminal_event().is_some())
    }

    /// Calls of f, Jacobians and factorisations.
    fn counts(&mut self) -> PyResult<(usize, usize, usize)> {
        let stats = self.integrator()?.solution().stats();
        Ok((stats.rhs_evaluations, stats.jacobians, stats.factorizations))
    }

    /// The last step's interpolant, as Chebyshev's points of its span and the states there.
    fn interpolant<'py>(&mut self, py: Python<'py>) -> PyResult<Option<(Vec<f64>, Bytes<'py>)>> {
        let Some(interpolant) = self.integrator()?.solution().last_interpolant() else { return Ok(None) };
        let (start, end) = interpolant.span();
        let degree = interpolant.degree();
        let share = |point: usize| (std::f64::consts::FRAC_PI_2 * point as f64 / degree as f64).sin().powi(2);
        let mut times: Vec<f64> = (0..degree).map(|point| start + share(point) * (end - start)).collect();
        times.push(end);
        times.dedup();
        let states: Vec<f64> = times.iter().flat_map(|&t| interpolant.at(t)).collect();
        Ok(Some((times, to_bytes(py, &states)?)))
    }
}
