//! The reasons for which a run is refused or ends early.

use std::fmt;
use std::time::Duration;

use super::jacobian::JacobianError;
use super::number::Number;
use super::trace::TraceError;
use crate::linalg::BatchError;
use crate::numeric::memory::{self, Bytes};

/// Why a run was refused or ended early. Each message says where, why and what to try.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An input is NaN or infinite.
    #[error("{name} is {value}, but must be finite", value = Number(*value))]
    #[non_exhaustive]
    NotFinite {
        /// The input, such as `y0[2]` or `t1`.
        name: String,
        /// Its value.
        value: f64,
    },
    /// A setting is negative, or zero or too large where it may not be.
    #[error("{name} is {value}, which is out of range; see its documentation", value = Number(*value))]
    #[non_exhaustive]
    OutOfRange {
        /// The setting.
        name: String,
        /// Its value.
        value: f64,
    },
    /// The initial state has no components.
    #[error("y0 is empty; give at least one component")]
    EmptyState,
    /// A list does not have one entry for each component.
    #[error("{name} has {found} entries, but needs {expected}, one for each component")]
    #[non_exhaustive]
    WrongLength {
        /// The list.
        name: String,
        /// The number of components.
        expected: usize,
        /// Its length.
        found: usize,
    },
    /// A list names a component that the state does not have.
    #[error("{name} names component {component}, but the state has only {size}")]
    #[non_exhaustive]
    ComponentOutside {
        /// The list.
        name: String,
        /// The component named.
        component: usize,
        /// The number of components.
        size: usize,
    },
    /// An entry of the pattern or the mass matrix lies outside the matrix.
    #[error("{name} entry ({row}, {column}) is outside the {size} by {size} matrix; indices start at 0")]
    #[non_exhaustive]
    EntryOutside {
        /// `sparse` or `mass`.
        name: String,
        /// The entry's row.
        row: usize,
        /// The entry's column.
        column: usize,
        /// The size of the matrix.
        size: usize,
    },
    /// The relative tolerance is below what `f64` can deliver.
    #[error("rtol is {rtol:e}, but the smallest usable value is {smallest:e}")]
    #[non_exhaustive]
    ToleranceTooSmall {
        /// The tolerance asked for.
        rtol: f64,
        /// The smallest that is accepted.
        smallest: f64,
    },
    /// A component is zero, or nearly too small for `f64`, and has no absolute tolerance. So no error in
    /// it is small enough.
    #[error(
        "component {component} is 0, or nearly, at t = {t} and its atol is 0; give it a positive atol",
        t = Number(*t)
    )]
    #[non_exhaustive]
    ZeroTolerance {
        /// The time.
        t: f64,
        /// The component.
        component: usize,
    },
    /// The output times do not follow the direction of the run.
    #[error("save_at[{index}] = {time} is out of order; sort the times from t0 towards t1", time = Number(*time))]
    #[non_exhaustive]
    OutputTimeUnsorted {
        /// The position of the entry.
        index: usize,
        /// Its value.
        time: f64,
    },
    /// A time lies outside the span in which it must be.
    #[error(
        "{name} = {time} is outside the span from {start} to {end}",
        time = Number(*time),
        start = Number(*start),
        end = Number(*end)
    )]
    #[non_exhaustive]
    TimeOutside {
        /// The argument, such as `save_at[3]`.
        name: String,
        /// Its value.
        time: f64,
        /// The start of the span.
        start: f64,
        /// The end of the span.
        end: f64,
    },
    /// Two settings exclude each other.
    #[error("{first} cannot be combined with {second}; drop one of them")]
    #[non_exhaustive]
    Conflict {
        /// One setting.
        first: String,
        /// The other.
        second: String,
    },
    /// A name is not that of a method.
    #[error("no method is called {name:?}; `Method::all()` lists them, for example radau, radau-5 and dimsim-f")]
    #[non_exhaustive]
    UnknownMethod {
        /// The name.
        name: String,
    },
    /// The method cannot solve this kind of problem.
    #[error("{method} cannot handle {feature}; use radau, which can")]
    #[non_exhaustive]
    Unsupported {
        /// The method's name.
        method: String,
        /// What it cannot handle.
        feature: Feature,
    },
    /// A state between the saved ones was asked for, but no interpolants were kept.
    #[error(
        "no state was kept at t = {t}; solve with `dense_output(true)`, or add the time to `save_at`",
        t = Number(*t)
    )]
    #[non_exhaustive]
    NoDenseOutput {
        /// The time asked for.
        t: f64,
    },
    /// The right-hand side was NaN or infinite, and smaller steps did not help.
    #[error(
        "component {component} of f is not finite at or just after t = {t}; check f's domain there",
        t = Number(*t)
    )]
    #[non_exhaustive]
    NonFiniteRhs {
        /// The last time reached.
        t: f64,
        /// The first such component.
        component: usize,
    },
    /// The right-hand side kept asking for a smaller step.
    #[error(
        "f asked for a smaller step at t = {t}, and no step was small enough; check f's domain there",
        t = Number(*t)
    )]
    #[non_exhaustive]
    RhsRefused {
        /// The last time reached.
        t: f64,
    },
    /// The right-hand side ended the run with its own error.
    #[error("f ended the run at t = {t}: {source}", t = Number(*t))]
    #[non_exhaustive]
    Rhs {
        /// The time at which it was called.
        t: f64,
        /// The error, as f gave it.
        source: Box<dyn std::error::Error + Send + Sync>,
    },
    /// The tolerances could not be met with any step that the clock resolves.
    #[error(
        "the step size fell to {h:e} at t = {t}; if f jumps at that time, give it to `stop_at`; if a \
         concentration has gone negative, use `nonnegative` or a smaller atol; otherwise check for a singularity there, \
         or loosen the tolerances",
        t = Number(*t)
    )]
    #[non_exhaustive]
    StepTooSmall {
        /// The last time reached.
        t: f64,
        /// The last step tried.
        h: f64,
    },
    /// The run makes no headway: at the size of its steps it would take practically for ever.
    #[error(
        "the run makes no headway at t = {t}, with steps of {h:e}, as when it slides along a switch in f; model \
         the switch with an event or smooth it (or set `max_steps` to go on regardless)",
        t = Number(*t)
    )]
    #[non_exhaustive]
    Stalled {
        /// The last time reached.
        t: f64,
        /// The recent mean step.
        h: f64,
    },
    /// The stage equations could not be solved.
    #[error(
        "the stage equations did not converge at t = {t} with a step of {h:e}; use a smaller fixed step, or \
         check that f is smooth and its Jacobian right",
        t = Number(*t)
    )]
    #[non_exhaustive]
    NewtonFailed {
        /// The last time reached.
        t: f64,
        /// The last step tried.
        h: f64,
    },
    /// Multigrid stalled in a step that could not be shortened, and no LU could take over.
    #[error(
        "multigrid stalls at t = {t} in a step of {h:e}; allow an LU (`LinearSolver::Auto`) and the memory for it, \
         or reduce the problem",
        t = Number(*t)
    )]
    #[non_exhaustive]
    MultigridStalled {
        /// The last time reached.
        t: f64,
        /// The last step tried.
        h: f64,
    },
    /// The stage matrix `M - shift·J` is singular, or the algebraic equations are at the guess for them.
    #[error(
        "the equations are singular at t = {t}; check that they determine every variable. For a DAE, try another \
         guess for the algebraic variables, or give `indices` if the index is above 1",
        t = Number(*t)
    )]
    #[non_exhaustive]
    Singular {
        /// The last time reached.
        t: f64,
    },
    /// An explicit method is held back by stability, not by accuracy.
    #[error(
        "the problem is stiff at t = {t}, which holds this explicit method to steps of {h:e}; use an \
         implicit one such as radau",
        t = Number(*t)
    )]
    #[non_exhaustive]
    Stiff {
        /// The last time reached.
        t: f64,
        /// The step that stability allows.
        h: f64,
    },
    /// No state that satisfies the algebraic equations was found near the given one.
    #[error(
        "the algebraic equations could not be satisfied at t = {t} (worst: component {component}); start \
         closer to them, or give `indices` if the index is above 1",
        t = Number(*t)
    )]
    #[non_exhaustive]
    Inconsistent {
        /// The time.
        t: f64,
        /// The component that was furthest from settling.
        component: usize,
    },
    /// A component that must not be negative starts below zero, or is driven there by f.
    #[error(
        "component {component} must not be negative, but the solution goes below zero at t = {t}; check its \
         initial value and its equation at zero",
        t = Number(*t)
    )]
    #[non_exhaustive]
    Negative {
        /// The last time reached.
        t: f64,
        /// The component.
        component: usize,
    },
    /// An event function was NaN, or its action left a state that is not finite.
    #[error(
        "event {index} gave a value that is not finite at t = {t}; check its function and its action",
        t = Number(*t)
    )]
    #[non_exhaustive]
    EventNotFinite {
        /// The time.
        t: f64,
        /// The event's position in the problem.
        index: usize,
    },
    /// An event with an action fires at ever shorter intervals, as a bouncing ball's does.
    #[error(
        "event {index} fires at vanishing intervals at t = {t}; end the run before, or model what follows \
         (such as rest)",
        t = Number(*t)
    )]
    #[non_exhaustive]
    EventsPileUp {
        /// The time of the last firing.
        t: f64,
        /// The event's position in the problem.
        index: usize,
    },
    /// The limit of `Solver::max_steps` was reached.
    #[error("reached the limit of {limit} steps at t = {t}; raise `max_steps` to go further", t = Number(*t))]
    #[non_exhaustive]
    StepLimit {
        /// The last time reached.
        t: f64,
        /// The limit.
        limit: usize,
    },
    /// The limit of `Solver::max_wall_time` was reached.
    #[error("reached the wall-time limit of {limit:?} at t = {t}; raise `max_wall_time` to go further", t = Number(*t))]
    #[non_exhaustive]
    TimeLimit {
        /// The last time reached.
        t: f64,
        /// The limit.
        limit: Duration,
    },
    /// The observer or `Solver::cancel_flag` ended the run.
    #[error("the run was cancelled at t = {t}", t = Number(*t))]
    #[non_exhaustive]
    Cancelled {
        /// The last time reached.
        t: f64,
    },
    /// The Jacobian or its declared structure is wrong.
    #[error(transparent)]
    Jacobian(#[from] JacobianError),
    /// The linear algebra ran out of memory, or the GPU is missing or failed.
    #[error(transparent)]
    Batch(#[from] BatchError),
    /// The results do not fit in the memory that the process may use.
    #[error(
        "there is no memory for {name} ({}); keep less (`save_at`, `save_components`), or pass results on as they \
         come (`streaming`, `stream_ensemble`)",
        Bytes(*bytes)
    )]
    #[non_exhaustive]
    OutOfMemory {
        /// What does not fit, such as `the saved states`.
        name: String,
        /// The memory that it needs, at least.
        bytes: f64,
    },
    /// The search for an event's crossings gave up, because it could not be sure to find them all.
    #[error(
        "the search for the crossings of event {index} gave up after t = {t}: its function is noisy near zero, or \
         changes sign too often in one step; smooth it, or set a shorter `max_step`",
        t = Number(*t)
    )]
    #[non_exhaustive]
    EventUnresolved {
        /// The last time reached. The crossings up to it were recorded.
        t: f64,
        /// The event's position in the problem.
        index: usize,
    },
    /// A traced system, its grid or its parameters are wrong.
    #[error(transparent)]
    Trace(#[from] TraceError),
    /// The initial states or the parameters of a sweep do not divide into its members.
    #[error("{name} has {found} entries; give one row of {width} for all members, or one for each of the {members}")]
    #[non_exhaustive]
    WrongRows {
        /// `y0` or `parameters`.
        name: String,
        /// Its length.
        found: usize,
        /// The length of a row.
        width: usize,
        /// The number of members: the whole rows of the parameters, or else of `y0`.
        members: usize,
    },
    /// Sensitivities were asked for, but an event's time or action has no derivative.
    #[error(
        "event {index} has no derivative at t = {t}: it grazes zero, coincides with another event, or its function \
         or action jumps; make those smooth, or end the run before",
        t = Number(*t)
    )]
    #[non_exhaustive]
    EventNotDifferentiable {
        /// The time of the firing.
        t: f64,
        /// The event's position in the problem.
        index: usize,
    },
    /// Derivatives were asked for, but f jumps at a time that depends on the parameters or on the state.
    #[error(
        "component {component} of f jumps at t = {t}, at a time that depends on the parameters or the state, so the \
         derivatives would be wrong; make f continuous, or let it read a component that an event's action switches",
        t = Number(*t)
    )]
    #[non_exhaustive]
    JumpNotDifferentiable {
        /// The time of the jump.
        t: f64,
        /// The component of f.
        component: usize,
    },
}

