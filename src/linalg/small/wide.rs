//! Substitution for many right-hand sides of one small system, which lie side by side in SIMD lanes.

use super::solve::{Group, RowUpdate, SmallFactors};
use crate::linalg::cpu::number::{Number, Pair};
use crate::numeric::simd::{Isa, LANES, Quad, for_quads_together, vectorized};

impl SmallFactors<'_> {
    /// Solves in place, where each row of `re` and `im` is `quads` long. `im` is empty if the system is real.
    pub fn solve_wide(&self, system: usize, quads: usize, re: &mut [Quad], im: &mut [Quad]) {
        let lane = system % LANES;
        for_quads_together!(quads, QUADS => {
            let stride = quads / QUADS;
            for part in 0..stride {
                let re = &mut re.as_chunks_mut::<QUADS>().0[part..];
                match im.as_chunks_mut().0 {
                    [] => Sides::<QUADS, false> { lane, stride, re, im: &mut [] }.solve(self.group),
                    im => Sides::<QUADS, true> { lane, stride, re, im: &mut im[part..] }.solve(self.group),
                }
            }
        });
    }
}

/// Rows that lie `stride` apart, for the system in `lane`.
struct Sides<'a, const QUADS: usize, const COMPLEX: bool> {
    lane: usize,
    stride: usize,
    re: &'a mut [[Quad; QUADS]],
    im: &'a mut [[Quad; QUADS]],
}

impl<const QUADS: usize, const COMPLEX: bool> Sides<'_, QUADS, COMPLEX> {
    fn solve(self, group: &Group) {
        vectorized!(|isa| {
            let Self { lane, stride, re, im } = self;
            let im = &mut im[..if COMPLEX { re.len() } else { 0 }];
            let mut own = Self { lane, stride, re, im };
            own.substitute(isa, group);
        });
    }

    #[inline(always)]
    fn substitute(&mut self, isa: impl Isa, group: &Group) {
        for &(lane, a, b) in &group.swaps {
            if lane == self.lane {
                let [first, second] = [self.read(a), self.read(b)];
                self.write(a, second);
                self.write(b, first);
            }
        }
        self.eliminate(isa, &group.lower);
        for (row, inverse) in group.inverse_pivots.iter().enumerate() {
            let inverse = self.own(isa, inverse);
            let mut x = self.read(row);
            for x in &mut x {
                *x = if COMPLEX { x.mul(isa, inverse) } else { Pair { re: isa.mul(x.re, inverse.re), ..*x } };
            }
            self.write(row, x);
        }
        self.eliminate(isa, &group.upper);
    }

    #[inline(always)]
    fn eliminate(&mut self, isa: impl Isa, updates: &[RowUpdate]) {
        for update in updates {
            let value = self.own(isa, &update.value);
            let from = self.read(update.from.into());
            let mut to = self.read(update.to.into());
            for (to, from) in to.iter_mut().zip(from) {
                if COMPLEX {
                    *to = to.sub_mul(isa, value, from);
                } else {
                    to.re = isa.sub_mul(to.re, value.re, from.re);
                }
            }
            self.write(update.to.into(), to);
        }
    }

    /// This system's number, in every lane.
    #[inline(always)]
    fn own(&self, isa: impl Isa, value: &Pair) -> Pair {
        Pair { re: isa.splat(value.re.0[self.lane % LANES]), im: isa.splat(value.im.0[self.lane % LANES]) }
    }

    #[inline(always)]
    fn read(&self, row: usize) -> [Pair; QUADS] {
        let mut x = [Pair::default(); QUADS];
        x.iter_mut().zip(&self.re[row * self.stride]).for_each(|(x, re)| x.re = *re);
        if COMPLEX {
            x.iter_mut().zip(&self.im[row * self.stride]).for_each(|(x, im)| x.im = *im);
        }
        x
    }

    #[inline(always)]
    fn write(&mut self, row: usize, x: [Pair; QUADS]) {
        self.re[row * self.stride].iter_mut().zip(&x).for_each(|(re, x)| *re = x.re);
        if COMPLEX {
            self.im[row * self.stride].iter_mut().zip(&x).for_each(|(im, x)| *im = x.im);
        }
    }
}
