//! How a batch of one shape is cut into levels, partitions, slabs and dispatches. No device is needed.
//!
//! A *level* is the matrix or a reduced system, and its *partitions* are eliminated side by side. A
//! *slab* is as many rows of the first level as fit a binding: whole partitions, or a stretch of the only one.

use std::ops::Range;

use super::kernel::{Format, Kernel, LEAST_GROUP, Phase, Window};
use crate::matrix::Layout;

/// Shorter bands are not partitioned: the added dispatches would take as long as the rows do.
const PARTITION_FROM_ROWS: usize = 256;
/// With fewer partitions the fourfold arithmetic is not won back.
const LEAST_PARTS: usize = 4;
/// Short enough that a million rows keep over 8,000 invocations busy even when split into slabs.
const LEAST_PARTITION_ROWS: usize = 32;
/// Rows in a partition of a reduced system: about what a dispatch's fixed cost is worth.
const REDUCED_PARTITION_ROWS: usize = 64;
/// This many members bring enough invocations, or workgroups, that partitions would only add arithmetic.
const MEMBERS_TO_FILL: [usize; 2] = [1024, 32];
/// Complex words that leave an invocation enough of its 255 registers for the rest of its work.
const REGISTER_WORDS: usize = 81;
/// Up to this window (17 by 17) a workgroup would spend more on barriers than on arithmetic.
const INVOCATION_WORDS: usize = 289;
/// From this window on, a factorisation has work for the largest workgroup of WebGPU's default limits.
const LARGE_TEAM_WORDS: usize = 2048;
const LARGE_TEAM: usize = 256;
/// Jobs whose words are interleaved: a warp's loads then fall in consecutive addresses.
const LANES: usize = 32;
/// Room is made for this many complex systems from the start, or twice as many real ones, so that a
/// change of order needs no new buffers: Radau's highest order has four.
const USUAL_SHIFTS: usize = 4;
/// Unless that takes more memory than this, or leaves fewer partitions than this to a dispatch.
const ROOM_TO_SPARE: (usize, usize) = (1 << 30, 16);
/// Item fields are `Real`s, which count exactly up to here.
const MOST_ITEMS: usize = 1 << 24;
/// The fields of `Item` in shaders/job.wgsl, and the bytes of `Status`.
pub(super) const ITEM_WORDS: usize = 6;
pub(super) const STATUS_BYTES: usize = 8;
/// The turns of the loop that ends every kernel.
const MARKER_TURNS: usize = 2;

/// What the device allows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    /// Bytes in a storage binding, in a buffer, and of workgroup memory.
    pub binding: usize,
    pub buffer: usize,
    pub workgroup_memory: usize,
    /// Invocations in a workgroup.
    pub group: usize,
    /// Workgroups along one dimension of a dispatch.
    pub grid: usize,
    /// Turns of all loops of one invocation in one dispatch.
    pub iterations: usize,
}

impl Limits {
    /// Mesa's software driver silently ends loops after 65,535 turns.
    pub const ITERATIONS: usize = 60_000;
    pub const LEAST_BYTES: usize = 4096;
}

/// The work of a dispatch or a submission.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Effort {
    /// Window entries updated, by all jobs.
    pub words: usize,
    /// Loop turns that follow one another.
    pub iterations: usize,
}

impl Effort {
    /// The most for one submission. At 2 words a nanosecond, or 50 ns a dependent turn, as on a slow
    /// integrated GPU, either is about 0.1 s: a twentieth of what Windows' watchdog allows.
    pub const SUBMISSION: Self = Self { words: 1 << 28, iterations: 1 << 21 };
}

/// The size and half-bandwidths of a matrix. A dense one has the widest, and its own storage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shape {
    pub n: usize,
    pub lower: usize,
    pub upper: usize,
    pub dense: bool,
}

impl Shape {
    pub fn of(layout: &Layout) -> Option<Self> {
        match *layout {
            Layout::Dense { n } => Some(Self { n, lower: n - 1, upper: n - 1, dense: true }),
            Layout::Band { n, lower, upper } => Some(Self { n, lower, upper, dense: false }),
            Layout::Sparse(_) => None,
        }
    }

    /// Entries stored for each row.
    pub fn entries(self) -> usize {
        if self.dense { self.n } else { self.lower + self.upper + 1 }
    }

    /// The rows that separate two partitions.
    pub fn separator(self) -> usize {
        self.lower.max(self.upper).max(1)
    }

