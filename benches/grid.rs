//! The time and the memory of a step on a periodic grid, with nothing declared.
//!
//! `cargo bench --bench grid [-- THREADS]`

mod common;
#[path = "../examples/gray_scott/model.rs"]
mod model;

use std::error::Error;
use std::time::Instant;

use stagewise::{Backend, Solver};

const SIDES: [usize; 5] = [64, 96, 128, 192, 256];
const STEPS: usize = 20;

fn main() -> Result<(), Box<dyn Error>> {
    let threads = std::env::args().find_map(|argument| argument.parse().ok());
    let solver = Solver::new().backend(Backend::Cpu).rtol(1e-6).atol(1e-6).save_at(&[]);
    let solver = threads.into_iter().fold(solver, Solver::threads);
    println!("| Cells | Unknowns | First step, ms | Its calls of f | Later step, ms | Factorisations | Peak memory |");
    println!("|---|---|---|---|---|---|---|");
    for side in SIDES {
        let (problem, started) = (model::gray_scott(side), Instant::now());
        let mut integrator = solver.start(&problem, 0.0, 1e4)?;
        integrator.step()?;
        let (first, before, started) = (started.elapsed(), *integrator.solution().stats(), Instant::now());
        (0..STEPS).try_for_each(|_| integrator.step())?;
        println!(
            "| {side}² | {} | {:.0} | {} | {:.1} | {} in {STEPS} steps | {} |",
            integrator.state().len(),
            1e3 * first.as_secs_f64(),
            before.rhs_evaluations,
            1e3 * started.elapsed().as_secs_f64() / STEPS as f64,
            integrator.solution().stats().factorizations - before.factorizations,
            // The grids grow, so the process's peak is that of the latest.
            common::peak_memory(),
        );
    }
    Ok(())
}
