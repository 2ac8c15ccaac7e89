//! The choice between multigrid and an LU: first by estimated cost, and then by counted work.
//!
//! No clock takes part, so a run makes the same choices on any machine and any number of threads.

use std::sync::Arc;
use std::task::Poll;

use super::engine::Multigrid;
use crate::linalg::accuracy::Accuracy;
use crate::linalg::engine::{Config, Description, Engine, Pencil, Progress, Shift, Target};
use crate::linalg::error::BatchError;
use crate::linalg::sparse::{Cost, Mesh};
use crate::linalg::stats::BatchStats;
use crate::matrix::{Layout, Pattern};
use crate::numeric::columns::Columns;

/// The time of a typical solve by a sound hierarchy, for each entry of `J`, in the units of [`Cost`].
const SOLVE_NS_PER_ENTRY: f64 = 12.0;

/// The solves of a typical step. An LU is renewed in about every second step, since steps are held for it.
const SOLVES_PER_STEP: f64 = 4.0;
const SHARE_REFACTORED: f64 = 0.5;

/// Multigrid must promise this gain, since an LU is exact and cannot stall.
const LEAST_GAIN: f64 = 2.0;

/// Below this size the fixed costs of a hierarchy outweigh any gain.
const FEWEST_UNKNOWNS: usize = 1500;

/// The analysis of a sparse LU, for each entry of `J`.
const ANALYSIS_NS_PER_ENTRY: f64 = 200.0;

/// Multigrid is tried again when the LU has done this many times the work that was lost on it, so that all
/// such trials together add little.
const PATIENCE: f64 = 16.0;

/// Builds the LU for a pattern, and gives its cost.
pub(in crate::linalg) type LuBuilder = fn(&Arc<Pattern>, &Config) -> Result<(Box<dyn Engine>, Cost), BatchError>;

struct Choice {
    pattern: Arc<Pattern>,
    config: Config,
    multigrid: Multigrid,
    build_lu: LuBuilder,
    /// Present once it has been analysed. `lu_cost` is an estimate until then.
    lu: Option<Box<dyn Engine>>,
    lu_cost: Cost,
    lacks_memory_for_lu: bool,
    uses_lu: bool,
    /// The work by which multigrid has lately exceeded what the LU would have taken.
    excess_ns: f64,
    /// All the work of multigrid that ended in a change to the LU, and the LU's work since the last change.
    lost_ns: f64,
    lu_work_ns: f64,
}

/// The engine for a pattern on the CPU.
pub(in crate::linalg) fn cheaper_of(
    pattern: &Arc<Pattern>,
    config: &Config,
    build_lu: LuBuilder,
) -> Result<Box<dyn Engine>, BatchError> {
    if pattern.size() < FEWEST_UNKNOWNS {
        return Ok(build_lu(pattern, config)?.0);
    }
    // The fill of a mesh can be told from its shape. Any other pattern must be analysed.
    let (lu, lu_cost) = match Mesh::of(pattern) {
        Some(mesh) => (None, mesh.lu_cost()),
        None => match build_lu(pattern, config) {
            Ok((lu, cost)) => (Some(lu), cost),
            Err(_) => (None, Cost { factor: f64::INFINITY, solve: f64::INFINITY }),
        },
    };
    let step_by_lu = SHARE_REFACTORED * lu_cost.factor + SOLVES_PER_STEP * lu_cost.solve;
    let step_by_multigrid = SOLVES_PER_STEP * SOLVE_NS_PER_ENTRY * pattern.entry_count() as f64;
    log::debug!("a step is estimated at {step_by_lu:.1e} ns by LU and {step_by_multigrid:.1e} ns by multigrid");
    if step_by_lu < LEAST_GAIN * step_by_multigrid {
        return lu.map_or_else(|| Ok(build_lu(pattern, config)?.0), Ok);
    }
    Ok(Box::new(Choice {
        multigrid: Multigrid::new(&Layout::Sparse(pattern.clone()), config)?,
        pattern: pattern.clone(),
        config: config.clone(),
        build_lu,
        lu,
        lu_cost,
        lacks_memory_for_lu: false,
        uses_lu: false,
        excess_ns: 0.0,
        lost_ns: 0.0,
        lu_work_ns: 0.0,
    }))
}

