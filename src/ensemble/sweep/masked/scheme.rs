//! The methods of the masked driver, and what an attempt of either gives.

use super::factors::{KeptFactors, PivotReport};
use super::program::Variable;
use crate::driver::Solver;
use crate::expr::Expr;
use crate::methods::Method;
use crate::methods::radau::tableau::Tableau;
use crate::methods::rodas::tableau as rodas;

/// Below this `rtol` Radau IIA of order 9 is chosen. In the table `methods` of benches/sweep.rs Rodas5P is up to
/// three times as fast at an error of 1e-7, and at 1e-9 from 1.4 times as fast to three times as slow.
const LEAST_RTOL_FOR_RODAS: f64 = 1e-8;

/// Above this `rtol` the name `radau` stands for three stages, and otherwise for five.
const LEAST_RTOL_FOR_THREE_STAGES: f64 = 1e-5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scheme {
    Rodas,
    Radau { stages: usize },
}

impl Scheme {
    /// `None` if the settings ask for steps that only the ordinary driver takes.
    pub fn of(solver: &Solver) -> Option<Self> {
        let radau = Self::Radau { stages: if solver.rtol > LEAST_RTOL_FOR_THREE_STAGES { 3 } else { 5 } };
        if solver.fixed_step.is_some() {
            None
        } else if !solver.is_method_chosen && solver.rtol >= LEAST_RTOL_FOR_RODAS {
            Some(Self::Rodas)
        } else if solver.method == Method::default() {
            Some(radau)
        } else {
            let all = [3, 5, 7].map(|stages| Self::Radau { stages }).into_iter().chain([Self::Rodas]);
            all.into_iter().find(|scheme| scheme.name() == solver.method.to_string())
        }
    }

    fn name(self) -> String {
        match self {
            Self::Rodas => "rodas-5p".into(),
            Self::Radau { stages } => format!("radau-{}", 2 * stages - 1),
        }
    }

    pub fn method(self) -> Method {
        self.name().parse().unwrap_or_default()
    }

    /// The power of the step in the error estimate.
    pub(super) fn error_power(self) -> usize {
        match self {
            Self::Rodas => rodas::ERROR_POWER,
            Self::Radau { stages } => stages + 1,
        }
    }

    /// The real stage matrix is `M/(gamma·h) - J`.
    pub(super) fn gamma(self) -> f64 {
        match self {
            Self::Rodas => rodas::GAMMA,
            Self::Radau { stages } => Tableau::of(stages).gamma(),
        }
    }

    /// The largest share of a step in which f is not sampled.
    pub(super) fn widest_gap(self) -> f64 {
        let nodes: &[f64] = match self {
            Self::Rodas => &rodas::NODES,
            Self::Radau { stages } => &Tableau::of(stages).nodes,
        };
        let before = |node: f64| nodes.iter().copied().filter(|&other| other < node).fold(0.0, f64::max);
        nodes.iter().map(|&node| node - before(node)).fold(0.0, f64::max)
    }
}

/// An attempt at a step, in the symbols of its last block.
pub(super) struct Attempt {
    pub y_new: Vec<Expr>,
    pub estimate: Vec<Expr>,
    /// Roughly the part of `y_new - y` that came through the factors with no residual taken afterwards.
    pub last_correction: Vec<Expr>,
    /// Whether the stage equations were solved.
    pub has_converged: Expr,
    /// Of the real stage matrix.
    pub pivots: Vec<PivotReport>,
    /// If it was asked for.
    pub interpolant: Option<Interpolant>,
}

/// What the later blocks of a turn need to evaluate the interpolant, and to test it.
pub(super) struct Interpolant {
    /// For each power of `θ`, the [`Curve::bends`](super::program::Curve) of all components.
    pub bends: Vec<Vec<Variable>>,
    /// Of the real stage matrix.
    pub factors: KeptFactors,
}
