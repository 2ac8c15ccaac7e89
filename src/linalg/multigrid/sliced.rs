//! A real sparse matrix, laid out for its product with a vector of lanes.
//!
//! A few rows are padded with zeros to one length and interleaved (Kreutzer et al., SIAM J. Sci. Comput. 36, 2014).
//! Their sums are independent, which hides the latency of the additions. A chunk whose entries lie on a few
//! diagonals, as on a regular grid, stores no columns.

use std::ops::Range;

use bytemuck::Zeroable;

use super::chunks::{Chunks, SLICE};
use super::lanes::{Lanes, Real, Selectors, registers, slices};
use super::wavefront::Window;
use crate::numeric::simd::Isa;

/// The rough time to multiply by one entry, and to lay one out, in nanoseconds.
const PRODUCT_NS: f64 = 0.5;
const FILL_NS: f64 = 3.0;

/// Diagonals are stored if that takes at most this many times the entries. With its column an entry takes twice
/// the memory, and about twice the time.
const MOST_PADDING: f64 = 1.7;

/// Rows of uneven lengths are padded in groups of this many.
const HALF: usize = SLICE / 2;

/// The slices of a chunk.
struct Part<R> {
    /// One entry of each row of a slice, or of half a slice if they have columns.
    values: Vec<R>,
    /// Either those columns, and where each half slice starts and ends among them,
    columns: Vec<[u32; HALF]>,
    bounds: Vec<u32>,
    /// or the column of each diagonal in the chunk's first row.
    diagonals: Vec<usize>,
    /// In that case, the diagonal of each entry, in the order in which they were given.
    diagonal_of: Vec<u8>,
    /// Covers every column that a product reads.
    read: Range<usize>,
}

/// The entries of a chunk, row by row.
#[derive(Default)]
pub(super) struct Rows {
    entries: Vec<(usize, f64)>,
    starts: Vec<usize>,
}

impl Rows {
    #[inline(always)]
    pub fn push(&mut self, column: usize, value: f64) {
        self.entries.push((column, value));
    }

    fn count(&self) -> usize {
        self.starts.len() - 1
    }

    fn of(&self, row: usize) -> &[(usize, f64)] {
        &self.entries[self.starts[row]..self.starts[row + 1]]
    }

    /// The column of each diagonal in the first row, if they are few and lie within the `width`.
    fn diagonals(&self, width: usize) -> Option<Vec<usize>> {
        let most = (MOST_PADDING * self.entries.len() as f64) as usize / self.count();
        let padded = self.count().next_multiple_of(SLICE);
        let mut diagonals = Vec::new();
        for row in 0..self.count() {
            for &(column, _) in self.of(row) {
                let first = column.checked_sub(row).filter(|first| first + padded <= width)?;
                if !diagonals.contains(&first) {
                    diagonals.push(first);
                }
            }
            if diagonals.len() > most.min(u8::MAX.into()) {
                return None;
            }
        }
        Some(diagonals)
    }
}

impl<R: Real> Part<R> {
    fn new() -> Self {
        Self {
            values: Vec::new(),
            columns: Vec::new(),
            bounds: Vec::new(),
            diagonals: Vec::new(),
            diagonal_of: Vec::new(),
            read: 0..0,
        }
    }

    /// Lays out the structure, with zeros for values.
    fn lay_out(&mut self, rows: &Rows, width: usize) {
        let slices = rows.count().div_ceil(SLICE);
        if let Some(diagonals) = rows.diagonals(width) {
            self.diagonal_of.reserve_exact(rows.entries.len());
            for row in 0..rows.count() {
                let diagonal = |column: usize| diagonals.iter().position(|first| first + row == column).unwrap_or(0);
                self.diagonal_of.extend(rows.of(row).iter().map(|entry| diagonal(entry.0) as u8));
            }
            self.values = vec![R::zeroed(); SLICE * slices * diagonals.len()];
            let last = diagonals.iter().max().map_or(0, |last| last + SLICE * slices);
            self.read = diagonals.iter().copied().min().unwrap_or(0)..last;
            self.diagonals = diagonals;
            return;
        }
        self.bounds.push(0);
        for half in 0..2 * slices {
            let start = self.columns.len();
            for row in half * HALF..rows.count().min((half + 1) * HALF) {
                for (at, &(column, _)) in (start..).zip(rows.of(row)) {
                    if at == self.columns.len() {
                        // Padding repeats a column that is read anyway.
                        self.columns.push([column as u32; HALF]);
                    }
                    self.columns[at][row % HALF] = column as u32;
                }
            }
            self.bounds.push(self.columns.len() as u32);
        }
        self.columns.shrink_to_fit();
        let columns = self.columns.as_flattened().iter().map(|&column| column as usize);
        self.read = columns.clone().min().unwrap_or(0)..columns.max().map_or(0, |last| last + 1);
        self.values = vec![R::zeroed(); HALF * self.columns.len()];
    }

