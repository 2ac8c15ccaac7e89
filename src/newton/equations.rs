//! The equations for the stages of a step, as a method states them.

use super::passes::{Residual, Update};
use super::transform::Transform;
use crate::control::Tolerances;
use crate::linalg::SYSTEMS_AT_ONCE;
use crate::numeric::columns::{Columns, RowsMut};
use crate::numeric::threads::Threads;

/// It matches the contraction that a Jacobian of a few steps ago allows, so that more would be wasted.
pub(super) const SOLVE_ACCURACY: f64 = 0.03;

/// What one cycle of multigrid reaches. It serves for a last small correction, and for an estimate of an error,
/// where it changes the next step by a few percent at most.
pub(super) const ROUGH_ACCURACY: f64 = 0.25;

/// The errors of coupled stages cancel in the change of basis only if one pass of multigrid solves them all.
const DIVIDED_SOLVE_ACCURACY: f64 = 1e-5;

/// How the stage derivatives `F[j] = f(start + nodes[j]·h, base[j] + z[j])` enter the equations.
#[derive(Clone, Copy)]
pub(crate) enum Coupling<'a> {
    /// `M·z[i] = weights[i]·F[i] + known[i]`. The weights include `h`, or `h²`.
    Diagonal(&'a [f64]),
    /// `M·z = h·A·F + known`, for 2 to 8 or 10 stages with one base.
    Full(&'a Transform),
}

/// Equations for the increments `z` of the stages over their base.
#[derive(Clone, Copy)]
pub(crate) struct StageEquations<'a> {
    pub start: f64,
    pub h: f64,
    pub nodes: &'a [f64],
    pub coupling: Coupling<'a>,
    /// Which of the factored shifts belongs to each weight, or to each eigenvalue.
    pub systems: &'a [usize],
    /// One column for all stages or one for each; `None` is the state at the start of the step.
    pub base: Option<&'a Columns>,
    pub known: Option<&'a Columns>,
    /// The error allowed in each component (made by `Columns::ones`), if not that of the tolerances.
    /// Vectors that are not whole states need it.
    pub allowed: Option<&'a Columns>,
    /// The error that may remain in `z`, in units of what is allowed.
    pub accuracy: f64,
    pub most_iterations: usize,
}

impl<'a> StageEquations<'a> {
    /// The time of a stage, on the model's clock.
    #[inline]
    pub(super) fn time(&self, stage: usize) -> f64 {
        self.start + self.nodes[stage] * self.h
    }

    /// The change of basis that makes the stages independent, if they are not so already.
    #[inline]
    pub(super) fn transform(&self) -> Option<&'a Transform> {
        if let Coupling::Full(transform) = self.coupling { Some(transform) } else { None }
    }

    /// The relative error that an iterative solve may leave in a correction.
    pub(super) fn solve_accuracy(&self, is_last: bool) -> f64 {
        let is_divided = self.transform().is_some() && self.systems.len() > SYSTEMS_AT_ONCE;
        if is_divided {
            DIVIDED_SOLVE_ACCURACY
        } else if is_last {
            ROUGH_ACCURACY
        } else {
            SOLVE_ACCURACY
        }
    }

    /// Where the stages of a step from `y` start, and how their corrections are measured.
    #[inline]
    pub(super) fn update(&self, y: &'a Columns, tolerances: &'a Tolerances<'_>) -> Update<'a> {
        Update {
            base: self.base.unwrap_or(y).rows(),
            allowed: self.allowed.unwrap_or(&tolerances.allowed).rows(),
            rtol: if self.allowed.is_some() { 0.0 } else { tolerances.rtol },
        }
    }

    /// Replaces the stage derivatives `f` by the right-hand sides of the systems, and puts the last stage's
    /// residual in `kept`. False if they are not finite.
    pub(super) fn residual(&self, threads: &Threads, mass_z: &Columns, f: &mut Columns, kept: RowsMut<'_>) -> bool {
        let residual = Residual { mass_z: mass_z.rows(), known: self.known.map(Columns::rows) };
        match self.coupling {
            Coupling::Diagonal(weights) => residual.diagonal(threads, weights, f, kept),
            Coupling::Full(transform) => residual.coupled(threads, transform, self.h, f, kept),
        }
    }
}

/// The column of `base` that belongs to a stage.
#[inline]
pub(super) fn base_column(base: &Columns, stage: usize) -> usize {
    stage.min(base.count() - 1)
}
