//! The engine for small systems, dense or sparse, four at a time in SIMD lanes.

use std::task::Poll;

use super::factor::Elimination;
use super::solve::{Group, SmallFactors};
use crate::linalg::accuracy::Accuracy;
use crate::linalg::cpu::common::describe;
use crate::linalg::cpu::lanes::{Mode, PassCache, Ports, minus_shifts};
use crate::linalg::cpu::number::Pair;
use crate::linalg::engine::{Description, Engine, Pencil, Precision, Progress, Shift, Target};
use crate::linalg::error::BatchError;
use crate::linalg::stats::BatchStats;
use crate::matrix::Layout;
use crate::numeric::columns::Columns;
use crate::numeric::simd::{Isa, LANES, vectorized};

/// Forming a matrix and listing its factors cost about this many solves: each passes over the entries once.
const SOLVES_TO_FORM: f64 = 1.5;

/// Elimination costs one more solve for this many entries in a row. By the count of operations it is 3 in a
/// dense matrix and 4 in a band.
const ROW_ENTRIES_PER_SOLVE: usize = 4;

pub(crate) struct Small {
    layout: Layout,
    groups: Vec<Group>,
    /// In a solve its matrix holds the right-hand sides.
    elimination: Elimination,
    pass_cache: PassCache,
}

impl Small {
    /// The layout has at most [`LARGEST`](super::small_structure::LARGEST) rows, and is dense if it has at most four.
    pub fn new(layout: Layout) -> Self {
        Self { elimination: Elimination::new(&layout), layout, groups: Vec::new(), pass_cache: PassCache::default() }
    }
}

impl Group {
    /// Each lane with its own system.
    #[inline(always)]
    fn solve_lanes(&self, isa: impl Isa, mut ports: Ports<'_>, x: &mut [Pair]) {
        let quads = &mut x.as_chunks_mut::<LANES>().0[..ports.len];
        for (quad, rows) in quads.iter_mut().enumerate() {
            *rows = ports.gather(isa, quad);
        }
        self.solve_rows(isa, x);
        for (quad, rows) in x.as_chunks::<LANES>().0[..ports.len].iter().enumerate() {
            ports.scatter(isa, quad, *rows);
        }
    }
}

impl Engine for Small {
    fn small_factors(&mut self) -> Option<SmallFactors<'_>> {
        let [group] = &self.groups[..] else { return None };
        Some(SmallFactors { group, work: &mut self.elimination.work })
    }

    fn factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift], _: &mut BatchStats) -> Progress {
        let n = self.layout.n();
        let elimination = &mut self.elimination;
        for (index, shifts) in shifts.chunks(LANES).enumerate() {
            if index == self.groups.len() {
                self.groups.push(Group::new(n));
            }
            let shift = minus_shifts(shifts);
            let group = &mut self.groups[index];
            // The loops of the commonest sizes unroll. `max` changes no size, but lets the compiler drop their
            // branches from the general case.
            let factored = vectorized!(|isa| match n {
                1 => elimination.factor(isa, 1, pencil, shift, group),
                2 => elimination.factor(isa, 2, pencil, shift, group),
                3 => elimination.factor(isa, 3, pencil, shift, group),
                4 => elimination.factor(isa, 4, pencil, shift, group),
                _ => elimination.factor(isa, n.max(LANES + 1), pencil, shift, group),
            });
            if let Err(lane) = factored {
                return Poll::Ready(Err(BatchError::Singular { index: index * LANES + lane }));
            }
        }
        Poll::Ready(Ok(()))
    }

    fn solve(&mut self, _: &Accuracy, targets: &[Target], columns: &mut Columns, _: &mut BatchStats) -> Progress {
        for pass in self.pass_cache.passes(targets) {
            let group = &self.groups[pass.group];
            let work = &mut self.elimination.work;
            vectorized!(|isa| match pass.mode {
                Mode::Real | Mode::Complex => group.solve_lanes(isa, Ports::new(pass, columns.rows_mut(), false), work),
                Mode::Shared(lane) | Mode::Single(lane) => {
                    for &column in pass.re.iter().flatten() {
                        group.solve_one(isa, lane, &mut columns[column]);
                    }
                }
            });
        }
        Poll::Ready(Ok(()))
    }

    fn describe(&self) -> Description {
        let n = self.layout.n();
        let entries = self.groups.first().map_or(n * n, |group| group.lower.len() + n + group.upper.len());
        describe(&self.layout, Precision::Double, SOLVES_TO_FORM + entries as f64 / (ROW_ENTRIES_PER_SOLVE * n) as f64)
    }
}
