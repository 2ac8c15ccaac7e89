//! An ensemble: for which sizes of habitat and of founding population does a species survive?
//!
//! ```text
//! u_t = u_xx + u·(1 - u)·(u - 1/4)        u = 0 at both ends of the habitat
//! ```

mod common;

use std::f64::consts::PI;
use std::ops::{ControlFlow, Range};
use std::process::ExitCode;

use clap::Parser;
use common::plot::{self, Field, Labels};
use stagewise::{Ensemble, Method, Problem};

/// Sweeps two parameters of a reaction-diffusion equation, and draws the map of outcomes.
#[derive(Parser)]
struct Arguments {
    /// Values of each parameter
    #[arg(long, default_value = "40", value_parser = clap::value_parser!(u16).range(1..))]
    side: u16,
    #[command(flatten)]
    flags: common::Flags,
}

const CELLS: usize = 100;
const LENGTHS: Range<f64> = 6.0..30.0;
const PEAKS: Range<f64> = 0.1..1.0;
const END: f64 = 150.0;

fn habitat(length: f64, peak: f64) -> Problem<'static> {
    let dx = length / (CELLS + 1) as f64;
    let rhs = move |_t: f64, u: &[f64], dudt: &mut [f64]| {
        let near = |i: usize| u.get(i).copied().unwrap_or(0.0);
        for i in 0..CELLS {
            let diffusion = (near(i.wrapping_sub(1)) - 2.0 * u[i] + near(i + 1)) / (dx * dx);
            dudt[i] = diffusion + u[i] * (1.0 - u[i]) * (u[i] - 0.25);
        }
    };
    let u0: Vec<f64> = (1..=CELLS).map(|i| peak * (PI * i as f64 * dx / length).sin()).collect();
    Problem::new(rhs, u0).banded(1, 1)
}

fn main() -> ExitCode {
    let Arguments { side, flags } = Arguments::parse();
    common::run(|| {
        let side = usize::from(side);
        let pick =
            |range: Range<f64>, k: usize| range.start + (range.end - range.start) * (k as f64 + 0.5) / side as f64;
        let make = |member: usize| habitat(pick(LENGTHS, member % side), pick(PEAKS, member / side));
        let ensemble = Ensemble::new(side * side, make, 0.0, END);

        // Each result is reduced to one number as it arrives, so the solutions never pile up.
        let (mut means, mut failure) = (vec![f64::NAN; side * side], None);
        let (bar, started) = (common::progress_bar(means.len() as u64)?, std::time::Instant::now());
        flags.solver(Method::default()).save_at(&[]).stream_ensemble(&ensemble, |member, result| {
            match result {
                Ok(solution) => means[member] = solution.final_state().iter().sum::<f64>().max(0.0) / CELLS as f64,
                Err(error) => failure = Some(error),
            }
            bar.inc(1);
            if failure.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        bar.finish_and_clear();
        failure.map_or(Ok(()), Err)?;
        let survivors = means.iter().filter(|&&mean| mean > 0.1).count();
        println!("{} members in {:.2?}; the species survives in {survivors}", means.len(), started.elapsed());

        let labels = Labels { title: "Survival at t = 150", x: "length of the habitat", y: "initial peak density" };
        let value = &|x: usize, y: usize| means[y * side + x];
        let field = Field { x: LENGTHS, y: PEAKS, cells: (side, side), name: "final mean density", value };
        plot::save(&flags.picture(), |area| plot::heat_map(area, labels, &field))
    })
}