    /// The rows in a partition, if that many members of this shape gain from partitions.
    pub fn partition_rows(self, members: usize) -> Option<usize> {
        let k = self.separator();
        // A reduced row costs twice a plain one, so wide bands, which need every workgroup that they
        // can get, give a quarter of their rows to separators, and the others at most an eighth.
        let rows = (8 * k).clamp(LEAST_PARTITION_ROWS, PARTITION_FROM_ROWS).max(4 * k);
        let enough = MEMBERS_TO_FILL[usize::from((2 * k + 1).pow(2) > INVOCATION_WORDS)];
        (self.n >= PARTITION_FROM_ROWS.max(LEAST_PARTS * rows) && members < enough).then_some(rows)
    }
}

/// What the members of a bank have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Key {
    pub shape: Shape,
    pub format: Format,
    pub has_mass: bool,
    /// Room for this many systems a member.
    pub shifts: usize,
    /// Whether partitions have been tried, and lost accuracy.
    pub must_pivot: bool,
}

impl Key {
    /// With room for this many systems, and for more if that costs little.
    pub fn with_room_for(self, shifts: usize, limits: &Limits) -> Self {
        let usual = if self.format.complex { USUAL_SHIFTS } else { 2 * USUAL_SHIFTS };
        let (exact, roomy) = (Self { shifts, ..self }, Self { shifts: shifts.next_power_of_two().max(usual), ..self });
        let breadth = |plan: &Plan| plan.levels[0].slabs[0].parts.len().min(ROOM_TO_SPARE.1);
        let costs_little = Plan::new(roomy, 1, limits).is_some_and(|roomy| {
            roomy.bytes() <= ROOM_TO_SPARE.0
                && Plan::new(exact, 1, limits).is_none_or(|exact| breadth(&roomy) >= breadth(&exact))
        });
        if costs_little { roomy } else { exact }
    }

    /// Bytes for a row of `J` and `M`, each with its sum and its exponent.
    pub fn matrix_row_bytes(self) -> usize {
        (self.shape.entries() + 2) * (1 + usize::from(self.has_mass)) * self.format.real_bytes()
    }
}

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
    size: usize,
    /// Rows in a partition, with its separator.
    length: usize,
    parts: usize,
    /// The window's rows and columns in the band, and its further ones for the separator before.
    rows: usize,
    columns: usize,
    spikes: usize,
    /// Pivots in a partition.
    steps: usize,
    lanes: usize,
    pub slabs: Vec<Slab>,
    /// In the order of [`Phase::ALL`].
    pub kernels: [Kernel; 3],
}

