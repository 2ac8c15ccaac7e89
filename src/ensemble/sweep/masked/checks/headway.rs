//! Handing over a member that makes no headway, or has reached the user's limit.

use crate::ensemble::sweep::masked::member::{Member, not};
use crate::ensemble::sweep::masked::program::{Block, Program, Role, Variable};
use crate::ensemble::sweep::masked::status::{Guard, Status};
use crate::expr::Expr;

/// So many failed attempts in a row have shortened the step by nine decades at least.
const MOST_FAILURES: f64 = 30.0;

/// A step of fewer rounding errors of the clock has no distinct stage times.
const SHORTEST_STEP_IN_ULPS: f64 = 16.0;

/// Headway is reviewed after so many attempts.
const WINDOW: f64 = 1000.0;

/// By then the clock must have doubled, or passed this share of the segment. Otherwise the member would take ten
/// million steps.
const LEAST_SHARE: f64 = 1e-4;

/// And the state must have moved by so many tolerances, unless the steps are the longest allowed. Otherwise it
/// chatters about a kink in f, as the flow through a valve does.
const LEAST_MOTION: f64 = 10.0;

pub struct Headway {
    max_steps: Variable,
    /// The clock and the state at the last review, and the attempts since.
    reviewed_clock: Variable,
    reviewed_y: Vec<Variable>,
    attempts: Variable,
}

impl Headway {
    pub fn declare(program: &mut Program, member: &Member<'_>, max_steps: Option<usize>) -> Self {
        Self {
            max_steps: program.variable(Role::Setting(max_steps.unwrap_or(usize::MAX) as f64)),
            reviewed_clock: program.variable(Role::Carried(0.0)),
            reviewed_y: program.variables(member.equations.len(), Role::Carried(0.0)),
            attempts: program.variable(Role::Carried(0.0)),
        }
    }

    /// Called once the attempt is committed or discarded. Gives whether a review is due.
    pub fn check(&self, block: &mut Block<'_>, member: &Member<'_>) -> Variable {
        let goes_on = block[member.ending.status].le(Status::Running.code()) * not(block[member.is_starting]);
        let shortest = SHORTEST_STEP_IN_ULPS * member.arithmetic.epsilon() * block[member.clock];
        let is_stuck = block[member.wanted].le(shortest).max(block[member.failures].ge(MOST_FAILURES));
        member.trip_if(block, goes_on * is_stuck, Guard::StepTooSmall);
        member.trip_if(block, block[member.ending.steps].gt(block[self.max_steps]), Guard::StepLimit);
        block[self.attempts] = goes_on * (block[self.attempts] + 1.0);
        block[self.reviewed_clock] *= goes_on;
        block.keep(block[self.attempts].ge(WINDOW))
    }

    pub fn review(&self, block: &mut Block<'_>, member: &Member<'_>, max_step: Variable) {
        let before = block[self.reviewed_clock];
        let y = member.y(block);
        let change: Vec<Expr> = y.iter().zip(&self.reviewed_y).map(|(&now, &then)| now - block[then]).collect();
        let is_slow = (block[member.clock] - before).le(before.min(LEAST_SHARE * block[member.segment.length]));
        let is_still = before.gt(0.0) * member.weights(block, &y, &y).norm(&change).le(LEAST_MOTION);
        let is_free = block[member.wanted].lt(block[max_step]);
        member.trip_if(block, is_free * is_slow.max(is_still), Guard::StepLimit);
        block[self.attempts] = 0.0.into();
        block[self.reviewed_clock] = block[member.clock];
        self.reviewed_y.iter().zip(y).for_each(|(&then, now)| block[then] = now);
    }
}
