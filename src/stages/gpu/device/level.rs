//! One level of the elimination: its partitions, its slabs and its kernels.
//!
//! A *level* is the matrix or a reduced system, and its *partitions* are eliminated side by side. A
//! *slab* is as many rows of the first level as fit a binding: whole partitions, or a stretch of the only one.

use std::ops::Range;

use super::kernel::{Kernel, LEAST_GROUP, Phase, Window};
use super::limits::Limits;
use super::shape::{INVOCATION_WORDS, Key};

/// Complex words that leave an invocation enough of its 255 registers for the rest of its work.
const REGISTER_WORDS: usize = 81;
/// From this window on, a factorisation has work for the largest workgroup of WebGPU's default limits.
const LARGE_TEAM_WORDS: usize = 2048;
const LARGE_TEAM: usize = 256;
/// Jobs whose words are interleaved: a warp's loads then fall in consecutive addresses.
const LANES: usize = 32;
/// The turns of the loop that ends every kernel.
pub(super) const MARKER_TURNS: usize = 2;

#[derive(Clone, Debug)]
pub(super) struct Slab {
    pub parts: Range<usize>,
    pub steps: Range<usize>,
    /// The rows that it solves for.
    pub own: Range<usize>,
    /// The rows of the matrix and of the right-hand side that it reads.
    pub held: Range<usize>,
}

#[derive(Clone, Debug)]
pub(super) struct Level {
    pub size: usize,
    /// Rows in a partition, with its separator.
    pub length: usize,
    pub parts: usize,
    /// The window's rows and columns in the band, and its further ones for the separator before.
    pub rows: usize,
    pub columns: usize,
    pub spikes: usize,
    /// Pivots in a partition.
    pub steps: usize,
    pub lanes: usize,
    pub slabs: Vec<Slab>,
    /// In the order of [`Phase::ALL`].
    pub kernels: [Kernel; 3],
}

impl Level {
    /// The only level of the pivoted kernel if `length` is `None`.
    pub fn new(key: Key, size: usize, length: Option<usize>, reduced: bool, limits: &Limits) -> Self {
        let (shape, k, pivoting) = (key.shape, key.shape.separator(), length.is_none());
        let (rows, columns, spikes) = match (pivoting, reduced) {
            // Row swaps widen the upper band by the lower.
            (true, _) => (shape.lower + 1, (shape.lower + shape.upper + 1).min(size), 0),
            (false, false) => (k + 1, k + 1, k),
            (false, true) => (2 * k, 2 * k, k),
        };
        let length = length.unwrap_or(size).min(size);
        let parts = size.div_ceil(length);
        let area = (rows + spikes) * (columns + spikes);
        let kernels = Phase::ALL.map(|phase| {
            let large = phase == Phase::Factor && area >= LARGE_TEAM_WORDS && limits.group >= LARGE_TEAM;
            let team = if large { LARGE_TEAM } else { LEAST_GROUP };
            // A power of two, so that similar shapes share a pipeline. `team_sum` takes a word a member.
            let room = limits.workgroup_memory / key.format.number_bytes() - LEAST_GROUP;
            let needed = if phase == Phase::Factor { area } else { columns + spikes };
            let (team, window) = match area {
                ..=REGISTER_WORDS if !pivoting => (1, Window::Registers { rows, spikes }),
                ..=INVOCATION_WORDS => (1, Window::Storage),
                _ if needed <= room => {
                    (team, Window::Workgroup { words: needed.max(INVOCATION_WORDS).next_power_of_two().min(room) })
                }
                _ => (team, Window::Storage),
            };
            Kernel { phase, format: key.format, pivoting, reduced, team, window }
        });
        let steps = if parts == 1 { size } else { length - k };
        Self { size, length, parts, rows, columns, spikes, steps, lanes: 1, slabs: Vec::new(), kernels }
    }

    pub fn height(&self) -> usize {
        self.rows + self.spikes
    }

    pub fn width(&self) -> usize {
        self.columns + self.spikes
    }

    /// Cuts the level into this many slabs, or slightly fewer.
    pub fn cut(&mut self, count: usize, items: usize) {
        let slab = |parts, steps, own: Range<usize>, ahead: usize| {
            let held = own.start.saturating_sub(self.spikes)..(own.end + ahead).min(self.size);
            Slab { parts, steps, own, held }
        };
        self.slabs = if self.parts == 1 {
            let stretches = pieces(0..self.steps, self.steps.div_ceil(count));
            stretches.map(|steps| slab(0..1, steps.clone(), steps, self.rows)).collect()
        } else {
            let rows = |parts: &Range<usize>| parts.start * self.length..(parts.end * self.length).min(self.size);
            let groups = pieces(0..self.parts, self.parts.div_ceil(count));
            groups.map(|parts| slab(parts.clone(), 0..self.steps, rows(&parts), 0)).collect()
        };
        self.lanes = if self.kernels[0].team == 1 { LANES.min(items * self.slabs[0].parts.len()) } else { 1 };
    }

    /// Bounds on an invocation's loop turns: outside the steps, and in each. A loop's exit counts as a turn.
    pub fn iterations(&self, phase: Phase) -> (usize, usize) {
        let Kernel { team, pivoting, .. } = self.kernels[phase as usize];
        let across = |count: usize| count.div_ceil(team) + 2;
        let (height, width) = (self.height(), self.width());
        let (window, step) = match phase {
            Phase::Factor => {
                let span = (width - 1).clamp(1, team);
                let update = (width - 1).div_ceil(span) * ((height - 1).div_ceil(team / span) + 3);
                let search = if pivoting { self.rows + 2 + across(width) } else { 0 };
                (height * width, search + update + 2 * across(height) + across(width) + 2)
            }
            Phase::Forward => (height, across(height)),
            Phase::Backward => (width, across(width) + if team == 1 { 0 } else { 20 }),
        };
        let copies = if self.kernels[phase as usize].window == Window::Storage { 1 } else { 3 };
        (copies * across(window) + 2 * MARKER_TURNS + 2, step + 1)
    }

    /// Window entries that a step updates.
    pub fn step_words(&self, phase: Phase) -> usize {
        match phase {
            Phase::Factor => self.height() * self.width(),
            Phase::Forward => self.height(),
            Phase::Backward => self.width(),
        }
    }
}

pub(super) fn pieces(whole: Range<usize>, size: usize) -> impl DoubleEndedIterator<Item = Range<usize>> {
    whole.clone().step_by(size).map(move |start| start..(start + size).min(whole.end))
}
