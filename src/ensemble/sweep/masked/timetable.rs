//! The segments and output times of a sweep, as one list of numbers that each member reads from first to last.
//!
//! A segment has its origin, its length, the earliest and latest times that f may be asked about, and whether it is
//! the last. Then come its output times, and a huge number to end them. Like the length, they are on the segment's
//! own clock, which starts at zero and runs forward.

use super::Arithmetic;
use crate::driver::Solver;
use crate::driver::segments::segments;

#[derive(Debug)]
pub(crate) struct Timetable {
    pub entries: Vec<f64>,
    /// Whether an output time lies strictly inside its segment.
    pub(super) has_interior_outputs: bool,
}

impl Timetable {
    pub(super) fn new(solver: &Solver, t0: f64, t1: f64, arithmetic: Arithmetic) -> Self {
        let direction = (t1 - t0).signum();
        let mut outputs = solver.save_at.iter().flatten().peekable();
        let mut timetable = Self { entries: Vec::new(), has_interior_outputs: false };
        let mut origin = t0;
        for (remaining, segment) in segments(t0, t1, &solver.stop_at, false).iter().enumerate().rev() {
            let length = (segment.end - origin).abs();
            let is_last = remaining == 0;
            let (earliest, latest) = arithmetic.inside(segment.window);
            timetable.entries.extend([origin, length, earliest, latest, f64::from(is_last)]);
            while let Some(time) = outputs.next_if(|&time| is_last || direction * (segment.end - time) >= 0.0) {
                let clock = (direction * (time - origin)).clamp(0.0, length);
                timetable.has_interior_outputs |= 0.0 < clock && clock < length;
                timetable.entries.push(clock);
            }
            timetable.entries.push(arithmetic.huge());
            origin = segment.end;
        }
        timetable
    }
}
