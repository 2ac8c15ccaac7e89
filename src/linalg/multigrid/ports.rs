//! How right-hand sides are dealt to lanes, and moved there and back.

use std::ops::Range;

use super::cells::Cells;
use super::chunks::Chunks;
use super::lanes::{Lanes, MOST_LANES, Real};
use crate::linalg::engine::Target;
use crate::numeric::columns::Columns;
use crate::numeric::simd::{Isa, Quad, larger, vectorized};
use crate::numeric::vectors::Largest;

/// The rough time to move one value, in nanoseconds.
const MOVE_NS: f64 = 0.7;

/// The right-hand sides of one solve, all for one group of shifts.
pub(super) struct Pass {
    pub group: usize,
    /// The column in each lane.
    columns: [Option<usize>; MOST_LANES],
    /// The lanes of each right-hand side.
    pub sides: Vec<Range<usize>>,
    /// What each lane was divided by, so that its largest weighted entry is 1.
    sizes: [f64; MOST_LANES],
}

/// The system in a slot of a group. Spare slots repeat the group's systems, for their further right-hand sides.
pub(super) fn system_in(slot: usize, group: usize, slots: usize, systems: usize) -> usize {
    let first = group * slots;
    first + slot % slots.min(systems - first)
}

/// Deals the targets of so many `systems` to passes of so many `slots`.
pub(super) fn deal(targets: &[Target], slots: usize, systems: usize) -> Vec<Pass> {
    let mut passes: Vec<Pass> = Vec::new();
    for target in targets {
        let group = target.system / slots;
        let width = 1 + usize::from(target.complex);
        let free_lane = |pass: &Pass| {
            let is_own =
                |lane: usize| pass.group == group && system_in(lane / 2, group, slots, systems) == target.system;
            (0..2 * slots).step_by(width).find(|&lane| is_own(lane) && pass.columns[lane].is_none())
        };
        let place = passes.iter().enumerate().find_map(|(index, pass)| Some((index, free_lane(pass)?)));
        let (index, lane) = place.unwrap_or_else(|| {
            passes.push(Pass { group, columns: [None; MOST_LANES], sides: Vec::new(), sizes: [1.0; MOST_LANES] });
            (passes.len() - 1, 2 * (target.system % slots))
        });
        (0..width).for_each(|part| passes[index].columns[lane + part] = Some(target.column + part));
        passes[index].sides.push(lane..lane + width);
    }
    passes
}

impl Pass {
    /// Fills `b`. A side that is zero or not finite leaves its lanes zero. `weights` is one column.
    pub fn load<V: Lanes>(
        &mut self,
        columns: &Columns,
        weights: &Columns,
        cells: &Cells,
        chunks: &Chunks,
        b: &mut [V],
    ) {
        let mut peaks = [0.0; MOST_LANES];
        let used = self.columns.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
        chunks.threads.for_each(MOVE_NS * chunks.size as f64, &mut peaks[..used], &|lane, peak| {
            if let Some(column) = self.columns[lane] {
                *peak = vectorized!(|isa| weighted_peak(isa, columns.rows().column(column), weights.rows().column(0)));
            }
        });
        for lanes in &self.sides {
            let peak = peaks[lanes.clone()].iter().copied().fold(0.0, larger);
            self.sizes[lanes.clone()].fill(if peak.is_finite() { peak } else { f64::NAN });
        }
        let source = |lane: usize| Some((lane, &columns[self.columns[lane]?])).filter(|_| self.sizes[lane].is_normal());
        let sources: Vec<(usize, &[f64])> = (0..V::COUNT).filter_map(source).collect();
        let negligible: f64 = V::Real::NEGLIGIBLE.into();
        chunks.for_each(MOVE_NS * (1 + sources.len()) as f64, b, &|first, b| {
            bytemuck::fill_zeroes(b);
            let rows: &mut [V::Real] = bytemuck::cast_slice_mut(b);
            for &(lane, source) in &sources {
                let scale = self.sizes[lane].recip();
                for (row, &unknown) in rows.chunks_exact_mut(V::COUNT).zip(&cells.unknowns[first..]) {
                    let value = scale * source[unknown as usize];
                    row[lane] = Real::of(if value.abs() < negligible { 0.0 } else { value });
                }
            }
        });
    }

    /// Writes the solutions to their columns.
    pub fn store<V: Lanes>(&self, x: &[V], cells: &Cells, chunks: &Chunks, columns: &mut Columns) {
        /// The rows that one task writes.
        const LENGTH: usize = 1024;
        let mut tasks: Vec<Vec<(usize, &mut [f64])>> = Vec::new();
        tasks.resize_with(chunks.size.div_ceil(LENGTH), Vec::new);
        for (index, column) in columns.iter_mut().enumerate() {
            if let Some(lane) = self.columns.iter().position(|&own| own == Some(index)) {
                tasks.iter_mut().zip(column.chunks_mut(LENGTH)).for_each(|(task, part)| task.push((lane, part)));
            }
        }
        let nanoseconds = MOVE_NS * (LENGTH * tasks[0].len()) as f64;
        chunks.threads.for_each(nanoseconds, &mut tasks, &|index, task| {
            for (lane, part) in task {
                let size = self.sizes[*lane];
                for (out, &place) in part.iter_mut().zip(&cells.places[index * LENGTH..]) {
                    *out = size * x[place as usize].lanes()[*lane].into();
                }
            }
        });
    }
}

/// NaN if any entry is.
#[inline(always)]
fn weighted_peak(isa: impl Isa, values: &[Quad], weights: &[Quad]) -> f64 {
    let mut largest = Largest::default();
    for (&value, &weight) in values.iter().zip(weights) {
        largest.include(isa, isa.mul(value, weight));
    }
    largest.get()
}
