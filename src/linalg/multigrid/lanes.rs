//! One unknown's values in several systems, side by side in a SIMD register.
//!
//! Two neighbouring lanes form a *slot*, which holds a complex number. Under a real shift they are two real ones.

use std::ops::{Add, Mul};

use bytemuck::{Pod, Zeroable};
use num_complex::Complex64;

use super::chunks::SLICE;
use crate::numeric::simd::{Isa, Quad};

/// The most systems in one pass: those of Radau IIA of order 13.
pub(crate) const MOST_SLOTS: usize = 4;
pub(super) const MOST_LANES: usize = 2 * MOST_SLOTS;

/// `f32` or `f64`.
pub(super) trait Real: Pod + Send + Sync + Into<f64> + Add<Output = Self> + Mul<Output = Self> {
    /// Smaller entries of a right-hand side, which is scaled to about 1, are set to zero. So subnormal numbers, which
    /// are slow, arise only in a thin fringe around the others.
    const NEGLIGIBLE: Self;

    fn of(value: f64) -> Self;
}

impl Real for f32 {
    const NEGLIGIBLE: Self = 1e-30;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value as Self
    }
}

impl Real for f64 {
    const NEGLIGIBLE: Self = 1e-270;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }
}

/// The operations work lane by lane unless they say otherwise.
pub(super) trait Lanes: Pod + Send + Sync {
    type Real: Real;
    const COUNT: usize;
    /// What one instruction works on: one row of these, or two. So many of them hold a slice of rows.
    type Register: Lanes<Real = Self::Real>;
    const REGISTERS: usize = SLICE * Self::COUNT / Self::Register::COUNT;

    /// Each row's value in all of that row's lanes, in the first [`Self::REGISTERS`] registers.
    #[inline(always)]
    fn spread(_: impl Isa, _: Selectors, values: &[Self::Real; SLICE]) -> [Self::Register; SLICE] {
        spread_plainly::<Self>(values)
    }

    /// The rows of a slice, in the first [`Self::REGISTERS`] registers.
    #[inline(always)]
    fn join(rows: &[Self; SLICE]) -> [Self::Register; SLICE] {
        let mut out = [Self::Register::zeroed(); SLICE];
        // A cast of the slice would check its alignment, and so keep the rows out of registers.
        bytemuck::cast_slice_mut::<_, u8>(&mut out)[..size_of_val(rows)].copy_from_slice(bytemuck::cast_slice(rows));
        out
    }

    fn splat(value: Self::Real) -> Self;
    fn add(isa: impl Isa, a: Self, b: Self) -> Self;
    fn sub(isa: impl Isa, a: Self, b: Self) -> Self;
    fn mul(isa: impl Isa, a: Self, b: Self) -> Self;
    fn div(isa: impl Isa, a: Self, b: Self) -> Self;
    /// `c + a·b`
    fn add_mul(isa: impl Isa, c: Self, a: Self, b: Self) -> Self;
    fn max(isa: impl Isa, a: Self, b: Self) -> Self;
    fn abs(isa: impl Isa, a: Self) -> Self;
    /// Exchanges the two lanes of each slot.
    fn swap(isa: impl Isa, a: Self) -> Self;
    /// `c + a·b` in each slot, as complex numbers.
    fn add_times(isa: impl Isa, c: Self, a: Self, b: Self) -> Self;

    #[inline(always)]
    fn lanes(&self) -> &[Self::Real] {
        bytemuck::cast_slice(std::slice::from_ref(self))
    }

    #[inline(always)]
    fn from_fn(lane: impl Fn(usize) -> f64) -> Self {
        let mut out = Self::zeroed();
        let lanes: &mut [Self::Real] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut out));
        lanes.iter_mut().enumerate().for_each(|(index, out)| *out = Real::of(lane(index)));
        out
    }

    fn from_slots(slot: impl Fn(usize) -> Complex64) -> Self {
        Self::from_fn(|lane| if lane % 2 == 0 { slot(lane / 2).re } else { slot(lane / 2).im })
    }

    #[inline(always)]
    fn lane(self, lane: usize) -> f64 {
        self.lanes()[lane].into()
    }

    /// The lanes in `f64`, and zeros after them.
    #[inline(always)]
    fn widen(self) -> [f64; MOST_LANES] {
        let mut out = [0.0; MOST_LANES];
        out.iter_mut().zip(self.lanes()).for_each(|(out, &lane)| *out = lane.into());
        out
    }
}

