//! Right-hand sides with pulses, switches and infinite slopes: what must be seen, solved or reported.

use stagewise::{ErrorKind, Problem, Solver};

/// Those that iterate. Rodas5P does not, and reports a stall where f has an infinite slope.
const FAMILIES: [&str; 10] =
    ["radau", "dimsim-f", "tbtirk-6", "radau-5", "radau-13", "pdirk", "pdirk-iib2-5", "mirk-332l", "dimsim-a", "bdf"];

fn check_each(check: impl Fn(Solver) -> Result<(), String>) {
    check_some(&[&FAMILIES[..], &["rodas-5p"]].concat(), check);
}

/// Runs the check with each of these methods, and reports all that fail it.
fn check_some(methods: &[&str], check: impl Fn(Solver) -> Result<(), String>) {
    let failure =
        |name: &str| check(Solver::new().method(name.parse().unwrap())).err().map(|why| format!("{name}: {why}"));
    let failures: Vec<String> = methods.iter().copied().filter_map(failure).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

fn ends_at(solver: &Solver, problem: &Problem<'_>, end: f64, exact: f64, margin: f64) -> Result<(), String> {
    let solution = solver.solve(problem, 0.0, end).map_err(|error| error.to_string())?;
    let found = solution.final_state()[0];
    if (found - exact).abs() <= margin { Ok(()) } else { Err(format!("{found}, not {exact}")) }
}

#[test]
fn a_daily_infusion_after_a_quiet_start_is_seen() {
    let problem = Problem::new(|t, _, d| d[0] = if (7.0..=8.0).contains(&(t % 24.0)) { 10.0 } else { 0.0 }, [0.0]);
    let times: Vec<f64> = (1..=1000).map(|k| f64::from(k) / 20.0).collect();
    check_each(|solver| ends_at(&solver.save_at(&times), &problem, 50.0, 20.0, 1e-2));
}

#[test]
fn a_pulse_of_a_hundredth_of_the_span_is_seen_wherever_it_lies() {
    check_each(|solver| {
        for (start, direction) in (0..40).map(|k| (0.3 + 2.47 * f64::from(k), if k % 3 == 0 { -1.0 } else { 1.0 })) {
            let pulse = move |t: f64| direction * f64::from((start..start + 1.0).contains(&(direction * t)));
            let at_rest = Problem::new(move |t, _, d| d[0] = pulse(t), [2.0]);
            ends_at(&solver, &at_rest, direction * 100.0, 3.0, 1e-3).map_err(|why| format!("from {start}: {why}"))?;
        }
        Ok(())
    });
}

#[test]
fn a_narrow_pulse_that_covers_an_output_time_is_seen() {
    let bell = |t: f64| (-((t - 61.0) / 0.01).powi(2)).exp() / (0.01 * std::f64::consts::PI.sqrt());
    let square = |t: f64| if (t - 61.0).abs() < 0.005 { 100.0 } else { 0.0 };
    let times: Vec<f64> = (1..=100).map(f64::from).collect();
    check_each(|solver| {
        let solver = solver.save_at(&times);
        ends_at(&solver, &Problem::new(move |t, _, d| d[0] = bell(t), [0.0]), 100.0, 1.0, 1e-3)?;
        ends_at(&solver, &Problem::new(move |t, _, d| d[0] = square(t), [0.0]), 100.0, 1.0, 1e-3)
    });
}

/// `y[0]` adds up what a stiff `y[1]` lets through. That has come to rest, or follows a clock or a constraint.
#[test]
fn a_pulse_is_seen_through_a_stiff_or_algebraic_variable_and_beside_a_clock() {
    let pulse = |t: f64| f64::from((70.0..71.5).contains(&t));
    let settled = Problem::new(move |t, y, d| d.copy_from_slice(&[y[1], 1e3 * (pulse(t) - y[1])]), [0.0, 1e3]);
    let clocked = Problem::new(move |_, y, d| d.copy_from_slice(&[pulse(y[1]), 1.0]), [0.0, 0.0]);
    check_each(|solver| ends_at(&solver, &settled, 100.0, 2.5, 1e-3).and(ends_at(&solver, &clocked, 100.0, 1.5, 1e-3)));
    let rhs = move |t: f64, y: &[f64], d: &mut [f64]| d.copy_from_slice(&[1e-12 * y[1], 1e-12 * (pulse(t) - y[1])]);
    ends_at(&Solver::new(), &Problem::new(rhs, [0.0, 0.0]).mass([(0, 0, 1e-12)]), 100.0, 1.5, 1e-3).unwrap();
}

fn signed_power(x: f64, power: f64) -> f64 {
    x.signum() * x.abs().powf(power)
}

/// Two vessels joined by an orifice come level in a finite time, where the flow has an infinite slope.
#[test]
fn an_equilibrium_with_an_infinite_slope_is_held_cheaply() {
    check_some(&FAMILIES, |solver| {
        let mut faults = Vec::new();
        for (power, rtol) in [(0.5, 1e-3), (0.5, 1e-6), (0.7, 1e-6), (0.33, 1e-6)] {
            let rhs = move |_: f64, p: &[f64], d: &mut [f64]| {
                let flow = 2266.0 * signed_power(p[0] - p[1], power);
                d.copy_from_slice(&[-flow / 20.0, flow / 50.0]);
            };
            let result =
                solver.clone().rtol(rtol).max_steps(5000).solve(&Problem::new(rhs, [4000.0, 2000.0]), 0.0, 1e3);
            let solution = result.as_ref().unwrap_or_else(|error| error.partial().unwrap());
            let (error, calls) = (solution.final_state()[0] * 70.0 / 180_000.0 - 1.0, solution.stats().rhs_evaluations);
            if !(result.is_ok() && error.abs() < 5.0 * rtol && calls < 50_000) {
                faults.push(format!("power {power} at {rtol:e}: {error:e} off, {calls} calls"));
            }
        }
        if faults.is_empty() { Ok(()) } else { Err(faults.join("; ")) }
    });
}

/// Here the Jacobian's usual increments are far larger than the tolerance.
#[test]
fn radau_holds_such_an_equilibrium_at_a_tight_tolerance_too() {
    let rhs = |_: f64, p: &[f64], d: &mut [f64]| {
        let flow = 2266.0 * signed_power(p[0] - p[1], 0.5);
        d.copy_from_slice(&[-flow / 20.0, flow / 50.0]);
    };
    let solver = Solver::new().rtol(1e-9).max_steps(2000);
    ends_at(&solver, &Problem::new(rhs, [4000.0, 2000.0]), 1e3, 180_000.0 / 70.0, 1e-5).unwrap();
}

#[test]
fn a_tank_that_drains_stays_empty() {
    let problem = Problem::new(|_, y, d| d[0] = -signed_power(y[0], 0.5), [1.0]);
    check_some(&FAMILIES, |solver| ends_at(&solver.max_steps(5000), &problem, 1e3, 0.0, 1e-8));
}

#[test]
fn sliding_along_a_switch_is_reported_within_a_million_calls() {
    type Rhs = fn(f64, &[f64], &mut [f64]);
    let models: [(&str, Rhs, [f64; 2]); 5] = [
        ("relay", |_, y, d| d.copy_from_slice(&[-y[0].signum(), 1.0]), [1.0, 0.0]),
        (
            "thermostat",
            |_, y, d| d.copy_from_slice(&[-0.1 * y[0] + 5.0 * f64::from(y[0] < 20.0), f64::from(y[0] < 20.0)]),
            [15.0, 0.0],
        ),
        ("friction", |t, y, d| d.copy_from_slice(&[y[1], 0.5 * t.sin() - y[1].signum()]), [0.0, 1.0]),
        ("controller", |_, y, d| d.copy_from_slice(&[y[1], -3.0 * (y[0] + y[1]).signum()]), [1.0, 0.0]),
        ("tracker", |t, y, d| d.copy_from_slice(&[2.0 * (3.0 + t.sin() - y[0]).signum(), y[0] - y[1]]), [0.0, 0.0]),
    ];
    check_some(&FAMILIES[..3], |solver| {
        let mut faults = Vec::new();
        for ((name, rhs, y0), rtol) in models.into_iter().zip([1e-6, 1e-6, 1e-4, 1e-6, 1e-4]) {
            let calls = std::sync::atomic::AtomicUsize::new(0);
            let counted = |t: f64, y: &[f64], d: &mut [f64]| {
                rhs(t, y, d);
                let is_affordable = calls.fetch_add(1, std::sync::atomic::Ordering::Relaxed) < 1_000_000;
                if is_affordable { Ok(()) } else { Err(stagewise::RhsError::abort("a million calls")) }
            };
            match solver.clone().rtol(rtol).save_at(&[]).solve(&Problem::fallible(counted, y0), 0.0, 1e3) {
                Err(error) if matches!(error.kind(), ErrorKind::Stalled { .. }) => {}
                Err(error) => faults.push(format!("{name} at {rtol:e}: {error}")),
                Ok(solution) => faults.push(format!("{name} at {rtol:e}: {:?} in {calls:?}", solution.final_state())),
            }
        }
        if faults.is_empty() { Ok(()) } else { Err(faults.join("\n    ")) }
    });
}

/// Each edge of the wave costs rejected steps, and the end is 1e9 periods away.
#[test]
fn a_healthy_long_run_is_not_taken_for_a_stall() {
    let square = |t: f64| f64::from(t.fract() < 0.5);
    check_some(&FAMILIES[..3], |solver| {
        for (rate, rtol) in [(1.0, 1e-6), (1.0, 1e-3), (0.01, 1e-6), (1e3, 1e-4)] {
            let problem = Problem::new(move |t, y, d| d[0] = rate * (square(t) - y[0]), [0.5]);
            let solver = solver.clone().rtol(rtol).atol(0.1 * rtol).first_step(0.01).max_step(0.4).streaming(true);
            let mut integrator = solver.start(&problem, 0.0, 1e9).map_err(|error| error.to_string())?;
            while integrator.solution().stats().rhs_evaluations < 420_000 {
                integrator.step().map_err(|error| format!("rate {rate} at {rtol:e}: {error}"))?;
            }
        }
        Ok(())
    });
}
