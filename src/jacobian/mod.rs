//! The Jacobian: its structure, its values, and when to renew them.

mod accurate;
mod algebraic_rows;
mod band_probe;
mod central;
mod checks;
mod colouring;
mod conservation;
mod curvature;
mod detection;
mod differences;
mod groups;
mod increments;
mod long_rows;
mod point;
mod probe;
mod random;
mod renewal;
mod residue_probe;
mod stencil_probe;
mod storage;

use std::sync::Arc;

pub(crate) use self::accurate::{Derivative, Sizes};
pub(crate) use self::central::{CENTRAL_STEP, exact_step};
use self::checks::Discrepancy;
use self::detection::Detected;
use self::differences::Differences;
use self::increments::{Sizing, Stride};
pub(crate) use self::point::Point;
pub(crate) use self::random::Random;
pub(crate) use self::renewal::{Costs, Place, Renewal};
#[cfg(feature = "gpu")]
pub(crate) use self::renewal::{MORE_UNSTABLE, STIFFER};
use self::storage::Storage;
use crate::error::{ErrorKind, Failure, JacobianError, Number};
use crate::linalg::BatchError;
use crate::matrix::{Layout, Matrix, Pattern};
use crate::numeric::columns::Columns;
use crate::problem::structure::Declared;
use crate::problem::{Model, Problem};

/// The structure is checked with the first Jacobian, and then each time their count has grown by this
/// factor: a check costs about as much as a narrow band's Jacobian.
const CHECK_SPACING: usize = 4;

/// Up to this size a dense LU takes under 1e9 operations and 10 MB, so it may replace a structure without
/// the user's say.
const AFFORDABLE_DENSE: usize = 1000;

/// `∂f/∂y`, and what it takes to evaluate it.
pub(crate) struct Jacobian {
    matrix: Matrix,
    /// That of the latest evaluation, and of the one before.
    diagonal: Vec<f64>,
    previous_diagonal: Vec<f64>,
    pattern: Option<Arc<Pattern>>,
    differences: Differences,
    random: Random,
    evaluations: usize,
    /// The evaluation with which the structure is next checked.
    next_check: usize,
    /// When the values were differenced, and for how long they may serve.
    evaluated_at: f64,
    lifetime: f64,
}

/// The caller is about to factor it, so there must be room for a real and a complex system too.
fn new_matrix(layout: Layout) -> Result<Matrix, BatchError> {
    BatchError::check_memory(4.0 * size_of::<f64>() as f64 * layout.slots() as f64)?;
    Ok(Matrix::zeros(layout))
}

fn fatal(error: JacobianError) -> Failure {
    ErrorKind::from(error).into()
}

impl Jacobian {
    /// Settles the structure. The values are zero until [`Self::evaluate`].
    pub fn new(model: &mut Model<'_>, point: Point<'_>) -> Result<Self, Failure> {
        let mut random = Random::default();
        let Storage { layout, pattern } = Storage::first(model, point, &mut random)?;
        let matrix = new_matrix(layout)?;
        let differences = Differences::new(model.problem, &matrix.layout, Sizing::default());
        Ok(Self {
            diagonal: vec![0.0; matrix.size()],
            previous_diagonal: vec![0.0; matrix.size()],
            matrix,
            pattern,
            differences,
            random,
            evaluations: 0,
            next_check: 1,
            evaluated_at: point.t,
            lifetime: f64::INFINITY,
        })
    }

    /// Renews the values. The layout may grow. `scratch` may be reshaped and
    /// overwritten. After a failure the values are of no use.
    pub fn evaluate(
        &mut self,
        model: &mut Model<'_>,
        point: Point<'_>,
        scratch: &mut [Columns; 2],
    ) -> Result<(), Failure> {
        let structure = &model.problem.structure;
        self.evaluations += 1;
        if model.problem.equations.jacobian().is_some() {
            self.ask_user(model, point)?;
            self.note_diagonal();
            return if structure.check_jacobian {
                self.examine_user(model, point, true, scratch).map(drop)
            } else {
                Ok(())
            };
        }
        if point.reach == 0.0 {
            // No step led here, so the state may be far from the last.
            self.differences.forget_zeros();
        }
        self.differences.sizing.update(model.problem, point, &self.diagonal);
        self.differences.evaluate(model, point, Stride::USUAL, &mut self.matrix, scratch)?;
        self.note_diagonal();
        self.evaluated_at = point.t;
        self.lifetime = conservation::lifetime(model.problem, point, &self.diagonal, &self.differences.increments);
        if self.evaluations < self.next_check || self.is_dense() {
            return Ok(());
        }
        self.next_check = CHECK_SPACING * self.evaluations;
        let Some(found) = self.worst_row(model, point, None, scratch)? else { return Ok(()) };
        // While Newton's iteration does not complain, a structure may leave out weak terms on purpose.
        if self.widen(model, point, Some(Discrepancy { harmful: false, ..found }))? {
            self.differences.evaluate(model, point, Stride::USUAL, &mut self.matrix, scratch)?;
        }
        Ok(())
    }

