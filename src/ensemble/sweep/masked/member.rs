//! The variables that all parts of the masked driver share, and the small sums that they all need.

use super::equations::{Equations, Point};
use super::program::{Block, Program, Role, Variable};
use super::status::{Guard, Status};
use super::{Arithmetic, Ending};
use crate::control::{Absolute, StepArithmetic};
use crate::driver::Solver;
use crate::expr::Expr;

/// Norms and errors are clamped to this and its reciprocal, so that no root of them overflows a quotient.
const LARGEST_ERROR: f64 = 1e12;

/// The present segment, as the timetable gives it.
pub(super) struct Segment {
    pub origin: Variable,
    pub length: Variable,
    pub earliest: Variable,
    pub latest: Variable,
    pub is_last: Variable,
}

pub(super) struct Member<'a> {
    pub equations: &'a Equations<'a>,
    pub arithmetic: Arithmetic,
    /// The state among them.
    pub ending: Ending,
    pub parameters: Vec<Variable>,
    /// What f takes in their place. Mostly they are the same variables.
    pub coefficients: Vec<Variable>,
    /// [`Arithmetic::huge`]. As a constant it would not fit the `f32` in which Tint checks a shader.
    pub huge: Variable,
    pub rtol: Variable,
    pub atol: Vec<Variable>,

    pub segment: Segment,
    /// Whether the next turn starts a segment.
    pub is_starting: Variable,
    /// The time since the segment's origin.
    pub clock: Variable,
    /// The place in the timetable, and the clock of the next output.
    pub cursor: Variable,
    pub next_output: Variable,
    /// The length that the next attempt should have.
    pub wanted: Variable,
    /// The attempts in a row that have failed.
    pub failures: Variable,

    /// The present attempt: its length, the clock and the state at its end, and whether it has passed so far.
    pub step: Variable,
    pub end: Variable,
    pub y_new: Vec<Variable>,
    pub passes: Variable,
}

impl<'a> Member<'a> {
    pub fn declare(
        program: &mut Program,
        equations: &'a Equations<'a>,
        solver: &Solver,
        arithmetic: Arithmetic,
    ) -> Self {
        let n = equations.len();
        let zero = Role::Carried(0.0);
        let ending = Ending {
            status: program.variable(zero),
            steps: program.variable(zero),
            rejected_steps: program.variable(zero),
            saved: program.variable(zero),
            was_corrected: program.variable(zero),
            time: program.variable(zero),
            y: program.variables(n, zero),
        };
        let parameters = program.variables(equations.parameters(), zero);
        let coefficients = match equations.functions.coefficients {
            Some(_) => program.variables(equations.coefficients(), zero),
            None => parameters.clone(),
        };
        Self {
            equations,
            arithmetic,
            ending,
            parameters,
            coefficients,
            huge: program.variable(Role::Setting(arithmetic.huge())),
            rtol: program.variable(Role::Setting(solver.rtol)),
            atol: match &solver.atol {
                Absolute::All(atol) => vec![program.variable(Role::Setting(*atol)); n],
                Absolute::Each(each) => each.iter().map(|&atol| program.variable(Role::Setting(atol))).collect(),
            },
            segment: Segment {
                origin: program.variable(zero),
                length: program.variable(zero),
                earliest: program.variable(zero),
                latest: program.variable(zero),
                is_last: program.variable(zero),
            },
            is_starting: program.variable(Role::Carried(1.0)),
            clock: program.variable(zero),
            cursor: program.variable(zero),
            next_output: program.variable(zero),
            wanted: program.variable(zero),
            failures: program.variable(zero),
            step: program.variable(Role::Temporary),
            end: program.variable(Role::Temporary),
            y_new: program.variables(n, Role::Temporary),
            passes: program.variable(Role::Temporary),
        }
    }

    pub fn y(&self, block: &Block<'_>) -> Vec<Expr> {
        block.all(&self.ending.y)
    }

    /// The user's time at `clock`.
    pub fn time(&self, block: &Block<'_>, clock: Expr) -> Expr {
        block[self.segment.origin] + self.equations.direction * clock
    }

