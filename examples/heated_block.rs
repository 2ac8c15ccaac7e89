//! A problem in three dimensions with nothing declared: the solver finds the Jacobian's pattern, and chooses
//! multigrid.

mod common;

use std::process::ExitCode;

use clap::Parser;
use common::plot::{self, Field, Labels};
use stagewise::{Method, Problem};

/// Heats a corner of a poorly conducting block that has a bent metal bar inside, and draws slices through it.
#[derive(Parser)]
struct Arguments {
    /// Cells along each side
    #[arg(long, default_value = "40", value_parser = clap::value_parser!(u16).range(4..=400))]
    size: u16,
    /// The time to stop at
    #[arg(long, default_value = "2")]
    end: f64,
    #[command(flatten)]
    flags: common::Flags,
}

/// The bar runs along x, then y, then z.
fn conductivity([x, y, z]: [f64; 3]) -> f64 {
    let [near, far, along] = [0.15..0.3, 0.7..0.85, 0.15..0.85].map(|range| move |at: f64| range.contains(&at));
    let is_metal =
        (along(x) && near(y) && near(z)) || (far(x) && along(y) && near(z)) || (far(x) && far(y) && along(z));
    if is_metal { 10.0 } else { 0.01 }
}

fn heated_block(side: usize) -> Problem<'static> {
    let strides = [1, side, side * side];
    let centre = move |cell: usize| strides.map(|stride| ((cell / stride % side) as f64 + 0.5) / side as f64);
    let mut faces = Vec::new();
    for (cell, stride) in (0..side.pow(3)).flat_map(|cell| strides.map(|stride| (cell, stride))) {
        if cell / stride % side + 1 < side {
            let resistance = conductivity(centre(cell)).recip() + conductivity(centre(cell + stride)).recip();
            faces.push((cell, cell + stride, 2.0 * (side * side) as f64 / resistance));
        }
    }
    let heater = |cell: usize| 60.0 * (-100.0 * centre(cell).map(|at| (at - 0.2).powi(2)).iter().sum::<f64>()).exp();
    let heating: Vec<f64> = (0..side.pow(3)).map(heater).collect();
    let rhs = move |_t: f64, temperature: &[f64], rate: &mut [f64]| {
        for ((rate, heating), temperature) in rate.iter_mut().zip(&heating).zip(temperature) {
            *rate = heating + 0.01 * (1.0 - temperature.powi(4));
        }
        for &(from, to, conductance) in &faces {
            let flow = conductance * (temperature[from] - temperature[to]);
            rate[from] -= flow;
            rate[to] += flow;
        }
    };
    Problem::new(rhs, vec![1.0; side.pow(3)])
}

fn main() -> ExitCode {
    let Arguments { size, end, flags } = Arguments::parse();
    common::run(|| {
        let side = usize::from(size);
        let solution = common::solve(&flags.solver(Method::default()).save_at(&[]), &heated_block(side), end)?;
        plot::save_sized(&flags.picture(), (1380, 380), |area| {
            area.split_evenly((1, 3)).iter().zip([0.22, 0.5, 0.78]).try_for_each(|(area, z)| {
                let slice = &solution.final_state()[(z * side as f64) as usize * side * side..];
                let value = &|i: usize, j: usize| slice[j * side + i];
                let field = Field { x: 0.0..1.0, y: 0.0..1.0, cells: (side, side), name: "temperature", value };
                plot::heat_map(area, Labels { title: &format!("z = {z}"), x: "position x", y: "position y" }, &field)
            })
        })
    })
}
