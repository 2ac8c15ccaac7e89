//! Finding a jump in f whose time depends on what a run is differentiated by.
//!
//! The equations for the derivatives lack the term for such a jump, so they would be wrong with no sign of it. As an
//! interval is halved, the second difference of f across it shrinks, even at a kink. Across a jump it stays.

use crate::driver::settings::Solver;
use crate::error::{ErrorKind, Failure};
use crate::jacobian::Random;
use crate::newton::Context;
use crate::numeric::columns::Columns;
use crate::problem::Problem;

/// A second difference is a jump if it keeps this share of its size through so many halvings. A smooth f keeps a quarter
/// in one. A kink passes only within a billionth of the step from its end, where it is too small to count.
const KEPT_SHARE: f64 = 1.0 / 3.0;
const HALVINGS: usize = 30;

/// A jump does not count if moving the state by up to this share changes f as much, since rounding makes jumps of that
/// size. One random move may cancel, so there are several.
const ROUNDING: f64 = 1024.0 * f64::EPSILON;
const MOVES: usize = 8;

/// The relative change of the parameters that shows whether a jump moves. It is far wider than the last interval.
const NUDGE: f64 = 1e-6;

/// f at a share `theta` of the way along the straight line between the ends of a step.
struct Point {
    theta: f64,
    f: Vec<f64>,
}

#[derive(Default)]
pub(crate) struct MovingJumps {
    /// The first so many components of f are watched.
    rows: usize,
    /// Those that the run is differentiated by.
    parameters: Vec<usize>,
    elapsed: f64,
    /// At the end of the last step.
    latest: Vec<f64>,
    /// One over the jump that is negligible in each row, since it would not have changed the state by a tolerance
    /// in all the time so far. Zero in an algebraic row.
    weights: Vec<f64>,
    random: Random,
}

impl MovingJumps {
    /// `None` if there is nothing to watch for.
    pub fn new(solver: &Solver, problem: &Problem<'_>) -> Option<Box<Self>> {
        let rows = if solver.sensitivities.is_some() { problem.size } else { solver.continuous_rows };
        (rows > 0 && problem.may_jump()).then(|| {
            let parameters =
                solver.sensitivities.clone().unwrap_or_default().parameters(problem.parameters.values().len());
            Box::new(Self { rows, parameters, ..Self::default() })
        })
    }

    /// Looks at a step of size `h` that has passed its tests.
    pub fn check(&mut self, cx: &mut Context<'_>, h: f64) -> Result<(), ErrorKind> {
        match self.search(cx, h) {
            Ok(Some((theta, component))) => {
                Err(ErrorKind::JumpNotDifferentiable { t: cx.model.time(cx.state.t + theta * h), component })
            }
            Err(Failure::Fatal(kind)) => Err(*kind),
            // The line may leave the domain of f where the solution does not.
            Ok(None) | Err(_) => Ok(()),
        }
    }

    /// The `theta` and the row of a jump that moves.
    fn search(&mut self, cx: &mut Context<'_>, h: f64) -> Result<Option<(f64, usize)>, Failure> {
        self.weigh(cx, h);
        let f = std::mem::take(&mut self.latest);
        let start = if f.is_empty() || cx.state.t == 0.0 { sample(cx, h, 0.0)? } else { Point { theta: 0.0, f } };
        let end = sample(cx, h, 1.0)?;
        self.latest.clone_from(&end.f);
        let mut points = [start, sample(cx, h, 0.5)?, end];
        let first = self.bend(points.each_ref()).0;
        if first <= 1.0 {
            return Ok(None);
        }
        for _ in 0..HALVINGS {
            let [start, middle, end] = points;
            let early = sample(cx, h, 0.5 * (start.theta + middle.theta))?;
            let late = sample(cx, h, 0.5 * (middle.theta + end.theta))?;
            let is_early = self.bend([&start, &early, &middle]).0 >= self.bend([&middle, &late, &end]).0;
            points = if is_early { [start, early, middle] } else { [middle, late, end] };
            if self.bend(points.each_ref()).0 < KEPT_SHARE * first {
                return Ok(None);
            }
        }
        let row = self.bend(points.each_ref()).1;
        let [before, _, after] = &points;
        let jump = (after.f[row] - before.f[row]).abs();
        let is_moving =
            jump > self.noise(cx, h, before, row)? && self.nudged_jump(cx, h, [before, after], row)? < 0.5 * jump;
        Ok(is_moving.then_some((before.theta, row)))
    }

