//! Tolerances, and the choice of the step size.

mod step_size;
mod tolerances;

pub(crate) use step_size::{
    Controller, SAFETY, SMALLEST_RATIO, StepArithmetic, TREND_FLOOR, ratio_with_trend, root, step_ratio,
};
pub(crate) use tolerances::{Absolute, Tolerances};
