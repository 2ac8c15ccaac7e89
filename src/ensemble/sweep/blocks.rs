//! A sweep in blocks of consecutive members: where each block is solved, and how large it is.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};
use std::time::{Duration, Instant};

use super::device::Device;
use super::job::Job;
use super::lanes::Lanes;
use super::one_by_one;
use super::results::Sweep;
use super::single;
use super::tally::Tally;
use super::traced::Traced;
use crate::ensemble::auto::{self, Placement};
use crate::error::ErrorKind;
use crate::expr::WIDE;
use crate::gpu::GpuError;
use crate::linalg::trial::TRIAL_AFTER;
use crate::linalg::{Backend, BatchError, Config, Precision, gpu_choice};
use crate::methods::Method;

/// The most memory for the results of a block, unless it has only one member.
pub(super) const BLOCK_BYTES: usize = 24 << 20;

/// On the CPU a block is sized to take about this long: short enough for a progress bar, and long enough that the
/// threads seldom wait for its last members.
const BLOCK_TIME: Duration = Duration::from_millis(200);

/// A block in lanes has at least so many members for each thread, and at most this many times the last.
const LEAST_BLOCK: usize = 4 * WIDE;
const LARGEST_GROWTH: f64 = 8.0;

/// Takes the number of a block's first member, and its results. `Break` cancels.
pub(super) type Sink<'s> = dyn FnMut(usize, Sweep) -> ControlFlow<()> + 's;

pub(super) struct Blocks<'a> {
    job: &'a Job<'a>,
    /// `None` if the ordinary driver must solve every member.
    traced: Option<&'a Traced<'a>>,
    config: Config,
    lanes: OnceCell<Lanes<'a>>,
    device: Option<Device<'a>>,
    /// Whether the GPU has proved unfit for this sweep.
    shuns_gpu: bool,
    /// The members of the next block on the CPU, and the fewest that keep the threads busy.
    size: usize,
    least_size: usize,
}

impl<'a> Blocks<'a> {
    pub fn new(job: &'a Job<'a>, traced: Option<&'a Traced<'a>>) -> Self {
        let config = job.solver.batch_config();
        let least_size = config.threads.count() * if traced.is_some() { LEAST_BLOCK } else { 1 };
        Self {
            job,
            traced,
            config,
            lanes: OnceCell::new(),
            device: None,
            shuns_gpu: traced.is_none(),
            size: least_size,
            least_size,
        }
    }

    pub fn method(&self) -> Method {
        self.traced.map_or(self.job.solver.method, |traced| traced.scheme.method())
    }

    pub fn collect(&mut self, members: Range<usize>) -> Result<Sweep, ErrorKind> {
        let mut sweep = Sweep::with_capacity(self.job, self.method(), members.len())?;
        self.stream(members, &mut |_, block| {
            sweep.append(block);
            ControlFlow::Continue(())
        })?;
        Ok(sweep)
    }

    /// Hands the blocks to the sink in order.
    pub fn stream(&mut self, members: Range<usize>, sink: &mut Sink<'_>) -> Result<(), ErrorKind> {
        let is_open = self.config.backend == Backend::Auto && !gpu_choice::is_demanded(&self.config);
        let place = if self.config.backend == Backend::Cpu { Placement::Cpu } else { Placement::Gpu };
        let mut result = Ok(());
        let mut run = |members, place| match self.run(members, place, sink) {
            Ok(flow) => flow,
            Err(error) => {
                result = Err(error);
                ControlFlow::Break(())
            }
        };
        if !is_open {
            _ = run(members, place);
        } else if let ControlFlow::Continue(rest) = auto::decide(members, &mut run) {
            _ = run(rest, Placement::Cpu);
        }
        result
    }

    /// Gives the first member that it did not start, and the time that it took.
    fn run(
        &mut self,
        members: Range<usize>,
        place: Placement,
        sink: &mut Sink<'_>,
    ) -> Result<ControlFlow<(), (usize, Duration)>, ErrorKind> {
        let mut spent = Duration::ZERO;
        let mut rest = members.clone();
        while !rest.is_empty() {
            let started = Instant::now();
            let block = match place {
                Placement::CpuUntilTrial
                    if spent >= TRIAL_AFTER
                        && 2 * rest.len() >= members.len()
                        && !self.shuns_gpu
                        && gpu_choice::has_candidate(&self.config) =>
                {
                    break;
                }
                Placement::CpuUntilTrial | Placement::Cpu => self.on_cpu(rest.clone())?,
                Placement::GpuWithin(allowed) => {
                    match self.on_gpu(rest.clone(), Some(allowed.saturating_sub(spent)))? {
                        Some(block) => block,
                        None => break,
                    }
                }
                Placement::Gpu => match self.on_gpu(rest.clone(), None)? {
                    Some(block) => block,
                    None => self.on_cpu(rest.clone())?,
                },
            };
            spent += started.elapsed();
            let first = rest.start;
            rest.start += block.len();
            if sink(first, block).is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue((rest.start, spent)))
    }

