//! The CPU band engine: up to four systems in SIMD lanes, eliminated from both ends at once.
//!
//! With `k` the larger half-bandwidth, `k` middle rows separate the rows above them from those below.
//! So the two halves are independent until they meet, at no cost in arithmetic, and two threads can
//! take one each. No rows are swapped; if the growth check fails, [`PivotedBand`] takes over.

use std::task::Poll;

use super::factor::{BandSystems, Half, Quality};
use super::pivoted::PivotedBand;
use super::shape::{Shape, WIDEST};
use super::sweep::Sweep;
use crate::linalg::accuracy::Accuracy;
use crate::linalg::cpu::common::describe;
use crate::linalg::cpu::lanes::{Mode, PassCache, minus_shifts};
use crate::linalg::cpu::number::Pair;
use crate::linalg::engine::{Config, Description, Engine, Pencil, Precision, Progress, Shift, Target};
use crate::linalg::error::BatchError;
use crate::linalg::stats::BatchStats;
use crate::numeric::columns::{Columns, RowsMut};
use crate::numeric::simd::{LANES, Quad};
use crate::numeric::threads::Threads;

/// Beyond this half-bandwidth a lone real system is faster with the lanes along its rows.
const WIDEST_ALONE: usize = 12;

/// From this many stored entries on, `f64` factors leave the second-level cache and solves wait
/// for memory. They are still computed in `f64`: rounding them afterwards costs about the square
/// root of the condition number, where elimination in `f32` would cost the whole of it.
const SINGLE_FROM_SLOTS: usize = 8_000;

// Rough times for one row, in nanoseconds. They follow the kernels' counts of operations and decide only
// whether threads are used; `cargo bench --bench batch` measures the true ones.

/// A factorisation has one division, and `k²` multiply-adds in lanes.
const PIVOT_NS: f64 = 10.0;
const UPDATE_NS: f64 = 2.0;

/// A solve takes this for each of `k + 1` entries: with one real right-hand side, and with all lanes.
const SINGLE_ENTRY_NS: f64 = 1.5;
const LANES_ENTRY_NS: f64 = 4.0;

/// A factorisation costs one solve, and this many more for each unit of `k`: its work grows as `k²`, and
/// a solve's as `k`.
const SOLVES_PER_BANDWIDTH: f64 = 0.4;

pub(crate) struct Band {
    shape: Shape,
    threads: Threads,
    precision: Precision,
    /// The top and the bottom half of each group of four systems.
    groups: Vec<[Half; 2]>,
    /// The most systems that memory has been checked for.
    checked: usize,
    /// The right-hand sides of a pass in lanes: the top half, the bottom half and the middle rows.
    work: [Vec<Quad>; 3],
    pass_cache: PassCache,
    pivoted: PivotedBand,
    use_pivoted: bool,
}

impl Band {
    pub fn new(shape: Shape, config: &Config) -> Self {
        let large = shape.layout().slots() >= SINGLE_FROM_SLOTS;
        Self {
            shape,
            threads: config.threads.clone(),
            precision: if large && shape.k() <= WIDEST { config.precision } else { Precision::Double },
            groups: Vec::new(),
            checked: 0,
            work: Default::default(),
            pass_cache: PassCache::default(),
            pivoted: PivotedBand::new(shape, config.threads.clone()),
            use_pivoted: false,
        }
    }

    pub(super) fn shape(&self) -> Shape {
        self.shape
    }

    /// The rough times of a factorisation, and of a solve with all lanes.
    pub(super) fn nanoseconds_in_lanes(&self) -> [f64; 2] {
        let k = self.shape.k() as f64;
        [PIVOT_NS + UPDATE_NS * k * k, LANES_ENTRY_NS * (k + 1.0)].map(|row| row * self.shape.n as f64)
    }

    /// Factors for [`Self::sweep`]. False if that needs row swaps, more range or more memory.
    pub(super) fn factor_without_swaps(&mut self, pencil: Pencil<'_>, shifts: &[Shift]) -> bool {
        self.suits_lanes(shifts) && matches!(self.factor_in_lanes(pencil, shifts), Ok(Quality::Good))
    }

