//! How a batch of one shape is cut into levels and dispatches, and the memory that they take. No device
//! is needed.

use std::ops::Range;

use super::kernel::{Kernel, Phase, Window};
use super::level::{Level, MARKER_TURNS, Slab, pieces};
use super::limits::{Effort, Limits};
use super::shape::{Key, LEAST_PARTS};

/// Rows in a partition of a reduced system: about what a dispatch's fixed cost is worth.
const REDUCED_PARTITION_ROWS: usize = 64;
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
    use super::super::kernel::Format;
    use super::super::shape::Shape;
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