    #[inline]
    fn note_diagonal(&mut self) {
        std::mem::swap(&mut self.diagonal, &mut self.previous_diagonal);
        self.matrix.copy_diagonal(&mut self.diagonal);
    }

    /// Each diagonal entry before the latest evaluation, and after it.
    #[inline]
    pub fn diagonal_changes(&self) -> impl Iterator<Item = (&f64, &f64)> {
        self.previous_diagonal.iter().zip(&self.diagonal)
    }

    /// The values of the latest evaluation.
    #[inline]
    pub fn matrix(&self) -> &Matrix {
        &self.matrix
    }

    /// How often it has been evaluated, which also tells one set of values from the next.
    #[inline]
    pub fn evaluations(&self) -> usize {
        self.evaluations
    }

    /// Whether the state will have grown so much by time `t` that the values must be renewed.
    #[inline]
    pub fn is_outgrown(&self, t: f64) -> bool {
        let is_outgrown = (t - self.evaluated_at).abs() > self.lifetime;
        if is_outgrown {
            log::trace!("rounding in the Jacobian could move conserved sums as the state grows; renewing it");
        }
        is_outgrown
    }

    /// The share of their lifetime that the values will have served by time `t`; see [`Self::is_outgrown`].
    pub fn share_of_lifetime(&self, t: f64) -> f64 {
        (t - self.evaluated_at).abs() / self.lifetime
    }

    /// Calls of f that one evaluation takes.
    pub fn cost(&self, model: &Model<'_>) -> usize {
        if model.problem.equations.jacobian().is_some() { 1 } else { self.differences.calls }
    }

    /// Looks for the reason why Newton's iteration keeps doing badly with a Jacobian evaluated at
    /// `point`. True if the structure or the increments changed, after which the values must be evaluated again.
    pub fn diagnose(&mut self, model: &mut Model<'_>, point: Point<'_>) -> Result<bool, Failure> {
        // A traced Jacobian is exact, and differences would contradict it at a kink.
        if model.problem.equations.is_traced() {
            return Ok(false);
        }
        let scratch = &mut Default::default();
        if model.problem.equations.jacobian().is_some() {
            return self.examine_user(model, point, false, scratch);
        }
        let estimate = self.estimate(model, point, scratch)?;
        if !self.is_dense() {
            let found = self.worst_row(model, point, Some(&estimate), scratch)?;
            if self.widen(model, point, found)? {
                return Ok(true);
            }
        }
        let curved = curvature::mark_curved_columns(model, point, &estimate, &mut self.differences, scratch)?;
        if curved > 0 {
            let t = Number(model.time(point.t));
            log::debug!("at t = {t} f bends within the increments of {curved} columns; shortening them");
        }
        Ok(curved > 0)
    }

    /// The pattern, if one was declared or found.
    pub fn pattern(&self) -> Option<Arc<Pattern>> {
        self.pattern.clone()
    }

    fn is_dense(&self) -> bool {
        matches!(self.matrix.layout, Layout::Dense { .. })
    }

    /// Whether the structure comes from a search.
    fn was_found(&self, problem: &Problem<'_>) -> bool {
        self.pattern.is_some() && !matches!(problem.structure.declared, Declared::Sparse(_))
    }

    /// Checks the latest differences, which are in `estimate` or else in `matrix`, against the structure.
    fn worst_row(
        &mut self,
        model: &mut Model<'_>,
        point: Point<'_>,
        estimate: Option<&Matrix>,
        scratch: &mut [Columns; 2],
    ) -> Result<Option<Discrepancy>, Failure> {
        let differenced = (estimate.unwrap_or(&self.matrix), &self.differences.increments);
        let was_found = self.was_found(model.problem);
        checks::worst_row(model, point, differenced, was_found, &mut self.random, scratch)
    }

    /// Differences in a matrix of their own.
    fn estimate(
        &mut self,
        model: &mut Model<'_>,
        point: Point<'_>,
        scratch: &mut [Columns; 2],
    ) -> Result<Matrix, Failure> {
        let layout = &self.matrix.layout;
        // Each comparison that follows holds a second.
        BatchError::check_memory(2.0 * size_of::<f64>() as f64 * layout.slots() as f64)?;
        let mut estimate = Matrix::zeros(layout.clone());
        self.differences.forget_zeros();
        self.differences.sizing.update(model.problem, point, &self.diagonal);
        self.differences.evaluate(model, point, Stride::USUAL, &mut estimate, scratch)?;
        Ok(estimate)
    }

