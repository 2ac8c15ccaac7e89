//! Members shared among the ranks of an MPI communicator.
//!
//! The root deals blocks of members, which shrink towards the end, and takes blocks itself. On every rank
//! the calling thread does MPI alone and another solves the blocks, so no rank waits for a member of another.
//!
//! All sends are nonblocking. They are also synchronous, which means that MPI buffers none of them: what
//! works in a test then works with any library and any size of message.

use std::ops::Range;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

use mpi::request::{LocalScope, Request};
use mpi::topology::{Rank, SimpleCommunicator};
use mpi::traits::{Communicator, Destination, Source};

use super::wire::{Block, Solved};
use super::{Ensemble, Outcome};
use crate::driver::{Error, Solution, Solver};
use crate::error::ErrorKind;

const ROOT: Rank = 0;

/// A block is one in this many of a rank's share of the members that are left. So a rank that holds two
/// blocks may be half as fast as the others and still end with them.
const BLOCKS_IN_A_SHARE: usize = 4;

/// The most members in a block of an ensemble. It bounds the results that a rank other than the root holds.
const LARGEST_BLOCK: usize = 4096;

/// A rank solves one block while the results of its last and the bounds of its next are under way.
const BLOCKS_IN_HAND: usize = 2;

/// MPI counts are 32-bit, so results travel in pieces of this many bytes. A shorter one is the last.
const PIECE: usize = 1 << 30;

/// The sleep between two looks for messages. MPI's own waits spin, and would take a core from the members.
/// A wake-up takes some microseconds, so this costs a few per cent of one core.
const POLL_INTERVAL: Duration = Duration::from_micros(250);

/// The stack of the thread that calls the user's functions: that of a main thread on Linux.
const STACK_BYTES: usize = 8 << 20;

/// The exit code of a Rust program that panics.
const PANIC_CODE: i32 = 101;

/// The first member of a block, and the one after its last.
type Bounds = [usize; 2];

/// Tells a rank that all its results have arrived and no block is left.
const FINISHED: Bounds = [0, 0];

impl Solver {
    /// Solves an ensemble on all ranks of `communicator`, each on its own threads and back end. Every
    /// rank makes this call, with the same ensemble and from the same build of the program. Rank 0 gets
    /// the results in member order, and the others `None`.
    ///
    /// Only the calling thread uses MPI, so `Threading::Funneled` is enough; the members run on other
    /// threads. An error from the user's right-hand side on another rank arrives as its message. A panic
    /// on any rank aborts the job, which would otherwise wait for that rank for ever.
    ///
    /// # Panics
    /// If there are too many members for their results to fit in the memory of rank 0.
    pub fn solve_ensemble_mpi(
        &self,
        ensemble: &Ensemble<'_>,
        communicator: &impl Communicator,
    ) -> Option<Vec<Result<Solution, Error>>> {
        let solver = for_another_thread(self);
        let solve = |members: Range<usize>| Solved {
            first: members.start,
            outcomes: solver.collect_members(ensemble, members),
        };
        let least_bytes = ensemble.members as f64 * size_of::<Outcome>() as f64;
        let world = World::new(communicator);
        if world.is_root()
            && let Err(error) = ErrorKind::check_memory("the results of the ensemble", least_bytes)
        {
            panic!("{error}");
        }
        let blocks = world.share(ensemble.members, LARGEST_BLOCK, &solve)?;
        Some(blocks.into_iter().flat_map(|solved| solved.outcomes).collect())
    }
}

/// A solver that uses as many threads when it runs on a new thread, which is outside the caller's pool.
pub(super) fn for_another_thread(solver: &Solver) -> Solver {
    let is_in_pool = solver.threads.is_none() && rayon::current_thread_index().is_some();
    if is_in_pool { solver.clone().threads(rayon::current_num_threads()) } else { solver.clone() }
}

/// Aborts the job if the calling thread panics.
pub(super) struct World(SimpleCommunicator);

