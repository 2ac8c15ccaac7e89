//! Taking the results of the members that leave the masked driver.

use super::job::Job;
use super::masked::program::Variable;
use super::masked::{Ending, Guard, Status};
use super::results::{End, Slot};
use super::stats::SweepStats;

/// The work on some members, and those among them that have no result yet.
#[derive(Default)]
pub(super) struct Tally {
    /// It does not yet say where the members were solved.
    pub stats: SweepStats,
    pub tripped: Vec<(usize, Guard)>,
}

impl Tally {
    /// Fills the slot from the member's variables. Its saved states are already there.
    pub fn record(&mut self, job: &Job<'_>, ending: &Ending, slot: Slot<'_>, value: impl Fn(Variable) -> f64) {
        self.stats.steps += value(ending.steps) as usize;
        self.stats.rejected_steps += value(ending.rejected_steps) as usize;
        let time = match Status::of(value(ending.status)) {
            Status::Finished => job.t1,
            Status::Stopped => value(ending.time).clamp(job.t0.min(job.t1), job.t0.max(job.t1)),
            Status::Tripped(guard) => return self.tripped.push((slot.index, guard)),
            // Nothing else takes a member out that is still running.
            Status::Running => return self.tripped.push((slot.index, Guard::TimeLimit)),
        };
        slot.final_state.iter_mut().zip(&ending.y).for_each(|(place, &variable)| *place = value(variable));
        let saved = (value(ending.saved) as usize).min(job.times().len());
        let states = &slot.states[..saved * slot.states.len() / job.times().len().max(1)];
        // A shader may turn an overflow into any value, but this is where one that is not finite shows.
        if !(time.is_finite() && states.iter().chain(&*slot.final_state).all(|value| value.is_finite())) {
            return self.tripped.push((slot.index, Guard::NotFinite));
        }
        *slot.end = End { time, saved };
        self.stats.corrected_initial_states += usize::from(value(ending.was_corrected) != 0.0);
    }

    pub fn add(&mut self, other: Self) {
        self.stats.add(&other.stats);
        self.tripped.extend(other.tripped);
    }
}
