//! The masked driver on a GPU: one invocation for each member of a block.
//!
//! A block takes rounds of one bounded dispatch, from which only a count of the running members comes back, and a
//! last round that fetches the results.

mod buffers;
mod fit;
mod kernel;
#[cfg(test)]
mod tests;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Instant;

use self::buffers::{Buffers, Progress, Upload, fetch};
use super::blocks::BLOCK_BYTES;
use super::job::{Job, Rows};
use super::masked::program::Role;
use super::masked::{Guard, MaskedDriver};
use super::results::Sweep;
use super::tally::Tally;
use super::traced::Traced;
use crate::gpu::encoder::RoundEncoder;
use crate::gpu::limits::{Limits, Work};
use crate::gpu::pipeline::Pipeline;
use crate::gpu::round::RoundTrip;
use crate::gpu::staging::Staging;
use crate::gpu::{Gpu, GpuError};
use crate::linalg::{Config, Precision, gpu_choice};

/// The shader's workgroup size. Its invocations run in step, so one running member costs as much as all.
const GROUP: usize = Limits::LEAST_GROUP;

/// So many operations in registers are taken to cost what [`Work`] allows for the update of a word in memory. A
/// submission then has 2^31, which take 0.1 s at the 20 GFLOP/s of a slow GPU in `f64`.
const OPERATIONS_PER_WORD: usize = 8;

/// However few the members, one invocation does at most so many operations in a dispatch: 0.1 s at 6 ns each.
const MOST_SERIAL_OPERATIONS: usize = 1 << 24;

/// The software driver counts the loop turns of this many invocations together.
const SHARING_A_COUNT: usize = 8;

/// `Round` of the shader.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Round {
    members: u32,
    is_first: u32,
    turns: u32,
    loop_turns: u32,
    y0_stride: u32,
    parameters_stride: u32,
    parameters_start: u32,
    saved_stride: u32,
    probe_turns: u32,
}

pub(super) struct Device<'a> {
    gpu: Gpu,
    threads: usize,
    driver: &'a MaskedDriver,
    precision: Precision,
    pipeline: Pipeline,
    /// The shader's `settings`.
    settings: Vec<f64>,
    buffers: Buffers,
    staging: Staging,
    largest_block: usize,
}

impl<'a> Device<'a> {
    /// `None` if the sweep does not suit a kernel.
    pub fn open(job: &Job<'_>, traced: &'a Traced<'a>, config: &Config) -> Result<Option<Self>, GpuError> {
        let gpu = gpu_choice::device(config)?;
        let precision = fit::precision(job, &gpu)?;
        let driver = traced.driver(precision);
        let word = precision.bytes();
        let shared = [driver.program.roles.len(), driver.timetable.len()].map(|words| words * word);
        let inputs = job.system.states() + job.system.parameters();
        let each = [inputs, driver.program.carried().len(), job.times().len() * job.components().len()];
        let each = each.map(|words| words * word);
        let binding = gpu.limits().binding;
        let exceeds_binding = shared.iter().chain(&each).any(|&bytes| bytes > binding);
        let objection = fit::objection(job, driver, precision);
        if let Some(reason) = objection.or(exceeds_binding.then_some("a member does not fit in a binding")) {
            log::info!("the sweep runs on the CPU: {reason}");
            return Ok(None);
        }

        let memory = (gpu.memory_limit.min(BLOCK_BYTES as u64) as usize).saturating_sub(shared.iter().sum());
        let largest_block = (job.members.min(memory / each.iter().sum::<usize>()))
            .min(BLOCK_BYTES / Sweep::bytes_per_member(job))
            .min(binding / each.into_iter().fold(1, usize::max))
            .min(Work::SUBMISSION.words / driver.program.operations() * OPERATIONS_PER_WORD)
            .max(1);
        let [inputs, carried, saved] = each.map(|bytes| bytes * largest_block);
        let buffers = Buffers::new(&gpu, [shared[0], shared[1], inputs, carried, saved])?;

        let source = kernel::source(driver, precision);
        let mut hasher = DefaultHasher::new();
        source.hash(&mut hasher);
        let pipeline = gpu.pipeline(&format!("sweep {:016x}", hasher.finish()), || source, &Buffers::ACCESS)?;
        let settings = driver.program.roles.iter().map(|role| match *role {
            Role::Carried(value) | Role::Setting(value) | Role::Constant(value) => value,
            Role::Temporary => 0.0,
        });
        Ok(Some(Self {
            gpu,
            threads: config.threads.count(),
            driver,
            precision,
            pipeline,
            settings: settings.collect(),
            buffers,
            staging: Staging::default(),
            largest_block,
        }))
    }

    pub fn largest_block(&self) -> usize {
        self.largest_block
    }

