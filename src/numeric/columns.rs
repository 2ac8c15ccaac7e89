//! Several vectors of one length in one allocation, and windows of their rows.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::num::NonZeroUsize;
use std::ops::{Index, IndexMut, Range};

use super::simd::{LANES, Quad};

/// A thread keeps this many allocations of up to this many quads for its next run: 1 MiB at most.
const MOST_SPARE: usize = 32;
const LARGEST_SPARE: usize = 1024;

/// A spare allocation serves a need down to this fraction of it, so that short vectors leave the long ones alone.
const MOST_OVERSIZE: usize = 8;

thread_local! {
    /// The work space of finished runs, emptied. Aligned allocations bypass the allocator's fast path,
    /// and an ensemble of small members would make a dozen for each.
    static SPARE: RefCell<Vec<Vec<Quad>>> = const { RefCell::new(Vec::new()) };
}

/// `count` vectors of length `n`. Each is padded with zeros to whole [`Quad`]s, so that a pass needs
/// no remainder loop. `columns[j]` is vector `j` without its padding.
#[derive(Clone, Debug, Default)]
pub(crate) struct Columns {
    data: Vec<Quad>,
    n: usize,
    stride: usize,
    count: usize,
    /// Set while a device holds the values. `data` is then empty, so that a read on the host panics.
    name_on_device: Option<NonZeroUsize>,
}

/// Some of the columns, on the host or on a device.
#[derive(Clone, Copy)]
pub(crate) struct Selection<'a> {
    columns: &'a Columns,
    first: usize,
    count: usize,
}

/// Some columns on a device.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "gpu"), allow(dead_code, reason = "only the GPU reads it"))]
pub(crate) struct Span {
    pub name: NonZeroUsize,
    pub first: usize,
    pub count: usize,
}

impl<'a> Selection<'a> {
    #[inline(always)]
    pub fn rows(self) -> Rows<'a> {
        self.columns.select(self.first..self.first + self.count)
    }

    pub fn span(self) -> Span {
        self.columns.span(self.first..self.first + self.count)
    }
}

impl Columns {
    pub fn zeros(n: usize, count: usize) -> Self {
        let mut columns = Self::default();
        columns.reset(n, count);
        columns
    }

    /// One column of ones, in the padding too, so that it can be a divisor.
    pub fn ones(n: usize) -> Self {
        let mut columns = Self::zeros(n, 1);
        columns.data.fill(Quad([1.0; LANES]));
        columns
    }

    /// One column that holds `values`.
    pub fn from_slice(values: &[f64]) -> Self {
        let mut columns = Self::zeros(values.len(), 1);
        columns[0].copy_from_slice(values);
        columns
    }

    /// Becomes `count` zero vectors of length `n`, in the same allocation if it is large enough.
    pub fn reset(&mut self, n: usize, count: usize) {
        self.set_length(n);
        self.data.clear();
        self.set_count(count);
    }

    fn set_length(&mut self, n: usize) {
        // Columns a multiple of 4 KiB apart would compete for the same cache sets.
        const PAGE: usize = 4096 / size_of::<Quad>();
        const CACHE_LINE: usize = 64 / size_of::<Quad>();
        let quads = n.div_ceil(LANES);
        self.stride = if quads.is_multiple_of(PAGE) { quads + CACHE_LINE } else { quads };
        self.n = n;
    }

    /// Takes a shape, and gives up the host's memory: a device holds the values under this name. Or under the one
    /// that they have already, which it gives. [`Self::shape`] brings them back, as zeros.
    #[cfg(feature = "gpu")]
    pub fn move_to_device(&mut self, name: impl FnOnce() -> NonZeroUsize, n: usize, count: usize) -> NonZeroUsize {
        self.set_length(n);
        self.data = Vec::new();
        self.count = count;
        *self.name_on_device.get_or_insert_with(name)
    }

    /// # Panics
    /// If they are not on a device.
    pub fn span(&self, columns: Range<usize>) -> Span {
        Span { name: self.name_on_device.expect("a device holds them"), first: columns.start, count: columns.len() }
    }

