//! What a member asks of its hub, and the dispatches that serve many such requests at once.

use std::sync::Arc;

use super::bank::{Bank, Seat};
use super::kernel::Phase;
use super::plan::{STATUS_BYTES, workgroups};
use super::recorder::{Recorder, Results};
use super::scaling::{self, ScaledShift, Side};
use super::shape::Key;
use super::{GpuCounts, GpuError};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Task {
    Factor,
    /// Solves each system for its row sums, which the device forms, and compares the result with ones.
    Probe,
    Solve,
}

/// A member's data, packed for the device. It is used again for each call.
pub(super) struct Request {
    pub key: Key,
    /// In a bank that may partition, and in one that must pivot.
    pub seats: [Option<Seat>; 2],
    pub tasks: &'static [Task],
    pub matrices: Vec<u8>,
    pub version: Option<u64>,
    pub shifts: Vec<ScaledShift>,
    /// The first `side_count` are in use.
    pub sides: Vec<Side>,
    pub side_count: usize,
    /// The flags that the kernels raised for each system.
    pub flags: Vec<u32>,
    /// Once it is served: how many submissions that took.
    pub outcome: Option<Result<usize, GpuError>>,
}

impl Request {
    pub fn new(key: Key) -> Self {
        let (seats, matrices, version, shifts, sides, flags, outcome) = Default::default();
        Self { key, seats, tasks: &[], matrices, version, shifts, sides, side_count: 0, flags, outcome }
    }

    pub fn seat(&self) -> Option<&Seat> {
        self.seats[usize::from(self.key.must_pivot)].as_ref()
    }

    pub fn seat_mut(&mut self) -> &mut Option<Seat> {
        &mut self.seats[usize::from(self.key.must_pivot)]
    }
}

/// A system, or a right-hand side, of one of a round's requests.
#[derive(Clone, Copy)]
struct Item {
    request: usize,
    seat: usize,
    system: usize,
    side: usize,
}

/// Items that share their dispatches, and where their results will be.
pub(super) struct Wave {
    bank: Arc<Bank>,
    items: Vec<Item>,
    marker: u32,
    statuses: usize,
    /// For each slab. Empty unless it is a solve.
    vectors: Vec<usize>,
}

/// Records all that the requests ask of one bank.
pub(super) fn record(
    bank: &Arc<Bank>,
    requests: &mut [&mut Request],
    recorder: &mut Recorder<'_>,
    waves: &mut Vec<Wave>,
) -> Result<(), GpuError> {
    let seat_here = |request: &Request| Some(request.seat().filter(|seat| Arc::ptr_eq(&seat.bank, bank))?.index);
    let mut seated: Vec<_> =
        requests.iter().enumerate().filter_map(|(index, request)| Some((seat_here(request)?, index))).collect();
    // Neighbouring seats have neighbouring memory.
    seated.sort_unstable();
    upload_matrices(bank, &seated, requests, recorder)?;
    for task in [Task::Factor, Task::Probe, Task::Solve] {
        let mut items = Vec::new();
        for &(seat, index) in seated.iter().filter(|&&(_, index)| requests[index].tasks.contains(&task)) {
            let request = &requests[index];
            let item = |side, system| Item { request: index, seat, system, side };
            if task == Task::Solve {
                items.extend((0..request.side_count).map(|side| item(side, request.sides[side].target.system)));
            } else {
                items.extend((0..request.shifts.len()).map(|system| item(0, system)));
            }
        }
        for items in items.chunks(bank.plan.items()) {
            waves.push(Wave::record(bank, task, items, requests, recorder)?);
        }
    }
    Ok(())
}

