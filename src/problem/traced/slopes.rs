//! The exact derivatives of a traced system, as sparse matrices at several points.

use std::sync::Arc;

use super::compiled::{Bound, Compiled};
use super::on_grid::with_time;
use super::system::Kind;
use crate::matrix::{Layout, Matrix, Place, Slopes};
use crate::numeric::columns::Columns;
use crate::numeric::simd::LANES;
use crate::numeric::threads::Threads;
use crate::problem::grid::CompiledGrid;
use crate::problem::parameters::columns_of;

/// `∂f/∂y`, or some columns of `∂f/∂p`.
pub(crate) struct TracedSlopes(Form);

enum Form {
    /// The outputs of the function that are the values of the places.
    Whole {
        function: Bound,
        outputs: Vec<usize>,
        places: Arc<Vec<Place>>,
    },
    GridByState {
        grid: Arc<CompiledGrid>,
        values: Arc<[f64]>,
        matrix: Matrix,
    },
    GridByParameters {
        grid: Arc<CompiledGrid>,
        values: Arc<[f64]>,
        wanted: Vec<usize>,
        column: Vec<f64>,
    },
}

impl TracedSlopes {
    pub fn by_state(kind: &Kind, parameters: &[f64]) -> Self {
        Self(match kind {
            Kind::Whole(symbolic) => {
                whole(&symbolic.compiled_jacobian, parameters, symbolic.entries.iter().copied().map(Some))
            }
            Kind::OnGrid(grid) => {
                let matrix = Matrix::zeros(Layout::Sparse(grid.stencil.pattern.clone()));
                Form::GridByState { grid: grid.clone(), values: parameters.into(), matrix }
            }
        })
    }

    /// Column `k` is for the parameter `wanted[k]`.
    pub fn by_parameters(kind: &Kind, parameters: &[f64], wanted: &[usize]) -> Self {
        Self(match kind {
            Kind::Whole(symbolic) => {
                let columns = columns_of(parameters.len(), wanted);
                let (entries, compiled) = symbolic.by_parameters();
                whole(compiled, parameters, entries.iter().map(|&(row, parameter)| Some((row, columns[parameter]?))))
            }
            Kind::OnGrid(grid) => {
                let column = vec![0.0; grid.stencil.pattern.size()];
                Form::GridByParameters { grid: grid.clone(), values: parameters.into(), wanted: wanted.into(), column }
            }
        })
    }

    /// Fills point `j` of `out` at the user's time `times[j]` and the state `y[j]`.
    pub fn evaluate(&mut self, threads: &Threads, times: &[f64], y: &Columns, out: &mut Slopes) {
        let mut points = times.iter().copied().zip(y.iter());
        match &mut self.0 {
            Form::Whole { function, outputs, places } => {
                for group in out.groups_mut() {
                    function.run(points.by_ref().take(LANES), |frame| {
                        group.fill(places, outputs.iter().map(|&output| frame.output_quad(output)));
                    });
                }
            }
            Form::GridByState { grid, values, matrix } => {
                for (point, (t, y)) in points.enumerate() {
                    matrix.clear();
                    grid.jacobian(threads, &with_time(t, values), y, matrix);
                    out.set(
                        point,
                        grid.stencil.pattern.pairs().zip(&matrix.values).map(|((i, j), &value)| (i, j, value)),
                    );
                }
            }
            Form::GridByParameters { grid, values, wanted, column } => {
                let mut entries = Vec::new();
                for (point, (t, y)) in points.enumerate() {
                    for (k, &parameter) in wanted.iter().enumerate() {
                        grid.parameter_derivative(parameter, threads, &with_time(t, values), y, column);
                        let nonzero = column.iter().enumerate().filter(|(_, value)| **value != 0.0);
                        entries.extend(nonzero.map(|(row, &value)| (row, k, value)));
                    }
                    out.set(point, entries.drain(..));
                }
            }
        }
    }
}

/// `places` has the row and the column of each output that is wanted.
fn whole(function: &Arc<Compiled>, parameters: &[f64], places: impl Iterator<Item = Option<(usize, usize)>>) -> Form {
    let mut outputs = Vec::new();
    let slots = function.tape.output_slots();
    let mut value_in_slot = vec![None; slots.iter().max().map_or(0, |last| last + 1)];
    let place = |(output, place): (usize, Option<(usize, usize)>)| {
        let (row, column) = place?;
        let value = *value_in_slot[slots[output]].get_or_insert_with(|| {
            outputs.push(output);
            outputs.len() as u32 - 1
        });
        Some(Place { row: row as u32, column: column as u32, value })
    };
    let places = places.enumerate().filter_map(place).collect();
    Form::Whole { function: Bound::new(function, &parameters.into()), outputs, places: Arc::new(places) }
}