    #[inline(always)]
    pub fn all(&self) -> Selection<'_> {
        Selection { columns: self, first: 0, count: self.count }
    }

    #[inline(always)]
    pub fn one(&self, column: usize) -> Selection<'_> {
        Selection { columns: self, first: column, count: 1 }
    }

    /// Changes the number of columns. Those that stay keep their values; the others hold anything
    /// finite or stale. It allocates only to exceed the largest count so far.
    #[inline]
    pub fn set_count(&mut self, count: usize) {
        let needed = count * self.stride;
        if needed > self.data.len() {
            self.grow(needed);
        }
        self.count = count;
    }

    #[cold]
    fn grow(&mut self, quads: usize) {
        self.name_on_device = None;
        if self.data.capacity() == 0 && quads <= LARGEST_SPARE {
            let fitting = |spare: &RefCell<Vec<Vec<Quad>>>| {
                let mut spare = spare.borrow_mut();
                let at = spare.iter().rposition(|data| (quads..=MOST_OVERSIZE * quads).contains(&data.capacity()))?;
                Some(spare.swap_remove(at))
            };
            self.data = SPARE.try_with(fitting).ok().flatten().unwrap_or_default();
        }
        self.data.reserve_exact(quads - self.data.len());
        self.data.resize(quads, Quad::ZERO);
    }

    /// As [`Self::set_count`] if the length is `n` already, and as [`Self::reset`] otherwise.
    #[inline]
    pub fn shape(&mut self, n: usize, count: usize) {
        if n == self.n { self.set_count(count) } else { self.reset(n, count) }
    }

    /// Takes the shape and the values of `other`.
    pub fn copy_from(&mut self, other: &Self) {
        self.shape(other.n, other.count);
        let used = other.count * other.stride;
        self.data[..used].copy_from_slice(&other.data[..used]);
    }

    #[inline]
    pub fn fill_zero(&mut self) {
        self.data[..self.count * self.stride].fill(Quad::ZERO);
    }

    pub fn clear_padding(&mut self, column: usize) {
        let last = self.n.div_ceil(LANES) - 1;
        self.data[column * self.stride + last].0[self.n - last * LANES..].fill(0.0);
    }

    /// The length of each vector.
    #[inline]
    pub fn n(&self) -> usize {
        self.n
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &[f64]> {
        (0..self.count).map(|column| &self[column])
    }

    #[inline]
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        // Not `chunks_exact_mut`, whose division costs as much as a call of a small f.
        let n = self.n;
        let stride = self.stride;
        let mut rest = &mut self.data[..];
        (0..self.count).map(move |_| {
            let column;
            (column, rest) = std::mem::take(&mut rest).split_at_mut(stride);
            &mut bytemuck::cast_slice_mut(column)[..n]
        })
    }

    /// The first `count` columns end to end, where each is `quads` long and too short to be spaced out.
    /// A kernel that passes constants indexes them with no checks.
    #[inline(always)]
    pub fn packed(&self, count: usize, quads: usize) -> &[Quad] {
        debug_assert!(count <= self.count && quads == self.stride);
        &self.data[..count * quads]
    }

    #[inline(always)]
    pub fn packed_mut(&mut self, count: usize, quads: usize) -> &mut [Quad] {
        debug_assert!(count <= self.count && quads == self.stride);
        &mut self.data[..count * quads]
    }

    /// The first `count` columns, of up to four rows. Loops over the view's quads compile to no loop.
    #[inline(always)]
    pub fn short(&self, count: usize) -> Rows<'_> {
        Rows { start: self.packed(count, 1).as_ptr(), stride: 1, count, len: 1, borrow: PhantomData }
    }

    #[inline(always)]
    pub fn short_mut(&mut self, count: usize) -> RowsMut<'_> {
        let start = self.packed_mut(count, 1).as_mut_ptr();
        RowsMut { start, stride: 1, count, len: 1, offset: 0, borrow: PhantomData }
    }

    /// All rows of all columns.
    #[inline(always)]
    pub fn rows(&self) -> Rows<'_> {
        self.select(0..self.count)
    }

    #[inline(always)]
    pub fn rows_mut(&mut self) -> RowsMut<'_> {
        self.select_mut(0..self.count)
    }

    /// All rows of one column.
    #[inline(always)]
    pub fn only(&self, column: usize) -> Rows<'_> {
        self.select(column..column + 1)
    }

    #[inline(always)]
    pub fn only_mut(&mut self, column: usize) -> RowsMut<'_> {
        self.select_mut(column..column + 1)
    }

    /// All rows of some columns.
    #[inline(always)]
    pub fn select(&self, columns: Range<usize>) -> Rows<'_> {
        let start = self.data[columns.start * self.stride..columns.end * self.stride].as_ptr();
        Rows { start, stride: self.stride, count: columns.len(), len: self.n.div_ceil(LANES), borrow: PhantomData }
    }

    #[inline(always)]
    pub fn select_mut(&mut self, columns: Range<usize>) -> RowsMut<'_> {
        let start = self.data[columns.start * self.stride..columns.end * self.stride].as_mut_ptr();
        let len = self.n.div_ceil(LANES);
        RowsMut { start, stride: self.stride, count: columns.len(), len, offset: 0, borrow: PhantomData }
    }
}

impl Drop for Columns {
    fn drop(&mut self) {
        if (1..=LARGEST_SPARE).contains(&self.data.capacity()) {
            self.data.clear();
            // It fails only while the thread ends.
            _ = SPARE.try_with(|spare| {
                let mut spare = spare.borrow_mut();
                if spare.len() == MOST_SPARE {
                    spare.remove(0);
                }
                spare.push(std::mem::take(&mut self.data));
            });
        }
    }
}