impl World {
    /// A duplicate keeps these messages apart from the application's.
    pub fn new(communicator: &impl Communicator) -> Self {
        Self(communicator.duplicate())
    }

    pub fn is_root(&self) -> bool {
        self.0.rank() == ROOT
    }

    /// Has the ranks solve the root's `members` in blocks of at most `largest`. The root gets them in order.
    pub fn share<B: Block>(
        &self,
        members: usize,
        largest: usize,
        solve: &(dyn Fn(Range<usize>) -> B + Sync),
    ) -> Option<Vec<B>> {
        if self.is_root() {
            let blocks = split_into_blocks(members, self.0.size() as usize, largest);
            return Some(BlockThread::with(self, solve, |own| deal(&self.0, &blocks, own)));
        }
        BlockThread::with(self, &|members| solve(members).into_bytes(), |own| work(&self.0, own));
        None
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.abort(PANIC_CODE);
        }
    }
}

/// The thread that solves this rank's blocks, in the order in which they were started.
struct BlockThread<'a, T> {
    world: &'a World,
    start: &'a dyn Fn(Bounds),
    results: Receiver<T>,
}

impl<T: Send> BlockThread<'_, T> {
    /// Runs `communicate` on this thread, beside one that calls `solve` for each block.
    fn with<R>(
        world: &World,
        solve: &(dyn Fn(Range<usize>) -> T + Sync),
        communicate: impl FnOnce(&BlockThread<'_, T>) -> R,
    ) -> R {
        let answer = |to: &Sender<T>, [first, end]: Bounds| _ = to.send(solve(first..end));
        std::thread::scope(|scope| {
            let (block_sender, blocks) = channel();
            let (result_sender, results) = channel();
            let spare_sender = result_sender.clone();
            let serve = move || blocks.iter().for_each(|block| answer(&result_sender, block));
            if let Err(error) = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, serve) {
                log::warn!("cannot start a thread, so other ranks may wait for this one's members: {error}");
                return communicate(&BlockThread { world, start: &|block| answer(&spare_sender, block), results });
            }
            // With one sender left, a panic of the thread closes the channel.
            drop(spare_sender);
            communicate(&BlockThread { world, start: &|block| _ = block_sender.send(block), results })
        })
    }

    /// The result of the oldest block, if it comes within `patience`.
    fn result(&self, patience: Duration) -> Option<T> {
        match self.results.recv_timeout(patience) {
            Ok(result) => Some(result),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => self.world.0.abort(PANIC_CODE),
        }
    }
}

/// Sends that may not have been received yet.
struct Outbox<'a, 's, T> {
    world: &'a SimpleCommunicator,
    scope: &'s LocalScope<'a>,
    pending: Vec<Request<'a, [T], &'s LocalScope<'a>>>,
}

impl<'a, T: mpi::traits::Equivalence> Outbox<'a, '_, T> {
    fn send(&mut self, rank: Rank, message: &'a [T]) {
        self.pending.push(self.world.process_at_rank(rank).immediate_synchronous_send(self.scope, message));
    }

    /// Lets MPI move the sends on, and forgets those that have arrived.
    fn advance(&mut self) {
        self.pending = self.pending.drain(..).filter_map(|request| request.test().err()).collect();
    }

    fn wait_for_all(mut self) {
        self.advance();
        while !self.pending.is_empty() {
            std::thread::sleep(POLL_INTERVAL);
            self.advance();
        }
    }
}

fn split_into_blocks(members: usize, ranks: usize, largest: usize) -> Vec<Bounds> {
    let mut blocks = Vec::new();
    let mut first = 0;
    while first < members {
        let size = (members - first).div_ceil(BLOCKS_IN_A_SHARE * ranks).min(largest);
        blocks.push([first, first + size]);
        first += size;
    }
    blocks
}

