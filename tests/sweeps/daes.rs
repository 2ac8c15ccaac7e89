//! Mass matrices.

use stagewise::{ErrorKind, Solver, System};

use crate::common::problems;
use crate::{assert_close, everywhere, in_lanes, last, unaided};

/// `x' = -z` and `0 = z - k·x`. The first equation is the algebraic one, so no pivot is on the diagonal.
#[test]
fn an_inconsistent_start_is_corrected_and_counted() {
    let system = System::trace(2, 1, |_, y, k| vec![y[1] - k[0] * y[0], -y[1]]).mass([(1, 0, 1.0)]);
    for solver in everywhere() {
        for k in [10.0, 1e6] {
            let solver = solver.clone().save_at(&[0.0, 1.0 / k]);
            let sweep = unaided(solver.sweep(&system, &[1.0, 0.0, 1.0, k], &[k], 0.0, 1.0));
            for member in 0..2 {
                assert_close(sweep.state(member, 0).unwrap()[1], k, 1e-12 * k, &sweep);
                assert_close(sweep.state(member, 1).unwrap()[1], k / 1.0_f64.exp(), 1e-6 * k, &sweep);
            }
            assert_eq!(sweep.stats().corrected_initial_states, 1);
        }
    }
}

#[test]
fn robertson_with_its_sum_as_a_constraint_reaches_1e11() {
    let system = System::trace(3, 0, |_, y, _| {
        let net = 1e4 * y[1] * y[2] - 0.04 * y[0];
        vec![net, -net - 3e7 * y[1] * y[1], y[0] + y[1] + y[2] - 1.0]
    });
    let system = system.mass([(0, 0, 1.0), (1, 1, 1.0)]);
    for solver in in_lanes() {
        let sweep = unaided(solver.atol(1e-12).sweep(&system, &[1.0, 0.0, 0.3], &[], 0.0, 1e11));
        assert_close(last(&sweep, 0, 0), problems::robertson().reference[0].1, 1e-11, &sweep);
        assert!(sweep.stats().steps < 500, "{sweep:?}");
    }
}

/// A source that is switched on at t = 1 charges a capacitor between two resistors, so no row of `M` is zero.
#[test]
fn a_floating_capacitor_is_made_consistent_again_at_a_stop() {
    let system = System::trace(2, 1, |t, v, r| vec![(t.gt(1.0) - v[0]) / r[0], -v[1] / r[0]]);
    let system = system.mass([(0, 0, 2.0), (0, 1, -2.0), (1, 0, -2.0), (1, 1, 2.0)]);
    let times = [0.5, 1.0, 1.0 + 1e-9, 1.7, 3.0];
    for solver in everywhere() {
        let sweep = unaided(solver.stop_at(&[1.0]).save_at(&times).sweep(&system, &[0.0, 0.0], &[0.25, 1.0], 0.0, 3.0));
        for (member, resistance) in [0.25, 1.0].into_iter().enumerate() {
            for (index, time) in times.into_iter().enumerate() {
                let exact = f64::from(time > 1.0) * 0.5 * ((1.0 - time) / (4.0 * resistance)).exp();
                assert_close(sweep.state(member, index).unwrap()[1], exact, 2e-6, &sweep);
            }
        }
        assert_eq!(sweep.stats().corrected_initial_states, 0);
    }
}

/// `M·y' = -M·y`, with a negative pivot and a zero on the diagonal.
#[test]
fn a_regular_mass_matrix_of_any_shape_is_honoured() {
    let system = System::trace(3, 0, |_, y, _| vec![-2.0 * y[1], -y[0] - y[1], 3.0 * y[2] - y[0]]);
    let system = system.mass([(0, 1, 2.0), (1, 0, 1.0), (1, 1, 1.0), (2, 2, -3.0), (2, 0, 1.0)]);
    for (solver, end) in in_lanes().into_iter().flat_map(|solver| [(solver.clone(), 2.0), (solver, -2.0)]) {
        let sweep = unaided(solver.sweep(&system, &[1.0, 2.0, 3.0], &[], 0.0, end));
        (0..3).for_each(|i| assert_close(last(&sweep, 0, i) * f64::exp(end), i as f64 + 1.0, 1e-5, &sweep));
    }
}

#[test]
fn growth_through_a_constraint_is_followed() {
    let system = System::trace(2, 0, |_, y, _| vec![y[1], y[1] - 1e5 * y[0] * (1.0 - y[0])]).mass([(0, 0, 1.0)]);
    for solver in in_lanes() {
        let sweep = unaided(solver.atol(1e-6).sweep(&system, &[1e-25, 0.0], &[], 0.0, 10.0));
        assert_close(last(&sweep, 0, 0), 1.0, 1e-5, &sweep);
    }
}

/// `0 = tanh z - x`. Undamped, Newton's method diverges from the second guess. The third member has no root.
#[test]
fn a_hard_start_is_left_to_the_ordinary_driver() {
    let system = System::trace(2, 0, |_, y, _| vec![-y[0], y[1].tanh() - y[0]]).mass([(0, 0, 1.0)]);
    for solver in in_lanes() {
        let sweep = solver.sweep(&system, &[0.5, 0.4, 0.5, 3.0, 2.0, 0.0], &[], 0.0, 1.0).unwrap();
        (0..2).for_each(|member| assert_close(last(&sweep, member, 1), (0.5 / 1.0_f64.exp()).atanh(), 1e-6, &sweep));
        assert!(sweep.error(2).is_some() && sweep.stats().solved_again == 2, "{sweep:?}");
    }
}

#[test]
fn an_index_above_one_is_refused() {
    let system = System::trace(2, 0, |t, y, _| vec![y[1], y[0] - t.sin()]).mass([(0, 0, 1.0)]);
    let error = Solver::new().sweep(&system, &[0.0, 1.0], &[], 0.0, 1.0).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Conflict { .. }) && error.to_string().contains("index above 1"));
}
