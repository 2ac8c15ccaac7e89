//! The sensitivities `S` of a run, which obey `M·S' = J·S + ∂f/∂p`.
//!
//! Once a step has found the state's stages, those of `S` solve linear equations with the same matrices. So they are
//! more right-hand sides for the step's factors. All of `S` is one *wide* vector, in which the directions of a
//! component lie side by side: a method combines it like a state, and a product with `J` has them in SIMD lanes.

use super::context::Context;
use super::convergence::SHORTER_AFTER_FAILURE;
use super::equations::{ROUGH_ACCURACY, SOLVE_ACCURACY, StageEquations};
use super::passes::Update;
use crate::error::Failure;
use crate::jacobian::Derivative;
use crate::matrix::Slopes;
use crate::numeric::columns::{Columns, Rows};
use crate::numeric::polynomial::Polynomial;
use crate::numeric::simd::{Isa, LANES, vectorized};
use crate::numeric::vectors::Largest;
use crate::problem::Source;

/// The error that rounding leaves in a sensitivity, as a share of the state: with exact derivatives, and with
/// differenced ones. No step is shortened to get below it.
const EXACT_NOISE: f64 = 1e-14;
const DIFFERENCED_NOISE: f64 = 1e-9;

/// Corrections this far below the accuracy are rounding, whose ratio says nothing.
const NEGLIGIBLE: f64 = 0.01;

pub(crate) struct Tangents<'p> {
    /// For each direction, the size of its parameter or initial value.
    pub scales: Vec<f64>,
    /// The places that a component has in a wide vector.
    pub width: usize,
    /// Whether their error counts in that of a step.
    pub is_controlled: bool,
    /// At the two ends of the step.
    pub values: Columns,
    pub new_values: Columns,
    /// `M·S'` there.
    pub slope: Columns,
    new_slope: Columns,
    /// Set whenever the state's interpolant is.
    pub polynomial: Polynomial,
    allowed: Columns,
    rtol: f64,
    mass: Option<Slopes>,
    by_state: Derivative<'p>,
    by_parameters: Derivative<'p>,
    /// `J` and `∂f/∂p` at each of the latest points.
    jacobians: Slopes,
    forcings: Slopes,
    work: [Columns; 4],
    sides: Columns,
}

impl<'p> Tangents<'p> {
    /// The directions are these parameters, and then these initial values.
    pub fn new(
        cx: &mut Context<'p>,
        parameters: &[usize],
        initial_values: &[usize],
        is_controlled: bool,
    ) -> Result<Self, Failure> {
        let problem = cx.model.problem;
        if !problem.equations.is_traced() {
            cx.ensure_jacobian(0.0)?;
        }
        let count = parameters.len() + initial_values.len();
        let width = if count < LANES - 1 { count } else { count.next_multiple_of(LANES) };
        let mut values = Columns::zeros(cx.n() * width, 1);
        let mut scales: Vec<f64> = parameters.iter().map(|&parameter| problem.parameters.scale(parameter)).collect();
        for &component in initial_values {
            values[0][component * width + scales.len()] = 1.0;
            scales.push(cx.tolerances.atol.size_of(component, problem.y0[component], cx.tolerances.rtol));
        }
        let mass = problem.mass.as_ref().map(|mass| Slopes::at_one_point(cx.n(), mass.entries.iter().copied()));
        let layout = cx.matrices.jacobian().map(|jacobian| &jacobian.matrix().layout);
        Ok(Self {
            scales,
            width,
            is_controlled,
            new_values: values.clone(),
            slope: values.clone(),
            new_slope: values.clone(),
            allowed: Columns::ones(values.n()),
            values,
            polynomial: Polynomial::default(),
            rtol: cx.tolerances.rtol,
            mass,
            by_state: Derivative::by_state(problem, &cx.tolerances, layout),
            by_parameters: Derivative::by_parameters(problem, parameters),
            jacobians: Slopes::default(),
            forcings: Slopes::default(),
            work: Default::default(),
            sides: Columns::default(),
        })
    }

    /// The length of a wide vector.
    pub fn len(&self) -> usize {
        self.values.n()
    }

    /// Appends these components of a wide vector to `out`, for one direction after another.
    pub fn append(&self, wide: &[f64], components: impl Iterator<Item = usize> + Clone, out: &mut Vec<f64>) {
        for direction in 0..self.scales.len() {
            out.extend(components.clone().map(|component| wide[component * self.width + direction]));
        }
    }

