//! Finding the first root of the terminal condition on a step's interpolant.

use crate::control::{SAFETY, step_ratio};
use crate::ensemble::sweep::masked::equations::Point;
use crate::ensemble::sweep::masked::member::{Member, clamped, excess, not, sign};
use crate::ensemble::sweep::masked::program::{Block, Curve, Program, Role, Variable};
use crate::ensemble::sweep::masked::status::{Guard, Status};
use crate::expr::{Expr, Function};

/// Where a step is sampled. The gaps are uneven, so that no period hides between them.
const SAMPLES: [f64; 6] = [0.0, 0.19, 0.41, 0.58, 0.82, 1.0];

/// Between two samples the condition is taken to bend this many times as much as it does anywhere in the step.
const BEND_MARGIN: f64 = 2.0;

/// The samples resolve the condition if their third differences are below this share of their first, which puts
/// nine samples in the period of a wave. A ripple below the second share of the condition's own size is ignored.
const LARGEST_ROUGHNESS: f64 = 0.5;
const NEGLIGIBLE_RIPPLE: f64 = 1e-3;

/// A root is found to so many rounding errors of the step, in at most so many iterations.
const ROOT_ROUNDINGS: f64 = 64.0;
const MOST_ITERATIONS: f64 = 64.0;

pub struct Terminal<'a> {
    condition: &'a Function,
    /// The sign of the condition at the present state, or 0 while it has not left zero.
    side: Variable,
}

/// An interval of `θ` with a root in it. The values are those of the condition times its side, so the near one is
/// positive and the far one is not.
pub struct Bracket {
    is_found: Variable,
    near: Variable,
    far: Variable,
    near_value: Variable,
    far_value: Variable,
    /// The side before the root, or at the end of the step if there is none.
    side: Variable,
}

impl<'a> Terminal<'a> {
    /// A condition that jumps across zero where a segment starts is left to the ordinary driver.
    pub fn start(program: &mut Program, member: &Member<'_>, condition: &'a Function) -> Self {
        let own = Self { condition, side: program.variable(Role::Carried(0.0)) };
        program.assign(|block| {
            let value = own.value(block, member, 0.0.into(), &member.y(block));
            let side = block[own.side];
            member.trip_if(block, side.abs() * (side * value).le(0.0), Guard::Terminal);
            member.trip_if(block, not(value.abs().le(block[member.huge])), Guard::NotFinite);
            block[own.side] = sign(value);
        });
        own
    }

    fn value(&self, block: &Block<'_>, member: &Member<'_>, clock: Expr, y: &[Expr]) -> Expr {
        let Point(mut arguments) = member.point(block, clock, y);
        arguments[0] = member.time(block, clock);
        self.condition.call(&arguments)[0]
    }

    fn value_at(&self, block: &Block<'_>, member: &Member<'_>, curves: &[Curve], theta: Expr) -> Expr {
        let y: Vec<Expr> = curves.iter().map(|curve| curve.at(theta, |variable| block[variable])).collect();
        self.value(block, member, block[member.clock] + theta * block[member.step], &y)
    }

    /// Looks for the first change of sign. Discards the attempt if the condition bends so much that a root before it
    /// could hide between two samples.
    pub fn scan(&self, block: &mut Block<'_>, member: &Member<'_>, curves: &[Curve]) -> Bracket {
        let values = SAMPLES.map(|theta| self.value_at(block, member, curves, theta.into()));
        let gap = |k: usize| SAMPLES[k + 1] - SAMPLES[k];
        let slopes = divided_differences(&values);
        let second_differences = divided_differences(&slopes);
        let bend = BEND_MARGIN * largest(&second_differences);
        self.resolve(block, member, &values, largest(&slopes), largest(&divided_differences(&second_differences)));

        let [is_found, near, far, near_value, far_value] = [0.0; 5].map(|zero| block.variable(zero));
        let bracket = Bracket { is_found, near, far, near_value, far_value, side: block.variable(block[self.side]) };
        let mut is_doubtful = not(values.iter().map(|value| value.abs()).sum::<Expr>().le(block[member.huge]));
        for k in 0..slopes.len() {
            let side = block[bracket.side];
            let is_searching = not(block[is_found]) * side.abs();
            let before = side * values[k];
            let after = side * values[k + 1];
            // A parabola leaves its chord by a quarter of this, and turns only if the chord rises by less.
            let sag = bend * gap(k).powi(2);
            let is_resolved = (after - before).abs().ge(sag).max(before.min(after).gt(0.25 * sag));
            is_doubtful = is_doubtful.max(is_searching * not(is_resolved));
            let crosses = is_searching * after.le(0.0);
            block.set_if(crosses, near, SAMPLES[k]);
            block.set_if(crosses, far, SAMPLES[k + 1]);
            block.set_if(crosses, near_value, before);
            block.set_if(crosses, far_value, after);
            block[is_found] += crosses;
            block.set_if(not(side.abs()), bracket.side, sign(values[k + 1]));
        }
        member.halve_if(block, is_doubtful);
        bracket
    }