/// Which of four values each lane of two rows takes, for [`Lanes::spread`].
#[derive(Clone, Copy)]
pub(super) struct Selectors(#[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))] [[u32; 8]; 2]);

impl Selectors {
    /// If the compiler knew them, it would replace each shuffle by two slower ones.
    #[inline(always)]
    pub fn new() -> Self {
        Self(std::hint::black_box([[0, 0, 0, 0, 1, 1, 1, 1], [2, 2, 2, 2, 3, 3, 3, 3]]))
    }
}

#[inline(always)]
fn spread_plainly<V: Lanes>(values: &[V::Real; SLICE]) -> [V::Register; SLICE] {
    let mut rows = [V::zeroed(); SLICE];
    for row in 0..SLICE {
        rows[row] = V::splat(values[row]);
    }
    V::join(&rows)
}

#[inline(always)]
pub(super) fn slices<T>(rows: &[T]) -> &[[T; SLICE]] {
    rows.as_chunks().0
}

#[inline(always)]
pub(super) fn slices_mut<T>(rows: &mut [T]) -> &mut [[T; SLICE]] {
    rows.as_chunks_mut().0
}

#[inline(always)]
pub(super) fn registers<V: Lanes>(slice: &[V; SLICE]) -> &[V::Register] {
    bytemuck::cast_slice(slice)
}

#[inline(always)]
pub(super) fn registers_mut<V: Lanes>(slice: &mut [V; SLICE]) -> &mut [V::Register] {
    bytemuck::cast_slice_mut(slice)
}

/// Two slots of `f32`, which halve the traffic where there are no more systems.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(16))]
pub(super) struct Narrow([f32; 4]);

/// Two rows of [`Narrow`].
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(16))]
pub(super) struct TwoRows([f32; 8]);

/// Four slots of `f32`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(32))]
pub(super) struct Wide([f32; 8]);

/// Four slots of `f64`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Double([Quad; 2]);

/// An operation by its instructions on x86-64, and by its formula for one lane elsewhere.
macro_rules! operation {
    ($name:ident($($input:ident),*), |$cpu:ident| $fast:expr, |$lane:ident| $plain:expr) => {
        #[inline(always)]
        fn $name(_isa: impl Isa, $($input: Self),*) -> Self {
            #[cfg(target_arch = "x86_64")]
            if let Some($cpu) = _isa.avx2() {
                $(let $input = pulp::cast($input);)*
                return pulp::cast($fast);
            }
            $(let $input = $input.0;)*
            Self(std::array::from_fn(|$lane| $plain))
        }
    };
}

macro_rules! single_precision {
    (
        $type:ident, $register:ident, $count:literal, $basic:ident, $third:ident,
        $set:ident $add:ident $sub:ident $mul:ident $div:ident $max:ident $and_not:ident
        $permute:ident $evens:ident $odds:ident $fused:ident $fused_alternating:ident
    ) => {
        impl Lanes for $type {
            type Real = f32;
            const COUNT: usize = $count;
            type Register = $register;

            #[cfg(target_arch = "x86_64")]
            #[inline(always)]
            fn spread(isa: impl Isa, selectors: Selectors, values: &[f32; SLICE]) -> [$register; SLICE] {
                let Some(cpu) = isa.avx2().filter(|_| $count == 4) else { return spread_plainly::<Self>(values) };
                let mut out = [$register::zeroed(); SLICE];
                for at in 0..SLICE / 2 {
                    let half = pulp::cast(values.as_chunks::<4>().0[at / 2]);
                    let twice = cpu.avx._mm256_set_m128(half, half);
                    out[at] = pulp::cast(cpu.avx._mm256_permutevar_ps(twice, pulp::cast(selectors.0[at % 2])));
                }
                out
            }

            #[inline(always)]
            fn splat(value: f32) -> Self {
                Self([value; $count])
            }

            operation!(add(a, b), |cpu| cpu.$basic.$add(a, b), |i| a[i] + b[i]);
            operation!(sub(a, b), |cpu| cpu.$basic.$sub(a, b), |i| a[i] - b[i]);
            operation!(mul(a, b), |cpu| cpu.$basic.$mul(a, b), |i| a[i] * b[i]);
            operation!(div(a, b), |cpu| cpu.$basic.$div(a, b), |i| a[i] / b[i]);
            operation!(add_mul(c, a, b), |cpu| cpu.fma.$fused(a, b, c), |i| c[i] + a[i] * b[i]);
            operation!(max(a, b), |cpu| cpu.$basic.$max(a, b), |i| if a[i] > b[i] { a[i] } else { b[i] });
            operation!(abs(a), |cpu| cpu.$basic.$and_not(cpu.$basic.$set(-0.0), a), |i| a[i].abs());
            operation!(swap(a), |cpu| cpu.avx.$permute::<0b1011_0001>(a), |i| a[i ^ 1]);
            operation!(
                add_times(c, a, b),
                |cpu| {
                    // Each of the two instructions negates its last term in the real lanes.
                    let crossed =
                        cpu.fma.$fused_alternating(cpu.$third.$odds(a), cpu.avx.$permute::<0b1011_0001>(b), c);
                    cpu.fma.$fused_alternating(cpu.$third.$evens(a), b, crossed)
                },
                |i| c[i] + a[i & !1] * b[i] + if i % 2 == 0 { -a[i | 1] } else { a[i] } * b[i ^ 1]
            );
        }
    };
}

