//! The sparse LU engine: multifrontal factors where they prove accurate, and pivoted ones otherwise.
//!
//! Free row swaps force an analysis to allow for the fill of `AᵀA`. Stage matrices seldom need them,
//! so they are kept for the systems that fail a check; `docs/jacobians.md` has the times of both.

use std::sync::Arc;
use std::task::Poll;

use super::front::Factors;
use super::frontal::Frontal;
use super::pivoted::{Analysis, Pivoted, Refusal};
use super::plan::Plan;
use super::scaled::{Scaled, row_sizes, scale_for};
use crate::matrix::Pattern;
use crate::numeric::columns::Columns;
use crate::numeric::mix::first_non_finite;
use crate::numeric::threads::Threads;
use crate::stages::engine::{
    Backend, Config, Description, Engine, Factorization, Pencil, Precision, Progress, Shift, Target,
};
use crate::stages::{BatchError, BatchStats};

/// Multipliers up to this size are what threshold pivoting would accept. Larger ones may come from the
/// units of the unknowns alone, so they call for a trial solve, not for a refusal.
const HARMLESS_GROWTH: f64 = 32.0;

/// The backward error that a trial solve may have, with `f32` and with `f64` factors.
const TOLERABLE_ERROR: (f64, f64) = (1e-4, 1e-12);

/// Pivoted factors and their work space, over the multifrontal ones, on meshes.
const PIVOTED_MEMORY_RATIO: f64 = 4.0;

/// Rough nanoseconds for one real and one complex system, on the machine of `docs/jacobians.md`.
#[derive(Clone, Copy)]
pub(super) struct Cost {
    pub factor: f64,
    pub solve: f64,
}

impl Cost {
    pub fn of(plan: &Plan) -> Self {
        let (fronts, entries) = (plan.sum(|part| part.fronts.len() as f64), plan.sum(|part| part.factor_size as f64));
        let factor = 1000.0 * fronts + 6.0 * entries + 0.2 * plan.sum(|part| part.multiply_adds);
        Self { factor, solve: 150.0 * fronts + 1.5 * entries }
    }
}

/// What the systems share.
struct Shared {
    pattern: Arc<Pattern>,
    plan: Plan,
    threads: Threads,
    /// Made when a system first needs it.
    analysis: Option<Analysis>,
}

#[derive(Default)]
struct System {
    frontal: Frontal,
    pivoted: Pivoted,
    /// Whether the multifrontal factors failed their check.
    needs_pivoting: bool,
    refusal: Option<Refusal>,
    scales: Vec<f64>,
    /// The right-hand side and the solution of a trial solve.
    trial: (Vec<f64>, [Vec<f64>; 2]),
    /// The bytes for each number of the multifrontal factors that memory has been checked for.
    checked: usize,
}

impl System {
    fn factor_frontal(&mut self, shared: &Shared, pencil: Pencil<'_>, shift: Shift, precision: Precision) {
        let matrix = Scaled { pencil, shift, scales: &self.scales };
        let growth = self.frontal.factor(&shared.plan, &shared.threads, matrix, precision);
        (self.needs_pivoting, self.refusal) = (growth == f64::INFINITY, None);
        if growth > HARMLESS_GROWTH && !self.needs_pivoting {
            self.solve_trial(shared, shift);
            let matrix = Scaled { pencil, shift, scales: &self.scales };
            let error = matrix.backward_error(&shared.pattern, &self.trial.0, &self.trial.1);
            let tolerable = if precision == Precision::Single { TOLERABLE_ERROR.0 } else { TOLERABLE_ERROR.1 };
            self.needs_pivoting = error > tolerable || error.is_nan();
        }
    }

    fn factor_pivoted(&mut self, shared: &Shared, pencil: Pencil<'_>, shift: Shift) {
        let Some(analysis) = shared.analysis.as_ref().filter(|_| self.needs_pivoting) else { return };
        let matrix = Scaled { pencil, shift, scales: &self.scales };
        // Subnormals are not flushed here: faer's complex LU then picks bad pivots.
        self.refusal = self.pivoted.factor(analysis, matrix).err();
        if self.refusal.is_none() {
            self.solve_trial(shared, shift);
            let solution = &self.trial.1[..shift.width()];
            self.refusal = solution.iter().find_map(|plane| first_non_finite(plane)).map(|_| Refusal::Singular);
        }
    }

    /// Solves for a real vector of no special direction.
    fn solve_trial(&mut self, shared: &Shared, shift: Shift) {
        const GOLDEN: f64 = 0.618_033_988_749_895;
        let (mut side, mut x) = std::mem::take(&mut self.trial);
        side.clear();
        side.extend(self.scales.iter().zip(0..).map(|(scale, i)| (1.0 + (GOLDEN * f64::from(i)).fract()) / scale));
        for plane in &mut x {
            plane.clear();
            plane.resize(side.len(), 0.0);
        }
        self.solve(shared, [&side, &x[1]]);
        (0..shift.width()).for_each(|plane| self.read(shared, plane, &mut x[plane]));
        self.trial = (side, x);
    }

