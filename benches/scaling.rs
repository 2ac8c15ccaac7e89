//! Time and memory against size, on the Brusselator at half-bandwidth 2.

mod common;

use stagewise::{Backend, Error};

fn main() -> Result<(), Error> {
    println!(
        "{:>9} {:>7} {:>5} {:>8} {:>20} {:>11}",
        "unknowns", "threads", "steps", "seconds", "ns per unknown, step", "peak memory"
    );
    for (n, repeats) in [(10_000, 15), (100_000, 3), (1_000_000, 1)] {
        let case = common::problems::brusselator(n);
        for threads in [1, 2] {
            let solve = || case.solver(1e-6).backend(Backend::Cpu).threads(threads).solve(&case.problem, 0.0, case.end);
            let steps = solve()?.stats().steps;
            let [seconds] = common::fastest(repeats, [&mut || drop(solve())]);
            let each = 1e9 * seconds / (n * steps) as f64;
            println!("{n:9} {threads:7} {steps:5} {seconds:8.3} {each:20.0} {:>11}", common::peak_memory());
        }
    }
    Ok(())
}
