//! Several sweeps over a level in one pass through memory.
//!
//! A sweep can follow the one before it at the distance that the matrix reaches, while the rows between them are
//! still in the cache. Each thread does that in its own range, and the rows near the ends of the ranges are finished
//! sweep by sweep. Every value is the same as if each sweep had waited for the last.

use std::ops::Range;

use super::chunks::Chunks;

/// Some rows of a vector, from row `first` on.
#[derive(Clone, Copy)]
pub(super) struct Window<'a, V> {
    pub rows: &'a [V],
    pub first: usize,
}

impl<'a, V> Window<'a, V> {
    pub fn whole(rows: &'a [V]) -> Self {
        Self { rows, first: 0 }
    }

    /// The rows from this one on.
    #[inline(always)]
    pub fn from(self, row: usize) -> &'a [V] {
        &self.rows[row - self.first..]
    }
}

/// `(stage, first row, result of the stage before, chunk of the result)`
pub(super) type Stage<'a, V> = dyn Fn(usize, usize, Window<'_, V>, &mut [V]) + Sync + 'a;

pub(super) struct Wavefront<'a> {
    pub chunks: &'a Chunks,
    /// No row reads one further away than this, where the last row is next to the first.
    pub reach: usize,
    pub stages: usize,
    /// The rough time of a stage, for each row.
    pub row_ns: f64,
}

impl Wavefront<'_> {
    /// The even stages write to `even`, and the others to `odd`. The first reads neither.
    pub fn run<V: Send + Sync>(&self, even: &mut [V], odd: &mut [V], work: &Stage<'_, V>) {
        let length = self.chunks.length;
        let count = self.chunks.count();
        // One more, since the last chunk may be short.
        let lag = self.reach.div_ceil(length) + 1;
        let per_range = count.div_ceil(self.chunks.threads.count());
        let is_staggered = per_range > 2 * lag * self.stages;
        if is_staggered {
            let mut ranges: Vec<_> =
                even.chunks_mut(per_range * length).zip(odd.chunks_mut(per_range * length)).collect();
            let nanoseconds = self.row_ns * (self.stages * per_range * length) as f64;
            self.chunks.threads.for_each(nanoseconds, &mut ranges, &|index, (even, odd)| {
                self.stagger(index * per_range * length, lag, even, odd, work);
            });
        }
        let (mut out, mut input) = (even, odd);
        for stage in usize::from(is_staggered)..self.stages {
            if stage > 0 {
                std::mem::swap(&mut out, &mut input);
            }
            let is_done = |chunk: usize| {
                let start = chunk - chunk % per_range;
                is_staggered && inner(per_range.min(count - start), stage * lag).contains(&(chunk - start))
            };
            let mut left: Vec<_> = out.chunks_mut(length).enumerate().filter(|(chunk, _)| !is_done(*chunk)).collect();
            self.chunks
                .each(self.row_ns, &mut left, &|(chunk, out)| work(stage, *chunk * length, Window::whole(input), out));
        }
    }

    /// Does all that one range can do alone. It starts at row `first`.
    fn stagger<V>(&self, first: usize, lag: usize, even: &mut [V], odd: &mut [V], work: &Stage<'_, V>) {
        let length = self.chunks.length;
        let count = even.len().div_ceil(length);
        for front in 0..count {
            for stage in 0..self.stages.min(front / lag + 1) {
                let chunk = front - stage * lag;
                if inner(count, stage * lag).contains(&chunk) {
                    let (out, rows) = if stage % 2 == 0 { (&mut *even, &*odd) } else { (&mut *odd, &*even) };
                    let own = chunk * length..rows.len().min((chunk + 1) * length);
                    work(stage, first + own.start, Window { rows, first }, &mut out[own]);
                }
            }
        }
    }
}

/// The chunks of a range that are at least `margin` from both ends.
fn inner(count: usize, margin: usize) -> Range<usize> {
    margin..count.saturating_sub(margin)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::threads::Threads;

    #[test]
    fn staggered_sweeps_on_a_ring_give_the_values_of_plain_ones() {
        for (size, reach, threads) in [(40_008, 1, 1), (40_008, 700, 2), (99_000, 256, 3), (5_000, 2_000, 2)] {
            let next = |row: usize, at: &dyn Fn(usize) -> u64| {
                at((row + reach) % size).wrapping_mul(3) ^ at(row).wrapping_add(at((row + size - reach) % size) >> 1)
            };
            let start: Vec<u64> = (0..size as u64).map(|row| row.pow(3)).collect();
            let expected = (1..4).fold(start.clone(), |x, _| (0..size).map(|row| next(row, &|at| x[at])).collect());
            let (mut even, mut odd) = (vec![0; size], vec![0; size]);
            let chunks = &Chunks::new(size, 1, &Threads::new(Some(threads)));
            Wavefront { chunks, reach, stages: 4, row_ns: 100.0 }.run(&mut even, &mut odd, &|stage, first, x, out| {
                for (row, out) in (first..).zip(out) {
                    *out = if stage == 0 { start[row] } else { next(row, &|at| x.from(at)[0]) };
                }
            });
            assert!(odd == expected, "{size} {reach} {threads}");
        }
    }
}
