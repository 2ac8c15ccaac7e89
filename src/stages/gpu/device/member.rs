//! The GPU's engine for one problem.

use std::sync::{Arc, Mutex};
use std::task::{Poll, ready};

use super::kernel::{Format, GROWTH, SMALL_PIVOT};
use super::request::{Request, Task};
use super::scaling::{RowScales, ScaledShift, Side};
use super::shape::{Key, Shape};
use super::{GpuError, Hub, cost, lock};
use crate::matrix::Layout;
use crate::numeric::columns::Columns;
use crate::numeric::threads::Threads;
use crate::stages::engine::{
    Backend, Config, Description, Engine, Factorization, Pencil, Precision, Progress, Shift, Target,
};
use crate::stages::{BatchError, BatchStats};

/// `f32` factors are probed once they hold fewer than 8 of the 24 bits of some row of `M`.
const PROBE_FROM_BITS_LOST: i32 = 16;

pub(super) struct Member {
    hub: Arc<Hub>,
    /// Whether the hub is this member's own, and so must be served by it.
    alone: bool,
    request: Arc<Mutex<Request>>,
    /// Whether the request has been queued and its outcome not yet taken.
    waiting: bool,
    scales: RowScales,
    threads: Threads,
    /// Whether the cost model chose the GPU, on the assumption that partitions would serve.
    by_cost: bool,
    description: Description,
}

impl Member {
    pub fn new(hub: Arc<Hub>, shape: Shape, layout: &Layout, config: &Config) -> Self {
        hub.admit(shape);
        let format = Format { precision: config.precision, complex: false };
        let key = Key { shape, format, has_mass: false, shifts: 0, must_pivot: false };
        Self {
            alone: config.gpu.hub.is_none(),
            request: Arc::new(Mutex::new(Request::new(key))),
            waiting: false,
            scales: RowScales::default(),
            threads: config.threads.clone(),
            by_cost: config.backend == Backend::Auto && !hub.gpu.preferred,
            description: Description {
                backend: Backend::Gpu,
                precision: config.precision,
                factorization: Factorization::of(layout),
                factor_cost: cost::factor_cost(shape),
            },
            hub,
        }
    }

    /// The key of a bank with room for these shifts: the present one, if it has.
    fn key_for(&self, present: Key, has_mass: bool, shifts: &[Shift]) -> Key {
        let complex = present.format.complex || shifts.iter().any(|shift| shift.complex);
        let key = Key { format: Format { complex, ..present.format }, has_mass, must_pivot: false, ..present };
        if complex == present.format.complex && shifts.len() <= present.shifts {
            return key;
        }
        key.with_room_for(shifts.len(), &self.hub.gpu.context.limits)
    }

    fn prepare_factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift]) {
        let request = &mut *lock(&self.request);
        let key = self.key_for(request.key, pencil.mass.is_some(), shifts);
        if key != (Key { must_pivot: false, ..request.key }) {
            request.seats = [None, None];
        }
        request.key = key;
        if request.version.replace(pencil.version) != Some(pencil.version) {
            self.scales.pack(key, pencil, &mut request.matrices);
        }
        request.shifts.clear();
        request.shifts.extend(shifts.iter().map(|shift| ScaledShift::new(shift.value)));
        let doubtful = key.format.precision == Precision::Single
            && request.shifts.iter().any(|&shift| self.scales.bits_lost(shift) >= PROBE_FROM_BITS_LOST);
        request.tasks = if doubtful { &[Task::Factor, Task::Probe] } else { &[Task::Factor] };
    }

    fn prepare_solve(&mut self, targets: &[Target], columns: &Columns) {
        // The lock is not held while threads pack.
        let (format, shifts, mut sides) = {
            let request = &mut *lock(&self.request);
            (request.key.format, std::mem::take(&mut request.shifts), std::mem::take(&mut request.sides))
        };
        sides.iter_mut().zip(targets).for_each(|(side, &target)| side.target = target);
        sides.extend(targets.iter().skip(sides.len()).map(|&target| Side::new(target)));
        let (scales, nanoseconds) = (&self.scales, cost::HOST_NS * columns.n() as f64);
        self.threads.for_each(nanoseconds, &mut sides[..targets.len()], &|_, side| {
            side.pack(format, scales, shifts[side.target.system], columns);
        });
        let request = &mut *lock(&self.request);
        (request.shifts, request.sides, request.side_count) = (shifts, sides, targets.len());
        request.tasks = &[Task::Solve];
    }

    /// Queues the request, unless that has been done, and gives its outcome if it has one.
    fn exchange(&mut self, stats: &mut BatchStats) -> Poll<Result<(), GpuError>> {
        if !std::mem::replace(&mut self.waiting, true) {
            {
                let request = &mut *lock(&self.request);
                request.flags.clear();
                request.flags.resize(request.shifts.len(), 0);
            }
            self.hub.enqueue(self.request.clone());
            if self.alone {
                self.hub.submit();
                self.hub.collect();
            }
        }
        let Some(outcome) = lock(&self.request).outcome.take() else { return Poll::Pending };
        self.waiting = false;
        Poll::Ready(outcome.map(|submissions| stats.gpu_submissions += submissions))
    }
}

