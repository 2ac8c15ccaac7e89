//! The choice among 3, 5 and 7 stages.

use super::tableau::MOST;
use crate::newton::{Context, Convergence};

#[derive(Default)]
pub(super) struct OrderChoice {
    steps_at_order: usize,
}

impl OrderChoice {
    pub fn first(&mut self, cx: &Context<'_>) -> usize {
        self.steps_at_order = 0;
        let rtol = cx.tolerances.rtol;
        if rtol > 1e-4 {
            3
        } else if rtol > 1e-8 {
            5
        } else {
            MOST
        }
    }

    pub fn next(&mut self, _cx: &Context<'_>, stages: usize, _convergence: Convergence, _ratio: f64) -> usize {
        self.steps_at_order += 1;
        stages
    }
}