/// A property of a problem that not every method can handle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Feature {
    /// A problem that was not made by `Problem::second_order`.
    FirstOrder,
    /// Any mass matrix.
    Mass,
    /// A singular mass matrix.
    SingularMass,
    /// Variables of index 2 or 3.
    HigherIndex,
}

impl fmt::Display for Feature {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::FirstOrder => "a first-order problem (it needs `Problem::second_order`)",
            Self::Mass => "a mass matrix",
            Self::SingularMass => "a singular mass matrix",
            Self::HigherIndex => "variables of index 2 or 3",
        })
    }
}

impl ErrorKind {
    /// Refuses a value that is NaN or infinite. The name is built only then.
    pub(crate) fn check_finite(name: impl fmt::Display, value: f64) -> Result<(), Self> {
        if value.is_finite() { Ok(()) } else { Err(Self::NotFinite { name: name.to_string(), value }) }
    }

    /// Refuses a list with a value that is NaN or infinite.
    pub(crate) fn check_all_finite(name: &str, values: &[f64]) -> Result<(), Self> {
        let first = crate::numeric::vectors::first_non_finite(values);
        first.map_or(Ok(()), |index| Self::check_finite(format_args!("{name}[{index}]"), values[index]))
    }

    /// Refuses a need for more memory than there is. `name` completes "there is no memory for".
    pub(crate) fn check_memory(name: &str, bytes: f64) -> Result<(), Self> {
        if memory::available(bytes) { Ok(()) } else { Err(Self::out_of_memory(name, bytes)) }
    }

    #[cold]
    pub(crate) fn out_of_memory(name: &str, bytes: f64) -> Self {
        Self::OutOfMemory { name: name.into(), bytes }
    }

    #[cold]
    pub(crate) fn conflict(first: &str, second: &str) -> Self {
        Self::Conflict { first: first.into(), second: second.into() }
    }

    pub(crate) fn check_length(name: &str, expected: usize, found: usize) -> Result<(), Self> {
        if found == expected { Ok(()) } else { Err(Self::WrongLength { name: name.into(), expected, found }) }
    }

    pub(crate) fn check_components(name: &str, components: &[usize], size: usize) -> Result<(), Self> {
        let outside = components.iter().find(|&&component| component >= size);
        outside.map_or(Ok(()), |&component| Err(Self::ComponentOutside { name: name.into(), component, size }))
    }
}
