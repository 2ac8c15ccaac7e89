//! Stepping by hand: a tablet every eight hours, with the state changed between the legs of one run.

mod common;

use std::process::ExitCode;

use clap::Parser;
use common::plot::{self, Labels};
use stagewise::{Method, Problem};

/// Follows repeated doses through gut, blood and tissue, and draws the amounts.
#[derive(Parser)]
struct Arguments {
    /// Milligrams in each dose
    #[arg(long, default_value = "100")]
    dose: f64,
    #[command(flatten)]
    flags: common::Flags,
}

const INTERVAL: f64 = 8.0;
const DOSES: u32 = 6;
const END: f64 = 72.0;

/// Milligrams and hours. The fast exchange with the tissue makes it stiff, and elimination saturates.
fn rates(_t: f64, y: &[f64], dydt: &mut [f64]) {
    let (absorbed, exchanged, eliminated) = (1.2 * y[0], 300.0 * y[1] - 500.0 * y[2], 16.0 * y[1] / (25.0 + y[1]));
    dydt.copy_from_slice(&[-absorbed, absorbed - exchanged - eliminated, exchanged]);
}

fn main() -> ExitCode {
    let Arguments { dose, flags } = Arguments::parse();
    common::run(|| {
        let problem = Problem::new(rates, [0.0; 3]).nonnegative();
        let solver = flags.solver(Method::default()).save_at(&common::linspace(0.0, END, 1441));
        let mut integrator = solver.start(&problem, 0.0, END)?;
        for taken in 0..DOSES {
            integrator.advance_to(INTERVAL * f64::from(taken))?;
            let mut state = integrator.state().to_vec();
            println!("t = {:2} h: {:5.1} mg in the blood before the dose", integrator.time(), state[1]);
            state[0] += dose;
            integrator.set_state(&state)?;
        }
        integrator.advance_to(END)?;
        let solution = integrator.into_solution();
        println!("{}", solution.stats());

        let curves = [("gut", 0), ("blood", 1), ("tissue", 2)].map(|(name, i)| (name, common::history(&solution, i)));
        let labels = Labels { title: "Six doses, eight hours apart", x: "time (h)", y: "amount (mg)" };
        plot::save(&flags.picture(), |area| plot::lines(area, labels, &curves))
    })
}
