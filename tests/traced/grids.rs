//! `System::on_grid` against exact solutions.

use std::f64::consts::PI;

use proptest::prelude::*;
use stagewise::{Expr, Grid, Problem, Side, Solver, System};

use crate::common::seeded;
use crate::{assert_solved_by_all, distance};

/// A function at the centre of each cell.
fn sampled(cells: &[usize], lengths: &[f64], f: impl Fn(&[f64]) -> f64) -> Vec<f64> {
    let centre = |mut cell: usize| {
        let along = cells.iter().zip(lengths).map(|(&cells, length)| {
            let position = cell % cells;
            cell /= cells;
            (position as f64 + 0.5) * length / cells as f64
        });
        along.collect::<Vec<f64>>()
    };
    (0..cells.iter().product()).map(|cell| f(&centre(cell))).collect()
}

fn side_by_side(fields: &[Vec<f64>]) -> Vec<f64> {
    (0..fields[0].len()).flat_map(|cell| fields.iter().map(move |field| field[cell])).collect()
}

fn tight() -> Solver {
    Solver::new().rtol(1e-9).atol(1e-10).save_at(&[])
}

fn end_state(solver: &Solver, problem: &Problem<'_>, end: f64) -> Vec<f64> {
    solver.solve(problem, 0.0, end).unwrap().final_state().to_vec()
}

/// Three fields on a periodic grid: one stays periodic, one is held at zero, and one is held at one side only.
/// Their slowest modes are modes of the differences too, so each decays at a known rate.
fn modes(cells: &[usize], end: f64) -> (Problem<'static>, Vec<f64>) {
    let lengths = &[2.0, 3.0, 2.5][..cells.len()];
    let mut grid = Grid::new(cells, lengths).periodic();
    for axis in 0..cells.len() {
        for (side, field) in [(Side::Low, 1), (Side::High, 1), (Side::Low, 2)] {
            grid = grid.wall_value(axis, side, field, |_, _, _| 0.0.into());
        }
    }
    let system = System::on_grid(grid, 3, 1, |_, _, u, p| u.iter().map(|u| p[0] * u.laplacian()).collect());
    let at = |t: f64| {
        side_by_side(&[(2.0 * PI, 1.0), (PI, 0.0), (PI / 2.0, 0.0)].map(|(angle, phase)| {
            sampled(cells, lengths, |x| {
                let along = |axis: usize| {
                    let spacing = lengths[axis] / cells[axis] as f64;
                    let rate = (2.0 * (angle / cells[axis] as f64 / 2.0).sin() / spacing).powi(2);
                    (angle * x[axis] / lengths[axis] + phase).sin() * (-0.1 * rate * t).exp()
                };
                (0..cells.len()).map(along).product()
            })
        }))
    };
    (system.problem(at(0.0), &[0.1]), at(end))
}

#[test]
fn modes_decay_at_their_rates_on_grids_of_every_shape() {
    for cells in [&[1][..], &[2], &[3], &[100], &[35, 7], &[1, 40], &[40, 2], &[7, 6, 5], &[5, 1, 9]] {
        let (problem, exact) = modes(cells, 1.0);
        let solution = tight().solve(&problem, 0.0, 1.0).unwrap();
        assert!(distance(solution.final_state(), &exact) < 1e-8, "{cells:?}");
        // The problem is linear, so with the right Jacobian the iteration never fails.
        assert_eq!(solution.stats().newton_failures, 0, "{cells:?}");
    }
}

#[test]
fn every_method_and_back_end_solves_a_grid() {
    let (problem, exact) = modes(&[6, 5], 0.5);
    assert_solved_by_all(&problem, 0.5, &exact);
}

#[test]
fn a_large_grid_has_the_same_bits_on_any_number_of_threads() {
    let (problem, exact) = modes(&[20_001], 0.1);
    let [one, three] = [1, 3].map(|threads| end_state(&Solver::new().save_at(&[]).threads(threads), &problem, 0.1));
    assert!(distance(&one, &exact) < 1e-5);
    assert_eq!(one, three);
}

