//! The interpolants of consecutive steps.

use crate::driver::output::solution::Piece;
use crate::numeric::columns::Columns;
use crate::numeric::polynomial::Polynomial;
use crate::numeric::threads::Threads;
use crate::numeric::vectors::linear_combination;

#[derive(Default)]
pub(super) struct Trajectory {
    /// In the order of their run.
    pub pieces: Vec<Piece>,
}

impl Trajectory {
    /// Of a run that took no step.
    pub fn constant(t: f64, y: &[f64]) -> Self {
        let mut polynomial = Polynomial::default();
        polynomial.start(y.len(), [0.0]);
        polynomial.coefficients[0].copy_from_slice(y);
        Self { pieces: vec![Piece { origin: t, t: 0.0, h: 1.0, end: t, polynomial }] }
    }

    /// The number of pieces that end before `t`.
    pub fn count_before(&self, t: f64) -> usize {
        self.pieces.partition_point(|piece| (t - piece.end) * piece.h > 0.0)
    }

    /// The state at each time, or at the nearer end. There is at least one piece.
    pub fn states(&self, times: &[f64], out: &mut Columns) {
        let place = |t: f64| self.count_before(t).min(self.pieces.len() - 1);
        let mut first = 0;
        for times in times.chunk_by(|&a, &b| place(a) == place(b)) {
            let Piece { origin, t: start, h, polynomial, .. } = &self.pieces[place(times[0])];
            let thetas = times.iter().map(|t| (((t - origin) - start) / h).clamp(0.0, 1.0));
            let basis = |theta| polynomial.basis(theta)[0].into_iter().take(polynomial.degree() + 1);
            let weights: Vec<f64> = thetas.flat_map(basis).collect();
            let out = out.select_mut(first..first + times.len());
            linear_combination(&Threads::One, out, &[(&weights, polynomial.coefficients.rows())]);
            first += times.len();
        }
    }
}
