//! The batch alone: factor and solve, over the size, the bandwidth, the number of systems and the back end.

mod common;

use std::cell::LazyCell;

use common::contenders::{contenders, group};
use common::grids::{Grid, Workload};
use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use stagewise::{Batch, Precision};

/// Each grid with its number of systems.
fn cases() -> Vec<(Grid, usize)> {
    let sizes = [1_000, 30_000, 1_000_000].map(|points| (Grid::Line { points, reach: 2 }, 2));
    let bands = [1, 4, 8, 16].map(|reach| (Grid::Line { points: 30_000, reach }, 2));
    let squares = [32, 64, 128].map(|side| (Grid::Square { side }, 2));
    let batches = [1, 4, 16].map(|systems| (Grid::Line { points: 30_000, reach: 2 }, systems));
    [&sizes[..], &bands, &squares, &batches].concat()
}

fn batch(criterion: &mut Criterion) {
    let contenders = contenders();
    for (name, call) in [("factor", Workload::factor as fn(&mut _) -> _), ("solve", Workload::solve)] {
        let mut group = group(criterion, name);
        for (grid, systems) in cases() {
            group.throughput(Throughput::Elements((grid.size() * systems) as u64));
            for contender in &contenders {
                // Set up only if the command line selects this case.
                let mut workload = LazyCell::new(|| {
                    let batch = Batch::new().backend(contender.backend).threads(contender.threads);
                    let mut workload = Workload::new(batch.precision(Precision::Single), grid, systems).unwrap();
                    workload.factor().and_then(|()| workload.solve()).unwrap();
                    assert!(workload.error() < 1e-3, "{grid} on {}: {:e}", contender.name, workload.error());
                    workload
                });
                group.bench_function(
                    BenchmarkId::new(&contender.name, format!("{grid}, {systems} systems")),
                    |timer| {
                        let workload = &mut *workload;
                        timer.iter(|| call(workload).unwrap());
                    },
                );
            }
        }
    }
}

criterion_group!(benches, batch);
criterion_main!(benches);
