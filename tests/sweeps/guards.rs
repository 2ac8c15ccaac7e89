//! Problems on which a plain Rosenbrock loop reports a wrong answer as a success, and members that must be handed over.

use stagewise::{ErrorKind, Expr, Solver, System};

use crate::{assert_close, everywhere, in_lanes, last, networks, unaided};

#[test]
fn chain_branching_ignites_from_no_radicals() {
    let burn = System::trace(2, 1, |_, y, seed| {
        let rate = (seed[0] + 5e4 * y[1]) * y[0];
        vec![-rate, rate]
    });
    for solver in everywhere() {
        for end in [0.01, 1.0, 1e3] {
            let sweep = unaided(solver.sweep(&burn, &[1.0, 0.0], &[1e-20, 2e-5, 1e-3], 0.0, end));
            (0..3).for_each(|member| assert_close(last(&sweep, member, 1), 1.0, 1e-5, &sweep));
        }
    }
}

/// The growth is on no diagonal: two radicals make each other, and each decays.
#[test]
fn branching_through_a_cycle_ignites() {
    let burn = System::trace(3, 1, |_, y, loss| {
        let branching = 1e4 * y[0] * y[1];
        vec![-branching, 1e-12 * y[0] - branching + 2.0 * loss[0] * y[2], branching - loss[0] * y[2]]
    });
    for solver in in_lanes() {
        let sweep = unaided(solver.sweep(&burn, &[1.0, 0.0, 0.0], &[1e2, 1e4, 1e8], 0.0, 100.0));
        (0..3).for_each(|member| assert_close(last(&sweep, member, 1), 1.0, 1e-4, &sweep));
    }
}

/// The mixture warms steadily, and branching overtakes termination half way.
#[test]
fn growth_that_sets_in_later_is_followed() {
    let burn = System::trace(2, 1, |_, y, k| vec![1.0 - y[0], 1e-12 + k[0] * (y[0] - 0.5) * y[1] * (1.0 - y[1])]);
    for solver in in_lanes() {
        let sweep = solver.rtol(1e-3).sweep(&burn, &[0.0, 0.0], &[1e3, 1e5, 1e7], 0.0, 2.0).unwrap();
        (0..3).for_each(|member| assert_close(last(&sweep, member, 1), 1.0, 1e-2, &sweep));
    }
}

#[test]
fn a_mode_that_is_not_excited_is_left_to_the_ordinary_driver() {
    let saddle = System::trace(2, 0, |_, y, _| vec![-y[0], 1e6 * y[1] * (1.0 - y[1])]);
    for solver in in_lanes() {
        let sweep = solver.sweep(&saddle, &[1.0, 0.0, 1.0, 1e-30], &[], 0.0, 1.0).unwrap();
        assert_eq!((last(&sweep, 0, 1), sweep.stats().solved_again), (0.0, 1));
        assert_close(last(&sweep, 1, 1), 1.0, 1e-5, &sweep);
        assert!(sweep.stats().steps < 3000, "{sweep:?}");
    }
}

#[test]
fn robertson_at_a_loose_atol_does_not_run_away() {
    let network = networks::robertson();
    let rows = network.rows(64);
    for (rtol, atol) in [(1e-2, 1e-2), (1e-2, 1e-4), (1e-3, 1e-3), (1e-3, 1e-6), (1e-4, 1e-4), (1e-6, 1e-6)] {
        let solver = Solver::new().rtol(rtol).atol(atol);
        let sweep = unaided(solver.sweep(&network.system, &network.y0, &rows, 0.0, 1e11));
        (0..64).for_each(|member| assert_close(last(&sweep, member, 2), 1.0, 10.0 * (atol + rtol), &sweep));
    }
}

/// At late times `y[1] = y[2] = 1/(1.13e9·t)`, which needs `y[1] - y[2] - y[3]` to stay zero.
#[test]
fn e5_keeps_its_invariant() {
    let e5 = System::trace(4, 0, |_, y, _| {
        let second = 7.89e-10 * y[0] - 1.13e9 * y[1] * y[2];
        let fourth = 1.1e7 * y[0] * y[2] - 1.13e3 * y[3];
        vec![-7.89e-10 * y[0] - 1.1e7 * y[0] * y[2], second, second - fourth, fourth]
    });
    for solver in everywhere() {
        for rtol in [1e-3, 1e-4, 3e-5, 1e-5, 1e-6, 1e-9] {
            let sweep =
                solver.clone().rtol(rtol).atol(1.1e-24).sweep(&e5, &[1.76e-3, 0.0, 0.0, 0.0], &[], 0.0, 1e13).unwrap();
            [1, 2].into_iter().for_each(|i| assert_close(last(&sweep, 0, i), 8.86e-23, 20.0 * 1.1e-24, &sweep));
        }
    }
}

