//! The span of a run, cut into segments at the times where f may jump.

/// Times this many units in the last place apart are one time.
const SAME_ULPS: f64 = 8.0;

/// Whether two times differ by no more than rounding.
pub(super) fn coincide(a: f64, b: f64) -> bool {
    (a - b).abs() <= SAME_ULPS * f64::EPSILON * a.abs().max(b.abs())
}

/// Whether `time` is in the span, or as little outside as a sum of many increments can end up.
pub(super) fn is_within(time: f64, start: f64, end: f64) -> bool {
    let (low, high) = (start.min(end), start.max(end));
    let outside = (low - time).max(time - high);
    outside <= 1e-10 * (high - low) || coincide(time, low) || coincide(time, high)
}

/// A stretch without jumps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Segment {
    pub end: f64,
    /// The least and the greatest time that f may be asked about.
    pub window: (f64, f64),
}

/// The segments from `t0` to `t1`, last first. Stops that coincide are merged, with each other and with
/// the ends. For a method that `looks_ahead`, the last window is open beyond `t1`.
pub(crate) fn segments(t0: f64, t1: f64, stops: &[f64], looks_ahead: bool) -> Vec<Segment> {
    // In these coordinates time runs forward.
    let direction = if t1 < t0 { -1.0 } else { 1.0 };
    let start = direction * t0;
    let end = direction * t1;
    let inside = |&stop: &f64| (start..=end).contains(&stop) || coincide(stop, start) || coincide(stop, end);
    let mut stops: Vec<f64> = stops.iter().map(|stop| direction * stop).filter(inside).collect();
    stops.sort_by(f64::total_cmp);

    let segment = |end: f64, first: f64, last: f64| {
        let a = direction * first;
        let b = direction * last.max(first);
        Segment { end: direction * end, window: (a.min(b), a.max(b)) }
    };
    let mut segments = Vec::with_capacity(stops.len() + 1);
    let mut from = start;
    let mut first = start;
    let mut last = if looks_ahead { f64::INFINITY } else { end };
    for stop in stops {
        if coincide(stop, from) {
            first = first.max(stop.next_up()).min(end);
        } else if coincide(stop, end) {
            last = last.min(stop.next_down()).min(end);
        } else {
            segments.push(segment(stop, first, stop.next_down()));
            from = stop;
            first = stop.next_up();
        }
    }
    segments.push(segment(end, first, last));
    segments.reverse();
    segments
}
