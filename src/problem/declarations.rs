//! The calls with which the user declares the Jacobian, or its structure.

use super::equations::WithJacobian;
use super::statement::Problem;
use super::structure::{Declared, Entries};
use crate::matrix::Matrix;
use crate::numeric::threads::Threads;

impl<'a> Problem<'a> {
    /// Declares that `f[i]` depends only on `y[i - lower..=i + upper]`.
    ///
    /// With no declaration the structure is found from `f`. A wide band is searched for the diagonals
    /// that it really has, and one that proves too narrow is widened, with a warning in the log.
    #[must_use]
    pub fn banded(mut self, lower: usize, upper: usize) -> Self {
        self.structure.declared = Declared::Band { lower, upper };
        self
    }

    /// Declares the `(row, column)` entries of the Jacobian that may be nonzero.
    ///
    /// The diagonal is always included, and entries may repeat. [`Solution::pattern`](crate::Solution::pattern)
    /// has the entries that an earlier run found.
    #[must_use]
    pub fn sparse(mut self, entries: impl IntoIterator<Item = (usize, usize)>) -> Self {
        self.structure.declared = Declared::Sparse(Entries::Listed(entries.into_iter().collect()));
        self
    }

    /// Gives the Jacobian, which is otherwise found by differences.
    ///
    /// `jacobian(t, y, matrix)` sets `matrix[(i, j)]` to `∂f[i]/∂y[j]`. The matrix arrives zeroed, in
    /// the storage that the solver chose, so set its entries and do not assign another matrix to it.
    #[must_use]
    pub fn jacobian(mut self, jacobian: impl Fn(f64, &[f64], &mut Matrix) + Send + Sync + 'a) -> Self {
        let jacobian = move |_: &Threads, t: f64, y: &[f64], matrix: &mut Matrix| jacobian(t, y, matrix);
        self.equations = Box::new(WithJacobian { equations: self.equations, jacobian });
        self
    }

    /// Compares each value of [`Self::jacobian`] with differences of `f`, and ends the run with
    /// [`JacobianError::Mismatch`](crate::JacobianError::Mismatch) if an entry is clearly wrong.
    ///
    /// It costs two differenced Jacobians each time. Without it the comparison is made only when
    /// Newton's iteration keeps failing.
    #[must_use]
    pub fn check_jacobian(mut self) -> Self {
        self.structure.check_jacobian = true;
        self
    }
}
