//! Control of the interpolation error, by the ordinary driver's test: the interpolant's defect, filtered through
//! the stage matrix.

use crate::control::{SMALLEST_RATIO, step_ratio};
use crate::driver::checks::interpolation::{
    GROWTH_PAST_INHERITED, INHERITED, LARGEST_RATIO, NOT_LOWERED, PASS, SAFETY, SAMPLES,
};
use crate::ensemble::sweep::masked::factors::KeptFactors;
use crate::ensemble::sweep::masked::member::{Member, clamped, combination, not};
use crate::ensemble::sweep::masked::program::{Block, Curve, Program, Role, Variable};
use crate::ensemble::sweep::masked::scheme::Scheme;
use crate::expr::Expr;

pub struct Interpolation {
    scheme: Scheme,
    /// The longest step whose interpolant is expected to pass.
    longest: Variable,
    /// The error of the latest test, if it failed.
    failed: Variable,
}

impl Interpolation {
    pub fn declare(program: &mut Program, member: &Member<'_>, scheme: Scheme) -> Self {
        let huge = Role::Carried(member.arithmetic.huge());
        Self { scheme, longest: program.variable(huge), failed: program.variable(huge) }
    }

    /// The clock at which the next step must end at the latest. An output at its end needs no interpolant.
    pub fn furthest_end(&self, block: &Block<'_>, member: &Member<'_>) -> Expr {
        let end = block[member.clock] + block[self.longest];
        if member.equations.terminal().is_some() { end } else { end.max(block[member.next_output]) }
    }

    /// Discards an attempt whose interpolant is needed and is not accurate. It is tested at two fixed points and at
    /// the first output. A forced system is tested at every output, which finds a pulse there that the stages missed.
    pub fn check(&self, program: &mut Program, member: &Member<'_>, curves: &[Curve], factors: &KeptFactors) {
        let is_needed = program.assign(|block| {
            let has_outputs = block[member.next_output].lt(block[member.end]);
            block.keep(block[member.passes] * has_outputs.max(f64::from(member.equations.terminal().is_some())))
        });
        program.when(is_needed, |program| {
            let [is_sampling, is_first, theta, error, cursor, output] = program.assign(|block| {
                let starts: [Expr; 6] = [
                    1.0.into(),
                    1.0.into(),
                    SAMPLES[0].into(),
                    0.0.into(),
                    block[member.cursor],
                    block[member.next_output],
                ];
                starts.map(|start| block.variable(start))
            });
            program.repeat_while(is_sampling, |program| {
                if member.equations.is_forced() {
                    program.read(cursor, &[output]);
                }
                program.assign(|block| {
                    block[error] =
                        block[error].max(clamped(self.error_at(block, member, curves, factors, block[theta])));
                    let at_output = (block[output].min(block[member.end]) - block[member.clock]) / block[member.step];
                    block[theta] = block[is_first].select(Expr::from(SAMPLES[1]), at_output);
                    block[is_sampling] = block[is_first].max(block[output].lt(block[member.end]));
                    block[cursor] = block[cursor] + not(block[is_first]);
                    block.set_if(not(block[is_first]), output, block[member.end]);
                    block[is_first] = 0.0.into();
                });
            });
            program.assign(|block| self.judge(block, member, block[error]));
        });
    }

    fn error_at(
        &self,
        block: &Block<'_>,
        member: &Member<'_>,
        curves: &[Curve],
        factors: &KeptFactors,
        theta: Expr,
    ) -> Expr {
        let equations = member.equations;
        let h = block[member.step];
        let y: Vec<Expr> = curves.iter().map(|curve| curve.at(theta, |variable| block[variable])).collect();
        let slope: Vec<Expr> = curves.iter().map(|curve| slope(block, curve, theta)).collect();
        let rhs = equations.rhs(&member.point(block, block[member.clock] + theta * h, &y));
        let defect = combination(&rhs, &[-1.0 / h], &[equations.times_mass(&slope)]);
        let error = factors.get(&equations.order, block).solve(defect);
        member.weights(block, &member.y(block), &block.all(&member.y_new)).norm(&error)
    }

    fn judge(&self, block: &mut Block<'_>, member: &Member<'_>, error: Expr) {
        let is_inherited = error.gt(PASS) * error.le(INHERITED) * error.gt(NOT_LOWERED * block[self.failed]);
        let passes = error.le(PASS).max(is_inherited);
        let ratio = step_ratio(SAFETY, error / PASS, self.scheme.error_power()).max(SMALLEST_RATIO).min(LARGEST_RATIO);
        block[self.longest] = block[member.step] * is_inherited.select(Expr::from(GROWTH_PAST_INHERITED), ratio);
        block[self.failed] = passes.select(block[member.huge], error);
        block[member.passes] = passes;
        block.set_if(not(passes), member.wanted, block[member.step]);
    }
}

/// The derivative of a curve by `theta`.
fn slope(block: &Block<'_>, curve: &Curve, theta: Expr) -> Expr {
    let basis = |power: i32| {
        let power_slope = f64::from(power + 1) - f64::from(power + 2) * theta;
        theta.powi(power) * power_slope
    };
    let chord = block[curve.last] - block[curve.first];
    curve.bends.iter().zip(0..).fold(chord, |sum, (&bend, power)| sum + basis(power) * block[bend])
}