    fn writer(&mut self) -> Writer<'_, R> {
        let Self { values, bounds, diagonals, diagonal_of, .. } = self;
        Writer { values, bounds, diagonals: diagonals.len(), diagonal_of: diagonal_of.iter(), place: 0 }
    }
}

pub(super) struct Sliced<R> {
    parts: Vec<Part<R>>,
    chunk_length: usize,
    entries_per_row: f64,
}

/// Calls `visit` with the cell and the field of each row of a chunk.
#[inline(always)]
fn for_each_row(chunks: &Chunks, chunk: usize, mut visit: impl FnMut(usize, usize)) {
    let first = chunk * chunks.length;
    for cell in first / chunks.fields..chunks.size.min(first + chunks.length) / chunks.fields {
        (0..chunks.fields).for_each(|field| visit(cell, field));
    }
}

impl<R: Real> Sliced<R> {
    /// The matrix of about `entries` entries, for vectors of this padded `width`, whose rows
    /// `write(cell, field, rows)` gives.
    pub fn new(
        chunks: &Chunks,
        width: usize,
        entries: usize,
        write: &(dyn Fn(usize, usize, &mut Rows) + Sync),
    ) -> Self {
        let entries_per_row = entries as f64 / chunks.size as f64;
        let entries_per_chunk = entries_per_row * chunks.length as f64;
        let mut parts: Vec<_> = (0..chunks.count()).map(|_| Part::new()).collect();
        chunks.threads.for_each(2.0 * FILL_NS * entries_per_chunk, &mut parts, &|chunk, part| {
            let mut rows = Rows { entries: Vec::with_capacity(2 * entries_per_chunk as usize), starts: vec![0] };
            for_each_row(chunks, chunk, |cell, field| {
                write(cell, field, &mut rows);
                rows.starts.push(rows.entries.len());
            });
            part.lay_out(&rows, width);
            let mut writer = part.writer();
            for row in 0..rows.count() {
                writer.begin_row(row);
                rows.of(row).iter().for_each(|entry| writer.push(entry.1));
            }
        });
        Self { parts, chunk_length: chunks.length, entries_per_row }
    }

    /// The furthest that a row of a square matrix of this padded size reads, where the last row is next to the first.
    pub fn reach(&self, size: usize) -> usize {
        let around = |row: usize, column: usize| row.abs_diff(column).min(size - row.abs_diff(column));
        let of_part = |(index, part): (usize, &Part<R>)| {
            let first = index * self.chunk_length;
            let halves = part.bounds.windows(2).zip((first..).step_by(HALF)).map(|(bounds, row)| {
                let columns = part.columns[bounds[0] as usize..bounds[1] as usize].as_flattened();
                columns.iter().map(|&column| around(row, column as usize) + HALF).max().unwrap_or(0)
            });
            halves.chain(part.diagonals.iter().map(|&column| around(first, column))).max().unwrap_or(0)
        };
        self.parts.iter().enumerate().map(of_part).max().unwrap_or(0)
    }

