//! Asking f which of its rows depend on which columns.
//!
//! Every component has two values near the state, and f is evaluated at mixtures of them. A row that
//! depends on no moved component repeats its result bit for bit, so there is no threshold to choose.

use super::point::Point;
use super::random::Random;
use crate::error::Failure;
use crate::numeric::columns::Columns;
use crate::numeric::threads::Threads;
use crate::problem::Model;

/// A component that is zero within its tolerance moves as if it had the mean size of all. In case its
/// unit is another, that size is at least this many tolerances: `atol/rtol` at the default tolerances.
const LEAST_ZERO_SIZE: f64 = 1e3;

/// And it is at most this many: a size of 1 at the default tolerances.
const LARGEST_ZERO_SIZE: f64 = 1e9;

pub(super) struct Probe<'a, 'p> {
    model: &'a mut Model<'p>,
    t: f64,
    /// The two values of each component, and f at all the first and at all the second.
    pub states: [Vec<f64>; 2],
    pub results: [Vec<f64>; 2],
    /// A mixture, which is `states[0]` between calls, and f there.
    pub y: Vec<f64>,
    pub f: Vec<f64>,
}

impl<'a, 'p> Probe<'a, 'p> {
    /// Components move by a few times `share` of their size: away from zero if it is positive. Zeros
    /// move up in both states, since a term `u·v` hides where `u` is zero.
    pub fn new(model: &'a mut Model<'p>, point: Point<'_>, share: f64, random: &mut Random) -> Result<Self, Failure> {
        let n = point.y.len();
        let mean = point.y.iter().map(|y| y.abs()).sum::<f64>() / n as f64;
        let mut state = |least: f64| -> Vec<f64> {
            let moved = |(&y, &tolerance): (&f64, &f64)| {
                let share = share * (least + random.share());
                let zero_size = mean.max(LEAST_ZERO_SIZE * tolerance).min(LARGEST_ZERO_SIZE * tolerance);
                if y.abs() > tolerance { y + share * y } else { y + share.abs() * zero_size }
            };
            point.y.iter().zip(point.tolerance).map(moved).collect()
        };
        let states = [state(1.0), state(3.0)];
        let mut results = [vec![0.0; n], vec![0.0; n]];
        for (y, f) in states.iter().zip(&mut results) {
            model.evaluate(point.t, y, f)?;
        }
        Ok(Self { model, t: point.t, y: states[0].clone(), f: vec![0.0; n], states, results })
    }

    pub fn size(&self) -> usize {
        self.y.len()
    }

    /// `f = f(y)`
    pub fn evaluate(&mut self) -> Result<(), Failure> {
        self.model.evaluate(self.t, &self.y, &mut self.f)
    }

    /// f at each of several states, in parallel if that pays. The results may be NaN or infinite.
    pub fn evaluate_all(&mut self, states: &Columns, results: &mut Columns) -> Result<(), Failure> {
        let t = self.t;
        self.model.evaluate_all(|_| t, states, results)
    }

    pub fn threads(&self) -> &Threads {
        &self.model.threads
    }

    /// Evaluates f with these columns moved.
    pub fn move_columns(&mut self, columns: impl Iterator<Item = usize> + Clone) -> Result<(), Failure> {
        columns.clone().for_each(|j| self.y[j] = self.states[1][j]);
        let result = self.evaluate();
        columns.for_each(|j| self.y[j] = self.states[0][j]);
        result
    }

    #[inline]
    pub fn has_changed(&self, row: usize) -> bool {
        self.f[row] != self.results[0][row]
    }

    /// Calls `visit` with each row that the latest move changed.
    #[inline]
    pub fn changed_rows(&self, visit: impl FnMut(usize)) {
        differences(&self.f, &self.results[0], visit);
    }
}

/// Calls `visit` with each place at which two slices of one length differ.
#[inline]
pub(super) fn differences(a: &[f64], b: &[f64], mut visit: impl FnMut(usize)) {
    // Most runs are equal, and a comparison of a whole one is vectorised.
    const RUN: usize = 8;
    let (runs, rest) = a.as_chunks::<RUN>();
    let (other_runs, other_rest) = b.as_chunks::<RUN>();
    for (index, (a, b)) in runs.iter().zip(other_runs).enumerate() {
        if (0..RUN).fold(0, |bits, i| bits | (a[i].to_bits() ^ b[i].to_bits())) != 0 {
            (0..RUN).filter(|&i| a[i] != b[i]).for_each(|i| visit(RUN * index + i));
        }
    }
    (0..rest.len()).filter(|&i| rest[i] != other_rest[i]).for_each(|i| visit(RUN * runs.len() + i));
}
