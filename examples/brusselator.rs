//! A large reaction-diffusion problem with a banded Jacobian: the Brusselator on a line.
//!
//! ```text
//! u_t = 1 + u²v - 4u + u_xx/50        u = 1 and v = 3 at x = 0 and x = 1
//! v_t = 3u - u²v + v_xx/50
//! ```

mod common;

use std::f64::consts::TAU;
use std::process::ExitCode;

use clap::Parser;
use common::plot::{self, Field, Labels};
use stagewise::{Method, Problem};

/// Solves the Brusselator on a line, and draws u over space and time.
#[derive(Parser)]
struct Arguments {
    /// Unknowns: two for each cell
    #[arg(long, default_value = "20000", value_parser = clap::value_parser!(u32).range(2..))]
    size: u32,
    #[command(flatten)]
    flags: common::Flags,
}

const END: f64 = 10.0;
const WALL: [f64; 2] = [1.0, 3.0];

/// With u and v of a cell side by side, no equation reaches further than two places.
fn brusselator(cells: usize) -> Problem<'static> {
    let dx = 1.0 / (cells + 1) as f64;
    let diffusion = 0.02 / (dx * dx);
    let rhs = move |_t: f64, y: &[f64], dydt: &mut [f64]| {
        let y = y.as_chunks::<2>().0;
        for (j, dydt) in dydt.as_chunks_mut::<2>().0.iter_mut().enumerate() {
            let [u, v] = y[j];
            let (left, right) = (if j > 0 { y[j - 1] } else { WALL }, if j + 1 < cells { y[j + 1] } else { WALL });
            dydt[0] = 1.0 + u * u * v - 4.0 * u + diffusion * (left[0] - 2.0 * u + right[0]);
            dydt[1] = 3.0 * u - u * u * v + diffusion * (left[1] - 2.0 * v + right[1]);
        }
    };
    let y0: Vec<f64> = (1..=cells).flat_map(|j| [1.0 + 0.5 * (TAU * j as f64 * dx).sin(), 3.0]).collect();
    Problem::new(rhs, y0).banded(2, 2)
}

fn main() -> ExitCode {
    let Arguments { size, flags } = Arguments::parse();
    common::run(|| {
        let cells = size as usize / 2;
        // The picture needs only u, and only in as many cells as it has pixels.
        let shown: Vec<usize> = (0..cells).step_by(cells.div_ceil(400)).map(|cell| 2 * cell).collect();
        let times = common::linspace(0.0, END, 201);
        let solver = flags.solver(Method::default()).save_at(&times).save_components(&shown);
        let solution = common::solve(&solver, &brusselator(cells), END)?;

        let labels = Labels { title: "The Brusselator on a line", x: "time t", y: "position x" };
        let value = &|time: usize, cell: usize| solution.state(time)[cell];
        let field =
            Field { x: 0.0..END, y: 0.0..1.0, cells: (times.len(), shown.len()), name: "concentration u", value };
        plot::save(&flags.picture(), |area| plot::heat_map(area, labels, &field))
    })
}
