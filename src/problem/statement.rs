//! A differential equation and its initial state.

use std::fmt;
use std::sync::Arc;

use super::equations::{Equations, Fallible, Plain};
use super::event::Event;
use super::parameters::Parameters;
use super::rhs_error::RhsError;
use super::structure::Structure;
use crate::error::ErrorKind;
use crate::matrix::Mass;
use crate::numeric::memory;

/// Roughly the memory that an event takes, in the problem and in a run.
const BYTES_PER_EVENT: f64 = 1e3;

type Check = dyn Fn() -> Result<(), ErrorKind> + Send + Sync;

/// An initial value problem `M·y' = f(t, y)`, or `M·y'' = f(t, y)`.
///
/// Only `f` and the initial state are needed. Nothing here can fail: [`Solver::solve`](crate::Solver::solve)
/// checks it all. The closures may borrow, for the lifetime `'a`.
///
/// ```
/// use stagewise::{Problem, Solver};
///
/// let rate = 1e4;
/// let problem = Problem::new(|t, y, dydt| dydt[0] = rate * (t.cos() - y[0]), vec![0.0]);
/// let solution = Solver::new().solve(&problem, 0.0, 1.0)?;
/// assert!((solution.final_state()[0] - 1f64.cos()).abs() < 1e-3);
/// # Ok::<(), stagewise::Error>(())
/// ```
pub struct Problem<'a> {
    pub(crate) equations: Box<dyn Equations + 'a>,
    pub(crate) y0: Vec<f64>,
    /// The length of the `y` that f takes.
    pub(crate) size: usize,
    pub(crate) is_second_order: bool,
    pub(crate) structure: Structure,
    pub(crate) mass: Option<Mass>,
    pub(crate) indices: Option<Vec<u8>>,
    pub(crate) nonnegative: Vec<usize>,
    pub(crate) events: Vec<Event<'a>>,
    pub(crate) parameters: Parameters<'a>,
    /// A check that failed while the problem was built. It is repeated for each solve, since an error has no clone.
    failed_check: Option<Box<Check>>,
}

impl<'a> Problem<'a> {
    /// `y' = f(t, y)`, where `rhs(t, y, dydt)` fills `dydt`, which arrives zeroed.
    ///
    /// `rhs` may be called from several threads at once, and at trial states. A NaN from a trial only
    /// rejects that step.
    pub fn new(rhs: impl Fn(f64, &[f64], &mut [f64]) + Send + Sync + 'a, y0: impl Into<Vec<f64>>) -> Self {
        Self::of(Box::new(Plain(rhs)), y0.into())
    }

    /// As [`Self::new`], for a right-hand side that can ask for a smaller step or end the run.
    pub fn fallible(
        rhs: impl Fn(f64, &[f64], &mut [f64]) -> Result<(), RhsError> + Send + Sync + 'a,
        y0: impl Into<Vec<f64>>,
    ) -> Self {
        Self::of(Box::new(Fallible(rhs)), y0.into())
    }

    /// A problem that no solve accepts, for the reason that `check` gives.
    pub(super) fn refused(y0: Vec<f64>, check: impl Fn() -> Result<(), ErrorKind> + Send + Sync + 'static) -> Self {
        Self { failed_check: Some(Box::new(check)), ..Self::new(|_, _, dydt| dydt.fill(f64::NAN), y0) }
    }

    pub(crate) fn of(equations: Box<dyn Equations + 'a>, y0: Vec<f64>) -> Self {
        Self {
            equations,
            size: y0.len(),
            y0,
            is_second_order: false,
            structure: Structure::default(),
            mass: None,
            indices: None,
            nonnegative: Vec::new(),
            events: Vec::new(),
            parameters: Parameters::default(),
            failed_check: None,
        }
    }

    /// `y'' = f(t, y)`, where `acceleration(t, y, out)` fills `out`.
    ///
    /// The state is `y` followed by `y'`. A band, pattern, Jacobian or mass matrix has the size of `y`.
    pub fn second_order(
        acceleration: impl Fn(f64, &[f64], &mut [f64]) + Send + Sync + 'a,
        y0: impl Into<Vec<f64>>,
        v0: impl Into<Vec<f64>>,
    ) -> Self {
        Self::new(acceleration, y0).with_velocity(v0.into())
    }

    /// As [`Self::second_order`], for an acceleration that can ask for a smaller step or end the run.
    pub fn fallible_second_order(
        acceleration: impl Fn(f64, &[f64], &mut [f64]) -> Result<(), RhsError> + Send + Sync + 'a,
        y0: impl Into<Vec<f64>>,
        v0: impl Into<Vec<f64>>,
    ) -> Self {
        Self::fallible(acceleration, y0).with_velocity(v0.into())
    }

    fn with_velocity(mut self, v0: Vec<f64>) -> Self {
        self.y0.extend(v0);
        self.is_second_order = true;
        self
    }

    /// Sets a constant mass matrix from `(row, column, value)` entries. Repeated entries add up, as in
    /// finite-element assembly, and absent ones are zero.
    ///
    /// In a first-order problem it may be singular. The algebraic variables of `y0` are then only a
    /// guess, which the solver corrects.
    #[must_use]
    pub fn mass(mut self, entries: impl IntoIterator<Item = (usize, usize, f64)>) -> Self {
        self.mass = Some(Mass::new(entries));
        self
    }

    /// Gives the index, 1, 2 or 3, of each variable of a differential-algebraic system. Differential
    /// variables count as 1. With any above 1, `y0` is projected onto the constraints, hidden ones too,
    /// and only Radau methods apply.
    #[must_use]
    pub fn indices(mut self, indices: &[u8]) -> Self {
        self.indices = Some(indices.to_vec());
        self
    }