    /// One direction of a wide vector.
    pub fn direction(&self, wide: &[f64], direction: usize) -> Vec<f64> {
        wide.iter().skip(direction).step_by(self.width).copied().collect()
    }

    /// The places of one direction in `values`.
    pub fn values_of(&mut self, direction: usize) -> impl Iterator<Item = &mut f64> {
        self.values[0].iter_mut().skip(direction).step_by(self.width)
    }

    /// Sets the errors that a step from here may make: the state's, for a change of each parameter by its size.
    pub fn update_tolerances(&mut self, cx: &Context<'_>) {
        let is_exact = matches!(cx.model.problem.parameters.source, Source::Traced(_));
        let noise = if is_exact { EXACT_NOISE } else { DIFFERENCED_NOISE };
        let rows = self.allowed[0].chunks_exact_mut(self.width).zip(self.values[0].chunks_exact(self.width));
        for (component, ((allowed, values), y)) in rows.zip(&cx.state.y[0]).enumerate() {
            let floor = cx.tolerances.atol.of(component) + noise * y.abs();
            for ((allowed, value), scale) in allowed.iter_mut().zip(values).zip(&self.scales) {
                *allowed = (floor / scale + self.rtol * value.abs()).max(f64::MIN_POSITIVE);
            }
        }
    }

    /// Evaluates the derivatives of f at the `states`, whose times are on the model's clock.
    pub fn linearize(
        &mut self,
        cx: &mut Context<'_>,
        times: impl Iterator<Item = f64>,
        states: &Columns,
    ) -> Result<(), Failure> {
        let times: Vec<f64> = times.map(|t| cx.model.time(t)).collect();
        for (derivative, out) in
            [(&mut self.by_state, &mut self.jacobians), (&mut self.by_parameters, &mut self.forcings)]
        {
            let result = derivative.evaluate(&cx.model.threads, &times, states, out);
            cx.model.evaluations += std::mem::take(&mut derivative.calls);
            result?;
        }
        Ok(())
    }

    /// `out[j] = J·x[j] + ∂f/∂p` at the latest point `first + j`.
    pub fn rhs(&self, first: usize, x: Rows<'_>, out: &mut Columns) {
        self.jacobians.products(first, self.width, x, out.rows_mut());
        for (point, out) in (first..).zip(out.iter_mut()) {
            for (row, direction, value) in self.forcings.at(point) {
                out[row * self.width + direction] += value;
            }
        }
    }

    /// Sets `slope`, where the latest point is the start of the step.
    pub fn update_slope(&mut self) {
        let mut slope = std::mem::take(&mut self.slope);
        self.rhs(0, self.values.rows(), &mut slope);
        self.slope = slope;
    }

    /// Moves to the end of the step that has passed.
    pub fn advance(&mut self) {
        std::mem::swap(&mut self.values, &mut self.new_values);
        std::mem::swap(&mut self.slope, &mut self.new_slope);
    }

    /// `M·x` for each column: in `scratch`, or `x` itself if there is no mass matrix.
    pub fn times_mass<'c>(&self, x: &'c Columns, scratch: &'c mut Columns) -> &'c Columns {
        let Some(mass) = &self.mass else { return x };
        scratch.shape(x.n(), x.count());
        (0..x.count()).for_each(|column| mass.products(0, self.width, x.only(column), scratch.only_mut(column)));
        scratch
    }

    /// The largest entry in units of the tolerance, for a step that ends at `new_values`.
    pub fn norm(&self, errors: Rows<'_>) -> f64 {
        vectorized!(|isa| {
            let mut largest = Largest::default();
            let rtol = isa.splat(self.rtol);
            for column in 0..errors.count() {
                let sizes = self.allowed.rows().column(0).iter().zip(self.new_values.rows().column(0));
                for (&error, (&allowed, &value)) in errors.column(column).iter().zip(sizes) {
                    largest.include(isa, isa.div(error, isa.max(allowed, isa.mul(rtol, isa.abs(value)))));
                }
            }
            largest.get()
        })
    }

    /// As [`Self::norm`] for an estimate of the step's error, which may not count.
    pub fn error(&self, errors: Rows<'_>) -> f64 {
        if self.is_controlled { self.norm(errors) } else { 0.0 }
    }

