//! Block Jacobi: the inverse of each cell's block of `M - shift·J`, for a group of shifts.
//!
//! The blocks hold the mass and the reactions exactly, however stiff. The transport enters as a share of the
//! magnitudes in its row, which bound its spectrum (Baker et al., SIAM J. Sci. Comput. 33, 2011). Each sweep takes
//! another share, and so removes the errors of another part of that spectrum, whatever the shift.

use super::cells::MOST_FIELDS;
use super::chunks::{Chunks, SLICE};
use super::hierarchy::Matrices;
use super::lanes::{Lanes, Real, Selectors, registers_mut, slices};
use super::split::{Local, Split};
use crate::numeric::simd::{Isa, vectorized};

pub(super) const SWEEPS: usize = 3;

/// The shares, near the zeros of Chebyshev's polynomial on the upper three quarters of the spectrum. On a coarse
/// level, whose rows are longer, the spectrum ends at about 0.7 of their magnitudes.
const FINEST_SHARES: [f64; SWEEPS] = [0.28, 0.57, 0.85];
const COARSE_SHARES: [f64; SWEEPS] = [0.21, 0.41, 0.62];

/// Under wind the spectrum is a disc, which only equal shares suit. They are reached at this skew.
const WIND_SHARE: f64 = 0.65;
const FULL_SKEW: f64 = 0.7;

/// The diagonal serves in place of the blocks while their other entries sum to at most this share of it.
const WEAK_COUPLING: f64 = 0.25;

/// One sweep's view of `M` or of `J`.
#[derive(Clone, Copy)]
struct Entries<'a> {
    split: &'a Split,
    is_mass: bool,
    share: f64,
}

impl<'a> Entries<'a> {
    /// Those of `J`, and those of `M` unless it is the identity.
    fn of(matrices: &'a Matrices, sweep: usize) -> (Self, Option<Self>) {
        let share = if matrices.is_finest { FINEST_SHARES[sweep] } else { COARSE_SHARES[sweep] };
        let mass = matrices.mass.as_ref().map(|split| Self { split, is_mass: true, share });
        (Self { split: &matrices.jacobian, is_mass: false, share }, mass)
    }

    /// For one pair of fields, and the cells from `first` on, into every `step`-th of `out`.
    fn write<R: Real>(self, pair: &Local, first: usize, step: usize, out: &mut [R]) {
        let outputs = out.iter_mut().step_by(step).zip(&pair.values[first..]);
        let Some(transport) = pair.transport.map(|index| &self.split.transports[index]) else {
            return outputs.for_each(|(out, &own)| *out = R::of(own));
        };
        for (cell, (out, &own)) in (first..).zip(outputs) {
            let wind = transport.skews.get(cell).map_or(0.0, |&skew| (f64::from(skew) * FULL_SKEW.recip()).min(1.0));
            let carried = (self.share + wind * (WIND_SHARE - self.share)) * transport.sizes[cell];
            // A consistent mass matrix is smaller than the lumped one, which therefore serves.
            *out = R::of(if self.is_mass && carried * own < 0.0 { own } else { own + carried });
        }
    }

    fn write_diagonal<R: Real>(self, chunks: &Chunks, out: &mut [R]) {
        let fields = chunks.fields;
        chunks.for_each(1.0, &mut out[..chunks.size], &|first, out| {
            for field in 0..fields {
                self.write(self.split.own_local(field), first / fields, fields, &mut out[field..]);
            }
        });
    }

    /// So many entries of the blocks, from this cell on.
    fn blocks<R: Real>(self, first: usize, count: usize) -> Vec<R> {
        let fields = self.split.fields;
        let mut blocks = vec![R::zeroed(); count];
        for pair in &self.split.locals {
            self.write(pair, first, fields * fields, &mut blocks[pair.to * fields + pair.from..]);
        }
        blocks
    }
}

/// Each sweep's diagonals of `M` and `J`.
pub(super) struct Diagonals<R> {
    /// Empty for the identity.
    mass: [Vec<R>; SWEEPS],
    jacobian: [Vec<R>; SWEEPS],
    /// Up to this shift they serve without the rest of the blocks.
    pub longest_shift: f64,
}

impl<R: Real> Diagonals<R> {
    pub fn new(matrices: &Matrices, chunks: &Chunks) -> Self {
        let mass = std::array::from_fn(|sweep| {
            let Some(entries) = Entries::of(matrices, sweep).1 else { return Vec::new() };
            // The padding must not divide by zero.
            let mut mass = vec![R::of(1.0); chunks.padded_size()];
            entries.write_diagonal(chunks, &mut mass);
            mass
        });
        let jacobian = std::array::from_fn(|_| vec![R::zeroed(); chunks.padded_size()]);
        let mut diagonals = Self { mass, jacobian, longest_shift: 0.0 };
        diagonals.refill(matrices, chunks);
        diagonals
    }

