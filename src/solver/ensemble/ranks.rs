//! Members shared among the ranks of an MPI communicator.
//!
//! The root deals blocks of members, which shrink towards the end, and takes blocks itself. It answers
//! the others between its own members. Each of them is dealt one block ahead, so that it has work
//! while the root is busy.

use std::ops::{ControlFlow, Range};

use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, Source};

use super::wire::Wire;
use super::{Ensemble, Outcome};
use crate::solver::{Error, Solution, Solver};

/// A block is this share of a rank's part of what is left, and at most this many members.
const BLOCK: (usize, usize) = (4, 4096);

/// MPI counts are 32-bit, so results travel in pieces. One shorter than this is the last.
const PIECE: usize = 1 << 30;

impl Solver {
    /// Solves an ensemble on all ranks of `communicator`, each on its own threads and back end. Every
    /// rank makes this call, with the same ensemble and from the same build of the program. Rank 0 gets
    /// the results in member order, and the others `None`.
    ///
    /// Only the calling thread uses MPI, so `Threading::Funneled` is enough. An error from the user's
    /// right-hand side on another rank arrives as its message. A panic on any rank aborts the job, which
    /// would otherwise wait for that rank for ever.
    pub fn solve_ensemble_mpi(
        &self,
        ensemble: &Ensemble<'_>,
        communicator: &impl Communicator,
    ) -> Option<Vec<Result<Solution, Error>>> {
        // A duplicate keeps these messages apart from the application's.
        let world = World(communicator.duplicate());
        if world.0.rank() == 0 {
            return Some(self.deal(ensemble, &world.0));
        }
        self.work(ensemble, &world.0);
        None
    }

    fn deal(&self, ensemble: &Ensemble<'_>, world: &SimpleCommunicator) -> Vec<Outcome> {
        let outcomes = (0..ensemble.members).map(|_| None).collect();
        let mut dealer = Dealer { world, left: 0..ensemble.members, outstanding: 0, outcomes };
        (1..world.size()).chain(1..world.size()).for_each(|rank| dealer.deal_to(rank));
        while !dealer.left.is_empty() {
            self.run_members(ensemble, dealer.next_block(), &mut |member, outcome| {
                dealer.outcomes[member] = Some(outcome);
                while let Some(status) = world.any_process().immediate_probe() {
                    dealer.collect_from(status.source_rank());
                }
                ControlFlow::Continue(())
            });
        }
        while dealer.outstanding > 0 {
            dealer.collect_from(world.any_process().probe().source_rank());
        }
        dealer.outcomes.into_iter().flatten().collect()
    }

    /// Every block is answered by another, so the two first ones end as two empty ones.
    fn work(&self, ensemble: &Ensemble<'_>, world: &SimpleCommunicator) {
        let (root, mut empty) = (world.process_at_rank(0), 0);
        while empty < 2 {
            let (ends, _) = root.receive_vec::<usize>();
            if ends[0] == ends[1] {
                empty += 1;
                continue;
            }
            let mut bytes = Vec::new();
            (ends[0], self.collect_members(ensemble, ends[0]..ends[1])).put(&mut bytes);
            (0..=bytes.len()).step_by(PIECE).for_each(|at| root.send(&bytes[at..bytes.len().min(at + PIECE)]));
        }
    }
}

struct World(SimpleCommunicator);

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.abort(101);
        }
    }
}

struct Dealer<'a> {
    world: &'a SimpleCommunicator,
    left: Range<usize>,
    /// Blocks whose results have not come back.
    outstanding: usize,
    outcomes: Vec<Option<Outcome>>,
}

impl Dealer<'_> {
    fn next_block(&mut self) -> Range<usize> {
        let start = self.left.start;
        self.left.start += self.left.len().div_ceil(BLOCK.0 * self.world.size() as usize).min(BLOCK.1);
        start..self.left.start
    }

    fn deal_to(&mut self, rank: i32) {
        let block = self.next_block();
        self.outstanding += usize::from(!block.is_empty());
        self.world.process_at_rank(rank).send(&[block.start, block.end][..]);
    }

    fn collect_from(&mut self, rank: i32) {
        let mut bytes: Vec<u8> = Vec::new();
        loop {
            let (piece, _) = self.world.process_at_rank(rank).receive_vec::<u8>();
            bytes.extend_from_slice(&piece);
            if piece.len() < PIECE {
                break;
            }
        }
        self.outstanding -= 1;
        self.deal_to(rank);
        let (first, outcomes) = <(usize, Vec<Outcome>)>::take(&mut &bytes[..]);
        self.outcomes[first..].iter_mut().zip(outcomes).for_each(|(slot, outcome)| *slot = Some(outcome));
    }
}
