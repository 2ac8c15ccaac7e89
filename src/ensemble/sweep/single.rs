//! When results in `f32` can be trusted. They can be far off with no sign of it.

use super::job::Job;
use super::lanes::Lanes;
use super::results::Sweep;
use super::tally::Tally;
use crate::error::ErrorKind;
use crate::numeric::threads::Threads;

/// One member in so many is solved in `f64` too, and at least so many of a block.
const SAMPLE_SPACING: usize = 64;
const LEAST_SAMPLE: usize = 32;

/// The two may differ by so many tolerances, since they need not take the same steps.
const LARGEST_DIFFERENCE: f64 = 5.0;

/// If more than one member in so many trips a guard, the lanes in `f64` are faster than solving those again.
const MOST_TRIPPED: usize = 16;

/// Whether a block that begins with the member `first` agrees with `f64`, on a sample.
pub(super) fn holds_up(
    job: &Job<'_>,
    lanes: &Lanes<'_>,
    threads: &Threads,
    first: usize,
    block: &Sweep,
    tally: &Tally,
) -> Result<bool, ErrorKind> {
    if tally.tripped.len() * MOST_TRIPPED > block.len() {
        log::warn!(
            "the sweep goes on on the CPU: in f32, {} of {} members tripped a guard",
            tally.tripped.len(),
            block.len()
        );
        return Ok(false);
    }
    let count = (block.len() / SAMPLE_SPACING).max(LEAST_SAMPLE).min(block.len());
    // The first, the last, and one from each part between. Its place there varies, or the sample of a grid of
    // parameters could lie on one line.
    let index = |place: usize| {
        let part = place * block.len() / count..(place + 1) * block.len() / count;
        if place + 1 == count { part.end - 1 } else { part.start + place * (place + 1) / 2 % part.len() }
    };
    let mut sample = Sweep::blank(job, block.method, count)?;
    lanes.solve(job, threads, &|place| first + index(place), &mut sample);
    let differing = (0..count).find(|&place| !agrees(job, block, index(place), &sample, place));
    if let Some(place) = differing {
        log::warn!("the sweep goes on on the CPU: f32 and f64 disagree on member {}", first + index(place));
    }
    Ok(differing.is_none())
}

fn agrees(job: &Job<'_>, block: &Sweep, index: usize, sample: &Sweep, place: usize) -> bool {
    // One that has no result in f32 is solved again anyway.
    let Some((time, state)) = block.final_time(index).zip(block.final_state(index)) else { return true };
    let Some((true_time, true_state)) = sample.final_time(place).zip(sample.final_state(place)) else { return false };
    let rtol = job.solver.rtol;
    let is_close = |component: usize, value: f64, expected: f64| {
        (value - expected).abs() <= LARGEST_DIFFERENCE * (job.solver.atol.of(component) + rtol * expected.abs())
    };
    let mut saved = (0..job.times().len()).filter_map(|row| block.state(index, row).zip(sample.state(place, row)));
    (time - true_time).abs() <= LARGEST_DIFFERENCE * rtol * (true_time - job.t0).abs()
        && (0..state.len()).all(|i| is_close(i, state[i], true_state[i]))
        && saved.all(|(own, expected)| (0..own.len()).all(|i| is_close(block.components[i], own[i], expected[i])))
}