    /// Discards an attempt whose samples could be those of a faster wave, and keeps the next from getting so long.
    /// A condition that is still leaving zero has no scale to go by.
    fn resolve(&self, block: &mut Block<'_>, member: &Member<'_>, values: &[Expr], slope: Expr, third: Expr) {
        let gap = 1.0 / (SAMPLES.len() - 1) as f64;
        let least = values.iter().fold(block[member.huge], |least, value| least.min(value.abs()));
        let allowed = (LARGEST_ROUGHNESS * gap * slope).max(NEGLIGIBLE_RIPPLE * least);
        let roughness = 6.0 * gap.powi(3) * third;
        let applies = block[self.side].abs() * roughness.gt(0.0);
        let error = clamped(applies.select(roughness / allowed, 0.0));
        member.halve_if(block, error.gt(1.0));
        block[member.wanted] = block[member.wanted].min(step_ratio(SAFETY, error, 3).max(0.5) * block[member.step]);
    }

    /// Once the attempt has passed every test, moves its end to the root, on the far side. Gives whether it did.
    pub fn locate(&self, program: &mut Program, member: &Member<'_>, curves: &[Curve], bracket: &Bracket) -> Variable {
        let stops = program.assign(|block| {
            block.set_if(block[member.passes], self.side, block[bracket.side]);
            block.keep(block[member.passes] * block[bracket.is_found])
        });
        program.when(stops, |program| {
            let [is_searching, iterations, last_moved] =
                program.assign(|block| [1.0, 0.0, 0.0].map(|start| block.variable(start)));
            program.repeat_while(is_searching, |program| {
                program.assign(|block| {
                    let is_open = self.narrow(block, member, curves, bracket, last_moved);
                    block[iterations] += 1.0;
                    let has_time = block[iterations].lt(MOST_ITERATIONS);
                    member.trip_if(block, is_open * not(has_time), Guard::Terminal);
                    block[is_searching] = is_open * has_time;
                });
            });
            program.assign(|block| {
                let root = block[member.clock] + block[bracket.far] * block[member.step];
                block[member.end] = block[member.end].min(root);
                member.leave_if(block, 1.0.into(), Status::Stopped);
            });
        });
        stops
    }

    /// One step of the Illinois method (Dowell and Jarratt, BIT 11, 1971). Gives whether the bracket is still open.
    fn narrow(
        &self,
        block: &mut Block<'_>,
        member: &Member<'_>,
        curves: &[Curve],
        at: &Bracket,
        last: Variable,
    ) -> Expr {
        let resolution = ROOT_ROUNDINGS * member.arithmetic.epsilon();
        let near = block[at.near];
        let far = block[at.far];
        let secant = near + (far - near) * block[at.near_value] / (block[at.near_value] - block[at.far_value]);
        let theta = secant.max(near + 0.25 * resolution).min(far - 0.25 * resolution);
        let value = block[at.side] * self.value_at(block, member, curves, theta);
        let is_far = value.le(0.0);
        let moved = 2.0 * is_far - 1.0;
        let kept_share = (moved * block[last]).gt(0.0).select(Expr::from(0.5), Expr::from(1.0));
        block[at.near] = is_far.select(near, theta);
        block[at.far] = is_far.select(theta, far);
        block[at.near_value] = is_far.select(kept_share * block[at.near_value], value);
        block[at.far_value] = is_far.select(value, kept_share * block[at.far_value]);
        block[last] = moved;
        (block[at.far] - block[at.near]).gt(resolution) * not(value.abs().le(0.0))
    }

    /// Moves the new state to the root.
    pub fn stop(&self, block: &mut Block<'_>, curves: &[Curve], bracket: &Bracket) {
        for curve in curves {
            block[curve.last] = curve.at(block[bracket.far], |variable| block[variable]);
        }
    }
}

/// The next order of Newton's divided differences on the samples.
fn divided_differences(lower: &[Expr]) -> Vec<Expr> {
    let order = SAMPLES.len() - lower.len() + 1;
    (1..lower.len()).map(|k| (lower[k] - lower[k - 1]) * (SAMPLES[k - 1 + order] - SAMPLES[k - 1]).recip()).collect()
}

fn largest(values: &[Expr]) -> Expr {
    excess(values.iter().map(|value| value.abs()))
}
