//! The public face of the batch.

use std::fmt;
use std::sync::Arc;

use num_complex::Complex64;

use super::accuracy::Accuracy;
use super::engine::{Backend, Config, Factorization, GpuOptions, LinearSolver, Precision, Shift};
use super::error::BatchError;
use super::stats::BatchStats;
use super::systems::Systems;
use crate::matrix::{Layout, Matrix, Pattern};
use crate::numeric::block_on;
use crate::numeric::columns::Columns;
use crate::numeric::threads::Threads;

impl Matrix {
    /// A zero matrix with every entry stored.
    ///
    /// # Errors
    /// If `size` is 0 or the matrix does not fit in memory.
    pub fn dense(size: usize) -> Result<Self, BatchError> {
        Self::checked(Layout::Dense { n: size })
    }

    /// A zero matrix with `lower` diagonals stored below the main one and `upper` above it.
    ///
    /// # Errors
    /// If `size` is 0 or the matrix does not fit in memory.
    pub fn banded(size: usize, lower: usize, upper: usize) -> Result<Self, BatchError> {
        Self::checked(Layout::band(size, lower, upper))
    }

    /// A zero matrix with these `(row, column)` entries and the diagonal stored.
    ///
    /// # Errors
    /// If `size` is 0, an entry is outside the matrix, or the matrix does not fit in memory.
    pub fn sparse(size: usize, entries: impl IntoIterator<Item = (usize, usize)>) -> Result<Self, BatchError> {
        BatchError::check_memory(size as f64 * 4.0 * size_of::<usize>() as f64)?;
        let pattern =
            Pattern::new(size, entries).map_err(|(row, column)| BatchError::EntryOutside { row, column, size })?;
        Self::checked(Layout::Sparse(Arc::new(pattern)))
    }

    fn checked(layout: Layout) -> Result<Self, BatchError> {
        if layout.n() == 0 {
            return Err(BatchError::Empty);
        }
        BatchError::check_memory(size_of::<f64>() as f64 * layout.slots() as f64)?;
        Ok(Self::zeros(layout))
    }

    fn validate(&self) -> Result<(), BatchError> {
        if let Some((row, column)) = self.strays().next() {
            return Err(BatchError::EntryOutside { row, column, size: self.size() });
        }
        self.first_non_finite().map_or(Ok(()), |(row, column)| Err(BatchError::NonFiniteEntry { row, column }))
    }
}

/// A vector that [`Batch::solve`] replaces by the solution of one system.
#[derive(Debug)]
pub struct RightHandSide<'a> {
    system: usize,
    values: Values<'a>,
}

