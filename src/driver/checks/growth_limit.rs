//! How fast the step may grow while the error estimate shows nothing.
//!
//! Where a forcing or a stiff term is switched off, the solution is often a constant or a line, which every
//! method follows exactly. Left to its estimate, the step would soon be long enough to pass over the whole of
//! the next active phase. So in a quiet phase that follows activity, a step may be only half as long as the phase
//! has lasted so far.

/// An estimate shows nothing below this many tolerances, at which a step of order 7 would grow sevenfold.
const QUIET_ERROR: f64 = 1e-6;

/// Nor below this many rounding errors, unless that is more than so many tolerances.
const QUIET_IN_ULPS: f64 = 64.0;
const LARGEST_ROUNDING: f64 = 1e-2;

/// The share of the quiet phase so far that the next step may cover. A forcing that is on for a third of the
/// time is then met by a stage, as the humps in tests/edge_cases.rs are.
pub(crate) const SHARE: f64 = 0.5;

/// A step may always cover this share of the span, so no quiet phase takes more than twenty. And activity that
/// is over sooner is an initial layer, from which the step must be free to grow by many decades.
pub(crate) const SPAN_SHARE: f64 = 1e-3;

/// The estimate that shows nothing, in numbers whose rounding error is `epsilon`.
pub(crate) fn quiet_error(epsilon: f64, rtol: f64) -> f64 {
    (QUIET_IN_ULPS * epsilon / rtol).clamp(QUIET_ERROR, LARGEST_ROUNDING)
}

pub(crate) struct GrowthLimit {
    quiet_error: f64,
    shortest: f64,
    /// Of the steps whose estimates showed something: the longest, and their sum.
    longest_active: f64,
    active_time: f64,
    /// Since the latest of them.
    quiet_time: f64,
}

impl GrowthLimit {
    pub fn new(rtol: f64, span: f64) -> Self {
        Self {
            quiet_error: quiet_error(f64::EPSILON, rtol),
            shortest: SPAN_SHARE * span.abs(),
            longest_active: 0.0,
            active_time: 0.0,
            quiet_time: 0.0,
        }
    }

    /// The longest step that may follow an accepted one of this `length` and `error`.
    #[inline]
    pub fn longest_after(&mut self, length: f64, error: f64) -> f64 {
        if error > self.quiet_error {
            self.longest_active = self.longest_active.max(length);
            self.active_time += length;
            self.quiet_time = 0.0;
        } else if self.active_time > self.shortest {
            self.quiet_time += length;
            return (SHARE * self.quiet_time).max(self.longest_active).max(self.shortest).max(length);
        }
        f64::INFINITY
    }
}
