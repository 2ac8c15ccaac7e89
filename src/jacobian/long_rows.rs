//! The values of dense rows, in a few calls of f where their shape allows it.
//!
//! In general a dense row takes a call for each of its entries. But most come from a weighted sum, or a
//! function of one, so that off the diagonal the row only ever changes by a factor. The last shape, at
//! first that of a plain sum, is fitted to a few random directions, and measured anew only if it fails.

use super::Point;
use super::increments::Increments;
use super::random::Random;
use crate::error::Failure;
use crate::matrix::Pattern;
use crate::problem::Model;

/// One direction fits the factor, and the others test the shape.
const DIRECTIONS: usize = 4;

/// The error that a shape may have, relative to its own size.
const TOLERABLE_MISFIT: f64 = 0.01;

pub(super) struct LongRows {
    rows: Vec<usize>,
    /// The values of each row up to a factor; zero in the columns of the long rows themselves.
    shapes: Vec<Vec<f64>>,
    /// The other columns that any of the rows has.
    columns: Vec<usize>,
    random: Random,
    y: Vec<f64>,
    f: Vec<f64>,
    /// For each row and direction, the change that its shape predicts and the true one.
    changes: Vec<[(f64, f64); DIRECTIONS]>,
    /// Calls of f in the latest evaluation.
    pub calls: usize,
}

impl LongRows {
    /// `rows` are in increasing order.
    pub fn new(pattern: &Pattern, rows: Vec<usize>) -> Self {
        let is_other = |column: &usize| rows.binary_search(column).is_err();
        let shape = |&row: &usize| pattern.row(row).iter().map(|column| f64::from(is_other(column))).collect();
        let mut columns: Vec<usize> = rows.iter().flat_map(|&row| pattern.row(row)).copied().filter(is_other).collect();
        columns.sort_unstable();
        columns.dedup();
        let (random, y, f) = (Random::default(), vec![0.0; pattern.size()], vec![0.0; pattern.size()]);
        let (shapes, changes) = (rows.iter().map(shape).collect(), vec![Default::default(); rows.len()]);
        Self { rows, shapes, columns, random, y, f, changes, calls: 0 }
    }

    pub fn evaluate(
        &mut self,
        model: &mut Model<'_>,
        point: Point<'_>,
        increments: &Increments,
        pattern: &Pattern,
        values: &mut [f64],
    ) -> Result<(), Failure> {
        let before = model.evaluations;
        self.try_directions(model, point, increments, pattern)?;
        let fits = (0..self.rows.len()).all(|index| self.fit(index, increments, pattern, values));
        self.y.copy_from_slice(point.y);
        for (index, &column) in self.rows.iter().chain(if fits { &[][..] } else { &self.columns }).enumerate() {
            self.y[column] = increments.moved[column];
            model.evaluate(point.t, &self.y, &mut self.f)?;
            self.y[column] = point.y[column];
            for (&row, shape) in self.rows.iter().zip(&mut self.shapes) {
                let Ok(place) = pattern.row(row).binary_search(&column) else { continue };
                let value = (self.f[row] - point.f[row]) * increments.reciprocals[column];
                values[pattern.row_start(row) + place] = value;
                shape[place] = if index < self.rows.len() { 0.0 } else { value };
            }
        }
        self.calls = model.evaluations - before;
        Ok(())
    }

    fn try_directions(
        &mut self,
        model: &mut Model<'_>,
        point: Point<'_>,
        increments: &Increments,
        pattern: &Pattern,
    ) -> Result<(), Failure> {
        for direction in 0..DIRECTIONS {
            increments.scatter(point.y, &mut self.random, &mut self.y);
            self.rows.iter().for_each(|&row| self.y[row] = point.y[row]);
            model.evaluate(point.t, &self.y, &mut self.f)?;
            for ((&row, shape), changes) in self.rows.iter().zip(&self.shapes).zip(&mut self.changes) {
                let terms = pattern.row(row).iter().zip(shape).map(|(&j, weight)| weight * (self.y[j] - point.y[j]));
                changes[direction] = (terms.sum(), self.f[row] - point.f[row]);
            }
        }
        Ok(())
    }

    /// Sets a row to the best multiple of its shape. False if that does not explain the changes.
    fn fit(&self, index: usize, increments: &Increments, pattern: &Pattern, values: &mut [f64]) -> bool {
        let (row, shape, changes) = (self.rows[index], &self.shapes[index], self.changes[index]);
        let sum = |term: &dyn Fn(f64, f64) -> f64| changes.iter().map(|&(shape, real)| term(shape, real)).sum::<f64>();
        let square = sum(&|shape, _| shape * shape);
        let factor = if square > 0.0 { sum(&|shape, real| shape * real) / square } else { 0.0 };
        let misfit = sum(&|shape, real| (real - factor * shape).powi(2)) / (DIRECTIONS - 1) as f64;
        let mut variance = 0.0;
        for ((&column, weight), value) in pattern.row(row).iter().zip(shape).zip(&mut values[pattern.row_start(row)..])
        {
            *value = factor * weight;
            // A uniform share of an increment varies by a twelfth of its square.
            variance += (*value / increments.reciprocals[column]).powi(2) / 12.0;
        }
        misfit <= TOLERABLE_MISFIT * TOLERABLE_MISFIT * variance
    }
}
