//! What the user says about the Jacobian.

use super::Problem;
use crate::error::ErrorKind;
use crate::matrix::Matrix;

type JacobianFn<'a> = dyn Fn(f64, &[f64], &mut Matrix) + Send + Sync + 'a;

/// The declared places of the Jacobian's nonzero entries.
#[derive(Clone, Debug, Default)]
pub(crate) enum Declared {
    #[default]
    Nothing,
    Band {
        lower: usize,
        upper: usize,
    },
    Sparse(Vec<(usize, usize)>),
}

#[derive(Default)]
pub(crate) struct Structure<'a> {
    pub declared: Declared,
    pub jacobian: Option<Box<JacobianFn<'a>>>,
}

impl Structure<'_> {
    /// `size` is that of the Jacobian.
    pub fn validate(&self, size: usize) -> Result<(), ErrorKind> {
        let Declared::Sparse(entries) = &self.declared else { return Ok(()) };
        let outside = entries.iter().find(|&&(row, column)| row.max(column) >= size);
        outside
            .map_or(Ok(()), |&(row, column)| Err(ErrorKind::EntryOutside { name: "sparse".into(), row, column, size }))
    }
}

impl<'a> Problem<'a> {
    /// Declares that `f[i]` depends only on `y[i - lower..=i + upper]`.
    #[must_use]
    pub fn banded(mut self, lower: usize, upper: usize) -> Self {
        self.structure.declared = Declared::Band { lower, upper };
        self
    }

    /// Declares the `(row, column)` entries of the Jacobian that may be nonzero.
    #[must_use]
    pub fn sparse(mut self, entries: impl IntoIterator<Item = (usize, usize)>) -> Self {
        self.structure.declared = Declared::Sparse(entries.into_iter().collect());
        self
    }

    /// Gives the Jacobian, which is otherwise found by differences.
    ///
    /// `jacobian(t, y, matrix)` sets `matrix[(i, j)]` to `∂f[i]/∂y[j]`. The matrix arrives zeroed.
    #[must_use]
    pub fn jacobian(mut self, jacobian: impl Fn(f64, &[f64], &mut Matrix) + Send + Sync + 'a) -> Self {
        self.structure.jacobian = Some(Box::new(jacobian));
        self
    }
}
