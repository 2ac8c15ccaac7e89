//! Modes that grow from below the tolerance must be followed, not damped.

mod common;

use common::backends;
use common::problems::{ROBERTSON_RATES, robertson_rhs};
use stagewise::LinearSolver::{Lu, Multigrid};
use stagewise::{Method, Problem, Solution, Solver};

/// The rate of branching.
const K: f64 = 5e4;

const FAMILIES: [&str; 11] = [
    "radau",
    "radau-5",
    "radau-13",
    "pdirk",
    "pdirk-iib2-5",
    "mirk-332l",
    "tbtirk-6",
    "dimsim-a",
    "dimsim-f",
    "bdf",
    "rodas-5p",
];

/// Runs each family on the CPU and the default method on each back end, and reports all that fail.
fn check_each(check: impl Fn(Solver) -> Result<(), String>) {
    let by_method = FAMILIES.map(|name| (name.to_string(), Solver::new().method(name.parse::<Method>().unwrap())));
    let by_backend = backends().into_iter().map(|backend| (backend.to_string(), Solver::new().backend(backend)));
    let failure =
        |(name, solver): (String, Solver)| check(solver.max_steps(20_000)).err().map(|why| format!("{name}: {why}"));
    let failures: Vec<String> = by_method.into_iter().chain(by_backend).filter_map(failure).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

fn solve(solver: &Solver, problem: &Problem<'_>, end: f64) -> Result<Solution, String> {
    solver.solve(problem, 0.0, end).map_err(|error| error.to_string())
}

/// Whether these components have all ended at 1.
fn burnt(solution: &Solution, mut components: impl Iterator<Item = usize>) -> Result<(), String> {
    let y = solution.final_state();
    let unburnt = components.find(|&i| !(0.999..1.001).contains(&y[i]));
    unburnt.map_or(Ok(()), |i| {
        Err(format!("y[{i}] = {:e} at {} in {} steps", y[i], solution.final_time(), solution.stats().steps))
    })
}

/// Fuel and radicals. `r(t) = a·(E - 1)/(1 + a·E)`, with `a = source/K` and `E = exp((K + source)·t)`.
fn branch(source: f64, rate: f64, y: &[f64], out: &mut [f64]) {
    out[1] = (source + rate * y[1]) * y[0];
    out[0] = -out[1];
}

#[test]
fn chain_branching_ignites_from_no_radicals() {
    check_each(|solver| {
        for source in [1e-12, 2e-5, 1e-3] {
            let problem = Problem::new(move |_, y, out| branch(source, K, y, out), [1.0, 0.0]);
            [0.01, 1.0, 1e3].into_iter().try_for_each(|end| burnt(&solve(&solver, &problem, end)?, 1..2))?;
        }
        Ok(())
    });
}

#[test]
fn ignition_comes_at_the_right_time() {
    let source = 1e-10;
    let half_burnt = (2.0 + K / source).ln() / (K + source);
    let problem = Problem::new(move |_, y, out| branch(source, K, y, out), [1.0, 0.0]);
    for method in ["radau", "radau-5", "bdf", "rodas-5p"] {
        let solver = Solver::new().method(method.parse().unwrap()).save_at(&[half_burnt]);
        let radicals = solver.solve(&problem, 0.0, 10.0).unwrap().state(0)[1];
        assert!((radicals - 0.5).abs() < 0.03, "{method}: {radicals}");
    }
}

#[test]
fn two_reactors_ignite_although_the_determinant_keeps_its_sign() {
    let rhs = |_: f64, y: &[f64], out: &mut [f64]| {
        y.chunks(2).zip(out.chunks_mut(2)).for_each(|(y, out)| branch(1e-6, K, y, out));
    };
    check_each(|solver| burnt(&solve(&solver, &Problem::new(rhs, [1.0, 0.0, 1.0, 0.0]), 10.0)?, [1, 3].into_iter()));
}

/// Each of three radicals decays by itself, and makes more of the next. They burn the fuel `1 - y[3]`.
#[test]
fn growth_off_the_diagonal_is_followed() {
    let rhs = |_: f64, y: &[f64], out: &mut [f64]| {
        let fuel = 1.0 - y[3];
        out[0] = 1e-7 * fuel + 3.0 * K * y[2] * fuel - K * y[0];
        out[1] = 30.0 * K * y[0] - 20.0 * K * y[1];
        out[2] = 1e3 * K * y[1] - 1e3 * K * y[2];
        out[3] = 1e3 * K * y[2] * fuel;
    };
    check_each(|solver| {
        let y = solve(&solver, &Problem::new(rhs, [0.0; 4]), 10.0)?.final_state()[3];
        // The radicals multiply until less than 2/9 of the fuel is left.
        if y > 7.0 / 9.0 && y < 1.001 { Ok(()) } else { Err(format!("{y:e} is burnt")) }
    });
}

#[test]
fn growth_that_sets_in_later_is_followed() {
    let ramp = |t: f64, y: &[f64], out: &mut [f64]| branch(1e-9, K * (t - 6.0).clamp(-6.0, 1.0), y, out);
    let jump = |t: f64, y: &[f64], out: &mut [f64]| branch(1e-13, if t > 6.0 { K } else { 0.0 }, y, out);
    let late_source = |t: f64, y: &[f64], out: &mut [f64]| branch(if t > 6.0 { 1e-9 } else { 0.0 }, K, y, out);
    // The temperature `y[2]` rises, and an oscillator beside it keeps Newton's iteration busy.
    let heated = |t: f64, y: &[f64], out: &mut [f64]| {
        branch(1e-9, K * (y[2] - 6.0).min(1.0), y, out);
        out[2] = 1.0;
        out[3] = (3.0 * t).cos() - y[3].powi(3);
    };
    let problems = || {
        [
            Problem::new(ramp, [1.0, 0.0]),
            Problem::new(jump, [1.0, 0.0]),
            Problem::new(late_source, [1.0, 0.0]),
            Problem::new(heated, [1.0, 0.0, 0.0, 0.0]),
        ]
    };
    let ignites = |solver: &Solver, problem: Problem<'_>| burnt(&solve(solver, &problem, 10.0)?, 1..2);
    for method in &FAMILIES[..3] {
        problems()
            .into_iter()
            .try_for_each(|problem| ignites(&Solver::new().method(method.parse().unwrap()), problem))
            .unwrap();
    }
    // Before it grows, a component below its tolerance may take either sign. Other families need to be told which.
    check_each(|solver| {
        problems().into_iter().try_for_each(|problem| ignites(&solver, problem.nonnegative_components(&[1])))
    });
}

/// No tolerance protects the sign of the radicals before the onset, so they are declared non-negative. The
/// smallest source keeps every correction below the rounding error of `atol`.
#[test]
fn growth_is_followed_whenever_it_sets_in() {
    for onset in (0..40).map(|k| 1.0 + 0.2 * f64::from(k)) {
        for source in [1e-6, 1e-12, 1e-20, 1e-24] {
            let rhs = move |t: f64, y: &[f64], out: &mut [f64]| branch(source, 1e3 * (t - onset), y, out);
            let problem = Problem::new(rhs, [1.0, 0.0]).nonnegative_components(&[1]);
            let result = solve(&Solver::new(), &problem, 10.0).and_then(|solution| burnt(&solution, 1..2));
            assert_eq!(result, Ok(()), "from t = {onset}, with a source of {source:e}");
        }
    }
}

#[test]
fn growth_from_below_the_relative_tolerance_is_followed_in_either_direction() {
    check_each(|solver| {
        for direction in [1.0, -1.0] {
            let problem =
                Problem::new(move |_, y, d| d[0] = direction * K * (y[0] - 0.5) * (1.0 - y[0]), [0.5 + 1e-12]);
            burnt(&solve(&solver.clone().first_step(0.1), &problem, direction * 10.0)?, 0..1)?;
        }
        Ok(())
    });
}

/// The limit cycle of this normal form of Hopf's bifurcation has radius 1.
#[test]
fn an_oscillation_grows_from_below_the_tolerance() {
    let rhs = |_: f64, y: &[f64], out: &mut [f64]| {
        let growth = 1.0 - y[0] * y[0] - y[1] * y[1];
        out.copy_from_slice(&[growth * y[0] - 3.0 * y[1], growth * y[1] + 3.0 * y[0]]);
    };
    let solution = Solver::new().first_step(50.0).solve(&Problem::new(rhs, [1e-14, 0.0]), 0.0, 100.0).unwrap();
    assert!((solution.final_state()[0].hypot(solution.final_state()[1]) - 1.0).abs() < 1e-5);
}

#[test]
fn growth_through_an_algebraic_variable_is_followed() {
    let rhs = |_: f64, y: &[f64], out: &mut [f64]| {
        out.copy_from_slice(&[1e-6 * y[1], (1e-6 + K * y[0]) * (1.0 - y[0]) - y[1]]);
    };
    let problem = Problem::new(rhs, [0.0, 1e-6]).mass([(0, 0, 1e-6)]);
    for method in ["radau", "radau-5", "dimsim-f", "bdf", "rodas-5p"] {
        let solver = Solver::new().method(method.parse().unwrap()).atol_per_component(&[1e-9, 1e-4]).first_step(0.1);
        burnt(&solver.solve(&problem, 0.0, 10.0).unwrap(), 0..1).unwrap();
    }
}

/// A stiff pendulum that stands almost upside down falls.
#[test]
fn growth_in_a_second_order_problem_is_followed() {
    let problem = Problem::second_order(|_, y, a| a[0] = 100.0 * y[0].sin(), [1e-15], [0.0]);
    for method in
        Method::all().into_iter().filter(|method| method.needs_second_order()).take(3).chain([Method::default()])
    {
        let solution = Solver::new().method(method).first_step(5.0).solve(&problem, 0.0, 5.0).unwrap();
        assert!(solution.iter().any(|(_, y)| y[0] > 3.0), "{method}");
    }
}

#[test]
fn a_whole_rod_or_plate_ignites() {
    for (width, height) in [(400, 1), (20, 20)] {
        let rhs = move |_: f64, y: &[f64], out: &mut [f64]| {
            for cell in 0..width * height {
                let (column, row) = (cell % width, cell / width);
                let beside = [column.max(1) - 1, (column + 1).min(width - 1)].map(|column| row * width + column);
                let across = [row.max(1) - 1, (row + 1).min(height - 1)].map(|row| row * width + column);
                let inflow: f64 = beside.iter().chain(&across).map(|&other| y[other] - y[cell]).sum();
                out[cell] = 1e6 * inflow + (1e-6 + K * y[cell]) * (1.0 - y[cell]);
            }
        };
        for backend in backends() {
            let problem = Problem::new(rhs, vec![0.0; width * height]);
            burnt(&Solver::new().backend(backend).solve(&problem, 0.0, 10.0).unwrap(), 0..width * height).unwrap();
        }
        for (name, linear_solver) in
            ["radau-5", "dimsim-f", "bdf"].into_iter().flat_map(|name| [(name, Lu), (name, Multigrid)])
        {
            let solver = Solver::new().method(name.parse().unwrap()).linear_solver(linear_solver);
            let solution = solver.solve(&Problem::new(rhs, vec![0.0; width * height]), 0.0, 10.0).unwrap();
            burnt(&solution, 0..width * height).expect(name);
        }
    }
}

/// Upwind differences with no diffusion. Stirring leaves a uniform mixture as it is, so every cell burns.
#[test]
fn a_stirred_ring_or_tank_ignites() {
    const SIDE: usize = 20;
    let ring: Vec<(usize, usize, f64)> = (0..SIDE * SIDE).map(|cell| (cell, (cell + 1) % (SIDE * SIDE), 1.0)).collect();
    // The flow across a face is the difference of a stream function between its corners.
    let stream = |x: usize, y: usize| (x * (SIDE - x) * y * (SIDE - y)) as f64 / 1e3;
    let mut tank = Vec::new();
    for (along, across) in (1..SIDE).flat_map(|along| (0..SIDE).map(move |across| (along, across))) {
        let flow = stream(along, across + 1) - stream(along, across);
        tank.push((across * SIDE + along - 1, across * SIDE + along, flow));
        tank.push(((along - 1) * SIDE + across, along * SIDE + across, -flow));
    }
    for faces in [ring, tank] {
        let rhs = |_: f64, y: &[f64], out: &mut [f64]| {
            out.iter_mut().zip(y).for_each(|(out, y)| *out = (1e-6 + K * y) * (1.0 - y));
            for &(first, second, flow) in &faces {
                let (from, to) = if flow > 0.0 { (first, second) } else { (second, first) };
                out[to] += 1e7 * flow.abs() * (y[from] - y[to]);
            }
        };
        for name in ["radau", "dimsim-f", "bdf", "rodas-5p"] {
            let solver = Solver::new().method(name.parse().unwrap());
            let solution = solver.solve(&Problem::new(rhs, vec![0.0; SIDE * SIDE]), 0.0, 10.0).unwrap();
            burnt(&solution, 0..SIDE * SIDE).expect(name);
        }
    }
}

/// Fuel that blows round a ring, with two radicals that would branch. Nothing makes the first of them.
#[test]
fn a_mixture_with_no_radicals_and_no_source_stays_unburnt() {
    const CELLS: usize = 40;
    let rhs = |_: f64, y: &[f64], out: &mut [f64]| {
        let cells = y.as_chunks::<3>().0;
        for (at, out) in out.as_chunks_mut::<3>().0.iter_mut().enumerate() {
            let [behind, own, ahead] = [at + CELLS - 1, at, at + 1].map(|cell| cells[cell % CELLS]);
            let [fuel, first, second] = own;
            let branching = 1e7 * fuel * second;
            let made =
                [200.0 * second - branching, 2.0 * branching - 200.0 * first, 200.0 * (first - second) - branching];
            for (k, diffusion) in [0.0, 80.0, 320.0].into_iter().enumerate() {
                out[k] = made[k] + 60.0 * (behind[k] - own[k]) + diffusion * (behind[k] - 2.0 * own[k] + ahead[k]);
            }
        }
    };
    let y0: Vec<f64> = (0..3 * CELLS).map(|i| f64::from(i % 3 == 0 && 2 * i < 3 * CELLS)).collect();
    let problem = Problem::new(rhs, y0);
    check_each(|solver| {
        let solution = solve(&solver, &problem, 20.0)?;
        let is_mixed = |cell: &[f64]| (cell[0] - 0.5).abs() < 1e-4 && cell[1..] == [0.0; 2];
        let wrong = solution.final_state().chunks(3).find(|cell| !is_mixed(cell));
        wrong.map_or(Ok(()), |cell| Err(format!("a cell ends at {cell:?}")))
    });
}

/// The source is zero at both ends of its segment, and its seed is far below the tolerance.
#[test]
fn a_faint_pulse_is_not_taken_for_rounding() {
    let rhs =
        |t: f64, y: &[f64], d: &mut [f64]| d[0] = 1e-15 * (0.4 - (t - 1.5).abs()).max(0.0) + 0.5 * y[0] * (1.0 - y[0]);
    let solution = Solver::new().stop_at(&[1.0, 2.0]).solve(&Problem::new(rhs, [0.0]), 0.0, 200.0).unwrap();
    burnt(&solution, 0..1).unwrap();
}

#[test]
fn a_mode_that_is_not_excited_does_not_hold_the_step_back() {
    let absent = Problem::new(|_, y, d| d.copy_from_slice(&[-y[0], K * y[1] * (1.0 - y[1])]), [1.0, 0.0]);
    let solution = Solver::new().solve(&absent, 0.0, 10.0).unwrap();
    assert!(solution.final_state()[1] == 0.0 && solution.stats().steps < 20, "{}", solution.stats());
}

/// Its diagonal has an entry of 998, and its rates are -1 and -1000.
#[test]
fn a_stable_matrix_that_looks_unstable_does_not_hold_the_step_back() {
    let rhs = |_: f64, y: &[f64], d: &mut [f64]| {
        d.copy_from_slice(&[998.0 * y[0] + 1998.0 * y[1], -999.0 * y[0] - 1999.0 * y[1]]);
    };
    let solution = Solver::new().solve(&Problem::new(rhs, [1.0, 0.0]), 0.0, 10.0).unwrap();
    assert!((solution.final_state()[0] - 2.0 * (-10f64).exp()).abs() < 1e-8);
    assert!(solution.stats().steps < 40, "{}", solution.stats());
}

/// At late times `y[0]` is `(k[1]/k[0])²/(k[2]·t)`, far below the tolerance.
#[test]
fn a_concentration_does_not_run_away_below_zero() {
    for (method, scale) in ["radau", "bdf", "dimsim-f"].into_iter().flat_map(|name| (0..12).map(move |k| (name, k))) {
        let k = [0.02 + 0.005 * f64::from(scale), 1e4, 3e7];
        let rhs = |_: f64, y: &[f64], d: &mut [f64]| robertson_rhs(k, y, d);
        let solver = Solver::new().method(method.parse().unwrap()).rtol(1e-4).atol(1e-5);
        let solution = solver.solve(&Problem::new(rhs, [1.0, 0.0, 0.0]), 0.0, 1e11).unwrap();
        let y = solution.final_state();
        assert!(y[0].abs() < 2e-5 && (y[2] - 1.0).abs() < 2e-4, "{method}, {k:?}: {y:?}");
    }
}

/// Solves Robertson's problem at loose tolerances, with the conserved sum in place of one species' equation if that is
/// given. Gives the mean calls of f. At 1e11 the Test Set's solution has 2e-8 left of the first species.
fn robertson_at_loose_tolerances(method: &str, algebraic: Option<usize>) -> usize {
    let mut calls = Vec::new();
    for (rtol, atol) in (2..7).flat_map(|r| (2..8).map(move |a| (0.1_f64.powi(r), 0.1_f64.powi(a)))) {
        let rhs = |_: f64, y: &[f64], d: &mut [f64]| {
            robertson_rhs(ROBERTSON_RATES, y, d);
            algebraic.into_iter().for_each(|row| d[row] = y[0] + y[1] + y[2] - 1.0);
        };
        let mut problem = Problem::new(rhs, [1.0, 0.0, 0.0]);
        if algebraic.is_some() {
            problem = problem.mass((0..3).filter(|&row| Some(row) != algebraic).map(|row| (row, row, 1.0)));
        }
        let solver = Solver::new().method(method.parse().unwrap()).rtol(rtol).atol(atol).max_steps(3000);
        let solution = solver.solve(&problem, 0.0, 1e11).unwrap_or_else(|error| panic!("{rtol}, {atol}: {error}"));
        let y = solution.final_state();
        assert!((y[2] - 1.0).abs() < 5.0 * (rtol + atol), "{method} at {rtol}, {atol}: {y:?}");
        calls.push(solution.stats().rhs_evaluations);
    }
    calls.iter().sum::<usize>() / calls.len()
}

#[test]
fn clipping_a_runaway_does_not_pile_up_mass() {
    for method in ["radau", "bdf", "dimsim-f"] {
        robertson_at_loose_tolerances(method, None);
    }
}

#[test]
fn a_species_that_a_conserved_sum_gives_does_not_run_away() {
    for method in ["radau", "bdf", "rodas-5p"] {
        robertson_at_loose_tolerances(method, Some(0));
    }
}

/// Without the third species' own equation, the square of the second shows only beside a far larger linear term.
#[test]
fn a_trace_whose_square_is_hidden_does_not_make_the_run_crawl() {
    let as_ode = robertson_at_loose_tolerances("bdf", None);
    assert!(robertson_at_loose_tolerances("bdf", Some(2)) < 2 * as_ode);
}

#[test]
fn a_smooth_constraint_does_not_prolong_steps_that_are_too_long() {
    let as_ode = robertson_at_loose_tolerances("radau", None);
    assert!(robertson_at_loose_tolerances("radau", Some(2)) < 16 * as_ode / 10);
}

/// `y' = z²` drives `z = cos t - y` down whatever its sign, but it is time that takes it below zero.
#[test]
fn an_algebraic_variable_that_time_takes_below_zero_is_left_alone() {
    let ode = Problem::new(|t, y, d| d[0] = 0.1 * (t.cos() - y[0]).powi(2), [0.0]);
    let expected = Solver::new().rtol(1e-10).atol(1e-10).solve(&ode, 0.0, 3.0).unwrap().final_state()[0];
    let rhs = |t: f64, y: &[f64], d: &mut [f64]| d.copy_from_slice(&[0.1 * y[1] * y[1], t.cos() - y[0] - y[1]]);
    let dae = Problem::new(rhs, [0.0, 1.0]).mass([(0, 0, 1.0)]);
    let solution = Solver::new().atol(1e-3).max_step(1e-3).solve(&dae, 0.0, 3.0).unwrap();
    assert!((solution.final_state()[0] - expected).abs() < 1e-5, "{:?}", solution.final_state());
}

#[test]
fn components_that_really_change_sign_are_left_alone() {
    // A spiral that grows through the tolerance, and passes where both components are negative.
    let spiral = Problem::new(|_, y, d| d.copy_from_slice(&[y[0] + 3.0 * y[1], y[1] - 3.0 * y[0]]), [1e-10, 0.0]);
    let solution = Solver::new().atol(1e-9).max_step(0.1).solve(&spiral, 0.0, 20.0).unwrap();
    assert!((solution.final_state()[0] / (1e-10 * 20f64.exp() * 60f64.cos()) - 1.0).abs() < 1e-3);

    // The same steps, with a new component below zero in each or with none.
    let calls = |offset: f64| {
        let y0: Vec<f64> = (0..100).map(|i| offset + f64::from(i)).collect();
        let falling = Problem::new(|_, _, d| d.fill(-1.0), y0).banded(0, 0);
        let solver = Solver::new().method("radau-5".parse().unwrap()).first_step(1.0).max_step(1.0);
        let stats = *solver.solve(&falling, 0.0, 100.0).unwrap().stats();
        stats.rhs_evaluations - 3 * stats.newton_iterations
    };
    assert!(calls(0.0) < calls(1000.0) + 30, "{} against {}", calls(0.0), calls(1000.0));
}