proptest! {
    #![proptest_config(seeded(40))]

    /// A field that is linear along each axis has exact ghost cells, whatever the walls, and beyond edges too.
    #[test]
    fn any_shift_continues_a_multilinear_field_beyond_any_walls(
        cells in prop::array::uniform3(2..6_usize),
        offset in prop::array::uniform3(-2..=2_isize),
        holds_value in prop::array::uniform6(any::<bool>()),
    ) {
        let lengths = [1.0, 2.0, 0.5];
        let factor = |axis: usize, x: Expr| 1.0 + x * (axis + 1) as f64;
        let shape = move |x: &[Expr]| (0..3).map(|axis| factor(axis, x[axis])).product::<Expr>();
        let mut grid = Grid::new(&cells, &lengths);
        for (wall, holds_value) in holds_value.into_iter().enumerate() {
            let axis = wall / 2;
            let (side, outward) = [(Side::Low, -1.0), (Side::High, 1.0)][wall % 2];
            let across = move |x: &[Expr]| (0..3).filter(|&other| other != axis).map(|other| factor(other, x[other])).product::<Expr>();
            grid = if holds_value {
                grid.wall_value(axis, side, 0, move |t, x, p| (p[0] + t) * shape(x))
            } else {
                grid.wall_flux(axis, side, 0, move |t, x, p| outward * (axis + 1) as f64 * (p[0] + t) * across(x))
            };
        }
        let system = System::on_grid(grid, 1, 1, |t, x, u, p| {
            let error = u[0] - (p[0] + t) * shape(x);
            vec![shape(x) + (0..3).fold(error, |error, axis| error.shift(axis, offset[axis]))]
        });
        let at = |t: f64| sampled(&cells, &lengths, |x| (2.0 + t) * (1.0 + x[0]) * (1.0 + 2.0 * x[1]) * (1.0 + 3.0 * x[2]));
        let problem = system.problem(at(0.0), &[2.0]).check_jacobian();
        prop_assert!(distance(&end_state(&tight(), &problem, 1.0), &at(1.0)) < 1e-7);
    }
}

#[test]
fn walls_that_vary_in_time_and_place_are_of_second_order() {
    let error = |side: usize| {
        let exact = |t: Expr, x: &[Expr]| (x[0] - 3.0 * t).exp() * (2.0 * x[1] + 0.5).sin();
        let grid = Grid::new(&[side; 2], &[1.0; 2])
            .wall_flux(0, Side::Low, 0, move |t, x, _| -exact(t, x))
            .wall_value(0, Side::High, 0, move |t, x, _| exact(t, x))
            .wall_value(1, Side::Low, 0, move |t, x, _| exact(t, x))
            .wall_flux(1, Side::High, 0, |t, x, _| 2.0 * (x[0] - 3.0 * t).exp() * (2.0 * x[1] + 0.5).cos());
        let at = |t: f64| sampled(&[side; 2], &[1.0; 2], |x| (x[0] - 3.0 * t).exp() * (2.0 * x[1] + 0.5).sin());
        let heat = System::on_grid(grid, 1, 0, |_, _, u, _| vec![u[0].laplacian()]);
        distance(&end_state(&tight(), &heat.problem(at(0.0), &[]), 0.3), &at(0.3))
    };
    let order = (error(12) / error(24)).log2();
    assert!((order - 2.0).abs() < 0.2, "{order}");
}

/// The divergence of `conductivity·∂u/∂x`, with the harmonic mean at each face.
fn conduction(conductivity: Expr, u: Expr, spacing: f64) -> Expr {
    let at_face = 2.0 / (1.0 / conductivity + 1.0 / conductivity.shift(0, 1));
    let flux = at_face * (u.shift(0, 1) - u) / spacing;
    (flux - flux.shift(0, -1)) / spacing
}

#[test]
fn two_layers_reach_their_steady_state() {
    let conductivity = sampled(&[50], &[2.0], |x| if x[0] < 1.0 { 1.0 } else { 4.0 });
    let source = sampled(&[50], &[2.0], |x| x[0]);
    let grid = (Grid::new(&[50], &[2.0]).wall_value(0, Side::High, 0, |_, _, _| 9.0.into()))
        .wall_value(0, Side::Low, 0, |_, _, _| 0.0.into())
        .wall_value(0, Side::High, 0, |_, _, _| 5.0.into());
    let system = System::on_grid(grid, 2, 0, |_, _, u, _| {
        vec![conduction(Expr::per_cell(&conductivity), u[0], 0.04), Expr::per_cell(&source) - u[1]]
    });
    let steady = sampled(&[50], &[2.0], |x| if x[0] < 1.0 { 4.0 * x[0] } else { 3.0 + x[0] });
    let found = end_state(&tight(), &system.problem([0.0; 100], &[]), 100.0);
    assert!(distance(&found, &side_by_side(&[steady, source])) < 1e-8);
}

