//! The iteration on a small system, as one kernel from the first call of f to the verdict.
//!
//! This is a second copy of the loop in `iteration`, kept because a pass over a few rows costs less than the
//! call that starts it; `benches/comparison` shows that on its small problems. The arithmetic is that of
//! `passes`, and the same monitor decides when to stop.

use super::convergence::{Convergence, Verdict};
use super::equations::StageEquations;
use super::iteration::{Iteration, Task};
use super::passes::{Basis, overflow};
use super::transform::Transform;
use crate::error::Failure;
use crate::linalg::{Shift, SmallFactors};
use crate::numeric::columns::Columns;
use crate::numeric::simd::{Isa, LANES, Quad, vectorized};
use crate::numeric::vectors::Largest;
use crate::problem::{Model, Problem};

/// `z = h·A·f(times, base + z)`, where only the first eigenvalue of `A` is real, and all that solving it takes.
pub(super) struct FusedIteration<'a, 'p> {
    pub task: Task<'a>,
    pub transform: &'a Transform,
    pub model: &'a mut Model<'p>,
    pub factors: SmallFactors<'a>,
    pub iteration: &'a mut Iteration,
    pub z: &'a mut Columns,
    /// Shaped like `z`.
    pub scratch: &'a mut [Columns; 2],
}

impl<'a> FusedIteration<'a, '_> {
    /// The transform of equations that have this form, with these shifts factored.
    #[inline]
    pub fn transform_for(
        equations: &StageEquations<'a>,
        problem: &Problem<'_>,
        shifts: &[Shift],
    ) -> Option<&'a Transform> {
        let is_plain = problem.mass.is_none() && !problem.is_second_order && equations.known.is_none();
        let fits = is_plain && shifts.len() == equations.systems.len();
        equations.transform().filter(|transform| fits && transform.has_one_real_eigenvalue())
    }

    #[inline(always)]
    pub fn run(&mut self) -> Result<Convergence, Failure> {
        match (self.z.count(), self.z.n().div_ceil(LANES)) {
            (3, 1) => vectorized!(|isa| self.iterate::<3>(isa, 1)),
            (5, 1) => vectorized!(|isa| self.iterate::<5>(isa, 1)),
            (_, 1) => vectorized!(|isa| self.iterate::<7>(isa, 1)),
            (3, quads) => vectorized!(|isa| self.iterate::<3>(isa, quads)),
            (5, quads) => vectorized!(|isa| self.iterate::<5>(isa, quads)),
            (_, quads) => vectorized!(|isa| self.iterate::<7>(isa, quads)),
        }
    }

    /// With `S` stages of `quads` quads each.
    #[inline(always)]
    fn iterate<const S: usize>(&mut self, isa: impl Isa, quads: usize) -> Result<Convergence, Failure> {
        let Task { times, update, goal, .. } = self.task;
        let h = self.task.equations.h;
        let Iteration { count, monitor, residuals, .. } = &mut *self.iteration;
        let [values, f] = &mut *self.scratch;
        let z = self.z.packed_mut(S, quads);
        let base = &update.base.column(0)[..quads];
        let allowed = &update.allowed.column(0)[..quads];
        let basis = Basis::<S>::of(self.transform);
        let residuals = residuals.packed_mut(2, quads);
        for (values, z) in values.packed_mut(S, quads).chunks_exact_mut(quads).zip(z.chunks_exact(quads)) {
            for at in 0..quads {
                values[at] = isa.add(base[at], z[at]);
            }
        }
        loop {
            *count += 1;
            self.model.evaluate_packed(&times[..S], quads, values, f)?;
            let slopes = f.packed(S, quads);
            let kept = &mut residuals[*count % 2 * quads..][..quads];
            let (mut sides, mut sum) = ([Quad::ZERO; S], Quad::ZERO);
            for at in 0..quads {
                let (mut stages, mut constants) = ([Quad::ZERO; S], [Quad::ZERO; S]);
                for i in 0..S {
                    stages[i] = slopes[i * quads + at];
                    constants[i] = isa.sub(Quad::ZERO, z[i * quads + at]);
                }
                (sides, kept[at]) = basis.residual(isa, h, &stages, &constants);
                sum = isa.add(sum, isa.abs(sides[0]));
                if quads > 1 {
                    self.factors.load(isa, at, &sides);
                }
            }
            if !isa.all_at_most(sum, isa.splat(f64::MAX)) {
                return Err(overflow(f));
            }
            if quads > 1 {
                self.factors.solve(isa);
            }
            let values = values.packed_mut(S, quads);
            let mut largest = Largest::default();
            for at in 0..quads {
                let solved =
                    if quads > 1 { self.factors.unload(isa, at) } else { self.factors.solve_quad(isa, &sides) };
                let mut size = Quad::ZERO;
                let mut value = Quad::ZERO;
                for (i, correction) in basis.corrections(isa, &solved).into_iter().enumerate() {
                    let z = &mut z[i * quads + at];
                    *z = isa.add(*z, correction);
                    value = isa.add(base[at], *z);
                    values[i * quads + at] = value;
                    size = isa.max(size, isa.abs(correction));
                }
                largest.include(isa, update.relative(isa, size, allowed[at], value));
            }
            match monitor.judge(largest.get(), goal) {
                Verdict::Converged(convergence) => return Ok(convergence),
                Verdict::Failed(ratio) => return Err(Failure::Diverged(ratio)),
                Verdict::Continue => {}
            }
        }
    }
}
