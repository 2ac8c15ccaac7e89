//! A two-dimensional problem with nothing declared: the solver finds the Jacobian's pattern, orders the
//! unknowns, and chooses a sparse LU.

mod common;
#[path = "gray_scott/model.rs"]
mod model;

use std::process::ExitCode;

use clap::Parser;
use common::plot::{self, Field, Labels};
use stagewise::Method;

/// Solves the Gray-Scott equations on a periodic grid, and draws the pattern that grows.
#[derive(Parser)]
struct Arguments {
    /// Cells along each side
    #[arg(long, default_value = "96", value_parser = clap::value_parser!(u16).range(3..=2048))]
    size: u16,
    /// The time to stop at
    #[arg(long, default_value = "3000")]
    end: f64,
    #[command(flatten)]
    flags: common::Flags,
}

fn main() -> ExitCode {
    let Arguments { size, end, flags } = Arguments::parse();
    common::run(|| {
        let side = usize::from(size);
        let solution = common::solve(&flags.solver(Method::default()).save_at(&[]), &model::gray_scott(side), end)?;
        if let Some(pattern) = solution.pattern() {
            println!("pattern           {} entries, half-bandwidths {:?}", pattern.entry_count(), pattern.bandwidths());
        }

        let labels = Labels { title: &format!("Gray-Scott at t = {end}"), x: "position x", y: "position y" };
        let value = &|i: usize, j: usize| solution.final_state()[(side + j) * side + i];
        let (x, y) = (0.0..model::LENGTH, 0.0..model::LENGTH);
        let field = Field { x, y, cells: (side, side), name: "concentration v", value };
        plot::save_sized(&flags.picture(), (560, 450), |area| plot::heat_map(area, labels, &field))
    })
}
