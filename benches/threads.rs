//! The experiment of Singh's thesis (1999): the speed-up from threads on the Medical Akzo Nobel problem,
//! with its own cheap f and with a costly one. `cargo bench --bench threads`
//!
//! The stages of a step share the threads, so with a costly f the limit for `s` stages on `k` threads is
//! `s / ceil(s / k)`: two threads suit the four and six stages of orders 3 and 5, and not the five of order 4.

mod common;

use std::hint::black_box;

use common::problems;
use stagewise::{Backend, Method, Problem};

const METHODS: [&str; 4] = ["dimsim-f", "dimsim-f-3", "dimsim-f-4", "dimsim-f-5"];
const RTOL: f64 = 1e-6;

/// The unknowns, how many times each call computes f, and how often a run is timed. The thesis has 400 unknowns.
const EXPERIMENTS: [(usize, usize, usize); 3] = [(400, 1, 30), (400, 100, 5), (20_000, 1, 3)];

fn main() {
    // `cargo test --benches` runs this program too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return;
    }
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    println!("unknowns  cost of f  method      stages  steps  threads  seconds  speed-up");
    for (n, cost, repeats) in EXPERIMENTS {
        let case = problems::medakzo(n);
        let rhs = |t, y: &[f64], d: &mut [f64]| {
            (0..cost).for_each(|_| problems::medakzo_rhs(t, black_box(y), black_box(&mut *d)));
        };
        let problem = Problem::new(rhs, [0.0, 1.0].repeat(n / 2)).banded(2, 2);
        for name in METHODS {
            let method: Method = name.parse().expect("a known method");
            let (stages, mut serial) = (method.parallel_width(), None);
            for threads in 1..=cores.min(stages) {
                let solver = case.solver(RTOL).method(method).backend(Backend::Cpu).threads(threads);
                let solve = || solver.solve(&problem, 0.0, case.end).expect("a solution");
                let (solution, [seconds]) = (solve(), common::fastest(repeats, [&mut || drop(solve())]));
                let (steps, state) = (solution.stats().steps, solution.final_state());
                let (serial_seconds, serial_state) = serial.get_or_insert_with(|| (seconds, state.to_vec()));
                assert_eq!(state, serial_state, "threads must not change the result");
                let gain = *serial_seconds / seconds;
                println!("{n:8}  {cost:9}  {name:10}  {stages:6}  {steps:5}  {threads:7}  {seconds:7.3}  {gain:8.2}");
            }
        }
    }
}