    /// Applies the inverse of the step's first matrix, which is real, to an estimate of an error.
    pub async fn filter(&mut self, cx: &mut Context<'_>, estimate: &mut Columns) -> Result<(), Failure> {
        self.solve(cx, ROUGH_ACCURACY, &[0], estimate).await
    }

    /// As [`Context::solve_to`], for wide columns.
    pub async fn solve(
        &mut self,
        cx: &mut Context<'_>,
        accuracy: f64,
        systems: &[usize],
        wide: &mut Columns,
    ) -> Result<(), Failure> {
        if cx.matrices.both()?.1.solve_small_wide(systems, self.scales.len(), self.width, wide) {
            return Ok(());
        }
        // The stages of one direction fill the lanes of a solve. With one real system, four directions do.
        let together = if wide.count() == 1 { LANES } else { 1 };
        let width = self.width;
        for first in (0..self.scales.len()).step_by(together) {
            let directions = together.min(self.scales.len() - first);
            let source = |side: usize| if together == 1 { (side, first) } else { (0, first + side) };
            self.sides.shape(cx.n(), directions * wide.count());
            for (side, values) in self.sides.iter_mut().enumerate() {
                let (column, direction) = source(side);
                values.iter_mut().zip(wide[column].chunks_exact(width)).for_each(|(to, from)| *to = from[direction]);
            }
            let repeated = [systems[0]; LANES];
            let systems = if together == 1 { systems } else { &repeated[..directions] };
            cx.solve_to(accuracy, systems, &mut self.sides).await?;
            for (side, values) in self.sides.iter().enumerate() {
                let (column, direction) = source(side);
                wide[column].chunks_exact_mut(width).zip(values).for_each(|(to, from)| to[direction] = *from);
            }
        }
        Ok(())
    }

    /// Improves the guess `z` until it solves the equations, whose stages are the latest points, and sets
    /// `new_values` to the last stage. Diagonal equations have one stage.
    pub async fn iterate(
        &mut self,
        cx: &mut Context<'_>,
        equations: &StageEquations<'_>,
        z: &mut Columns,
    ) -> Result<(), Failure> {
        cx.restore_factors().await?;
        self.update_tolerances(cx);
        let mut work = std::mem::take(&mut self.work);
        let result = self.iterate_in(cx, equations, z, &mut work).await;
        self.work = work;
        result
    }

    async fn iterate_in(
        &mut self,
        cx: &mut Context<'_>,
        equations: &StageEquations<'_>,
        z: &mut Columns,
        [values, sides, mass_z, defect]: &mut [Columns; 4],
    ) -> Result<(), Failure> {
        let threads = &cx.model.threads.clone();
        let last = z.count() - 1;
        values.shape(z.n(), z.count());
        sides.shape(z.n(), z.count());
        defect.shape(z.n(), 1);
        self.update(equations).stage_values(threads, z, values);
        let mut previous = f64::NAN;
        for iteration in 1..=equations.most_iterations {
            self.rhs(0, values.rows(), sides);
            if !equations.residual(threads, self.times_mass(z, mass_z), sides, defect.rows_mut()) {
                break;
            }
            self.solve(cx, SOLVE_ACCURACY, equations.systems, sides).await?;
            let size = self.update(equations).apply(threads, equations.transform(), z, sides);
            std::mem::swap(values, sides);

            let rate = size / previous;
            let is_negligible = size == 0.0 || (iteration > 1 && size <= NEGLIGIBLE * equations.accuracy);
            if is_negligible || (rate < 1.0 && rate / (1.0 - rate) * size <= equations.accuracy) {
                cx.renewal.note_waste(iteration.saturating_sub(2) as f64);
                self.new_values[0].copy_from_slice(&values[last]);
                self.rhs(last, values.only(last), defect);
                std::mem::swap(&mut self.new_slope, defect);
                return Ok(());
            } else if !size.is_finite() || (rate >= 1.0 && iteration > 2) {
                break;
            }
            previous = size;
        }
        log::trace!("the iteration for the sensitivities does not converge");
        Err(Failure::Diverged(SHORTER_AFTER_FAILURE))
    }

    fn update<'a>(&'a self, equations: &StageEquations<'a>) -> Update<'a> {
        Update { base: equations.base.unwrap_or(&self.values).rows(), allowed: self.allowed.rows(), rtol: self.rtol }
    }
}
