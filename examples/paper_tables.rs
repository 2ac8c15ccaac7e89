//! The published tables of the parallel Runge-Kutta methods, beside what this library computes.

mod common;
#[path = "../tests/data/papers.rs"]
mod papers;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use common::plot::{self, Curve, Labels};
use stagewise::Solver;

/// Prints each published figure beside ours, and draws the differences in correct digits.
#[derive(Parser)]
struct Arguments {
    /// The picture's file
    #[arg(long, default_value = "paper_tables.png")]
    output: PathBuf,
}

fn main() -> ExitCode {
    let Arguments { output } = Arguments::parse();
    common::run(|| {
        let mut curves: Vec<Curve<'_>> = ["PDIRK", "PDIRKN", "MIRK"].map(|family| (family, Vec::new())).into();
        let mut table = "";
        for figure in papers::figures() {
            if std::mem::replace(&mut table, figure.table) != figure.table {
                println!("\n{table:14} {:>6} {:>15} {:>15}", "steps", "published", "ours");
            }
            let ours = figure.compute(&Solver::new())?;
            let places = if figure.steps.is_some() {
                2
            } else if table == "PDIRK 3.3" {
                12
            } else {
                4
            };
            let steps = figure.steps.map_or(String::new(), |steps| steps.to_string());
            let note = figure.recomputed.map_or(String::new(), |other| format!("  (a separate code gives {other})"));
            println!("{:14} {steps:>6} {:>15} {ours:>15.places$}{note}", figure.method, figure.published);
            let family = curves.iter_mut().find(|curve| table.split(' ').next() == Some(curve.0));
            if let Some((_, points)) = family.filter(|_| figure.steps.is_some()) {
                points.push((0.0, ours - figure.published));
            }
        }
        for (_, points) in &mut curves {
            points.sort_by(|a, b| b.1.total_cmp(&a.1));
            let shares = common::linspace(0.0, 100.0, points.len());
            points.iter_mut().zip(shares).for_each(|(point, share)| point.0 = share);
        }
        let title = "Our correct digits against the papers'";
        let labels = Labels { title, x: "percent of the figures, ranked", y: "ours less published, in digits" };
        plot::save(&output, |area| plot::lines(area, labels, &curves))
    })
}
