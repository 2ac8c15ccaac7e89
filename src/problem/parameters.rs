//! The parameters of a problem, and where the derivatives of f by them come from.

use std::sync::Arc;

use super::statement::Problem;
use super::traced::Kind;
use crate::error::{ErrorKind, Failure};
use crate::numeric::threads::Threads;

type RhsFn<'a> = dyn Fn(f64, &[f64], &[f64], &mut [f64]) + Send + Sync + 'a;
type SlopesFn<'a> = dyn Fn(f64, &[f64], &[f64], &mut dyn FnMut(usize, usize, f64)) + Send + Sync + 'a;

#[derive(Default)]
pub(crate) struct Parameters<'a> {
    values: Option<Arc<[f64]>>,
    pub source: Source<'a>,
    /// The user's `∂f/∂p`.
    pub jacobian: Option<Box<SlopesFn<'a>>>,
}

#[derive(Default)]
pub(crate) enum Source<'a> {
    /// f takes no parameters.
    #[default]
    Absent,
    Closure(Arc<RhsFn<'a>>),
    Traced(Kind),
}

impl<'a> Parameters<'a> {
    pub(super) fn new(values: Arc<[f64]>, source: Source<'a>) -> Self {
        Self { values: Some(values), source, jacobian: None }
    }

    pub fn values(&self) -> &[f64] {
        self.values.as_deref().unwrap_or_default()
    }

    pub fn scale(&self, parameter: usize) -> f64 {
        scale_of(self.values()[parameter])
    }

    pub(super) fn validate(&self) -> Result<(), ErrorKind> {
        if self.jacobian.is_some() && !matches!(self.source, Source::Closure(_)) {
            let second = "a problem that `with_parameters` did not make".into();
            return Err(ErrorKind::Conflict { first: "parameter_jacobian".into(), second });
        }
        ErrorKind::check_all_finite("parameters", self.values())
    }
}

/// The size against which a change of a parameter with this value is measured.
pub(crate) fn scale_of(value: f64) -> f64 {
    if value == 0.0 { 1.0 } else { value.abs() }
}

/// For each of `count` parameters, its place among those that are `wanted`.
pub(crate) fn columns_of(count: usize, wanted: &[usize]) -> Vec<Option<usize>> {
    let mut columns = vec![None; count];
    wanted.iter().enumerate().for_each(|(column, &parameter)| columns[parameter] = Some(column));
    columns
}

impl<'a> Problem<'a> {
    /// `y' = f(t, y, p)`, where `rhs(t, y, p, dydt)` fills `dydt` as for [`Self::new`]. The solver knows the
    /// parameters, and so can give [sensitivities](crate::Solver::sensitivities) and [gradients](crate::Solver::gradient).
    pub fn with_parameters(
        rhs: impl Fn(f64, &[f64], &[f64], &mut [f64]) + Send + Sync + 'a,
        y0: impl Into<Vec<f64>>,
        parameters: &[f64],
    ) -> Self {
        let rhs = Arc::new(rhs);
        let values: Arc<[f64]> = parameters.into();
        let parameters = Parameters::new(values.clone(), Source::Closure(rhs.clone()));
        let mut problem = Self::new(move |t, y, dydt| rhs(t, y, &values, dydt), y0);
        problem.parameters = parameters;
        problem
    }

    /// False if f is known not to jump at a time that depends on the state or the parameters.
    pub(crate) fn may_jump(&self) -> bool {
        !matches!(&self.parameters.source, Source::Traced(Kind::Whole(symbolic)) if !symbolic.may_jump)
    }

    /// f with other parameters, into a zeroed `out`.
    pub(crate) fn rhs_with(&self, parameters: &[f64], t: f64, y: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        match &self.parameters.source {
            Source::Absent => return self.equations.rhs(&Threads::One, t, y, out),
            Source::Traced(kind) => return kind.equations(&parameters.into()).rhs(&Threads::One, t, y, out),
            Source::Closure(rhs) => rhs(t, y, parameters, out),
        }
        Ok(())
    }

    /// Gives `∂f/∂p` for a problem from [`Self::with_parameters`], in place of differences.
    ///
    /// `jacobian(t, y, p, entry)` calls `entry(i, k, value)` for each `∂f[i]/∂p[k]` that may be nonzero. It is
    /// compared with a difference of f wherever it is used, and differences replace it where the two disagree.
    #[must_use]
    pub fn parameter_jacobian(
        mut self,
        jacobian: impl Fn(f64, &[f64], &[f64], &mut dyn FnMut(usize, usize, f64)) + Send + Sync + 'a,
    ) -> Self {
        self.parameters.jacobian = Some(Box::new(jacobian));
        self
    }
}
