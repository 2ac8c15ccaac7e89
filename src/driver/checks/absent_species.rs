//! Keeping a species that is absent at exactly zero.
//!
//! Row swaps in the factors mix rounding errors into it. If it can multiply, the run would follow that growth: a mixture
//! would ignite with no radicals and no source of any. So what leaves zero with nothing to drive it is set back.

use crate::error::Failure;
use crate::matrix::Matrix;
use crate::newton::Context;

#[derive(Default)]
pub(crate) struct AbsentSpecies {
    /// False once no component is zero.
    is_watching: bool,
}

impl AbsentSpecies {
    pub fn restart(&mut self, cx: &Context<'_>) {
        self.is_watching = !cx.model.problem.is_second_order;
    }

    /// Takes such errors out of the end of an attempt of size `h`. True if there were any.
    #[inline]
    pub fn restore(&mut self, cx: &mut Context<'_>, h: f64) -> Result<bool, Failure> {
        if !self.is_watching {
            return Ok(false);
        }
        // With no early exit, the loop is vectorised.
        let ends = cx.state.y[0].iter().zip(&cx.state.y_new[0]);
        let (has_zero, has_left_zero) = ends.fold((false, false), |(has_zero, has_left), (&y, &y_new)| {
            (has_zero | (y == 0.0), has_left | ((y == 0.0) & (y_new != 0.0)))
        });
        self.is_watching = has_zero;
        if has_left_zero { reset_undriven(cx, h) } else { Ok(false) }
    }
}

/// The components that an attempt moved from zero by less than their tolerance, and for which no cause is known yet.
struct Undriven {
    components: Vec<usize>,
    /// The end of the attempt, with those at zero.
    state: Vec<f64>,
}

impl Undriven {
    fn new(cx: &Context<'_>) -> Self {
        let (y, y_new, allowed) = (&cx.state.y[0], &cx.state.y_new[0], &cx.tolerances.allowed[0]);
        let has_slope = |i: usize| cx.state.slope_is_known && cx.state.slope[0][i] != 0.0;
        let is_new = |&i: &usize| y[i] == 0.0 && y_new[i] != 0.0 && y_new[i].abs() < allowed[i] && !has_slope(i);
        let components: Vec<usize> = (0..y.len()).filter(is_new).collect();
        let mut state = y_new.to_vec();
        components.iter().for_each(|&i| state[i] = 0.0);
        Self { components, state }
    }

    /// Releases each component for which `is_driven(component, state)`. True if there were any.
    fn release(&mut self, cx: &Context<'_>, is_driven: impl Fn(usize, &[f64]) -> bool) -> bool {
        let count = self.components.len();
        self.components.retain(|&component| {
            let is_driven = is_driven(component, &self.state);
            if is_driven {
                self.state[component] = cx.state.y_new[0][component];
            }
            !is_driven
        });
        self.components.len() < count
    }

    /// Releases those that the Jacobian or the mass matrix links to a component that moved.
    fn release_linked(&mut self, cx: &Context<'_>, jacobian: &Matrix) {
        let is_linked = |row: usize, state: &[f64]| {
            let has_moved = |column: usize| state[column] != cx.state.y[0][column];
            let masses = cx.model.problem.mass.as_ref().map_or(&[][..], |mass| mass.row(row));
            jacobian.layout.row(row).any(|(column, slot)| jacobian.values[slot] != 0.0 && has_moved(column))
                || masses.iter().any(|entry| has_moved(entry.1))
        };
        // Each pass follows a chain to its end in one direction.
        while self.release(cx, is_linked) {
            self.components.reverse();
        }
    }

    /// Releases those that f produces at the end of an attempt of size `h`, or else in its middle. True if there were any.
    fn release_produced(&mut self, cx: &mut Context<'_>, h: f64) -> Result<bool, Failure> {
        let mut f = vec![0.0; cx.n()];
        for theta in [1.0, 0.5] {
            cx.model.evaluate(cx.state.t + theta * h, &self.state, &mut f)?;
            if self.release(cx, |component, _| f[component] != 0.0) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

#[cold]
fn reset_undriven(cx: &mut Context<'_>, h: f64) -> Result<bool, Failure> {
    let mut undriven = Undriven::new(cx);
    while let Some(jacobian) = cx.matrices.jacobian() {
        undriven.release_linked(cx, jacobian.matrix());
        if undriven.components.is_empty() {
            break;
        }
        // A source, or a product of two traces, does not show in the Jacobian.
        if !undriven.release_produced(cx, h)? {
            cx.state.y_new[0].copy_from_slice(&undriven.state);
            return Ok(true);
        }
    }
    Ok(false)
}
