//! A sweep of a million members: when does a mixture that heats itself explode, and how soon?
//!
//! ```text
//! θ' = r - θ/ψ        c' = -r/B        r = c·exp(θ/(1 + θ/30))
//! ```
//!
//! θ is the rise in temperature and c the fuel. Semenov's number ψ is the ratio of heating to cooling, and B is the
//! rise that all the fuel would give with no cooling. A member stops when θ has reached half of that.

mod common;

use std::ops::{ControlFlow, Range};
use std::process::ExitCode;

use clap::Parser;
use common::plot::{self, Field, Labels};
use stagewise::System;

/// Sweeps two parameters of a thermal explosion, and draws the delay of each.
#[derive(Parser)]
struct Arguments {
    /// Values of each parameter
    #[arg(long, default_value = "1000", value_parser = clap::value_parser!(u16).range(1..=5000))]
    side: u16,
    #[command(flatten)]
    flags: common::Flags,
}

const SEMENOV: Range<f64> = 0.3..1.0;
const RISES: Range<f64> = 10.0..60.0;
const END: f64 = 10.0;

fn main() -> ExitCode {
    let Arguments { side, flags } = Arguments::parse();
    common::run(|| {
        let explosion = System::trace(2, 2, |_t, y, p| {
            let rate = y[1] * (y[0] / (1.0 + y[0] / 30.0)).exp();
            vec![rate - y[0] / p[0], -rate / p[1]]
        });
        let explosion = explosion.until(|_t, y, p| y[0] - 0.5 * p[1]);

        let side = usize::from(side);
        let pick =
            |range: Range<f64>, k: usize| range.start + (range.end - range.start) * (k as f64 + 0.5) / side as f64;
        let rows: Vec<f64> = (0..side * side).flat_map(|k| [pick(SEMENOV, k % side), pick(RISES, k / side)]).collect();

        // Each block is reduced to one number for a member as it arrives. NaN stands for no explosion.
        let mut delays = Vec::new();
        let mut failure = None;
        let mut solved_again = 0;
        let bar = common::progress_bar((side * side) as u64)?;
        let started = std::time::Instant::now();
        flags.solver("rodas-5p".parse()?).stream_sweep(&explosion, &[0.0, 1.0], &rows, 0.0, END, |first, block| {
            let delay = |member| block.final_time(member).filter(|&time| time < END).unwrap_or(f64::NAN);
            delays.extend((0..block.len()).map(delay));
            solved_again += block.stats().solved_again;
            failure = block.errors().next().map(|(member, error)| format!("member {}: {error}", first + member));
            bar.set_position((first + block.len()) as u64);
            if failure.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        bar.finish_and_clear();
        failure.map_or(Ok(()), Err)?;
        let explosions = delays.iter().filter(|delay| !delay.is_nan()).count();
        println!("{} members in {:.2?}, {solved_again} of them solved again", delays.len(), started.elapsed());
        println!("{explosions} explode");

        let labels = Labels { title: "Thermal explosion (grey: none)", x: "Semenov number ψ", y: "adiabatic rise B" };
        let value = &|x: usize, y: usize| delays[y * side + x];
        let field = Field { x: SEMENOV, y: RISES, cells: (side, side), name: "delay", value };
        plot::save(&flags.picture(), |area| plot::heat_map(area, labels, &field))
    })
}