#[derive(Debug)]
enum Values<'a> {
    Real(&'a mut [f64]),
    Complex(&'a mut [Complex64]),
}

impl<'a> RightHandSide<'a> {
    /// A real vector for the system of shift number `system`, which must be real.
    pub fn real(system: usize, values: &'a mut [f64]) -> Self {
        Self { system, values: Values::Real(values) }
    }

    /// A complex vector for the system of shift number `system`.
    pub fn complex(system: usize, values: &'a mut [Complex64]) -> Self {
        Self { system, values: Values::Complex(values) }
    }
}

/// Factors `M - shift·J` for several real or complex shifts at once, and solves with the factors.
///
/// ```
/// use stagewise::{Batch, Complex64, Matrix, RightHandSide};
///
/// let mut jacobian = Matrix::banded(100, 1, 1)?;
/// for i in 0..100 {
///     jacobian[(i, i)] = -2.0;
/// }
/// let mut batch = Batch::new();
/// batch.set_jacobian(&jacobian)?;
/// batch.factor(&[Complex64::new(0.5, 0.0), Complex64::new(0.0, 0.5)])?;
///
/// let (mut x, mut z) = (vec![1.0; 100], vec![Complex64::new(2.0, 0.0); 100]);
/// batch.solve(&mut [RightHandSide::real(0, &mut x), RightHandSide::complex(1, &mut z)])?;
/// assert!((x[7] - 0.5).abs() < 1e-15 && (z[7] - Complex64::new(1.0, -1.0)).norm() < 1e-15);
/// # Ok::<(), stagewise::BatchError>(())
/// ```
pub struct Batch {
    pub(super) config: Config,
    accuracy: f64,
    /// `None` until there is a Jacobian.
    systems: Option<Systems>,
    jacobian: Matrix,
    columns: Columns,
}

impl Default for Batch {
    fn default() -> Self {
        let gpu = GpuOptions::default();
        let config = Config {
            backend: Backend::Auto,
            precision: Precision::Double,
            linear_solver: LinearSolver::Lu,
            threads: Threads::Ambient,
            gpu,
        };
        Self {
            config,
            accuracy: Accuracy::USUAL,
            systems: None,
            jacobian: Matrix::zeros(Layout::Dense { n: 0 }),
            columns: Columns::default(),
        }
    }
}

impl Batch {
    /// A batch with no matrices yet, for `f64` factors on [`Backend::Auto`].
    pub fn new() -> Self {
        Self::default()
    }

    /// Changes a setting, which drops the matrices and factors.
    pub(super) fn configured(mut self, change: impl FnOnce(&mut Config)) -> Self {
        change(&mut self.config);
        self.systems = None;
        self
    }

    /// Chooses the back end. Like every setting, it drops any matrices and factors.
    #[must_use]
    pub fn backend(self, backend: Backend) -> Self {
        self.configured(|config| config.backend = backend)
    }

    /// Uses at most this many threads, in place of the ambient rayon pool. 0 counts as 1.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        self.configured(|config| config.threads = Threads::new(Some(threads)))
    }

    /// [`Precision::Single`] permits `f32` factors where they are faster.
    #[must_use]
    pub fn precision(self, precision: Precision) -> Self {
        self.configured(|config| config.precision = precision)
    }

    /// Chooses between an LU, which is the default here, and multigrid, whose solutions have the stated
    /// [accuracy](Self::accuracy).
    #[must_use]
    pub fn linear_solver(self, linear_solver: LinearSolver) -> Self {
        self.configured(|config| config.linear_solver = linear_solver)
    }

    /// The error that multigrid may leave in a solution, over its largest entry; `1e-10` by default. The error is
    /// estimated, to within a small factor. Rounding adds to it, as it does for an LU. Below `1e-12` every solve
    /// by multigrid gives [`BatchError::MultigridStalled`].
    #[must_use]
    pub fn accuracy(self, accuracy: f64) -> Self {
        Self { accuracy, ..self.configured(|_| {}) }
    }

    /// Sets `J` and drops the factors. A structure other than the last also resets `M` to the identity.
    ///
    /// # Errors
    /// If an entry is not finite or outside the structure, memory is short, or the GPU is missing.
    pub fn set_jacobian(&mut self, jacobian: &Matrix) -> Result<(), BatchError> {
        jacobian.validate()?;
        let systems = match &mut self.systems {
            Some(systems) if *systems.layout() == jacobian.layout => systems,
            other => other.insert(Systems::new(jacobian.layout.clone(), self.config.clone())?),
        };
        systems.note_new_jacobian();
        systems.accuracy.relative = self.accuracy;
        self.jacobian.layout = jacobian.layout.clone();
        self.jacobian.values.clone_from(&jacobian.values);
        self.columns.reset(jacobian.size(), 0);
        Ok(())
    }

    /// Sets `M`, which is the identity otherwise, and drops the factors. Set `J` first: the nonzero
    /// entries of `M` must lie in its structure.
    ///
    /// # Errors
    /// If there is no `J`, the sizes differ, or an entry is not finite or outside the structure of `J`.
    pub fn set_mass(&mut self, mass: &Matrix) -> Result<(), BatchError> {
        mass.validate()?;
        let systems = self.systems.as_mut().ok_or(BatchError::NoJacobian)?;
        check_size(systems, mass.size())?;
        systems.set_mass(mass.layout.entries().map(|(row, column, slot)| (row, column, mass.values[slot])))
    }

    /// Factors `M - shift·J` for each shift, in place of the earlier factors. Equal shifts share a
    /// factorisation, and a shift with no imaginary part is a real system.
    ///
    /// # Errors
    /// If there is no `J`. [`BatchError::Singular`] gives the index of a singular system; no factors are
    /// kept then.
    pub fn factor(&mut self, shifts: &[Complex64]) -> Result<(), BatchError> {
        let shift = |&value: &Complex64| if value.im == 0.0 { Shift::real(value.re) } else { Shift::complex(value) };
        let shifts: Vec<Shift> = shifts.iter().map(shift).collect();
        block_on(self.systems.as_mut().ok_or(BatchError::NoJacobian)?.factor(&self.jacobian, &shifts))
    }

    /// Replaces each right-hand side by its solution. A system may have any number of them.
    ///
    /// # Errors
    /// If a right-hand side does not fit its system, multigrid stalls, or the GPU fails. None is changed then.
    pub fn solve(&mut self, sides: &mut [RightHandSide<'_>]) -> Result<(), BatchError> {
        let Some(first) = sides.first() else { return Ok(()) };
        let systems = self.systems.as_mut().ok_or(BatchError::NotFactored { index: first.system })?;
        let columns = &mut self.columns;
        columns.set_count(0);
        let mut indices = Vec::new();
        for side in sides.iter() {
            let index = side.system;
            let shift = *systems.shifts().get(index).ok_or(BatchError::NotFactored { index })?;
            let next = columns.count();
            match &side.values {
                Values::Real(_) if shift.is_complex() => return Err(BatchError::NeedsComplex { index }),
                Values::Real(values) => {
                    check_size(systems, values.len())?;
                    columns.set_count(next + 1);
                    columns[next].copy_from_slice(values);
                    indices.push(index);
                }
                Values::Complex(values) => {
                    check_size(systems, values.len())?;
                    columns.set_count(next + 2);
                    columns[next].iter_mut().zip(&**values).for_each(|(to, from)| *to = from.re);
                    columns[next + 1].iter_mut().zip(&**values).for_each(|(to, from)| *to = from.im);
                    // A real matrix takes the two parts as two right-hand sides.
                    indices.extend(std::iter::repeat_n(index, 2 / shift.width()));
                }
            }
        }
        block_on(systems.solve(&self.jacobian, &indices, columns))?;
        let mut next = 0;
        for side in sides {
            match &mut side.values {
                Values::Real(values) => values.copy_from_slice(&columns[next]),
                Values::Complex(values) => {
                    let parts = columns[next].iter().zip(&columns[next + 1]);
                    values.iter_mut().zip(parts).for_each(|(to, (&re, &im))| *to = Complex64::new(re, im));
                    next += 1;
                }
            }
            next += 1;
        }
        Ok(())
    }

    /// The work done since the structure of `J` was set.
    pub fn stats(&self) -> BatchStats {
        self.systems.as_ref().map(|systems| systems.stats).unwrap_or_default()
    }

    /// The back end at work, once there is a Jacobian: never [`Backend::Auto`].
    pub fn active_backend(&self) -> Option<Backend> {
        self.systems.as_ref().map(|systems| systems.describe().backend)
    }

    /// The precision of the factors, once there is a Jacobian.
    pub fn active_precision(&self) -> Option<Precision> {
        self.systems.as_ref().map(|systems| systems.describe().precision)
    }

    /// The kind of factorisation, once there is a Jacobian.
    pub fn factorization(&self) -> Option<Factorization> {
        self.systems.as_ref().map(|systems| systems.describe().factorization)
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Batch").field("factorization", &self.factorization()).finish_non_exhaustive()
    }
}

fn check_size(systems: &Systems, found: usize) -> Result<(), BatchError> {
    let expected = systems.layout().n();
    if found == expected { Ok(()) } else { Err(BatchError::WrongSize { expected, found }) }
}
