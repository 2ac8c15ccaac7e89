//! The sparse LU engine: multifrontal factors where they prove accurate, and pivoted ones otherwise.
//!
//! Free row swaps force an analysis to allow for the fill of `AᵀA`. Stage matrices seldom need them,
//! so they are kept for the systems that fail a check; `docs/jacobians.md` has the times of both.

use std::sync::Arc;
use std::task::Poll;

use super::front::PartFactors;
use super::frontal::Frontal;
use super::pivoted::{Analysis, Pivoted, Refusal};
use super::scaled::{Scaled, row_sizes, scale_for};
use super::symbolic::Symbolic;
use crate::linalg::accuracy::Accuracy;
use crate::linalg::engine::{
    Backend, Config, Description, Engine, Factorization, Pencil, Precision, Progress, Shift, Target,
};
use crate::linalg::error::BatchError;
use crate::linalg::stats::BatchStats;
use crate::matrix::Pattern;
use crate::numeric::columns::Columns;
use crate::numeric::threads::Threads;
use crate::numeric::vectors::first_non_finite;

/// Multipliers up to this size are what threshold pivoting would accept. Larger ones may come from the
/// units of the unknowns alone, so they call for a trial solve, not for a refusal.
const HARMLESS_GROWTH: f64 = 32.0;

/// The backward error that a trial solve may have: three to four digits above the rounding error of the factors.
const TOLERABLE_SINGLE_ERROR: f64 = 1e-4;
const TOLERABLE_DOUBLE_ERROR: f64 = 1e-12;

/// Pivoted factors and their work space, over the multifrontal ones, on meshes.
const PIVOTED_MEMORY_RATIO: f64 = 4.0;

/// Rough nanoseconds for one real and one complex system, on the machine of `docs/jacobians.md`.
#[derive(Clone, Copy)]
pub(in crate::linalg) struct Cost {
    pub factor: f64,
    pub solve: f64,
}

impl Cost {
    /// What each front costs whatever its size.
    const FRONT: Self = Self { factor: 1000.0, solve: 150.0 };
    /// What each entry of the factors costs to store or to read.
    const ENTRY: Self = Self { factor: 6.0, solve: 1.5 };
    /// Each multiply-add of one real factorisation.
    const MULTIPLY_ADD: f64 = 0.2;
    /// The systems that a cost is for.
    const SYSTEMS: f64 = 2.0;

    pub(super) fn of(symbolic: &Symbolic) -> Self {
        let fronts = symbolic.sum(|part| part.fronts.len() as f64);
        let entries = symbolic.sum(|part| part.factor_size as f64);
        Self::of_counts(fronts, entries, symbolic.sum(|part| part.multiply_adds))
    }

    pub(super) fn of_counts(fronts: f64, entries: f64, multiply_adds: f64) -> Self {
        let factor = Self::FRONT.factor * fronts + Self::ENTRY.factor * entries + Self::MULTIPLY_ADD * multiply_adds;
        Self { factor, solve: Self::FRONT.solve * fronts + Self::ENTRY.solve * entries }
    }
}

/// What the systems share.
struct Common {
    pattern: Arc<Pattern>,
    symbolic: Symbolic,
    threads: Threads,
    /// Made when a system first needs it.
    analysis: Option<Analysis>,
}

/// A solve that checks the factors.
#[derive(Default)]
struct Trial {
    side: Vec<f64>,
    /// Plane by plane.
    x: [Vec<f64>; 2],
}

#[derive(Default)]
struct SparseSystem {
    frontal: Frontal,
    pivoted: Pivoted,
    /// Whether the multifrontal factors failed their check.
    needs_pivoting: bool,
    refusal: Option<Refusal>,
    scales: Vec<f64>,
    trial: Trial,
    /// The bytes for each number of the multifrontal factors that memory has been checked for.
    checked: usize,
}