impl Index<usize> for Columns {
    type Output = [f64];

    #[inline(always)]
    fn index(&self, column: usize) -> &[f64] {
        debug_assert!(column < self.count);
        &bytemuck::cast_slice(&self.data)[column * self.stride * LANES..][..self.n]
    }
}

impl IndexMut<usize> for Columns {
    #[inline(always)]
    fn index_mut(&mut self, column: usize) -> &mut [f64] {
        debug_assert!(column < self.count);
        &mut bytemuck::cast_slice_mut(&mut self.data)[column * self.stride * LANES..][..self.n]
    }
}

/// The same `len` quads of `count` columns, to read.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a> {
    start: *const Quad,
    stride: usize,
    count: usize,
    len: usize,
    borrow: PhantomData<&'a [Quad]>,
}

/// The same `len` quads of `count` columns, to write. Threads that split the rows between them each
/// hold a part of every column, which slices cannot express without a list for each split.
pub(crate) struct RowsMut<'a> {
    start: *mut Quad,
    stride: usize,
    count: usize,
    len: usize,
    offset: usize,
    borrow: PhantomData<&'a mut [Quad]>,
}

// SAFETY: it stands for shared references to plain numbers.
unsafe impl Send for Rows<'_> {}
// SAFETY: as above.
unsafe impl Sync for Rows<'_> {}
// SAFETY: it stands for exclusive references to plain numbers, disjoint from those of other views.
unsafe impl Send for RowsMut<'_> {}

impl<'a> Rows<'a> {
    #[inline(always)]
    pub fn count(&self) -> usize {
        self.count
    }

    #[inline(always)]
    pub fn column(&self, column: usize) -> &'a [Quad] {
        assert!(column < self.count);
        // SAFETY: each of the `count` columns has `len` quads inside the borrowed allocation.
        unsafe { std::slice::from_raw_parts(self.start.add(column * self.stride), self.len) }
    }

    /// The same view, which has this shape. A kernel that makes its views so, after it has begun, indexes them with no
    /// checks: the compiler cannot tell that a store leaves a view alone which the kernel only borrows.
    #[inline(always)]
    pub fn shaped(self, count: usize, len: usize) -> Self {
        assert!(count <= self.count && len <= self.len);
        Self { count, len, ..self }
    }

    /// Of a view of all rows, those that `window` covers.
    #[inline(always)]
    pub fn beside(self, window: &RowsMut<'_>) -> Self {
        assert!(window.offset + window.len <= self.len);
        Self { start: self.start.wrapping_add(window.offset), len: window.len, ..self }
    }
}

impl<'a> RowsMut<'a> {
    #[inline(always)]
    pub fn count(&self) -> usize {
        self.count
    }

    /// Quads in each column.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn column(&mut self, column: usize) -> &mut [Quad] {
        assert!(column < self.count);
        // SAFETY: each of the `count` columns has `len` quads that only this view refers to.
        unsafe { std::slice::from_raw_parts_mut(self.start.add(column * self.stride), self.len) }
    }

    /// The first column, for as long as the view was borrowed.
    #[inline(always)]
    pub fn into_column(self) -> &'a mut [Quad] {
        assert!(self.count > 0);
        // SAFETY: as in `column`, and the view is consumed.
        unsafe { std::slice::from_raw_parts_mut(self.start, self.len) }
    }

    /// As [`Rows::shaped`].
    #[inline(always)]
    pub fn shaped(&mut self, count: usize, len: usize) -> RowsMut<'_> {
        assert!(count <= self.count && len <= self.len);
        RowsMut { count, len, ..self.reborrow() }
    }

    /// The same view, for a shorter time.
    #[inline]
    pub fn reborrow(&mut self) -> RowsMut<'_> {
        RowsMut { borrow: PhantomData, ..*self }
    }

    /// The same rows, as if none came before them.
    pub fn renumbered(self) -> Self {
        Self { offset: 0, ..self }
    }

    /// Keeps the first `middle` columns, and gives the others.
    #[inline]
    pub fn split_off_columns(&mut self, middle: usize) -> Self {
        assert!(middle <= self.count);
        let start = self.start.wrapping_add(middle * self.stride);
        let count = self.count - middle;
        self.count = middle;
        Self { start, count, ..*self }
    }

    /// Keeps the first `middle` quads of each column, and gives the others.
    pub fn split_off(&mut self, middle: usize) -> Self {
        assert!(middle <= self.len);
        let start = self.start.wrapping_add(middle);
        let len = self.len - middle;
        let offset = self.offset + middle;
        self.len = middle;
        Self { start, len, offset, ..*self }
    }
}
