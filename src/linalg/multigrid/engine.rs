//! The multigrid engine: what it keeps from call to call, its precision, and how far it trusts its estimates.

use std::task::Poll;

use super::hierarchy::{Hierarchy, Matrices};
use super::lanes::{Double, Narrow, Wide};
use super::smoother::SWEEPS;
use super::solver::{AnySolver, MOST_TRUST, Solver};
use crate::linalg::accuracy::Accuracy;
use crate::linalg::engine::{
    Backend, Config, Description, Engine, Factorization, Pencil, Precision, Progress, Shift, Target,
};
use crate::linalg::error::BatchError;
use crate::linalg::stats::BatchStats;
use crate::matrix::Layout;
use crate::numeric::columns::Columns;
use crate::numeric::threads::Threads;

/// The hierarchy and its copy for the lanes, for each entry; and the vectors, for each unknown.
const BYTES_PER_ENTRY: f64 = 70.0;
const BYTES_PER_UNKNOWN: f64 = 300.0;

/// Up to this `|shift·J| / |M|` on the diagonal, rounding to `f32` changes a smooth solution by under 1%.
const STIFFEST_SINGLE: f64 = 1e5;

/// The range of the masses, and of the tolerances, whose squares `f32` still holds beside that stiffness.
pub(in crate::linalg) const WIDEST_SINGLE: f64 = 1e10;

/// Up to this stiffness a sweep alone reduces every error, so that the estimate needs no test.
const STIFFEST_UNTESTED: f64 = 2.0;

/// A test holds until the stiffness has grown by this factor. The true error can grow no faster beside its
/// estimate, and Newton's iteration copes with that much.
pub(in crate::linalg) const TESTED_GROWTH: f64 = 8.0;

/// It also holds for only so many Jacobians.
pub(in crate::linalg) const TESTED_JACOBIANS: usize = 16;

/// A sound hierarchy takes fewer cycles than this for each digit. When the surplus would have paid for new
/// aggregates, and the transport has changed since the old ones, they are chosen anew.
const CYCLES_PER_DIGIT: f64 = 2.5;
const AGGREGATION_IN_CYCLES: f64 = 20.0;

/// New shifts, in solves.
const FACTOR_COST: f64 = 0.2;

/// The lanes that the work is done in, from the fastest to the most capable.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Kind {
    Narrow,
    Wide,
    Double,
}

/// The outcome of the latest solve with a known solution.
#[derive(Clone, Copy)]
struct Test {
    /// The estimate of the error over the true one.
    trust: f64,
    /// The largest shift, and its product with the diagonal of `J`.
    shift: f64,
    stiffness: f64,
    coarsenings: usize,
    jacobians: usize,
}

pub(in crate::linalg) struct Multigrid {
    layout: Layout,
    threads: Threads,
    kind: Kind,
    hierarchy: Option<Hierarchy>,
    solver: Option<Box<dyn AnySolver>>,
    /// Of the pencil, and how many there have been.
    version: Option<u64>,
    jacobians: usize,
    /// The largest `|J| / |M|` on the diagonal; infinite with an algebraic equation or a mass beyond `f32`.
    rate: f64,
    /// The largest of the present shifts.
    shift: f64,
    test: Option<Test>,
    /// Whether the latest solve asked for more than `f32` can give.
    is_beyond_single: bool,
    surplus_cycles: f64,
    /// The rough time of all cycles so far, from their count.
    pub(super) work_ns: f64,
}

impl Multigrid {
    pub fn new(layout: &Layout, config: &Config) -> Result<Self, BatchError> {
        let bytes = BYTES_PER_ENTRY * layout.slots() as f64 + BYTES_PER_UNKNOWN * layout.n() as f64;
        BatchError::check_memory(bytes)?;
        // Slots are kept in 32 bits.
        i32::try_from(layout.slots()).map_err(|_| BatchError::OutOfMemory { bytes })?;
        Ok(Self {
            layout: layout.clone(),
            threads: config.threads.clone(),
            kind: if config.precision == Precision::Single { Kind::Narrow } else { Kind::Double },
            hierarchy: None,
            solver: None,
            version: None,
            jacobians: 0,
            rate: 0.0,
            shift: 0.0,
            test: None,
            is_beyond_single: false,
            surplus_cycles: 0.0,
            work_ns: 0.0,
        })
    }

