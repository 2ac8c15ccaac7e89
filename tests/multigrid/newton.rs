//! Inexact solves inside the methods.

use stagewise::{Method, Problem};

use crate::meshes::*;

#[test]
fn every_family_gets_multigrid_in_about_the_steps_of_an_lu() {
    let problem = heat(&Mesh::square(16));
    for name in [
        "radau-5",
        "radau-13",
        "bdf",
        "rodas-5p",
        "dimsim-f",
        "dimsim-a",
        "pdirk",
        "mirk-332l",
        "tbtirk-6",
        "tbtirk-10",
    ] {
        let method: Method = name.parse().unwrap();
        let by_lu = problem.solve_within(&solver().method(method), 30.0);
        let by_multigrid = problem.solve_within(&forced().method(method), 30.0);
        let [few, many] = [by_lu, by_multigrid].map(|run| run.stats().steps + run.stats().rejected_steps);
        assert!(4 * many <= 5 * few + 8, "{name}: {many} steps against {few}");
    }
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let problem = heat(&Mesh::new(128, 2, true));
    let run = |threads: usize| solver().threads(threads).solve(&problem.problem(), 0.0, 0.05).unwrap();
    let [one, two, five] = [1, 2, 5].map(run);
    assert!(one.stats().batch.multigrid_cycles > 0);
    assert!(one.final_state() == two.final_state() && one.final_state() == five.final_state());
}

/// Two species turn into each other, two to one, on cells of even and of uneven widths. Rounding to `f32` leaves a
/// drift of about 1e-7 tolerances, and the error of the solves would leave hundreds of times as much.
#[test]
fn a_conserved_sum_stays_although_the_solves_are_inexact() {
    for stretch in [1.0, 1.1_f64] {
        let mesh = Mesh::square(40);
        let n = mesh.len();
        let volumes: Vec<f64> = (0..n).map(|cell| stretch.powi(cell as i32 % 40)).collect();
        let rhs = |_, y: &[f64], out: &mut [f64]| {
            mesh.diffuse(&y[..n], &mut out[..n], |_| 1.0);
            mesh.diffuse(&y[n..], &mut out[n..], |_| 0.1);
            for cell in 0..n {
                let paired = 20.0 * (y[cell] * y[cell] - y[n + cell]);
                out[cell] = out[cell] / volumes[cell] - 2.0 * paired;
                out[n + cell] = out[n + cell] / volumes[cell] + paired;
            }
        };
        let start: Vec<f64> =
            mesh.centres.repeat(2).iter().map(|[x, y, _]| 0.1 + f64::from(x + 2.0 * y < 0.8)).collect();
        let total = |y: &[f64]| (0..n).map(|cell| volumes[cell] * (y[cell] + 2.0 * y[n + cell])).sum::<f64>();
        let solution = forced().rtol(1e-3).atol(1e-3).solve(&Problem::new(rhs, start.clone()), 0.0, 3.0).unwrap();
        let drift = total(solution.final_state()) / total(&start) - 1.0;
        assert!(drift.abs() < 1e-9, "{stretch}: {drift:e}");
    }
}

/// Ahead of the front the state is unstable, so an error there, however far below the tolerance, would grow into
/// a second front. Fisher's front runs no faster than `2·√(D·r)`, which takes it to 0.6.
#[test]
fn no_error_is_spread_ahead_of_a_front() {
    let mesh = Mesh::square(64);
    let rhs = |_, u: &[f64], out: &mut [f64]| {
        mesh.diffuse(u, out, |_| 0.001);
        out.iter_mut().zip(u).for_each(|(out, u)| *out += 10.0 * u * (1.0 - u));
    };
    let start: Vec<f64> = mesh.centres.iter().map(|[x, y, _]| f64::from(x.hypot(*y) < 0.1)).collect();
    let solution = forced().rtol(1e-3).atol(1e-3).solve(&Problem::new(rhs, start), 0.0, 2.5).unwrap();
    for (u, [x, y, _]) in solution.final_state().iter().zip(&mesh.centres) {
        assert!(x.hypot(*y) > 0.3 || *u > 0.9, "{u} at {x}, {y}");
        assert!(x.hypot(*y) < 0.85 || u.abs() < 1e-3, "{u} at {x}, {y}");
    }
}
