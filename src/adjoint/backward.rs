//! The run for `λ`, from the last term of the loss back to the start.

use super::equations::Along;
use super::forward::{Forward, Kept};
use super::jumps::Jumps;
use super::quadrature::Quadrature;
use super::trajectory::Trajectory;
use crate::control::Absolute;
use crate::driver::{Integrator, Solver};
use crate::error::{ErrorKind, Failure};
use crate::problem::Problem;

/// The absolute tolerance of `λ`, over what would change the loss by `rtol` of its largest term. A derivative that is far
/// smaller than that term needs it, as in `the_adjoint_agrees_with_forward_sensitivities`.
const ABSOLUTE_SHARE: f64 = 0.1;

/// An interval of the quadrature spans steps of either run whose polynomials have at most so many terms together. A
/// backward step spans at most the second number of forward terms, so that it passes over nothing that `y` does.
const TERMS_IN_AN_INTERVAL: usize = 16;
const TERMS_IN_A_STEP: usize = 48;

/// The backward clock starts again once a step is this small a share of its reading, and would lose its digits.
const COARSE_CLOCK: f64 = 1e-9;

pub(super) struct Backward<'s, 'a> {
    along: &'s Along<'a>,
    jumps: &'s mut Jumps,
    quadrature: Quadrature<'s>,
    /// Of the forward run.
    direction: f64,
    /// The steps that the quadrature has not had, and the time at which they begin.
    steps: Trajectory,
    integrated_to: f64,
    /// Whether the next step is the first after a term, and the length that suited the last such step. A jump starts a
    /// transient, in which the error falls too slowly with the step for the controller to find that length soon.
    has_jumped: bool,
    step_after_jump: f64,
}

impl<'s, 'a> Backward<'s, 'a> {
    /// The derivatives by the parameters and by the initial state.
    pub fn solve(
        solver: &'s Solver,
        forward: &Forward<'_>,
        along: &'s Along<'a>,
        jumps: &'s mut Jumps,
        kept: Kept,
        [t0, t1]: [f64; 2],
        peaks: &[f64],
    ) -> Result<[Vec<f64>; 2], ErrorKind> {
        let problem = along.lock().problem;
        let settings = settings(solver, problem, jumps, peaks);
        let scales = (0..problem.parameters.values().len()).map(|k| problem.parameters.scale(k)).collect();
        let quadrature = Quadrature::new(problem.size, scales, solver);
        let direction = if t1 < t0 { -1.0 } else { 1.0 };
        let mut backward = Self {
            along,
            jumps,
            quadrature,
            direction,
            steps: Trajectory::default(),
            integrated_to: t1,
            has_jumped: true,
            step_after_jump: f64::INFINITY,
        };

        // The problem's pattern comes from the end of the forward run, so it waits for the first part.
        let adjoint_problem = std::cell::OnceCell::new();
        let mut integrator: Option<Integrator<'_>> = None;
        forward.replay(kept, &mut |start, part| {
            along.lock().follow(part);
            let integrator = match &mut integrator {
                Some(integrator) => integrator,
                absent => {
                    let made = along.problem(t1).map_err(at(t1))?;
                    let mut first = Integrator::new(&settings, adjoint_problem.get_or_init(|| made), t1, t0)?;
                    first.run.cx.state.y[0].copy_from_slice(&backward.jumped(t1, &vec![0.0; problem.size])?);
                    first.drive(|run| run.begin())?;
                    absent.insert(first)
                }
            };
            backward.run_to(integrator, start)?;
            along.lock().follow(Trajectory::default());
            Ok(())
        })?;

        let adjoint = integrator.as_ref().map_or(&[][..], Integrator::state);
        let mut initial_state = adjoint.to_vec();
        if let Some(mass) = adjoint_problem.get().and_then(|problem| problem.mass.as_ref()) {
            mass.multiply(adjoint, &mut initial_state);
        }
        ErrorKind::check_all_finite("the gradient", &backward.quadrature.gradient)?;
        Ok([backward.quadrature.gradient, initial_state])
    }

