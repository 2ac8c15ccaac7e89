//! What the examples share: the solver's flags, a progress bar, a report, and pictures.
#![allow(dead_code, reason = "each example uses its own part")]

pub mod plot;

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use indicatif::{ProgressBar, ProgressStyle};
use stagewise::{Backend, Method, Problem, Solution, Solver};

pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// Runs an example, and prints its error as a sentence.
pub fn run(example: impl FnOnce() -> Outcome) -> ExitCode {
    example().inspect_err(|error| eprintln!("error: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum BackendName {
    Auto,
    Cpu,
    Gpu,
}

/// The flags of every example that solves something.
#[derive(clap::Args)]
pub struct Flags {
    /// The method, such as radau, radau-5, dimsim or pdirk-iib1-5 [default: the example's own]
    #[arg(long)]
    method: Option<Method>,
    /// Where the stage systems are solved
    #[arg(long, value_enum, default_value = "auto")]
    backend: BackendName,
    /// Threads [default: all]
    #[arg(long)]
    threads: Option<usize>,
    /// The relative and the absolute tolerance
    #[arg(long, visible_alias = "rtol", default_value = "1e-6")]
    pub tolerance: f64,
    /// The picture's file [default: the example's name, in this folder]
    #[arg(long)]
    output: Option<PathBuf>,
}

impl Flags {
    /// The solver, with `method` unless the flags name another.
    pub fn solver(&self, method: Method) -> Solver {
        let backend = [Backend::Auto, Backend::Cpu, Backend::Gpu][self.backend as usize];
        let solver = Solver::new().method(self.method.unwrap_or(method)).backend(backend);
        let solver = solver.rtol(self.tolerance).atol(self.tolerance);
        self.threads.into_iter().fold(solver, Solver::threads)
    }

    pub fn picture(&self) -> PathBuf {
        self.output.clone().unwrap_or_else(|| concat!(env!("CARGO_CRATE_NAME"), ".png").into())
    }
}

/// `count` evenly spaced values, both ends included.
pub fn linspace(from: f64, to: f64, count: usize) -> Vec<f64> {
    (0..count).map(|i| from + (to - from) * i as f64 / (count - 1) as f64).collect()
}

pub fn progress_bar(length: u64) -> Outcome<ProgressBar> {
    Ok(ProgressBar::new(length).with_style(ProgressStyle::with_template("{wide_bar} {percent:>3}% {msg}")?))
}

/// Solves from 0 to `end` behind a progress bar, and prints the statistics.
pub fn solve(solver: &Solver, problem: &Problem<'_>, end: f64) -> Outcome<Solution> {
    let (bar, started) = (progress_bar(1000)?, Instant::now());
    let result = solver.solve_with(problem, 0.0, end, |so_far| {
        bar.set_position((1000.0 * so_far.final_time() / end) as u64);
        ControlFlow::Continue(())
    });
    bar.finish_and_clear();
    let solution = result?;
    println!("{} unknowns to t = {} in {:.3?}", solution.final_state().len(), solution.final_time(), started.elapsed());
    println!("method            {}", solution.method());
    if let Some(factorization) = solution.factorization() {
        println!("linear algebra    {factorization}, {} factors on the {}", solution.precision(), solution.backend());
    }
    println!("{}", solution.stats());
    Ok(solution)
}

/// One saved component against time.
pub fn history(solution: &Solution, component: usize) -> Vec<(f64, f64)> {
    solution.iter().map(|(t, y)| (t, y[component])).collect()
}
