//! Four `f64` lanes, with the instruction set chosen at run time.
//!
//! Four lanes hold the stage systems of every Radau method, and 256-bit code does not lower the
//! clock that the user's right-hand side runs at, as 512-bit code does on many processors.

use bytemuck::{Pod, Zeroable};

/// The number of values in a [`Quad`].
pub(crate) const LANES: usize = 4;

/// Four values that one instruction works on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(32))]
pub(crate) struct Quad(pub [f64; LANES]);

impl Quad {
    pub const ZERO: Self = Self([0.0; LANES]);

    /// The largest lane, or NaN if any lane is NaN.
    #[inline(always)]
    pub fn largest(self) -> f64 {
        let [a, b, c, d] = self.0;
        larger(larger(a, b), larger(c, d))
    }
}

/// The larger value, or NaN if either is NaN. `f64::max` would hide the NaN.
#[inline(always)]
pub(crate) fn larger(a: f64, b: f64) -> f64 {
    if a > b || a.is_nan() { a } else { b }
}

/// Proof that an instruction set is present, and the lane operations in it.
pub(crate) trait Isa: Copy + Send + Sync {
    fn splat(self, a: f64) -> Quad;
    fn add(self, a: Quad, b: Quad) -> Quad;
    fn sub(self, a: Quad, b: Quad) -> Quad;
    fn mul(self, a: Quad, b: Quad) -> Quad;
    fn div(self, a: Quad, b: Quad) -> Quad;
    /// `c + a·b`
    fn add_mul(self, c: Quad, a: Quad, b: Quad) -> Quad;
    /// `c - a·b`
    fn sub_mul(self, c: Quad, a: Quad, b: Quad) -> Quad;
    /// `c - a·b` on one value, fused where the lanes fuse it.
    fn sub_mul_one(self, c: f64, a: f64, b: f64) -> f64;
    fn abs(self, a: Quad) -> Quad;
    /// Gives `b` where either is NaN.
    fn max(self, a: Quad, b: Quad) -> Quad;
    /// Gives `b` where either is NaN.
    fn min(self, a: Quad, b: Quad) -> Quad;
    fn sqrt(self, a: Quad) -> Quad;
    /// `then` where `a < b`, and `otherwise` elsewhere and for a NaN. The next two are alike.
    fn if_less(self, a: Quad, b: Quad, then: Quad, otherwise: Quad) -> Quad;
    fn if_at_most(self, a: Quad, b: Quad, then: Quad, otherwise: Quad) -> Quad;
    fn if_equal(self, a: Quad, b: Quad, then: Quad, otherwise: Quad) -> Quad;
    /// Whether `a <= b` in every lane; false for a NaN.
    fn all_at_most(self, a: Quad, b: Quad) -> bool;
    /// Whether `0 < |a| < limit` in any lane.
    fn any_tiny(self, a: Quad, limit: Quad) -> bool;
    /// Zero where `|a| < limit`, and `a` elsewhere. A NaN stays.
    fn zero_below(self, a: Quad, limit: Quad) -> Quad;
    fn widen(self, a: [f32; LANES]) -> Quad;
    fn narrow(self, a: Quad) -> [f32; LANES];
    fn transpose(self, rows: [Quad; LANES]) -> [Quad; LANES];
    /// Lanes 0 and 2 of `a`, and then those of `b`.
    fn evens(self, a: Quad, b: Quad) -> Quad;
    /// The lanes last first if `reversed`.
    fn orient(self, a: Quad, reversed: bool) -> Quad;

    /// The proof of AVX2, if this is it, for kernels on other types than [`Quad`].
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn avx2(self) -> Option<pulp::x86::V3> {
        None
    }
}

/// Evaluates the body with `$isa` bound to the best [`Isa`] of this processor.
///
/// What the body calls must be `#[inline(always)]`, or it is compiled without that instruction set.
macro_rules! vectorized {
    (|$isa:ident| $body:expr) => {{
        #[cfg(target_arch = "x86_64")]
        let output = if let Some(token) = pulp::x86::V3::try_new() {
            // Defined at each use, so that the kernels compile in their own modules' units, in parallel.
            #[target_feature(enable = "avx2,fma,bmi1,bmi2")]
            fn with_avx2<T>(kernel: impl FnOnce() -> T) -> T {
                kernel()
            }
            let kernel = $crate::numeric::simd::once(
                #[inline(always)]
                || {
                    let $isa = $crate::numeric::simd::Avx2(token);
                    $body
                },
            );
            // SAFETY: the token proves that the processor has these features.
            unsafe { with_avx2(kernel) }
        } else {
            $crate::numeric::simd::out_of_line(|| {
                let $isa = $crate::numeric::simd::Baseline;
                $body
            })
        };
        #[cfg(not(target_arch = "x86_64"))]
        let output = $crate::numeric::simd::out_of_line(|| {
            let $isa = $crate::numeric::simd::Baseline;
            $body
        });
        output
    }};
}
pub(crate) use vectorized;

