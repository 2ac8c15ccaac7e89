//! The traced terminal condition.

use stagewise::System;

use crate::{assert_close, everywhere, in_lanes, last, unaided};

#[test]
fn each_member_stops_at_its_own_root_on_the_far_side() {
    let decay = System::trace(1, 2, |_, y, p| vec![-p[0] * y[0]]).until(|_, y, p| y[0] - p[1]);
    for (solver, sign) in everywhere().into_iter().flat_map(|solver| [(solver.clone(), 1.0), (solver, -1.0)]) {
        // The third never gets there, and the fourth starts on it.
        let rows = [sign, 0.5, 3.0 * sign, 0.1, sign, 1e-3, sign, 1.0];
        let sweep = unaided(solver.save_at(&[0.5 * sign, 0.75 * sign]).sweep(&decay, &[1.0], &rows, 0.0, 2.0 * sign));
        for (member, time) in [2.0_f64.ln(), 10.0_f64.ln() / 3.0, 2.0, 2.0].into_iter().enumerate() {
            assert_close(sweep.final_time(member).unwrap(), sign * time, 2e-6, &sweep);
        }
        assert!((0.5 - 1e-12..=0.5).contains(&last(&sweep, 0, 0)), "{}", last(&sweep, 0, 0));
        assert_close(sweep.state(0, 0).unwrap()[0], (-0.5_f64).exp(), 1e-6, &sweep);
        assert!(sweep.state(0, 1).is_none() && sweep.state(1, 1).is_some());
    }
}

/// A thrown ball, which every method follows exactly, peaks at 50. It is above each level for a moment.
#[test]
fn two_roots_inside_one_step_are_not_missed() {
    let ball = System::trace(2, 1, |_, y, _| vec![y[1], -1.0 + 1e-30 * y[0]]).until(|_, y, level| y[0] - level[0]);
    let depths = [10.0, 1e-2, 1e-4, 1e-6, -1e-6];
    for solver in in_lanes() {
        let sweep = unaided(solver.sweep(&ball, &[0.0, 10.0], &depths.map(|depth| 50.0 - depth), 0.0, 1e3));
        for (member, depth) in depths.into_iter().enumerate() {
            let time = if depth > 0.0 { 10.0 - f64::sqrt(2.0 * depth) } else { 1e3 };
            assert_close(sweep.final_time(member).unwrap(), time, 1e-6, &sweep);
        }
    }
}

#[test]
fn a_condition_that_varies_faster_than_the_state_stops_at_its_first_root() {
    let rest = System::trace(1, 1, |_, y, _| vec![-1e-3 * y[0]]).until(|t, _, p| t * (p[0] * t).sin() - 5.0);
    let frequencies = [3.0, 17.0, 64.0, 211.0];
    for solver in in_lanes() {
        let sweep = solver.sweep(&rest, &[1.0], &frequencies, 0.0, 100.0).unwrap();
        for (member, frequency) in frequencies.into_iter().enumerate() {
            let mut times = (0..).map(|k| 5.0 + 1e-5 * f64::from(k));
            let first = times.find(|&t: &f64| t * (frequency * t).sin() >= 5.0).unwrap();
            assert_close(sweep.final_time(member).unwrap(), first, 2e-5, &sweep);
        }
    }
}

#[test]
fn a_condition_that_jumps_or_is_not_finite_is_left_to_the_ordinary_driver() {
    let decay = System::trace(1, 1, |_, y, _| vec![-y[0]]);
    for solver in in_lanes() {
        let sweep =
            solver.sweep(&decay.clone().until(|_, y, p| y[0].gt(p[0]) - 0.5), &[1.0], &[0.5], 0.0, 2.0).unwrap();
        assert_close(sweep.final_time(0).unwrap(), 2.0_f64.ln(), 2e-6, &sweep);
        let undefined = decay.clone().until(|_, y, p| (y[0] - p[0]).sqrt() + 1.0);
        let sweep = solver.sweep(&undefined, &[1.0], &[0.0, 0.5, 2.0], 0.0, 2.0).unwrap();
        assert_eq!(sweep.errors().map(|(member, _)| member).collect::<Vec<_>>(), [1, 2]);
    }
}

/// `r = a·(E - 1)/(1 + a·E)`, with `a = seed/k` and `E = exp((k + seed)·t)`.
#[test]
fn the_delay_of_an_ignition_is_found() {
    let burn =
        System::trace(1, 1, |_, r, seed| vec![(seed[0] + 5e4 * r[0]) * (1.0 - r[0])]).until(|_, r, _| r[0] - 0.5);
    let seeds = [1e-20, 1e-8, 1e-2];
    for solver in in_lanes() {
        let sweep = unaided(solver.sweep(&burn, &[0.0], &seeds, 0.0, 1.0));
        for (member, seed) in seeds.into_iter().enumerate() {
            let delay = (2.0 + 5e4 / seed).ln() / (5e4 + seed);
            assert_close(sweep.final_time(member).unwrap(), delay, 0.01 * delay, &sweep);
        }
    }
}
