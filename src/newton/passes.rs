//! The two passes over the stages in each iteration, with all their arithmetic fused.

use super::convergence::SHORTER_AFTER_OVERFLOW;
use super::transform::{InLanes, Transform};
use crate::error::Failure;
use crate::numeric::columns::{Columns, Rows, RowsMut};
use crate::numeric::simd::{Isa, Quad, vectorized};
use crate::numeric::threads::Threads;
use crate::numeric::vectors::{Largest, first_non_finite};

/// Calls `$kernel::<S>` with the number of stages as a constant, so that they stay in registers.
macro_rules! for_stage_count {
    ($stages:expr, $kernel:ident $arguments:tt) => {
        match $stages {
            2 => $kernel::<2> $arguments,
            3 => $kernel::<3> $arguments,
            4 => $kernel::<4> $arguments,
            5 => $kernel::<5> $arguments,
            6 => $kernel::<6> $arguments,
            7 => $kernel::<7> $arguments,
            8 => $kernel::<8> $arguments,
            10 => $kernel::<10> $arguments,
            other => unreachable!("no method couples {other} stages"),
        }
    };
}

/// What a residual is made of, besides f. Each pass also leaves the last stage's defect in `kept`.
#[derive(Clone, Copy)]
pub(super) struct Residual<'a> {
    pub mass_z: Rows<'a>,
    pub known: Option<Rows<'a>>,
}

impl Residual<'_> {
    /// `f = T⁻¹·(h·A·f + known - M·z)`. False if a value is not finite.
    #[inline]
    pub fn coupled(self, threads: &Threads, transform: &Transform, h: f64, f: &mut Columns, kept: RowsMut<'_>) -> bool {
        let stages = f.count();
        let sum = threads.rows(3 * stages, [f.rows_mut(), kept], |[f, kept]| {
            for_stage_count!(stages, coupled_residual(self.beside(&f), transform, h, f, kept))
        });
        sum.is_finite()
    }

    /// `f[i] = weights[i]·f[i] + known[i] - M·z[i]`. False if a value is not finite.
    pub fn diagonal(self, threads: &Threads, weights: &[f64], f: &mut Columns, kept: RowsMut<'_>) -> bool {
        let sum = threads.rows(3 * f.count(), [f.rows_mut(), kept], |[mut f, mut kept]| {
            vectorized!(|isa| {
                let own = self.beside(&f);
                let mut sum = Quad::ZERO;
                for (i, &weight) in weights.iter().enumerate() {
                    for (at, f) in f.column(i).iter_mut().enumerate() {
                        *f = isa.add_mul(own.constant(isa, i, at), isa.splat(weight), *f);
                        sum = isa.add(sum, isa.abs(*f));
                    }
                }
                kept.column(0).copy_from_slice(f.column(weights.len() - 1));
                sum.largest()
            })
        });
        sum.is_finite()
    }

    #[inline(always)]
    fn beside(self, window: &RowsMut<'_>) -> Self {
        Self { mass_z: self.mass_z.beside(window), known: self.known.map(|known| known.beside(window)) }
    }

    #[inline(always)]
    fn constant(&self, isa: impl Isa, stage: usize, at: usize) -> Quad {
        isa.sub(self.known.map_or(Quad::ZERO, |known| known.column(stage)[at]), self.mass_z.column(stage)[at])
    }
}

/// The matrices of a transform with `S` stages.
#[derive(Clone, Copy)]
pub(super) struct Basis<'a, const S: usize> {
    a: &'a [[Quad; S]],
    t: &'a [[Quad; S]],
    t_inverse: &'a [[Quad; S]],
    last_defect: &'a [Quad],
}

impl<'a, const S: usize> Basis<'a, S> {
    #[inline(always)]
    pub fn of(transform: &'a Transform) -> Self {
        let InLanes { a, t, t_inverse, last_defect } = &transform.in_lanes;
        let square = |matrix: &'a [Quad]| &matrix.as_chunks().0[..S];
        Self { a: square(a), t: square(t), t_inverse: square(t_inverse), last_defect: &last_defect[..S] }
    }