/// The sum decays at rate 1, which is below the rounding errors of the exchange.
#[test]
fn a_pivot_that_rounding_has_swamped_hands_the_member_over() {
    let exchange = System::trace(2, 1, |_, y, k| {
        let flux = k[0] * (y[0] - y[1]);
        vec![-flux - y[0], flux - y[1]]
    });
    for solver in in_lanes() {
        let sweep = solver.sweep(&exchange, &[1.0, 1.0], &[1e3, 3e15], 0.0, 3.0).unwrap();
        (0..2).for_each(|member| assert_close(last(&sweep, member, 0), (-3.0_f64).exp(), 1e-6, &sweep));
        assert_eq!(sweep.stats().solved_again, 1, "{}", sweep.method());
    }
}

fn window(x: Expr, from: Expr, width: f64) -> Expr {
    x.ge(from) * x.le(from + width)
}

#[test]
fn a_pulse_of_a_hundredth_of_the_span_is_seen_wherever_it_lies() {
    let by_time = System::trace(2, 1, |t, _, p| vec![0.0.into(), 10.0 * window(t, p[0], 1.0)]);
    let by_clock = System::trace(2, 1, |_, y, p| vec![1.0.into(), 10.0 * window(y[0], p[0], 1.0)]);
    // The clock's rate depends on the state, so only its straight course gives it away.
    let by_motion = System::trace(2, 1, |_, y, p| vec![1.0 + 1e-30 * y[1], 10.0 * window(y[0], p[0], 1.0)]);
    let starts: Vec<f64> = (0..50).map(|k| 0.5 + 1.97 * f64::from(k)).collect();
    let others = [by_clock, by_motion]
        .into_iter()
        .flat_map(|system| in_lanes().into_iter().map(move |solver| (solver, system.clone())));
    for (solver, system) in everywhere().into_iter().map(|solver| (solver, by_time.clone())).chain(others) {
        let sweep = solver.sweep(&system, &[0.0, 0.0], &starts, 0.0, 100.0).unwrap();
        (0..50).for_each(|member| assert_close(last(&sweep, member, 1), 10.0, 1e-3, &sweep));
    }
}

#[test]
fn a_narrow_pulse_is_seen_at_an_output_time() {
    let dose = System::trace(1, 1, |t, _, p| vec![100.0 * window(t, p[0], 0.1)]);
    let times: Vec<f64> = (1..=1000).map(|k| f64::from(k) / 10.0).collect();
    for solver in everywhere() {
        let sweep = solver.save_at(&times).sweep(&dose, &[0.0], &[7.03, 41.26, 88.88], 0.0, 100.0).unwrap();
        (0..3).for_each(|member| assert_close(last(&sweep, member, 0), 10.0, 1e-3, &sweep));
    }
}

/// 200 humps, each of which lasts a third of its period.
#[test]
fn a_forcing_that_returns_after_a_lull_is_not_stepped_over() {
    use std::f64::consts::{PI, TAU};
    let humps = System::trace(1, 0, |t, _, _| vec![((TAU * t).cos() - 0.5).max(0.0)]);
    for solver in in_lanes() {
        let sweep = solver.rtol(1e-7).sweep(&humps, &[0.0], &[], 0.0, 200.0).unwrap();
        assert_close(last(&sweep, 0, 0), 200.0 * (3.0_f64.sqrt() - PI / 3.0) / TAU, 0.02, &sweep);
    }
}

/// A clamp holds `y[1]` at zero until the decaying `y[0]` releases it. Then it rises at rate 1e-3.
#[test]
fn stiffness_that_switches_off_does_not_freeze_the_state() {
    let clamp = System::trace(2, 1, |_, y, p| vec![-0.01 * y[0], 1e-3 - 1e12 * y[0].gt(p[0]) * y[1]]);
    let levels = [0.9, 0.7, 0.5];
    for solver in in_lanes() {
        let sweep = solver.sweep(&clamp, &[1.0, 0.0], &levels, 0.0, 100.0).unwrap();
        for (member, level) in levels.into_iter().enumerate() {
            assert_close(last(&sweep, member, 1), 0.1 * (1.0 + f64::ln(level)), 1e-5, &sweep);
        }
    }
}