#[test]
fn a_flux_that_depends_on_the_place_is_conserved_around_a_ring() {
    let ring = Grid::new(&[40, 3], &[2.0, 1.0]).periodic_along(0);
    let system = System::on_grid(ring, 1, 0, |_, x, u, _| {
        let carried = (1.0 + x[0]) * u[0];
        vec![conduction(0.1 + x[0] + u[0] * u[0], u[0], 0.05) + (carried.shift(0, -1) - carried) / 0.05]
    });
    let start = sampled(&[40, 3], &[2.0, 1.0], |x| x[0] * x[1]);
    let end = end_state(&tight(), &system.problem(start.clone(), &[]).check_jacobian(), 0.2);
    assert!(distance(&start, &end) > 0.3);
    assert!((start.iter().sum::<f64>() - end.iter().sum::<f64>()).abs() < 1e-8);
}

/// The second field solves `∇²v = u`, and the first follows it.
#[test]
fn a_grid_may_have_algebraic_fields() {
    const CELLS: usize = 60;
    let grid = [Side::Low, Side::High]
        .into_iter()
        .fold(Grid::new(&[CELLS], &[PI]), |grid, side| grid.wall_value(0, side, 1, |_, _, _| 0.0.into()));
    let system = System::on_grid(grid, 2, 0, |_, _, u, _| vec![u[1], u[1].laplacian() - u[0]])
        .mass((0..CELLS).map(|cell| (2 * cell, 2 * cell, 1.0)));
    let spacing = PI / CELLS as f64;
    let rate = (spacing / (2.0 * (spacing / 2.0).sin())).powi(2);
    let mode = |size: f64| sampled(&[CELLS], &[PI], |x| size * x[0].sin());
    let found = end_state(&tight(), &system.problem(side_by_side(&[mode(1.0), mode(0.0)]), &[]), 1.0);
    assert!(distance(&found, &side_by_side(&[mode((-rate).exp()), mode(-rate * (-rate).exp())])) < 1e-8);
}

/// Each field is made from the square of the one before.
#[test]
fn a_traced_grid_agrees_with_a_closure_and_calls_f_less() {
    const CELLS: [usize; 2] = [13, 9];
    for fields in [2, 5] {
        let system = System::on_grid(Grid::new(&CELLS, &[13.0, 9.0]), fields, 0, |_, _, u, _| {
            (0..fields)
                .map(|field| u[field].laplacian() + u[(field + fields - 1) % fields].powi(2) - 2.0 * u[field])
                .collect()
        });
        let rhs = |_, y: &[f64], dydt: &mut [f64]| {
            let u =
                |i: usize, j: usize, field| y[(i.min(CELLS[0] - 1) + CELLS[0] * j.min(CELLS[1] - 1)) * fields + field];
            for (unknown, dydt) in dydt.iter_mut().enumerate() {
                let field = unknown % fields;
                let (i, j) = (unknown / fields % CELLS[0], unknown / fields / CELLS[0]);
                let around =
                    u(i.max(1) - 1, j, field) + u(i + 1, j, field) + u(i, j.max(1) - 1, field) + u(i, j + 1, field);
                *dydt = around - 6.0 * y[unknown] + u(i, j, (field + fields - 1) % fields).powi(2);
            }
        };
        let y0: Vec<f64> = (0..13 * 9 * fields).map(|unknown| 1.0 + 0.5 * (unknown as f64).sin()).collect();
        let [traced, closure] = [system.problem(y0.clone(), &[]), Problem::new(rhs, y0)]
            .map(|problem| tight().solve(&problem, 0.0, 1.0).unwrap());
        assert!(distance(traced.final_state(), closure.final_state()) < 1e-8);
        assert_eq!(traced.pattern(), closure.pattern());
        assert!(traced.stats().rhs_evaluations < closure.stats().rhs_evaluations);
    }
}