    /// `T⁻¹·(h·A·f + constants)` for one quad of rows, and the last stage's defect.
    #[inline(always)]
    pub fn residual(&self, isa: impl Isa, h: f64, f: &[Quad; S], constants: &[Quad; S]) -> ([Quad; S], Quad) {
        let mut values = product(isa, self.a, f);
        let mut defect = Quad::ZERO;
        for i in 0..S {
            values[i] = isa.add_mul(constants[i], isa.splat(h), values[i]);
            defect = isa.add_mul(defect, self.last_defect[i], values[i]);
        }
        (product(isa, self.t_inverse, &values), defect)
    }

    /// `T·x`
    #[inline(always)]
    pub fn corrections(&self, isa: impl Isa, x: &[Quad; S]) -> [Quad; S] {
        product(isa, self.t, x)
    }
}

/// `matrix·x`, column by column, so that no sum waits for the one before.
#[inline(always)]
fn product<const S: usize>(isa: impl Isa, matrix: &[[Quad; S]], x: &[Quad; S]) -> [Quad; S] {
    let mut y = [Quad::ZERO; S];
    for i in 0..S {
        y[i] = isa.mul(matrix[i][0], x[0]);
    }
    for j in 1..S {
        for i in 0..S {
            y[i] = isa.add_mul(y[i], matrix[i][j], x[j]);
        }
    }
    y
}

/// Rows `4·at..4·at + 4` of every stage.
#[inline(always)]
fn stages_at<const S: usize>(columns: &mut RowsMut<'_>, at: usize) -> [Quad; S] {
    let mut values = [Quad::ZERO; S];
    for (i, value) in values.iter_mut().enumerate() {
        *value = columns.column(i)[at];
    }
    values
}

fn coupled_residual<const S: usize>(
    residual: Residual<'_>,
    transform: &Transform,
    h: f64,
    mut f: RowsMut<'_>,
    mut kept: RowsMut<'_>,
) -> f64 {
    vectorized!(|isa| {
        let len = f.len();
        let (mut f, mut kept) = (f.shaped(S, len), kept.shaped(1, len));
        let residual = Residual {
            mass_z: residual.mass_z.shaped(S, len),
            known: residual.known.map(|known| known.shaped(S, len)),
        };
        let (basis, h) = (Basis::<S>::of(transform), h);
        let mut sum = Quad::ZERO;
        for at in 0..len {
            let mut constants = [Quad::ZERO; S];
            for (i, constant) in constants.iter_mut().enumerate() {
                *constant = residual.constant(isa, i, at);
            }
            let (values, defect) = basis.residual(isa, h, &stages_at(&mut f, at), &constants);
            kept.column(0)[at] = defect;
            sum = isa.add(sum, isa.abs(values[0]));
            for (i, value) in values.into_iter().enumerate() {
                f.column(i)[at] = value;
            }
        }
        sum.largest()
    })
}

/// Where the stages start from, and how their corrections are measured.
#[derive(Clone, Copy)]
pub(super) struct Update<'a> {
    /// One column for all stages, or one for each.
    pub base: Rows<'a>,
    /// A correction is measured against the larger of `allowed` and `rtol·|stage value|`, so that a
    /// component that starts at zero is judged by the size that it reaches.
    pub allowed: Rows<'a>,
    pub rtol: f64,
}

