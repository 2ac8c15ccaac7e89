//! One level's matrices in the precision of the lanes, and the passes over them.

use bytemuck::Zeroable;

use super::chunks::{Chunks, SLICE};
use super::csr::Csr;
use super::hierarchy::{Matrices, Transfer};
use super::lanes::{Lanes, Real, registers, registers_mut, slices, slices_mut};
use super::sliced::Sliced;
use super::smoother::{Diagonals, SWEEPS, relax};
use super::split::Split;
use super::wavefront::{Wavefront, Window};
use crate::numeric::simd::{Isa, vectorized};
use crate::numeric::threads::Threads;

/// The rough time to apply one entry of a block's inverse, in nanoseconds.
const BLOCK_ENTRY_NS: f64 = 1.0;

pub(super) struct Level<R> {
    pub chunks: Chunks,
    pub diagonals: Diagonals<R>,
    jacobian: Sliced<R>,
    mass: Option<Sliced<R>>,
    /// As in [`Wavefront`].
    reach: usize,
    /// The finest level has none.
    pub transfers: Option<Transfers<R>>,
}

/// From the next finer level, and back to it.
pub(super) struct Transfers<R> {
    restriction: Sliced<R>,
    prolongation: Sliced<R>,
}

/// A level with a group of shifts.
#[derive(Clone, Copy)]
pub(super) struct Operator<'a, V: Lanes> {
    pub level: &'a Level<V::Real>,
    pub shifts: V::Register,
    /// Of the cells' blocks, for each sweep. None where the diagonal serves.
    pub inverses: &'a [Vec<V>],
}

fn sliced_split<R: Real>(split: &Split, chunks: &Chunks) -> Sliced<R> {
    Sliced::new(chunks, chunks.padded_size(), split.entry_count(), &|cell, field, rows| {
        split.row(cell, field, |column, value| rows.push(column, value));
    })
}

fn sliced_transfer<R: Real>(matrix: &Csr, to: &Chunks, from: &Chunks) -> Sliced<R> {
    let fields = to.fields;
    Sliced::new(to, from.padded_size(), fields * matrix.values.len(), &|cell, field, rows| {
        matrix.row(cell).for_each(|(other, weight)| rows.push(other * fields + field, weight));
    })
}

impl<R: Real> Level<R> {
    /// `finer` is the next finer level's chunks, and its transfer to this one.
    pub fn new(matrices: &Matrices, finer: Option<(&Chunks, &Transfer<'_>)>, threads: &Threads) -> Self {
        let chunks = Chunks::new(matrices.jacobian.size(), matrices.jacobian.fields, threads);
        let transfers = finer.map(|(finer_chunks, transfer)| Transfers {
            restriction: sliced_transfer(transfer.restriction, &chunks, finer_chunks),
            prolongation: sliced_transfer(&transfer.prolongation, finer_chunks, &chunks),
        });
        let jacobian = sliced_split(&matrices.jacobian, &chunks);
        let mass = matrices.mass.as_ref().map(|mass| sliced_split(mass, &chunks));
        let reach = mass.iter().chain([&jacobian]).map(|matrix| matrix.reach(chunks.padded_size())).max().unwrap_or(0);
        Self { diagonals: Diagonals::new(matrices, &chunks), jacobian, mass, reach, transfers, chunks }
    }

    /// Takes new values of `J`.
    pub fn refill(&mut self, matrices: &Matrices) {
        self.jacobian
            .refill(&self.chunks, |cell, field, out| matrices.jacobian.row(cell, field, |_, value| out.push(value)));
        self.diagonals.refill(matrices, &self.chunks);
    }

    fn product_ns(&self) -> f64 {
        self.jacobian.row_ns() + self.mass.as_ref().map_or(0.0, Sliced::row_ns)
    }

    fn block_ns(&self) -> f64 {
        BLOCK_ENTRY_NS * self.chunks.fields as f64
    }

    /// The rough time of a sweep over the whole level.
    pub fn sweep_ns(&self) -> f64 {
        (self.product_ns() + self.block_ns()) * self.chunks.size as f64
    }
}

impl<R: Real> Transfers<R> {
    /// `out` = the average of `fine`. `out` has these chunks.
    pub fn restrict<V: Lanes<Real = R>>(&self, fine: &[V], chunks: &Chunks, out: &mut [V]) {
        chunks.for_each(self.restriction.row_ns(), out, &|first, out| multiply(&self.restriction, first, fine, out));
    }
}

/// The product for the chunk that starts at row `first`.
#[inline(never)]
fn multiply<V: Lanes>(matrix: &Sliced<V::Real>, first: usize, x: &[V], out: &mut [V]) {
    vectorized!(|isa| {
        let products = matrix.products(first, Window::whole(x));
        for (slice, out) in slices_mut(out).iter_mut().enumerate() {
            registers_mut(out).copy_from_slice(&products.of(isa, slice)[..V::REGISTERS]);
        }
    });
}

impl<V: Lanes> Operator<'_, V> {
    /// `out = b - (M - shift·J)·x`, where no `b` is zero.
    pub fn residual(self, b: Option<&[V]>, x: &[V], out: &mut [V]) {
        let work = |first: usize, out: &mut [V]| self.chunk(first, b, Window::whole(x), None, out);
        self.level.chunks.for_each(self.level.product_ns(), out, &work);
    }

