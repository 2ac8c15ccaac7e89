//! `Mᵀ·λ' = -Jᵀ·λ` as an ordinary problem, where `J` is taken along the forward run.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::trajectory::Trajectory;
use crate::control::Tolerances;
use crate::driver::Solver;
use crate::driver::checks::nonnegative::clip;
use crate::error::Failure;
use crate::jacobian::Derivative;
use crate::matrix::{Entry, Layout, Matrix, Slopes};
use crate::numeric::columns::Columns;
use crate::numeric::threads::Threads;
use crate::problem::{Equations, InLanes, JacobianFn, Problem};

/// The derivatives of f along the part of the forward run that is in memory.
pub(super) struct Along<'a>(Mutex<Derivatives<'a>>);

pub(super) struct Derivatives<'a> {
    pub trajectory: Trajectory,
    pub problem: &'a Problem<'a>,
    by_state: Derivative<'a>,
    by_parameters: Derivative<'a>,
    states: Columns,
    /// `J` at the stages of the latest attempt, which each iteration needs again, and at the latest other time.
    jacobians: [(Vec<f64>, Slopes); 2],
    forcings: Slopes,
}

impl<'a> Along<'a> {
    pub fn new(problem: &'a Problem<'a>, solver: &Solver, layout: Option<&Layout>) -> Self {
        let tolerances = Tolerances::new(solver.rtol, &solver.atol, problem.size);
        Self(Mutex::new(Derivatives {
            trajectory: Trajectory::default(),
            problem,
            by_state: Derivative::by_state(problem, &tolerances, layout),
            by_parameters: Derivative::by_parameters(problem, &Vec::from_iter(0..problem.parameters.values().len())),
            states: Columns::default(),
            jacobians: Default::default(),
            forcings: Slopes::default(),
        }))
    }

    /// Whoever holds it works on one thread: a thread that waits for others may take up work that needs the lock.
    pub fn lock(&self) -> MutexGuard<'_, Derivatives<'a>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The problem for `λ`, which starts at zero. Its Jacobian has the pattern that f's has at `t`.
    pub fn problem(&self, t: f64) -> Result<Problem<'_>, Failure> {
        let mut derivatives = self.lock();
        let forward = derivatives.problem;
        let entries: Vec<_> = derivatives.jacobian_entries(t)?.map(|(row, column, _)| (column, row)).collect();
        let jacobian = |_: &Threads, t: f64, _: &[f64], matrix: &mut Matrix| {
            let mut derivatives = self.lock();
            // Only the iteration uses it, so it may lack what is found later, or all if f fails.
            for (row, column, value) in derivatives.jacobian_entries(t).into_iter().flatten() {
                matrix.layout.slot(column, row).inspect(|&slot| matrix.values[slot] -= value);
            }
        };
        let adjoint = Adjoint { along: self, jacobian: Box::new(jacobian) };
        let problem = Problem::of(Box::new(adjoint), vec![0.0; forward.size]).sparse(entries);
        Ok(match &forward.mass {
            Some(mass) => problem.mass(mass.entries.iter().map(|&(row, column, value)| (column, row, value))),
            None => problem,
        })
    }
}

impl Derivatives<'_> {
    pub fn follow(&mut self, trajectory: Trajectory) {
        self.trajectory = trajectory;
        self.jacobians.iter_mut().for_each(|(times, _)| times.clear());
    }

    fn interpolate(&mut self, times: &[f64]) {
        self.states.shape(self.problem.size, times.len());
        self.trajectory.states(times, &mut self.states);
        self.states.iter_mut().for_each(|state| clip(&self.problem.nonnegative, state));
    }

    /// `∂f/∂y` at each time.
    fn jacobians(&mut self, times: &[f64]) -> Result<&mut Slopes, Failure> {
        let store = usize::from(times.len() == 1);
        if self.jacobians[store].0 != times {
            self.interpolate(times);
            let (known, jacobians) = &mut self.jacobians[store];
            known.clear();
            self.by_state.evaluate(&Threads::One, times, &self.states, jacobians)?;
            known.extend(times);
        }
        Ok(&mut self.jacobians[store].1)
    }

    /// `∂f/∂y` at one time, which may be that of a stage, and its point in the matrix.
    fn jacobian(&mut self, t: f64) -> Result<(&Slopes, usize), Failure> {
        Ok(match self.jacobians[0].0.iter().position(|&known| known == t) {
            Some(stage) => (&self.jacobians[0].1, stage),
            None => (&*self.jacobians(&[t])?, 0),
        })
    }

    pub fn jacobian_entries(&mut self, t: f64) -> Result<impl Iterator<Item = Entry>, Failure> {
        self.jacobian(t).map(|(jacobians, point)| jacobians.at(point))
    }

    /// `∂f/∂p` at each time.
    pub fn forcings(&mut self, times: &[f64]) -> Result<&Slopes, Failure> {
        self.interpolate(times);
        self.by_parameters.evaluate(&Threads::One, times, &self.states, &mut self.forcings)?;
        Ok(&self.forcings)
    }
}

struct Adjoint<'s, 'a> {
    along: &'s Along<'a>,
    jacobian: Box<JacobianFn<'s>>,
}

impl Equations for Adjoint<'_, '_> {
    fn rhs(&self, _: &Threads, t: f64, y: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        self.along.lock().jacobian(t).map(|(jacobians, point)| jacobians.negated_transposed_product(point, y, out))
    }

    fn rhs_of_stages(&self, times: &[f64], _: usize, stride: usize, y: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        let (y, out) = (y.chunks(stride).take(times.len()), out.chunks_mut(stride).take(times.len()));
        self.along.lock().jacobians(times)?.negated_transposed_products(y, out);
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
}

impl InLanes for Adjoint<'_, '_> {
    fn rhs_of_columns(&self, time: &dyn Fn(usize) -> f64, y: &Columns, out: &mut Columns) -> Result<(), Failure> {
        let times: Vec<f64> = (0..y.count()).map(time).collect();
        self.along.lock().jacobians(&times)?.negated_transposed_products(y.iter(), out.iter_mut());
        Ok(())
    }
}
