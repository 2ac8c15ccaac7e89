//! What a sweep is asked to do, once that has been checked.

use crate::driver::Solver;
use crate::error::ErrorKind;
use crate::linalg::Precision;
use crate::problem::{Problem, System};

/// The least `rtol` in `f32`. Rounding the constants of a model can alone cost half of this, as it does in HIRES.
pub(super) const SMALLEST_SINGLE_RTOL: f64 = 1e-4;

/// A row of numbers for each member, or one for all.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    values: &'a [f64],
    width: usize,
}

impl<'a> Rows<'a> {
    pub fn is_shared(&self) -> bool {
        self.values.len() == self.width
    }

    pub fn of(&self, member: usize) -> &'a [f64] {
        self.of_all(member..member + 1)
    }

    /// The rows of these members, or the one that they share.
    pub fn of_all(&self, members: std::ops::Range<usize>) -> &'a [f64] {
        if self.is_shared() { self.values } else { &self.values[members.start * self.width..members.end * self.width] }
    }

    /// `None` if one row serves all.
    fn count(&self) -> Option<usize> {
        self.values.len().checked_div(self.width).filter(|_| !self.is_shared())
    }

    fn check(&self, name: &str, members: usize) -> Result<(), ErrorKind> {
        if self.is_shared() || members.checked_mul(self.width) == Some(self.values.len()) {
            return Ok(());
        }
        Err(ErrorKind::WrongRows { name: name.into(), found: self.values.len(), width: self.width, members })
    }
}

pub(super) struct Job<'a> {
    pub solver: &'a Solver,
    pub system: &'a System,
    pub y0: Rows<'a>,
    pub parameters: Rows<'a>,
    pub members: usize,
    pub t0: f64,
    pub t1: f64,
}

impl<'a> Job<'a> {
    /// The values in the rows are not checked: a bad one fails its own member.
    pub fn new(
        solver: &'a Solver,
        system: &'a System,
        y0: &'a [f64],
        parameters: &'a [f64],
        [t0, t1]: [f64; 2],
    ) -> Result<Self, ErrorKind> {
        system.validate()?;
        let y0 = Rows { values: y0, width: system.states() };
        let parameters = Rows { values: parameters, width: system.parameters() };
        let members = parameters.count().or(y0.count()).unwrap_or(1);
        parameters.check("parameters", members)?;
        y0.check("y0", members)?;
        let job = Self { solver, system, y0, parameters, members, t0, t1 };
        solver.validate(&job.blank_problem(), t0, t1)?;
        for (name, is_set) in [("`dense_output`", solver.dense_output), ("`streaming`", solver.streaming)] {
            if is_set {
                return Err(ErrorKind::Conflict { first: "a sweep".into(), second: name.into() });
            }
        }
        if solver.sweep_precision == Precision::Single && solver.rtol < SMALLEST_SINGLE_RTOL {
            return Err(ErrorKind::ToleranceTooSmall { rtol: solver.rtol, smallest: SMALLEST_SINGLE_RTOL });
        }
        Ok(job)
    }

    pub fn problem(&self, member: usize) -> Problem<'static> {
        self.system.problem(self.y0.of(member), self.parameters.of(member))
    }

    /// One that has the shape of every member.
    pub fn blank_problem(&self) -> Problem<'static> {
        self.system.problem(vec![0.0; self.y0.width], &vec![0.0; self.parameters.width])
    }

    /// A member's initial state, and then its parameters.
    pub fn inputs(&self, member: usize) -> impl Iterator<Item = f64> {
        self.y0.of(member).iter().chain(self.parameters.of(member)).copied()
    }

    pub fn times(&self) -> &'a [f64] {
        self.solver.save_at.as_deref().unwrap_or(&[])
    }

    /// The saved components.
    pub fn components(&self) -> Vec<usize> {
        self.solver.save_components.clone().unwrap_or_else(|| (0..self.y0.width).collect())
    }
}
