//! An attempt of Rodas5P. It has no iteration, so it is one block.

use super::member::{Member, combination};
use super::program::Block;
use super::scheme::{Attempt, Interpolant};
use crate::expr::Expr;
use crate::methods::rodas::tableau::{A, B, C, D, DENSE, GAMMA, NODES, STAGES};

pub(super) fn attempt(block: &mut Block<'_>, member: &Member<'_>, interpolates: bool) -> Attempt {
    let equations = member.equations;
    let clock = block[member.clock];
    let h = block[member.step];
    let y = member.y(block);
    let zeros = vec![Expr::from(0.0); y.len()];
    let start = member.point(block, clock, &y);
    let rate = 1.0 / h;
    let (factors, pivots) = equations.factor(rate * GAMMA.recip(), &equations.jacobian(&start));
    let time_derivative = equations.time_derivative(&start);

    let mut increments: Vec<Vec<Expr>> = Vec::new();
    for stage in 0..STAGES {
        let at = member.point(block, clock + NODES[stage] * h, &combination(&y, A[stage], &increments));
        let coupling = equations.times_mass(&combination(&zeros, C[stage], &increments));
        let sides = combination(&equations.rhs(&at), &[rate, D[stage] * h], &[coupling, time_derivative.clone()]);
        increments.push(factors.solve(sides));
    }
    let interpolant = interpolates.then(|| Interpolant {
        bends: DENSE.iter().map(|weights| block.keep_all(&combination(&zeros, weights, &increments))).collect(),
        factors: factors.keep(block),
    });
    let y_new = combination(&y, &B, &increments);
    Attempt {
        last_correction: y_new.iter().zip(&y).map(|(&after, &before)| after - before).collect(),
        y_new,
        estimate: increments.swap_remove(STAGES - 1),
        has_converged: 1.0.into(),
        pivots,
        interpolant,
    }
}