    /// Solves a block from the start of `members`.
    fn on_cpu(&mut self, members: Range<usize>) -> Result<Sweep, ErrorKind> {
        let started = Instant::now();
        // A small remainder would leave lanes empty, so it joins the block before.
        let wanted = if members.len() < 2 * self.size { members.len() } else { self.size };
        let count = wanted.min(BLOCK_BYTES / Sweep::bytes_per_member(self.job)).max(1);
        let mut block = Sweep::blank(self.job, self.method(), count)?;
        if let Some(traced) = self.traced {
            let tally =
                self.lanes(traced).solve(self.job, &self.config.threads, &|index| members.start + index, &mut block);
            block.stats.in_lanes = count - tally.tripped.len();
            self.solve_again(tally, members.start, &mut block);
        } else {
            one_by_one::solve(self.job, self.job.solver.clone(), members.start, &Vec::from_iter(0..count), &mut block);
        }
        let growth = BLOCK_TIME.div_duration_f64(started.elapsed()).min(LARGEST_GROWTH);
        self.size = ((count as f64 * growth) as usize).max(self.least_size);
        Ok(block)
    }

    fn lanes(&self, traced: &'a Traced<'a>) -> &Lanes<'a> {
        self.lanes.get_or_init(|| Lanes::new(traced.driver(Precision::Double)))
    }

    /// As [`Self::on_cpu`], or `None` if the block is left to the CPU. A trial is `allowed` only so much time.
    fn on_gpu(&mut self, members: Range<usize>, allowed: Option<Duration>) -> Result<Option<Sweep>, ErrorKind> {
        let Some(traced) = self.traced.filter(|_| !self.shuns_gpu) else { return Ok(None) };
        let block = match self.try_gpu(traced, members, allowed) {
            Err(ErrorKind::Batch(BatchError::Gpu(error))) if self.config.backend == Backend::Auto => {
                log::warn!("the sweep goes on on the CPU: {error}");
                None
            }
            other => other?,
        };
        self.shuns_gpu = block.is_none();
        Ok(block)
    }

    fn try_gpu(
        &mut self,
        traced: &'a Traced<'a>,
        members: Range<usize>,
        allowed: Option<Duration>,
    ) -> Result<Option<Sweep>, ErrorKind> {
        let failed = |error: GpuError| ErrorKind::Batch(BatchError::Gpu(error));
        let device = match (self.device.take(), allowed) {
            (Some(device), None) => Some(device),
            (None, None) => Device::open(self.job, traced, &self.config).map_err(failed)?,
            (_, Some(allowed)) => {
                let config = gpu_choice::within(&self.config, allowed).map_err(failed)?;
                Device::open(self.job, traced, &config).map_err(failed)?
            }
        };
        let Some(mut device) = device else { return Ok(None) };
        let mut block = Sweep::blank(self.job, self.method(), members.len().min(device.largest_block()))?;
        let tally = device.solve(self.job, members.start, &mut block).map_err(failed)?;
        if block.precision == Precision::Single
            && !single::holds_up(self.job, self.lanes(traced), &self.config.threads, members.start, &block, &tally)?
        {
            return Ok(None);
        }
        block.stats.on_gpu = block.len() - tally.tripped.len();
        self.solve_again(tally, members.start, &mut block);
        // The device of a trial has a deadline.
        self.device = allowed.is_none().then_some(device);
        Ok(Some(block))
    }

    /// Has the ordinary driver solve the members that tripped a guard. It takes the default method, which is the
    /// most careful: the same method could go wrong in the same way.
    fn solve_again(&self, tally: Tally, first: usize, block: &mut Sweep) {
        block.stats.add(&tally.stats);
        if tally.tripped.is_empty() {
            return;
        }
        let mut counts = BTreeMap::new();
        tally.tripped.iter().for_each(|&(_, guard)| *counts.entry(guard).or_insert(0) += 1);
        log::info!(
            "of members {:?}, these tripped guards and are solved again: {counts:?}",
            first..first + block.len()
        );
        let indices: Vec<usize> = tally.tripped.iter().map(|tripped| tripped.0).collect();
        let solver = self.job.solver.clone().backend(Backend::Cpu).method(Method::default());
        one_by_one::solve(self.job, solver, first, &indices, block);
        block.stats.solved_again += indices.len();
    }
}
