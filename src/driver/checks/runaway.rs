//! Keeping a component from running away below zero, where the exact solution cannot go.
//!
//! An error within the tolerance can make a small concentration negative. A reaction of second order then drives it
//! further down, and every step follows that accurately: Robertson's problem at a loose `atol` ends at -1e7.
//!
//! So f is examined when a component first falls below `-atol`, or is negative while a mode grows. It is a runaway if f
//! leads nothing below zero from zero, and yet lowers the negative components both as they are and with their signs
//! reversed. Equations that are linear near zero cannot do that, so a solution that really changes sign is left alone.

use super::balance::Balance;
use super::nonnegative::clip_attempt;
use crate::error::Failure;
use crate::newton::Context;
use crate::numeric::columns::Columns;

/// A runaway is set to zero if it is within so many absolute tolerances. Otherwise the step is too long.
const DEEPEST_CLIPPED: f64 = 2.0;

/// After so many false alarms the solution is taken to have both signs, and f is no longer examined. A wave would
/// otherwise raise one at every step.
const MOST_FALSE_ALARMS: usize = 8;

#[derive(Default)]
pub(crate) struct Runaway {
    /// `-atol` for each component that is watched, and otherwise minus infinity. Empty if none is.
    floors: Vec<f64>,
    false_alarms: usize,
}

pub(crate) enum Finding {
    Nothing,
    Clipped,
    TooDeep,
}

impl Runaway {
    /// Watches each component that is not negative, and has a derivative of its own or may have a [`Balance`].
    pub fn restart(&mut self, cx: &Context<'_>) {
        let problem = cx.model.problem;
        self.floors.clear();
        if cx.fixed_step || problem.is_second_order || self.false_alarms >= MOST_FALSE_ALARMS {
            return;
        }
        let may_be_balanced = cx.has_constraints && !problem.has_higher_index();
        self.floors.extend(cx.state.y[0].iter().enumerate().map(|(i, &y)| {
            let floor = -cx.tolerances.atol.of(i);
            if y >= floor && (problem.own_mass(i).is_some() || may_be_balanced) { floor } else { f64::NEG_INFINITY }
        }));
    }

    /// While a mode `is_growing`, any negative value is suspect: the sooner it is clipped, the less mass that adds.
    #[inline]
    pub fn is_suspected(&self, y_new: &[f64], is_growing: bool) -> bool {
        self.is_below_a_floor(y_new) || (is_growing && self.negative(y_new).next().is_some())
    }

    fn negative(&self, y_new: &[f64]) -> impl Iterator<Item = usize> {
        (0..self.floors.len()).filter(|&i| y_new[i] < 0.0 && self.floors[i].is_finite())
    }

    #[inline]
    fn is_below_a_floor(&self, y_new: &[f64]) -> bool {
        // With no early exit, the loop is vectorised.
        y_new.iter().zip(&self.floors).fold(false, |is_below, (y, floor)| is_below | (y < floor))
    }

    /// Examines an attempt of size `h` that is suspected, and clips `cx.state.y_new` if that is the cure.
    #[cold]
    pub fn examine(&mut self, cx: &mut Context<'_>, h: f64, is_growing: bool) -> Result<Finding, Failure> {
        let suspects = self.suspects(cx);
        // Those that raised the suspicion may no longer be watched.
        if !self.is_suspected(&cx.state.y_new[0], is_growing) {
            return Ok(Finding::Nothing);
        }
        let runs_away = match suspects.run_away(cx, h) {
            Err(fatal @ Failure::Fatal(_)) => return Err(fatal),
            other => other.unwrap_or(false),
        };
        let y_new = &cx.state.y_new[0];
        if !runs_away {
            self.release(y_new);
            return Ok(Finding::Nothing);
        }
        let negative: Vec<usize> = suspects.all().collect();
        if negative.iter().any(|&i| y_new[i] < DEEPEST_CLIPPED * self.floors[i]) {
            return Ok(Finding::TooDeep);
        }
        log::debug!("components {negative:?} would run away below zero, and are set to zero");
        clip_attempt(cx, &negative);
        Ok(Finding::Clipped)
    }

    /// Sorts the negative components, and stops watching those whose rate of change is not known.
    fn suspects(&mut self, cx: &Context<'_>) -> Suspects {
        let has_own_mass = |&i: &usize| cx.model.problem.own_mass(i).is_some();
        let (differential, others): (Vec<usize>, Vec<usize>) =
            self.negative(&cx.state.y_new[0]).partition(has_own_mass);
        let mut balances = Vec::new();
        for component in others {
            match Balance::of(cx, component) {
                Some(balance) => balances.push(balance),
                None => self.floors[component] = f64::NEG_INFINITY,
            }
        }
        Suspects { differential, balances }
    }

    /// Stops watching the components that are rightly below their floors.
    fn release(&mut self, y_new: &[f64]) {
        self.false_alarms += usize::from(self.is_below_a_floor(y_new));
        if self.false_alarms >= MOST_FALSE_ALARMS {
            self.floors.clear();
        }
        for (floor, _) in self.floors.iter_mut().zip(y_new).filter(|(floor, y)| **y < **floor) {
            *floor = f64::NEG_INFINITY;
        }
    }
}

/// The watched components that an attempt left negative.
struct Suspects {
    differential: Vec<usize>,
    balances: Vec<Balance>,
}

impl Suspects {
    fn all(&self) -> impl Iterator<Item = usize> {
        self.differential.iter().copied().chain(self.balances.iter().map(|balance| balance.variable))
    }

    fn run_away(&self, cx: &mut Context<'_>, h: f64) -> Result<bool, Failure> {
        let drifts = if self.balances.is_empty() { Vec::new() } else { change_by_time(cx, h)? };
        if self.changes(cx, h, 0.0, &drifts)?.iter().any(|&change| change < 0.0) {
            return Ok(false);
        }
        let mut falls = |factor| self.changes(cx, h, factor, &drifts).map(|changes| changes.iter().sum::<f64>() < 0.0);
        Ok(falls(1.0)? && falls(-1.0)?)
    }

    /// `h·y'` of each, at the end of the attempt with all of them multiplied by `factor`.
    fn changes(&self, cx: &mut Context<'_>, h: f64, factor: f64, drifts: &[f64]) -> Result<Vec<f64>, Failure> {
        let mut state = cx.state.y_new.clone();
        let mut slope = Columns::zeros(cx.n(), 1);
        self.all().for_each(|i| state[0][i] *= factor);
        cx.model.evaluate(cx.state.t + h, &state[0], &mut slope[0])?;
        let change = |i: usize| h * slope[0][i] / cx.model.problem.own_mass(i).unwrap_or(1.0);
        let balanced = self.balances.iter().map(|balance| balance.follows(change) + balance.offsets(drifts));
        Ok(self.differential.iter().map(|&i| change(i)).chain(balanced).collect())
    }
}

/// The change that time alone makes in f over an attempt of size `h`.
fn change_by_time(cx: &mut Context<'_>, h: f64) -> Result<Vec<f64>, Failure> {
    let mut f = Columns::zeros(cx.n(), 2);
    cx.model.evaluate(cx.state.t, &cx.state.y_new[0], &mut f[0])?;
    cx.model.evaluate(cx.state.t + h, &cx.state.y_new[0], &mut f[1])?;
    Ok(f[0].iter().zip(&f[1]).map(|(before, after)| after - before).collect())
}
