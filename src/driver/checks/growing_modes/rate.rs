//! The fastest growth among the components that move, by Arnoldi's method on `(M - shift·J)⁻¹·M`.
//!
//! A rate `λ` gives that matrix the eigenvalue `1/(1 - shift·λ)`. All decaying modes, however stiff, and
//! the algebraic variables, lie in the disc whose diameter runs from 0 to 1. Growing modes lie outside
//! it, where a few solves find them.

use nalgebra::DMatrix;

use crate::error::Failure;
use crate::linalg::{Shift, StageSolver};
use crate::newton::Context;
use crate::numeric::columns::Columns;

/// The most solves. A mode with `shift·λ = 1/8`, the least that the caller aims at, gains a factor of
/// 1,000 on the others in 10.
const MOST_SOLVES: usize = 15;

/// A vector of which only this share is new adds nothing to the space.
const NOTHING_NEW: f64 = 1e-8;

/// An eigenvalue must lie this far outside the disc, which is further than `f32` factors move it.
const MARGIN: f64 = 1e-4;

/// The error of an iterative solve. It is far below the 1/8 that sets a mode apart.
const SOLVE_ACCURACY: f64 = 3e-3;

/// Above index 1 the eigenvalue 0 is defective, and a projection scatters it well beyond the margin, as in the
/// Test Set's charge pump. So do iterative solves. There an eigenvalue must also have this modulus;
/// a mode that the caller aims at has over 1.
const SCATTER_OF_ZERO: f64 = 0.1;

/// An oscillation counts if it turns by no more radians than this while it grows by a factor of e. Weaker
/// ones are mostly parasitic, as in the Test Set's two-bit adder (135), whose published solution damps them.
const MOST_RADIANS: f64 = 30.0;

/// The same where algebraic equations of index 1 are singular. At times the adder's oscillation is much stronger.
const MOST_RADIANS_BESIDE_HIDDEN_CONSTRAINTS: f64 = 1.0;

/// Which eigenvalues count.
#[derive(Clone, Copy)]
struct Limits {
    least_modulus: f64,
    most_radians: f64,
}

/// The largest real part of a rate in the direction of `shift`, or 0. It replaces the factors.
///
/// Components that the latest attempt left exactly as they were take no part: a mode of those is not excited.
pub(super) async fn fastest(cx: &mut Context<'_>, shift: f64) -> Result<f64, Failure> {
    match cx.factor(shift, &[Shift::real(1.0)]).await {
        Err(Failure::Singular) => return Ok(shift.abs().recip()),
        other => other?,
    }
    // The basis is in units of the tolerances, and `scales` is zero for the components that are left out.
    let moved = cx.state.y[0].iter().zip(&cx.state.y_new[0]).map(|(before, after)| f64::from(before != after));
    let scales: Vec<f64> = moved.zip(&cx.tolerances.allowed[0]).map(|(moved, allowed)| moved * allowed).collect();
    let mut next: Vec<f64> =
        (0..scales.len()).map(|i| first_entry(i, cx.state.y_new[0][i] - cx.state.y[0][i])).collect();
    let mut length = norm(&next);
    let mut basis: Vec<Vec<f64>> = Vec::new();
    let mut projection = DMatrix::zeros(MOST_SOLVES + 1, MOST_SOLVES);
    let mut state = Columns::zeros(scales.len(), 1);
    let mut product = Columns::default();
    let is_inexact = cx.matrices.solver().is_some_and(StageSolver::is_iterative);
    let limits = Limits {
        least_modulus: if cx.model.problem.has_higher_index() || is_inexact { SCATTER_OF_ZERO } else { 0.0 },
        most_radians: if cx.has_hidden_constraints { MOST_RADIANS_BESIDE_HIDDEN_CONSTRAINTS } else { MOST_RADIANS },
    };
    for column in 0..MOST_SOLVES {
        next.iter_mut().for_each(|value| *value /= length);
        state[0].iter_mut().zip(&next).zip(&scales).for_each(|((state, value), scale)| *state = value * scale);
        basis.push(next);
        let mut image = cx.model.times_mass(&state, &mut product).clone();
        cx.solve_to(SOLVE_ACCURACY, &[0], &mut image).await?;
        next = image[0].iter().zip(&scales).map(|(x, &scale)| if scale > 0.0 { x / scale } else { 0.0 }).collect();
        let whole = norm(&next);
        // One pass leaves rounding errors along the basis, which a short remainder would magnify.
        for (row, vector) in basis.iter().enumerate().chain(basis.iter().enumerate()) {
            let share = dot(vector, &next);
            next.iter_mut().zip(vector).for_each(|(value, known)| *value -= share * known);
            projection[(row, column)] += share;
        }
        length = norm(&next);
        if !length.is_finite() {
            return Ok(0.0);
        } else if length <= NOTHING_NEW * whole {
            return Ok(fastest_in(&projection, column + 1, shift, limits));
        }
        projection[(column + 1, column)] = length;
    }
    // A projection of a matrix that is far from normal can show growth that is not there, but not lastingly.
    Ok(fastest_in(&projection, MOST_SOLVES, shift, limits)
        .min(2.0 * fastest_in(&projection, 2 * MOST_SOLVES / 3, shift, limits)))
}

/// The first vector points the way that each component moved, by uneven amounts.
fn first_entry(index: usize, change: f64) -> f64 {
    let size = 2.0 + (index as f64).powi(2).sin();
    if change == 0.0 { 0.0 } else { size.copysign(change) }
}

/// The fastest growth in the leading `size` rows and columns of the projection.
fn fastest_in(projection: &DMatrix<f64>, size: usize, shift: f64, limits: Limits) -> f64 {
    /// The QR iteration takes about three sweeps for an eigenvalue.
    const MOST_SWEEPS: usize = 100 * MOST_SOLVES;
    let leading = projection.view((0, 0), (size, size)).into_owned();
    let Some(schur) = leading.try_schur(f64::EPSILON, MOST_SWEEPS) else { return 0.0 };
    let eigenvalues = schur.complex_eigenvalues();
    let outside =
        eigenvalues.iter().filter(|&value| (value - 0.5).norm() > 0.5 + MARGIN && value.norm() >= limits.least_modulus);
    let rates = outside.map(|value| (1.0 - value.inv()) / shift.abs());
    rates.filter(|rate| rate.im.abs() <= limits.most_radians * rate.re).map(|rate| rate.re).fold(0.0, f64::max)
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn norm(vector: &[f64]) -> f64 {
    dot(vector, vector).sqrt()
}