/// Evaluates the body with a constant that divides a row of so many quads into parts that fit in registers.
macro_rules! for_quads_together {
    ($quads:expr, $together:ident => $body:expr) => {
        if $quads.is_multiple_of(3) {
            const $together: usize = 3;
            $body
        } else if $quads.is_multiple_of(2) {
            const $together: usize = 2;
            $body
        } else {
            const $together: usize = 1;
            $body
        }
    };
}
pub(crate) use for_quads_together;

/// The bound makes `kernel` a true `FnOnce`. Any other closure is called through a shim that is not
/// inlined, and so is compiled without AVX2.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(crate) fn once<T, F: FnOnce() -> T>(kernel: F) -> F {
    kernel
}

/// Keeps a kernel's body out of its caller.
#[inline(never)]
pub(crate) fn out_of_line<T>(kernel: impl FnOnce() -> T) -> T {
    kernel()
}

/// The vectors that the target always has: NEON on AArch64, SSE2 on x86-64.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Baseline;

#[inline(always)]
fn lanewise(a: Quad, b: Quad, op: impl Fn(f64, f64) -> f64) -> Quad {
    let a = a.0;
    let b = b.0;
    Quad([op(a[0], b[0]), op(a[1], b[1]), op(a[2], b[2]), op(a[3], b[3])])
}

#[inline(always)]
fn blend(test: impl Fn(usize) -> bool, then: Quad, otherwise: Quad) -> Quad {
    Quad(std::array::from_fn(|lane| if test(lane) { then.0[lane] } else { otherwise.0[lane] }))
}

impl Isa for Baseline {
    #[inline(always)]
    fn sqrt(self, a: Quad) -> Quad {
        lanewise(a, a, |a, _| a.sqrt())
    }
    #[inline(always)]
    fn if_less(self, a: Quad, b: Quad, then: Quad, otherwise: Quad) -> Quad {
        blend(|lane| a.0[lane] < b.0[lane], then, otherwise)
    }
    #[inline(always)]
    fn if_at_most(self, a: Quad, b: Quad, then: Quad, otherwise: Quad) -> Quad {
        blend(|lane| a.0[lane] <= b.0[lane], then, otherwise)
    }
    #[inline(always)]
    fn if_equal(self, a: Quad, b: Quad, then: Quad, otherwise: Quad) -> Quad {
        blend(|lane| a.0[lane] == b.0[lane], then, otherwise)
    }
    #[inline(always)]
    fn splat(self, a: f64) -> Quad {
        Quad([a; LANES])
    }
    #[inline(always)]
    fn add(self, a: Quad, b: Quad) -> Quad {
        lanewise(a, b, |a, b| a + b)
    }
    #[inline(always)]
    fn sub(self, a: Quad, b: Quad) -> Quad {
        lanewise(a, b, |a, b| a - b)
    }
    #[inline(always)]
    fn mul(self, a: Quad, b: Quad) -> Quad {
        lanewise(a, b, |a, b| a * b)
    }
    #[inline(always)]
    fn div(self, a: Quad, b: Quad) -> Quad {
        lanewise(a, b, |a, b| a / b)
    }
    #[inline(always)]
    fn add_mul(self, c: Quad, a: Quad, b: Quad) -> Quad {
        self.add(c, self.mul(a, b))
    }
    #[inline(always)]
    fn sub_mul(self, c: Quad, a: Quad, b: Quad) -> Quad {
        self.sub(c, self.mul(a, b))
    }
    #[inline(always)]
    fn sub_mul_one(self, c: f64, a: f64, b: f64) -> f64 {
        c - a * b
    }
    #[inline(always)]
    fn abs(self, a: Quad) -> Quad {
        lanewise(a, a, |a, _| a.abs())
    }
    #[inline(always)]
    fn max(self, a: Quad, b: Quad) -> Quad {
        lanewise(a, b, |a, b| if a > b { a } else { b })
    }
    #[inline(always)]
    fn min(self, a: Quad, b: Quad) -> Quad {
        lanewise(a, b, |a, b| if a < b { a } else { b })
    }
    #[inline(always)]
    fn all_at_most(self, a: Quad, b: Quad) -> bool {
        a.0.iter().zip(b.0).all(|(&a, b)| a <= b)
    }
    #[inline(always)]
    fn any_tiny(self, a: Quad, limit: Quad) -> bool {
        a.0.iter().zip(limit.0).any(|(&a, limit)| a.abs() < limit && a != 0.0)
    }
    #[inline(always)]
    fn zero_below(self, a: Quad, limit: Quad) -> Quad {
        lanewise(a, limit, |a, limit| if a.abs() < limit { 0.0 } else { a })
    }
    #[inline(always)]
    fn widen(self, a: [f32; LANES]) -> Quad {
        Quad(a.map(f64::from))
    }
    #[inline(always)]
    fn narrow(self, a: Quad) -> [f32; LANES] {
        a.0.map(|a| a as f32)
    }
    #[inline(always)]
    fn transpose(self, rows: [Quad; LANES]) -> [Quad; LANES] {
        [0, 1, 2, 3].map(|lane| Quad(rows.map(|row| row.0[lane])))
    }
    #[inline(always)]
    fn evens(self, a: Quad, b: Quad) -> Quad {
        Quad([a.0[0], a.0[2], b.0[0], b.0[2]])
    }
    #[inline(always)]
    fn orient(self, Quad([a, b, c, d]): Quad, reversed: bool) -> Quad {
        Quad(if reversed { [d, c, b, a] } else { [a, b, c, d] })
    }
}

