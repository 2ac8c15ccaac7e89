//! Parallel diagonally implicit Runge-Kutta methods: a fixed number of rounds of the diagonal
//! iteration on a Gauss or Radau IIA corrector.
//!
//! A type is named by how the step ends (I: by the corrector's quadrature; II: at the last stage), by
//! the predictor (A: the last state; B: backward Euler; C: a θ-method) and by the choice of diagonal.

mod scheme;
mod tableau;
mod variable;

use std::fmt;

use super::doubling::Doubling;
use super::stability::stability_from_tableau;
use crate::methods::family::{MassSupport, Properties, Variant};
use scheme::PdirkScheme;
use tableau::{Diagonal, TYPES, Tableau, Type};
pub(super) use variable::VariablePdirk;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Pdirk {
    /// The place in [`TYPES`].
    kind: usize,
    order: usize,
}

impl Pdirk {
    fn kind(self) -> &'static Type {
        &TYPES[self.kind]
    }

    fn tableau(self) -> &'static Tableau {
        Tableau::of(self.kind, self.order)
    }
}

impl fmt::Display for Pdirk {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "pdirk-{}-{}", self.kind().name, self.order)
    }
}

impl Variant for Pdirk {
    type Stepper = Doubling<PdirkScheme>;

    fn all() -> Vec<Self> {
        (0..TYPES.len()).flat_map(|kind| TYPES[kind].orders.iter().map(move |&order| Self { kind, order })).collect()
    }

    fn properties(self) -> Properties {
        let kind = self.kind();
        // With half the nodes as the diagonal, R(∞) = 1: errors in a constraint would pile up unseen.
        let halved = kind.diagonal == Diagonal::HalfNodes;
        Properties {
            order: self.order as u32,
            stage_order: 1 + u32::from(halved),
            parallel_width: kind.corrector_order(self.order).div_ceil(2),
            variable_order: false,
            source: "van der Houwen, Sommeijer and Couzy, Embedded diagonally implicit Runge-Kutta algorithms on \
                     parallel computers",
            mass: if kind.ends_at_last_stage && !halved { MassSupport::IndexOne } else { MassSupport::Regular },
            second_order_only: false,
            looks_ahead: false,
        }
    }

    stability_from_tableau!();

    fn stepper(self) -> Self::Stepper {
        Doubling::damped(PdirkScheme::new(self.tableau()), self.stability_at_infinity())
    }
}
