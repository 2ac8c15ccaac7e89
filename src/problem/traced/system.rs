//! Equations with parameters, before any initial state is chosen.

use std::fmt;
use std::sync::Arc;

use super::compiled::{Bound, Compiled};
use super::on_grid::GridEquations;
use super::symbolic::{Symbolic, SymbolicEquations};
use crate::error::{ErrorKind, TraceError};
use crate::expr::{Expr, Function};
use crate::matrix::Mass;
use crate::numeric::memory;
use crate::problem::equations::Equations;
use crate::problem::event::Event;
use crate::problem::grid::{CompiledGrid, Grid};
use crate::problem::parameters::{Parameters, Source};
use crate::problem::statement::{Problem, validate_mass};
use crate::problem::structure::{Declared, Entries};

/// Roughly the memory that a state or a parameter takes while a system is traced and differentiated.
const BYTES_PER_SYMBOL: f64 = 500.0;

/// Equations `M·y' = f(t, y, p)` that were recorded from a closure over symbols.
///
/// The solver then has the exact Jacobian and its pattern, and can run f in SIMD lanes or on a GPU. Nothing here can
/// fail: the solve reports a fault as an [`ErrorKind::Trace`]. A clone is cheap.
///
/// ```
/// use stagewise::{Solver, System};
///
/// // Robertson's reactions: 3 states and 3 rates.
/// let robertson = System::trace(3, 3, |_t, y, k| {
///     let (slow, back, fast) = (k[0] * y[0], k[1] * y[1] * y[2], k[2] * y[1] * y[1]);
///     vec![back - slow, slow - back - fast, fast]
/// });
/// let problem = robertson.problem(vec![1.0, 0.0, 0.0], &[0.04, 1e4, 3e7]);
/// let solution = Solver::new().rtol(1e-6).atol(1e-12).solve(&problem, 0.0, 40.0)?;
/// assert!((solution.final_state()[0] - 0.715827).abs() < 1e-6);
/// # Ok::<(), stagewise::Error>(())
/// ```
#[derive(Clone)]
pub struct System {
    states: usize,
    parameters: usize,
    kind: Result<Kind, TraceError>,
    mass: Option<Mass>,
    terminal: Option<Arc<Terminal>>,
}

#[derive(Clone)]
pub(crate) enum Kind {
    Whole(Arc<Symbolic>),
    OnGrid(Arc<CompiledGrid>),
}

impl Kind {
    pub(crate) fn equations(&self, parameters: &Arc<[f64]>) -> Box<dyn Equations> {
        match self {
            Self::Whole(symbolic) => Box::new(SymbolicEquations::new(symbolic.clone(), parameters)),
            Self::OnGrid(grid) => Box::new(GridEquations::new(grid, parameters)),
        }
    }
}

struct Terminal {
    function: Function,
    compiled: Arc<Compiled>,
}

impl System {
    /// Calls `f(t, y, p)` once, on symbols. It gives the derivative of each state.
    pub fn trace(states: usize, parameters: usize, f: impl FnOnce(Expr, &[Expr], &[Expr]) -> Vec<Expr>) -> Self {
        let symbolic = trace_whole(states, parameters, f).and_then(|rhs| Symbolic::new(rhs, states));
        let kind = symbolic.map(|symbolic| Kind::Whole(Arc::new(symbolic)));
        Self { states, parameters, kind, mass: None, terminal: None }
    }

    /// Calls `f(t, x, u, p)` once, on the symbols of one cell: its centre `x`, with a coordinate for each axis, and
    /// its fields `u`. It gives the derivative of each field there, and reaches other cells by [`Expr::shift`] and
    /// [`Expr::laplacian`]. [`Grid`] has an example, and says how a state is laid out.
    pub fn on_grid(
        grid: Grid,
        fields: usize,
        parameters: usize,
        f: impl FnOnce(Expr, &[Expr], &[Expr], &[Expr]) -> Vec<Expr>,
    ) -> Self {
        let compiled =
            check_symbols(fields, parameters).and_then(|()| CompiledGrid::trace(&grid, fields, parameters, f));
        let states = compiled.as_ref().map_or(0, |grid| grid.stencil.pattern.size());
        let kind = compiled.map(|grid| Kind::OnGrid(Arc::new(grid)));
        Self { states, parameters, kind, mass: None, terminal: None }
    }

    /// Sets a constant mass matrix, as [`Problem::mass`] does, for every problem and sweep of this system.
    #[must_use]
    pub fn mass(mut self, entries: impl IntoIterator<Item = (usize, usize, f64)>) -> Self {
        self.mass = Some(Mass::new(entries));
        self
    }

    /// Ends each run where `g(t, y, p)` changes sign, in either direction. A second call replaces the first.
    ///
    /// In a problem it is event 0, a [terminal](Event::terminal) one. Unlike an event, it applies to a sweep too.
    #[must_use]
    pub fn until(mut self, g: impl FnOnce(Expr, &[Expr], &[Expr]) -> Expr) -> Self {
        // After a fault the number of states may be unknown, and `g` would index past them.
        if self.kind.is_err() {
            return self;
        }
        match trace_whole(self.states, self.parameters, |t, y, p| vec![g(t, y, p)]) {
            Ok(function) => {
                let compiled = Compiled::new(&function, self.states);
                self.terminal = Some(Arc::new(Terminal { function, compiled }));
            }
            Err(error) => self.kind = Err(error),
        }
        self
    }

