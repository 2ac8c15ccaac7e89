//! Members that share their dispatches on a GPU.
//!
//! The members in flight form two parts, each with a hub. A member runs on a rayon thread until its next
//! batch call, which it leaves with its hub. While the device serves one hub, the threads run the other part.

#[cfg(feature = "gpu")]
pub(super) use shared::run;

/// Leaves every member to the CPU path: this build has no GPU back end.
#[cfg(not(feature = "gpu"))]
pub(super) fn run(
    _: &crate::solver::Solver,
    _: &super::Ensemble<'_>,
    _: std::ops::Range<usize>,
    _: &crate::stages::Config,
    _: &mut super::Sink<'_>,
) -> bool {
    false
}

#[cfg(feature = "gpu")]
mod shared {
    use std::ops::{ControlFlow, Range};
    use std::pin::Pin;
    use std::sync::Arc;
    use std::task::{Context, Poll, Waker};

    use crate::numeric::threads::Threads;
    use crate::solver::Solver;
    use crate::solver::ensemble::{Ensemble, Outcome, Sink};
    use crate::stages::Config;
    use crate::stages::gpu::{self, Hub};

    /// With fewer members than this in each part, a second round trip costs more than the overlap wins.
    const LEAST_PART: usize = 16;

    /// What the threads are told that one member's turn takes, so that they split the members finely
    /// enough to balance calls of `f` of unknown cost.
    const TURN_NS: f64 = 4_000.0;

    struct Member<'a> {
        index: usize,
        run: Pin<Box<dyn Future<Output = Outcome> + Send + 'a>>,
        outcome: Poll<Outcome>,
    }

    struct Part<'a> {
        hub: Arc<Hub>,
        config: Config,
        members: Vec<Member<'a>>,
    }

    struct Driver<'a, 'e, 's> {
        solver: &'a Solver,
        ensemble: &'a Ensemble<'e>,
        threads: &'a Threads,
        waiting: Range<usize>,
        /// The most members that one part should take.
        share: usize,
        sink: &'a mut Sink<'s>,
    }

    /// Runs the members on the GPU. False, with none of them run, if they are better left to the CPU
    /// path, where each is a single solve on the configured back end.
    pub(in crate::solver::ensemble) fn run(
        solver: &Solver,
        ensemble: &Ensemble<'_>,
        members: Range<usize>,
        config: &Config,
        sink: &mut Sink<'_>,
    ) -> bool {
        // If the device cannot be opened, each single solve reports that.
        let Some(Ok(gpu)) = gpu::demanded(config) else { return false };
        // With members enough, splitting one would only add overhead.
        let threads = if members.len() >= config.threads.count() { Threads::One } else { config.threads.clone() };
        let part = |_| {
            let hub = Arc::new(Hub::new(gpu.clone()));
            let options = gpu::Options { hub: Some(hub.clone()), ..config.gpu.clone() };
            Part {
                hub,
                config: Config { threads: threads.clone(), gpu: options, ..config.clone() },
                members: Vec::new(),
            }
        };
        let mut parts: Vec<_> = (0..if members.len() >= 2 * LEAST_PART { 2 } else { 1 }).map(part).collect();
        let share = members.len().div_ceil(parts.len());
        let mut driver = Driver { solver, ensemble, threads: &config.threads, waiting: members, share, sink };
        while parts.iter_mut().try_for_each(|part| driver.turn(part)).is_continue()
            && parts.iter().any(|part| !part.members.is_empty())
        {}
        true
    }

    impl<'a> Driver<'a, '_, '_> {
        /// Takes a part's results from the device, runs its members to their next calls, and sends those.
        fn turn(&mut self, part: &mut Part<'a>) -> ControlFlow<()> {
            part.hub.collect();
            self.advance(&mut part.members, 0)?;
            loop {
                // The hub learns how large the members are as they start, so at most double their number.
                let running = part.members.len();
                let room = self.share.min(part.hub.room()).saturating_sub(running).min(running + 1);
                part.members.extend(self.waiting.by_ref().take(room).map(|index| {
                    let run = Box::pin(self.ensemble.run(self.solver, index, part.config.clone()));
                    Member { index, run, outcome: Poll::Pending }
                }));
                if part.members.len() == running {
                    part.hub.submit();
                    return ControlFlow::Continue(());
                }
                self.advance(&mut part.members, running)?;
            }
        }

        /// Polls the members from `first` on, and hands over those that end.
        fn advance(&mut self, members: &mut Vec<Member<'a>>, first: usize) -> ControlFlow<()> {
            self.threads.for_each(TURN_NS, &mut members[first..], &|_, member| {
                member.outcome = member.run.as_mut().poll(&mut Context::from_waker(Waker::noop()));
            });
            for member in members.extract_if(first.., |member| member.outcome.is_ready()) {
                if let Poll::Ready(outcome) = member.outcome {
                    (self.sink)(member.index, outcome)?;
                }
            }
            ControlFlow::Continue(())
        }
    }
}
