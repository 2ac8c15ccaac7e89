//! GMRES, preconditioned from the left, on all the lanes as one system.
//!
//! The preconditioned residual is an estimate of the error, so the iteration can stop in the norm of the
//! tolerances. Added to the iterate, it is also one more step for free.
//!
//! All lanes share the coefficients, which are real. The error is then one rational function of the shift, and
//! cancels in a change of basis as the solutions do. Those of Radau IIA of order 13 cancel a thousandfold.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::chunks::{Chunks, SLICE};
use super::cycle::Cycle;
use super::lanes::{Lanes, MOST_LANES, Real, Selectors, registers, registers_mut, slices};
use crate::numeric::simd::{Isa, larger, vectorized};

/// The iterations between restarts. Each keeps a vector, and a sound hierarchy gains ten digits in as many.
const RESTART: usize = 14;

/// The iteration has stalled if a whole round between restarts leaves more than this share of the residual.
const STALLED_RATIO: f64 = 0.5;

/// And after this many rounds, in which the slowest iteration that is worth having gains ten digits.
const MOST_ROUNDS: usize = 20;

/// Below this share of a squared length, what Pythagoras leaves of it is lost in the rounding of `f32` sums.
const LEAST_REMAINDER: f64 = 1e-4;

/// The rough time of a pass, for each row of each vector, in nanoseconds.
const VECTOR_NS: f64 = 0.7;

/// What is asked of a solve.
#[derive(Clone, Copy)]
pub(super) struct Goal<'a, R> {
    /// The reciprocal of each row's tolerance.
    pub weights: &'a [R],
    /// The lanes of each right-hand side.
    pub sides: &'a [Range<usize>],
    /// The residual that may remain in each of them, over its solution, in the maximum norm.
    pub relative: f64,
}

/// The largest weighted entries of a solution and of its residual, by lanes.
#[derive(Clone, Copy)]
pub(super) struct Peaks {
    pub solution: [f64; MOST_LANES],
    pub residual: [f64; MOST_LANES],
}

impl Peaks {
    fn merge(mut self, other: Self) -> Self {
        for lane in 0..MOST_LANES {
            self.solution[lane] = larger(self.solution[lane], other.solution[lane]);
            self.residual[lane] = larger(self.residual[lane], other.residual[lane]);
        }
        self
    }

    /// The largest ratio of the residual to the solution in any side. NaN if either is.
    pub fn ratio(&self, sides: &[Range<usize>]) -> f64 {
        let ratio = |lanes: &Range<usize>| {
            let peak = |values: &[f64]| values[lanes.clone()].iter().copied().fold(0.0, larger);
            if peak(&self.residual) == 0.0 { 0.0 } else { peak(&self.residual) / peak(&self.solution) }
        };
        sides.iter().map(ratio).fold(0.0, larger)
    }
}

pub(super) struct Gmres<V> {
    /// The right-hand side, and its solution. Until that is formed, `x` holds what each cycle is applied to.
    pub b: Vec<V>,
    pub x: Vec<V>,
    /// The iterate at the latest restart. Empty until there is one.
    start: Vec<V>,
    /// Orthogonal, but not of length 1.
    basis: Vec<Vec<V>>,
}

/// The projection of one round, in the orthonormal basis.
struct Projection {
    hessenberg: DMatrix<f64>,
    /// Of the vectors as they are stored. The first is the residual at the start.
    lengths: Vec<f64>,
    /// The last vector is seldom needed for another step, so it is made orthogonal only then.
    pending: Option<Combination>,
}

/// `scale·vector + Σ shares[k]·basis[k]`
struct Combination {
    scale: f64,
    shares: Vec<f64>,
}

impl Projection {
    /// The coefficients of the best correction, and of its residual, in the stored vectors; and that residual's length.
    fn solve(&self) -> Option<(Vec<f64>, Vec<f64>, f64)> {
        let rows = self.lengths.len();
        let matrix = self.hessenberg.view((0, 0), (rows, rows - 1)).into_owned();
        let first = DVector::from_fn(rows, |row, _| if row == 0 { self.lengths[0] } else { 0.0 });
        let (q, r) = matrix.clone().qr().unpack();
        let correction = r.solve_upper_triangular(&q.tr_mul(&first))?;
        let residual = first - matrix * &correction;
        let stored = |unit: &DVector<f64>| {
            unit.iter()
                .zip(&self.lengths)
                .map(|(share, &length)| if length > 0.0 { share / length } else { 0.0 })
                .collect()
        };
        let mut shares: Vec<f64> = stored(&residual);
        if let (Some(pending), Some((last, known))) = (&self.pending, shares.split_last_mut()) {
            known.iter_mut().zip(&pending.shares).for_each(|(share, own)| *share += *last * own);
            *last *= pending.scale;
        }
        Some((stored(&correction), shares, residual.norm()))
    }
}

impl<V: Lanes> Gmres<V> {
    pub fn new(padded_size: usize) -> Self {
        let zeros = || vec![V::zeroed(); padded_size];
        Self { b: zeros(), x: zeros(), start: Vec::new(), basis: vec![zeros()] }
    }

