//! The coefficients of one method, rounded, in the form that a step uses.

use std::sync::OnceLock;

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::construction::Construction;
use super::double_double::{Coefficient, DoubleDouble, Table, indicator};
use super::parameters::{Family, MOST};
use crate::linalg::Shift;
use crate::methods::family::dominant_eigenvalue;

/// How many times its magnified rounding error a method needs as its tolerance. At 1, A and C of order 8
/// crawl or fail on stiff problems.
const NOISE_MARGIN: f64 = 4.0;

/// Stage `i` is `(base·z)[i] + x[i]`, where `x = Λ·hF`. With the increments `w = x - guess·z`, a step is
/// `z_new = P·z + update·w`, which has its order however `update` is rounded. Matrices are row-major.
pub(super) struct Tableau {
    pub order: usize,
    pub nodes: Vec<f64>,
    pub lambdas: Vec<f64>,
    /// The distinct lambdas, and which of them each stage has.
    pub shifts: Vec<Shift>,
    pub systems: Vec<usize>,
    pub base: Vec<f64>,
    pub guess: Vec<f64>,
    pub update: Vec<f64>,
    /// Times `w`: the highest derivative that the stages' `hF` show, less what `z` predicts for it.
    pub difference: Vec<f64>,
    /// Where that derivative holds: the mean of the abscissae.
    centre: f64,
    /// Times `w`: the coefficients of `θ²` to `θᵖ` in the polynomial through it.
    pub curve: Vec<f64>,
    /// The error of a step, over `hᵖ⁺¹·y⁽ᵖ⁺¹⁾`: the method's own error constant, but never below 1. A small
    /// constant belongs to a term that does not dominate, and stiff components do not share it.
    ///
    /// The thesis's runs of C and D appear to use the larger constants of A. Those only tighten the tolerance,
    /// and save no work at equal error.
    pub error_weight: f64,
    /// Below this relative tolerance, the rounding errors of stiff stages swamp the estimate: `update`
    /// magnifies them.
    pub smallest_rtol: f64,
    /// `M(z)` is the first of these, plus one for each shift over `1 - λ·z`.
    amplification: Vec<Vec<f64>>,
}

impl Tableau {
    pub fn of(family: Family, order: usize) -> &'static Self {
        type Orders = [OnceLock<Box<Tableau>>; MOST];
        static TABLEAUX: [Orders; Family::ALL.len()] = [const { [const { OnceLock::new() }; MOST] }; _];
        TABLEAUX[family.at(order) as usize][order]
            .get_or_init(|| Box::new(Self::new(&Construction::new(family, order))))
    }

    fn new(method: &Construction) -> Self {
        let p = method.order;
        let s = method.stages();
        let u = method.u();
        let guess = method.guess();
        let update = method.update();
        let fit = method.fit();
        let [nodes, lambdas]: [Vec<f64>; 2] =
            [&method.nodes, &method.lambdas].map(|values| values.iter().map(|value| value.rounded()).collect());
        let mut distinct = lambdas.clone();
        distinct.dedup();
        let systems = lambdas.iter().map(|lambda| distinct.partition_point(|other| other < lambda)).collect();
        let coefficient =
            |k: usize, i: usize| if k < s { fit[(k, i)] * DoubleDouble::ONE.taylor(k, 0) } else { DoubleDouble::ZERO };
        let share = |shift: &f64| update.times(&method.diagonal(|own| indicator(own.rounded() == *shift)));
        let amplification = [method.stiff_limit()].into_iter().chain(distinct.iter().map(|own| share(own).times(&u)));
        let row_sum = |k: usize| (0..s).map(|i| update[(k, i)].rounded().abs()).sum();
        Self {
            order: p,
            shifts: distinct.iter().copied().map(Shift::real).collect(),
            systems,
            base: u.rounded(),
            guess: guess.rounded(),
            update: update.rounded(),
            difference: (0..s).map(|i| (fit[(s - 1, i)] / method.lambdas[i]).rounded()).collect(),
            centre: nodes.iter().sum::<f64>() / s as f64,
            curve: Table::new(p - 1, s, |row, i| coefficient(row + 2, i)).rounded(),
            error_weight: method.error_constant().abs().max(1.0),
            smallest_rtol: NOISE_MARGIN * f64::EPSILON * (0..=p).map(row_sum).fold(0.0, f64::max),
            amplification: amplification.map(|matrix| matrix.rounded()).collect(),
            nodes,
            lambdas,
        }
    }

    pub fn stages(&self) -> usize {
        self.nodes.len()
    }

    /// With only `p` stages, the estimate is a difference quotient of derivative `p` in two steps (4.40).
    /// This is the later step over the distance between the two places where that derivative holds.
    ///
    /// Where the abscissae reach back, growth can bring the places together: B and D of order 5 at a ratio
    /// of 2. The estimate then shows only what is unforeseen, which suffices, since a step grows only
    /// as far as the estimates at a constant step allow.
    pub fn estimate_factor(&self, ratio: f64) -> f64 {
        const SMALLEST_GAP: f64 = 0.5;
        let gap = (1.0 - self.centre) + ratio * self.centre;
        ratio / if ratio > 1.0 { gap.abs().max(SMALLEST_GAP).copysign(gap) } else { gap }
    }

    /// The eigenvalue of `M(z)` of largest modulus.
    pub fn stability_function(&self, z: Complex64) -> Complex64 {
        let size = self.order + 1;
        let matrix = DMatrix::from_fn(size, size, |k, j| {
            let poles = self.shifts.iter().zip(&self.amplification[1..]);
            let term = |(shift, residue): (&Shift, &Vec<f64>)| residue[k * size + j] / (1.0 - shift.value * z);
            self.amplification[0][k * size + j] + poles.map(term).sum::<Complex64>()
        });
        dominant_eigenvalue(matrix)
    }
}