    fn solve(&mut self, shared: &Shared, side: [&[f64]; 2]) {
        match shared.analysis.as_ref().filter(|_| self.needs_pivoting) {
            Some(analysis) => self.pivoted.solve(analysis, &self.scales, side),
            None => self.frontal.solve(&shared.plan, &shared.threads, &self.scales, side),
        }
    }

    fn read(&self, shared: &Shared, plane: usize, out: &mut [f64]) {
        if self.needs_pivoting { self.pivoted.read(plane, out) } else { self.frontal.read(&shared.plan, plane, out) }
    }
}

pub(super) struct SparseLu {
    shared: Shared,
    cost: Cost,
    precision: Precision,
    systems: Vec<System>,
    row_sizes: Vec<[f64; 2]>,
    /// The most pivoted systems that memory has been checked for.
    checked_pivoted: usize,
}

impl SparseLu {
    pub fn new(pattern: &Arc<Pattern>, plan: Plan, config: &Config) -> Self {
        let cost = Cost::of(&plan);
        let shared = Shared { pattern: pattern.clone(), plan, threads: config.threads.clone(), analysis: None };
        Self {
            shared,
            cost,
            precision: config.precision,
            systems: Vec::new(),
            row_sizes: Vec::new(),
            checked_pivoted: 0,
        }
    }

    /// The numbers that the multifrontal factors of one system take, with their work space.
    fn numbers(&self) -> f64 {
        self.shared.plan.sum(|part| Factors::sizes(part).iter().map(|&size| size as f64).sum())
    }

    /// Gives the number of systems that failed their check.
    fn factor_frontal(&mut self, pencil: Pencil<'_>, shifts: &[Shift]) -> Result<usize, BatchError> {
        let (numbers, precision) = (self.numbers(), self.precision);
        let bytes = |shift: &Shift| shift.width() * if precision == Precision::Single { 4 } else { 8 };
        let systems = &mut self.systems[..shifts.len()];
        let more = systems.iter().zip(shifts).map(|(system, shift)| bytes(shift).saturating_sub(system.checked));
        BatchError::check_memory(numbers * more.sum::<usize>() as f64)?;
        let (shared, sizes) = (&self.shared, &self.row_sizes);
        shared.threads.for_each(0.5 * self.cost.factor, systems, &|index, system| {
            let (shift, reach) = (shifts[index], shifts[index].value.l1_norm());
            system.checked = system.checked.max(bytes(&shift));
            system.scales.clear();
            system.scales.extend(sizes.iter().map(|[mass, jacobian]| scale_for(mass + reach * jacobian)));
            system.factor_frontal(shared, pencil, shift, precision);
        });
        Ok(systems.iter().filter(|system| system.needs_pivoting).count())
    }

    fn factor_pivoted(&mut self, pencil: Pencil<'_>, shifts: &[Shift], count: usize) -> Result<(), BatchError> {
        let each = PIVOTED_MEMORY_RATIO * 2.0 * size_of::<f64>() as f64 * self.numbers();
        let out_of_memory = BatchError::OutOfMemory { bytes: each * count as f64 };
        BatchError::check_memory(each * count.saturating_sub(self.checked_pivoted) as f64)?;
        self.checked_pivoted = self.checked_pivoted.max(count);
        if self.shared.analysis.is_none() {
            self.shared.analysis = Some(Analysis::new(&self.shared.pattern).ok_or(out_of_memory.clone())?);
        }
        let (shared, systems) = (&self.shared, &mut self.systems[..shifts.len()]);
        shared.threads.for_each(self.cost.factor, systems, &|index, system| {
            system.factor_pivoted(shared, pencil, shifts[index]);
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
        self.systems.resize_with(self.systems.len().max(shifts.len()), System::default);
        row_sizes(&self.shared.pattern, pencil, &mut self.row_sizes);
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

    fn solve(&mut self, targets: &[Target], columns: &mut Columns, _: &mut BatchStats) -> Progress {
        let shared = &self.shared;
        // In each round every system takes one of its targets.
        for round in 0.. {
            let target = |system: usize| targets.iter().filter(|target| target.system == system).nth(round);
            let Some(last) = (0..self.systems.len()).rfind(|&system| target(system).is_some()) else { break };
            let (systems, sides) = (&mut self.systems[..=last], &*columns);
            shared.threads.for_each(0.5 * self.cost.solve, systems, &|index, system| {
                if let Some(&Target { column, complex, .. }) = target(index) {
                    system.solve(shared, [&sides[column], &sides[column + usize::from(complex)]]);
                }
            });
            for (system, target) in systems.iter().enumerate().filter_map(|(index, own)| Some((own, target(index)?))) {
                for plane in 0..=usize::from(target.complex) {
                    system.read(shared, plane, &mut columns[target.column + plane]);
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
