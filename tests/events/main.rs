//! Jumps in f, and events.

#[path = "../common/mod.rs"]
mod common;
mod daes;
mod many;
mod waves;

use std::f64::consts::PI;

use common::backends;
use common::problems::decay;
use stagewise::{Backend, Direction, ErrorKind, Event, Problem, Solver};

fn solvers() -> impl Iterator<Item = Solver> {
    backends().into_iter().map(|backend| Solver::new().backend(backend))
}

/// One of each family that takes a singular mass matrix, and both ends of Radau's orders.
const METHODS: [&str; 7] = ["radau", "radau-5", "radau-13", "dimsim-f", "pdirk", "bdf", "rodas-5p"];

fn on_cpu(method: &str) -> Solver {
    Solver::new().backend(Backend::Cpu).method(method.parse().unwrap())
}

fn clock() -> Problem<'static> {
    Problem::new(|_, _, d| d[0] = 1.0, [0.0])
}

#[test]
fn a_pulse_is_found_with_stops_or_a_maximum_step() {
    let open = Problem::new(|t, _, d| d[0] = f64::from(t > 1.0 && t < 1.05), [0.0]);
    let closed = Problem::new(|t, _, d| d[0] = f64::from((1.0..=1.05).contains(&t)), [0.0]);
    for solver in solvers() {
        let [a, b] =
            [&open, &closed].map(|pulse| solver.clone().stop_at(&[1.05, 1.0]).solve(pulse, 0.0, 100.0).unwrap());
        assert!((a.final_state()[0] - 0.05).abs() < 1e-9 && a.stats().rejected_steps == 0);
        assert_eq!((a.final_state(), a.times()), (b.final_state(), b.times()));
        assert!((solver.max_step(0.04).solve(&open, 0.0, 100.0).unwrap().final_state()[0] - 0.05).abs() < 1e-6);
    }
}

#[test]
fn stops_a_rounding_error_apart_are_merged() {
    let stops = [0.0, 0.5, 0.5f64.next_up(), 0.5, 1f64.next_down()];
    let problem =
        Problem::new(|t, _, d| d[0] = if t == 0.0 || stops.contains(&t) || t >= 1.0 { f64::NAN } else { 1.0 }, [0.0]);
    for solver in solvers() {
        let solution = solver.stop_at(&stops).solve(&problem, 0.0, 1.0).unwrap();
        assert!((solution.final_state()[0] - 1.0).abs() < 1e-7 && solution.stats().rejected_steps == 0);
    }
}

#[test]
fn an_event_that_is_zero_at_the_start_does_not_fire_there() {
    let swing = || Problem::second_order(|_, y, a| a[0] = -y[0], [0.0], [1.0]);
    for solver in solvers() {
        for (direction, multiples) in
            [(Direction::Either, &[1., 2., 3.][..]), (Direction::Rising, &[2.]), (Direction::Falling, &[1., 3.])]
        {
            let solution =
                solver.solve(&swing().event(Event::new(|_, y| y[0]).direction(direction)), 0.0, 10.0).unwrap();
            assert_eq!(solution.events().len(), multiples.len());
            assert!(solution.events().iter().zip(multiples).all(|(event, k)| (event.time - k * PI).abs() < 1e-5));
        }
    }
}

#[test]
fn two_events_at_one_instant_are_both_reported_once() {
    for solver in solvers() {
        for interrupt in [false, true] {
            let first = Event::new(|_, y| y[0] - 0.5);
            let first = if interrupt { first.action(|_, _| ()) } else { first };
            let solution =
                solver.solve(&decay().event(first).event(Event::new(|_, y| 3.0 - 6.0 * y[0])), 0.0, 2.0).unwrap();
            let mut indices: Vec<usize> = solution.events().iter().map(|event| event.index).collect();
            indices.sort();
            assert_eq!(indices, [0, 1]);
            assert!(solution.events().iter().all(|event| (event.time - 2f64.ln()).abs() < 1e-5));
        }
    }
}

