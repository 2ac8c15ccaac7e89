//! Members shared among threads. Each thread takes the next member as it becomes free.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::sync_channel;

use super::{Ensemble, Outcome, Sink};
use crate::numeric::block_on;
use crate::numeric::threads::Threads;
use crate::solver::Solver;
use crate::stages::Config;

/// Results that may wait for the sink, for each thread. It bounds the memory under a slow sink.
const BACKLOG: usize = 64;

/// The calling thread is one of the workers, and serves the sink between its own members. So no thread
/// is woken for a result, and the sink need not be `Send`.
pub(super) fn run(
    solver: &Solver,
    ensemble: &Ensemble<'_>,
    members: Range<usize>,
    config: &Config,
    sink: &mut Sink<'_>,
) {
    let workers = config.threads.count().min(members.len());
    // With members enough, splitting one would only add overhead.
    let threads = if members.len() >= config.threads.count() { Threads::One } else { config.threads.clone() };
    let next = AtomicUsize::new(members.start);
    let solve_next = || -> Option<(usize, Outcome)> {
        let member = next.fetch_add(1, Ordering::Relaxed);
        let config = Config { threads: threads.clone(), ..config.clone() };
        members.contains(&member).then(|| (member, block_on(ensemble.run(solver, member, config))))
    };
    // Threads of its own, not rayon jobs: one blocks while the backlog is full, and inside a caller's
    // rayon loop a blocked job could be holding up the very thread that would drain it.
    std::thread::scope(|scope| {
        let (sender, results) = sync_channel(BACKLOG * workers);
        let spawn = |_: usize| {
            let sender = sender.clone();
            let work = move || std::iter::from_fn(solve_next).try_for_each(|result| sender.send(result).ok());
            std::thread::Builder::new().spawn_scoped(scope, work).ok()
        };
        let helpers: Vec<_> = (1..workers).filter_map(spawn).collect();
        drop(sender);
        let mut ready =
            std::iter::from_fn(|| results.try_recv().ok().or_else(solve_next).or_else(|| results.recv().ok()));
        _ = ready.try_for_each(|(member, outcome)| sink(member, outcome));
        drop(results);
        for helper in helpers {
            helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        }
    });
}
