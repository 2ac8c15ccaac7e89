//! The two ends of a step.

use crate::numeric::columns::Columns;

/// A step goes from `y` at `t` to `y_new`. Times are on the model's clock, which starts at 0 with each
/// restart, so `|t|` is also how far a method may reach back.
pub(crate) struct StepState {
    pub t: f64,
    pub y: Columns,
    pub y_new: Columns,
    /// `f(t, y)`, if `slope_is_known`. With a mass matrix that is `M·y'`.
    pub slope: Columns,
    pub slope_is_known: bool,
}

impl StepState {
    pub fn new(y0: &[f64]) -> Self {
        let y = Columns::from_slice(y0);
        Self { t: 0.0, y_new: y.clone(), slope: y.clone(), y, slope_is_known: false }
    }

    /// Erases from a method's `history` each component that ends at zero.
    pub fn erase_zeros(&self, history: &mut Columns) {
        for i in (0..self.y.n()).filter(|&i| self.y_new[0][i] == 0.0) {
            history.iter_mut().for_each(|column| column[i] = 0.0);
        }
    }

    /// Whether some component ends at zero, but did not start there.
    pub fn has_reached_zero(&self) -> bool {
        self.y[0].iter().zip(&self.y_new[0]).any(|(&y, &y_new)| y != 0.0 && y_new == 0.0)
    }
}
