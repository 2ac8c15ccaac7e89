//! Keeping the step short enough to follow a mode that grows.
//!
//! A stiff method damps every mode that is fast compared with the step, a growing one too. While that
//! mode is smaller than the tolerance no error estimate objects, and the run settles on an unstable
//! equilibrium: a mixture fails to ignite. So each Jacobian is screened for signs of growth by
//! [`pivots`], which is cheap, and where there are any the rate is measured by [`rate`].

mod pivots;
mod rate;
mod transport;
mod unrolled;

use self::pivots::Pivots;
use self::transport::Transport;
use crate::error::Failure;
use crate::newton::Context;
use crate::numeric::simd::larger;

/// The next step aims at this share of the longest, which leaves room for the rate to rise.
const SAFETY: f64 = 0.7;

/// Signs of growth are first looked for at this multiple of the step. If there are none, the steps may grow
/// with no new screen. While a mode is followed, it keeps the limit on from one Jacobian to the next.
const LOOK_AHEAD: f64 = 4.0;

/// A mode that has grown by `exp` of this, the range of `f64`, and still does not show, is not excited.
const LONGEST_UNSEEN: f64 = 750.0;

/// Where algebraic equations are singular, the errors of a differenced Jacobian turn an infinite rate into a huge one
/// of either sign (1e12 in the Test Set's two-bit adder). There a rate counts only up to this multiple of the step's.
const FASTEST_BESIDE_HIDDEN_CONSTRAINTS: f64 = 1e3;

/// A Jacobian's signs of growth are no new matter while they, and the components that move, are as
/// many as when a measurement found no growth.
#[derive(Clone, Copy, PartialEq)]
struct Alarm {
    signs: usize,
    moving: usize,
}

#[derive(Default)]
pub(crate) struct GrowingModes {
    transport: Transport,
    pivots: Pivots,
    /// The reciprocal of the largest product of a growth rate and a shift that the method can follow.
    time_scale_per_shift: f64,
    /// The latest Jacobian that was screened, by its number, and the time scale down to which it showed
    /// no growth or has been measured.
    jacobian: usize,
    screened: f64,
    /// The fastest growth of that Jacobian, in the direction of the run; 0 if none was found.
    rate: f64,
    false_alarm: Option<Alarm>,
    /// The ratio of a step to its [`Self::time_scale`].
    step_per_time_scale: f64,
    /// The logarithm of the growth over the latest steps, all of which only this limit kept short.
    unseen: f64,
    /// Rates up to this belong to a mode that is not excited.
    unexcited: f64,
}

impl GrowingModes {
    pub fn new(largest_product: f64) -> Self {
        Self { time_scale_per_shift: largest_product.recip(), ..Self::default() }
    }

    /// Forgets what was concluded from the state, which has been changed from outside.
    pub fn restart(&mut self) {
        self.jacobian = 0;
        self.false_alarm = None;
        self.unseen = 0.0;
        self.unexcited = 0.0;
    }

    /// Whether the latest attempt, of size `h`, gave no sign of growth, so that [`Self::permits`] need not be asked.
    #[inline]
    pub fn is_absent(&mut self, cx: &Context<'_>, h: f64) -> bool {
        self.rate == 0.0 && !cx.iteration.has_unconverged_trace && self.screen(cx, h).is_none()
    }

    /// Whether the latest Jacobian has a growing mode that limits the step.
    #[inline]
    pub fn is_following(&self) -> bool {
        self.rate > 0.0
    }

    /// Whether the latest attempt was short enough. It may drop the factors.
    #[cold]
    pub async fn permits(&mut self, cx: &mut Context<'_>, h: f64) -> Result<bool, Failure> {
        if cx.iteration.has_unconverged_trace {
            log::trace!("a component below its tolerance did not converge; renewing the Jacobian at the step's end");
            cx.renew_jacobian_at_end(h)?;
        }
        let was_growing = self.rate > 0.0;
        if let Some((signs, reach)) = self.screen(cx, h) {
            Box::pin(self.measure(cx, signs, reach)).await?;
        }
        let time_scale = self.time_scale(cx);
        self.step_per_time_scale = h.abs() / time_scale;
        // A mode that has just begun to grow must start from its true size and sign.
        let has_lost_its_start = !was_growing && self.rate > 0.0 && cx.iteration.has_unconverged_trace;
        Ok(self.rate * time_scale <= 1.0 && !has_lost_its_start)
    }

