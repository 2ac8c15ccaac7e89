//! The iteration on a small system, as one kernel from the first call of f to the verdict.
//!
//! A pass over a few rows costs less than the call that starts it. The arithmetic is that of `passes`,
//! and the same [`Monitor`] decides when to stop.

use super::convergence::{Convergence, Goal, Monitor, Verdict};
use super::passes::{Update, product, square, transformed};
use super::transform::Transform;
use crate::error::Failure;
use crate::numeric::columns::Columns;
use crate::numeric::mix::{Largest, first_non_finite};
use crate::numeric::simd::{Isa, LANES, Quad, vectorized};
use crate::problem::Model;
use crate::stages::SmallFactors;

/// `z = h·A·f(times, base + z)`, where only the first eigenvalue of `A` is real, and all that solving it takes.
pub(super) struct SmallIteration<'a, 'p> {
    pub model: &'a mut Model<'p>,
    pub factors: SmallFactors<'a>,
    pub transform: &'a Transform,
    pub h: f64,
    pub times: &'a [f64],
    pub update: Update<'a>,
    pub goal: &'a Goal,
    pub monitor: &'a mut Monitor,
    /// The count of the whole run.
    pub iterations: &'a mut usize,
    pub z: &'a mut Columns,
    /// Shaped like `z`.
    pub work: &'a mut [Columns; 2],
    /// As in the `Context`.
    pub residuals: &'a mut Columns,
}

impl SmallIteration<'_, '_> {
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
        let Self { transform, h, times, update, goal, .. } = *self;
        let ([values, f], z) = (&mut *self.work, self.z.packed_mut(S, quads));
        let (base, allowed) = (&update.base.column(0)[..quads], &update.allowed.column(0)[..quads]);
        let (t, residuals) = (square::<S>(&transform.t), self.residuals.packed_mut(2, quads));
        for (values, z) in values.packed_mut(S, quads).chunks_exact_mut(quads).zip(z.chunks_exact(quads)) {
            for at in 0..quads {
                values[at] = isa.add(base[at], z[at]);
            }
        }
        loop {
            *self.iterations += 1;
            self.model.evaluate_packed(&times[..S], quads, values, f)?;
            let (slopes, kept) = (f.packed(S, quads), &mut residuals[*self.iterations % 2 * quads..][..quads]);
            let (mut sides, mut sum) = ([Quad::ZERO; S], Quad::ZERO);
            for at in 0..quads {
                let (mut stages, mut constants) = ([Quad::ZERO; S], [Quad::ZERO; S]);
                for i in 0..S {
                    (stages[i], constants[i]) = (slopes[i * quads + at], isa.sub(Quad::ZERO, z[i * quads + at]));
                }
                (sides, kept[at]) = transformed(isa, transform, h, &stages, &constants);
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
            let (values, mut largest) = (values.packed_mut(S, quads), Largest::default());
            for at in 0..quads {
                let solved =
                    if quads > 1 { self.factors.unload(isa, at) } else { self.factors.solve_quad(isa, &sides) };
                let (mut size, mut value) = (Quad::ZERO, Quad::ZERO);
                for (i, correction) in product(isa, t, &solved).into_iter().enumerate() {
                    let z = &mut z[i * quads + at];
                    *z = isa.add(*z, correction);
                    value = isa.add(base[at], *z);
                    values[i * quads + at] = value;
                    size = isa.max(size, isa.abs(correction));
                }
                largest.include(isa, update.relative(isa, size, allowed[at], value));
            }
            match self.monitor.judge(largest.get(), goal) {
                Verdict::Converged(convergence) => return Ok(convergence),
                Verdict::Failed(ratio) => return Err(Failure::Diverged(ratio)),
                Verdict::Continue => {}
            }
        }
    }
}

/// Why a residual made from the stage derivatives `f` is not finite.
#[cold]
pub(super) fn overflow(f: &Columns) -> Failure {
    f.iter().find_map(first_non_finite).map_or(Failure::Diverged(0.25), Failure::NonFinite)
}