fn upload_matrices(
    bank: &Bank,
    seated: &[(usize, usize)],
    requests: &mut [&mut Request],
    recorder: &mut Recorder<'_>,
) -> Result<(), GpuError> {
    let mut stale = seated.to_vec();
    stale.retain(|&(_, index)| {
        let version = requests[index].version;
        requests[index].seat_mut().as_mut().is_some_and(|seat| std::mem::replace(&mut seat.version, version) != version)
    });
    let row = bank.plan.key.matrix_row_bytes();
    for (slab, buffer) in bank.plan.levels[0].slabs.iter().zip(&bank.matrices) {
        for &(seat, index) in &stale {
            let rows = &requests[index].matrices[slab.held.start * row..slab.held.end * row];
            recorder.upload(rows, buffer, seat * rows.len())?;
        }
    }
    Ok(())
}

impl Wave {
    fn record(
        bank: &Arc<Bank>,
        task: Task,
        items: &[Item],
        requests: &[&mut Request],
        recorder: &mut Recorder<'_>,
    ) -> Result<Self, GpuError> {
        let (plan, word) = (&bank.plan, bank.plan.key.format.number_bytes());
        let fields = items.iter().flat_map(|item| {
            let ScaledShift { mantissa, exponent } = requests[item.request].shifts[item.system];
            let system = item.system * plan.seats + item.seat;
            [mantissa.re, mantissa.im, exponent.into(), item.seat as f64, system as f64, (task == Task::Probe).into()]
        });
        let list = scaling::encode(plan.key.format, std::iter::once(items.len() as f64).chain(fields));
        recorder.upload(&list, &bank.items, 0)?;
        let slabs = || plan.levels[0].slabs.iter().zip(&bank.vectors).filter(|_| task == Task::Solve);
        for (slab, buffer) in slabs() {
            for (place, item) in items.iter().enumerate() {
                let rows = &requests[item.request].sides[item.side].bytes[slab.held.start * word..slab.held.end * word];
                recorder.upload(rows, buffer, place * rows.len())?;
            }
        }
        recorder.clear(&bank.statuses, items.len() * STATUS_BYTES);

        let mut marker = 0u32;
        for (dispatch, launch) in plan.dispatches.iter().zip(&bank.launches) {
            if (dispatch.phase == Phase::Factor) != (task == Task::Factor) {
                continue;
            }
            let (kernel, jobs) = (plan.kernel(dispatch), items.len() * plan.parts(dispatch));
            recorder.dispatch(launch, workgroups(kernel, jobs), plan.effort(dispatch, items.len()));
            marker = marker.wrapping_add(plan.marker(dispatch));
            recorder.counts.longest_chain += dispatch.steps.len();
            if !kernel.reduced {
                let (least_invocations, least_workgroups) = (jobs * kernel.team, workgroups(kernel, jobs));
                recorder.counts.add(&GpuCounts { least_invocations, least_workgroups, ..GpuCounts::default() });
            }
        }
        let vectors = slabs().map(|(slab, buffer)| recorder.download(buffer, items.len() * slab.held.len() * word));
        let vectors = vectors.collect();
        let statuses = recorder.download(&bank.statuses, items.len() * STATUS_BYTES);
        Ok(Self { bank: bank.clone(), items: items.to_vec(), marker, statuses, vectors })
    }

    /// Hands the flags and the solutions to the requests.
    pub fn deliver(&self, results: &Results<'_>, requests: &mut [&mut Request]) {
        let word = self.bank.plan.key.format.number_bytes();
        for (place, item) in self.items.iter().enumerate() {
            let request = &mut *requests[item.request];
            let mut status = [0u32; 2];
            results.read(self.statuses + place * STATUS_BYTES, bytemuck::cast_slice_mut(&mut status));
            if status[0] != self.marker {
                request.outcome = Some(Err(GpuError::Incomplete));
            }
            request.flags[item.system] |= status[1];
            for (slab, start) in self.bank.plan.levels[0].slabs.iter().zip(&self.vectors) {
                let first = place * slab.held.len() + slab.own.start - slab.held.start;
                let rows = &mut request.sides[item.side].bytes[slab.own.start * word..slab.own.end * word];
                results.read(start + first * word, rows);
            }
        }
    }
}