impl SparseSystem {
    fn factor_frontal(&mut self, common: &Common, pencil: Pencil<'_>, shift: Shift, precision: Precision) {
        let matrix = Scaled { pencil, shift, scales: &self.scales };
        let growth = self.frontal.factor(&common.symbolic, &common.threads, matrix, precision);
        self.needs_pivoting = growth == f64::INFINITY;
        self.refusal = None;
        if growth > HARMLESS_GROWTH && !self.needs_pivoting {
            self.solve_trial(common, shift);
            let matrix = Scaled { pencil, shift, scales: &self.scales };
            let error = matrix.backward_error(&common.pattern, &self.trial.side, &self.trial.x);
            let tolerable =
                if precision == Precision::Single { TOLERABLE_SINGLE_ERROR } else { TOLERABLE_DOUBLE_ERROR };
            self.needs_pivoting = error > tolerable || error.is_nan();
        }
    }

    fn factor_pivoted(&mut self, common: &Common, pencil: Pencil<'_>, shift: Shift) {
        let Some(analysis) = common.analysis.as_ref().filter(|_| self.needs_pivoting) else { return };
        let matrix = Scaled { pencil, shift, scales: &self.scales };
        self.refusal = self.pivoted.factor(analysis, matrix).err();
        if self.refusal.is_none() {
            self.solve_trial(common, shift);
            let solution = &self.trial.x[..shift.width()];
            self.refusal = solution.iter().find_map(|plane| first_non_finite(plane)).map(|_| Refusal::Singular);
        }
    }

    /// Solves for a real vector of no special direction.
    fn solve_trial(&mut self, common: &Common, shift: Shift) {
        const GOLDEN: f64 = 0.618_033_988_749_895;
        let Trial { mut side, mut x } = std::mem::take(&mut self.trial);
        side.clear();
        side.extend(self.scales.iter().zip(0..).map(|(scale, i)| (1.0 + (GOLDEN * f64::from(i)).fract()) / scale));
        for plane in &mut x {
            plane.clear();
            plane.resize(side.len(), 0.0);
        }
        self.solve(common, [&side, &x[1]]);
        (0..shift.width()).for_each(|plane| self.read(common, plane, &mut x[plane]));
        self.trial = Trial { side, x };
    }

    fn solve(&mut self, common: &Common, side: [&[f64]; 2]) {
        match common.analysis.as_ref().filter(|_| self.needs_pivoting) {
            Some(analysis) => self.pivoted.solve(analysis, &self.scales, side),
            None => self.frontal.solve(&common.symbolic, &common.threads, &self.scales, side),
        }
    }

    fn read(&self, common: &Common, plane: usize, out: &mut [f64]) {
        if self.needs_pivoting {
            self.pivoted.read(plane, out)
        } else {
            self.frontal.read(&common.symbolic, plane, out)
        }
    }
}

pub(super) struct SparseLu {
    common: Common,
    cost: Cost,
    precision: Precision,
    systems: Vec<SparseSystem>,
    row_sizes: Vec<[f64; 2]>,
    /// The most pivoted systems that memory has been checked for.
    checked_pivoted: usize,
}

impl SparseLu {
    pub fn new(pattern: &Arc<Pattern>, symbolic: Symbolic, config: &Config) -> Self {
        let cost = Cost::of(&symbolic);
        let common = Common { pattern: pattern.clone(), symbolic, threads: config.threads.clone(), analysis: None };
        Self {
            common,
            cost,
            precision: config.precision,
            systems: Vec::new(),
            row_sizes: Vec::new(),
            checked_pivoted: 0,
        }
    }

    /// The numbers that the multifrontal factors of one system take, with their work space.
    fn numbers(&self) -> f64 {
        self.common.symbolic.sum(|part| PartFactors::sizes(part).iter().map(|&size| size as f64).sum())
    }

