//! The passes before and after the iteration, with the number of stages as a constant.

use super::tableau::{MOST, Tableau};
use crate::newton::{Device, Vectors};
use crate::numeric::columns::{Columns, Rows, RowsMut};
use crate::numeric::simd::{Baseline, Isa, LANES, Quad, vectorized};
use crate::numeric::threads::Threads;

/// The collocation polynomial `u` of one step, continued to the nodes of the next.
#[derive(Clone, Copy)]
pub(super) struct Continuation {
    pub from: &'static Tableau,
    pub to: &'static Tableau,
    /// The next step over this one.
    pub ratio: f64,
}

impl Continuation {
    /// `z[i] = u(1 + ratio·c[i]) - u(1)`
    #[inline]
    pub fn predict(&self, threads: &Threads, previous: &Columns, z: &mut Columns) {
        if z.n() <= LANES && z.count() == previous.count() {
            return vectorized!(|isa| match z.count() {
                3 => self.apply::<3>(isa, previous.short(3), z.short_mut(3)),
                5 => self.apply::<5>(isa, previous.short(5), z.short_mut(5)),
                _ => self.apply::<7>(isa, previous.short(7), z.short_mut(7)),
            });
        }
        threads.rows(previous.count() + z.count(), [z.rows_mut()], |[z]| {
            let previous = previous.rows().beside(&z);
            vectorized!(|isa| match previous.count() {
                3 => self.apply::<3>(isa, previous, z),
                5 => self.apply::<5>(isa, previous, z),
                _ => self.apply::<7>(isa, previous, z),
            });
            0.0
        });
    }

    /// The same as a matrix, which a device applies.
    #[cold]
    pub fn predict_on_device(&self, device: &mut dyn Device, previous: &Columns, z: &Columns) {
        let row = |i: usize| {
            let first = i - i % LANES;
            let quads = match previous.count() {
                3 => self.weights::<3>(Baseline, first).to_vec(),
                5 => self.weights::<5>(Baseline, first).to_vec(),
                _ => self.weights::<7>(Baseline, first).to_vec(),
            };
            quads.into_iter().map(move |quad| quad.0[i % LANES])
        };
        let matrix: Vec<f64> = (0..z.count()).flat_map(row).collect();
        device.combine(z.all().span(), &[(&matrix, previous.all().span())]);
    }

    /// For four new nodes at once, the weights of the old increments: products of their distances from
    /// 0 and the other old nodes.
    #[inline(always)]
    fn weights<const S: usize>(&self, isa: impl Isa, first: usize) -> [Quad; S] {
        let nodes = &self.from.nodes[..S];
        let leading = &self.from.leading[..S];
        let theta = isa.add_mul(isa.splat(1.0), isa.splat(self.ratio), self.to.node_quads[first / LANES]);
        let (mut weights, mut before, mut after) = ([Quad::ZERO; S], theta, isa.splat(1.0));
        for j in 0..S {
            weights[j] = isa.mul(before, isa.splat(leading[j]));
            before = isa.mul(before, isa.sub(theta, isa.splat(nodes[j])));
        }
        for j in (0..S).rev() {
            weights[j] = isa.mul(weights[j], after);
            after = isa.mul(after, isa.sub(theta, isa.splat(nodes[j])));
        }
        weights[S - 1] = isa.sub(weights[S - 1], isa.splat(1.0));
        weights
    }

    #[inline(always)]
    fn apply<const S: usize>(&self, isa: impl Isa, previous: Rows<'_>, mut z: RowsMut<'_>) {
        let low = self.weights::<S>(isa, 0);
        let weights = [low, if z.count() > LANES { self.weights(isa, LANES) } else { low }];
        assert!(z.count() <= MOST);
        let (count, len) = (z.count(), z.len());
        let (previous, mut z) = (previous.shaped(S, len), z.shaped(count, len));
        for at in 0..len {
            let mut old = [Quad::ZERO; S];
            for (j, old) in old.iter_mut().enumerate() {
                *old = previous.column(j)[at];
            }
            for i in 0..z.count() {
                let mut sum = Quad::ZERO;
                for (weight, &old) in weights[i / LANES].iter().zip(&old) {
                    sum = isa.add_mul(sum, isa.splat(weight.0[i % LANES]), old);
                }
                z.column(i)[at] = sum;
            }
        }
    }
}