    fn weigh(&mut self, cx: &mut Context<'_>, h: f64) {
        self.elapsed += h.abs();
        let allowed = &cx.model.times_mass(&cx.tolerances.allowed, &mut cx.scratch[0])[0][..self.rows];
        let weight = |&allowed: &f64| if allowed == 0.0 { 0.0 } else { self.elapsed / allowed.abs() };
        self.weights = allowed.iter().map(weight).collect();
    }

    /// The largest second difference over what is negligible, and its row.
    fn bend(&self, [start, middle, end]: [&Point; 3]) -> (f64, usize) {
        let size =
            |row: usize| ((start.f[row] - middle.f[row]) + (end.f[row] - middle.f[row])).abs() * self.weights[row];
        (0..self.rows)
            .map(|row| (size(row), row))
            .fold((0.0, 0), |best, next| if next.0 > best.0 { next } else { best })
    }

    /// How much a row of f changes with the last digits of the state. It is the lesser of the two sides, since a real
    /// jump is on one of them.
    fn noise(&mut self, cx: &mut Context<'_>, h: f64, point: &Point, row: usize) -> Result<f64, Failure> {
        let y = state_at(cx, point.theta);
        let mut f = vec![0.0; y.len()];
        let mut noise = 0.0_f64;
        for _ in 0..MOVES {
            let changes: Vec<f64> = sizes(cx).map(|size| ROUNDING * (2.0 * self.random.share() - 1.0) * size).collect();
            let mut least = f64::INFINITY;
            for sign in [1.0, -1.0] {
                let moved: Vec<f64> = y.iter().zip(&changes).map(|(y, change)| y + sign * change).collect();
                cx.model.evaluate(cx.state.t + point.theta * h, &moved, &mut f)?;
                least = least.min((f[row] - point.f[row]).abs());
            }
            noise = noise.max(least);
        }
        Ok(noise)
    }

    /// The change of a row of f between two points, once the parameters and the state are nudged. Sensitivities say
    /// how the state follows; without them every component moves.
    fn nudged_jump(&mut self, cx: &mut Context<'_>, h: f64, points: [&Point; 2], row: usize) -> Result<f64, Failure> {
        let problem = cx.model.problem;
        let mut nudge = |size: f64| NUDGE * (1.0 + self.random.share()) * size;
        let (amounts, changes): (Vec<f64>, Vec<f64>) = match &cx.tangents {
            Some(tangents) => {
                let amounts: Vec<f64> = tangents.scales.iter().map(|&scale| nudge(scale)).collect();
                let change = |row: &[f64]| row.iter().zip(&amounts).map(|(slope, amount)| slope * amount).sum();
                let changes = tangents.values[0].chunks_exact(tangents.width).map(change).collect();
                (amounts, changes)
            }
            None => {
                let amounts = self.parameters.iter().map(|&k| nudge(problem.parameters.scale(k))).collect();
                (amounts, sizes(cx).map(nudge).collect())
            }
        };
        let mut parameters = problem.parameters.values().to_vec();
        self.parameters.iter().zip(amounts).for_each(|(&k, amount)| parameters[k] += amount);
        let mut values = Columns::zeros(cx.n(), 2);
        for (point, f) in points.into_iter().zip(values.iter_mut()) {
            let y: Vec<f64> = state_at(cx, point.theta).iter().zip(&changes).map(|(y, change)| y + change).collect();
            problem.rhs_with(&parameters, cx.model.time(cx.state.t + point.theta * h), &y, f)?;
            cx.model.evaluations += 1;
        }
        Ok((values[1][row] - values[0][row]).abs())
    }
}

/// The typical size of each component.
fn sizes(cx: &Context<'_>) -> impl Iterator<Item = f64> {
    cx.tolerances.allowed[0].iter().map(|allowed| allowed / cx.tolerances.rtol)
}

fn state_at(cx: &Context<'_>, theta: f64) -> Vec<f64> {
    cx.state.y[0].iter().zip(&cx.state.y_new[0]).map(|(start, end)| start + theta * (end - start)).collect()
}

fn sample(cx: &mut Context<'_>, h: f64, theta: f64) -> Result<Point, Failure> {
    let mut f = vec![0.0; cx.n()];
    let y = state_at(cx, theta);
    cx.model.evaluate(cx.state.t + theta * h, &y, &mut f)?;
    Ok(Point { theta, f })
}
