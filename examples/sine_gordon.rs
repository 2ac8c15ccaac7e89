//! A stiff wave equation with PDIRKN: a kink and an antikink collide.
//!
//! ```text
//! u_tt = u_xx - sin u        u = 0 far away
//! ```
//!
//! An explicit method could step no further than one cell's width. Here the steps follow the waves, and
//! the stage matrices are tridiagonal and of the size of u alone.

mod common;

use std::process::ExitCode;

use clap::Parser;
use common::plot::{self, Field, Labels};
use stagewise::Problem;

/// Solves the sine-Gordon equation, compares with the exact solution, and draws u over space and time.
#[derive(Parser)]
struct Arguments {
    /// Points in space
    #[arg(long, default_value = "5000", value_parser = clap::value_parser!(u32).range(2..))]
    size: u32,
    #[command(flatten)]
    flags: common::Flags,
}

/// The walls are so far out that the exact solution is below 1e-10 there.
const WALL: f64 = 28.0;
const END: f64 = 16.0;
const SPEED: f64 = 0.6;

/// u and its rate of change. The two fronts meet half-way through the run.
fn exact(t: f64, x: f64) -> (f64, f64) {
    let gamma = (1.0 - SPEED * SPEED).sqrt().recip();
    let (phase, width) = (gamma * SPEED * (t - 0.5 * END), SPEED * (gamma * x).cosh());
    let ratio = phase.sinh() / width;
    (4.0 * ratio.atan(), 4.0 * gamma * SPEED * phase.cosh() / (width * (1.0 + ratio * ratio)))
}

fn main() -> ExitCode {
    let Arguments { size, flags } = Arguments::parse();
    common::run(|| {
        let n = size as usize;
        let (x, dx) = (&common::linspace(-WALL, WALL, n + 2)[1..=n], 2.0 * WALL / (n + 1) as f64);
        let acceleration = |_t: f64, u: &[f64], u_tt: &mut [f64]| {
            let at = |j: usize| u.get(j).copied().unwrap_or(0.0);
            for (j, u_tt) in u_tt.iter_mut().enumerate() {
                *u_tt = (at(j.wrapping_sub(1)) - 2.0 * u[j] + at(j + 1)) / (dx * dx) - u[j].sin();
            }
        };
        let (u0, v0): (Vec<f64>, Vec<f64>) = x.iter().map(|&x| exact(0.0, x)).unzip();
        let problem = Problem::second_order(acceleration, u0, v0).banded(1, 1);

        let shown: Vec<usize> = (n / 4..n - n / 4).step_by(n.div_ceil(800)).collect();
        let times = common::linspace(0.0, END, 201);
        let solver = flags.solver("pdirkn-ii-7".parse()?).save_at(&times).save_components(&shown);
        let solution = common::solve(&solver, &problem, END)?;
        let errors = x.iter().zip(solution.final_state()).map(|(&x, u)| (u - exact(END, x).0).abs());
        println!("largest error     {:.1e}, that of the grid included", errors.fold(0.0, f64::max));
        println!("mean step         {:.0} times the explicit limit", END / solution.stats().steps as f64 / dx);

        let labels = Labels { title: "Two sine-Gordon kinks collide", x: "time t", y: "position x" };
        let value = &|time: usize, point: usize| solution.state(time)[point];
        let (y, cells) = (-0.5 * WALL..0.5 * WALL, (times.len(), shown.len()));
        let field = Field { x: 0.0..END, y, cells, name: "angle u in radians", value };
        plot::save(&flags.picture(), |area| plot::heat_map(area, labels, &field))
    })
}
