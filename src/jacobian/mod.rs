//! The Jacobian: its structure, its values, and the batch that holds it.

mod checks;
mod colouring;
mod detection;
mod differences;
mod increments;
mod long_rows;
mod near;
mod probe;
mod random;
mod sieve;
mod storage;

use std::sync::Arc;

use self::checks::Discrepancy;
use self::differences::Differences;
use self::increments::Stride;
use self::random::Random;
use self::storage::Storage;
use crate::error::{ErrorKind, Failure, JacobianError};
use crate::matrix::{Layout, Matrix, Pattern};
use crate::numeric::columns::Columns;
use crate::problem::structure::Declared;
use crate::problem::{Model, Problem};
use crate::stages::{BatchError, Config, Systems};

/// The structure is checked with the first Jacobian, and then each time their count has grown by this
/// factor: a check costs about as much as a narrow band's Jacobian.
const CHECK_SPACING: usize = 4;

/// Up to this size a dense LU is cheap enough to replace a structure without the user's say.
const AFFORDABLE_DENSE: usize = 1000;

/// Where a Jacobian is wanted. The slices have the Jacobian's size: of a second-order problem they
/// leave out `y'`, and `f` is the acceleration.
#[derive(Clone, Copy)]
pub(crate) struct Point<'a> {
    /// On the model's clock.
    pub t: f64,
    pub y: &'a [f64],
    /// `f(t, y)`, finite.
    pub f: &'a [f64],
    /// The error allowed in each component, positive.
    pub tolerance: &'a [f64],
    /// The time over which `f` acts on `y` in a step (its square for an acceleration); 0 if unknown.
    pub reach: f64,
}

/// `∂f/∂y`, inside the batch that factors it.
pub(crate) struct Jacobian {
    pub systems: Systems,
    pattern: Option<Arc<Pattern>>,
    differences: Differences,
    random: Random,
    /// Evaluations so far, and the one with which the structure is next checked.
    evaluations: usize,
    next_check: usize,
}

fn systems_for(problem: &Problem<'_>, layout: Layout, config: Config) -> Result<Systems, BatchError> {
    let mut systems = Systems::new(layout, config)?;
    if let Some(mass) = &problem.mass {
        systems.set_mass(mass.entries.iter().copied())?;
    }
    Ok(systems)
}

fn fatal(error: JacobianError) -> Failure {
    ErrorKind::from(error).into()
}

impl Jacobian {
    /// Settles the structure and sets up the batch. The values are zero until [`Self::evaluate`].
    pub fn new(model: &mut Model<'_>, point: Point<'_>, config: Config) -> Result<Self, Failure> {
        let mut random = Random::default();
        let Storage { layout, pattern } = Storage::first(model, point, config.backend, &mut random)?;
        let systems = systems_for(model.problem, layout, config)?;
        let differences = Differences::new(&systems.jacobian().layout);
        Ok(Self { systems, pattern, differences, random, evaluations: 0, next_check: 1 })
    }

    /// Renews the values, and drops the factors. The layout may grow. `scratch` may be reshaped and
    /// overwritten. After a failure the values are of no use.
    pub fn evaluate(
        &mut self,
        model: &mut Model<'_>,
        point: Point<'_>,
        scratch: &mut [Columns; 2],
    ) -> Result<(), Failure> {
        let structure = &model.problem.structure;
        if structure.jacobian.is_some() {
            self.ask_user(model, point)?;
            return if structure.check_jacobian {
                self.examine_user(model, point, true, scratch).map(drop)
            } else {
                Ok(())
            };
        }
        self.differences.evaluate(model, point, Stride::USUAL, self.systems.jacobian_mut(), scratch)?;
        self.evaluations += 1;
        if self.evaluations < self.next_check || self.is_dense() {
            return Ok(());
        }
        self.next_check = CHECK_SPACING * self.evaluations;
        let differenced = (self.systems.jacobian(), &self.differences.increments);
        let Some(found) = checks::worst_row(model, point, differenced, &mut self.random, scratch)? else {
            return Ok(());
        };
        // While Newton's iteration does not complain, a structure may leave out weak terms on purpose.
        if self.widen(model, point, Some(Discrepancy { harmful: false, ..found }))? {
            self.differences.evaluate(model, point, Stride::USUAL, self.systems.jacobian_mut(), scratch)?;
        }
        Ok(())
    }

    /// Calls of f that one evaluation takes.
    pub fn cost(&self, model: &Model<'_>) -> usize {
        if model.problem.structure.jacobian.is_some() { 1 } else { self.differences.cost() }
    }