    /// The problem with this initial state and these parameters. Every call of [`Problem`] and every method applies.
    pub fn problem<'a>(&self, y0: impl Into<Vec<f64>>, parameters: &[f64]) -> Problem<'a> {
        let y0 = y0.into();
        let parameters: Arc<[f64]> = parameters.into();
        let kind = match self.checked(y0.len(), &parameters) {
            Ok(kind) => kind,
            Err(_) => {
                let system = self.clone();
                let size = y0.len();
                return Problem::refused(y0, move || system.checked(size, &parameters).map(drop));
            }
        };
        let pattern = match kind {
            Kind::Whole(symbolic) => &symbolic.pattern,
            Kind::OnGrid(grid) => &grid.stencil.pattern,
        };
        let mut problem = Problem::of(kind.equations(&parameters), y0);
        problem.structure.declared = Declared::Sparse(Entries::Traced(pattern.clone()));
        problem.mass = self.mass.clone();
        if let Some(terminal) = &self.terminal {
            let g = Bound::new(&terminal.compiled, &parameters);
            let condition = move |t, y: &[f64]| g.run([(t, y)].into_iter(), |frame| frame.output(0)[0]);
            let terminal = terminal.clone();
            let of_parameters = move |t, y: &[f64], p: &[f64]| terminal.function.evaluate(&[&[t], y, p].concat())[0];
            problem = problem.event(Event::new(condition).terminal().with_parameters(of_parameters));
        }
        problem.parameters = Parameters::new(parameters, Source::Traced(kind.clone()));
        problem
    }

    /// The system whose state has so many `copies`: as [`Symbolic::with_sensitivities`] says. `None` for a grid.
    pub(crate) fn with_sensitivities(&self, parameters: &[usize], copies: usize) -> Option<Self> {
        let symbolic = self.symbolic()?;
        let n = self.states;
        let mut wide =
            Self::trace(copies * n, self.parameters, |t, y, p| symbolic.with_sensitivities(t, y, p, parameters));
        if let Some(mass) = &self.mass {
            let copy = |copy: usize| mass.entries.iter().map(move |&(i, j, value)| (copy * n + i, copy * n + j, value));
            wide = wide.mass((0..copies).flat_map(copy));
        }
        if let Some(terminal) = self.terminal() {
            wide = wide.until(|t, y, p| terminal.call(&[&[t], &y[..n], p].concat())[0]);
        }
        Some(wide)
    }

    /// Refuses a system that no initial state or parameters could make right.
    pub(crate) fn validate(&self) -> Result<(), ErrorKind> {
        self.kind.as_ref().map_err(|&error| error)?;
        if self.states == 0 {
            return Err(ErrorKind::EmptyState);
        }
        validate_mass(self.mass.as_ref(), self.states)
    }

    fn checked(&self, states: usize, parameters: &[f64]) -> Result<&Kind, ErrorKind> {
        let kind = self.kind.as_ref().map_err(|&error| error)?;
        ErrorKind::check_length("y0", self.states, states)?;
        if parameters.len() != self.parameters {
            return Err(TraceError::WrongParameters { expected: self.parameters, found: parameters.len() }.into());
        }
        ErrorKind::check_all_finite("parameters", parameters)?;
        self.validate().map(|()| kind)
    }

    pub(crate) fn states(&self) -> usize {
        self.states
    }

    pub(crate) fn parameters(&self) -> usize {
        self.parameters
    }

    /// `None` for a grid, or after a fault.
    pub(crate) fn symbolic(&self) -> Option<&Symbolic> {
        if let Ok(Kind::Whole(symbolic)) = &self.kind { Some(symbolic) } else { None }
    }

    /// The condition of [`Self::until`], with the inputs `[t, y.., p..]`.
    pub(crate) fn terminal(&self) -> Option<&Function> {
        self.terminal.as_ref().map(|terminal| &terminal.function)
    }
}

/// A function with the inputs `[t, y.., p..]`.
fn trace_whole(
    states: usize,
    parameters: usize,
    f: impl FnOnce(Expr, &[Expr], &[Expr]) -> Vec<Expr>,
) -> Result<Function, TraceError> {
    check_symbols(states, parameters)?;
    Function::trace(1 + states + parameters, |inputs| f(inputs[0], &inputs[1..=states], &inputs[1 + states..]))
}

fn check_symbols(states: usize, parameters: usize) -> Result<(), TraceError> {
    let symbols = states as f64 + parameters as f64;
    let fits = symbols < f64::from(i32::MAX) && memory::available(BYTES_PER_SYMBOL * symbols);
    if fits { Ok(()) } else { Err(TraceError::TooLarge) }
}

impl fmt::Debug for System {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = out.debug_struct("System");
        fields.field("states", &self.states).field("parameters", &self.parameters);
        if let Err(error) = &self.kind {
            fields.field("error", error);
        }
        fields.finish_non_exhaustive()
    }
}
