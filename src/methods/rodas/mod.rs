//! Rodas5P: a Rosenbrock method of order 5, whose eight stages each solve one linear system with one matrix.
//!
//! It has no iteration, so the Jacobian and `∂f/∂t` are part of the formula. They are evaluated for every step, and
//! the factors are kept in `f64`. The method is L-stable and stiffly accurate, and its interpolant has order 4.

mod stepper;
pub(crate) mod tableau;
mod time_derivative;

use std::fmt;

use num_complex::Complex64;

use self::tableau::{A, B, C, GAMMA, ORDER, STAGES};
use super::family::{MassSupport, Properties, Stability, Variant};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Rodas;

impl fmt::Display for Rodas {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("rodas-5p")
    }
}

impl Variant for Rodas {
    type Stepper = stepper::RodasStepper;

    fn all() -> Vec<Self> {
        vec![Self]
    }

    fn properties(self) -> Properties {
        Properties {
            order: ORDER,
            stage_order: 1,
            parallel_width: 1,
            variable_order: false,
            source: "G. Steinebach, Construction of Rosenbrock-Wanner method Rodas5P and numerical benchmarks within \
                     the Julia Differential Equations package, BIT 63, 2023",
            mass: MassSupport::IndexOne,
            second_order_only: false,
            looks_ahead: false,
        }
    }

    fn stability(self) -> Stability {
        Stability::LStable
    }

    fn stability_function(self, z: Complex64) -> Complex64 {
        let mut increments = [Complex64::ZERO; STAGES];
        let sum = |weights: &[f64], increments: &[Complex64]| -> Complex64 {
            weights.iter().zip(increments).map(|(weight, increment)| weight * increment).sum()
        };
        for i in 0..STAGES {
            let side = z * (1.0 + sum(A[i], &increments)) + sum(C[i], &increments);
            increments[i] = GAMMA * side / (1.0 - GAMMA * z);
        }
        1.0 + sum(&B, &increments)
    }

    fn stability_at_infinity(self) -> f64 {
        0.0
    }

    fn stepper(self) -> Self::Stepper {
        stepper::RodasStepper::new()
    }
}
