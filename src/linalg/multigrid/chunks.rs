//! Passes over the rows of a level, a chunk at a time and on all threads.
//!
//! The chunks and the order in which their results are merged are fixed, so no sum depends on the threads.

use crate::numeric::threads::Threads;

/// Rows that a product takes together. Vectors are padded with zeros to a multiple of this.
pub(super) const SLICE: usize = 8;

/// About this many rows form a chunk, so that its vectors stay in the first cache between two loops.
const ROWS: usize = 256;

/// During a solve the threads are awake, so a pass is worth sharing from this fraction of the usual work.
const AWAKE_ADVANTAGE: f64 = 4.0;

#[derive(Clone)]
pub(super) struct Chunks {
    /// The rows of the level, without the padding.
    pub size: usize,
    pub fields: usize,
    /// The rows of a chunk: whole cells and whole slices.
    pub length: usize,
    pub threads: Threads,
}

impl Chunks {
    pub fn new(size: usize, fields: usize, threads: &Threads) -> Self {
        Self { size, fields, length: ROWS.next_multiple_of(SLICE * fields), threads: threads.clone() }
    }

    pub fn padded_size(&self) -> usize {
        self.size.next_multiple_of(SLICE)
    }

    pub fn count(&self) -> usize {
        self.size.div_ceil(self.length)
    }

    /// Calls `work(first row, chunk of out)`, which takes about `row_ns` nanoseconds for each row.
    pub fn for_each<T: Send>(&self, row_ns: f64, out: &mut [T], work: &(dyn Fn(usize, &mut [T]) + Sync)) {
        self.reduce(row_ns, out, work, |(), ()| ());
    }

    /// Calls `work` with each of these items, which stand for one chunk each.
    pub fn each<T: Send>(&self, row_ns: f64, items: &mut [T], work: &(dyn Fn(&mut T) + Sync)) {
        self.threads.for_each(AWAKE_ADVANTAGE * row_ns * self.length as f64, items, &|_, item| work(item));
    }

    /// As [`Self::for_each`], and merges the results.
    pub fn reduce<T: Send, R: Send>(
        &self,
        row_ns: f64,
        out: &mut [T],
        work: &(dyn Fn(usize, &mut [T]) -> R + Sync),
        merge: fn(R, R) -> R,
    ) -> R {
        self.reduce_from(0, AWAKE_ADVANTAGE * row_ns, out, work, merge)
    }

    /// As [`Self::reduce`] for a pass that writes nothing: `work` takes the range of rows.
    pub fn gather<R: Send>(
        &self,
        row_ns: f64,
        work: &(dyn Fn(std::ops::Range<usize>) -> R + Sync),
        merge: fn(R, R) -> R,
    ) -> R {
        self.reduce(row_ns, &mut vec![(); self.size], &|first, rows| work(first..first + rows.len()), merge)
    }

    fn reduce_from<T: Send, R: Send>(
        &self,
        first: usize,
        row_ns: f64,
        out: &mut [T],
        work: &(dyn Fn(usize, &mut [T]) -> R + Sync),
        merge: fn(R, R) -> R,
    ) -> R {
        if out.len() <= self.length {
            return work(first, out);
        }
        let nanoseconds = row_ns * out.len() as f64;
        let middle = out.len().div_ceil(self.length) / 2 * self.length;
        let (left, right) = out.split_at_mut(middle);
        let (left, right) = self.threads.join(
            nanoseconds,
            || self.reduce_from(first, row_ns, left, work, merge),
            || self.reduce_from(first + middle, row_ns, right, work, merge),
        );
        merge(left, right)
    }
}
