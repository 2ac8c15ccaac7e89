//! What each method says about itself, and pictures of where it is stable.

mod common;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use common::plot::{self, Field, Labels};
use stagewise::{Complex64, Method, Stability};

/// Prints the order and the stability angle of every method, and draws the stability regions of some.
#[derive(Parser)]
struct Arguments {
    /// The methods to draw
    #[arg(default_values = ["pdirk-iib1-5", "pdirk-ib2-5", "mirk-332l", "pdirkn-ii-5", "tbtirk-10", "tbtpirk-6"])]
    methods: Vec<Method>,
    /// The picture's file
    #[arg(long, default_value = "stability_regions.png")]
    output: PathBuf,
}

/// Odd, so that one row of cells lies on the real axis.
const CELLS: usize = 161;
/// A little above 1, since `|R| = 1` on the imaginary axis holds only to rounding.
const STABLE: f64 = 1.0 + 1e-9;
const PANEL: (u32, u32) = (480, 380);

fn region(area: &plot::Area<'_>, method: Method) -> common::Outcome {
    let reach = if method.stability() == Stability::Bounded { 2.5 } else { 30.0 };
    let axis = common::linspace(-reach, reach, CELLS);
    let z = |cell: usize| Complex64::new(axis[cell % CELLS], axis[cell / CELLS]);
    let sizes: Vec<f64> = (0..CELLS * CELLS).map(|cell| method.stability_function(z(cell)).norm()).collect();
    let value = &|x: usize, y: usize| Some(sizes[y * CELLS + x]).filter(|&size| size <= STABLE).unwrap_or(f64::NAN);
    let (x, y) = if method.needs_second_order() { ("Re h²λ", "Im h²λ") } else { ("Re hλ", "Im hλ") };
    let field = Field { x: -reach..reach, y: -reach..reach, cells: (CELLS, CELLS), name: "|R|; grey above 1", value };
    plot::heat_map(area, Labels { title: &method.to_string(), x, y }, &field)
}

fn main() -> ExitCode {
    let Arguments { methods, output } = Arguments::parse();
    common::run(|| {
        println!("{:15} order  stage order  width     R(∞)  stability", "method");
        for method in Method::all() {
            let (order, stage_order, width) = (method.order(), method.stage_order(), method.parallel_width());
            let limit = method.stability_at_infinity();
            println!("{method:15} {order:5} {stage_order:12} {width:6} {limit:8.4}  {}", method.stability());
        }
        let (rows, columns) = (methods.len().div_ceil(2), methods.len().min(2));
        plot::save_sized(&output, (PANEL.0 * columns as u32, PANEL.1 * rows as u32), |area| {
            area.split_evenly((rows, columns))
                .iter()
                .zip(&methods)
                .try_for_each(|(panel, &method)| region(panel, method))
        })
    })
}
