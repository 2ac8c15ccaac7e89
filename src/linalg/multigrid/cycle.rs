//! The V-cycle: an approximate inverse of `M - shift·J`, for a group of shifts at once.
//!
//! It smooths only on the way up. That converges as fast as the same sweeps on both ways would, needs no
//! residuals, and lets each level be done in one pass through memory.

use num_complex::Complex64;

use super::coarsest::Coarsest;
use super::hierarchy::Hierarchy;
use super::lanes::Lanes;
use super::level::{Level, Operator};
use super::smoother::{SWEEPS, invert};

/// What the cycle needs of a group of shifts.
pub(super) struct Factors<V> {
    /// One in each slot.
    pub shifts: Vec<Complex64>,
    /// The smoother's, for each sweep on each level that needs blocks.
    inverses: Vec<Vec<Vec<V>>>,
    smoothed: usize,
    /// Of the level below those, if the cycle goes that deep.
    coarsest: Option<Coarsest>,
}

impl<V: Lanes> Factors<V> {
    pub fn new() -> Self {
        Self { shifts: Vec::new(), inverses: Vec::new(), smoothed: 0, coarsest: None }
    }

    /// Prepares cycles through these levels. False if a block or the coarsest matrix is singular.
    pub fn factor(&mut self, hierarchy: &Hierarchy, levels: &[Level<V::Real>], shifts: Vec<Complex64>) -> bool {
        self.shifts = shifts;
        let last = &hierarchy.levels[levels.len() - 1];
        let smoothed = levels.len() - usize::from(last.is_coarsest());
        if !last.is_coarsest() || smoothed != self.smoothed {
            self.coarsest = None;
        }
        self.smoothed = smoothed;
        self.inverses.resize_with(self.inverses.len().max(smoothed), Vec::new);
        let minus_shifts = V::from_slots(|slot| -self.shifts[slot]);
        let largest = self.shifts.iter().map(|shift| shift.norm()).fold(0.0, f64::max);
        let is_regular = levels[..smoothed].iter().zip(&hierarchy.levels).zip(&mut self.inverses).all(
            |((level, matrices), inverses)| {
                let needs_blocks = largest > level.diagonals.longest_shift;
                inverses.resize_with(if needs_blocks { SWEEPS } else { 0 }, Vec::new);
                inverses
                    .iter_mut()
                    .enumerate()
                    .all(|(sweep, out)| invert(matrices, sweep, minus_shifts, &level.chunks, out))
            },
        );
        if !(is_regular && last.is_coarsest()) {
            return is_regular;
        }
        let new = || Coarsest::new(last.jacobian.size(), self.shifts.len());
        self.coarsest.get_or_insert_with(new).factor(last, &self.shifts)
    }

    fn shift_lanes(&self) -> V::Register {
        Lanes::from_slots(|slot| self.shifts[slot % self.shifts.len()])
    }
}

/// The vectors of one level.
pub(super) struct Vectors<V> {
    b: Vec<V>,
    x: Vec<V>,
    spare: Vec<V>,
}

impl<V: Lanes> Vectors<V> {
    /// The finest level borrows `b` and `x` from the caller.
    pub fn new(padded_size: usize, is_finest: bool) -> Self {
        let own = || vec![V::zeroed(); if is_finest { 0 } else { padded_size }];
        Self { b: own(), x: own(), spare: vec![V::zeroed(); padded_size] }
    }
}

pub(super) struct Cycle<'a, V: Lanes> {
    pub levels: &'a [Level<V::Real>],
    pub factors: &'a mut Factors<V>,
    pub vectors: &'a mut [Vectors<V>],
    /// How often it has run.
    pub count: usize,
}

impl<V: Lanes> Cycle<'_, V> {
    /// `out = b - (M - shift·J)·x` on the finest level, where no `b` is zero.
    pub fn residual(&self, b: Option<&[V]>, x: &[V], out: &mut [V]) {
        Operator { level: &self.levels[0], shifts: self.factors.shift_lanes(), inverses: &[] }.residual(b, x, out);
    }

    /// Sets `out` to the approximate solution for `b`. `b` comes back as it was.
    pub fn apply(&mut self, b: &mut Vec<V>, out: &mut Vec<V>) {
        self.count += 1;
        let mut exchange = |finest: &mut Vectors<V>| {
            std::mem::swap(b, &mut finest.b);
            std::mem::swap(out, &mut finest.x);
        };
        exchange(&mut self.vectors[0]);
        self.run();
        exchange(&mut self.vectors[0]);
    }

    /// Solves for `x` from `b` on the finest level.
    fn run(&mut self) {
        let levels = self.levels;
        for (depth, level) in levels.iter().enumerate() {
            if let (Some(transfers), ([.., finer], [own, ..])) = (&level.transfers, self.vectors.split_at_mut(depth)) {
                transfers.restrict(&finer.b, &level.chunks, &mut own.b);
            }
        }
        if let Some(coarsest) = &mut self.factors.coarsest {
            let Vectors { b, x, .. } = &mut self.vectors[self.factors.smoothed];
            coarsest.solve(b, x);
        }
        for depth in (0..self.factors.smoothed).rev() {
            let ([.., own], coarser) = self.vectors.split_at_mut(depth + 1) else { continue };
            let transfers = levels.get(depth + 1).and_then(|next| next.transfers.as_ref());
            let coarse = transfers.map(|transfers| (transfers, &coarser[0].x[..]));
            let inverses = &self.factors.inverses[depth];
            let operator = Operator { level: &levels[depth], shifts: self.factors.shift_lanes(), inverses };
            operator.smooth(coarse, &own.b, &mut own.spare, &mut own.x);
        }
    }
}
