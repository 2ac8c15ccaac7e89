//! Nonlinear convection and diffusion with MIRK: in Burgers' equation a fast front swallows a slow one.
//!
//! ```text
//! u_t + (u²/2)_x = ν·u_xx        on 0 < x < 1, with the exact solution's values at both ends
//! ```

mod common;

use std::process::ExitCode;

use clap::Parser;
use common::plot::{self, Curve, Labels};
use stagewise::Problem;

/// Solves Burgers' equation, compares with the exact solution, and draws u at several times.
#[derive(Parser)]
struct Arguments {
    /// Points in space
    #[arg(long, default_value = "5000", value_parser = clap::value_parser!(u32).range(2..))]
    size: u32,
    #[command(flatten)]
    flags: common::Flags,
}

const VISCOSITY: f64 = 0.005;
const END: f64 = 0.8;

/// The Cole-Hopf transform of a sum of three exponentials: plateaus of these heights, with fronts between.
fn exact(t: f64, x: f64) -> f64 {
    let plateaus = [(0.1, 0.5), (0.5, 0.5), (1.0, 0.375)];
    let weights = plateaus.map(|(u, origin): (f64, f64)| (u * (origin - x + 0.5 * u * t) / (2.0 * VISCOSITY)).exp());
    weights.iter().zip(plateaus).map(|(weight, (u, _))| weight * u).sum::<f64>() / weights.iter().sum::<f64>()
}

fn main() -> ExitCode {
    let Arguments { size, flags } = Arguments::parse();
    common::run(|| {
        let n = size as usize;
        let (x, cells) = (&common::linspace(0.0, 1.0, n + 2)[1..=n], (n + 1) as f64);
        let rhs = |t: f64, u: &[f64], u_t: &mut [f64]| {
            let flux =
                |left: f64, right: f64| 0.25 * (left * left + right * right) - VISCOSITY * cells * (right - left);
            let (mut inflow, wall) = (flux(exact(t, 0.0), u[0]), exact(t, 1.0));
            for (j, u_t) in u_t.iter_mut().enumerate() {
                let outflow = flux(u[j], u.get(j + 1).copied().unwrap_or(wall));
                (*u_t, inflow) = (cells * (inflow - outflow), outflow);
            }
        };
        let problem = Problem::new(rhs, x.iter().map(|&x| exact(0.0, x)).collect::<Vec<f64>>()).banded(1, 1);

        let solver = flags.solver("mirk-332l".parse()?).save_at(&common::linspace(0.0, END, 5));
        let solution = common::solve(&solver, &problem, END)?;
        let errors = solution.iter().flat_map(|(t, u)| x.iter().zip(u).map(move |(&x, u)| (u - exact(t, x)).abs()));
        println!("largest error     {:.1e}, that of the grid included", errors.fold(0.0, f64::max));

        let names: Vec<String> = solution.times().iter().map(|t| format!("t = {t:.1}")).collect();
        let profile = |u: &[f64]| x.iter().copied().zip(u.iter().copied()).step_by(n.div_ceil(600)).collect();
        let curves: Vec<Curve<'_>> =
            names.iter().zip(solution.iter()).map(|(name, (_, u))| (&**name, profile(u))).collect();
        let labels = Labels { title: "Two fronts merge in Burgers' equation", x: "position x", y: "velocity u" };
        plot::save(&flags.picture(), |area| plot::lines(area, labels, &curves))
    })
}
