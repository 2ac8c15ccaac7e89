//! `∫ λᵀ·∂f/∂p dt`, by Gauss's rule on intervals that are halved where the integrand is rough.
//!
//! The steps of the two runs resolve `λ` and `y`. But a parameter that is zero may multiply something that neither
//! run has seen, so the rule also judges itself, by the highest Legendre coefficients of the integrand.

use std::sync::LazyLock;

use super::equations::Derivatives;
use super::trajectory::Trajectory;
use crate::driver::Solver;
use crate::error::{ErrorKind, Failure};
use crate::matrix::Slopes;
use crate::methods::collocation::{gauss_nodes, integrals, legendre};
use crate::numeric::columns::Columns;
use crate::numeric::simd::{Isa, LANES, Quad, vectorized};
use crate::numeric::transpose::into_lanes;

/// Exact for the product of two polynomials of degree 7, which is the most that a step has.
const POINTS: usize = 8;

/// A jump in the integrand ends the halving at an interval this many times halved.
const MOST_HALVINGS: usize = 30;

/// The nodes on [0, 1], and their weights in the integral and in the two highest coefficients.
struct Rule {
    nodes: Vec<f64>,
    weights: [[Quad; 3]; POINTS / LANES],
}

static RULE: LazyLock<Rule> = LazyLock::new(|| {
    let nodes = gauss_nodes(POINTS);
    let mut weights = [[Quad::ZERO; 3]; POINTS / LANES];
    for (point, weight) in integrals(&nodes, &[1.0]).iter().enumerate() {
        let (highest, next) = legendre(POINTS - 1, nodes[point]);
        let factors = [1.0, (2 * POINTS - 1) as f64 * highest, (2 * POINTS - 3) as f64 * next];
        for (quad, factor) in weights[point / LANES].iter_mut().zip(factors) {
            quad.0[point % LANES] = weight * factor;
        }
    }
    Rule { nodes, weights }
});

pub(super) struct Quadrature<'s> {
    pub gradient: Vec<f64>,
    solver: &'s Solver,
    /// Of the parameters.
    scales: Vec<f64>,
    /// The largest integral of the sizes of a parameter's terms so far, times its scale.
    largest: f64,
    /// `λ` at each node, and at four nodes in lanes.
    adjoint: Columns,
    in_lanes: Vec<Quad>,
    /// For each parameter: the mean, the two highest coefficients, and the mean size of the terms.
    sums: Vec<Quad>,
}

impl<'s> Quadrature<'s> {
    pub fn new(n: usize, scales: Vec<f64>, solver: &'s Solver) -> Self {
        Self {
            gradient: vec![0.0; scales.len()],
            solver,
            largest: 0.0,
            adjoint: Columns::zeros(n, POINTS),
            in_lanes: vec![Quad::ZERO; n],
            sums: vec![Quad::ZERO; scales.len()],
            scales,
        }
    }

    /// Adds the integral from `start` to `end`, in the direction of the forward run.
    pub fn add(
        &mut self,
        derivatives: &mut Derivatives<'_>,
        adjoint: &Trajectory,
        [start, end]: [f64; 2],
    ) -> Result<(), Failure> {
        let mut pending = vec![(start, end, 0)];
        while let Some((start, end, halvings)) = pending.pop().filter(|_| !self.scales.is_empty()) {
            if self.solver.is_cancelled() {
                return Err(ErrorKind::Cancelled { t: end }.into());
            }
            let length = end - start;
            let times: Vec<f64> = RULE.nodes.iter().map(|node| start + node * length).collect();
            adjoint.states(&times, &mut self.adjoint);
            self.apply_rule(derivatives.forcings(&times)?);
            // Coefficients that fall steadily have fallen as far again at the degree that the rule misses.
            let mut error = 0.0_f64;
            let mut largest = 0.0_f64;
            for (Quad([_, highest, next, size]), scale) in self.sums.iter().zip(&self.scales) {
                let roughness = highest.abs() + next.abs();
                largest = largest.max(scale * size);
                error = error.max(scale * roughness * (roughness / size.max(f64::MIN_POSITIVE)));
            }
            self.largest = self.largest.max(largest * length.abs());
            if error * length.abs() > self.solver.rtol * self.largest && halvings < MOST_HALVINGS {
                let middle = start + 0.5 * length;
                pending.extend([(start, middle, halvings + 1), (middle, end, halvings + 1)]);
            } else {
                self.gradient.iter_mut().zip(&self.sums).for_each(|(total, sums)| *total += length * sums.0[0]);
            }
        }
        Ok(())
    }

    /// Sets `sums` from `∂f/∂p` and `λ` at the nodes.
    fn apply_rule(&mut self, forcings: &Slopes) {
        let Self { adjoint, in_lanes, sums, .. } = self;
        sums.fill(Quad::ZERO);
        let mut nodes = adjoint.iter();
        for (group, &[mean, highest, next]) in forcings.groups().iter().zip(&RULE.weights) {
            vectorized!(|isa| {
                into_lanes(isa, nodes.by_ref().take(LANES), in_lanes);
                let (places, values) = group.parts();
                let (in_lanes, sums) = (&in_lanes[..], &mut sums[..]);
                for place in places {
                    let term = isa.mul(in_lanes[place.row as usize], values[place.value as usize]);
                    let share = isa.mul(mean, term);
                    let [a, b, c, d] =
                        isa.transpose([share, isa.mul(highest, term), isa.mul(next, term), isa.abs(share)]);
                    let sums = &mut sums[place.column as usize];
                    *sums = isa.add(*sums, isa.add(isa.add(a, b), isa.add(c, d)));
                }
            });
        }
    }
}
