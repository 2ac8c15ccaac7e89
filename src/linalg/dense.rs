//! Large dense systems, through faer's blocked LU with partial pivoting.

use std::task::Poll;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::linalg::triangular_solve::{solve_unit_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::traits::ComplexField;
use faer::{MatMut, MatRef, Par};
use num_complex::Complex64;

use super::accuracy::Accuracy;
use super::cpu::common::{describe, row_scale};
use super::cpu::separate::{Factors, Separate};
use super::engine::{Description, Engine, Pencil, Precision, Progress, Shift, Target};
use super::stats::BatchStats;
use crate::matrix::Layout;
use crate::numeric::columns::Columns;
use crate::numeric::threads::Threads;

/// Forming and scaling a matrix makes several passes over it, which cost about this many solves.
const SOLVES_TO_FORM: f64 = 10.0;

/// Elimination costs one more solve for this many rows. It has `n/3` times the operations of a solve, but
/// does them in blocks, several times as fast.
const ROWS_PER_SOLVE: f64 = 20.0;

pub(crate) struct LargeDense {
    n: usize,
    systems: Separate<DenseLu>,
}

impl LargeDense {
    pub fn new(n: usize, threads: Threads) -> Self {
        Self { n, systems: Separate::new(n, threads) }
    }
}

impl Engine for LargeDense {
    fn factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift], _: &mut BatchStats) -> Progress {
        Poll::Ready(self.systems.factor(pencil, shifts))
    }

    fn solve(&mut self, _: &Accuracy, targets: &[Target], columns: &mut Columns, _: &mut BatchStats) -> Progress {
        self.systems.solve(targets, columns);
        Poll::Ready(Ok(()))
    }

    fn describe(&self) -> Description {
        describe(&Layout::Dense { n: self.n }, Precision::Double, SOLVES_TO_FORM + self.n as f64 / ROWS_PER_SOLVE)
    }
}

#[derive(Default)]
struct DenseLu {
    real: Lu<f64>,
    complex: Lu<Complex64>,
    /// Rows are scaled, so that the choice of pivots does not depend on the units of the equations.
    row_scales: Vec<f64>,
}

#[derive(Default)]
struct Lu<T> {
    /// Column by column.
    values: Vec<T>,
    /// The row that each row of the factors came from, and the inverse of that.
    rows: [Vec<usize>; 2],
    scratch: Option<MemBuffer>,
    x: Vec<T>,
}

impl<T: ComplexField + Copy + Default> Lu<T> {
    fn factor(&mut self, n: usize, entry: impl Fn(usize, usize) -> T, usable: impl Fn(T) -> bool) -> bool {
        self.values.clear();
        self.values.reserve_exact(n * n);
        (0..n).for_each(|column| self.values.extend((0..n).map(|row| entry(row, column))));
        self.rows.iter_mut().for_each(|rows| rows.resize(n, 0));
        let needs = || MemBuffer::new(lu_in_place_scratch::<usize, T>(n, n, Par::Seq, Default::default()));
        let stack = MemStack::new(self.scratch.get_or_insert_with(needs));
        let [rows, inverse] = &mut self.rows;
        let matrix = MatMut::from_column_major_slice_mut(&mut self.values, n, n);
        lu_in_place(matrix, rows, inverse, Par::Seq, stack, Default::default());
        self.values.iter().step_by(n + 1).all(|&pivot| usable(pivot))
    }

    fn solve(&mut self, n: usize, b: impl Fn(usize) -> T) -> &[T] {
        self.x.clear();
        self.x.extend(self.rows[0].iter().map(|&row| b(row)));
        let factors = MatRef::from_column_major_slice(&self.values, n, n);
        solve_unit_lower_triangular_in_place(factors, MatMut::from_column_major_slice_mut(&mut self.x, n, 1), Par::Seq);
        solve_upper_triangular_in_place(factors, MatMut::from_column_major_slice_mut(&mut self.x, n, 1), Par::Seq);
        &self.x
    }
}

impl Factors for DenseLu {
    type Shape = usize;

    fn cost(n: usize) -> (f64, f64) {
        let n = n as f64;
        (n * n, n * n * n / 3.0)
    }

    fn factor(&mut self, n: usize, pencil: Pencil<'_>, shift: Shift) -> bool {
        let entry = |row: usize, column: usize| {
            let slot = row * n + column;
            pencil.mass.map_or(f64::from(row == column), |mass| mass[slot]) - shift.value * pencil.jacobian[slot]
        };
        let size = |row: usize| (0..n).map(|column| entry(row, column).l1_norm()).fold(0.0, f64::max);
        self.row_scales.clear();
        self.row_scales.extend((0..n).map(|row| row_scale(size(row))));
        let scaled = |row: usize, column: usize| entry(row, column) * self.row_scales[row];
        if shift.is_complex() {
            self.complex.factor(n, scaled, |pivot| pivot.l1_norm().is_normal())
        } else {
            self.real.factor(n, |row, column| scaled(row, column).re, f64::is_normal)
        }
    }

    fn solve(&mut self, n: usize, re: &mut [f64], im: Option<&mut [f64]>) {
        let scales = &self.row_scales;
        let Some(im) = im else {
            let x = self.real.solve(n, |row| re[row] * scales[row]);
            return re.copy_from_slice(x);
        };
        let x = self.complex.solve(n, |row| Complex64::new(re[row], im[row]) * scales[row]);
        for ((re, im), x) in re.iter_mut().zip(im).zip(x) {
            (*re, *im) = (x.re, x.im);
        }
    }
}