impl Choice {
    /// Analyses the LU unless that has been done. False if it does not fit in memory.
    fn has_lu(&mut self) -> bool {
        if self.lu.is_none() && !self.lacks_memory_for_lu {
            match (self.build_lu)(&self.pattern, &self.config) {
                Ok((lu, cost)) => {
                    self.lu = Some(lu);
                    self.lu_cost = cost;
                }
                Err(error) => self.give_up_lu(&error),
            }
        }
        self.lu.is_some()
    }

    fn give_up_lu(&mut self, error: &BatchError) {
        log::info!("multigrid must go on, since there is no room for an LU: {error}");
        self.lu = None;
        self.lacks_memory_for_lu = true;
        self.uses_lu = false;
    }

    fn change_to_lu(&mut self, stats: &mut BatchStats) {
        self.uses_lu = true;
        self.lost_ns = 2.0 * self.lost_ns + self.excess_ns.max(self.analysis_ns());
        self.lu_work_ns = 0.0;
        self.excess_ns = 0.0;
        self.multigrid.release();
        stats.lu_fallbacks += 1;
    }

    fn analysis_ns(&self) -> f64 {
        ANALYSIS_NS_PER_ENTRY * self.pattern.entry_count() as f64
    }

    /// Whether multigrid's counted work calls for the LU.
    fn is_too_slow(&mut self) -> bool {
        if self.uses_lu || self.excess_ns <= self.analysis_ns() + self.lu_cost.factor {
            return false;
        }
        // An excess over a mere estimate pays for the analysis, and must then show again.
        let was_analysed = self.lu.is_some();
        if !was_analysed && self.has_lu() {
            self.excess_ns = self.analysis_ns();
        }
        was_analysed
    }

    /// Notes work that the LU did, or would have done.
    fn note_lu_work(&mut self, nanoseconds: f64) {
        self.lu_work_ns += nanoseconds;
        self.excess_ns = (self.excess_ns - nanoseconds).max(0.0);
    }

    fn active_lu(&mut self) -> Option<&mut Box<dyn Engine>> {
        self.lu.as_mut().filter(|_| self.uses_lu)
    }
}

impl Engine for Choice {
    fn factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift], stats: &mut BatchStats) -> Progress {
        if self.uses_lu && self.lu_work_ns > PATIENCE * (self.lost_ns + self.lu_cost.factor) {
            log::debug!("multigrid is tried again");
            self.uses_lu = false;
        }
        self.note_lu_work(if self.uses_lu { 1.0 } else { SHARE_REFACTORED } * self.lu_cost.factor);
        match self.active_lu().map(|lu| lu.factor(pencil, shifts, stats)) {
            Some(Poll::Ready(Err(error @ BatchError::OutOfMemory { .. }))) => self.give_up_lu(&error),
            Some(progress) => return progress,
            None => {}
        }
        self.multigrid.factor(pencil, shifts, stats)
    }

    fn solve(
        &mut self,
        accuracy: &Accuracy,
        targets: &[Target],
        columns: &mut Columns,
        stats: &mut BatchStats,
    ) -> Progress {
        if self.is_too_slow() {
            log::debug!("multigrid takes more work than an LU would, and gives way to that");
            self.change_to_lu(stats);
            // As after a stall, the batch will ask for new factors and repeat this call.
            return Poll::Ready(Err(BatchError::MultigridStalled));
        }
        let before = self.multigrid.work_ns;
        let progress = match self.active_lu() {
            Some(lu) => lu.solve(accuracy, targets, columns, stats),
            None => self.multigrid.solve(accuracy, targets, columns, stats),
        };
        self.excess_ns += self.multigrid.work_ns - before;
        // A cost is for three real columns.
        let planes: usize = targets.iter().map(|target| 1 + usize::from(target.complex)).sum();
        self.note_lu_work(self.lu_cost.solve * planes as f64 / 3.0);
        progress
    }

    fn recover_from_stall(&mut self, is_lone: bool, stats: &mut BatchStats) -> bool {
        if self.uses_lu || self.multigrid.recover_from_stall(is_lone, stats) {
            return true;
        }
        let changes = !is_lone && self.has_lu();
        if changes {
            log::debug!("multigrid has stalled, and gives way to an LU");
            self.change_to_lu(stats);
        }
        changes
    }

    fn describe(&self) -> Description {
        self.lu.as_ref().filter(|_| self.uses_lu).map_or_else(|| self.multigrid.describe(), |lu| lu.describe())
    }
}