    /// Calls the user's Jacobian. Entries that a search missed join the pattern.
    fn ask_user(&mut self, model: &Model<'_>, point: Point<'_>) -> Result<(), Failure> {
        let structure = &model.problem.structure;
        let t = model.time(point.t);
        let size = point.y.len();
        for is_last_try in [false, true] {
            let matrix = &mut self.matrix;
            matrix.clear();
            let layout = matrix.layout.clone();
            model.fill_jacobian(t, point.y, matrix);
            if matrix.layout != layout {
                let found = std::mem::replace(matrix, Matrix::zeros(layout)).size();
                return Err(fatal(JacobianError::Replaced { expected: size, found }));
            }
            let strays: Vec<(usize, usize)> = matrix.strays().collect();
            let Some(&first) = strays.first() else { break };
            if let Some(&(row, column)) = strays.iter().find(|&&(row, column)| row.max(column) >= size) {
                return Err(fatal(JacobianError::OutsideMatrix { row, column, size }));
            }
            let refused = strays.iter().copied().find(|&(row, column)| !structure.leaves_open(row, column));
            let Some(pattern) = self.pattern.as_ref().filter(|_| refused.is_none() && !is_last_try) else {
                let (row, column) = refused.unwrap_or(first);
                return Err(fatal(JacobianError::OutsideStructure { row, column }));
            };
            self.adopt(model.problem, Storage::of(model.problem, pattern.with(strays.iter().copied())))?;
        }
        let bad = self.matrix.first_non_finite();
        bad.map_or(Ok(()), |(row, column)| Err(fatal(JacobianError::NotFinite { t, row, column })))
    }

    /// Fails if the user's Jacobian is wrong. True if the structure had to be widened for the comparison.
    fn examine_user(
        &mut self,
        model: &mut Model<'_>,
        point: Point<'_>,
        strict: bool,
        scratch: &mut [Columns; 2],
    ) -> Result<bool, Failure> {
        let mut estimate = self.estimate(model, point, scratch)?;
        let mut widened = false;
        if !self.is_dense() {
            let found = self.worst_row(model, point, Some(&estimate), scratch)?;
            let found = found.map(|found| Discrepancy { harmful: found.harmful || strict, ..found });
            widened = found.is_some() && self.widen(model, point, found)?;
        }
        if widened {
            self.ask_user(model, point)?;
            estimate = self.estimate(model, point, scratch)?;
        }
        let both = (&self.matrix, &estimate);
        let wrong = checks::worst_entry(model, point, both, &mut self.differences, strict, scratch)?;
        wrong.map_or(Ok(widened), |error| Err(fatal(error)))
    }

    /// Searches for entries outside the layout, and makes room for them. True if there were any.
    fn widen(
        &mut self,
        model: &mut Model<'_>,
        point: Point<'_>,
        evidence: Option<Discrepancy>,
    ) -> Result<bool, Failure> {
        let problem = model.problem;
        let t = model.time(point.t);
        let storage = match detection::detect(model, point, None, &mut self.random)? {
            Detected::Sparse(found) => {
                let layout = &self.matrix.layout;
                if found.entries().all(|(row, column)| layout.slot(row, column).is_some()) {
                    return Ok(false);
                }
                Some(Storage::of(problem, found.with(self.pattern.iter().flat_map(|known| known.pairs()))))
            }
            Detected::Unknown if evidence.is_none() => None,
            Detected::Dense | Detected::Unknown => self.dense_storage(problem, t, evidence)?,
        };
        let Some(storage) = storage else { return Ok(false) };
        let is_declared = !matches!(problem.structure.declared, Declared::Nothing);
        let level = if is_declared { log::Level::Warn } else { log::Level::Debug };
        log::log!(level, "at t = {} the Jacobian has entries outside its structure; widening it", Number(t));
        self.adopt(problem, storage)?;
        Ok(true)
    }

    /// Decides whether a Jacobian that now seems dense is to be stored so.
    fn dense_storage(
        &self,
        problem: &Problem<'_>,
        t: f64,
        evidence: Option<Discrepancy>,
    ) -> Result<Option<Storage>, Failure> {
        let dense = Some(Storage::dense(problem.size));
        let is_declared = !matches!(problem.structure.declared, Declared::Nothing);
        if problem.size <= AFFORDABLE_DENSE {
            // A first search with this result would have chosen a dense matrix too.
            return Ok(dense.filter(|_| evidence.is_some() || self.was_found(problem)));
        }
        match evidence {
            None => Ok(None),
            Some(Discrepancy { row, harmful: false }) => {
                let t = Number(t);
                log::warn!("at t = {t} row {row} of the Jacobian has entries outside its structure, and seems dense");
                Ok(None)
            }
            Some(Discrepancy { row, .. }) if is_declared => Err(fatal(JacobianError::StructureTooNarrow { t, row })),
            Some(_) => Ok(dense),
        }
    }

    /// Moves to a new matrix, whose values are zero.
    fn adopt(&mut self, problem: &Problem<'_>, Storage { layout, pattern }: Storage) -> Result<(), Failure> {
        self.matrix = new_matrix(layout)?;
        self.pattern = pattern;
        let sizing = std::mem::take(&mut self.differences.sizing);
        self.differences = Differences::new(problem, &self.matrix.layout, sizing);
        Ok(())
    }
}