    /// Sets `x` to the interpolation of the `coarse` solution, or to zero, and smooths it.
    pub fn smooth(self, coarse: Option<(&Transfers<V::Real>, &[V])>, b: &[V], spare: &mut [V], x: &mut [V]) {
        // The last stage must be an odd one, which writes to `x`.
        const { assert!(SWEEPS % 2 == 1) };
        let level = self.level;
        let fields = level.chunks.fields;
        let row_ns = level.product_ns() + level.block_ns();
        let wavefront = Wavefront { chunks: &level.chunks, reach: level.reach, stages: 1 + SWEEPS, row_ns };
        wavefront.run(spare, x, &|stage, first, x, out| match (stage, coarse) {
            (0, Some((transfers, coarse))) => multiply(&transfers.prolongation, first, coarse, out),
            (0, None) => bytemuck::fill_zeroes(out),
            _ if self.inverses.is_empty() => self.chunk(first, Some(b), x, Some(stage - 1), out),
            _ => {
                self.chunk(first, Some(b), x, None, out);
                relax(fields, &self.inverses[stage - 1][first * fields..], x.from(first), out);
            }
        });
    }

    /// The residual of a chunk, or with the number of a sweep `x + residual/diagonal`.
    #[inline(never)]
    fn chunk(self, first: usize, b: Option<&[V]>, x: Window<'_, V>, sweep: Option<usize>, out: &mut [V]) {
        vectorized!(|isa| match (sweep, &self.level.mass) {
            (Some(_), None) => self.slices::<true, false>(isa, first, b, x, sweep, out),
            (None, None) => self.slices::<false, false>(isa, first, b, x, sweep, out),
            (Some(_), Some(_)) => self.slices::<true, true>(isa, first, b, x, sweep, out),
            (None, Some(_)) => self.slices::<false, true>(isa, first, b, x, sweep, out),
        });
    }

    #[inline(always)]
    fn slices<const RELAXES: bool, const HAS_MASS: bool>(
        self,
        isa: impl Isa,
        first: usize,
        b: Option<&[V]>,
        x: Window<'_, V>,
        sweep: Option<usize>,
        out: &mut [V],
    ) {
        let level = self.level;
        let jacobian = level.jacobian.products(first, x);
        let mass = level.mass.as_ref().unwrap_or(&level.jacobian).products(first, x);
        let divisor = level.diagonals.divisor::<V>(sweep.unwrap_or(0), first, self.shifts);
        let out = slices_mut(out);
        let own = &slices(x.from(first))[..out.len()];
        // With no right-hand side, any vector times zero will do.
        let b_share = Lanes::splat(Real::of(if b.is_some() { 1.0 } else { 0.0 }));
        let b = &slices(b.map_or(x.from(first), |b| &b[first..]))[..out.len()];
        for slice in 0..out.len() {
            let own = registers(&own[slice]);
            let mut residuals = if HAS_MASS { mass.of(isa, slice) } else { [V::Register::zeroed(); SLICE] };
            let rates = jacobian.of(isa, slice);
            for at in 0..V::REGISTERS {
                let b = registers(&b[slice])[at];
                let b = if RELAXES { b } else { Lanes::mul(isa, b_share, b) };
                let known = Lanes::sub(isa, b, if HAS_MASS { residuals[at] } else { own[at] });
                residuals[at] = Lanes::add_times(isa, known, self.shifts, rates[at]);
            }
            if RELAXES {
                divisor.relax(isa, HAS_MASS, slice, own, &residuals, &mut out[slice]);
            } else {
                registers_mut(&mut out[slice]).copy_from_slice(&residuals[..V::REGISTERS]);
            }
        }
    }
}