    /// Solves with the factors in lanes. A NaN may spoil the padding.
    pub(super) fn sweep(&mut self, targets: &[Target], mut rows: RowsMut<'_>) {
        let [_, in_lanes] = self.nanoseconds_in_lanes();
        for pass in self.pass_cache.passes(targets) {
            let share = if matches!(pass.mode, Mode::Single(_)) { SINGLE_ENTRY_NS / LANES_ENTRY_NS } else { 1.0 };
            let sweep = Sweep { shape: self.shape, halves: &self.groups[pass.group], pass, precision: self.precision };
            sweep.solve(&self.threads, share * in_lanes, rows.reborrow(), &mut self.work);
        }
    }

    fn suits_lanes(&self, shifts: &[Shift]) -> bool {
        let n = self.shape.n;
        let k = self.shape.k();
        let alone = matches!(shifts, [only] if !only.is_complex());
        let widest = if alone { WIDEST_ALONE } else { WIDEST };
        // Each half needs `k` rows beside the `k` in the middle, and the split is rounded to quads.
        let shortest = 3 * k + 2 * LANES;
        k <= widest && n >= shortest
    }

    fn factor_in_lanes(&mut self, pencil: Pencil<'_>, shifts: &[Shift]) -> Result<Quality, BatchError> {
        let shape = self.shape;
        let k = shape.k() as f64;
        if shifts.len() > self.checked {
            let words = 2.0 * (shifts.len() - self.checked) as f64 * (2.0 * k + 1.0) * shape.n as f64;
            BatchError::check_memory(words * size_of::<f64>() as f64)?;
            self.checked = shifts.len();
        }
        let [nanoseconds, _] = self.nanoseconds_in_lanes();
        let mut quality = Quality::Good;
        for (index, group) in shifts.chunks(LANES).enumerate() {
            if index == self.groups.len() {
                self.groups.push([Half::top(shape), Half::bottom(shape)]);
            }
            let complex = group.iter().any(|shift| shift.is_complex());
            let minus_shift: Pair = minus_shifts(group);
            let lanes: usize = group.len();
            let systems = BandSystems { shape, pencil, minus_shift, lanes, complex, precision: self.precision };
            let [top, bottom] = &mut self.groups[index];
            let ends =
                self.threads.join(nanoseconds, || top.eliminate_end(&systems), || bottom.eliminate_end(&systems));
            quality = quality.max(ends.0).max(ends.1).max(top.eliminate_middle(&systems, bottom));
        }
        Ok(quality)
    }

    fn try_factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift], stats: &mut BatchStats) -> Result<(), BatchError> {
        self.use_pivoted = !self.suits_lanes(shifts);
        while !self.use_pivoted {
            match (self.factor_in_lanes(pencil, shifts)?, self.precision) {
                (Quality::Good, _) => return Ok(()),
                (Quality::OutOfRange, Precision::Single) => {
                    self.precision = Precision::Double;
                    stats.precision_changes += 1;
                }
                _ => {
                    self.use_pivoted = true;
                    stats.pivoted_retries += 1;
                }
            }
        }
        self.pivoted.factor(pencil, shifts)
    }
}

/// Zero times a NaN from a right-hand side must not spoil the padding.
pub(super) fn clear_padding(targets: &[Target], columns: &mut Columns) {
    for target in targets {
        (target.column..=target.column + usize::from(target.complex)).for_each(|own| columns.clear_padding(own));
    }
}

impl Engine for Band {
    fn factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift], stats: &mut BatchStats) -> Progress {
        Poll::Ready(self.try_factor(pencil, shifts, stats))
    }

    fn solve(&mut self, _: &Accuracy, targets: &[Target], columns: &mut Columns, _: &mut BatchStats) -> Progress {
        if self.use_pivoted {
            self.pivoted.solve(targets, columns);
            return Poll::Ready(Ok(()));
        }
        self.sweep(targets, columns.rows_mut());
        clear_padding(targets, columns);
        Poll::Ready(Ok(()))
    }

    fn describe(&self) -> Description {
        let precision = if self.use_pivoted { Precision::Double } else { self.precision };
        describe(&self.shape.layout(), precision, 1.0 + SOLVES_PER_BANDWIDTH * self.shape.k() as f64)
    }
}