    pub fn refill(&mut self, matrices: &Matrices, chunks: &Chunks) {
        for (sweep, out) in self.jacobian.iter_mut().enumerate() {
            Entries::of(matrices, sweep).0.write_diagonal(chunks, out);
        }
        let has_coupled_masses = matrices.mass.as_ref().is_some_and(|mass| mass.locals.len() > mass.fields);
        let work = |rows: std::ops::Range<usize>| self.longest_shift_of(&matrices.jacobian, rows);
        self.longest_shift = if has_coupled_masses { 0.0 } else { chunks.gather(2.0, &work, f64::min) };
    }

    fn longest_shift_of(&self, split: &Split, rows: std::ops::Range<usize>) -> f64 {
        let cells = rows.start / split.fields..rows.end / split.fields;
        let mut longest = f64::INFINITY;
        for pairs in split.locals.chunk_by(|a, b| a.to == b.to).filter(|pairs| pairs.len() > 1) {
            let field = pairs[0].to;
            let mut couplings = vec![0.0; cells.len()];
            for pair in pairs.iter().filter(|pair| pair.from != field) {
                for values in [&pair.values].into_iter().chain(pair.transport.map(|at| &split.transports[at].sizes)) {
                    couplings.iter_mut().zip(&values[cells.clone()]).for_each(|(sum, value)| *sum += value.abs());
                }
            }
            for (coupling, row) in couplings.into_iter().zip((rows.start + field..).step_by(split.fields)) {
                let mass = self.mass[SWEEPS - 1].get(row).map_or(1.0, |&mass| mass.into().abs());
                let excess = coupling / WEAK_COUPLING - self.jacobian[SWEEPS - 1][row].into().abs();
                if excess * longest > mass {
                    longest = mass / excess;
                }
            }
        }
        longest
    }

    /// For the chunk that starts at row `first`.
    #[inline(always)]
    pub fn divisor<V: Lanes<Real = R>>(&self, sweep: usize, first: usize, shifts: V::Register) -> Divisor<'_, V> {
        Divisor {
            mass: slices(self.mass[sweep].get(first..).unwrap_or_default()),
            jacobian: slices(&self.jacobian[sweep][first..]),
            minus_conjugates: Lanes::from_fn(|lane| if lane % 2 == 0 { -shifts.lane(lane) } else { shifts.lane(lane) }),
            one: Lanes::from_fn(|lane| f64::from(lane % 2 == 0)),
            selectors: Selectors::new(),
        }
    }
}

/// Divides by the diagonal of `M - shift·J`. That is quicker than reading its stored inverse would be.
pub(super) struct Divisor<'a, V: Lanes> {
    mass: &'a [[V::Real; SLICE]],
    jacobian: &'a [[V::Real; SLICE]],
    minus_conjugates: V::Register,
    one: V::Register,
    selectors: Selectors,
}

impl<V: Lanes> Divisor<'_, V> {
    /// `out = x + residuals/diagonal`, for one slice.
    #[inline(always)]
    pub fn relax(
        &self,
        isa: impl Isa,
        has_mass: bool,
        slice: usize,
        x: &[V::Register],
        residuals: &[V::Register],
        out: &mut [V; SLICE],
    ) {
        let rates = V::spread(isa, self.selectors, &self.jacobian[slice]);
        let masses = if has_mass { V::spread(isa, self.selectors, &self.mass[slice]) } else { rates };
        for at in 0..V::REGISTERS {
            let mass = if has_mass { Lanes::mul(isa, self.one, masses[at]) } else { self.one };
            let conjugate = Lanes::add_mul(isa, mass, rates[at], self.minus_conjugates);
            let squares = Lanes::mul(isa, conjugate, conjugate);
            let reciprocal = Lanes::div(isa, conjugate, Lanes::add(isa, squares, Lanes::swap(isa, squares)));
            registers_mut(out)[at] = Lanes::add_times(isa, x[at], reciprocal, residuals[at]);
        }
    }
}