    /// Frees all but the settings.
    pub(super) fn release(&mut self) {
        self.hierarchy = None;
        self.solver = None;
        self.version = None;
        self.test = None;
    }

    fn take_pencil(&mut self, pencil: Pencil<'_>) -> &mut Hierarchy {
        if self.hierarchy.as_ref().is_some_and(|hierarchy| !hierarchy.has_mass(pencil.mass)) {
            self.release();
        }
        let is_new = self.version.replace(pencil.version) != Some(pencil.version);
        if let Some(hierarchy) = self.hierarchy.as_mut().filter(|_| is_new) {
            hierarchy.update(pencil.jacobian);
        }
        let hierarchy = self.hierarchy.get_or_insert_with(|| Hierarchy::new(&self.layout, pencil, &self.threads));
        if is_new {
            self.jacobians += 1;
            self.rate = diagonal_rate(&hierarchy.levels[0]);
            self.solver.iter_mut().for_each(|solver| solver.note_new_jacobian());
        }
        if hierarchy.has_drifted && self.surplus_cycles > AGGREGATION_IN_CYCLES {
            log::debug!("multigrid has slowed since the transport changed, and chooses new aggregates");
            hierarchy.forget_aggregates();
            self.solver = None;
            self.surplus_cycles = 0.0;
        }
        hierarchy
    }

    fn use_at_least(&mut self, kind: Kind, stats: &mut BatchStats) {
        if kind > self.kind {
            if kind == Kind::Double {
                log::debug!("multigrid changes from f32 to f64");
                stats.precision_changes += 1;
                self.test = None;
            }
            self.kind = kind;
            self.solver = None;
        }
    }

    fn prepare(&mut self, pencil: Pencil<'_>, shifts: &[Shift], stats: &mut BatchStats) -> Result<(), BatchError> {
        let shift = shifts.iter().map(|shift| shift.value.norm()).fold(0.0, f64::max);
        self.shift = shift;
        let depth = self.take_pencil(pencil).depth_for(shift);
        if shift * self.rate > STIFFEST_SINGLE {
            self.use_at_least(Kind::Double, stats);
        } else if shifts.len() > 2 {
            self.use_at_least(Kind::Wide, stats);
        }
        let Some(hierarchy) = &self.hierarchy else { return Err(BatchError::NoJacobian) };
        if self.solver.is_none() {
            let lanes = if self.kind == Kind::Double { size_of::<Double>() } else { size_of::<Wide>() };
            let block_entries = (hierarchy.cells.fields - 1) * self.layout.n();
            BatchError::check_memory(SWEEPS as f64 * lanes as f64 * block_entries as f64)?;
        }
        let solver = self.solver.get_or_insert_with(|| match self.kind {
            Kind::Narrow => Box::new(Solver::<Narrow>::new(hierarchy, &self.threads)),
            Kind::Wide => Box::new(Solver::<Wide>::new(hierarchy, &self.threads)),
            Kind::Double => Box::new(Solver::<Double>::new(hierarchy, &self.threads)),
        });
        if solver.factor(hierarchy, depth, shifts) { Ok(()) } else { Err(BatchError::MultigridStalled) }
    }

