//! What a sweep honours, and what it refuses.

use std::time::Duration;

use stagewise::{Backend, ErrorKind, Precision, Solver, System};

use crate::{assert_close, common, everywhere, in_lanes, last, unaided};

pub fn decay() -> System {
    System::trace(2, 1, |_, y, k| vec![-k[0] * y[0], k[0] * y[0]])
}

#[test]
fn rows_serve_each_member_or_all_or_none() {
    for backend in common::backends() {
        let sweep = |y0: &[f64], rates: &[f64]| Solver::new().backend(backend).sweep(&decay(), y0, rates, 0.0, 1.0);
        let own = [1.0, 0.0, 2.0, 0.0];
        for (y0, rates, exact) in [
            (&own[..], &[1.0, 3.0][..], 2.0 / 3.0_f64.exp()),
            (&own, &[1.0], 2.0 / 1.0_f64.exp()),
            (&own[..2], &[1.0, 3.0], (-3.0_f64).exp()),
        ] {
            let sweep = unaided(sweep(y0, rates));
            assert_close(last(&sweep, 1, 0), exact, 1e-6, &sweep);
            assert_eq!((sweep.len(), sweep.backend(), sweep.final_state(2)), (2, backend, None));
        }
        for (y0, rates) in [(&own[..2], &[][..]), (&[], &[1.0]), (&[], &[])] {
            assert!(sweep(y0, rates).unwrap().is_empty());
        }
        for (y0, rates) in [(&own[..3], &[1.0][..]), (&own, &[1.0, 2.0, 3.0]), (&own, &[]), (&own[..1], &[1.0])] {
            assert!(matches!(sweep(y0, rates).unwrap_err().kind(), ErrorKind::WrongRows { .. }));
        }
    }
}

#[test]
fn what_cannot_be_honoured_is_refused_before_any_member() {
    let refusal =
        |solver: Solver, t1: f64| solver.sweep(&decay(), &[1.0, 0.0], &[], 0.0, t1).unwrap_err().into_parts().0;
    let new = Solver::new;
    assert!(matches!(refusal(new().dense_output(true), 1.0), ErrorKind::Conflict { .. }));
    assert!(matches!(refusal(new().streaming(true), 1.0), ErrorKind::Conflict { .. }));
    assert!(matches!(refusal(new().sweep_precision(Precision::Single), 1.0), ErrorKind::ToleranceTooSmall { .. }));
    assert!(matches!(refusal(new(), f64::NAN), ErrorKind::NotFinite { .. }));
    assert!(matches!(refusal(new().save_at(&[2.0]), 1.0), ErrorKind::TimeOutside { .. }));
    assert!(matches!(refusal(new().save_components(&[2]), 1.0), ErrorKind::ComponentOutside { .. }));
    assert!(matches!(refusal(new().atol_per_component(&[1.0]), 1.0), ErrorKind::WrongLength { .. }));
    assert!(matches!(refusal(new().threads(0), 1.0), ErrorKind::OutOfRange { .. }));
    assert!(matches!(refusal(new().method("pdirkn-ii-5".parse().unwrap()), 1.0), ErrorKind::Unsupported { .. }));
    assert!(new().sweep(&System::trace(2, 0, |_, y, _| vec![y[0]]), &[1.0, 0.0], &[], 0.0, 1.0).is_err());
}

#[test]
fn results_beyond_the_memory_are_an_error() {
    let many = vec![1.0; 1_000_000];
    let error = Solver::new().save_at(&many).sweep(&decay(), &[1.0, 0.0], &many, 0.0, 1.0).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::OutOfMemory { .. }));
}

#[test]
fn the_method_is_chosen_unless_told() {
    let named = |name: &str| Solver::new().method(name.parse().unwrap());
    let cases = [
        (Solver::new(), "rodas-5p", 0),
        (Solver::new().rtol(1e-12), "radau-9", 0),
        (named("radau").rtol(1e-4), "radau-5", 0),
        (named("rodas-5p").rtol(1e-12), "rodas-5p", 0),
        (named("dimsim-f"), "dimsim-f", 2),
        (Solver::new().fixed_step(0.1), "radau", 2),
    ];
    for (solver, name, one_by_one) in cases {
        let sweep = solver.save_at(&[0.5]).sweep(&decay(), &[1.0, 0.0], &[1.0, 2.0], 0.0, 1.0).unwrap();
        assert_eq!(
            (&*sweep.method().to_string(), sweep.stats().one_by_one, sweep.stats().solved_again),
            (name, one_by_one, 0)
        );
        assert_close(sweep.state(1, 0).unwrap()[0], (-1.0_f64).exp(), 1e-4, &sweep);
    }
}