    /// Sets `x`, and gives the estimate of its relative error that was reached; `None` if the iteration stalls.
    pub fn solve(&mut self, cycle: &mut Cycle<'_, V>, goal: Goal<'_, V::Real>) -> Option<f64> {
        let chunks = &cycle.levels[0].chunks;
        if goal.relative >= 1.0 {
            cycle.apply(&mut self.b, &mut self.x);
            return Some(1.0);
        }
        cycle.apply(&mut self.b, &mut self.basis[0]);
        // The length of the residual at which the maximum norm is worth a look.
        let mut promising = f64::NAN;
        let mut previous = f64::INFINITY;
        for round in 0..MOST_ROUNDS {
            let mut projection =
                Projection { hessenberg: DMatrix::zeros(RESTART + 1, RESTART), lengths: Vec::new(), pending: None };
            projection.lengths.push(dots(chunks, goal.weights, &self.basis[0], &[])[0].sqrt());
            let length = projection.lengths[0];
            if length == 0.0 {
                self.combine(chunks, goal.weights, round > 0, &[], &[1.0]);
                return Some(0.0);
            } else if length > STALLED_RATIO * previous || !length.is_finite() {
                return None;
            } else if round == 0 {
                promising = goal.relative * length;
            }
            previous = length;
            for step in 1..=RESTART {
                self.extend(cycle, goal.weights, &mut projection)?;
                let (correction, residual, length) = projection.solve()?;
                if length <= promising {
                    let ratio = self.combine(chunks, goal.weights, round > 0, &correction, &residual).ratio(goal.sides);
                    if ratio <= goal.relative {
                        return Some(ratio);
                    }
                    promising = length * goal.relative / ratio;
                }
                if step == RESTART {
                    self.combine(chunks, goal.weights, round > 0, &correction, &[]);
                }
            }
            self.start.clone_from(&self.x);
            cycle.residual(Some(&self.b), &self.start, &mut self.x);
            cycle.apply(&mut self.x, &mut self.basis[0]);
        }
        None
    }

    /// One step of Arnoldi's method. `None` if the numbers overflow, or there is no memory for the vector.
    fn extend(&mut self, cycle: &mut Cycle<'_, V>, weights: &[V::Real], projection: &mut Projection) -> Option<()> {
        let chunks = &cycle.levels[0].chunks;
        let count = projection.lengths.len();
        if self.basis.len() == count {
            crate::numeric::memory::available(size_of_val(&self.b[..]) as f64).then_some(())?;
            self.basis.push(vec![V::zeroed(); self.b.len()]);
        }
        self.orthogonalize_last(chunks, weights, projection);
        let (known, new) = self.basis.split_at_mut(count);
        // This is the negated product.
        cycle.residual(None, &known[count - 1], &mut self.x);
        cycle.apply(&mut self.x, &mut new[0]);
        let products = dots(chunks, weights, &new[0], known);
        let whole = products[count].sqrt();
        let before = projection.lengths[count - 1];
        let mut shares = Vec::new();
        let mut remainder = 1.0;
        for (row, length) in projection.lengths.iter().enumerate() {
            projection.hessenberg[(row, count - 1)] = -products[row] / (length * before);
            shares.push(products[row] / (length * length * whole));
            remainder -= (products[row] / (length * whole)).powi(2);
        }
        let length = remainder.max(LEAST_REMAINDER).sqrt();
        projection.hessenberg[(count, count - 1)] = whole * length / before;
        projection.lengths.push(length);
        projection.pending = Some(Combination { scale: -whole.recip(), shares });
        if remainder < LEAST_REMAINDER {
            self.orthogonalize_last(chunks, weights, projection);
        }
        remainder.is_finite().then_some(())
    }

    /// Carries out what is pending, and puts the true length in place of that by Pythagoras.
    fn orthogonalize_last(&mut self, chunks: &Chunks, weights: &[V::Real], projection: &mut Projection) {
        let Some(Combination { scale, shares }) = projection.pending.take() else { return };
        let last = shares.len();
        let (known, new) = self.basis.split_at_mut(last);
        let length = orthogonalize(chunks, weights, &mut new[0], scale, known, &shares).sqrt();
        projection.hessenberg[(last, last - 1)] *= length / projection.lengths[last];
        projection.lengths[last] = length;
    }

    /// `x = start + basis·(correction + residual)`
    fn combine(
        &mut self,
        chunks: &Chunks,
        weights: &[V::Real],
        has_start: bool,
        correction: &[f64],
        residual: &[f64],
    ) -> Peaks {
        let Self { x, start, basis, .. } = self;
        let work = |first: usize, x: &mut [V]| {
            let weights = &weights[first..];
            bytemuck::fill_zeroes(x);
            vectorized!(|isa| {
                add_multiples(isa, x, first, basis, residual);
                let residual = peak(isa, x, weights);
                add_multiples(isa, x, first, basis, correction);
                if has_start {
                    add_multiples(isa, x, first, std::slice::from_ref(start), &[1.0]);
                }
                Peaks { solution: peak(isa, x, weights), residual }
            })
        };
        chunks.reduce(VECTOR_NS * (2 + correction.len() + residual.len()) as f64, x, &work, Peaks::merge)
    }

