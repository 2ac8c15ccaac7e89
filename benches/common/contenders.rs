//! What the benchmarks compare: the CPU with several numbers of threads, and the GPU.

use std::time::Duration;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, SamplingMode};
use stagewise::Backend;

pub struct Contender {
    pub name: String,
    pub backend: Backend,
    pub threads: usize,
}

/// 1, 2, 4, ... threads up to all of them, and the default adapter if there is one.
pub fn contenders() -> Vec<Contender> {
    let all = rayon::current_num_threads();
    let counts = (0..).map(|power| 1 << power).take_while(|&threads| threads < all).chain([all]);
    let cpu = counts.map(|threads| Contender { name: format!("cpu-{threads}"), backend: Backend::Cpu, threads });
    cpu.chain(gpu_name().map(|name| Contender { name: name.to_owned(), backend: Backend::Gpu, threads: all })).collect()
}

/// A software adapter has a name of its own, so that nobody takes its times for a GPU's.
#[cfg(feature = "gpu")]
fn gpu_name() -> Option<&'static str> {
    let gpu = stagewise::Gpu::new().inspect_err(|error| eprintln!("leaving out the GPU: {error}")).ok()?;
    eprintln!("adapter: {gpu}");
    Some(if gpu.kind() == stagewise::AdapterKind::Software { "software-adapter" } else { "gpu" })
}

#[cfg(not(feature = "gpu"))]
fn gpu_name() -> Option<&'static str> {
    None
}

/// A group with few and short samples, since it has many cases and some take seconds.
pub fn group<'a>(criterion: &'a mut Criterion, name: &str) -> BenchmarkGroup<'a, WallTime> {
    let mut group = criterion.benchmark_group(name);
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    group.warm_up_time(Duration::from_millis(200)).measurement_time(Duration::from_secs(1));
    group
}