/// The exact slope at the start is so steep that the stage matrix would hold the state still.
#[test]
fn an_infinitely_steep_start_does_not_freeze_the_state() {
    let logarithm = System::trace(1, 0, |_, y, _| vec![-(y[0] + 1e-60).ln()]);
    let root = System::trace(1, 0, |_, y, _| vec![2.0 - y[0].sqrt()]);
    for solver in everywhere() {
        for (system, y0, exact) in [(&logarithm, 0.0, 1.0), (&root, 1e-300, 4.0)] {
            let sweep = solver.sweep(system, &[y0], &[], 0.0, 200.0).unwrap();
            assert_close(last(&sweep, 0, 0), exact, 1e-5, &sweep);
        }
    }
}

#[test]
fn a_valve_that_would_crawl_is_handed_over() {
    let vessels = System::trace(2, 0, |_, p, _| {
        let difference = p[0] - p[1];
        let flow = 2266.0 * (difference.gt(0.0) - difference.lt(0.0)) * difference.abs().sqrt();
        vec![-flow / 20.0, flow / 50.0]
    });
    for solver in in_lanes() {
        let sweep = solver.sweep(&vessels, &[4000.0, 2000.0], &[], 0.0, 1000.0).unwrap();
        assert_close(last(&sweep, 0, 0), 180_000.0 / 70.0, 0.01, &sweep);
        assert!(sweep.stats().steps < 5000, "{sweep:?}");
    }
}

#[test]
fn bad_members_fail_alone_and_say_why() {
    let system = System::trace(1, 2, |_, y, p| vec![p[0] * y[0] * y[0] + p[1].sqrt()]);
    let y0 = [1.0, 1.0, 1.0, f64::INFINITY, 1.0, 1.0];
    let rows = [[-1.0, 0.0], [1.0, 0.0], [f64::NAN, 0.0], [-1.0, 0.0], [-1.0, -1.0], [-2.0, 0.0]];
    for solver in everywhere() {
        let sweep = solver.sweep(&system, &y0, rows.as_flattened(), 0.0, 2.0).unwrap();
        assert_close(last(&sweep, 0, 0), 1.0 / 3.0, 1e-6, &sweep);
        assert_close(last(&sweep, 5, 0), 0.2, 1e-6, &sweep);
        let kinds: Vec<_> = sweep.errors().map(|(member, error)| (member, error.kind())).collect();
        use ErrorKind::{NonFiniteRhs, NotFinite, StepTooSmall};
        assert!(
            matches!(
                kinds[..],
                [(1, StepTooSmall { .. }), (2, NotFinite { .. }), (3, NotFinite { .. }), (4, NonFiniteRhs { .. })]
            ),
            "{kinds:?}"
        );
        assert_close(sweep.error(1).unwrap().partial().unwrap().final_time(), 1.0, 1e-4, &sweep);
        assert!((1..5).all(|member| sweep.final_state(member).is_none()) && sweep.error(0).is_none());
        assert_eq!((sweep.stats().solved_again, sweep.stats().in_lanes + sweep.stats().on_gpu), (4, 2));
    }
}

#[test]
fn f_is_not_asked_outside_the_span_and_a_nan_from_a_trial_only_rejects_it() {
    let closing = System::trace(1, 0, |t, _, _| vec![(1e-4 - t).sqrt()]);
    let draining = System::trace(1, 0, |_, y, _| vec![-y[0].sqrt()]);
    for solver in in_lanes() {
        let solver = solver.atol(1e-12);
        let sweep = unaided(solver.sweep(&closing, &[0.0], &[], 0.0, 1e-4));
        assert_close(last(&sweep, 0, 0), 2e-6 / 3.0, 1e-10, &sweep);
        let sweep = unaided(solver.sweep(&draining, &[1.0], &[], 0.0, 1.99));
        assert_close(last(&sweep, 0, 0), 2.5e-5, 5e-8, &sweep);
    }
}

#[test]
fn a_zero_tolerance_fails_the_member_that_has_it() {
    let growth = System::trace(1, 0, |_, y, _| vec![1.0 + y[0]]);
    let sweep = Solver::new().atol(0.0).sweep(&growth, &[0.0, 1.0], &[], 0.0, 1.0).unwrap();
    assert!(matches!(sweep.error(0).unwrap().kind(), ErrorKind::ZeroTolerance { .. }));
    assert_close(last(&sweep, 1, 0), 2.0 * 1.0_f64.exp() - 1.0, 1e-5, &sweep);
}