#[test]
fn a_terminal_event_ends_the_run_on_its_far_side() {
    let from = |y0: f64| Problem::new(|_, y, d| d[0] = -y[0], [y0]).event(Event::new(|_, y| y[0] - 0.3).terminal());
    for solver in solvers() {
        let solution = solver.clone().save_at(&[1.0, 2.0]).solve(&from(1.0), 0.0, 5.0).unwrap();
        let (t, y) = (solution.final_time(), solution.final_state()[0]);
        assert!((t + 0.3f64.ln()).abs() < 1e-5 && y < 0.3 && y > 0.3 - 1e-14);
        assert_eq!((solution.times(), solution.terminal_event()), (&[1.0][..], Some(0)));
        assert_eq!((solution.events()[0].time, &solution.events()[0].state[..]), (t, &[y][..]));
        assert!(solver.solve(&from(y), t, 5.0).unwrap().events().is_empty());
    }
}

#[test]
fn a_bouncing_ball_stays_above_the_floor_until_its_bounces_pile_up() {
    for solver in solvers() {
        for (floor, direction) in [(0.0, Direction::Falling), (0.0, Direction::Either), (1e6, Direction::Falling)] {
            let bounce = Event::new(move |_, y| y[0] - floor).direction(direction).action(|_, y| y[1] *= -0.5);
            let ball = Problem::second_order(|_, _, a| a[0] = -2.0, [floor + 1.0], [0.0]).event(bounce);
            let error = solver.solve(&ball, 0.0, 10.0).unwrap_err();
            let partial = error.partial().unwrap();
            assert!(matches!(error.kind(), ErrorKind::EventsPileUp { index: 0, .. }), "{error}");
            assert!((partial.final_time() - 3.0).abs() < 1e-3, "{error}");
            assert!(partial.iter().all(|(_, y)| y[0] >= floor - 1e-14 * (1.0 + floor)));
            let mut bounces = partial.events().iter().zip(0..8);
            assert!(bounces.all(|(event, k)| (event.time - (3.0 - 2.0 * 0.5f64.powi(k))).abs() < 1e-5));
        }
    }
}

#[test]
fn roots_inside_one_step_are_found() {
    for solver in solvers() {
        let many = solver.solve(&clock().event(Event::new(|t, _| (10.0 * t).cos())), 0.0, 100.0).unwrap();
        assert!(many.stats().steps < 30 && many.events().len() == 318, "{}", many.events().len());
        let pair = solver.solve(&clock().event(Event::new(|_, y| (y[0] - 7.0).powi(2) - 1e-6)), 0.0, 20.0).unwrap();
        let times: Vec<f64> = pair.events().iter().map(|event| event.time).collect();
        assert!(times.len() == 2 && (times[0] - 6.999).abs() < 1e-6 && (times[1] - 7.001).abs() < 1e-6, "{times:?}");
    }
}

#[test]
fn events_at_a_stop_and_at_the_end_fire_once() {
    let problem =
        clock().event(Event::new(|t, _| t - 1.0).action(|_, y| y[0] += 10.0)).event(Event::new(|t, _| t - 2.0));
    let solution = Solver::new().stop_at(&[1.0]).solve(&problem, 0.0, 2.0).unwrap();
    assert_eq!(solution.events().iter().map(|event| event.index).collect::<Vec<_>>(), [0, 1]);
    assert!((solution.final_state()[0] - 12.0).abs() < 1e-12);
}

#[test]
fn repeated_doses_follow_the_geometric_series() {
    let problem = decay().event(Event::new(|t, _| (PI * t).sin()).action(|_, y| y[0] += 1.0));
    for solver in solvers() {
        let solution = solver.dense_output(true).solve(&problem, 0.0, 20.5).unwrap();
        let exact = |t: f64| (0..=t as i32).map(|dose| (f64::from(dose) - t).exp()).sum::<f64>();
        assert_eq!(solution.events().len(), 20);
        assert!([0.4, 1.01, 7.99, 20.5].iter().all(|&t| (solution.at(t).unwrap()[0] - exact(t)).abs() < 1e-5));
    }
}

#[test]
fn a_nan_from_an_event_is_an_error() {
    let nan_condition = Event::new(|_, y| (y[0] - 0.5).sqrt() + 1.0);
    for event in [nan_condition, Event::new(|_, y| y[0] - 0.5).action(|_, y| y[0] = f64::NAN)] {
        let error = Solver::new().solve(&decay().event(event), 0.0, 2.0).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::EventNotFinite { index: 0, .. }), "{error}");
        assert!(error.partial().unwrap().final_state()[0].is_finite());
    }
}
