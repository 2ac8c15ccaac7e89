//! Members that the ordinary driver solves, as an ensemble.

use std::ops::ControlFlow;

use super::job::Job;
use super::results::{End, Sweep};
use crate::driver::{Error, Solver};
use crate::ensemble::Ensemble;

/// Solves these members of a block that begins with the member `first`.
pub(super) fn solve(job: &Job<'_>, solver: Solver, first: usize, indices: &[usize], block: &mut Sweep) {
    let solver = solver.save_at(job.times());
    let ensemble = Ensemble::new(indices.len(), |place| job.problem(first + indices[place]), job.t0, job.t1);
    solver.stream_ensemble(&ensemble, |place, outcome| {
        if let Some(solution) = outcome.as_ref().map_or_else(Error::partial, Some) {
            block.stats.steps += solution.stats().steps;
            block.stats.rejected_steps += solution.stats().rejected_steps;
            block.stats.corrected_initial_states += usize::from(solution.initial_state_was_corrected());
        }
        match outcome {
            Ok(solution) => {
                let slot = block.slot(indices[place]);
                slot.states[..solution.states.len()].copy_from_slice(&solution.states);
                slot.final_state.copy_from_slice(solution.final_state());
                *slot.end = End { time: solution.final_time(), saved: solution.times().len() };
            }
            Err(error) => block.failures.push((indices[place], error)),
        }
        ControlFlow::Continue(())
    });
    block.failures.sort_unstable_by_key(|failure| failure.0);
    block.stats.one_by_one += indices.len();
}
