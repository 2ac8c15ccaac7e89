//! The coefficients of one Radau IIA method.

use std::sync::OnceLock;

use num_complex::Complex64;

use crate::methods::collocation::{integrals, lagrange, radau_nodes};
use crate::newton::Transform;
use crate::numeric::simd::Quad;

/// Odd, so that there is a real eigenvalue for the error estimate to filter with.
pub(super) const STAGE_COUNTS: [usize; 3] = [3, 5, 7];
pub(super) const FEWEST: usize = 3;
pub(super) const MOST: usize = 7;

pub(crate) struct Tableau {
    pub nodes: Vec<f64>,
    /// The nodes again, padded with zeros.
    pub node_quads: [Quad; 2],
    pub transform: Transform,
    /// Times the stage increments, `-γ·h·u'(0)` of the collocation polynomial `u`, where `γ` is the
    /// real eigenvalue.
    pub estimate: Vec<f64>,
    /// The leading coefficients of the Lagrange polynomials on 0 and the nodes.
    pub leading: Vec<f64>,
}

impl Tableau {
    pub fn of(stages: usize) -> &'static Self {
        static TABLEAUX: [OnceLock<Tableau>; 3] = [const { OnceLock::new() }; 3];
        TABLEAUX[stages / 2 - 1].get_or_init(|| Self::new(stages))
    }

    fn new(stages: usize) -> Self {
        let nodes = radau_nodes(stages);
        let transform = Transform::new(&integrals(&nodes, &nodes));
        let gamma = transform.eigenvalues[0].value.re;
        let estimate = (0..stages).map(|j| -gamma * lagrange(&nodes, j, 0.0) / nodes[j]).collect();
        let gaps = |j: usize| (0..stages).filter(|&k| k != j).map(|k| nodes[j] - nodes[k]).product::<f64>();
        let leading = (0..stages).map(|j| (nodes[j] * gaps(j)).recip()).collect();
        let mut node_quads = [Quad::ZERO; 2];
        bytemuck::cast_slice_mut(&mut node_quads)[..stages].copy_from_slice(&nodes);
        Self { nodes, node_quads, transform, estimate, leading }
    }

    pub fn stages(&self) -> usize {
        self.nodes.len()
    }

    pub fn gamma(&self) -> f64 {
        self.transform.eigenvalues[0].value.re
    }

    /// The last component of `(I - z·A)⁻¹·1`, through the eigenbasis that the steps use.
    pub fn stability_function(&self, z: Complex64) -> Complex64 {
        let s = self.stages();
        let transform = &self.transform;
        let one = |row: usize| transform.t_inverse[row * s..][..s].iter().sum::<f64>();
        let last = &transform.t[(s - 1) * s..];
        let mut column = 0;
        let mut sum = Complex64::ZERO;
        for eigenvalue in &transform.eigenvalues {
            let mut residue = Complex64::from(last[column] * one(column));
            if eigenvalue.is_complex() {
                residue =
                    Complex64::new(last[column], -last[column + 1]) * Complex64::new(one(column), one(column + 1));
            }
            sum +=
                0.5 * (residue / (1.0 - z * eigenvalue.value) + residue.conj() / (1.0 - z * eigenvalue.value.conj()));
            column += eigenvalue.width();
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stability_function_is_the_subdiagonal_pade_approximant() {
        let factorial = |k: usize| (1..=k).product::<usize>() as f64;
        let pade = |own: usize, other: usize, z: Complex64| -> Complex64 {
            let term = |i: usize| factorial(own + other - i) * factorial(own) / (factorial(i) * factorial(own - i));
            (0..=own).map(|i| term(i) * z.powu(i as u32)).sum()
        };
        for s in STAGE_COUNTS {
            for z in [Complex64::new(-0.3, 0.0), Complex64::new(-4.0, 7.0), Complex64::new(-1e3, -20.0)] {
                let expected = pade(s - 1, s, z) / pade(s, s - 1, -z);
                assert!((Tableau::of(s).stability_function(z) - expected).norm() < 1e-10, "{s} stages at {z}");
            }
        }
    }
}
