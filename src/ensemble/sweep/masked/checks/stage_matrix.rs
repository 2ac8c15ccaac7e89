//! Whether the stage matrix could be trusted. The error estimate is filtered through it, and so cannot tell.

use crate::ensemble::sweep::masked::factors::PivotReport;
use crate::ensemble::sweep::masked::member::{Member, excess};
use crate::ensemble::sweep::masked::program::{Block, Program, Role, Variable};
use crate::ensemble::sweep::masked::scheme::{Attempt, Scheme};
use crate::ensemble::sweep::masked::status::Guard;
use crate::expr::Expr;

/// The relative error that rounding may leave in a pivot. Beyond it the error estimate is no longer sound.
const LARGEST_PIVOT_ERROR: f64 = 1e-2;

/// A pivot that is this many times smaller than its terms belongs to a sum that fast reactions conserve. No later
/// step damps an error in that sum.
const CONSERVING_GROWTH: f64 = 100.0;

/// A component that is this many times stiffer at the start of a step than at its end has been held still for too
/// long, and its error is underestimated by as much.
const LARGEST_FALL_IN_STIFFNESS: f64 = 4.0;

pub struct StageMatrix {
    scheme: Scheme,
    /// For each pivot that is a sum, its place in the order, and the error that its rounding may have left in its
    /// unknown so far.
    drifts: Vec<(usize, Variable)>,
}

impl StageMatrix {
    pub fn declare(program: &mut Program, member: &Member<'_>, scheme: Scheme) -> Self {
        let order = &member.equations.order;
        let sums = (0..order.pivots.len()).filter(|&place| !order.updates[order.pivots[place].slot].is_empty());
        Self { scheme, drifts: sums.map(|place| (place, program.variable(Role::Carried(0.0)))).collect() }
    }

    pub fn check(&self, block: &mut Block<'_>, member: &Member<'_>, attempt: &Attempt) {
        member.halve_if(block, self.has_softened(block, member, &attempt.pivots));

        let epsilon = member.arithmetic.epsilon();
        let weights = member.weights(block, &member.y(block), &attempt.y_new);
        let mut drifts = Vec::new();
        for &(place, drift) in &self.drifts {
            let growth = attempt.pivots[place].growth;
            let unknown = member.equations.order.pivots[place].column;
            let added = epsilon * growth * attempt.last_correction[unknown].abs();
            block.set_if(block[member.passes] * growth.gt(CONSERVING_GROWTH), drift, block[drift] + added);
            drifts.push(block[drift] * weights.0[unknown]);
        }
        let growth = excess(self.drifts.iter().map(|&(place, _)| attempt.pivots[place].growth));
        let is_spoilt = growth.gt(LARGEST_PIVOT_ERROR / epsilon).max(excess(drifts).gt(1.0));
        member.trip_if(block, block[member.passes] * is_spoilt, Guard::PivotGrowth);
    }

    fn has_softened(&self, block: &Block<'_>, member: &Member<'_>, pivots: &[PivotReport]) -> Expr {
        let equations = member.equations;
        let at_end = member.point(block, block[member.end], &block.all(&member.y_new));
        let weight = 1.0 / block[member.step] * self.scheme.gamma().recip();
        let later = equations.factor(weight, &equations.jacobian(&at_end)).1;
        let fall = |(start, end): (&PivotReport, &PivotReport)| {
            start.entry.abs() - LARGEST_FALL_IN_STIFFNESS * end.entry.abs()
        };
        excess(pivots.iter().zip(&later).map(fall)).gt(0.0)
    }
}
