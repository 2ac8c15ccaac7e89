//! Keeps the sums that f conserves, however inexact a solve is.
//!
//! If the residual of each field sums to zero over the mesh, so does that of any conserved combination. A last
//! correction sees to that. It is spread over each field in proportion to the size of the solution, so that a
//! region where nothing happens is left alone.

use bytemuck::Zeroable;
use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::chunks::Chunks;
use super::hierarchy::Matrices;
use super::lanes::{Lanes, MOST_LANES, Real};
use super::split::Split;
use super::volumes::{column_sums, imbalance};
use crate::numeric::simd::{Isa, vectorized};

/// A correction above this share of the solution comes from a balance that is nearly singular, as when a
/// reaction grows at the rate `1/shift`. It is left out.
const LARGEST_SHARE: f64 = 0.5;

/// A sum counts as conserved if it changes by at most this share of the entries of `J`, which is well above the
/// noise in their differences.
const LARGEST_IMBALANCE: f64 = 1e-6;

/// The effect of field `from`, in each cell, on the sum of field `to`.
struct Term<R> {
    to: usize,
    from: usize,
    effects: Vec<R>,
}

pub(super) struct Balance<R> {
    volumes: Vec<R>,
    /// Those of `M`, and then those of `J`.
    terms: Vec<Term<R>>,
    mass_terms: usize,
}

/// A term's sums over the mesh: with the solution in each lane, and with the shape of the correction.
#[derive(Clone, Copy, Default)]
struct Sums {
    solution: [f64; MOST_LANES],
    shape: f64,
}

fn narrowed<R: Real>(values: &[f64]) -> Vec<R> {
    values.iter().map(|&value| R::of(value)).collect()
}

impl<R: Real> Balance<R> {
    /// `None` if no sum is conserved.
    pub fn new(finest: &Matrices, chunks: &Chunks) -> Option<Self> {
        let volumes = &finest.volumes;
        let jacobian_sums = column_sums(&finest.jacobian, volumes, &chunks.threads);
        if imbalance(&finest.jacobian, volumes, &jacobian_sums) > LARGEST_IMBALANCE {
            return None;
        }
        let terms_of = |split: &Split, sums: &[Vec<f64>]| -> Vec<Term<R>> {
            let pairs = split.locals.iter().zip(sums);
            pairs.map(|(pair, sums)| Term { to: pair.to, from: pair.from, effects: narrowed(sums) }).collect()
        };
        let mut terms = match &finest.mass {
            Some(mass) => terms_of(mass, &column_sums(mass, volumes, &chunks.threads)),
            None => (0..chunks.fields).map(|to| Term { to, from: to, effects: narrowed(volumes) }).collect(),
        };
        let mass_terms = terms.len();
        terms.extend(terms_of(&finest.jacobian, &jacobian_sums));
        Some(Self { volumes: narrowed(volumes), terms, mass_terms })
    }

    /// Corrects the solution `x` for the right-hand side `b`.
    pub fn restore<V: Lanes<Real = R>>(&self, chunks: &Chunks, shifts: &[Complex64], b: &[V], x: &mut [V]) {
        let fields = chunks.fields;
        let sums = self.sums(chunks, b, x);
        let (of_terms, of_b) = sums.split_at(self.terms.len());
        let mut shares = Vec::new();
        for (slot, &shift) in shifts.iter().enumerate() {
            let value = |sums: &Sums| Complex64::new(sums.solution[2 * slot], sums.solution[2 * slot + 1]);
            let mut matrix = DMatrix::<Complex64>::zeros(fields, fields);
            let mut residual = DVector::from_fn(fields, |field, _| value(&of_b[field]));
            for (index, (term, sums)) in self.terms.iter().zip(of_terms).enumerate() {
                let factor = if index < self.mass_terms { Complex64::ONE } else { -shift };
                matrix[(term.to, term.from)] += factor * sums.shape;
                residual[term.to] -= factor * value(sums);
            }
            // A field in which nothing happens needs no correction.
            for field in (0..fields).filter(|&field| of_b[field].shape == 0.0) {
                matrix[(field, field)] = Complex64::ONE;
            }
            let is_sound = |found: &DVector<Complex64>| found.iter().all(|share| share.norm() <= LARGEST_SHARE);
            let Some(found) = matrix.lu().solve(&residual).filter(is_sound) else { return };
            shares.push(found);
        }
        let shares: Vec<V> = (0..fields).map(|field| V::from_slots(|slot| shares[slot][field])).collect();
        chunks.for_each(1.5, x, &|_, x| {
            vectorized!(|isa| {
                for (x, &share) in x.iter_mut().zip(shares.iter().cycle()) {
                    *x = V::add_mul(isa, *x, share, V::splat(shape(isa, *x)));
                }
            });
        });
    }

    /// For each term, and then for each field of `b` with the volumes.
    fn sums<V: Lanes<Real = R>>(&self, chunks: &Chunks, b: &[V], x: &[V]) -> Vec<Sums> {
        let fields = chunks.fields;
        let work = |rows: std::ops::Range<usize>| {
            let first_cell = rows.start / fields;
            let mut sums = Vec::with_capacity(self.terms.len() + fields);
            vectorized!(|isa| {
                let mut shapes = vec![R::zeroed(); rows.len()];
                for (out, &x) in shapes.iter_mut().zip(&x[rows.clone()]) {
                    *out = shape(isa, x);
                }
                let of_terms = self.terms.iter().map(|term| (&term.effects, x, term.from));
                for (effects, vector, field) in of_terms.chain((0..fields).map(|field| (&self.volumes, b, field))) {
                    let effects = &effects[first_cell..rows.end / fields];
                    sums.push(weighted_sums(isa, effects, &vector[rows.start + field..], &shapes[field..], fields));
                }
            });
            sums
        };
        chunks.gather(2.0 + fields as f64, &work, |mut all, more| {
            for (sums, more) in all.iter_mut().zip(more) {
                sums.solution.iter_mut().zip(more.solution).for_each(|(sum, more)| *sum += more);
                sums.shape += more.shape;
            }
            all
        })
    }
}

/// The sums of every `step`-th of the `values`, and of the `shapes`, times the `effects`.
#[inline(always)]
fn weighted_sums<V: Lanes>(isa: impl Isa, effects: &[V::Real], values: &[V], shapes: &[V::Real], step: usize) -> Sums {
    // Two sums of each kind take turns, which hides the latency of the additions.
    let mut with_values = [V::zeroed(); 2];
    let mut with_shapes = [V::Real::zeroed(); 2];
    for (cell, &effect) in effects.iter().enumerate() {
        with_values = [with_values[1], V::add_mul(isa, with_values[0], V::splat(effect), values[cell * step])];
        with_shapes = [with_shapes[1], with_shapes[0] + effect * shapes[cell * step]];
    }
    Sums {
        solution: V::add(isa, with_values[0], with_values[1]).widen(),
        shape: (with_shapes[0] + with_shapes[1]).into(),
    }
}

/// The size of a row of the solution. It is the same for all lanes, for the reason that `gmres` gives.
#[inline(always)]
fn shape<V: Lanes>(isa: impl Isa, x: V) -> V::Real {
    let sizes = V::abs(isa, x);
    let slots = V::add(isa, sizes, V::swap(isa, sizes));
    let slots = slots.lanes();
    if V::COUNT == 4 { slots[0] + slots[2] } else { (slots[0] + slots[4]) + (slots[2] + slots[6]) }
}
