//! The start of a segment: a consistent state, and the length of the first step.

use super::member::{Member, clamped, combination, not};
use super::program::{Block, Program, Role, Variable};
use super::status::Guard;
use crate::control::StepArithmetic;
use crate::driver::run::first_step::{BOLDNESS, LONGEST_PROBE, MOST_PROBES, PROBED_CHANGE};
use crate::expr::Expr;

/// The algebraic equations hold once a correction is below so many tolerances, or so many rounding errors.
const SETTLED: f64 = 1e-3;
const SETTLED_ROUNDINGS: f64 = 16.0;

/// Newton's method is not damped here, so it must contract by this ratio at once. A start that needs more care is
/// left to the ordinary driver.
const SLOWEST_CONTRACTION: f64 = 0.5;

/// Reads the next segment from the timetable, sets the clock to its start, and derives the coefficients.
pub(super) fn read_segment(program: &mut Program, member: &Member<'_>) {
    let segment = &member.segment;
    let heading = [segment.origin, segment.length, segment.earliest, segment.latest, segment.is_last];
    program.read(member.cursor, &[&heading[..], &[member.next_output]].concat());
    program.assign(|block| {
        block[member.cursor] += heading.len() as f64;
        block[member.clock] = 0.0.into();
        if let Some(derive) = &member.equations.functions.coefficients {
            let values = derive.call(&block.all(&member.parameters));
            member.coefficients.iter().zip(values).for_each(|(&coefficient, value)| block[coefficient] = value);
        }
    });
}

/// Solves the algebraic equations, and keeps `M·y` as it is.
pub(super) fn make_consistent(program: &mut Program, member: &Member<'_>) {
    let equations = member.equations;
    let (is_unsettled, allowed) = program.assign(|block| (block.variable(1.0), block.variable(block[member.huge])));
    program.repeat_while(is_unsettled, |program| {
        program.assign(|block| {
            let y = member.y(block);
            let at = member.point(block, 0.0.into(), &y);
            let rhs = equations.rhs(&at).into_iter().enumerate();
            let residuals = rhs.map(|(row, value)| if equations.is_algebraic(row) { value } else { 0.0.into() });
            let correction = equations.factor_limit(&at).0.solve(residuals);
            let corrected: Vec<Expr> = y.iter().zip(&correction).map(|(&y, &change)| y + change).collect();
            let size = member.weights(block, &y, &corrected).norm(&correction);
            member.ending.y.iter().zip(corrected).for_each(|(&y, value)| block[y] = value);

            let is_settled = size.le(member.roundings(block, SETTLED_ROUNDINGS).max(SETTLED));
            let contracts = size.le(block[allowed]);
            block.set_if(size.gt(1.0) * block[member.ending.steps].le(0.0), member.ending.was_corrected, 1.0);
            member.trip_if(block, not(is_settled.max(contracts)), Guard::Inconsistent);
            block[allowed] = SLOWEST_CONTRACTION * size;
            block[is_unsettled] = not(is_settled) * contracts;
        });
    });
}

/// Sets `wanted` to the user's first step, which holds for the first segment, or else as the ordinary driver would.
pub(super) fn choose_step(program: &mut Program, member: &Member<'_>, given: Option<f64>, order: usize) {
    let given: Option<Variable> = given.map(|length| program.variable(Role::Setting(length)));
    program.assign(|block| {
        block[member.wanted] = probed_step(block, member, order);
        if let Some(given) = given {
            block.set_if(block[member.ending.steps].le(0.0), member.wanted, block[given]);
        }
    });
}

fn probed_step(block: &mut Block<'_>, member: &Member<'_>, order: usize) -> Expr {
    let equations = member.equations;
    let y = member.y(block);
    let limit = equations.factor_limit(&member.point(block, 0.0.into(), &y)).0;
    let velocity_at = |clock: Expr, y: &[Expr]| {
        let rhs = equations.rhs(&member.point(block, clock, y)).into_iter().enumerate();
        limit.solve(rhs.map(|(row, value)| if equations.is_algebraic(row) { 0.0.into() } else { value }))
    };
    let velocity = velocity_at(0.0.into(), &y);
    let weights = member.weights(block, &y, &y);
    // Sums of magnitudes, since the square of a rate may be out of range.
    let norm = |values: &[Expr]| -> Expr { weights.0.iter().zip(values).map(|(&w, &value)| w * value.abs()).sum() };
    let speed = norm(&velocity);
    let change = PROBED_CHANGE * norm(&y).max(1.0);
    let longest = LONGEST_PROBE * block[member.segment.length];
    let probe = (speed * longest).gt(change).select(change / speed, longest);

    let probed = velocity_at(probe, &combination(&y, &[probe], std::slice::from_ref(&velocity)));
    let difference: Vec<Expr> = probed.iter().zip(&velocity).map(|(&after, &before)| after - before).collect();
    let second = norm(&difference) * probe;
    let growth = clamped(second / clamped(speed * probe)).min(1.0);
    let probes = BOLDNESS * clamped(growth * growth / clamped(second)).root(order) / growth;
    member.trip_if(block, not(speed.le(block[member.huge])), Guard::NotFinite);
    probe * second.gt(0.0).select(probes.min(MOST_PROBES), Expr::from(1.0))
}