    /// The peaks of the exact solution, and of the error in `x`. `negated(row)` is the negative of that solution.
    pub fn error(&self, chunks: &Chunks, weights: &[V::Real], negated: &(dyn Fn(usize) -> V + Sync)) -> Peaks {
        let work = |rows: Range<usize>| {
            let weights = &weights[rows.start..];
            let mut values: Vec<V> = rows.clone().map(negated).collect();
            values.resize(rows.len().next_multiple_of(SLICE), V::zeroed());
            vectorized!(|isa| {
                let solution = peak(isa, &values, weights);
                add_multiples(isa, &mut values, rows.start, std::slice::from_ref(&self.x), &[1.0]);
                Peaks { solution, residual: peak(isa, &values, weights) }
            })
        };
        chunks.gather(10.0 * VECTOR_NS, &work, Peaks::merge)
    }
}

/// `out += Σ shares[k]·vectors[k]`, for the chunk that starts at row `first`.
#[inline(always)]
fn add_multiples<V: Lanes>(isa: impl Isa, out: &mut [V], first: usize, vectors: &[Vec<V>], shares: &[f64]) {
    let out: &mut [V::Register] = bytemuck::cast_slice_mut(out);
    for (vector, &share) in vectors.iter().zip(shares) {
        let share = Lanes::splat(Real::of(share));
        for (out, &value) in out.iter_mut().zip(bytemuck::cast_slice(&vector[first..])) {
            *out = Lanes::add_mul(isa, *out, share, value);
        }
    }
}

/// The largest weighted entry in each lane. The lengths of the vectors have shown that they are finite.
#[inline(always)]
fn peak<V: Lanes>(isa: impl Isa, values: &[V], weights: &[V::Real]) -> [f64; MOST_LANES] {
    let selectors = Selectors::new();
    let mut largest = [V::zeroed(); SLICE];
    for (values, weights) in slices(values).iter().zip(slices(weights)) {
        let weights = V::spread(isa, selectors, weights);
        for (at, largest) in registers_mut(&mut largest).iter_mut().enumerate() {
            *largest = Lanes::max(isa, Lanes::abs(isa, Lanes::mul(isa, registers(values)[at], weights[at])), *largest);
        }
    }
    for row in 1..SLICE {
        largest[0] = V::max(isa, largest[0], largest[row]);
    }
    largest[0].widen()
}

/// The weighted inner product over all lanes.
#[inline(always)]
fn dot<V: Lanes>(isa: impl Isa, weights: &[V::Real], a: &[V], b: &[V]) -> f64 {
    let selectors = Selectors::new();
    let mut sums = [V::zeroed(); SLICE];
    for ((a, b), weights) in slices(a).iter().zip(slices(b)).zip(slices(weights)) {
        let weights = V::spread(isa, selectors, weights);
        for (at, sum) in registers_mut(&mut sums).iter_mut().enumerate() {
            let a = Lanes::mul(isa, weights[at], registers(a)[at]);
            *sum = Lanes::add_mul(isa, *sum, a, Lanes::mul(isa, weights[at], registers(b)[at]));
        }
    }
    for row in 1..SLICE {
        sums[0] = V::add(isa, sums[0], sums[row]);
    }
    sums[0].widen().iter().sum()
}

/// The inner products of `vector` with each of the `others`, and then with itself.
fn dots<V: Lanes>(chunks: &Chunks, weights: &[V::Real], vector: &[V], others: &[Vec<V>]) -> [f64; RESTART + 1] {
    let work = |first: usize, rows: &mut [()]| {
        let own = &vector[first..][..rows.len()];
        let mut products = [0.0; RESTART + 1];
        vectorized!(|isa| {
            for (product, other) in products.iter_mut().zip(others.iter().map(|other| &other[first..]).chain([own])) {
                *product = dot(isa, &weights[first..], own, other);
            }
        });
        products
    };
    let add = |a: [f64; RESTART + 1], b: [f64; RESTART + 1]| std::array::from_fn(|at| a[at] + b[at]);
    chunks.reduce(VECTOR_NS * (1 + others.len()) as f64, &mut vec![(); vector.len()], &work, add)
}

/// `vector = scale·vector + Σ shares[k]·others[k]`. Gives the square of its length.
fn orthogonalize<V: Lanes>(
    chunks: &Chunks,
    weights: &[V::Real],
    vector: &mut [V],
    scale: f64,
    others: &[Vec<V>],
    shares: &[f64],
) -> f64 {
    let work = |first: usize, out: &mut [V]| {
        vectorized!(|isa| {
            let scale = V::splat(Real::of(scale));
            for out in out.iter_mut() {
                *out = V::mul(isa, scale, *out);
            }
            add_multiples(isa, out, first, others, shares);
            dot(isa, &weights[first..], out, out)
        })
    };
    chunks.reduce(VECTOR_NS * (2 + others.len()) as f64, vector, &work, |a, b| a + b)
}
