//! A PDE in two dimensions, written for one cell. Tracing it gives the solver the exact Jacobian.

mod common;
#[path = "gray_scott/model.rs"]
mod model;

use std::process::ExitCode;

use clap::Parser;
use common::plot::{self, Field, Labels};
use model::{DIFFUSION, FEED, KILL, LENGTH};
use stagewise::{Grid, Method, Problem, System};

/// Solves the Gray-Scott equations on a periodic grid, and draws the pattern that grows.
#[derive(Parser)]
struct Arguments {
    /// Cells along each side
    #[arg(long, default_value = "96", value_parser = clap::value_parser!(u16).range(3..=2048))]
    size: u16,
    /// The time to stop at
    #[arg(long, default_value = "3000")]
    end: f64,
    /// Give the equations as a closure with nothing declared, so that the solver must find the Jacobian
    #[arg(long)]
    closure: bool,
    #[command(flatten)]
    flags: common::Flags,
}

fn traced(side: usize) -> Problem<'static> {
    let square = Grid::new(&[side, side], &[LENGTH, LENGTH]).periodic();
    let system = System::on_grid(square, 2, 2, |_t, _x, fields, parameters| {
        let (u, v) = (fields[0], fields[1]);
        let (feed, kill) = (parameters[0], parameters[1]);
        let reaction = u * v * v;
        vec![
            DIFFUSION[0] * u.laplacian() - reaction + feed * (1.0 - u),
            DIFFUSION[1] * v.laplacian() + reaction - (feed + kill) * v,
        ]
    });
    system.problem(model::start(side).as_flattened(), &[FEED, KILL])
}

fn main() -> ExitCode {
    let Arguments { size, end, closure, flags } = Arguments::parse();
    common::run(|| {
        let side = usize::from(size);
        let problem = if closure { model::gray_scott(side) } else { traced(side) };
        let solution = common::solve(&flags.solver(Method::default()).save_at(&[]), &problem, end)?;
        if let Some(pattern) = solution.pattern() {
            println!("pattern           {} entries, half-bandwidths {:?}", pattern.entry_count(), pattern.bandwidths());
        }

        let labels = Labels { title: &format!("Gray-Scott at t = {end}"), x: "position x", y: "position y" };
        let v_of = |cell: usize| if closure { side * side + cell } else { 2 * cell + 1 };
        let value = &|i: usize, j: usize| solution.final_state()[v_of(j * side + i)];
        let (x, y) = (0.0..LENGTH, 0.0..LENGTH);
        let field = Field { x, y, cells: (side, side), name: "concentration v", value };
        plot::save_sized(&flags.picture(), (560, 450), |area| plot::heat_map(area, labels, &field))
    })
}