    /// Gives the number of systems that failed their check.
    fn factor_frontal(&mut self, pencil: Pencil<'_>, shifts: &[Shift]) -> Result<usize, BatchError> {
        let numbers = self.numbers();
        let precision = self.precision;
        let bytes = |shift: &Shift| {
            shift.width() * if precision == Precision::Single { size_of::<f32>() } else { size_of::<f64>() }
        };
        let systems = &mut self.systems[..shifts.len()];
        let more = systems.iter().zip(shifts).map(|(system, shift)| bytes(shift).saturating_sub(system.checked));
        BatchError::check_memory(numbers * more.sum::<usize>() as f64)?;
        let common = &self.common;
        let sizes = &self.row_sizes;
        common.threads.for_each(self.cost.factor / Cost::SYSTEMS, systems, &|index, system| {
            let shift = shifts[index];
            let reach = shifts[index].value.l1_norm();
            system.checked = system.checked.max(bytes(&shift));
            system.scales.clear();
            system.scales.extend(sizes.iter().map(|[mass, jacobian]| scale_for(mass + reach * jacobian)));
            system.factor_frontal(common, pencil, shift, precision);
        });
        Ok(systems.iter().filter(|system| system.needs_pivoting).count())
    }

    fn factor_pivoted(&mut self, pencil: Pencil<'_>, shifts: &[Shift], count: usize) -> Result<(), BatchError> {
        let each = PIVOTED_MEMORY_RATIO * 2.0 * size_of::<f64>() as f64 * self.numbers();
        let out_of_memory = BatchError::OutOfMemory { bytes: each * count as f64 };
        BatchError::check_memory(each * count.saturating_sub(self.checked_pivoted) as f64)?;
        self.checked_pivoted = self.checked_pivoted.max(count);
        if self.common.analysis.is_none() {
            self.common.analysis = Some(Analysis::new(&self.common.pattern).ok_or(out_of_memory.clone())?);
        }
        let common = &self.common;
        let systems = &mut self.systems[..shifts.len()];
        common.threads.for_each(self.cost.factor, systems, &|index, system| {
            system.factor_pivoted(common, pencil, shifts[index]);
        });
        match systems.iter().enumerate().find_map(|(index, system)| Some((index, system.refusal?))) {
            Some((index, Refusal::Singular)) => Err(BatchError::Singular { index }),
            Some((_, Refusal::OutOfMemory)) => Err(out_of_memory),
            None => Ok(()),
        }
    }
}

impl Engine for SparseLu {
    fn factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift], stats: &mut BatchStats) -> Progress {
        self.systems.resize_with(self.systems.len().max(shifts.len()), SparseSystem::default);
        row_sizes(&self.common.pattern, pencil, &mut self.row_sizes);
        let mut failed = self.factor_frontal(pencil, shifts)?;
        if failed > 0 && self.precision == Precision::Single {
            self.precision = Precision::Double;
            stats.precision_changes += 1;
            failed = self.factor_frontal(pencil, shifts)?;
        }
        if failed > 0 {
            stats.pivoted_retries += 1;
            self.factor_pivoted(pencil, shifts, failed)?;
        }
        Poll::Ready(Ok(()))
    }

    fn solve(&mut self, _: &Accuracy, targets: &[Target], columns: &mut Columns, _: &mut BatchStats) -> Progress {
        let common = &self.common;
        // In each round every system takes one of its targets.
        for round in 0.. {
            let target = |system: usize| targets.iter().filter(|target| target.system == system).nth(round);
            let Some(last) = (0..self.systems.len()).rfind(|&system| target(system).is_some()) else { break };
            let systems = &mut self.systems[..=last];
            let sides = &*columns;
            common.threads.for_each(self.cost.solve / Cost::SYSTEMS, systems, &|index, system| {
                if let Some(&Target { column, complex, .. }) = target(index) {
                    system.solve(common, [&sides[column], &sides[column + usize::from(complex)]]);
                }
            });
            for (system, target) in systems.iter().enumerate().filter_map(|(index, own)| Some((own, target(index)?))) {
                for plane in 0..=usize::from(target.complex) {
                    system.read(common, plane, &mut columns[target.column + plane]);
                }
            }
        }
        Poll::Ready(Ok(()))
    }

    fn describe(&self) -> Description {
        let factor_cost = self.cost.factor / self.cost.solve;
        Description {
            backend: Backend::Cpu,
            precision: self.precision,
            factorization: Factorization::Sparse,
            factor_cost,
        }
    }
}
