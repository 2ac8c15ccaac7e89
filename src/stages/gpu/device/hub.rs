//! The queue of requests that go to the device together.

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use wgpu::MapMode;

use super::bank::{Bank, Seat};
use super::recorder::{Flight, Recorder, Results, Staging};
use super::request::{self, Request, Wave};
use super::shape::{Key, Shape};
use super::{Gpu, GpuError, lock};

/// With a few systems each, this many members fill a large GPU.
const MOST_MEMBERS: usize = 4096;
/// The device memory that one hub's members should share: two hubs fit a small integrated GPU.
const MEMORY_SHARE: u64 = 512 << 20;
/// Device memory for each stored entry of `J`, roughly: four complex `f32` factors, widened by pivoting
/// or by partitions, and their vectors and staging.
const BYTES_AN_ENTRY: usize = 128;

type Shared = Arc<Mutex<Request>>;

/// Serves the requests of any number of members in one round: [`Hub::submit`], then [`Hub::collect`].
/// No member may be polled between the two.
pub(crate) struct Hub {
    pub(super) gpu: Gpu,
    /// The stored entries of the largest member so far.
    largest: AtomicUsize,
    queue: Mutex<Vec<Shared>>,
    state: Mutex<State>,
}

struct State {
    banks: Vec<Arc<Bank>>,
    up: Staging,
    down: Staging,
    round: Option<Round>,
    /// After a failed round nobody knows what the buffers hold, or whether they are mapped.
    fault: Option<GpuError>,
}

struct Round {
    requests: Vec<Shared>,
    sent: Result<(Flight, Vec<Wave>), GpuError>,
}

/// Lends out all the requests at once.
fn with_all<T>(shared: &[Shared], work: impl FnOnce(&mut [&mut Request]) -> T) -> T {
    let mut guards: Vec<_> = shared.iter().map(|request| lock(request)).collect();
    work(&mut guards.iter_mut().map(|guard| &mut **guard).collect::<Vec<_>>())
}

impl Hub {
    pub fn new(gpu: Gpu) -> Self {
        let (up, down) = (Staging::new(MapMode::Write), Staging::new(MapMode::Read));
        let state = Mutex::new(State { banks: Vec::new(), up, down, round: None, fault: None });
        Self { gpu, largest: AtomicUsize::new(1), queue: Mutex::default(), state }
    }

    pub(super) fn admit(&self, shape: Shape) {
        self.largest.fetch_max(shape.n * shape.entries(), Ordering::Relaxed);
    }

    /// How many members should be in flight, if all are as large as the largest so far.
    pub fn room(&self) -> usize {
        // A quarter of the user's limit leaves room for the other hub, and for members that change to f64.
        let memory = MEMORY_SHARE.min(self.gpu.memory_limit / 4) as usize;
        (memory / BYTES_AN_ENTRY / self.largest.load(Ordering::Relaxed)).clamp(1, MOST_MEMBERS)
    }

    pub(super) fn enqueue(&self, request: Shared) {
        lock(&self.queue).push(request);
    }

    /// Sends the queued requests to the device, and does not wait.
    pub fn submit(&self) {
        let mut requests = std::mem::take(&mut *lock(&self.queue));
        let state = &mut *lock(&self.state);
        if state.fault.is_none() {
            with_all(&requests, |requests| state.seat(&self.gpu, requests));
            requests.retain(|request| lock(request).outcome.is_none());
        }
        if !requests.is_empty() {
            let sent = with_all(&requests, |requests| state.send(&self.gpu, requests));
            state.round = Some(Round { requests, sent });
        }
    }

    /// Waits for the round that was submitted, if any, and gives each request its outcome.
    pub fn collect(&self) {
        let state = &mut *lock(&self.state);
        let Some(Round { requests, sent }) = state.round.take() else { return };
        with_all(&requests, |requests| {
            let outcome = sent.and_then(|(flight, waves)| {
                let deliver = |results: &Results<'_>| waves.iter().for_each(|wave| wave.deliver(results, requests));
                self.gpu.context.guarded(|| flight.land(&self.gpu, &state.down, deliver))?;
                Ok(flight.submissions.len())
            });
            for request in requests {
                request.outcome.get_or_insert_with(|| outcome.clone());
            }
            state.fault = outcome.err();
        });
    }
}

impl State {
    /// Finds a seat for each request that has none, or fails that request.
    fn seat(&mut self, gpu: &Gpu, requests: &mut [&mut Request]) {
        let mut waiting: Vec<_> = requests.iter_mut().filter(|request| request.seat().is_none()).collect();
        if waiting.is_empty() {
            return;
        }
        self.banks.retain(|bank| !bank.is_empty() || waiting.iter().any(|request| request.key == bank.plan.key));
        while let Some(key) = waiting.first().map(|request| request.key) {
            let alike: Vec<_> = waiting.extract_if(.., |request| request.key == key).collect();
            let (count, mut failure) = (alike.len(), None);
            for (done, request) in alike.into_iter().enumerate() {
                match failure.clone().map_or_else(|| self.find_seat(gpu, key, count - done), Err) {
                    Ok(seat) => *request.seat_mut() = Some(seat),
                    Err(error) => request.outcome = Some(Err(failure.insert(error).clone())),
                }
            }
        }
    }

    fn find_seat(&mut self, gpu: &Gpu, key: Key, wanted: usize) -> Result<Seat, GpuError> {
        loop {
            let alike = || self.banks.iter().filter(|bank| bank.plan.key == key);
            if let Some(seat) = alike().find_map(Bank::take_seat) {
                return Ok(seat);
            }
            // Members that come one by one must not get a bank, and so dispatches, each.
            let seats = wanted.max(alike().map(|bank| bank.plan.seats).sum::<usize>() / 2);
            self.banks.push(Arc::new(Bank::new(gpu, key, seats)?));
        }
    }

    fn send(&mut self, gpu: &Gpu, requests: &mut [&mut Request]) -> Result<(Flight, Vec<Wave>), GpuError> {
        if let Some(fault) = &self.fault {
            return Err(fault.clone());
        }
        gpu.context.guarded(|| {
            self.up.reserve(gpu, self.banks.iter().map(|bank| bank.plan.traffic().0).sum());
            self.down.reserve(gpu, self.banks.iter().map(|bank| bank.plan.traffic().1).sum());
            let (mut recorder, mut waves) = (Recorder::new(gpu, &mut self.up, &mut self.down), Vec::new());
            for bank in &self.banks {
                request::record(bank, requests, &mut recorder, &mut waves)?;
            }
            Ok((recorder.submit()?, waves))
        })
    }
}

impl fmt::Debug for Hub {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Hub").field("gpu", &self.gpu).finish_non_exhaustive()
    }
}