    /// Takes new values for the same entries, in the same order.
    pub fn refill(&mut self, chunks: &Chunks, write: impl Fn(usize, usize, &mut Writer<'_, R>) + Sync) {
        let nanoseconds = FILL_NS * self.entries_per_row * chunks.length as f64;
        chunks.threads.for_each(nanoseconds, &mut self.parts, &|chunk, part| {
            let mut writer = part.writer();
            let mut row = 0;
            for_each_row(chunks, chunk, |cell, field| {
                writer.begin_row(row);
                write(cell, field, &mut writer);
                row += 1;
            });
        });
    }

    /// The rough time of a product, for each row.
    pub fn row_ns(&self) -> f64 {
        PRODUCT_NS * (self.entries_per_row + 2.0)
    }

    /// The products of `x` with the slices of the chunk that starts at row `first`.
    #[inline(always)]
    pub fn products<'a, V: Lanes<Real = R>>(&'a self, first: usize, x: Window<'a, V>) -> Products<'a, V> {
        let part = &self.parts[first / self.chunk_length];
        assert!(part.read.is_empty() || (x.first <= part.read.start && part.read.end <= x.first + x.rows.len()));
        Products { part, origin: x.rows.as_ptr().wrapping_sub(x.first), selectors: Selectors::new() }
    }
}

/// Takes the values of a part, row by row.
pub(super) struct Writer<'a, R> {
    values: &'a mut [R],
    bounds: &'a [u32],
    diagonals: usize,
    diagonal_of: std::slice::Iter<'a, u8>,
    /// That of the row's first diagonal, or with columns that of its next entry.
    place: usize,
}

impl<R: Real> Writer<'_, R> {
    #[inline(always)]
    fn begin_row(&mut self, row: usize) {
        self.place = match self.bounds.get(row / HALF) {
            Some(&start) => start as usize * HALF + row % HALF,
            None => row / SLICE * self.diagonals * SLICE + row % SLICE,
        };
    }

    #[inline(always)]
    pub fn push(&mut self, value: f64) {
        if let Some(&diagonal) = self.diagonal_of.next() {
            self.values[self.place + usize::from(diagonal) * SLICE] = R::of(value);
        } else {
            self.values[self.place] = R::of(value);
            self.place += HALF;
        }
    }
}

pub(super) struct Products<'a, V: Lanes> {
    part: &'a Part<V::Real>,
    /// Where row 0 of the vector would be. The rows that the part reads are borrowed for as long as the part.
    origin: *const V,
    selectors: Selectors,
}

impl<V: Lanes> Products<'_, V> {
    /// Those of one slice of the chunk, in the first `V::REGISTERS` registers.
    #[inline(always)]
    pub fn of(&self, isa: impl Isa, slice: usize) -> [V::Register; SLICE] {
        let part = self.part;
        let mut sums = [V::Register::zeroed(); SLICE];
        if part.bounds.is_empty() {
            let count = part.diagonals.len();
            let values = &slices(&part.values)[slice * count..][..count];
            for diagonal in 0..count {
                // SAFETY: the part has values for this slice, so its rows of each diagonal lie in `part.read`, which
                // `products` has checked against the vector.
                let x = unsafe {
                    &*self.origin.wrapping_add(part.diagonals[diagonal] + SLICE * slice).cast::<[V; SLICE]>()
                };
                let values = V::spread(isa, self.selectors, &values[diagonal]);
                for at in 0..V::REGISTERS {
                    sums[at] = Lanes::add_mul(isa, sums[at], values[at], registers(x)[at]);
                }
            }
        } else {
            let [a, b, c, d] = self.half(isa, 2 * slice);
            let [e, f, g, h] = self.half(isa, 2 * slice + 1);
            sums = V::join(&[a, b, c, d, e, f, g, h]);
        }
        sums
    }

    #[inline(always)]
    fn half(&self, isa: impl Isa, half: usize) -> [V; HALF] {
        let part = self.part;
        let range = part.bounds[half] as usize..part.bounds[half + 1] as usize;
        let mut sums = [V::zeroed(); HALF];
        for (columns, values) in part.columns[range.clone()].iter().zip(&part.values.as_chunks::<HALF>().0[range]) {
            for row in 0..HALF {
                // SAFETY: each column lies in `part.read`, which `products` has checked against the vector.
                let x = unsafe { *self.origin.wrapping_add(columns[row] as usize) };
                sums[row] = V::add_mul(isa, sums[row], V::splat(values[row]), x);
            }
        }
        sums
    }
}