impl Engine for Member {
    fn factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift], stats: &mut BatchStats) -> Progress {
        if !self.waiting {
            self.prepare_factor(pencil, shifts);
        }
        loop {
            ready!(self.exchange(stats))?;
            let request = &mut *lock(&self.request);
            let partitioned = request.seat().is_some_and(|seat| seat.bank.plan.is_partitioned());
            if !partitioned || request.flags.iter().all(|flags| flags & (SMALL_PIVOT | GROWTH) == 0) {
                // A failed probe counts as singular to this precision, which makes the caller raise it.
                let failed = request.flags.iter().position(|&flags| flags != 0);
                return Poll::Ready(failed.map_or(Ok(()), |index| Err(BatchError::Singular { index })));
            }
            if self.by_cost {
                return Poll::Ready(Err(GpuError::SerialPivoting.into()));
            }
            request.key.must_pivot = true;
            stats.pivoted_retries += 1;
        }
    }

    fn solve(&mut self, targets: &[Target], columns: &mut Columns, stats: &mut BatchStats) -> Progress {
        if targets.is_empty() {
            return Poll::Ready(Ok(()));
        }
        if !self.waiting {
            self.prepare_solve(targets, columns);
        }
        ready!(self.exchange(stats))?;
        let request = lock(&self.request);
        let (format, sides) = (request.key.format, &request.sides[..targets.len()]);
        if format.precision == Precision::Single
            && let Some(side) = sides.iter().find(|side| side.overflowed(format))
        {
            return Poll::Ready(Err(BatchError::Singular { index: side.target.system }));
        }
        sides.iter().for_each(|side| side.unpack(format, columns));
        Poll::Ready(Ok(()))
    }

    fn describe(&self) -> Description {
        self.description
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Gpu, Options};
    use super::*;

    /// The cost model never chooses a software adapter, so no run on one gets here.
    #[test]
    fn a_gpu_that_was_chosen_by_cost_declines_serial_pivoting() {
        let Ok(gpu) = Gpu::new() else {
            return assert!(std::env::var_os("STAGEWISE_REQUIRE_GPU").is_none_or(|value| value != "1"));
        };
        // With a shift of 1, the diagonal of `I - J` is zero.
        let (layout, jacobian) = (Layout::Band { n: 1000, lower: 1, upper: 1 }, [1.0; 3000]);
        let factor = |backend: Backend| {
            let config =
                Config { backend, precision: Precision::Single, threads: Threads::One, gpu: Options::default() };
            let mut member =
                Member::new(Arc::new(Hub::new(gpu.clone())), Shape::of(&layout).unwrap(), &layout, &config);
            let pencil = Pencil { jacobian: &jacobian, mass: None, version: 0 };
            member.factor(pencil, &[Shift::real(1.0)], &mut BatchStats::default())
        };
        assert!(matches!(factor(Backend::Auto), Poll::Ready(Err(BatchError::Gpu(GpuError::SerialPivoting)))));
        assert!(matches!(factor(Backend::Gpu), Poll::Ready(Ok(()))));
    }
}