    /// Goes back to `start`, where the part in memory begins.
    fn run_to(&mut self, integrator: &mut Integrator<'_>, start: f64) -> Result<(), ErrorKind> {
        let direction = self.direction;
        let later = |a: f64, b: f64| if direction * (a - b) > 0.0 { a } else { b };
        while direction * (integrator.time() - start) > 0.0 {
            let t = integrator.time();
            let target = self.jumps.next_time().map_or(start, |next| later(next, start));
            let bound = later(target, self.node_before(t, TERMS_IN_A_STEP).unwrap_or(target));
            if (bound - t).abs() < COARSE_CLOCK * integrator.run.cx.state.t.abs() {
                let state = integrator.state().to_vec();
                integrator.drive(|run| run.set_state(&state))?;
            }
            self.steps.pieces.extend(integrator.step_to_piece(bound)?);
            if std::mem::take(&mut self.has_jumped) {
                self.step_after_jump = integrator.run.length.unwrap_or(f64::INFINITY);
            }
            let t = integrator.time();
            let has_arrived = direction * (t - target) <= 0.0;
            let terms: usize = self.steps.pieces.iter().map(|piece| piece.polynomial.degree() + 1).sum();
            if has_arrived || 2 * terms > TERMS_IN_AN_INTERVAL {
                self.integrate_to(t).map_err(at(t))?;
            }
            if self.is_due(t) {
                let state = self.jumped(t, integrator.state())?;
                self.has_jumped = true;
                integrator.run.length = integrator.run.length.map(|length| length.min(self.step_after_jump));
                integrator.drive(|run| run.set_state(&state))?;
            }
        }
        Ok(())
    }

    fn is_due(&self, t: f64) -> bool {
        self.jumps.next_time().is_some_and(|next| self.direction * (next - t) >= 0.0)
    }

    /// `λ` after the jumps that are due at `t`.
    fn jumped(&mut self, t: f64, adjoint: &[f64]) -> Result<Vec<f64>, ErrorKind> {
        let mut adjoint = adjoint.to_vec();
        while self.is_due(t) {
            self.jumps.apply(t, &mut self.along.lock(), &mut adjoint, &mut self.quadrature.gradient).map_err(at(t))?;
        }
        Ok(adjoint)
    }

    /// The start of the forward step that lies so many terms before `t`, or of a later one that followed a stop.
    fn node_before(&self, t: f64, terms: usize) -> Option<f64> {
        let derivatives = self.along.lock();
        let trajectory = &derivatives.trajectory;
        let earlier = &trajectory.pieces[..trajectory.count_before(t)];
        let mut passed = 0;
        (0..earlier.len()).rev().find_map(|index| {
            let later = trajectory.pieces.get(index + 1)?;
            passed += later.polynomial.degree() + 1;
            (2 * passed > terms || later.t == 0.0).then_some(earlier[index].end)
        })
    }

    fn integrate_to(&mut self, t: f64) -> Result<(), Failure> {
        while self.integrated_to != t && !self.steps.pieces.is_empty() {
            let end = self.integrated_to;
            let node = self.node_before(end, TERMS_IN_AN_INTERVAL);
            self.integrated_to = node.filter(|node| self.direction * (node - t) > 0.0).unwrap_or(t);
            self.quadrature.add(&mut self.along.lock(), &self.steps, [self.integrated_to, end])?;
        }
        self.integrated_to = t;
        self.steps.pieces.clear();
        Ok(())
    }
}

fn at(t: f64) -> impl Fn(Failure) -> ErrorKind {
    move |failure| failure.into_kind(t, 0.0)
}

/// Those of the forward run, with an absolute tolerance in the units of `λ`: the loss over `M·y`.
fn settings(solver: &Solver, problem: &Problem<'_>, jumps: &Jumps, peaks: &[f64]) -> Solver {
    let size = |(component, &peak): (usize, &f64)| solver.atol.size_of(component, peak, solver.rtol);
    let sizes: Vec<f64> = peaks.iter().enumerate().map(size).collect();
    let largest = match &problem.mass {
        Some(mass) => mass.entries.iter().map(|&(_, column, value)| value.abs() * sizes[column]).fold(0.0, f64::max),
        None => sizes.iter().copied().fold(0.0, f64::max),
    };
    let atol = ABSOLUTE_SHARE * solver.rtol * jumps.largest_effect(&sizes) / largest;
    let atol = Absolute::All(if atol.is_normal() { atol } else { solver.rtol });
    Solver { atol, first_step: None, save_components: None, ..solver.clone() }
        .save_at(&[])
        .dense_output(true)
        .streaming(true)
}
