//! One test for each kind of problem that multigrid must solve, or leave to the LU.

use stagewise::Problem;

use crate::common::Random;
use crate::meshes::*;

const SIDE: usize = 48;

#[test]
fn a_cube() {
    heat(&Mesh::new(16, 3, false)).check(1, 6.0);
}

#[test]
fn periodic_walls() {
    heat(&Mesh::new(SIDE, 2, true)).check(1, 6.0);
    heat(&Mesh::new(14, 3, true)).check(1, 6.0);
}

/// Two species bind quickly to form a third that does not move.
fn binding(rate: f64) -> Manufactured {
    Manufactured::on(&Mesh::square(32), 3, move |mesh, y, out| {
        let n = mesh.len();
        mesh.diffuse(&y[..n], &mut out[..n], |_| 1.0);
        mesh.diffuse(&y[n..2 * n], &mut out[n..2 * n], |_| 0.05);
        for cell in 0..n {
            let bound = rate * (y[cell] * y[n + cell] - 0.5 * y[2 * n + cell]);
            out[cell] -= bound;
            out[n + cell] -= bound;
            out[2 * n + cell] += bound;
        }
    })
}

#[test]
fn several_species_with_stiff_reactions_in_either_ordering() {
    binding(1e4).check(3, 4.0);
    binding(1e8).interleaved(3).check(3, 4.0);
}

#[test]
fn a_whirling_wind() {
    for (speed, upwind_share, most_cycles) in [(30.0, 0.0, 12.0), (30.0, 1.0, 10.0), (300.0, 1.0, 20.0)] {
        let problem = Manufactured::on(&Mesh::square(SIDE), 1, move |mesh, u, out| {
            mesh.diffuse(u, out, |_| 0.3);
            mesh.transport(u, out, |face, a, b| {
                let angles = face.centre.map(|x| std::f64::consts::PI * x);
                let wind = speed * angles[face.axis].sin() * angles[1 - face.axis].cos() * [1.0, -1.0][face.axis];
                0.5 * (wind * (a + b) + upwind_share * wind.abs() * (a - b))
            });
        });
        problem.check(1, most_cycles);
    }
}

#[test]
fn anisotropy() {
    for strong_axis in [0, 1] {
        let conductivity = move |face: &Face| if face.axis == strong_axis { 10.0 } else { 0.01 };
        Manufactured::on(&Mesh::square(SIDE), 1, move |mesh, u, out| mesh.diffuse(u, out, conductivity)).check(1, 8.0);
    }
}

#[test]
fn jumps_in_the_conductivity() {
    let inclusions = |face: &Face| if face.centre[..2].iter().all(|x| (5.0 * x).fract() > 0.45) { 100.0 } else { 0.01 };
    Manufactured::on(&Mesh::square(SIDE), 1, move |mesh, u, out| mesh.diffuse(u, out, inclusions)).check(1, 8.0);
}

#[test]
fn nonlinear_diffusion() {
    let problem = Manufactured::on(&Mesh::square(SIDE), 1, |mesh, u, out| {
        mesh.diffuse(&u.iter().map(|u| u.powi(5)).collect::<Vec<_>>(), out, |_| 0.2);
    });
    problem.check(1, 8.0);
}

/// Linear elements on triangles whose corners are moved at random, cut either way, and numbered at random.
#[test]
fn an_unstructured_mesh_with_a_mass_matrix() {
    let side = 40;
    let mut random = Random(7);
    let mut keys: Vec<(f64, usize)> = (0..side * side).map(|node| (random.signed(), node)).collect();
    keys.sort_by(|a, b| a.0.total_cmp(&b.0));
    let number = |i: usize, j: usize| keys[j * side + i].1;
    let mut points = vec![[0.0; 3]; side * side];
    let mut triangles = Vec::new();
    for (i, j) in (0..side).flat_map(|i| (0..side).map(move |j| (i, j))) {
        let [x, y] = [i, j].map(|at| ((at as f64 + 0.5 + 0.25 * random.signed()) / side as f64).powf(1.5));
        points[number(i, j)] = [x, y, 0.0];
        if i > 0 && j > 0 {
            let mut corners = [number(i - 1, j - 1), number(i, j - 1), number(i, j), number(i - 1, j)];
            corners.rotate_left(usize::from(random.signed() > 0.0));
            triangles.extend([[corners[0], corners[1], corners[2]], [corners[2], corners[3], corners[0]]]);
        }
    }
    let (mut stiffness, mut mass) = (Vec::new(), Vec::new());
    for nodes in triangles {
        let edge = |k: usize| [0, 1].map(|axis| points[nodes[(k + 2) % 3]][axis] - points[nodes[(k + 1) % 3]][axis]);
        let area = 0.5 * (edge(0)[0] * edge(1)[1] - edge(0)[1] * edge(1)[0]).abs();
        for (a, b) in (0..3).flat_map(|a| (0..3).map(move |b| (a, b))) {
            stiffness.push((nodes[a], nodes[b], (edge(a)[0] * edge(b)[0] + edge(a)[1] * edge(b)[1]) / (4.0 * area)));
            mass.push((nodes[a], nodes[b], area / if a == b { 6.0 } else { 12.0 }));
        }
    }
    let f = move |u: &[f64], out: &mut [f64]| stiffness.iter().for_each(|&(i, j, value)| out[i] -= value * u[j]);
    Manufactured::new(points.into_iter(), f).with_mass(mass).check(1, 9.0);
}

