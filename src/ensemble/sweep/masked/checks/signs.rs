//! Keeping a component from drifting below zero where f does not lead it there.
//!
//! An error within the tolerance can make a small concentration negative. From there a reaction may run away, and
//! every step follows it accurately: Robertson's problem at a loose `atol` ends at -1e7. So a component that starts
//! at or above zero has a floor a little below, until f is seen to take it across.

use crate::ensemble::sweep::masked::member::{Member, excess};
use crate::ensemble::sweep::masked::program::{Block, Program, Role, Variable};
use crate::expr::Expr;

/// The depth of the floor, in absolute tolerances.
const DEPTH: f64 = 2.0;

pub struct Floors(Vec<Floor>);

struct Floor {
    component: usize,
    /// The sign of its entry of `M`.
    sign: f64,
    level: Variable,
}

impl Floors {
    pub fn start(program: &mut Program, member: &Member<'_>) -> Self {
        let floor = |component: usize| {
            let sign = member.equations.own_mass(component)?.signum();
            Some(Floor { component, sign, level: program.variable(Role::Carried(0.0)) })
        };
        let floors: Vec<_> = (0..member.equations.len()).filter_map(floor).collect();
        program.assign(|block| {
            for &Floor { component, level, .. } in &floors {
                block[level] = block[level].min(-DEPTH * block[member.atol[component]]);
                let is_negative = block[member.ending.y[component]].lt(block[level]);
                block.set_if(is_negative, level, -block[member.huge]);
            }
        });
        Self(floors)
    }

    /// Whether an attempt that has passed so far ends below a floor.
    pub fn is_breached(&self, block: &Block<'_>, member: &Member<'_>) -> Expr {
        let depths = self.0.iter().map(|floor| block[floor.level] - block[member.y_new[floor.component]]);
        excess(depths).gt(0.0) * block[member.passes]
    }

    /// Takes the floor from each negative component that f drives down at zero. Discards the attempt if it is still
    /// below another.
    pub fn check(&self, block: &mut Block<'_>, member: &Member<'_>) {
        let none = -block[member.huge];
        let y_new = block.all(&member.y_new);
        let mut lifted = y_new.clone();
        for &Floor { component, level, .. } in &self.0 {
            lifted[component] = block[level].gt(0.5 * none).select(y_new[component].max(0.0), y_new[component]);
        }
        let rhs = member.equations.rhs(&member.point(block, block[member.end], &lifted));
        for &Floor { component, sign, level } in &self.0 {
            block.set_if(y_new[component].lt(0.0) * (sign * rhs[component]).lt(0.0), level, none);
        }
        member.halve_if(block, self.is_breached(block, member));
    }
}