/// Sets the inverses of one sweep's blocks, for the negated shifts in the slots of `minus_shifts`. False if one has none.
pub(super) fn invert<V: Lanes>(
    matrices: &Matrices,
    sweep: usize,
    minus_shifts: V,
    chunks: &Chunks,
    out: &mut Vec<V>,
) -> bool {
    let fields = chunks.fields;
    let area = fields * fields;
    out.resize(chunks.size * fields, V::zeroed());
    let by_blocks = Chunks { length: chunks.length * fields, ..chunks.clone() };
    let (jacobian, mass) = Entries::of(matrices, sweep);
    let work = |first: usize, out: &mut [V]| {
        let mass = mass.map(|mass| mass.blocks(first / area, out.len()));
        let mass = mass.as_deref();
        let jacobian = &jacobian.blocks(first / area, out.len());
        vectorized!(|isa| match fields {
            2 => invert_chunk(isa, 2, mass, jacobian, minus_shifts, out),
            _ => invert_chunk(isa, fields, mass, jacobian, minus_shifts, out),
        })
    };
    by_blocks.reduce(2.0 * fields as f64, out, &work, |a, b| a && b)
}

#[inline(always)]
fn invert_chunk<V: Lanes>(
    isa: impl Isa,
    fields: usize,
    mass: Option<&[V::Real]>,
    jacobian: &[V::Real],
    minus_shifts: V,
    out: &mut [V],
) -> bool {
    let area = fields * fields;
    let one = V::from_fn(|lane| f64::from(lane % 2 == 0));
    let conjugator = V::from_fn(|lane| if lane % 2 == 0 { 1.0 } else { -1.0 });
    let mut poison = V::zeroed();
    let mut pivot_rows = [0_u8; MOST_FIELDS];
    for (cell, block) in out.chunks_exact_mut(area).enumerate() {
        let jacobian = &jacobian[cell * area..][..area];
        for at in 0..area {
            let mass = mass.map_or(V::zeroed(), |mass| V::mul(isa, V::splat(mass[cell * area + at]), one));
            block[at] = V::add_mul(isa, mass, V::splat(jacobian[at]), minus_shifts);
        }
        if mass.is_none() {
            for field in 0..fields {
                block[field * (fields + 1)] = V::add(isa, block[field * (fields + 1)], one);
            }
        }
        // Gauss-Jordan elimination in place. Rows are swapped only for an equation that lacks its own unknown.
        for step in 0..fields {
            if mass.is_some() {
                let has_pivot = |&row: &usize| block[row * fields + step].lane(0) != 0.0;
                let row = (step..fields).find(has_pivot).unwrap_or(step);
                pivot_rows[step] = row as u8;
                (0..fields).for_each(|column| block.swap(step * fields + column, row * fields + column));
            }
            let pivot = std::mem::replace(&mut block[step * (fields + 1)], one);
            let squares = V::mul(isa, pivot, pivot);
            let modulus = V::add(isa, squares, V::swap(isa, squares));
            let reciprocal = V::div(isa, V::mul(isa, pivot, conjugator), modulus);
            poison = V::add_mul(isa, poison, modulus, V::mul(isa, reciprocal, V::zeroed()));
            for column in 0..fields {
                let at = step * fields + column;
                block[at] = V::add_times(isa, V::zeroed(), reciprocal, block[at]);
            }
            for row in (0..fields).filter(|&row| row != step) {
                let factor = V::sub(isa, V::zeroed(), std::mem::replace(&mut block[row * fields + step], V::zeroed()));
                for column in 0..fields {
                    let at = row * fields + column;
                    block[at] = V::add_times(isa, block[at], factor, block[step * fields + column]);
                }
            }
        }
        for step in (0..fields).rev().filter(|_| mass.is_some()) {
            (0..fields).for_each(|row| block.swap(row * fields + step, row * fields + usize::from(pivot_rows[step])));
        }
    }
    poison.widen().iter().all(|lane| *lane == 0.0)
}

/// Replaces the residuals in `out` by `x + inverse·residual`. All three start at the same cell.
pub(super) fn relax<V: Lanes>(fields: usize, inverses: &[V], x: &[V], out: &mut [V]) {
    vectorized!(|isa| match fields {
        2 => relax_cells::<V, 2>(isa, 2, inverses, x, out),
        3 => relax_cells::<V, 3>(isa, 3, inverses, x, out),
        _ => relax_cells::<V, MOST_FIELDS>(isa, fields, inverses, x, out),
    });
}

#[inline(always)]
fn relax_cells<V: Lanes, const MOST: usize>(isa: impl Isa, fields: usize, inverses: &[V], x: &[V], out: &mut [V]) {
    let mut residuals = [V::zeroed(); MOST];
    let residuals = &mut residuals[..fields];
    for (cell, (out, block)) in out.chunks_exact_mut(fields).zip(inverses.chunks_exact(fields * fields)).enumerate() {
        residuals.copy_from_slice(out);
        for (field, (out, row)) in out.iter_mut().zip(block.chunks_exact(fields)).enumerate() {
            *out = x[cell * fields + field];
            for (&inverse, &residual) in row.iter().zip(&*residuals) {
                *out = V::add_times(isa, *out, inverse, residual);
            }
        }
    }
}