single_precision!(
    Narrow, TwoRows, 4, sse, sse3,
    _mm_set1_ps _mm_add_ps _mm_sub_ps _mm_mul_ps _mm_div_ps _mm_max_ps _mm_andnot_ps
    _mm_permute_ps _mm_moveldup_ps _mm_movehdup_ps _mm_fmadd_ps _mm_fmaddsub_ps
);

macro_rules! eight_lanes {
    ($($type:ident),*) => {$(
        single_precision!(
            $type, $type, 8, avx, avx,
            _mm256_set1_ps _mm256_add_ps _mm256_sub_ps _mm256_mul_ps _mm256_div_ps _mm256_max_ps _mm256_andnot_ps
            _mm256_permute_ps _mm256_moveldup_ps _mm256_movehdup_ps _mm256_fmadd_ps _mm256_fmaddsub_ps
        );
    )*};
}
eight_lanes!(TwoRows, Wide);

macro_rules! by_halves {
    ($($name:ident($($input:ident),*)),*) => {$(
        #[inline(always)]
        fn $name(isa: impl Isa, $($input: Self),*) -> Self {
            Self([isa.$name($($input.0[0]),*), isa.$name($($input.0[1]),*)])
        }
    )*};
}

impl Lanes for Double {
    type Real = f64;
    const COUNT: usize = 8;
    type Register = Self;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([Quad([value; 4]); 2])
    }

    by_halves!(add(a, b), sub(a, b), mul(a, b), div(a, b), add_mul(c, a, b), max(a, b), abs(a));

    #[inline(always)]
    fn swap(_: impl Isa, Self([Quad(a), Quad(b)]): Self) -> Self {
        Self([Quad([a[1], a[0], a[3], a[2]]), Quad([b[1], b[0], b[3], b[2]])])
    }

    #[inline(always)]
    fn add_times(isa: impl Isa, c: Self, Self([Quad(low), Quad(high)]): Self, b: Self) -> Self {
        let real = Self([Quad([low[0], low[0], low[2], low[2]]), Quad([high[0], high[0], high[2], high[2]])]);
        let imaginary = Self([Quad([-low[1], low[1], -low[3], low[3]]), Quad([-high[1], high[1], -high[3], high[3]])]);
        Self::add_mul(isa, Self::add_mul(isa, c, real, b), imaginary, Self::swap(isa, b))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::simd::{Baseline, vectorized};

    #[inline(always)]
    fn check<V: Lanes>(isa: impl Isa) {
        let a = |slot: usize| Complex64::new(1.0 + slot as f64, -2.0);
        let b = |slot: usize| Complex64::new(-0.5, 4.0 * slot as f64 - 1.0);
        let [x, y] = [V::from_slots(a), V::from_slots(b)];
        assert_eq!(V::add_times(isa, y, x, y).widen(), V::from_slots(|slot| b(slot) + a(slot) * b(slot)).widen());
        let expect = |found: V, lane: fn(f64, f64) -> f64| {
            assert_eq!(found.widen(), V::from_fn(|i| lane(x.lane(i), y.lane(i))).widen());
        };
        expect(V::add_mul(isa, V::sub(isa, x, y), V::add(isa, x, y), V::mul(isa, x, y)), |x, y| {
            x - y + (x + y) * x * y
        });
        expect(V::max(isa, V::abs(isa, y), V::div(isa, y, x)), |x, y| y.abs().max(y / x));
        assert_eq!(V::swap(isa, x).widen(), V::from_fn(|i| x.lane(i ^ 1)).widen());
    }

    #[test]
    fn every_kind_of_lanes_agrees_with_scalar_arithmetic() {
        check::<Narrow>(Baseline);
        check::<Wide>(Baseline);
        check::<Double>(Baseline);
        vectorized!(|isa| (check::<Narrow>(isa), check::<Wide>(isa), check::<Double>(isa)));
    }
}
