//! A vector polynomial in Newton's form: the interpolant of a step, whatever the method.

use super::columns::{Columns, RowsMut};
use super::simd::{Isa, vectorized};
use super::threads::Threads;
use super::vectors::{add_linear_combination, linear_combination};

/// The most coefficients that an interpolant may have.
pub(crate) const MOST_TERMS: usize = 16;

/// `Σ coefficients[k]·(θ - nodes[0])···(θ - nodes[k - 1])`, where `θ` runs from 0 to 1 over the step.
#[derive(Clone, Debug, Default)]
pub(crate) struct Polynomial {
    nodes: [f64; MOST_TERMS],
    pub coefficients: Columns,
}

impl Polynomial {
    /// Makes room for a coefficient of length `n` for each node. The caller fills them in, either
    /// directly or with data for [`Self::fit`].
    pub fn start(&mut self, n: usize, nodes: impl IntoIterator<Item = f64>) {
        let count = self.set_nodes(nodes);
        self.coefficients.shape(n, count);
    }

    /// Gives their number. The caller shapes the coefficients.
    pub fn set_nodes(&mut self, nodes: impl IntoIterator<Item = f64>) -> usize {
        self.nodes.iter_mut().zip(nodes).map(|(slot, node)| *slot = node).count()
    }

    /// Turns data into the polynomial through them. Column `k` holds the value at node `k` less `base`,
    /// or the derivative by `θ` if that node repeats the one before it. No node occurs three times.
    pub fn fit(&mut self, threads: &Threads, base: &Columns) {
        let nodes = &self.nodes[..self.coefficients.count()];
        for level in 1..nodes.len() {
            for k in (level..nodes.len()).rev() {
                let gap = nodes[k] - nodes[k - level];
                if gap == 0.0 {
                    continue;
                }
                let is_slope = level == 1 && k > 1 && nodes[k - 1] == nodes[k - 2];
                let mut lower = self.coefficients.select_mut(k - 1 - usize::from(is_slope)..k + 1);
                let mut upper = lower.split_off_columns(lower.count() - 1);
                let pairs = upper.column(0).iter_mut().zip(&*lower.column(0));
                vectorized!(|isa| {
                    let scale = isa.splat(gap.recip());
                    for (value, &below) in pairs {
                        *value = isa.mul(isa.sub(*value, below), scale);
                    }
                });
            }
        }
        add_linear_combination(threads, self.coefficients.only_mut(0), &[(&[1.0], base.rows())]);
    }

    /// Each node with its coefficient.
    #[cfg(feature = "mpi")]
    pub fn terms(&self) -> impl Iterator<Item = (f64, &[f64])> {
        self.nodes.into_iter().zip(self.coefficients.iter())
    }

    pub fn degree(&self) -> usize {
        self.coefficients.count() - 1
    }

    /// The basis polynomials at `theta`, and their derivatives.
    pub fn basis(&self, theta: f64) -> [[f64; MOST_TERMS]; 2] {
        let (mut values, mut slopes) = ([1.0; MOST_TERMS], [0.0; MOST_TERMS]);
        for k in 0..self.degree() {
            slopes[k + 1] = slopes[k] * (theta - self.nodes[k]) + values[k];
            values[k + 1] = values[k] * (theta - self.nodes[k]);
        }
        [values, slopes]
    }

    pub fn value(&self, threads: &Threads, theta: f64, out: RowsMut<'_>) {
        linear_combination(threads, out, &[(&self.basis(theta)[0][..=self.degree()], self.coefficients.rows())]);
    }

    /// The derivative by `θ`.
    pub fn slope(&self, threads: &Threads, theta: f64, out: RowsMut<'_>) {
        linear_combination(threads, out, &[(&self.basis(theta)[1][..=self.degree()], self.coefficients.rows())]);
    }

    /// The polynomial of these components only.
    pub fn select(&self, components: &[usize]) -> Self {
        let mut coefficients = Columns::zeros(components.len(), self.coefficients.count());
        for (to, from) in coefficients.iter_mut().zip(self.coefficients.iter()) {
            to.iter_mut().zip(components).for_each(|(to, &component)| *to = from[component]);
        }
        Self { nodes: self.nodes, coefficients }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_and_slopes_at_repeated_nodes_give_back_a_quintic() {
        let value = |x: f64| x.powi(5) - 2.0 * x;
        let slope = |x: f64| 5.0 * x.powi(4) - 2.0;
        let mut polynomial = Polynomial::default();
        polynomial.start(1, [0.0, 0.0, 0.3, 1.0, 1.0, 0.7]);
        for (k, datum) in
            [value(0.0), slope(0.0), value(0.3), value(1.0), slope(1.0), value(0.7)].into_iter().enumerate()
        {
            polynomial.coefficients[k][0] = datum;
        }
        polynomial.fit(&Threads::One, &Columns::from_slice(&[10.0]));
        let mut out = Columns::zeros(1, 2);
        polynomial.value(&Threads::One, 0.55, out.only_mut(0));
        polynomial.slope(&Threads::One, 0.55, out.only_mut(1));
        assert!((out[0][0] - 10.0 - value(0.55)).abs() < 1e-14 && (out[1][0] - slope(0.55)).abs() < 1e-14);
    }
}
