use super::*;

/// A dose that starts at the time `p[1]`, and a heater that turns down at the level `p[1]`. Each jumps at `t = 0.5`.
fn moving_jumps() -> [System; 2] {
    [
        System::trace(1, 2, |t, y, p| vec![t.gt(p[1]) - p[0] * y[0]]),
        System::trace(1, 2, |_t, y, p| vec![y[0].lt(p[1]).select(1.0, 0.9) * p[0]]),
    ]
}

#[track_caller]
fn assert_jump_found(error: &stagewise::Error) {
    let is_there =
        matches!(error.kind(), &ErrorKind::JumpNotDifferentiable { t, component: 0, .. } if (t - 0.5).abs() < 0.01);
    assert!(is_there && error.partial().is_some(), "{error}");
}

#[test]
fn a_jump_that_moves_with_a_parameter_ends_the_run() {
    let closures = [
        |t: f64, y: &[f64], p: &[f64], d: &mut [f64]| d[0] = f64::from(t > p[1]) - p[0] * y[0],
        |_, y: &[f64], p: &[f64], d: &mut [f64]| d[0] = if y[0] < p[1] { p[0] } else { 0.9 * p[0] },
    ];
    let p = [1.0, 0.5];
    for (solver, _) in solvers() {
        for (rtol, max_step) in [(1e-3, 0.01), (1e-3, 1.0), (1e-6, 1.0), (1e-9, 1.0)] {
            let solver = solver.clone().rtol(rtol).atol(rtol).max_step(max_step).save_at(&[1.0]);
            let traced = moving_jumps().map(|system| system.problem([0.0], &p));
            for problem in traced.into_iter().chain(closures.map(|f| Problem::with_parameters(f, [0.0], &p))) {
                assert_jump_found(&solver.clone().sensitivities(true).solve(&problem, 0.0, 1.0).unwrap_err());
                assert_jump_found(&solver.gradient(&problem, 0.0, 1.0, loss).unwrap_err());
            }
        }
    }
}

#[test]
fn in_a_sweep_it_fails_the_members_that_reach_it() {
    for system in moving_jumps() {
        let solver = Solver::new().save_at(&[1.0]).sensitivities(true);
        let sweep = solver.sweep(&system, &[0.0], &[1.0, 0.5, 1.0, 7.0], 0.0, 1.0).unwrap();
        assert_jump_found(sweep.error(0).unwrap());
        assert_eq!(sweep.sensitivity(1, 0, 1).unwrap(), [0.0]);
    }
}

#[test]
fn a_jump_that_stays_where_it_is_does_no_harm() {
    let by_rate = [-1.0 + 1.5 * (-0.5_f64).exp()];
    let timed = Problem::with_parameters(|t, y, p, d| d[0] = f64::from(t > 0.5) - p[0] * y[0], [0.0], &[1.0]);
    let [dose, _] = moving_jumps();
    for (solver, bound) in solvers() {
        let solver = solver.save_at(&[1.0]);
        for problem in [&timed, &dose.problem([0.0], &[1.0, 0.5])] {
            let solution = solver.clone().sensitivities_by(&[0], &[]).solve(problem, 0.0, 1.0).unwrap();
            assert_close(solution.final_sensitivity(0), &by_rate, 100.0 * bound);
        }
        let gradient = solver.gradient(&timed, 0.0, 1.0, |_, _, slope| {
            slope[0] = 1.0;
            0.0
        });
        assert_close(&gradient.unwrap().parameters, &by_rate, 100.0 * bound);
    }
}

/// The heater again, as the error's message advises. It ends at `0.5 + 0.9·(p - 0.5)`.
#[test]
fn an_action_can_stand_in_for_the_jump() {
    for (solver, bound) in solvers() {
        let turn_down = Event::new(|_t, y| y[0] - 0.5).action(|_t, y| y[1] = 0.9);
        let heater = Problem::with_parameters(|_t, y, p, d| d[0] = y[1] * p[0], [0.0, 1.0], &[1.0]).event(turn_down);
        let solution = solver.sensitivities(true).solve(&heater, 0.0, 1.0).unwrap();
        assert_close(solution.final_sensitivity(0), &[0.9, 0.0], bound);
    }
}

/// `y' = 1 + max(y - p, 0)` gives `y = p - 1 + exp(t - p)` from the kink on.
#[test]
fn a_kink_is_no_jump() {
    let kinked = System::trace(1, 1, |_t, y, p| vec![1.0 + y[0].gt(p[0]).select(y[0] - p[0], 0.0)]);
    for (solver, bound) in solvers() {
        for level in (1..40).map(|k| 0.025 * f64::from(k)) {
            let solution =
                solver.clone().sensitivities(true).solve(&kinked.problem([0.0], &[level]), 0.0, 2.0).unwrap();
            assert_close(solution.final_sensitivity(0), &[1.0 - (2.0 - level).exp()], 100.0 * bound);
        }
    }
}

/// At rest, each last digit of a sum is a stair in so stiff an f.
#[test]
fn rounding_is_no_jump() {
    let rhs = |t: f64, y: &[f64], p: &[f64], d: &mut [f64]| d[0] = 1e12 * ((p[0] + 20.0) - (y[0] + 20.0)) + 1e-3 * t;
    let problem = Problem::with_parameters(rhs, [1.0], &[1.0]);
    for (solver, bound) in solvers() {
        let solution = solver.max_step(1.0).sensitivities(true).solve(&problem, 0.0, 100.0).unwrap();
        assert_close(solution.final_sensitivity(0), &[1.0], bound);
    }
}
