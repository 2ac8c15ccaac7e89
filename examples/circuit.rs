//! A differential-algebraic system with a jump: a rectifier in nodal form, whose load is switched.
//!
//! ```text
//! source ──R_S── (0) ──diode── (1) ──L── (2) ──load── ground
//!                               └─C─ ground └─C─ ground
//! ```
//!
//! Node 0 has no capacitor, so its row of the mass matrix is zero.

mod common;

use std::f64::consts::TAU;
use std::process::ExitCode;

use clap::Parser;
use common::plot::{self, Labels};
use stagewise::{Method, Problem};

/// Simulates a half-wave rectifier with a filter, and draws its voltages.
#[derive(Parser)]
struct Arguments {
    #[command(flatten)]
    flags: common::Flags,
}

const CAPACITANCE: f64 = 470e-6;
const INDUCTANCE: f64 = 0.1;
const SWITCH_TIME: f64 = 0.12;
const END: f64 = 0.24;

/// The currents into the three nodes, and the voltage across the coil.
fn kirchhoff(t: f64, y: &[f64], out: &mut [f64]) {
    let (source, load) = (12.0 * (TAU * 50.0 * t).cos(), if t < SWITCH_TIME { 200.0 } else { 30.0 });
    let (diode, coil) = (1e-9 * ((y[0] - y[1]) / 0.04).exp_m1(), y[3]);
    out.copy_from_slice(&[(source - y[0]) / 2.0 - diode, diode - coil, coil - y[2] / load, y[1] - y[2]]);
}

fn main() -> ExitCode {
    let Arguments { flags } = Arguments::parse();
    common::run(|| {
        // The voltage of node 0 is a guess: the solver finds the one that balances its currents.
        let mass = [(1, 1, CAPACITANCE), (2, 2, CAPACITANCE), (3, 3, INDUCTANCE)];
        let problem = Problem::new(kirchhoff, [0.0; 4]).mass(mass);
        let solver = flags.solver(Method::default()).stop_at(&[SWITCH_TIME]).save_at(&common::linspace(0.0, END, 2001));
        let solution = common::solve(&solver, &problem, END)?;
        println!(
            "node 0 starts at {:.3} V (corrected: {})",
            solution.state(0)[0],
            solution.initial_state_was_corrected()
        );

        let nodes = [("before the diode", 0), ("after the diode", 1), ("at the load", 2)];
        let curves = nodes.map(|(name, node)| (name, common::history(&solution, node)));
        let labels = Labels { title: "A rectifier whose load rises at 0.12 s", x: "time (s)", y: "voltage (V)" };
        plot::save(&flags.picture(), |area| plot::lines(area, labels, &curves))
    })
}