impl Level {
    /// The only level of the pivoted kernel if `length` is `None`.
    fn new(key: Key, size: usize, length: Option<usize>, reduced: bool, limits: &Limits) -> Self {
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

    fn height(&self) -> usize {
        self.rows + self.spikes
    }

    fn width(&self) -> usize {
        self.columns + self.spikes
    }

    /// Cuts the level into this many slabs, or slightly fewer.
    fn cut(&mut self, count: usize, items: usize) {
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
    fn iterations(&self, phase: Phase) -> (usize, usize) {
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
    fn step_words(&self, phase: Phase) -> usize {
        match phase {
            Phase::Factor => self.height() * self.width(),
            Phase::Forward => self.height(),
            Phase::Backward => self.width(),
        }
    }
}

fn pieces(whole: Range<usize>, size: usize) -> impl DoubleEndedIterator<Item = Range<usize>> {
    whole.clone().step_by(size).map(move |start| start..(start + size).min(whole.end))
}

/// The constants of a dispatch, as `Pass` in shaders/job.wgsl has them: those of its [`Level`], its
/// [`Slab`], its steps, the matrix, the level below, and the marker.
pub(super) type Pass = [u32; 26];

#[derive(Clone, Debug)]
pub(super) struct Dispatch {
    pub phase: Phase,
    pub level: usize,
    pub slab: usize,
    pub steps: Range<usize>,
}

/// The bytes of the buffers that belong to a slab.
pub(super) struct SlabBytes {
    pub matrices: usize,
    pub factors: usize,
    pub vectors: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Plan {
    pub key: Key,
    /// Room for this many members.
    pub seats: usize,
    pub levels: Vec<Level>,
    /// Those of a factorisation, and then those of a solve.
    pub dispatches: Vec<Dispatch>,
}

impl Plan {
    /// `None` if no splitting brings this many members within the limits.
    pub fn new(key: Key, seats: usize, limits: &Limits) -> Option<Self> {
        // Longer partitions leave a smaller reduced system, and that is not split into slabs.
        let shortest = key.shape.partition_rows(seats).filter(|_| !key.must_pivot);
        let lengths = std::iter::successors(shortest, |rows| Some(2 * rows));
        let lengths = lengths.take_while(|rows| LEAST_PARTS * rows <= key.shape.n);
        lengths.map(Some).chain([None]).find_map(|length| Self::with_partitions(key, seats, length, limits))
    }

    fn with_partitions(key: Key, seats: usize, length: Option<usize>, limits: &Limits) -> Option<Self> {
        let mut plan = Self { key, seats, levels: Vec::new(), dispatches: Vec::new() };
        if plan.items() > MOST_ITEMS || plan.item_bytes() > limits.binding || key.shape.n > i32::MAX as usize {
            return None;
        }
        let k = key.shape.separator();
        let mut next = Some(Level::new(key, key.shape.n, length, false, limits));
        while let Some(level) = next {
            let length = Some((REDUCED_PARTITION_ROWS / k).max(2) * k);
            next = (level.parts > 1).then(|| Level::new(key, level.parts * k, length, true, limits));
            let level = plan.fitted(level, limits)?;
            plan.levels.push(level);
        }
        for phase in Phase::ALL {
            let first = plan.dispatches.len();
            for index in 0..plan.levels.len() {
                plan.add_dispatches(phase, index, limits)?;
            }
            if phase == Phase::Backward {
                plan.dispatches[first..].reverse();
            }
        }
        Some(plan)
    }

    /// The level in as few slabs as fit the bindings and the grid.
    fn fitted(&self, mut level: Level, limits: &Limits) -> Option<Level> {
        let units = if level.parts == 1 { level.steps } else { level.parts };
        let most = if level.kernels[0].reduced { 1 } else { units };
        let mut count = 1;
        loop {
            level.cut(count, self.items());
            let fits = level.slabs.iter().all(|slab| {
                let SlabBytes { matrices, factors, vectors } = self.slab_bytes(&level, slab);
                matrices.max(factors).max(vectors) <= limits.binding
                    && workgroups(level.kernels[0], self.items() * slab.parts.len()) <= limits.grid.saturating_pow(3)
            });
            if self.window_bytes(&level) > limits.binding || (!fits && count == most) {
                return None;
            } else if fits {
                return Some(level);
            }
            count = (count + count.div_ceil(8)).min(most);
        }
    }

    fn add_dispatches(&mut self, phase: Phase, index: usize, limits: &Limits) -> Option<()> {
        let level = &self.levels[index];
        let (fixed, each) = level.iterations(phase);
        let by_loops = Some(limits.iterations.checked_sub(fixed)? / each).filter(|&steps| steps > 0)?;
        for (slab, Slab { parts, steps, .. }) in level.slabs.iter().enumerate() {
            let by_time = Effort::SUBMISSION.words / (self.items() * parts.len() * level.step_words(phase));
            let stretches = pieces(steps.clone(), by_loops.min(by_time.max(1)));
            self.dispatches.extend(stretches.map(|steps| Dispatch { phase, level: index, slab, steps }));
        }
        Some(())
    }

    /// Room for this many systems, and for as many right-hand sides at a time.
    pub fn items(&self) -> usize {
        self.seats * self.key.shifts
    }

    pub fn is_partitioned(&self) -> bool {
        self.levels.len() > 1
    }

    pub fn item_bytes(&self) -> usize {
        (1 + self.items() * ITEM_WORDS) * self.key.format.real_bytes()
    }

    pub fn window_bytes(&self, level: &Level) -> usize {
        let slots = (self.items() * level.parts).next_multiple_of(level.lanes);
        slots * level.height() * level.width() * self.key.format.number_bytes()
    }

    pub fn slab_bytes(&self, level: &Level, slab: &Slab) -> SlabBytes {
        let (Kernel { pivoting, reduced, .. }, word) = (level.kernels[0], self.key.format.number_bytes());
        let slots = (self.items() * slab.parts.len()).next_multiple_of(level.lanes);
        SlabBytes {
            matrices: if reduced { 0 } else { self.seats * slab.held.len() * self.key.matrix_row_bytes() },
            factors: slots * slab.steps.len() * (level.height() + level.width() - usize::from(!pivoting)) * word,
            vectors: self.items() * slab.held.len() * word,
        }
    }

    /// The most bytes that a round sends and fetches, if its right-hand sides go in one wave.
    pub fn traffic(&self) -> (usize, usize) {
        let slabs = self.levels[0].slabs.iter().map(|slab| self.slab_bytes(&self.levels[0], slab));
        let (matrices, vectors) = slabs.fold((0, 0), |sum, slab| (sum.0 + slab.matrices, sum.1 + slab.vectors));
        (matrices.max(vectors) + 3 * self.item_bytes(), vectors + 3 * self.items() * STATUS_BYTES)
    }

    /// All the memory of a bank, with its share of the staging buffers.
    pub fn bytes(&self) -> usize {
        let of_level = |level: &Level| {
            let slabs = level.slabs.iter().map(|slab| self.slab_bytes(level, slab));
            self.window_bytes(level) + slabs.map(|slab| slab.matrices + slab.factors + slab.vectors).sum::<usize>()
        };
        let (up, down) = self.traffic();
        self.levels.iter().map(of_level).sum::<usize>() + up + down
    }

    pub fn kernel(&self, dispatch: &Dispatch) -> Kernel {
        self.levels[dispatch.level].kernels[dispatch.phase as usize]
    }

    /// The jobs of a dispatch for each item.
    pub fn parts(&self, dispatch: &Dispatch) -> usize {
        self.levels[dispatch.level].slabs[dispatch.slab].parts.len()
    }

    pub fn effort(&self, dispatch: &Dispatch, items: usize) -> Effort {
        let (level, steps) = (&self.levels[dispatch.level], dispatch.steps.len());
        let (fixed, each) = level.iterations(dispatch.phase);
        let words = items * self.parts(dispatch) * steps * level.step_words(dispatch.phase);
        Effort { words, iterations: fixed + steps * each }
    }

    /// What a dispatch adds to each item's completion marker.
    pub fn marker(&self, dispatch: &Dispatch) -> u32 {
        (self.parts(dispatch) * (dispatch.steps.len() + MARKER_TURNS)) as u32
    }

    pub fn pass(&self, dispatch: &Dispatch) -> Pass {
        let (level, shape) = (&self.levels[dispatch.level], self.key.shape);
        let (slab, below) = (&level.slabs[dispatch.slab], &self.levels[dispatch.level.saturating_sub(1)]);
        let slid = matches!(below.kernels[0].window, Window::Registers { .. });
        [
            level.size,
            level.length,
            level.parts,
            level.steps,
            shape.separator(),
            level.rows,
            level.columns,
            level.spikes,
            level.lanes,
            slab.parts.start,
            slab.parts.len(),
            slab.steps.start,
            slab.steps.len(),
            slab.held.start,
            slab.held.len(),
            dispatch.steps.start,
            dispatch.steps.end,
            shape.lower,
            shape.upper,
            shape.dense.into(),
            self.key.has_mass.into(),
            below.parts,
            below.rows,
            if slid { 0 } else { below.steps % below.rows },
            below.lanes,
            MARKER_TURNS,
        ]
        .map(|value| value as u32)
    }
}

/// The workgroups that this many jobs take.
pub(super) fn workgroups(kernel: Kernel, jobs: usize) -> usize {
    (jobs * kernel.team).div_ceil(kernel.group())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stages::engine::Precision;

    /// WebGPU's defaults.
    const LIMITS: Limits = Limits {
        binding: 128 << 20,
        buffer: 256 << 20,
        workgroup_memory: 16_384,
        group: 256,
        grid: 65_535,
        iterations: Limits::ITERATIONS,
    };

    /// For three stages, which are two systems: the fewest invocations and workgroups in a main dispatch
    /// of a factorisation, and the rows in series in a solve.
    fn counts(n: usize, k: usize, precision: Precision) -> (usize, usize, usize) {
        let (shape, format) = (Shape { n, lower: k, upper: k, dense: false }, Format { precision, complex: true });
        let key = Key { shape, format, has_mass: false, shifts: 0, must_pivot: false }.with_room_for(2, &LIMITS);
        let plan = Plan::new(key, 1, &LIMITS).unwrap();
        let (factor, solve): (Vec<_>, Vec<_>) = plan.dispatches.iter().partition(|step| step.phase == Phase::Factor);
        let jobs = 2 * factor.iter().filter(|step| step.level == 0).map(|step| plan.parts(step)).min().unwrap();
        let (kernel, chain) = (plan.kernel(factor[0]), solve.iter().map(|step| step.steps.len()).sum());
        let counts = (jobs * kernel.team, workgroups(kernel, jobs), chain);
        println!("{n} rows, band {k}, {precision}: {counts:?}, dispatches {} and {}", factor.len(), solve.len());
        counts
    }

    #[test]
    fn long_and_wide_bands_fill_a_gpu_within_the_default_limits() {
        for precision in [Precision::Single, Precision::Double] {
            let (invocations, _, chain) = counts(1_000_000, 2, precision);
            assert!(invocations >= 8000 && chain <= 5000);
            assert!(counts(128 * 128, 128, precision).1 >= 32);
        }
    }
}