    /// Looks for the reason why Newton's iteration keeps doing badly with a Jacobian evaluated at
    /// `point`. True if the structure changed, after which the values must be evaluated again.
    pub fn diagnose(&mut self, model: &mut Model<'_>, point: Point<'_>) -> Result<bool, Failure> {
        let scratch = &mut Default::default();
        if model.problem.structure.jacobian.is_some() {
            return self.examine_user(model, point, false, scratch);
        }
        if self.is_dense() {
            return Ok(false);
        }
        let estimate = self.estimate(model, point, scratch)?;
        let found =
            checks::worst_row(model, point, (&estimate, &self.differences.increments), &mut self.random, scratch)?;
        self.widen(model, point, found)
    }

    /// The pattern, if one was declared or found.
    pub fn pattern(&self) -> Option<Arc<Pattern>> {
        self.pattern.clone()
    }

    fn is_dense(&self) -> bool {
        matches!(self.systems.jacobian().layout, Layout::Dense { .. })
    }

    /// Differences in a matrix of their own, which leaves the factors alone.
    fn estimate(
        &mut self,
        model: &mut Model<'_>,
        point: Point<'_>,
        scratch: &mut [Columns; 2],
    ) -> Result<Matrix, Failure> {
        let layout = &self.systems.jacobian().layout;
        // A comparison with the user's Jacobian holds two.
        BatchError::check_memory(2.0 * size_of::<f64>() as f64 * layout.slots() as f64)?;
        let mut estimate = Matrix::zeros(layout.clone());
        self.differences.evaluate(model, point, Stride::USUAL, &mut estimate, scratch)?;
        Ok(estimate)
    }

    /// Calls the user's Jacobian. Entries that a search missed join the pattern.
    fn ask_user(&mut self, model: &Model<'_>, point: Point<'_>) -> Result<(), Failure> {
        let (structure, t) = (&model.problem.structure, model.time(point.t));
        let Some(jacobian) = &structure.jacobian else { return Ok(()) };
        for is_last_try in [false, true] {
            let matrix = self.systems.jacobian_mut();
            matrix.clear();
            jacobian(t, point.y, matrix);
            let strays: Vec<(usize, usize)> = matrix.strays().collect();
            let Some(&first) = strays.first() else { break };
            let refused =
                strays.iter().copied().find(|&(row, column)| !structure.leaves_open(point.y.len(), row, column));
            let Some(pattern) = self.pattern.as_ref().filter(|_| refused.is_none() && !is_last_try) else {
                let (row, column) = refused.unwrap_or(first);
                return Err(fatal(JacobianError::OutsideStructure { row, column }));
            };
            self.adopt(model.problem, Storage::of(model.problem, pattern.with(strays.iter().copied())))?;
        }
        let bad = self.systems.jacobian().first_non_finite();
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
        let (mut estimate, mut widened) = (self.estimate(model, point, scratch)?, false);
        if !self.is_dense() {
            let differenced = (&estimate, &self.differences.increments);
            let found = checks::worst_row(model, point, differenced, &mut self.random, scratch)?;
            let found = found.map(|found| Discrepancy { harmful: found.harmful || strict, ..found });
            widened = found.is_some() && self.widen(model, point, found)?;
        }
        if widened {
            self.ask_user(model, point)?;
            estimate = self.estimate(model, point, scratch)?;
        }
        let both = (self.systems.jacobian(), &estimate);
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
        let (problem, t) = (model.problem, model.time(point.t));
        let is_declared = !matches!(problem.structure.declared, Declared::Nothing);
        let (row, storage) = if let Some(found) = detection::detect(model, point, None, &mut self.random)? {
            let layout = &self.systems.jacobian().layout;
            let outside = found.entries().find(|&(row, column)| layout.slot(row, column).is_none());
            let Some((row, _)) = outside else { return Ok(false) };
            (row, Storage::of(problem, found.with(self.pattern.iter().flat_map(|known| known.pairs()))))
        } else {
            let Some(Discrepancy { row, harmful }) = evidence else { return Ok(false) };
            if problem.equations > AFFORDABLE_DENSE && !harmful {
                log::warn!("at t = {t} row {row} of the Jacobian has entries outside its structure, and seems dense");
                return Ok(false);
            } else if problem.equations > AFFORDABLE_DENSE && is_declared {
                return Err(fatal(JacobianError::StructureTooNarrow { t, row }));
            }
            (row, Storage::dense(problem.equations))
        };
        let level = if is_declared { log::Level::Warn } else { log::Level::Debug };
        log::log!(level, "at t = {t} row {row} of the Jacobian has entries outside its structure; widening it");
        self.adopt(problem, storage)?;
        Ok(true)
    }

    /// Moves to a new batch, whose values are zero.
    fn adopt(&mut self, problem: &Problem<'_>, Storage { layout, pattern }: Storage) -> Result<(), Failure> {
        let stats = self.systems.stats;
        self.systems = systems_for(problem, layout, self.systems.config().clone())?;
        self.systems.stats = stats;
        (self.pattern, self.differences) = (pattern, Differences::new(&self.systems.jacobian().layout));
        Ok(())
    }
}