    /// Fills the slots of `block`, which begins with the job's member `first`. After an error the device is spent.
    pub fn solve(&mut self, job: &Job<'_>, first: usize, block: &mut Sweep) -> Result<Tally, GpuError> {
        let members = block.len();
        let [y0, parameters] = [job.y0, job.parameters].map(|rows| rows.of_all(first..first + members));
        let stride = |rows: Rows<'_>| if rows.is_shared() { 0 } else { rows.of(first).len() as u32 };
        let mut round = Round {
            members: members as u32,
            is_first: 1,
            turns: 0,
            // An attempt that has begun is finished, with two turns for each output at worst.
            loop_turns: (self.gpu.limits().loop_turns / SHARING_A_COUNT - 3 * fit::MOST_OUTPUTS).min(1 << 30) as u32,
            y0_stride: stride(job.y0),
            parameters_stride: stride(job.parameters),
            parameters_start: y0.len() as u32,
            saved_stride: block.saved_per_member() as u32,
            probe_turns: 2,
        };
        let started = Instant::now();
        let mut running = members;
        while running > 0 {
            let is_late =
                job.solver.is_cancelled() || job.solver.max_wall_time.is_some_and(|limit| started.elapsed() >= limit);
            round.turns = if is_late { 0 } else { self.turns(members.min(running * GROUP)) };
            running = self.advance(round, y0, parameters)?;
            if is_late {
                break;
            }
            round.is_first = 0;
        }

        let ending = &self.driver.ending;
        let mut variables = vec![0.0; (ending.y[0].0 + ending.y.len()) * members];
        self.download(&mut variables, &mut block.states)?;
        block.precision = self.precision;
        let mut tally = Tally::default();
        for slot in block.slots() {
            let index = slot.index;
            if job.inputs(first + index).all(|value| fit::is_in_range(value, self.precision)) {
                tally.record(job, ending, slot, |variable| variables[variable.0 * members + index]);
            } else {
                tally.tripped.push((index, Guard::NotFinite));
            }
        }
        Ok(tally)
    }

    /// The attempts that fit in a submission with so many invocations at work.
    fn turns(&self, invocations: usize) -> u32 {
        let operations = (Work::SUBMISSION.words / invocations).saturating_mul(OPERATIONS_PER_WORD);
        (operations.min(MOST_SERIAL_OPERATIONS) / self.driver.program.operations()).max(1) as u32
    }

    /// Runs one dispatch, and gives the members that are still running.
    fn advance(&mut self, round: Round, y0: &[f64], parameters: &[f64]) -> Result<usize, GpuError> {
        let Self { gpu, buffers, precision, .. } = self;
        let word = precision.bytes();
        let bound = gpu.guarded(|| Ok(gpu.bind(&self.pipeline, &gpu.uniforms(&[round])?[0], &buffers.all())))?;
        let marker = gpu.fresh_marker();
        let mut fetched = 0;
        let trip = RoundTrip::start(gpu, &mut self.staging, self.threads, |encoder| {
            let uploads = [
                (&self.settings[..], &buffers.settings, 0),
                (&self.driver.timetable, &buffers.timetable, 0),
                (y0, &buffers.inputs, 0),
                (parameters, &buffers.inputs, y0.len()),
            ];
            for (values, buffer, start) in
                uploads.into_iter().filter(|upload| round.is_first == 1 && !upload.0.is_empty())
            {
                encoder.upload(Upload::Numbers(values, *precision), values.len() * word, buffer, start * word);
            }
            encoder.upload(Upload::Progress([marker, 0]), size_of::<Progress>(), &buffers.progress, 0);
            let workgroups = (round.members as usize).div_ceil(GROUP);
            encoder.dispatch(&bound, workgroups, Work::SUBMISSION);
            encoder.counts.least_invocations = round.members as usize;
            encoder.counts.least_workgroups = workgroups;
            fetched = encoder.download(&buffers.progress, size_of::<Progress>());
        })?;
        let [visited, running]: Progress = trip.finish(gpu, &self.staging, |downloads| downloads.value(fetched))?;
        if visited == marker.wrapping_add(round.members) { Ok(running as usize) } else { Err(GpuError::Incomplete) }
    }

    /// Fetches the first of the carried variables, and the saved states.
    fn download(&mut self, variables: &mut [f64], states: &mut [f64]) -> Result<(), GpuError> {
        let Self { gpu, buffers, precision, .. } = self;
        let word = precision.bytes();
        let marker = gpu.fresh_marker();
        let mut starts = [0; 3];
        let encode = |encoder: &mut RoundEncoder<'_, Upload<'_>>| {
            encoder.upload(Upload::Progress([marker, 0]), size_of::<Progress>(), &buffers.progress, 0);
            starts = [
                encoder.download(&buffers.carried, variables.len() * word),
                encoder.download(&buffers.saved, states.len() * word),
                encoder.download(&buffers.progress, size_of::<Progress>()),
            ];
        };
        let trip = RoundTrip::start(gpu, &mut self.staging, self.threads, encode)?;
        let found: u32 = trip.finish(gpu, &self.staging, |downloads| {
            fetch(downloads, starts[0], *precision, variables);
            fetch(downloads, starts[1], *precision, states);
            downloads.value(starts[2])
        })?;
        if found == marker { Ok(()) } else { Err(GpuError::Incomplete) }
    }
}
