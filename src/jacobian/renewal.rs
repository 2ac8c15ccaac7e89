//! The one policy of when the Jacobian and the factors are renewed.
//!
//! It does no work itself. It is told how the iterations and the steps went, and answers questions.
//! docs/heuristics.md names the test that needs each rule.

use crate::linalg::Shift;
use crate::problem::Problem;

/// A contraction this fast gives no reason to renew the Jacobian (Hairer and Wanner II, IV.8).
const GOOD_RATE: f64 = 1e-3;

/// Iterations that a new Jacobian would take too. Just under two, so that a Jacobian that never needs
/// more than two is still renewed once in a while. At two, Robertson's problem at a loose `atol` fails now and
/// then; see tests/edge_cases.rs.
const LEAST_ITERATIONS: f64 = 1.9;

/// A Jacobian is renewed after this many steps however well it seems to serve, as in CVODE. One that has
/// become far too stiff in a few components damps both their corrections and their error estimates.
const OLDEST: usize = 50;

/// Factors serve for shifts within this relative distance: steps that differ by rounding.
const SAME_SHIFT: f64 = 1e-6;

/// A Jacobian at a predicted state may be this many times stiffer than the last, for the peak detector in
/// tests/heuristics.rs, and this many times as unstable, for Robertson's problem at a loose `atol`.
pub(crate) const STIFFER: f64 = 10.0;
pub(crate) const MORE_UNSTABLE: f64 = 2.0;

/// The Jacobian is examined once this many attempts had a poor contraction although it was new, less half of
/// the good ones between them. The count grows by this factor each time, which bounds the cost.
/// The wrong Jacobian in tests/structure.rs must be found this way.
const FIRST_PATIENCE: usize = 6;
const PATIENCE_GROWTH: usize = 4;
const POOR_RATE: f64 = 0.3;

/// Where a Jacobian was evaluated.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Place {
    /// At the start of a step.
    Start,
    /// At a state that an attempt tried, which is discredited if the attempt fails.
    Trial,
}

/// What renewals cost. An iteration is taken to be half a batched solve, or half its calls of f, and half the rest.
#[derive(Clone, Copy, Default)]
pub(crate) struct Costs {
    pub calls_per_jacobian: usize,
    pub solves_per_factorization: f64,
}

impl Costs {
    #[inline]
    fn factorization_in_iterations(self) -> f64 {
        0.5 * self.solves_per_factorization
    }

    #[inline]
    fn jacobian_in_iterations(self, stages: usize) -> f64 {
        0.5 * self.calls_per_jacobian as f64 / stages as f64
    }
}

pub(crate) struct Renewal {
    /// Whether the Jacobian must be evaluated before the next factorisation.
    is_due: bool,
    /// Where it was evaluated, if it has been, and the accepted steps since.
    place: Option<Place>,
    age: usize,
    /// The slowest contraction in the present attempt.
    rate: f64,
    /// Whether an earlier attempt at the present step diverged although the Jacobian was new.
    has_failed_when_new: bool,
    /// Iterations since then that a new Jacobian might have saved, and their stages.
    wasted_iterations: f64,
    stages: usize,
    /// Twice the poor attempts under a new Jacobian, less the good ones.
    suspicion: usize,
    patience: usize,
}

impl Default for Renewal {
    fn default() -> Self {
        Self {
            is_due: true,
            place: None,
            age: 0,
            rate: 0.0,
            has_failed_when_new: false,
            wasted_iterations: 0.0,
            stages: 1,
            suspicion: 0,
            patience: FIRST_PATIENCE,
        }
    }
}

impl Renewal {
    #[inline]
    pub fn is_due(&self) -> bool {
        self.is_due
    }

    /// Whether the Jacobian was evaluated for the present step.
    #[inline]
    pub fn is_new(&self) -> bool {
        self.age == 0 && self.place.is_some()
    }

    /// Whether it is new, and the present attempt is shorter than one in which a new one failed.
    #[inline]
    pub fn is_on_second_try(&self) -> bool {
        self.is_new() && self.has_failed_when_new
    }

    /// The slowest contraction in the latest attempt; 1 if an iteration failed.
    #[inline]
    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// Whether the factors for the shifts `held` serve for `h` times those `wanted`.
    #[inline]
    pub fn keeps_factors(&self, held: &[Shift], h: f64, wanted: &[Shift]) -> bool {
        let is_near = |(held, wanted): (&Shift, &Shift)| {
            held.is_complex() == wanted.is_complex()
                && (held.value - wanted.value * h).l1_norm() <= SAME_SHIFT * held.value.l1_norm()
        };
        !self.is_due && held.len() == wanted.len() && held.iter().zip(wanted).all(is_near)
    }

