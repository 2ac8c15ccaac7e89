//! The GPU's engine for one problem.

use std::sync::{Arc, Mutex};
use std::task::{Poll, ready};

use super::kernel::{Format, GROWTH, SMALL_PIVOT};
use super::queue::SubmissionQueue;
use super::request::{Request, ScaledSide, Task, columns_of};
use super::scaling::ScaledShift;
use super::schedule::with_room_for;
use super::shape::{MatrixShape, PoolKey};
use crate::gpu::GpuError;
use crate::gpu::threads::lock;
use crate::linalg::accuracy::Accuracy;
use crate::linalg::engine::{
    Backend, Config, Description, Engine, EngineSource, Factorization, Pencil, Precision, Progress, Shift, Target,
};
use crate::linalg::error::BatchError;
use crate::linalg::stats::BatchStats;
use crate::matrix::Layout;
use crate::numeric::columns::Columns;
use crate::numeric::threads::Threads;

/// `f32` factors are probed once they hold fewer than 8 of the 24 bits of some row of `M`.
const PROBE_FROM_BITS_LOST: i32 = 16;

/// A factorisation and a solve are a round trip each, so on narrow bands they cost the same. Each unit of
/// half-bandwidth is assumed to add this much: a quarter of what it adds on the CPU, which has no round trip.
const FACTOR_COST_OF_WIDTH: f64 = 0.1;

struct BandEngine {
    queue: Arc<SubmissionQueue>,
    /// Whether the queue is this engine's own, and so must be served by it.
    alone: bool,
    request: Arc<Mutex<Request>>,
    /// Whether the request has been queued and its outcome not yet taken.
    waiting: bool,
    threads: Threads,
    /// Whether a trial chose the GPU. It measured partitions, and the pivoted kernel is far slower.
    needs_partitions: bool,
    description: Description,
}

impl EngineSource for SubmissionQueue {
    fn engine(self: Arc<Self>, layout: &Layout, config: &Config) -> Result<Box<dyn Engine>, GpuError> {
        let shape = MatrixShape::of(layout).ok_or(GpuError::UnsupportedStructure)?;
        if config.precision == Precision::Double && !self.gpu.has_f64() {
            return Err(GpuError::NoDoublePrecision);
        }
        self.admit(shape);
        let format = Format { precision: config.precision, complex: false };
        let key = PoolKey { shape, format, has_mass: false, shifts: 0, must_pivot: false };
        Ok(Box::new(BandEngine {
            alone: config.gpu.shared_queue.is_none(),
            request: Arc::new(Mutex::new(Request::new(key))),
            waiting: false,
            threads: config.threads.clone(),
            needs_partitions: config.backend == Backend::Auto && !self.gpu.preferred,
            description: Description {
                backend: Backend::Gpu,
                precision: config.precision,
                factorization: Factorization::of(layout),
                factor_cost: 1.0 + FACTOR_COST_OF_WIDTH * shape.separator() as f64,
            },
            queue: self,
        }))
    }
}

impl BandEngine {
    /// The key of a pool with room for these shifts: the present one, if it has.
    fn key_for(&self, present: PoolKey, has_mass: bool, shifts: &[Shift]) -> PoolKey {
        let complex = present.format.complex || shifts.iter().any(|shift| shift.is_complex());
        let key = PoolKey { format: Format { complex, ..present.format }, has_mass, must_pivot: false, ..present };
        if complex == present.format.complex && shifts.len() <= present.shifts {
            return key;
        }
        with_room_for(key, shifts.len(), self.queue.gpu.limits())
    }

    fn prepare_factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift]) {
        let request = &mut *lock(&self.request);
        let key = self.key_for(request.key, pencil.mass.is_some(), shifts);
        if key != (PoolKey { must_pivot: false, ..request.key }) {
            request.slots = [None, None];
        }
        request.key = key;
        if request.version != Some(pencil.version) {
            request.pencil.pack(key, pencil, &self.threads);
            request.version = Some(pencil.version);
        }
        request.shifts.clear();
        request.shifts.extend(shifts.iter().map(|shift| ScaledShift::new(shift.value)));
        let doubtful = key.format.precision == Precision::Single
            && request.shifts.iter().any(|&shift| request.pencil.bits_lost(shift) >= PROBE_FROM_BITS_LOST);
        request.tasks = if doubtful { &[Task::Factor, Task::Probe] } else { &[Task::Factor] };
    }

    /// Lends the columns to the request.
    fn prepare_solve(&mut self, targets: &[Target], columns: &mut Columns) {
        let request = &mut *lock(&self.request);
        request.sides.clear();
        for &target in targets {
            let parts = columns_of(target).map(|column| &columns[column]);
            let exponent = request.pencil.side_exponent(request.shifts[target.system], parts, &self.threads);
            request.sides.push(ScaledSide { target, exponent });
        }
        request.tasks = &[Task::Solve];
        std::mem::swap(&mut request.columns, columns);
    }

    fn enqueue(&mut self) {
        let mut request = lock(&self.request);
        let systems = request.shifts.len();
        request.flags.clear();
        request.flags.resize(systems, 0);
        drop(request);
        self.queue.enqueue(self.request.clone());
        self.waiting = true;
        if self.alone {
            self.queue.submit();
            self.queue.collect();
        }
    }

    fn poll_outcome(&mut self, stats: &mut BatchStats) -> Poll<Result<(), GpuError>> {
        let Some(outcome) = lock(&self.request).outcome.take() else { return Poll::Pending };
        self.waiting = false;
        Poll::Ready(outcome.map(|submissions| stats.gpu_submissions += submissions))
    }

    fn have_partitions_failed(&self) -> bool {
        let request = lock(&self.request);
        request.slot().is_some_and(|slot| slot.pool.schedule.is_partitioned())
            && request.flags.iter().any(|flags| flags & (SMALL_PIVOT | GROWTH) != 0)
    }

    /// A system with any flag counts as singular to this precision, which makes the caller raise it.
    fn check_flags(&self) -> Result<(), BatchError> {
        let flagged = lock(&self.request).flags.iter().position(|&flags| flags != 0);
        flagged.map_or(Ok(()), |index| Err(BatchError::Singular { index }))
    }
}

impl Engine for BandEngine {
    fn factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift], stats: &mut BatchStats) -> Progress {
        if !self.waiting {
            self.prepare_factor(pencil, shifts);
            self.enqueue();
        }
        loop {
            ready!(self.poll_outcome(stats))?;
            if !self.have_partitions_failed() {
                return Poll::Ready(self.check_flags());
            }
            if self.needs_partitions {
                return Poll::Ready(Err(GpuError::SerialPivoting.into()));
            }
            stats.pivoted_retries += 1;
            lock(&self.request).key.must_pivot = true;
            self.enqueue();
        }
    }

    fn solve(&mut self, _: &Accuracy, targets: &[Target], columns: &mut Columns, stats: &mut BatchStats) -> Progress {
        if targets.is_empty() {
            return Poll::Ready(Ok(()));
        }
        if !self.waiting {
            self.prepare_solve(targets, columns);
            self.enqueue();
        }
        let outcome = ready!(self.poll_outcome(stats));
        std::mem::swap(&mut lock(&self.request).columns, columns);
        outcome?;
        Poll::Ready(self.check_flags())
    }

    fn describe(&self) -> Description {
        self.description
    }
}
