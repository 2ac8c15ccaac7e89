//! Parallel diagonally implicit Runge-Kutta-Nyström methods for `y'' = f(t, y)`.
//!
//! The corrector is Gauss or Radau IIA applied to the first-order form, whose matrix for `y` is `A²`. It
//! is iterated once for each of its stages, from the explicit predictor I or the implicit predictor II.

mod scheme;
mod tableau;

use std::fmt;

use num_complex::Complex64;

use super::doubling::Doubling;
use super::stability::limit;
use crate::methods::family::{MassSupport, Properties, Stability, Variant};
use scheme::PdirknScheme;
use tableau::{ORDERS, Tableau};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Pdirkn {
    implicit_predictor: bool,
    order: usize,
}

impl Pdirkn {
    fn tableau(self) -> &'static Tableau {
        Tableau::of(self.implicit_predictor, self.order)
    }
}

impl fmt::Display for Pdirkn {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "pdirkn-{}-{}", if self.implicit_predictor { "ii" } else { "i" }, self.order)
    }
}

impl Variant for Pdirkn {
    type Stepper = Doubling<PdirknScheme>;

    fn all() -> Vec<Self> {
        let with = |implicit_predictor| ORDERS.map(move |order| Self { implicit_predictor, order });
        [false, true].into_iter().flat_map(with).collect()
    }

    fn properties(self) -> Properties {
        Properties {
            order: self.order as u32,
            stage_order: 1,
            parallel_width: self.order.div_ceil(2),
            variable_order: false,
            source: "Nguyen Huu Cong, A-stable diagonally implicit Runge-Kutta-Nyström methods for parallel computers",
            mass: MassSupport::Regular,
            second_order_only: true,
            looks_ahead: false,
        }
    }

    fn stability(self) -> Stability {
        match self {
            // The published diagonal lets the spectral radius reach 1.0056 here.
            Self { implicit_predictor: true, order: 6 } => Stability::NegativeAxisExcept { from: -45.22, to: -38.58 },
            _ => Stability::NegativeAxis,
        }
    }

    fn stability_function(self, z: Complex64) -> Complex64 {
        self.tableau().stability_function(z)
    }

    fn stability_at_infinity(self) -> f64 {
        limit(|z| self.stability_function(z).norm())
    }

    fn stepper(self) -> Self::Stepper {
        Doubling::new(PdirknScheme::new(self.tableau()))
    }
}
