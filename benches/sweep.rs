//! Sweeps beside ensembles of closures, at equal achieved error for the worst member.
//!
//! `cargo bench --bench sweep -- [speed] [methods] [stream]`, with all three tables by default. Names such as
//! `HIRES` choose among the networks.

mod common;
#[path = "../tests/sweeps/networks.rs"]
mod networks;

use std::hint::black_box;
use std::ops::ControlFlow;
use std::time::Instant;

use networks::Network;
use stagewise::{Backend, Solution, Solver};

const MEMBERS: usize = 20_000;
/// The members on which a tolerance is tried first.
const PILOT: usize = 500;
const STREAMED: usize = 1_000_000;
const REPEATS: usize = 3;

/// Tolerances are tried from the loosest, in so many steps for each decade.
const STEPS_PER_DECADE: f64 = 4.0;

/// Some members of a network, and their solutions by closures at a far tighter tolerance.
struct Task {
    network: Network,
    rows: Vec<f64>,
    reference: Vec<Solution>,
}

#[derive(Clone, Copy)]
enum Contender {
    Closures,
    Sweep(Backend, Option<&'static str>),
}

impl Task {
    fn new(network: Network, members: usize) -> Self {
        let rows = network.rows(members);
        let reference = network.ensemble(&network.solver(1e-12).backend(Backend::Cpu), &rows).unwrap();
        Self { network, rows, reference }
    }

    fn solver(&self, contender: Contender, rtol: f64) -> Solver {
        let solver = self.network.solver(rtol);
        match contender {
            Contender::Closures => solver.backend(Backend::Cpu),
            Contender::Sweep(backend, method) => {
                method.into_iter().fold(solver.backend(backend), |solver, name| solver.method(name.parse().unwrap()))
            }
        }
    }

    /// The seconds of one run, tracing included, and its worst error.
    fn run(&self, contender: Contender, rtol: f64, members: usize) -> (f64, f64) {
        let network = &self.network;
        let rows = &self.rows[..members * network.rates.len()];
        let reference = &self.reference[..members];
        let solver = self.solver(contender, rtol);
        let started = Instant::now();
        if matches!(contender, Contender::Closures) {
            let solutions = black_box(network.ensemble(&solver, rows));
            let seconds = started.elapsed().as_secs_f64();
            (seconds, network.worst_error(reference, |member| Some(solutions.as_ref().ok()?[member].final_state())))
        } else {
            let sweep = black_box(network.sweep(&solver, rows)).unwrap();
            (started.elapsed().as_secs_f64(), network.worst_error(reference, |member| sweep.final_state(member)))
        }
    }

    /// The loosest tolerance at which the worst member has at most this error.
    fn tolerance_for(&self, contender: Contender, target: f64) -> f64 {
        let tolerances = (0..).map(|step| (1e4 * target).min(0.1) * 0.1_f64.powf(f64::from(step) / STEPS_PER_DECADE));
        let passes = |rtol, members| self.run(contender, rtol, members).1 <= target;
        tolerances
            .take_while(|&rtol| rtol > 1e-14)
            .find(|&rtol| passes(rtol, PILOT) && passes(rtol, self.reference.len()))
            .unwrap()
    }

    /// Prints a line for each contender, with its gain over the first. They take turns.
    fn compare(&self, target: f64, contenders: &[(&str, Contender)]) {
        let tolerances: Vec<f64> = contenders.iter().map(|&(_, own)| self.tolerance_for(own, target)).collect();
        let mut best = vec![(f64::INFINITY, f64::NAN); contenders.len()];
        for place in (0..contenders.len()).cycle().take(REPEATS * contenders.len()) {
            let (seconds, error) = self.run(contenders[place].1, tolerances[place], self.reference.len());
            best[place] = (seconds.min(best[place].0), error);
        }
        for ((&(name, _), rtol), &(seconds, error)) in contenders.iter().zip(tolerances).zip(&best) {
            let each = 1e6 * seconds / self.reference.len() as f64;
            let gain = best[0].0 / seconds;
            println!("{:11} {target:<6e} {name:17} {rtol:8.1e} {error:8.1e} {each:8.2} {gain:6.1}x", self.network.name);
        }
    }
}

fn heading(title: &str) {
    println!("\n{title}\nsystem      target contender             rtol    error µs/member   gain");
}

/// Those that the command line names, or else all.
fn chosen<T>(all: impl IntoIterator<Item = T>, name: fn(&T) -> &str) -> Vec<T> {
    let (named, others): (Vec<T>, _) =
        all.into_iter().partition(|item| std::env::args().any(|word| word == name(item)));
    if named.is_empty() { others } else { named }
}

fn tasks(members: usize) -> impl Iterator<Item = Task> {
    let all = [networks::robertson(), networks::hires(), networks::pollution(), networks::cascade()];
    chosen(all, |network| network.name).into_iter().map(move |network| Task::new(network, members))
}

fn speed(gpu: Option<&str>) {
    heading(&format!("{MEMBERS} members on {} threads", rayon::current_num_threads()));
    let mut contenders = vec![("closures", Contender::Closures), ("lanes", Contender::Sweep(Backend::Cpu, None))];
    contenders.extend(gpu.map(|name| (name, Contender::Sweep(Backend::Gpu, None))));
    for task in tasks(MEMBERS) {
        task.compare(1e-4, &contenders);
        task.compare(1e-7, &contenders);
    }
}

fn methods() {
    heading("The methods in lanes");
    let contenders =
        ["rodas-5p", "radau-5", "radau-9", "radau-13"].map(|name| (name, Contender::Sweep(Backend::Cpu, Some(name))));
    for task in tasks(MEMBERS / 8) {
        [1e-7, 1e-9].into_iter().for_each(|target| task.compare(target, &contenders));
    }
}

/// It runs first, since the peak is that of the process.
fn stream(gpu: Option<&str>) {
    println!("\n{STREAMED} members of Robertson's problem, streamed at rtol = 1e-4");
    let network = networks::robertson();
    let rows = network.rows(STREAMED);
    for (name, backend) in [("lanes", Backend::Cpu)].into_iter().chain(gpu.map(|name| (name, Backend::Gpu))) {
        let solver = network.solver(1e-4).backend(backend);
        #[cfg(feature = "gpu")]
        let device = (backend == Backend::Gpu).then(|| stagewise::Gpu::new().unwrap());
        #[cfg(feature = "gpu")]
        let solver = device.clone().into_iter().fold(solver, Solver::gpu);
        let mut solved = 0;
        let started = Instant::now();
        let count = |_, block: stagewise::Sweep| {
            solved += block.len() - block.errors().len();
            ControlFlow::Continue(())
        };
        solver.stream_sweep(&network.system, &network.y0, &rows, 0.0, network.end, count).unwrap();
        println!("{name}: {solved} solved in {:.2?}; peak memory {}", started.elapsed(), common::peak_memory());
        #[cfg(feature = "gpu")]
        device.inspect(|device| println!("{name}: {} submissions", device.take_counts().submissions));
    }
}

fn main() {
    let tables = chosen(["stream", "speed", "methods"], |table| table);
    let is_asked = |table: &str| tables.contains(&table);
    let contenders = common::contenders::contenders();
    let gpu = contenders.iter().find(|contender| contender.backend == Backend::Gpu).map(|contender| &*contender.name);
    if is_asked("stream") {
        stream(gpu);
    }
    if is_asked("speed") {
        speed(gpu);
    }
    if is_asked("methods") {
        methods();
    }
}