#[test]
fn a_system_too_large_for_the_lanes_is_solved_one_by_one() {
    let chain = System::trace(600, 1, |_, y, k| (0..600).map(|i| k[0] * (y[i.max(1) - 1] - 2.0 * y[i])).collect());
    let sweep = Solver::new().sweep(&chain, &[1.0; 600], &[1.0, 2.0], 0.0, 1.0).unwrap();
    assert_close(last(&sweep, 1, 599), (-2.0_f64).exp(), 1e-6, &sweep);
    assert_eq!((sweep.stats().one_by_one, sweep.stats().solved_again), (2, 0));
}

#[test]
fn an_empty_span_gives_the_initial_states() {
    let sweep = Solver::new().save_at(&[1.0]).sweep(&decay(), &[3.0, 4.0], &[1.0, 2.0], 1.0, 1.0).unwrap();
    assert_eq!(
        (sweep.final_state(1), sweep.state(0, 0), sweep.stats().steps),
        (Some(&[3.0, 4.0][..]), Some(&[3.0, 4.0][..]), 0)
    );
}

#[test]
fn stops_bound_a_pulse_that_is_too_short_to_be_seen() {
    let pulse = System::trace(1, 1, |t, _, p| vec![p[0] * t.gt(1.0) * t.lt(1.05)]);
    let stops = [1.05, 1.0, 1.0_f64.next_up(), 100.0_f64.next_down(), -5.0];
    for solver in everywhere() {
        for (t0, t1) in [(0.0, 100.0), (100.0, 0.0)] {
            let sweep = unaided(solver.clone().stop_at(&stops).save_at(&[1.02]).sweep(&pulse, &[0.0], &[2.0], t0, t1));
            assert_close(last(&sweep, 0, 0), 0.1 * f64::signum(t1 - t0), 1e-12, &sweep);
            assert_close(sweep.state(0, 0).unwrap()[0], if t1 > t0 { 0.04 } else { -0.06 }, 1e-12, &sweep);
            assert_eq!(sweep.stats().rejected_steps, 0);
        }
    }
}

#[test]
fn the_lengths_of_steps_are_honoured() {
    for solver in in_lanes() {
        let steps = |solver: Solver| {
            unaided(solver.rtol(1e-3).atol(1e-3).sweep(&decay(), &[1.0, 0.0], &[0.3], 0.0, 1.0)).stats().steps
        };
        assert!((1000..1010).contains(&steps(solver.clone().max_step(1e-3))));
        assert_eq!(steps(solver.clone().first_step(5.0)), 1);
        assert!(steps(solver.first_step(1e-30)) > 30);
    }
}

#[test]
fn each_component_has_its_own_atol() {
    let apart = System::trace(2, 0, |_, y, _| vec![-1e-3 * y[0], -5.0 * y[1]]);
    for solver in everywhere() {
        let sweep = unaided(solver.atol_per_component(&[1e-6, 1e-25]).sweep(&apart, &[1.0, 1e-15], &[], 0.0, 1.0));
        assert_close(1e15 * last(&sweep, 0, 1), (-5.0_f64).exp(), 1e-7, &sweep);
    }
}

#[test]
fn limits_end_the_members_that_reach_them() {
    let spring = System::trace(2, 1, |_, y, w| vec![w[0] * y[1], -w[0] * y[0]]);
    for solver in everywhere() {
        let solve = |solver: Solver| solver.sweep(&spring, &[1.0, 0.0], &[1.0, 1e4], 0.0, 1.0).unwrap();
        let sweep = solve(solver.clone().max_steps(100));
        assert_close(last(&sweep, 0, 0), 1.0_f64.cos(), 1e-6, &sweep);
        assert!(matches!(sweep.error(1).unwrap().kind(), ErrorKind::StepLimit { limit: 100, .. }));
        let sweep = solve(solver.clone().cancel_flag(std::sync::Arc::new(true.into())));
        assert!((0..2).all(|member| matches!(sweep.error(member).unwrap().kind(), ErrorKind::Cancelled { .. })));
        let sweep = solve(solver.max_wall_time(Duration::ZERO));
        assert!((0..2).all(|member| matches!(sweep.error(member).unwrap().kind(), ErrorKind::TimeLimit { .. })));
    }
}

#[test]
fn the_cpu_works_in_f64_whatever_is_allowed() {
    let solver = Solver::new().backend(Backend::Cpu).rtol(1e-3).sweep_precision(Precision::Single);
    assert_eq!(unaided(solver.sweep(&decay(), &[1.0, 0.0], &[1.0], 0.0, 1.0)).precision(), Precision::Double);
}