#[test]
fn a_fourth_order_operator_as_one_field_is_right_by_either_engine() {
    let problem = plate(&Mesh::square(24));
    problem.solve_within(&solver(), 1.0);
    problem.solve_within(&forced(), 1.0);
}

/// The equation of Cahn and Hilliard, with the chemical potential as an algebraic variable.
#[test]
fn a_fourth_order_operator_as_two_fields() {
    let mesh = Mesh::square(32);
    let n = mesh.len();
    let problem = Manufactured::on(&mesh, 2, move |mesh, y, out| {
        mesh.diffuse(&y[n..], &mut out[..n], |_| 1.0);
        mesh.diffuse(&y[..n], &mut out[n..], |_| -0.01);
        (0..n).for_each(|cell| out[n + cell] += y[cell].powi(3) - y[cell] - y[n + cell]);
    });
    problem.with_mass((0..n).map(|i| (i, i, 1.0))).interleaved(2).check(2, 8.0);
}

#[test]
fn waves_as_two_fields() {
    let problem = Manufactured::on(&Mesh::square(SIDE), 2, |mesh, y, out| {
        let (position, velocity) = y.split_at(mesh.len());
        out[..mesh.len()].copy_from_slice(velocity);
        mesh.diffuse(position, &mut out[mesh.len()..], |_| 4.0);
    });
    problem.check(2, 8.0);
}

#[test]
fn a_standing_wave_of_second_order() {
    let mesh = Mesh::square(SIDE);
    let mode = |number: f64| {
        mesh.centres.iter().map(move |point| {
            (number * std::f64::consts::PI * point[0]).cos() * (std::f64::consts::PI * point[1]).cos()
        })
    };
    let eigenvalue =
        |number: f64| (2.0 * SIDE as f64 * (0.5 * number * std::f64::consts::PI / SIDE as f64).sin()).powi(2);
    let phase = |number: f64| ((eigenvalue(number) + eigenvalue(1.0)).sqrt() * END).cos();
    let start: Vec<f64> = mode(1.0).zip(mode(3.0)).map(|(a, b)| a + b).collect();
    let exact: Vec<f64> = mode(1.0).zip(mode(3.0)).map(|(a, b)| a * phase(1.0) + b * phase(3.0)).collect();
    let problem = Problem::second_order(|_, u, out| mesh.diffuse(u, out, |_| 1.0), start, vec![0.0; mesh.len()]);
    let solution = forced().solve(&problem, 0.0, END).unwrap();
    assert!(largest_error(solution.final_state(), &exact) < TOLERANCE);
    assert!(cycles_per_iteration(&solution) < 4.0, "{}", solution.stats());
}

/// A charge drifts in the potential that it makes.
#[test]
fn a_field_of_algebraic_rows() {
    let mesh = Mesh::square(32);
    let n = mesh.len();
    let problem = Manufactured::on(&mesh, 2, move |mesh, y, out| {
        let (charge, potential) = y.split_at(n);
        mesh.diffuse(charge, &mut out[..n], |_| 1.0);
        mesh.diffuse(potential, &mut out[..n], |face| 0.25 * (charge[face.cells[0]] + charge[face.cells[1]]));
        mesh.diffuse(potential, &mut out[n..], |_| 1.0);
        (0..n).for_each(|cell| out[n + cell] += 10.0 * charge[cell]);
        (0..mesh.side).for_each(|cell| out[n + cell] -= 2.0 * n as f64 * potential[cell]);
    });
    problem.with_mass((0..n).map(|i| (i, i, 1.0))).check(2, 8.0);
}

#[test]
fn walls_as_algebraic_rows() {
    let mesh = Mesh::square(SIDE);
    let is_wall = |cell: usize| [cell % SIDE, cell / SIDE].iter().any(|&at| at == 0 || at == SIDE - 1);
    let problem = Manufactured::on(&mesh, 1, move |mesh, u, out| {
        mesh.diffuse(u, out, |_| 1.0);
        (0..mesh.len()).filter(|&cell| is_wall(cell)).for_each(|cell| out[cell] = u[cell]);
    });
    problem.with_mass((0..mesh.len()).filter(|&cell| !is_wall(cell)).map(|i| (i, i, 1.0))).check(1, 8.0);
}

#[test]
fn walls_that_hold_a_value() {
    let problem = Manufactured::on(&Mesh::square(64), 1, |mesh, u, out| {
        mesh.diffuse(u, out, |_| 1.0);
        for (cell, centre) in mesh.centres.iter().enumerate() {
            let walls = centre[..2].iter().filter(|x| (*x - 0.5).abs() > 0.5 - 1.0 / 64.0).count();
            out[cell] -= 2.0 * (walls * mesh.len()) as f64 * u[cell];
        }
    });
    problem.check(1, 8.0);
}
