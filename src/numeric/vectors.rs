//! Linear combinations and norms of columns: the vector arithmetic of every method.

use super::columns::{Rows, RowsMut};
use super::simd::{Baseline, Isa, LANES, Quad, vectorized};
use super::threads::Threads;

/// A row-major matrix with a row for each output, and the columns that it multiplies.
pub(crate) type Term<'a> = (&'a [f64], Rows<'a>);

/// `out[k] = Σ matrix[k][j]·columns[j]`, summed over the terms in their order.
#[inline]
pub(crate) fn linear_combination(threads: &Threads, out: RowsMut<'_>, terms: &[Term<'_>]) {
    combine(threads, out, false, terms);
}

/// As [`linear_combination`], but the sum is added to `out`.
#[inline]
pub(crate) fn add_linear_combination(threads: &Threads, out: RowsMut<'_>, terms: &[Term<'_>]) {
    combine(threads, out, true, terms);
}

/// `out = a + b`, for one column each.
#[inline]
pub(crate) fn add(threads: &Threads, out: RowsMut<'_>, a: Rows<'_>, b: Rows<'_>) {
    threads.rows(3, [out], |[mut out]| {
        let parts = a.beside(&out).column(0).iter().zip(b.beside(&out).column(0));
        out.column(0).iter_mut().zip(parts).for_each(|(out, (&a, &b))| *out = Baseline.add(a, b));
        0.0
    });
}

fn combine(threads: &Threads, out: RowsMut<'_>, onto: bool, terms: &[Term<'_>]) {
    /// Quads summed together, to hide the latency of the additions and the cost of finding each column.
    const LONG: usize = 10;
    const SHORT: usize = 4;
    debug_assert!(terms.iter().all(|(matrix, columns)| matrix.len() == out.count() * columns.count()));
    let touched = out.count() + terms.iter().map(|(_, columns)| columns.count()).sum::<usize>();
    threads.rows(touched, [out], |[mut out]| {
        vectorized!(|isa| {
            let (count, len) = (out.count(), out.len());
            let mut out = out.shaped(count, len);
            let mut at = 0;
            while at + LONG <= len {
                combine_block::<LONG>(isa, &mut out, at, onto, terms);
                at += LONG;
            }
            while at + SHORT <= len {
                combine_block::<SHORT>(isa, &mut out, at, onto, terms);
                at += SHORT;
            }
            for at in at..len {
                combine_block::<1>(isa, &mut out, at, onto, terms);
            }
        });
        0.0
    });
}

#[inline(always)]
fn combine_block<const B: usize>(isa: impl Isa, out: &mut RowsMut<'_>, at: usize, onto: bool, terms: &[Term<'_>]) {
    for k in 0..out.count() {
        let mut sum = [Quad::ZERO; B];
        for (matrix, columns) in terms {
            let columns = columns.beside(out);
            for (j, &weight) in matrix[k * columns.count()..][..columns.count()].iter().enumerate() {
                let weight = isa.splat(weight);
                let values = &columns.column(j)[at..at + B];
                for b in 0..B {
                    sum[b] = isa.add_mul(sum[b], weight, values[b]);
                }
            }
        }
        let target = &mut out.column(k)[at..at + B];
        for b in 0..B {
            target[b] = if onto { isa.add(target[b], sum[b]) } else { sum[b] };
        }
    }
}

/// A running maximum of magnitudes that does not lose a NaN or an infinity.
#[derive(Clone, Copy, Default)]
pub(crate) struct Largest {
    size: Quad,
    poison: Quad,
}

impl Largest {
    #[inline(always)]
    pub fn include(&mut self, isa: impl Isa, value: Quad) {
        let size = isa.abs(value);
        self.size = isa.max(size, self.size);
        self.poison = isa.add(self.poison, size);
    }

    /// NaN if any value was NaN.
    #[inline(always)]
    pub fn get(self) -> f64 {
        let [a, b, c, d] = self.poison.0;
        if (a + b + c + d).is_nan() { f64::NAN } else { self.size.largest() }
    }
}

/// The first index at which `values` is NaN or infinite.
#[inline]
pub(crate) fn first_non_finite(values: &[f64]) -> Option<usize> {
    if values.len() <= 2 * LANES {
        return values.iter().position(|value| !value.is_finite());
    }
    // The fold has no early exit, so the common all-finite case is vectorised.
    let all_finite = values.iter().fold(true, |all, value| all & value.is_finite());
    if all_finite { None } else { values.iter().position(|value| !value.is_finite()) }
}