/// A step whose stage increments `z` are known.
pub(super) struct Ending<'a> {
    pub tableau: &'static Tableau,
    pub y: &'a Columns,
    pub z: &'a Columns,
    pub slope: &'a Columns,
    /// Of the slope in the estimate.
    pub weight: f64,
}

impl Ending<'_> {
    /// `y_new = y + z[last]` and `estimate = weight·slope - γ·h·u'(0)`.
    #[inline]
    pub fn conclude(&self, threads: &Threads, y_new: &mut Columns, estimate: &mut Columns) {
        let stages = self.tableau.stages();
        if self.y.n() <= LANES {
            return vectorized!(|isa| {
                let inputs = [self.y.short(1), self.slope.short(1), self.z.short(stages)];
                self.apply(isa, inputs, [y_new.short_mut(1), estimate.short_mut(1)]);
            });
        }
        threads.rows(stages + 4, [y_new.only_mut(0), estimate.only_mut(0)], |outputs| {
            vectorized!(|isa| {
                let [y, slope, z] = [self.y.only(0), self.slope.only(0), self.z.select(0..stages)];
                self.apply(isa, [y.beside(&outputs[0]), slope.beside(&outputs[0]), z.beside(&outputs[0])], outputs);
            });
            0.0
        });
    }

    /// The same as combinations, which a device applies.
    #[cold]
    pub fn conclude_on_device(&self, vectors: &Vectors, y_new: &mut Columns, estimate: &mut Columns) {
        vectors.combine(y_new, 0..1, [(&[1.0], self.y.all()), (&[1.0], self.z.one(self.z.count() - 1))]);
        vectors.combine(estimate, 0..1, [(&[self.weight], self.slope.all()), (&self.tableau.estimate, self.z.all())]);
    }

    #[inline(always)]
    fn apply(&self, isa: impl Isa, [y, slope, z]: [Rows<'_>; 3], [mut y_new, mut estimate]: [RowsMut<'_>; 2]) {
        let y = y.column(0);
        let slope = slope.column(0);
        let weights = &self.tableau.estimate[..z.count()];
        for (at, (y_new, estimate)) in y_new.column(0).iter_mut().zip(estimate.column(0)).enumerate() {
            let mut sum = isa.mul(isa.splat(self.weight), slope[at]);
            let mut last = Quad::ZERO;
            for (j, &weight) in weights.iter().enumerate() {
                last = z.column(j)[at];
                sum = isa.add_mul(sum, isa.splat(weight), last);
            }
            *y_new = isa.add(y[at], last);
            *estimate = sum;
        }
    }
}

/// The coefficients of the collocation polynomial, as combinations that a device applies: `y`, and the divided
/// differences of `z` on 0 and the nodes.
#[cold]
pub(super) fn fit_on_device(vectors: &Vectors, nodes: &[f64], [y, z]: [&Columns; 2], coefficients: &mut Columns) {
    let stages = nodes.len();
    let mut of_y = vec![0.0; stages + 1];
    of_y[0] = 1.0;
    let mut of_z = vec![0.0; (stages + 1) * stages];
    for k in 1..=stages {
        for j in 0..k {
            let gaps: f64 = (0..k).filter(|&other| other != j).map(|other| nodes[j] - nodes[other]).product();
            of_z[k * stages + j] = (nodes[j] * gaps).recip();
        }
    }
    vectors.combine(coefficients, 0..stages + 1, [(&of_y, y.all()), (&of_z, z.all())]);
}
