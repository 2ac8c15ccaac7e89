//! A system that was traced as a whole, and its evaluation with the stages of a step in lanes.

use std::iter::once;
use std::sync::{Arc, OnceLock};

use super::compiled::{Bound, Compiled};
use crate::error::{Failure, TraceError};
use crate::expr::{Expr, Function};
use crate::matrix::{Matrix, Pattern};
use crate::numeric::columns::Columns;
use crate::numeric::simd::LANES;
use crate::numeric::threads::Threads;
use crate::problem::equations::{Equations, InLanes, JacobianFn};

/// f and its derivatives. Each function has the inputs `[t, y.., p..]`.
pub(crate) struct Symbolic {
    pub rhs: Function,
    /// The sorted `(row, column)` of the Jacobian's entries that are not always zero.
    pub entries: Vec<(usize, usize)>,
    /// An output for each of the entries.
    pub jacobian: Function,
    pub time_derivative: Function,
    /// As [`Function::may_jump`].
    pub may_jump: bool,
    /// The entries and the diagonal.
    pub(super) pattern: Arc<Pattern>,
    compiled_rhs: Arc<Compiled>,
    pub(super) compiled_jacobian: Arc<Compiled>,
    compiled_time_derivative: Arc<Compiled>,
    by_parameters: OnceLock<ByParameters>,
}

/// The `(row, parameter)` of the entries of `∂f/∂p`, and a function with an output for each.
type ByParameters = (Vec<(usize, usize)>, Arc<Compiled>);

impl Symbolic {
    pub(super) fn new(rhs: Function, states: usize) -> Result<Self, TraceError> {
        if rhs.outputs() != states {
            return Err(TraceError::WrongOutputs { expected: states, found: rhs.outputs() });
        }
        let (entries, jacobian) = rhs.derivatives(1..1 + states);
        let time_derivative = rhs.derivative(0);
        let mut remaining = entries.iter().peekable();
        let pattern = Pattern::from_rows(states, |row, columns| {
            columns.extend(std::iter::from_fn(|| remaining.next_if(|entry| entry.0 == row)).map(|entry| entry.1));
        });
        Ok(Self {
            compiled_rhs: Compiled::new(&rhs, states),
            compiled_jacobian: Compiled::new(&jacobian, states),
            compiled_time_derivative: Compiled::new(&time_derivative, states),
            pattern: Arc::new(pattern),
            may_jump: rhs.may_jump(states),
            rhs,
            entries,
            jacobian,
            time_derivative,
            by_parameters: OnceLock::new(),
        })
    }

    pub(super) fn by_parameters(&self) -> &ByParameters {
        self.by_parameters.get_or_init(|| {
            let states = self.rhs.outputs();
            let (entries, function) = self.rhs.derivatives(1 + states..self.rhs.inputs());
            (entries, Compiled::new(&function, states))
        })
    }

    /// f for a state that is followed by its sensitivities: by these `parameters`, each times its size, and then by
    /// initial values. The inputs are `[t, y.., p..]` with that longer `y`.
    pub(super) fn with_sensitivities(&self, t: Expr, y: &[Expr], p: &[Expr], parameters: &[usize]) -> Vec<Expr> {
        let n = self.rhs.outputs();
        let inputs = [&[t], &y[..n], p].concat();
        let mut out = self.rhs.call(&inputs);
        out.resize(y.len(), 0.0.into());
        let (entries, function) = self.rhs.derivatives(1 + n..self.rhs.inputs());
        for (&(row, parameter), slope) in entries.iter().zip(function.call(&inputs)) {
            if let Some(direction) = parameters.iter().position(|&chosen| chosen == parameter) {
                let size = p[parameter].abs();
                out[(1 + direction) * n + row] = size.gt(0.0).select(size, 1.0) * slope;
            }
        }
        for (&(row, column), slope) in self.entries.iter().zip(self.jacobian.call(&inputs)) {
            (n..y.len()).step_by(n).for_each(|first| out[first + row] += slope * y[first + column]);
        }
        out
    }
}

pub(super) struct SymbolicEquations {
    rhs: Bound,
    time_derivative: Bound,
    jacobian: Box<JacobianFn<'static>>,
}

impl SymbolicEquations {
    pub fn new(symbolic: Arc<Symbolic>, parameters: &Arc<[f64]>) -> Self {
        let rhs = Bound::new(&symbolic.compiled_rhs, parameters);
        let time_derivative = Bound::new(&symbolic.compiled_time_derivative, parameters);
        let entries = Bound::new(&symbolic.compiled_jacobian, parameters);
        let jacobian = move |_: &Threads, t: f64, y: &[f64], matrix: &mut Matrix| {
            entries.run([(t, y)].into_iter(), |frame| {
                symbolic.entries.iter().enumerate().for_each(|(output, &at)| matrix[at] = frame.output(output)[0]);
            });
        };
        Self { rhs, time_derivative, jacobian: Box::new(jacobian) }
    }
}

impl InLanes for SymbolicEquations {
    fn rhs_of_columns(&self, time: &dyn Fn(usize) -> f64, y: &Columns, out: &mut Columns) -> Result<(), Failure> {
        let mut out = out.iter_mut();
        for first in (0..y.count()).step_by(LANES) {
            let points = (first..y.count().min(first + LANES)).map(|column| (time(column), &y[column]));
            self.rhs.evaluate(points, y.n(), out.by_ref().take(LANES));
        }
        Ok(())
    }
}

impl Equations for SymbolicEquations {
    fn rhs(&self, _: &Threads, t: f64, y: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        self.rhs.evaluate(once((t, y)), y.len(), once(out));
        Ok(())
    }

    fn rhs_of_stages(&self, times: &[f64], n: usize, stride: usize, y: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        let mut out = out.chunks_mut(stride).take(times.len());
        for (group, times) in times.chunks(LANES).enumerate() {
            let points = times.iter().enumerate().map(|(lane, &t)| (t, &y[(LANES * group + lane) * stride..][..n]));
            self.rhs.evaluate(points, n, out.by_ref().take(LANES));
        }
        Ok(())
    }

    fn in_lanes(&self) -> Option<&dyn InLanes> {
        Some(self)
    }

    fn jacobian(&self) -> Option<&JacobianFn<'_>> {
        Some(&*self.jacobian)
    }

    fn is_traced(&self) -> bool {
        true
    }

    fn time_derivative(&self, _: &Threads, t: f64, y: &[f64], out: &mut [f64]) -> bool {
        self.time_derivative.evaluate(once((t, y)), y.len(), once(out));
        true
    }
}