/// The root's part: it answers each result, its own or another rank's, with the next block.
fn deal<B: Block>(world: &SimpleCommunicator, blocks: &[Bounds], own: &BlockThread<'_, B>) -> Vec<B> {
    let mut results: Vec<B> = Vec::with_capacity(blocks.len());
    mpi::request::scope(|scope| {
        let outbox = Outbox { world, scope, pending: Vec::new() };
        let mut dealer =
            Dealer { start_own: own.start, outbox, left: blocks.iter(), in_hand: vec![0; world.size() as usize] };
        dealer.deal_first_blocks();
        let mut patience = Duration::ZERO;
        while results.len() < blocks.len() {
            if let Some(solved) = own.result(patience) {
                dealer.answer(ROOT);
                results.push(solved);
            }
            patience = POLL_INTERVAL;
            if let Some(status) = world.any_process().immediate_probe() {
                let bytes = receive_pieces(world, status.source_rank());
                dealer.answer(status.source_rank());
                results.push(B::from_bytes(&bytes));
                patience = Duration::ZERO;
            }
            dealer.outbox.advance();
        }
        dealer.outbox.wait_for_all();
    });
    results.sort_unstable_by_key(B::first);
    results
}

struct Dealer<'a, 's> {
    start_own: &'s dyn Fn(Bounds),
    outbox: Outbox<'a, 's, usize>,
    left: std::slice::Iter<'a, Bounds>,
    /// For each rank, the blocks whose results have not come back.
    in_hand: Vec<usize>,
}

impl Dealer<'_, '_> {
    /// The root needs no block in reserve, since its next one does not travel.
    fn deal_first_blocks(&mut self) {
        let ranks = self.outbox.world.size();
        (ROOT..ranks).for_each(|rank| self.deal_to(rank));
        for _ in 1..BLOCKS_IN_HAND {
            for rank in ROOT + 1..ranks {
                if self.left.len() > 0 {
                    self.deal_to(rank);
                }
            }
        }
    }

    /// Replaces a block that `rank` has finished.
    fn answer(&mut self, rank: Rank) {
        self.in_hand[rank as usize] -= 1;
        self.deal_to(rank);
    }

    fn deal_to(&mut self, rank: Rank) {
        let in_hand = &mut self.in_hand[rank as usize];
        let block = self.left.next();
        *in_hand += usize::from(block.is_some());
        match block {
            Some(&block) if rank == ROOT => (self.start_own)(block),
            Some(block) => self.outbox.send(rank, block),
            None if rank != ROOT && *in_hand == 0 => self.outbox.send(rank, &FINISHED),
            None => {}
        }
    }
}

/// All pieces were sent at once, by a thread that does nothing else until they have arrived.
fn receive_pieces(world: &SimpleCommunicator, rank: Rank) -> Vec<u8> {
    let receive = || world.process_at_rank(rank).receive_vec::<u8>().0;
    let mut bytes = receive();
    let mut latest = bytes.len();
    while latest == PIECE {
        let piece = receive();
        latest = piece.len();
        bytes.extend(piece);
    }
    bytes
}

/// The part of every other rank: it starts the blocks that come, and sends their results.
fn work(world: &SimpleCommunicator, own: &BlockThread<'_, Vec<u8>>) {
    let root = world.process_at_rank(ROOT);
    loop {
        while root.immediate_probe().is_some() {
            let mut block = Bounds::default();
            root.receive_into(&mut block[..]);
            if block == FINISHED {
                return;
            }
            (own.start)(block);
        }
        let Some(bytes) = own.result(POLL_INTERVAL) else { continue };
        mpi::request::scope(|scope| {
            let mut outbox = Outbox { world, scope, pending: Vec::new() };
            for start in (0..=bytes.len()).step_by(PIECE) {
                outbox.send(ROOT, &bytes[start..bytes.len().min(start + PIECE)]);
            }
            outbox.wait_for_all();
        });
    }
}
