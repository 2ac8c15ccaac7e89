//! The forward run, kept within a budget of memory.
//!
//! A stretch that does not fit is kept as checkpoints, which take up to a third of the budget. The stretches between
//! them are then solved again, last first, in what is left. Each of those may need checkpoints of its own.

use super::trajectory::Trajectory;
use crate::driver::{Error, Integrator, Solution, Solver};
use crate::error::ErrorKind;
use crate::matrix::Layout;
use crate::problem::Problem;

const CHECKPOINT_SHARE: f64 = 1.0 / 3.0;

/// With fewer, a stretch might not be divided.
const FEWEST_CHECKPOINTS: usize = 3;

/// Where a part begins.
struct Checkpoint {
    time: f64,
    state: Vec<f64>,
    /// Starting from this, the part takes about the steps that it took before, and so fits again.
    step: Option<f64>,
}

impl Checkpoint {
    fn of(integrator: &Integrator<'_>) -> Self {
        Self { time: integrator.time(), state: integrator.state().to_vec(), step: integrator.run.length }
    }
}

/// What is kept of a stretch.
pub(super) struct Kept {
    /// Some of the earlier parts, and then the last.
    checkpoints: Vec<Checkpoint>,
    last_part: Trajectory,
    budget: f64,
}

pub(super) struct FirstPass {
    pub kept: Kept,
    pub solution: Solution,
    /// The largest size of each component.
    pub peaks: Vec<f64>,
    /// Of the run's Jacobian.
    pub layout: Option<Layout>,
}

type Observer<'a> = dyn FnMut(f64, &[f64]) -> Result<(), ErrorKind> + 'a;

pub(super) struct Forward<'a> {
    solver: Solver,
    problem: &'a Problem<'a>,
}

impl<'a> Forward<'a> {
    pub fn new(solver: &Solver, problem: &'a Problem<'a>) -> Self {
        Self { solver: Solver { save_components: None, ..solver.clone() }.dense_output(true).streaming(true), problem }
    }

    /// Solves from the initial state, and shows `observer` the whole state at each saved time.
    pub fn first_pass(&self, t0: f64, t1: f64, observer: &mut Observer<'_>) -> Result<FirstPass, Error> {
        let solver = Solver { continuous_rows: self.problem.size, ..self.solver.clone() };
        let mut integrator = solver.start(self.problem, t0, t1)?;
        if integrator.run.cx.has_hidden_constraints {
            return Err(ErrorKind::conflict("gradient", "an index above 1").into());
        }
        let mut peaks = vec![0.0_f64; self.problem.size];
        let kept = keep(&mut integrator, self.solver.checkpoint_budget as f64, &mut |integrator| {
            peaks.iter_mut().zip(integrator.state()).for_each(|(peak, y)| *peak = peak.max(y.abs()));
            integrator.solution().iter().try_for_each(|(t, y)| observer(t, y))
        });
        let layout = integrator.run.cx.matrices.jacobian().map(|jacobian| jacobian.matrix().layout.clone());
        let solution = integrator.into_solution();
        match kept {
            Ok(kept) => Ok(FirstPass { kept, solution, peaks, layout }),
            Err(kind) => Err(Error::new(kind, Some(solution))),
        }
    }

    /// Hands each part of a stretch to `reverse` with the time at which it begins, last first.
    pub fn replay(
        &self,
        Kept { mut checkpoints, last_part, budget }: Kept,
        reverse: &mut dyn FnMut(f64, Trajectory) -> Result<(), ErrorKind>,
    ) -> Result<(), ErrorKind> {
        let Some(Checkpoint { time: mut end, .. }) = checkpoints.pop() else { return Ok(()) };
        reverse(end, last_part)?;
        while let Some(Checkpoint { time: start, state: y, step }) = checkpoints.pop() {
            let solver = Solver { first_step: step, ..self.solver.clone() }.save_at(&[]);
            let mut integrator = Integrator::new(&solver, self.problem, start, end)?;
            integrator.run.cx.state.y[0].copy_from_slice(&y);
            integrator.drive(|run| run.begin())?;
            let left = budget - checkpoints.len() as f64 * size_of_val(&y[..]) as f64;
            drop(y);
            let kept = keep(&mut integrator, left, &mut |_| Ok(()))?;
            drop(integrator);
            self.replay(kept, reverse)?;
            end = start;
        }
        Ok(())
    }
}

/// Completes a run, and calls `watch` at its start and after each step.
fn keep(
    integrator: &mut Integrator<'_>,
    budget: f64,
    watch: &mut dyn FnMut(&Integrator<'_>) -> Result<(), ErrorKind>,
) -> Result<Kept, ErrorKind> {
    let most_checkpoints = (CHECKPOINT_SHARE * budget / size_of_val(integrator.state()) as f64) as usize;
    let mut checkpoints = vec![Checkpoint::of(integrator)];
    let mut part = Trajectory::default();
    let mut bytes = 0.0;
    // The parts so far, and how many lie between two checkpoints that stay. The latest is always there.
    let mut parts = 0_usize;
    let mut spacing = 1;
    watch(integrator)?;
    while !integrator.is_finished() {
        let before = Checkpoint::of(integrator);
        let piece = integrator.step_to_piece(integrator.run.t1)?;
        watch(integrator)?;
        let Some(piece) = piece else { continue };
        let more = integrator.solution().bytes_of_piece(&piece.polynomial);
        let room = (1.0 - CHECKPOINT_SHARE) * budget;
        if bytes + more > room {
            if most_checkpoints < FEWEST_CHECKPOINTS || more > room {
                return Err(ErrorKind::OutOfRange { name: "what is left of checkpoint_budget".into(), value: budget });
            }
            if !parts.is_multiple_of(spacing) {
                checkpoints.pop();
            }
            if checkpoints.len() == most_checkpoints {
                checkpoints = checkpoints.into_iter().step_by(2).collect();
                spacing *= 2;
            }
            checkpoints.push(before);
            parts += 1;
            part.pieces.clear();
            bytes = 0.0;
        }
        bytes += more;
        part.pieces.push(piece);
    }
    if part.pieces.is_empty() {
        part = Trajectory::constant(integrator.time(), integrator.state());
    }
    Ok(Kept { checkpoints, last_part: part, budget })
}