    /// The length of the step after an accepted one of size `h`, for which the method `wanted` this.
    #[inline]
    pub fn limit(&mut self, cx: &mut Context<'_>, h: f64, wanted: f64) -> f64 {
        if self.rate * wanted <= SAFETY * self.step_per_time_scale {
            self.unseen = 0.0;
            return wanted;
        }
        self.unseen += self.rate * h.abs();
        if self.unseen > LONGEST_UNSEEN {
            log::debug!("a mode with a growth rate of {:e} is not excited, and no longer limits the step", self.rate);
            self.unexcited = 2.0 * self.rate;
        }
        // Newton's iteration cannot tell when the Jacobian stops being right for so small a mode.
        cx.renewal.distrust();
        SAFETY * self.step_per_time_scale / self.rate
    }

    /// Looks for growth that is too fast for the latest attempt, unless its Jacobian has been cleared of that.
    /// Gives the signs of it, if any, and the signed time scale at which they show.
    #[inline]
    fn screen(&mut self, cx: &Context<'_>, h: f64) -> Option<(usize, f64)> {
        let number = cx.matrices.jacobian()?.evaluations();
        let was_growing = self.rate > 0.0;
        if number != self.jacobian {
            self.jacobian = number;
            self.screened = 0.0;
            self.rate = 0.0;
        }
        let time_scale = self.time_scale(cx).copysign(h);
        if time_scale.abs() <= self.screened {
            return None;
        }
        let mut reach = LOOK_AHEAD * time_scale;
        let mut signs = self.signs(cx, reach);
        if signs > 0 && !was_growing {
            reach = time_scale;
            signs = self.signs(cx, reach);
        }
        if signs > 0 {
            return Some((signs, reach));
        }
        self.screened = reach.abs();
        None
    }

    /// The signs of a mode that grows faster than `1/reach`, in the direction of its sign.
    #[inline]
    fn signs(&mut self, cx: &Context<'_>, reach: f64) -> usize {
        let problem = cx.model.problem;
        let Some(jacobian) = cx.matrices.jacobian() else { return 0 };
        let shift = if problem.is_second_order { reach * reach } else { reach };
        let mass = problem.mass.as_ref().map(|mass| &mass.entries[..]);
        if mass.is_none() && pivots::is_sparse_and_dominant(jacobian.matrix(), shift) {
            return 0;
        }
        let matrix = self.transport.remove(jacobian.matrix(), jacobian.evaluations(), mass, &cx.model.threads);
        self.pivots.signs_of_growth(matrix, mass, shift)
    }

    /// Sets `rate`, after so many `signs` of growth at `reach`.
    #[cold]
    async fn measure(&mut self, cx: &mut Context<'_>, signs: usize, reach: f64) -> Result<(), Failure> {
        /// Each quarters the time scale, so they cover 24 decades.
        const MOST_SCREENS: usize = 40;
        let moving = cx.state.y[0].iter().zip(&cx.state.y_new[0]).filter(|(before, after)| before != after).count();
        let alarm = Alarm { signs, moving };
        if moving == 0 || self.false_alarm == Some(alarm) {
            return Ok(());
        }
        // A shift somewhat below the fastest time scale sets that mode apart from all that decay.
        let mut shorter = std::iter::successors(Some(reach), |reach| Some(0.25 * reach)).take(MOST_SCREENS);
        let shift = 0.5 * shorter.find(|&reach| self.signs(cx, reach) == 0).unwrap_or(reach);
        let step_shifts = cx.matrices.shifts().to_vec();
        let rate = rate::fastest(cx, shift).await?;
        cx.factor(1.0, &step_shifts).await?;
        let is_spurious = cx.has_hidden_constraints && rate * reach.abs() > FASTEST_BESIDE_HIDDEN_CONSTRAINTS;
        if is_spurious {
            log::debug!("a growth rate of {rate:e} is put down to the singular algebraic equations");
        }
        if !is_spurious && rate > self.unexcited && rate * reach.abs() * LOOK_AHEAD > 1.0 {
            log::debug!("at t = {} a mode grows at a rate of {rate:e}", cx.model.time(cx.state.t));
            self.rate = rate;
            self.screened = f64::INFINITY;
            self.false_alarm = None;
        } else {
            self.false_alarm = Some(alarm);
        }
        Ok(())
    }

    /// The time in which the fastest mode that the latest attempt can follow grows by a factor of e.
    #[inline]
    fn time_scale(&self, cx: &Context<'_>) -> f64 {
        let squares = cx.matrices.shifts().iter().map(|shift| shift.value.norm_sqr());
        squares.fold(0.0, larger).sqrt() * self.time_scale_per_shift
    }
}
