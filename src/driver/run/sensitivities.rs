//! What the time loop does for forward sensitivities: their start, the test of their interpolant, and their events.

use super::Run;
use crate::driver::checks::interpolation::SAMPLES;
use crate::driver::events::{PassedStep, Timing};
use crate::error::{ErrorKind, Failure};
use crate::newton::{Context, Tangents};
use crate::numeric::columns::Columns;
use crate::numeric::polynomial::Polynomial;
use crate::numeric::simd::larger;
use crate::numeric::vectors::linear_combination;

/// The run's Jacobian is right to a few digits, so each correction of the algebraic sensitivities gains as many. They
/// end below this many tolerances.
const MOST_CORRECTIONS: usize = 20;
const SETTLED: f64 = 0.01;

impl Run<'_> {
    /// Makes the sensitivities fit the consistent state from which the method starts.
    #[cold]
    pub(super) fn restart_sensitivities(&mut self) -> Result<(), Failure> {
        let Some(choice) = &self.solver.sensitivities else { return Ok(()) };
        let cx = &mut self.cx;
        let mut tangents = match cx.tangents.take() {
            Some(tangents) => tangents,
            None => {
                let parameters = choice.parameters(cx.model.problem.parameters.values().len());
                Box::new(Tangents::new(cx, &parameters, &choice.initial_values, self.solver.controls_sensitivities)?)
            }
        };
        let result = self.settle(&mut tangents);
        self.recorder.stage_sensitivities(&tangents, &tangents.values[0]);
        self.cx.tangents = Some(tangents);
        result
    }

    fn settle(&mut self, tangents: &mut Tangents<'_>) -> Result<(), Failure> {
        let cx = &mut self.cx;
        let width = tangents.width;
        if let Some(timing) = self.timing.take() {
            // A later event leaves less time for the new slope.
            let rate = match &mut self.algebraic {
                Some(algebraic) => algebraic.rate(cx)?,
                None => cx.state.slope.clone(),
            };
            for (values, rate) in tangents.values[0].chunks_exact_mut(width).zip(&rate[0]) {
                values.iter_mut().zip(&timing.delays).for_each(|(value, delay)| *value -= rate * delay);
            }
        }
        let state = cx.state.y.clone();
        tangents.linearize(cx, [0.0].into_iter(), &state)?;
        tangents.update_slope();
        let Some(algebraic) = self.algebraic.as_mut().filter(|_| cx.has_constraints) else { return Ok(()) };
        if cx.has_hidden_constraints {
            return Err(ErrorKind::conflict("sensitivities", "an index above 1").into());
        }
        for _ in 0..MOST_CORRECTIONS {
            let mut change = Columns::zeros(tangents.len(), 1);
            for direction in 0..tangents.scales.len() {
                let f = tangents.direction(&tangents.slope[0], direction);
                let own = change[0].iter_mut().skip(direction).step_by(width);
                own.zip(algebraic.correction(cx, &f)?).for_each(|(change, value)| *change = value);
            }
            tangents.values[0].iter_mut().zip(&change[0]).for_each(|(value, change)| *value += change);
            tangents.update_slope();
            tangents.update_tolerances(cx);
            if tangents.norm(change.rows()) <= SETTLED {
                return Ok(());
            }
        }
        Err(Failure::Singular)
    }

    /// Records how the times of a step's events move. If one interrupts the step, the sensitivities end there.
    pub(super) fn time_events(&mut self, h: f64, end: f64, cut: Option<f64>) -> Result<Vec<Timing>, ErrorKind> {
        let has_fired = self.events.firings().next().is_some();
        let Some(tangents) = self.cx.tangents.as_ref().filter(|_| has_fired) else { return Ok(Vec::new()) };
        let step = PassedStep { cx: &self.cx, polynomial: &self.interpolation.polynomial, h, end };
        let parameters = self.solver.sensitivities.iter();
        let count = self.cx.model.problem.parameters.values().len();
        let parameters: Vec<usize> = parameters.flat_map(|choice| choice.parameters(count)).collect();
        let (timings, interrupting) = self.events.time_firings(step, tangents, &parameters)?;
        self.timing = interrupting;
        if let Some((theta, tangents)) = cut.zip(self.cx.tangents.as_mut()) {
            tangents.polynomial.value(&self.cx.model.threads, theta, tangents.new_values.rows_mut());
        }
        Ok(timings)
    }

    /// Carries the sensitivities through the actions of the events that interrupted the step at `time`. They then
    /// follow the event as its time moves, until the restart.
    #[cold]
    pub(super) fn act_on_sensitivities(&mut self, time: f64) -> Result<(), ErrorKind> {
        let Some((timing, tangents)) = self.timing.as_ref().zip(self.cx.tangents.as_mut()) else { return Ok(()) };
        self.events.differentiate_actions(time, &self.cx.state.y[0], timing, tangents)
    }
}

/// The error of the sensitivities' interpolant in a step of size `h`, in tolerances. Like the state's, it
/// is the defect filtered through a stage matrix. `state` is the state's interpolant.
pub(super) async fn interpolation_error(
    cx: &mut Context<'_>,
    tangents: &mut Tangents<'_>,
    state: &Polynomial,
    h: f64,
) -> Result<f64, Failure> {
    let threads = &cx.model.threads.clone();
    let mut states = Columns::zeros(cx.n(), SAMPLES.len());
    SAMPLES.iter().enumerate().for_each(|(point, &theta)| state.value(threads, theta, states.only_mut(point)));
    let start = cx.state.t;
    tangents.linearize(cx, SAMPLES.iter().map(|theta| start + theta * h), &states)?;
    let reach = cx.matrices.shifts().first().map_or(h, |shift| shift.value.re);
    let [mut value, mut rhs, mut defect, mut product] = [(); 4].map(|()| Columns::zeros(tangents.len(), 1));
    let mut error = 0.0;
    for (point, theta) in SAMPLES.into_iter().enumerate() {
        tangents.polynomial.value(threads, theta, value.rows_mut());
        tangents.rhs(point, value.rows(), &mut rhs);
        tangents.polynomial.slope(threads, theta, value.rows_mut());
        let slope = tangents.times_mass(&value, &mut product).rows();
        linear_combination(threads, defect.rows_mut(), &[(&[reach], rhs.rows()), (&[-reach / h], slope)]);
        tangents.filter(cx, &mut defect).await?;
        error = larger(error, tangents.error(defect.rows()));
    }
    Ok(error)
}
