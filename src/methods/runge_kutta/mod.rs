//! The parallel Runge-Kutta families: PDIRK, PDIRKN, MIRK and two-step-by-two-step.
//!
//! Most members are a [`scheme::Scheme`], a bare step, that [`doubling`] makes adaptive. The stages of
//! a scheme are found by the [`diagonal`] iteration or, [`coupled`], in the eigenbasis of its tableau.

mod coupled;
mod damping;
mod diagonal;
mod doubling;
mod interpolant;
mod mirk;
mod pdirk;
mod pdirkn;
mod scheme;
mod stability;
mod tbt;
#[cfg(test)]
mod trees;

use super::family::join_families;

join_families!(RungeKutta, RungeKuttaStepper {
    VariablePdirk(pdirk::VariablePdirk),
    Pdirk(pdirk::Pdirk),
    Pdirkn(pdirkn::Pdirkn),
    Mirk(mirk::Mirk),
    Tbtirk(tbt::Tbtirk),
    Tbtpirk(tbt::Tbtpirk),
});