impl Update<'_> {
    /// `values = base + z`
    pub fn stage_values(self, threads: &Threads, z: &Columns, values: &mut Columns) {
        threads.rows(2 * z.count(), [values.rows_mut()], |[mut values]| {
            vectorized!(|isa| {
                let base = self.base.beside(&values);
                let z = z.rows().beside(&values);
                for i in 0..z.count() {
                    let parts = base.column(i.min(base.count() - 1)).iter().zip(z.column(i));
                    for (value, (&base, &z)) in values.column(i).iter_mut().zip(parts) {
                        *value = isa.add(base, z);
                    }
                }
            });
            0.0
        });
    }

    /// `z += T·x`, then `x = base + z`. Gives the norm of the correction. `None` is `T = I`.
    #[inline]
    pub fn apply(self, threads: &Threads, transform: Option<&Transform>, z: &mut Columns, x: &mut Columns) -> f64 {
        let stages = z.count();
        threads.rows(3 * stages, [z.rows_mut(), x.rows_mut()], |[z, x]| {
            let own = Self { base: self.base.beside(&z), allowed: self.allowed.beside(&z), ..self };
            match transform {
                Some(transform) => for_stage_count!(stages, coupled_update(own, transform, z, x)),
                None => diagonal_update(own, z, x),
            }
        })
    }

    /// Applies the corrections of one quad of rows, and gives their size.
    #[inline(always)]
    fn correct<const S: usize>(
        &self,
        isa: impl Isa,
        corrections: [Quad; S],
        z: &mut RowsMut<'_>,
        values: &mut RowsMut<'_>,
        at: usize,
    ) -> Quad {
        let base = self.base.column(0)[at];
        let mut size = Quad::ZERO;
        let mut value = Quad::ZERO;
        for (i, &correction) in corrections.iter().enumerate() {
            let sum = isa.add(z.column(i)[at], correction);
            value = isa.add(base, sum);
            z.column(i)[at] = sum;
            values.column(i)[at] = value;
            // A NaN in any system reaches every stage, and the last operand survives `max`.
            size = isa.max(size, isa.abs(correction));
        }
        self.measure(isa, at, size, value)
    }

    #[inline(always)]
    fn measure(&self, isa: impl Isa, at: usize, correction: Quad, value: Quad) -> Quad {
        self.relative(isa, correction, self.allowed.column(0)[at], value)
    }

    #[inline(always)]
    pub fn relative(&self, isa: impl Isa, correction: Quad, allowed: Quad, value: Quad) -> Quad {
        isa.div(correction, isa.max(allowed, isa.mul(isa.splat(self.rtol), isa.abs(value))))
    }
}

fn coupled_update<const S: usize>(
    update: Update<'_>,
    transform: &Transform,
    mut z: RowsMut<'_>,
    mut x: RowsMut<'_>,
) -> f64 {
    vectorized!(|isa| {
        debug_assert!(update.base.count() == 1);
        let len = z.len();
        let (mut z, mut x) = (z.shaped(S, len), x.shaped(S, len));
        let update = Update { base: update.base.shaped(1, len), allowed: update.allowed.shaped(1, len), ..update };
        let basis = Basis::<S>::of(transform);
        let mut largest = Largest::default();
        for at in 0..len {
            let corrections = basis.corrections(isa, &stages_at(&mut x, at));
            largest.include(isa, update.correct(isa, corrections, &mut z, &mut x, at));
        }
        largest.get()
    })
}

fn diagonal_update(update: Update<'_>, mut z: RowsMut<'_>, mut x: RowsMut<'_>) -> f64 {
    vectorized!(|isa| {
        let update = Update { allowed: update.allowed.shaped(1, z.len()), ..update };
        let mut largest = Largest::default();
        for i in 0..z.count() {
            let base = update.base.column(i.min(update.base.count() - 1));
            for (at, ((z, x), &base)) in z.column(i).iter_mut().zip(x.column(i)).zip(base).enumerate() {
                let correction = *x;
                *z = isa.add(*z, correction);
                *x = isa.add(base, *z);
                largest.include(isa, update.measure(isa, at, correction, *x));
            }
        }
        largest.get()
    })
}

/// Why a residual made from the stage derivatives `f` is not finite.
#[cold]
pub(super) fn overflow(f: &Columns) -> Failure {
    f.iter().find_map(first_non_finite).map_or(Failure::Diverged(SHORTER_AFTER_OVERFLOW), Failure::NonFinite)
}
