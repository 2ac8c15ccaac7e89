//! A family with no members yet.

use num_complex::Complex64;

use super::family::{Properties, Stability, Variant};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Dimsim {}

impl std::fmt::Display for Dimsim {
    fn fmt(&self, _: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {}
    }
}

impl Variant for Dimsim {
    type Stepper = <super::radau::Radau as Variant>::Stepper;

    fn all() -> Vec<Self> {
        Vec::new()
    }
    fn properties(self) -> Properties {
        match self {}
    }
    fn stability(self) -> Stability {
        match self {}
    }
    fn stability_function(self, _: Complex64) -> Complex64 {
        match self {}
    }
    fn stability_at_infinity(self) -> f64 {
        match self {}
    }
    fn stepper(self) -> Self::Stepper {
        match self {}
    }
}