    /// Keeps every accepted and saved state free of negative components.
    #[must_use]
    pub fn nonnegative(mut self) -> Self {
        self.nonnegative = (0..self.y0.len()).collect();
        self
    }

    /// As [`Self::nonnegative`], for these components only.
    #[must_use]
    pub fn nonnegative_components(mut self, components: &[usize]) -> Self {
        self.nonnegative = components.to_vec();
        self
    }

    /// Adds an event. Events are numbered from 0 in the order in which they are added.
    #[must_use]
    pub fn event(mut self, event: Event<'a>) -> Self {
        self.events.push(event);
        self
    }

    /// Adds `count` events with one function: `g(t, y, values)` fills a value for each, and `values`
    /// arrives zeroed. They are numbered in that order, after the events added before.
    ///
    /// `configure(entry, event)` gives each its direction and action, or makes it terminal. With
    /// `|_, event| event` all their crossings are only recorded.
    ///
    /// ```
    /// use stagewise::{Problem, Solver};
    ///
    /// // Three tanks fill at their own rates, and each is emptied when it is full.
    /// let tanks = Problem::new(|_t, _y, dydt| dydt.copy_from_slice(&[0.3, 0.4, 0.7]), [0.0; 3]).events(
    ///     3,
    ///     |_t, y, excess| (0..3).for_each(|tank| excess[tank] = y[tank] - 1.0),
    ///     |tank, full| full.action(move |_t, y| y[tank] = 0.0),
    /// );
    /// let solution = Solver::new().solve(&tanks, 0.0, 4.0)?;
    /// let emptied: Vec<usize> = solution.events().iter().map(|event| event.index).collect();
    /// assert_eq!(emptied, [2, 1, 2, 0]);
    /// # Ok::<(), stagewise::Error>(())
    /// ```
    #[must_use]
    pub fn events(
        mut self,
        count: usize,
        g: impl Fn(f64, &[f64], &mut [f64]) + Send + Sync + 'a,
        mut configure: impl FnMut(usize, Event<'a>) -> Event<'a>,
    ) -> Self {
        let bytes = count as f64 * BYTES_PER_EVENT;
        if memory::available(bytes) {
            let group = Event::group(Arc::new(g), count).enumerate();
            self.events.extend(group.map(|(entry, event)| configure(entry, event)));
        } else {
            self.failed_check = Some(Box::new(move || Err(ErrorKind::out_of_memory("so many events", bytes))));
        }
        self
    }

    /// Whether each equation gives one derivative: there is no mass matrix, or a diagonal one with no zero.
    #[inline]
    pub(crate) fn is_explicit(&self) -> bool {
        self.mass.as_ref().is_none_or(|mass| {
            mass.entries.len() == self.size && mass.entries.iter().all(|&(i, j, value)| i == j && value != 0.0)
        })
    }

    /// The factor on a component's derivative, if that stands alone on the left of its own equation.
    #[inline]
    pub(crate) fn own_mass(&self, row: usize) -> Option<f64> {
        let Some(mass) = &self.mass else { return Some(1.0) };
        match *mass.row(row) {
            [(_, column, value)] if column == row && value != 0.0 => Some(value),
            _ => None,
        }
    }

    /// The time over which f acts on `y` in a step of size `h`, or its square for an acceleration.
    #[inline]
    pub(crate) fn reach(&self, h: f64) -> f64 {
        if self.is_second_order { h * h } else { h.abs() }
    }

    pub(crate) fn has_higher_index(&self) -> bool {
        self.indices.iter().flatten().any(|&index| index > 1)
    }

    pub(crate) fn validate(&self) -> Result<(), ErrorKind> {
        self.failed_check.as_ref().map_or(Ok(()), |check| check())?;
        let size = self.size;
        if size == 0 {
            return Err(ErrorKind::EmptyState);
        }
        let (y0, v0) = self.y0.split_at(size);
        ErrorKind::check_all_finite("y0", y0)?;
        if self.is_second_order {
            ErrorKind::check_length("v0", size, v0.len())?;
            ErrorKind::check_all_finite("v0", v0)?;
        }
        self.structure.validate(size, self.equations.jacobian().is_some())?;
        self.parameters.validate()?;
        validate_mass(self.mass.as_ref(), size)?;
        if let Some(indices) = &self.indices {
            ErrorKind::check_length("indices", self.y0.len(), indices.len())?;
            if let Some(at) = indices.iter().position(|index| !(1..=3).contains(index)) {
                return Err(ErrorKind::OutOfRange { name: format!("indices[{at}]"), value: indices[at].into() });
            }
            if self.mass.is_none() && self.has_higher_index() {
                return Err(ErrorKind::Conflict { first: "an index above 1".into(), second: "no mass matrix".into() });
            }
        }
        ErrorKind::check_components("nonnegative_components", &self.nonnegative, self.y0.len())
    }
}

pub(super) fn validate_mass(mass: Option<&Mass>, size: usize) -> Result<(), ErrorKind> {
    for &(row, column, value) in mass.iter().flat_map(|mass| &mass.entries) {
        if row.max(column) >= size {
            return Err(ErrorKind::EntryOutside { name: "mass".into(), row, column, size });
        }
        ErrorKind::check_finite(format_args!("mass entry ({row}, {column})"), value)?;
    }
    Ok(())
}

impl fmt::Debug for Problem<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = out.debug_struct("Problem");
        fields.field("components", &self.y0.len()).field("events", &self.events).finish_non_exhaustive()
    }
}