    /// Asks for a new Jacobian before the next factorisation, whatever the present one is.
    #[inline]
    pub fn demand(&mut self) {
        self.is_due = true;
    }

    /// Asks for one unless the present one is from the start of this step. True if it is from an earlier step.
    pub fn distrust(&mut self) -> bool {
        self.is_due |= self.age > 0 || self.place == Some(Place::Trial);
        self.age > 0
    }

    #[inline]
    pub fn note_evaluation(&mut self, place: Place) {
        self.is_due = false;
        self.place = Some(place);
        self.age = 0;
        self.wasted_iterations = 0.0;
    }

    pub fn note_moved_state(&mut self) {
        self.age += 1;
    }

    #[inline]
    pub fn begin_attempt(&mut self) {
        self.has_failed_when_new = self.is_new() && (self.has_failed_when_new || self.rate >= 1.0);
        self.rate = 0.0;
    }

    #[inline]
    pub fn note_convergence(&mut self, iterations: usize, rate: f64, stages: usize) {
        self.rate = self.rate.max(rate);
        self.stages = stages;
        self.wasted_iterations += (iterations as f64 - LEAST_ITERATIONS).max(0.0);
    }

    /// Counts iterations that a new Jacobian would have saved, for a method that needs fewer than two with one.
    pub fn note_waste(&mut self, iterations: f64) {
        self.wasted_iterations += iterations;
    }

    pub fn note_divergence(&mut self) {
        self.rate = 1.0;
    }

    /// Takes an accepted step. The Jacobian is renewed once the iterations that it may have wasted would have
    /// paid for that.
    #[inline]
    pub fn note_step(&mut self, costs: Costs) {
        self.age += 1;
        let price = costs.jacobian_in_iterations(self.stages) + costs.factorization_in_iterations();
        self.is_due |= self.age >= OLDEST || self.has_wasted(price);
    }

    /// The ratio to use for the next step in place of a proposed one: 1 where a longer step would not repay the
    /// new factorisation. A step takes about `solves` batched solves.
    #[inline]
    pub fn hold_step(&mut self, ratio: f64, solves: usize, costs: Costs) -> f64 {
        if self.is_due {
            return ratio;
        }
        let useful_growth = (costs.factorization_in_iterations() / solves as f64).min(1.0);
        if (1.0..1.0 + useful_growth).contains(&ratio) {
            return 1.0;
        }
        // There will be a factorisation anyway, so a new Jacobian costs only its evaluation.
        self.is_due = self.has_wasted(costs.jacobian_in_iterations(self.stages));
        ratio
    }

    #[inline]
    fn has_wasted(&self, iterations: f64) -> bool {
        self.rate > GOOD_RATE && self.wasted_iterations >= iterations
    }

    /// Discards a Jacobian at a predicted state, for a step of size `h`, if a diagonal entry of the stage matrix
    /// has grown many times, or has turned unstable. A wild prediction in an exponential gives a matrix under
    /// which any iterate looks converged. An unstable one leads the iteration to an unstable equilibrium.
    #[inline]
    pub fn review_prediction<'d>(
        &mut self,
        diagonal_changes: impl Iterator<Item = (&'d f64, &'d f64)>,
        problem: &Problem<'_>,
        h: f64,
    ) {
        let reach = if problem.is_second_order { h * h } else { h };
        // With no early exit the loop is vectorised.
        self.is_due = diagonal_changes.enumerate().fold(false, |is_wild, (row, (old, new))| {
            // The mass matrix is diagonal here.
            let scale = problem.mass.as_ref().map_or(reach, |mass| reach / mass.entries[row].2);
            let new = scale * new;
            let old = scale * old;
            let has_stiffened = new.abs() > STIFFER * (1.0 + old.abs());
            let has_turned_unstable = (new > MORE_UNSTABLE * old) & (new > MORE_UNSTABLE);
            is_wild | has_stiffened | has_turned_unstable
        });
    }

    /// Whether [`Self::calls_for_diagnosis`] has anything to note about the latest attempt.
    #[inline]
    pub fn is_concerned(&self) -> bool {
        self.suspicion > 0 || self.rate >= POOR_RATE
    }

    /// Takes the latest attempt, which had a new Jacobian. True if it is time to look for a fault in that.
    pub fn calls_for_diagnosis(&mut self) -> bool {
        self.suspicion = if self.rate >= POOR_RATE { self.suspicion + 2 } else { self.suspicion.saturating_sub(1) };
        let is_time = self.suspicion >= 2 * self.patience;
        if is_time {
            log::trace!("new Jacobians keep contracting poorly, so the Jacobian is examined");
            self.suspicion = 0;
            self.patience = self.patience.saturating_mul(PATIENCE_GROWTH);
        }
        is_time
    }
}
