//! Newton's iteration for a multistep method, whose one stage is predicted to within a few tolerances.
//!
//! Its steps are many and short, so two things are saved that other methods can afford. The factors serve while the
//! shift moves, and the iteration ends after its first correction wherever a second would only confirm it.

use super::context::Context;
use super::equations::StageEquations;
use crate::error::Failure;
use crate::linalg::Shift;
use crate::numeric::columns::{Columns, Rows};
use crate::numeric::simd::{Isa, Quad, vectorized};

/// The factors serve for a shift up to this many times larger or smaller, as in CVODE. Beyond the second ratio that
/// takes a second solve: a prediction of order 5 magnifies what the iterations leave up to 63 times.
const FURTHEST_SHIFT: f64 = 1.3;
const NEAR_SHIFT: f64 = 1.01;

/// The latest measured contraction is taken to worsen by this factor with each step, to be no better than the second
/// constant, and to be unknown beyond the third. So it is measured at least in every ninth step.
const RATE_AGEING: f64 = 1.5;
const BEST_RATE: f64 = 0.01;
const WORST_RATE: f64 = 0.2;

/// A correction below this many tolerances belongs to a step that its error does not keep short. Much can happen in
/// a few such steps, so each is confirmed.
const QUIET_SIZE: f64 = 0.03;

/// A Jacobian that has become far too stiff in a row divides its correction, which then differs from the last step's.
/// So where a residual is over this many tolerances, the correction may differ from that by only this share.
const LARGE_RESIDUAL: f64 = 5.0;
const LARGEST_SURPRISE: f64 = 0.6;

/// From this contraction on, a second iteration is put down to the Jacobian's age. It counts as this many iterations
/// toward a new one, which makes that due once about as many calls of f were wasted as it takes.
const AGED_RATE: f64 = 0.02;
const WASTE: f64 = 0.5;

/// What a multistep method knows beforehand of the increment `z` in its equations.
pub(crate) struct Forecast<'a> {
    /// The weight of f in them.
    pub shift: f64,
    /// A weight and a column whose product `z` should be near, going by the last step.
    pub correction: Option<(f64, Rows<'a>)>,
}

#[derive(Default)]
pub(crate) struct Corrector {
    /// The contraction that the last step measured or assumed, if it converged.
    rate: Option<f64>,
}

impl Corrector {
    /// Makes the next step measure the contraction.
    pub fn forget(&mut self) {
        self.rate = None;
    }

    /// Factors if need be, and improves the guess `z` until it solves the equations, which have one stage.
    pub async fn solve(
        &mut self,
        cx: &mut Context<'_>,
        equations: &StageEquations<'_>,
        forecast: Forecast<'_>,
        z: &mut Columns,
    ) -> Result<(), Failure> {
        let shift = forecast.shift;
        let is_within = |ratio: f64, other: f64| (ratio.recip()..ratio).contains(&(shift / other));
        // Where factors cost less than a solve, new ones are cheaper than the second solve.
        let reach =
            if cx.matrices.costs(&cx.model).solves_per_factorization < 1.0 { NEAR_SHIFT } else { FURTHEST_SHIFT };
        let factored = match cx.matrices.solver().map(|solver| solver.factored()) {
            Some([held]) if !cx.renewal.is_due() && is_within(reach, held.value.re) => held.value.re,
            _ => shift,
        };
        cx.factor(equations.h, &[Shift::real(factored / equations.h)]).await?;
        cx.matrices.both()?.1.shift_ratio = if is_within(NEAR_SHIFT, factored) { 1.0 } else { shift / factored };
        let result = self.iterate(cx, equations, forecast, z).await;
        cx.matrices.both()?.1.shift_ratio = 1.0;
        result
    }

    async fn iterate(
        &mut self,
        cx: &mut Context<'_>,
        equations: &StageEquations<'_>,
        forecast: Forecast<'_>,
        z: &mut Columns,
    ) -> Result<(), Failure> {
        let rate = self.rate.take().map(|rate| (RATE_AGEING * rate).max(BEST_RATE));
        cx.iterate_once(equations, z).await?;
        let size = cx.iteration.monitor.latest_size();
        let solve_error = cx.iteration.monitor.solve_error;
        let is_close = |rate: f64| rate <= WORST_RATE && rate.max(solve_error) * size <= equations.accuracy;
        let may_end = !cx.fixed_step && size > QUIET_SIZE && rate.is_some_and(is_close);
        if may_end && forecast.correction.is_some_and(|expected| is_as_expected(cx, expected, z)) {
            self.rate = rate;
            return Ok(());
        }
        let convergence = cx.continue_newton(equations, z).await?;
        self.rate = (!cx.iteration.has_circled).then_some(convergence.rate);
        if convergence.rate > AGED_RATE {
            cx.renewal.note_waste(WASTE);
        }
        Ok(())
    }
}

/// Whether each row of the first correction `z` had a small residual, or is near `weight·expected`.
fn is_as_expected(cx: &Context<'_>, (weight, expected): (f64, Rows<'_>), z: &Columns) -> bool {
    let residuals = cx.iteration.residuals.rows().column(cx.iteration.latest());
    let allowed = cx.tolerances.allowed.rows().column(0);
    vectorized!(|isa| {
        let rows = residuals.iter().zip(allowed).zip(expected.column(0).iter().zip(z.rows().column(0)));
        for ((&residual, &allowed), (&expected, &found)) in rows {
            let expected = isa.mul(isa.splat(weight), expected);
            let larger = isa.max(isa.abs(found), isa.abs(expected));
            let excess_residual = isa.sub_mul(isa.abs(residual), isa.splat(LARGE_RESIDUAL), allowed);
            let excess_surprise = isa.sub_mul(isa.abs(isa.sub(found, expected)), isa.splat(LARGEST_SURPRISE), larger);
            if !isa.all_at_most(isa.min(excess_residual, excess_surprise), Quad::ZERO) {
                return false;
            }
        }
        true
    })
}