    /// False if it stalls.
    fn iterate(&mut self, accuracy: &Accuracy, targets: &[Target], columns: &mut Columns) -> bool {
        let (Some(hierarchy), Some(solver)) = (&self.hierarchy, &mut self.solver) else { return false };
        self.is_beyond_single = accuracy.relative < Accuracy::TIGHTEST_SINGLE || accuracy.range > WIDEST_SINGLE;
        let is_attainable = accuracy.relative >= Accuracy::TIGHTEST_DOUBLE;
        if !is_attainable || (self.kind != Kind::Double && self.is_beyond_single) {
            return false;
        }
        let ones = (accuracy.weights.n() == 0).then(|| Columns::ones(columns.n()));
        let weights = ones.as_ref().unwrap_or(&accuracy.weights);
        solver.set_weights(hierarchy, weights, accuracy.version);
        let stiffness = self.shift * self.rate;
        let holds = |test: &Test| {
            self.shift <= TESTED_GROWTH * test.shift
                && stiffness <= TESTED_GROWTH * test.stiffness
                && hierarchy.coarsenings == test.coarsenings
                && self.jacobians < test.jacobians + TESTED_JACOBIANS
        };
        let is_mild = stiffness.max(self.shift * hierarchy.levels[0].transport_rate) <= STIFFEST_UNTESTED;
        let trust = match self.test.filter(holds) {
            _ if is_mild => MOST_TRUST,
            Some(test) => test.trust,
            None => {
                let Some(trust) = solver.test() else { return false };
                let coarsenings = hierarchy.coarsenings;
                self.test = Some(Test { trust, shift: self.shift, stiffness, coarsenings, jacobians: self.jacobians });
                trust
            }
        };
        solver.solve(hierarchy, weights, trust * accuracy.relative, targets, columns)
    }
}

/// See [`Multigrid::rate`].
fn diagonal_rate(finest: &Matrices) -> f64 {
    let jacobian = &finest.jacobian;
    let mut largest = 0.0_f64;
    for field in 0..jacobian.fields {
        let masses = finest.mass.as_ref().map(|mass| &mass.own_local(field).values);
        for (cell, reaction) in jacobian.own_local(field).values.iter().enumerate() {
            let mass = masses.map_or(1.0, |masses| masses[cell].abs());
            if !(WIDEST_SINGLE.recip()..WIDEST_SINGLE).contains(&mass) {
                return f64::INFINITY;
            }
            largest = largest.max(reaction.abs() / mass);
        }
    }
    largest + finest.own_transport_rate
}

impl Engine for Multigrid {
    fn factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift], stats: &mut BatchStats) -> Progress {
        Poll::Ready(self.threads.clone().enter(|| self.prepare(pencil, shifts, stats)))
    }

    fn solve(
        &mut self,
        accuracy: &Accuracy,
        targets: &[Target],
        columns: &mut Columns,
        stats: &mut BatchStats,
    ) -> Progress {
        let has_converged = self.threads.clone().enter(|| self.iterate(accuracy, targets, columns));
        if let Some(solver) = &mut self.solver {
            let cycles = solver.take_cycles();
            stats.multigrid_cycles += cycles;
            self.work_ns += cycles as f64 * solver.cycle_ns();
            let expected = 1.0 - CYCLES_PER_DIGIT * accuracy.relative.log10();
            self.surplus_cycles = (self.surplus_cycles + cycles as f64 - expected).max(0.0);
        }
        Poll::Ready(if has_converged { Ok(()) } else { Err(BatchError::MultigridStalled) })
    }

    fn recover_from_stall(&mut self, is_lone: bool, stats: &mut BatchStats) -> bool {
        let is_single = self.kind != Kind::Double;
        let has_drifted = self.hierarchy.as_ref().is_some_and(|hierarchy| hierarchy.has_drifted);
        if has_drifted {
            // So the next factorisation chooses new aggregates.
            self.surplus_cycles = f64::INFINITY;
        }
        if is_single && (self.is_beyond_single || !(is_lone || has_drifted)) {
            self.use_at_least(Kind::Double, stats);
            return true;
        }
        has_drifted && !is_lone
    }

    fn describe(&self) -> Description {
        Description {
            backend: Backend::Cpu,
            precision: if self.kind == Kind::Double { Precision::Double } else { Precision::Single },
            factorization: Factorization::Multigrid {
                fields: self.hierarchy.as_ref().map_or(1, |own| own.cells.fields),
            },
            factor_cost: FACTOR_COST,
        }
    }
}