#[cfg(target_arch = "x86_64")]
pub(crate) use avx2::Avx2;

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::{__m256d, _CMP_EQ_OQ, _CMP_LE_OQ, _CMP_LT_OQ, _CMP_NEQ_OQ};

    use pulp::cast;

    use super::{Isa, LANES, Quad};

    /// AVX2 with fused multiply-add.
    #[derive(Clone, Copy, Debug)]
    pub(crate) struct Avx2(pub pulp::x86::V3);

    macro_rules! binary {
        ($($name:ident => $instruction:ident),*) => {$(
            #[inline(always)]
            fn $name(self, a: Quad, b: Quad) -> Quad {
                cast(self.0.avx.$instruction(cast(a), cast(b)))
            }
        )*};
    }

    macro_rules! blend {
        ($($name:ident => $comparison:ident),*) => {$(
            #[inline(always)]
            fn $name(self, a: Quad, b: Quad, then: Quad, otherwise: Quad) -> Quad {
                let mask = self.0.avx._mm256_cmp_pd::<$comparison>(cast(a), cast(b));
                cast(self.0.avx._mm256_blendv_pd(cast(otherwise), cast(then), mask))
            }
        )*};
    }

    impl Isa for Avx2 {
        binary!(add => _mm256_add_pd, sub => _mm256_sub_pd, mul => _mm256_mul_pd);
        binary!(div => _mm256_div_pd, max => _mm256_max_pd, min => _mm256_min_pd);
        blend!(if_less => _CMP_LT_OQ, if_at_most => _CMP_LE_OQ, if_equal => _CMP_EQ_OQ);

        #[inline(always)]
        fn sqrt(self, a: Quad) -> Quad {
            cast(self.0.avx._mm256_sqrt_pd(cast(a)))
        }
        #[inline(always)]
        fn avx2(self) -> Option<pulp::x86::V3> {
            Some(self.0)
        }
        #[inline(always)]
        fn splat(self, a: f64) -> Quad {
            cast(self.0.avx._mm256_set1_pd(a))
        }
        #[inline(always)]
        fn add_mul(self, c: Quad, a: Quad, b: Quad) -> Quad {
            cast(self.0.fma._mm256_fmadd_pd(cast(a), cast(b), cast(c)))
        }
        #[inline(always)]
        fn sub_mul(self, c: Quad, a: Quad, b: Quad) -> Quad {
            cast(self.0.fma._mm256_fnmadd_pd(cast(a), cast(b), cast(c)))
        }
        #[inline(always)]
        fn sub_mul_one(self, c: f64, a: f64, b: f64) -> f64 {
            (-a).mul_add(b, c)
        }
        #[inline(always)]
        fn abs(self, a: Quad) -> Quad {
            cast(self.0.avx._mm256_andnot_pd(cast(self.splat(-0.0)), cast(a)))
        }
        #[inline(always)]
        fn all_at_most(self, a: Quad, b: Quad) -> bool {
            let avx = self.0.avx;
            avx._mm256_movemask_pd(avx._mm256_cmp_pd::<_CMP_LE_OQ>(cast(a), cast(b))) == 0b1111
        }
        #[inline(always)]
        fn any_tiny(self, a: Quad, limit: Quad) -> bool {
            let avx = self.0.avx;
            let below = avx._mm256_cmp_pd::<_CMP_LT_OQ>(cast(self.abs(a)), cast(limit));
            let nonzero = avx._mm256_cmp_pd::<_CMP_NEQ_OQ>(cast(a), cast(Quad::ZERO));
            avx._mm256_movemask_pd(avx._mm256_and_pd(below, nonzero)) != 0
        }
        #[inline(always)]
        fn zero_below(self, a: Quad, limit: Quad) -> Quad {
            let avx = self.0.avx;
            let below = avx._mm256_cmp_pd::<_CMP_LT_OQ>(cast(self.abs(a)), cast(limit));
            cast(avx._mm256_andnot_pd(below, cast(a)))
        }
        #[inline(always)]
        fn widen(self, a: [f32; LANES]) -> Quad {
            cast(self.0.avx._mm256_cvtps_pd(cast(a)))
        }
        #[inline(always)]
        fn narrow(self, a: Quad) -> [f32; LANES] {
            cast(self.0.avx._mm256_cvtpd_ps(cast(a)))
        }
        #[inline(always)]
        fn evens(self, a: Quad, b: Quad) -> Quad {
            cast(self.0.avx2._mm256_permute4x64_pd::<0b11_01_10_00>(self.0.avx._mm256_unpacklo_pd(cast(a), cast(b))))
        }
        #[inline(always)]
        fn orient(self, a: Quad, reversed: bool) -> Quad {
            const HALVES: [[u32; 8]; 2] = [[0, 1, 2, 3, 4, 5, 6, 7], [6, 7, 4, 5, 2, 3, 0, 1]];
            cast(self.0.avx2._mm256_permutevar8x32_ps(cast(a), cast(HALVES[usize::from(reversed)])))
        }
        #[inline(always)]
        fn transpose(self, rows: [Quad; LANES]) -> [Quad; LANES] {
            let avx = self.0.avx;
            let [a, b, c, d]: [__m256d; LANES] = cast(rows);
            let ab_even = avx._mm256_unpacklo_pd(a, b);
            let ab_odd = avx._mm256_unpackhi_pd(a, b);
            let cd_even = avx._mm256_unpacklo_pd(c, d);
            let cd_odd = avx._mm256_unpackhi_pd(c, d);
            cast([
                avx._mm256_permute2f128_pd::<0x20>(ab_even, cd_even),
                avx._mm256_permute2f128_pd::<0x20>(ab_odd, cd_odd),
                avx._mm256_permute2f128_pd::<0x31>(ab_even, cd_even),
                avx._mm256_permute2f128_pd::<0x31>(ab_odd, cd_odd),
            ])
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[inline(always)]
    fn every_operation(isa: impl Isa) -> Vec<Quad> {
        let a = Quad([1.5, -2.0, 3.0, -0.25]);
        let b = Quad([4.0, 0.5, -8.0, 2.0]);
        let c = isa.splat(isa.sub_mul_one(7.0, 2.0, 3.0));
        let order = [isa.all_at_most(a, b), isa.all_at_most(a, a), isa.all_at_most(a, isa.splat(f64::NAN)), true];
        let mut results = vec![isa.add(a, b), isa.sub(a, b), isa.mul(a, b), isa.div(a, b), isa.abs(a)];
        results.extend([isa.add_mul(c, a, b), isa.sub_mul(c, a, b), isa.max(a, b), isa.min(a, b)]);
        results.extend([
            isa.widen(isa.narrow(a)),
            Quad(order.map(f64::from)),
            isa.orient(a, true),
            isa.orient(a, false),
        ]);
        let tiny = [isa.any_tiny(a, b), isa.any_tiny(b, a), isa.any_tiny(Quad::ZERO, c), isa.any_tiny(c, c)];
        results.extend([Quad(tiny.map(f64::from)), isa.zero_below(a, b)]);
        let d = Quad([1.5, f64::NAN, 9.0, -4.0]);
        results.extend([isa.if_less(a, d, b, c), isa.if_at_most(a, d, b, c), isa.if_equal(a, d, b, c)]);
        results.extend([isa.sqrt(isa.abs(a)), isa.evens(a, b)]);
        results.extend(isa.transpose([a, b, c, Quad::ZERO]));
        results
    }

    #[test]
    fn the_baseline_agrees_with_the_instruction_set_in_use() {
        let results = every_operation(Baseline);
        assert_eq!(results[6], Quad([-5.0, 2.0, 25.0, 1.5]));
        assert_eq!(results, vectorized!(|isa| every_operation(isa)));
    }
}
