//! The change of basis that makes coupled stage equations independent.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use crate::linalg::Shift;
use crate::numeric::simd::{LANES, Quad};

/// `A = T·Λ·T⁻¹` in real arithmetic, for a matrix with distinct eigenvalues. Matrices are row-major.
///
/// Residuals are formed with `A` itself, so the rounding in `T` slows the iteration a little but does
/// not change its limit.
#[derive(Clone, Debug)]
pub(crate) struct Transform {
    pub a: Vec<f64>,
    pub t: Vec<f64>,
    pub t_inverse: Vec<f64>,
    /// Times the residuals, the last stage's own defect over a fifth of the step. Its residual is a sum
    /// over all stages, in which one stage's trouble would not show.
    #[cfg_attr(not(feature = "gpu"), allow(dead_code, reason = "the host reads it in lanes"))]
    pub last_defect: Vec<f64>,
    pub(super) in_lanes: InLanes,
    /// The real eigenvalues, then one of each conjugate pair, each kind by falling real part. A pair
    /// has two columns of `T`.
    pub eigenvalues: Vec<Shift>,
}

/// Each number in every lane, so that a kernel multiplies by it straight from memory.
#[derive(Clone, Debug)]
pub(super) struct InLanes {
    pub a: Vec<Quad>,
    pub t: Vec<Quad>,
    pub t_inverse: Vec<Quad>,
    pub last_defect: Vec<Quad>,
}

impl Transform {
    /// # Panics
    /// If `a` cannot be diagonalised. It is a method's constant, and every method is tested.
    pub fn new(a: &DMatrix<f64>) -> Self {
        let s = a.nrows();
        let is_real = |value: &Complex64| value.im.abs() < 1e-9 * value.re.abs();
        let mut eigenvalues: Vec<Shift> = (a.complex_eigenvalues().iter())
            .filter(|value| is_real(value) || value.im > 0.0)
            .map(|value| if is_real(value) { Shift::real(value.re) } else { Shift::complex(*value) })
            .collect();
        eigenvalues.sort_by(|a, b| a.width().cmp(&b.width()).then(b.value.re.total_cmp(&a.value.re)));
        let mut columns: Vec<DVector<f64>> = Vec::new();
        for eigenvalue in &eigenvalues {
            let vector = eigenvector(a, eigenvalue.value);
            columns.push(vector.rows(0, s).into());
            if eigenvalue.is_complex() {
                // The stages are the real part of `vector·(x + iy)`.
                columns.push(-vector.rows(s, s));
            }
        }
        let t = DMatrix::from_columns(&columns);
        let t_inverse = t.clone().lu().try_inverse().expect("a method's eigenvectors are independent");
        let by_rows = |matrix: &DMatrix<f64>| matrix.transpose().as_slice().to_vec();
        let inverse = a.clone().lu().try_inverse().expect("no eigenvalue is zero");
        let last_defect: Vec<f64> = inverse.row(s - 1).iter().map(|weight| 0.2 * weight).collect();
        let [a, t, t_inverse] = [a, &t, &t_inverse].map(by_rows);
        let spread = |values: &[f64]| values.iter().map(|&value| Quad([value; LANES])).collect();
        let in_lanes =
            InLanes { a: spread(&a), t: spread(&t), t_inverse: spread(&t_inverse), last_defect: spread(&last_defect) };
        Self { a, t, t_inverse, last_defect, in_lanes, eigenvalues }
    }

    /// Whether there is one real eigenvalue and one to three pairs.
    #[inline]
    pub fn has_one_real_eigenvalue(&self) -> bool {
        matches!(&self.eigenvalues[..], [real, pair, rest @ ..] if !real.is_complex() && pair.is_complex() && rest.len() < 3)
    }
}

/// The real parts and then the imaginary parts, by inverse iteration.
fn eigenvector(a: &DMatrix<f64>, eigenvalue: Complex64) -> DVector<f64> {
    let s = a.nrows();
    let near = eigenvalue * (1.0 + 1e-10);
    let shifted = DMatrix::from_fn(2 * s, 2 * s, |i, j| match (i / s, j / s, f64::from(i % s == j % s)) {
        (0, 1, diagonal) => near.im * diagonal,
        (1, 0, diagonal) => -near.im * diagonal,
        (_, _, diagonal) => a[(i % s, j % s)] - near.re * diagonal,
    });
    let factors = shifted.lu();
    let start = DVector::from_fn(2 * s, |i, _| if i < s { (1.0 + i as f64).sqrt() } else { 0.0 });
    (0..3).fold(start, |vector, _| factors.solve(&vector).expect("the shift is off the eigenvalue").normalize())
}
