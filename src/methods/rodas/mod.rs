//! Rodas5P, a Rosenbrock method.

#[allow(dead_code, reason = "no stepper reads it yet")]
pub(crate) mod tableau;
