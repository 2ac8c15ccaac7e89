//! Whether the masked driver can take a sweep, and its trace in each precision.

use std::sync::OnceLock;

use super::job::Job;
use super::masked::{Equations, MaskedDriver, NoOrder, Scheme};
use crate::driver::dae::SplitEquations;
use crate::error::ErrorKind;
use crate::linalg::Precision;
use crate::numeric::threads::Threads;

/// The largest system that is traced, by its unknowns, the operations in f and `J`, and the updates of its LU.
/// Beyond these a frame of lanes outgrows the processor's caches, and tracing takes seconds.
const MOST_STATES: usize = 500;
const MOST_OPERATIONS: usize = 50_000;
const MOST_UPDATES: usize = 100_000;

pub(super) struct Traced<'a> {
    job: &'a Job<'a>,
    pub scheme: Scheme,
    equations: Equations<'a>,
    single: OnceLock<MaskedDriver>,
    double: OnceLock<MaskedDriver>,
}

impl<'a> Traced<'a> {
    /// `None` if the ordinary driver must solve every member.
    pub fn new(job: &'a Job<'a>) -> Result<Option<Self>, ErrorKind> {
        let one_by_one = |reason: &str| {
            log::info!("the members of the sweep are solved one by one: {reason}");
            Ok(None)
        };
        let system = job.system;
        let Some(scheme) = Scheme::of(job.solver) else {
            return one_by_one("only Rodas5P and Radau IIA with error control run in lanes");
        };
        let symbolic = system.symbolic().filter(|symbolic| {
            system.states() <= MOST_STATES
                && symbolic.rhs.operations() + symbolic.jacobian.operations() <= MOST_OPERATIONS
        });
        let Some(symbolic) = symbolic else { return one_by_one("the system is too large for the lanes") };
        if job.solver.continuous_rows > 0 {
            return one_by_one(
                "f may jump, and only the ordinary driver can tell whether that spoils the sensitivities",
            );
        }
        if job.t0 == job.t1 {
            return one_by_one("the span is empty");
        }

        let mut problem = job.blank_problem();
        if problem.mass.is_none() {
            problem = problem.mass((0..system.states()).map(|i| (i, i, 1.0)));
        }
        let split = SplitEquations::new(&problem, &Threads::One).map_err(|failure| failure.into_kind(job.t0, 0.0))?;
        match Equations::new(symbolic, system.terminal(), split, (job.t1 - job.t0).signum(), MOST_UPDATES) {
            Ok(equations) => {
                Ok(Some(Self { job, scheme, equations, single: OnceLock::new(), double: OnceLock::new() }))
            }
            Err(NoOrder::TooManyUpdates) => one_by_one("its factors are too large for the lanes"),
            Err(NoOrder::HigherIndex) => Err(ErrorKind::Conflict {
                first: "a sweep".into(),
                second: "algebraic equations that do not determine their variables (an index above 1)".into(),
            }),
        }
    }

    pub fn driver(&self, precision: Precision) -> &MaskedDriver {
        let Job { solver, t0, t1, .. } = *self.job;
        let known = if precision == Precision::Single { &self.single } else { &self.double };
        known.get_or_init(|| MaskedDriver::trace(&self.equations, solver, self.scheme, [t0, t1], precision))
    }
}
