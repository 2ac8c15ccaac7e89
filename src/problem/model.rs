//! A problem as a run evaluates it: on the run's clock, counted, and on several threads.

use std::time::Instant;

use super::Problem;
use crate::error::{ErrorKind, Failure};
use crate::numeric::columns::{Columns, RowsMut};
use crate::numeric::mix::first_non_finite;
use crate::numeric::threads::Threads;

/// Calls of f are timed while fewer than this many were made, and then the first of every so many.
const TIMED: (usize, usize) = (3, 512);

/// The times that methods give it are measured from `origin`, the start of the leg, so that a short
/// step keeps its digits however late the leg begins.
///
/// A vector is a whole state, or of a second-order problem may be `y` alone. Its length says which,
/// and in the second case f is the acceleration.
pub(crate) struct Model<'p> {
    pub problem: &'p Problem<'p>,
    pub threads: Threads,
    pub origin: f64,
    /// The least and the greatest time that f may be asked about.
    pub window: (f64, f64),
    pub evaluations: usize,
    /// The time of one call of f. It decides only which thread makes a call, never a result.
    pub nanoseconds: f64,
    next_timed: usize,
}

impl<'p> Model<'p> {
    pub fn new(problem: &'p Problem<'p>, threads: Threads, origin: f64) -> Self {
        let next_timed = if matches!(threads, Threads::One) { usize::MAX } else { 0 };
        Self { problem, threads, origin, window: (origin, origin), evaluations: 0, nanoseconds: 0.0, next_timed }
    }

    /// The user's time.
    #[inline]
    pub fn time(&self, t: f64) -> f64 {
        let time = self.origin + t;
        if time < self.window.0 {
            self.window.0
        } else if time > self.window.1 {
            self.window.1
        } else {
            time
        }
    }

    /// `out = f(t, y)`, which must be finite.
    pub fn evaluate(&mut self, t: f64, y: &[f64], out: &mut [f64]) -> Result<(), Failure> {
        out.fill(0.0);
        self.counted(1, |model| model.call(t, y, out))?;
        first_non_finite(out).map_or(Ok(()), |component| Err(Failure::NonFinite(component)))
    }

    /// `out[j] = f(time(j), y[j])` for each column of `y`, in parallel if that pays. The results may
    /// be NaN or infinite.
    #[inline]
    pub fn evaluate_all(
        &mut self,
        time: impl Fn(usize) -> f64 + Sync,
        y: &Columns,
        out: &mut Columns,
    ) -> Result<(), Failure> {
        /// Up to this length all columns stay in the cache, and are cleared at once.
        const SHORT: usize = 256;
        out.set_count(y.count());
        if self.threads.share(self.nanoseconds * y.count() as f64) {
            self.evaluations += y.count();
            return self.call_shared(0, &time, y, out.rows_mut());
        }
        self.counted(y.count(), |model| {
            let short = y.n() <= SHORT;
            if short {
                out.fill_zero();
            }
            let mut result = Ok(());
            for j in 0..y.count() {
                if !short {
                    out[j].fill(0.0);
                }
                // Every call is made, as on several threads, and the first failure counts.
                if let (Err(failure), Ok(())) = (model.call(time(j), &y[j], &mut out[j]), &result) {
                    result = Err(failure);
                }
            }
            result
        })
    }

    fn call_shared(
        &self,
        first: usize,
        time: &(dyn Fn(usize) -> f64 + Sync),
        y: &Columns,
        mut out: RowsMut<'_>,
    ) -> Result<(), Failure> {
        let count = out.count();
        if count == 1 {
            let out = &mut bytemuck::cast_slice_mut(out.column(0))[..y.n()];
            out.fill(0.0);
            return self.call(time(first), &y[first], out);
        }
        let rest = out.split_off_columns(count / 2);
        let (left, right) = self.threads.join(
            f64::INFINITY,
            || self.call_shared(first, time, y, out),
            || self.call_shared(first + count / 2, time, y, rest),
        );
        left.and(right)
    }

    #[inline]
    fn counted<T>(&mut self, calls: usize, work: impl FnOnce(&Self) -> T) -> T {
        let started = (self.evaluations >= self.next_timed).then(Instant::now);
        let result = work(self);
        if let Some(started) = started {
            let each = started.elapsed().as_nanos() as f64 / calls as f64;
            // A first call is slowed by page faults, and any call may have been interrupted.
            self.nanoseconds = if self.evaluations == 0 { each } else { each.min(4.0 * self.nanoseconds.max(1.0)) };
            self.next_timed = self.evaluations + if self.evaluations < TIMED.0 { 1 } else { TIMED.1 };
        }
        self.evaluations += calls;
        result
    }

    /// `out` is zero on entry.
    #[inline]
    fn call(&self, t: f64, mut y: &[f64], mut out: &mut [f64]) -> Result<(), Failure> {
        let n = self.problem.equations;
        if y.len() > n {
            let (velocity, acceleration) = out.split_at_mut(n);
            velocity.copy_from_slice(&y[n..]);
            (y, out) = (&y[..n], acceleration);
        }
        let t = self.time(t);
        (self.problem.rhs)(t, y, out)
            .map_err(|error| error.0.map_or(Failure::Refused, |source| ErrorKind::Rhs { t, source }.into()))
    }

    /// `M·x` for each column: in `scratch`, or `x` itself if there is no mass matrix.
    #[inline]
    pub fn times_mass<'c>(&self, x: &'c Columns, scratch: &'c mut Columns) -> &'c Columns {
        let Some(mass) = &self.problem.mass else { return x };
        scratch.shape(x.n(), x.count());
        // Of a whole second-order state, `M` multiplies the second half.
        let first = x.n() - self.problem.equations;
        for (x, out) in x.iter().zip(scratch.iter_mut()) {
            out[..first].copy_from_slice(&x[..first]);
            mass.multiply(&x[first..], &mut out[first..]);
        }
        scratch
    }
}
