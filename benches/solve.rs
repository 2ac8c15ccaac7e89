//! Whole solves and ensembles, over the size, the bandwidth, the method's batch size and the back end.

mod common;

use common::contenders::{Contender, contenders, group};
use common::grids::{END, Grid, pace, reactions};
use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use stagewise::{Problem, Solver};

const COUPLING: f64 = 1e3;

fn solver(contender: &Contender) -> Solver {
    common::grids::solver().backend(contender.backend).threads(contender.threads)
}

fn single(criterion: &mut Criterion) {
    let line = |points, reach| Grid::Line { points, reach };
    let grids = [line(2_000, 2), line(200_000, 1), line(200_000, 3), line(20_000, 16), Grid::Square { side: 64 }];
    let orders = ["radau-5", "radau-9", "radau-13"].map(|method| (line(20_000, 2), method));
    let (contenders, mut group) = (contenders(), group(criterion, "whole"));
    for (grid, method) in grids.map(|grid| (grid, "radau")).into_iter().chain(orders) {
        let problem = grid.problem(COUPLING, 1.0);
        for contender in &contenders {
            let solver = solver(contender).method(method.parse().unwrap());
            group.bench_function(BenchmarkId::new(&contender.name, format!("{grid}, {method}")), |timer| {
                timer.iter(|| solver.solve(&problem, 0.0, END).unwrap());
            });
        }
    }
}

fn ensembles(criterion: &mut Criterion) {
    fn line(member: usize, members: usize) -> Problem<'static> {
        Grid::Line { points: 200, reach: 1 }.problem(COUPLING, pace(member, members))
    }
    let (contenders, mut group) = (contenders(), group(criterion, "ensemble"));
    for (name, make) in [("reactions", reactions as fn(_, _) -> _), ("200 rows", line)] {
        for members in [256, 4096] {
            group.throughput(Throughput::Elements(members as u64));
            for contender in &contenders {
                let solver = solver(contender);
                group.bench_function(
                    BenchmarkId::new(&contender.name, format!("{name}, {members} members")),
                    |timer| {
                        let solve = || solver.solve_ensemble(members, |member| make(member, members), 0.0, END);
                        timer.iter(|| assert!(solve().iter().all(Result::is_ok)));
                    },
                );
            }
        }
    }
}

criterion_group!(benches, single, ensembles);
criterion_main!(benches);
