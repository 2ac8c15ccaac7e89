//! Sensitivities and gradients beside CVODES, at equal achieved error in the derivative.
//!
//! Both sides have exact derivatives: ours from a trace, which is made once and not timed, and CVODES's compiled.

mod dual;
#[path = "../../../../tests/sweeps/networks.rs"]
mod networks;
mod reactions;
mod rod;

use stagewise::{Method, Solver};

use self::networks::Network;
use self::reactions::{Cascade, Pollution, Reactions};
use self::rod::{Front, Loss, Phases, Rod};
use crate::Outcome;
use crate::curve::Curve;
use crate::models::largest_error;

const ERRORS: [f64; 2] = [1e-4, 1e-7];
const PATIENCE: f64 = 5.0;

/// The solvers take turns so many times, and the best of each counts, since a shared machine's speed drifts.
const ROUNDS: usize = 5;

/// The derivatives at a relative tolerance, or `None` after a failure.
type Run<'a> = &'a dyn Fn(f64) -> Option<Vec<f64>>;

/// A task for both solvers. Ours gives the final state and no derivatives if its flag is false.
struct Task<'a> {
    name: &'a str,
    ours: &'a dyn Fn(Solver, f64, bool) -> Option<Vec<f64>>,
    /// Each way to set CVODES up.
    peers: &'a [Run<'a>],
    /// The size below which a derivative's error is absolute, as a share of the largest.
    floor: f64,
}

pub fn compare(solver: &Solver) -> Outcome {
    println!("Milliseconds to an error in the derivatives; then their cost in plain solves at rtol = 1e-6.");
    println!("{:34}     radau       bdf    CVODES   ratio    radau     bdf", "");
    forward::<Pollution, _, _>(solver, &networks::pollution())?;
    forward::<Cascade, _, _>(solver, &networks::cascade())?;
    adjoint::<Front>(solver, "front")?;
    adjoint::<Phases>(solver, "phases")
}

fn forward<R: Reactions<SPECIES, RATES>, const SPECIES: usize, const RATES: usize>(
    solver: &Solver,
    network: &Network,
) -> Outcome {
    let peers = [false, true].map(|staggered| move |rtol: f64| reactions::cvodes::<R, _, _>(network, staggered, rtol));
    let ours = &|solver, rtol, derives| reactions::stagewise(network, solver, rtol, derives);
    let name = &format!("{}, 10 forward", network.name);
    report(solver, &Task { name, ours, peers: &[&peers[0], &peers[1]], floor: 1e-4 })
}

fn adjoint<R: Rod>(solver: &Solver, name: &str) -> Outcome {
    let system = rod::system::<R>();
    for (terms, spacing) in [(1, 1), (10, 1), (10, 100)] {
        let loss = Loss { terms, spacing };
        let ours = &|solver, rtol, derives| rod::stagewise::<R>(&system, solver, loss, rtol, derives);
        let name = &format!("{name}, {terms} times, 1 in {spacing}");
        let peers = rod::SET_UPS.map(|set_up| move |rtol: f64| rod::cvodes::<R>(set_up, loss, rtol));
        report(solver, &Task { name, ours, peers: &[&peers[0], &peers[1], &peers[2]], floor: 1.0 })?;
    }
    Ok(())
}

fn report(solver: &Solver, task: &Task<'_>) -> Outcome {
    let reference = (task.ours)(solver.clone(), 1e-12, true).ok_or("no reference solution")?;
    let floor = task.floor * reference.iter().fold(0.0_f64, |largest, value| largest.max(value.abs()));
    let error = |found: Vec<f64>| largest_error(floor, found.into_iter().zip(reference.iter().copied()));
    let measure = |run: Run<'_>| Curve::measure(run, &error, ERRORS[1], PATIENCE);
    let solvers = [Method::default(), "bdf".parse()?].map(|method| solver.clone().method(method));
    let round = |_| {
        let ours = solvers.each_ref().map(|solver| measure(&|rtol| (task.ours)(solver.clone(), rtol, true)));
        (ours, task.peers.iter().map(|run| measure(run)).collect())
    };
    let rounds: Vec<([Curve; 2], Vec<Curve>)> = (0..ROUNDS).map(round).collect();
    let costs = solvers.each_ref().map(|solver| {
        let turn = |_| [true, false].map(|derives| Curve::time(&|| (task.ours)(solver.clone(), 1e-6, derives)).1);
        let [with, plain] = (0..ROUNDS).map(turn).fold([f64::INFINITY; 2], |[a, b], [c, d]| [a.min(c), b.min(d)]);
        with / plain
    });
    for error in ERRORS {
        let best = |curves: &mut dyn Iterator<Item = &Curve>| {
            1e3 * curves.filter_map(|curve| curve.time_to(error)).fold(f64::NAN, f64::min)
        };
        let [radau, bdf] = [0, 1].map(|method| best(&mut rounds.iter().map(|round| &round.0[method])));
        let peer = best(&mut rounds.iter().flat_map(|round| &round.1));
        let ratio = peer / radau;
        println!(
            "{:27} {error:6.0e} {radau:9.3} {bdf:9.3} {peer:9.3} {ratio:6.2}x {:8.1} {:7.1}",
            task.name, costs[0], costs[1]
        );
    }
    Ok(())
}
