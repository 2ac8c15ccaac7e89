//! The growth of the step while the error estimate shows nothing.
//!
//! Where a forcing or a stiff term is switched off, the solution is often a constant or a line, which
//! every method follows exactly. Left to its estimate, the step would soon be long enough to pass over the
//! whole of the next active phase. So a lull is taken to be about as long as it has lasted so far.

/// An estimate shows nothing below this many tolerances, or below this many rounding errors.
const SILENT: (f64, f64) = (1e-6, 64.0);

/// An estimate above this is never put down to rounding.
const AUDIBLE: f64 = 1e-2;

/// The share of the lull so far that the next step may cover.
const SHARE: f64 = 0.5;

/// A step may always cover this share of the span, so no lull takes more than twenty. And activity that is
/// over sooner is an initial layer, from which the step must be free to grow by many decades.
const SPAN_SHARE: f64 = 1e-3;

pub(super) struct Lull {
    silent: f64,
    least: f64,
    /// Of the steps whose estimates showed something: the longest, and their sum.
    longest_judged: f64,
    judged: f64,
    duration: f64,
}

impl Lull {
    pub fn new(rtol: f64, span: f64) -> Self {
        let silent = (SILENT.1 * f64::EPSILON / rtol).clamp(SILENT.0, AUDIBLE);
        Self { silent, least: SPAN_SHARE * span.abs(), longest_judged: 0.0, judged: 0.0, duration: 0.0 }
    }

    /// The longest step that may follow an accepted one of this `length` and `error`.
    #[inline]
    pub fn longest_after(&mut self, length: f64, error: f64) -> f64 {
        if error > self.silent {
            (self.longest_judged, self.judged) = (self.longest_judged.max(length), self.judged + length);
            self.duration = 0.0;
        } else if self.judged > self.least {
            self.duration += length;
            return (SHARE * self.duration).max(self.longest_judged).max(self.least).max(length);
        }
        f64::INFINITY
    }
}