    /// The arguments of f, whose time stays on this segment's side of the stops.
    pub fn point(&self, block: &Block<'_>, clock: Expr, y: &[Expr]) -> Point {
        let time = self.time(block, clock).max(block[self.segment.earliest]).min(block[self.segment.latest]);
        Point([&[time], y, &block.all(&self.coefficients)].concat())
    }

    /// The reciprocals of the tolerances, on the way from one state to another.
    pub fn weights(&self, block: &Block<'_>, from: &[Expr], to: &[Expr]) -> Weights {
        let weight = |i: usize| 1.0 / (block[self.atol[i]] + block[self.rtol] * from[i].abs().max(to[i].abs()));
        Weights((0..from.len()).map(weight).collect())
    }

    /// So many rounding errors of the state, in tolerances.
    pub fn roundings(&self, block: &Block<'_>, count: f64) -> Expr {
        count * self.arithmetic.epsilon() / block[self.rtol]
    }

    pub fn leave_if(&self, block: &mut Block<'_>, condition: Expr, status: Status) {
        block[self.ending.status] = block[self.ending.status].max(condition * status.code());
    }

    pub fn trip_if(&self, block: &mut Block<'_>, condition: Expr, guard: Guard) {
        self.leave_if(block, condition, Status::Tripped(guard));
    }

    /// Discards an attempt that has passed so far, and asks for one of half its length.
    pub fn halve_if(&self, block: &mut Block<'_>, condition: Expr) {
        let fails = condition * block[self.passes];
        block.set_if(fails, self.wanted, 0.5 * block[self.step]);
        block[self.passes] -= fails;
    }
}

pub(super) struct Weights(pub Vec<Expr>);

impl Weights {
    /// The Euclidean norm in tolerances. It bounds the largest component, and unlike a maximum it keeps a NaN.
    pub fn norm(&self, values: &[Expr]) -> Expr {
        self.square(values).sqrt()
    }

    pub fn square(&self, values: &[Expr]) -> Expr {
        self.0.iter().zip(values).map(|(&weight, &value)| weight * value).map(|scaled| scaled * scaled).sum()
    }
}

/// An error that is fit for [`StepArithmetic::root`]. NaN counts as huge.
pub(super) fn clamped(error: Expr) -> Expr {
    error.le(LARGEST_ERROR).select(error.max(1.0 / LARGEST_ERROR), Expr::from(LARGEST_ERROR))
}

pub(super) fn not(condition: Expr) -> Expr {
    1.0 - condition
}

/// -1, 0 or 1.
pub(super) fn sign(value: Expr) -> Expr {
    value.gt(0.0) - value.lt(0.0)
}

/// The greatest of some values, or 0 if that is more.
pub(super) fn excess(values: impl IntoIterator<Item = Expr>) -> Expr {
    values.into_iter().fold(0.0.into(), Expr::max)
}

/// `start + Σ weights[j]·vectors[j]`
pub(super) fn combination<W: Copy + Into<Expr>>(start: &[Expr], weights: &[W], vectors: &[Vec<Expr>]) -> Vec<Expr> {
    let terms = || weights.iter().zip(vectors);
    (0..start.len()).map(|i| terms().fold(start[i], |sum, (&weight, vector)| sum + weight.into() * vector[i])).collect()
}

impl StepArithmetic for Expr {
    /// A product of repeated square roots, which SIMD lanes and `f64` shaders have, where they lack a power. The
    /// exponent is rounded to a multiple of 1/32, which changes a controller's gain by at most 7%.
    fn root(self, order: usize) -> Self {
        const BITS: u32 = 5;
        let exponent = (f64::from(1 << BITS) / order as f64).round() as u32;
        let roots = std::iter::successors(Some(self), |root| Some(root.sqrt()));
        roots.zip((0..=BITS).rev()).filter(|(_, bit)| exponent >> bit & 1 == 1).map(|(root, _)| root).product()
    }

    fn within(self, least: Self, most: Self) -> Self {
        self.max(least).min(most)
    }
}
