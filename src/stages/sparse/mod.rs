//! Engines for sparse patterns, and the choice between them by estimated cost.

mod block;
mod border;
mod dissection;
mod elimination;
mod front;
mod frontal;
mod graph;
mod lu;
mod pivoted;
mod plan;
mod real;
mod reordered;
mod scaled;
mod sweep;

use std::sync::Arc;

use self::elimination::Tree;
use self::graph::{Graph, Search};
use self::lu::{Cost, SparseLu};
use self::plan::Plan;
use self::reordered::{Arrangement, Reordered};
use super::BatchError;
use super::cpu::{LARGEST_SMALL, Small};
use super::engine::{Backend, Config, Engine};
use super::gpu::GpuError;
use crate::matrix::{Layout, Pattern};

/// The solves that an integrator typically makes with one factorisation.
const SOLVES: f64 = 8.0;

/// No sparse LU beats a band that costs less than this for each unknown, so none is analysed.
const UNBEATABLE_NS: f64 = 450.0;

/// A band or a dense matrix is too wide for the GPU beyond this many entries in a row.
const WIDEST_GPU_ROW: usize = 2048;

/// The cheapest engine for a pattern.
pub(crate) fn engine(pattern: &Arc<Pattern>, config: &Config) -> Result<Box<dyn Engine>, BatchError> {
    let (n, graph) = (pattern.size(), graph_of(pattern)?);
    let ends = graph.searches_from_the_ends();
    let arrangement = cheapest_arrangement(pattern, &graph, &ends);
    let (layout, cost) = (&arrangement.layout, total(arranged_cost(&arrangement)));
    if config.backend == Backend::Gpu {
        if layout.slots() / layout.n() > WIDEST_GPU_ROW {
            return Err(GpuError::UnsupportedStructure.into());
        }
    } else if cost > UNBEATABLE_NS * n as f64 {
        // A pattern of four rows or fewer is never this costly.
        if n <= LARGEST_SMALL && 2 * pattern.entry_count() < n * n {
            return Ok(Box::new(Small::new(Layout::Sparse(pattern.clone()))));
        }
        let plan = plan(pattern, &graph, &ends)?;
        if total(Cost::of(&plan)) < cost {
            return Ok(Box::new(SparseLu::new(pattern, plan, config)));
        }
    }
    Ok(Box::new(Reordered::new(pattern, arrangement, config)?))
}

/// The sparse LU, whatever it costs.
fn sparse_lu(pattern: &Arc<Pattern>, config: &Config) -> Result<Box<dyn Engine>, BatchError> {
    let graph = graph_of(pattern)?;
    Ok(Box::new(SparseLu::new(pattern, plan(pattern, &graph, &graph.searches_from_the_ends())?, config)))
}

fn graph_of(pattern: &Pattern) -> Result<Graph, BatchError> {
    /// What the whole analysis holds at once, for each entry.
    const BYTES: f64 = 100.0;
    let bytes = BYTES * pattern.entry_count() as f64;
    BatchError::check_memory(bytes)?;
    // Slots and levels are kept in 32 bits, and levels go up to twice the size.
    i32::try_from(pattern.entry_count()).map_err(|_| BatchError::OutOfMemory { bytes })?;
    Ok(Graph::of(pattern))
}

fn plan(pattern: &Pattern, graph: &Graph, ends: &[Search; 2]) -> Result<Plan, BatchError> {
    let tree = Tree::best(graph, ends);
    // The least that a solve needs: one real and one complex system in `f32`.
    BatchError::check_memory(3.0 * size_of::<f32>() as f64 * tree.entries())?;
    Ok(Plan::new(pattern, graph, &tree))
}

/// Of equally cheap arrangements it takes the one that moves the least.
fn cheapest_arrangement(pattern: &Pattern, graph: &Graph, ends: &[Search; 2]) -> Arrangement {
    let (n, hubs) = (pattern.size(), &graph.hubs);
    let natural: Vec<usize> = (0..n).collect();
    let mut candidates = vec![Arrangement::band(pattern, &natural, &[])];
    if hubs.len() <= border::WIDEST {
        if !hubs.is_empty() {
            let others: Vec<usize> = (0..n).filter(|vertex| !hubs.contains(vertex)).collect();
            candidates.push(Arrangement::band(pattern, &others, hubs));
        }
        candidates.extend(ends.iter().map(|search| Arrangement::band(pattern, &search.order, hubs)));
    }
    let dense = Arrangement { order: natural, layout: Layout::Dense { n } };
    let cost = |arrangement: &Arrangement| total(arranged_cost(arrangement));
    candidates.into_iter().fold(dense, |best, next| if cost(&next) < cost(&best) { next } else { best })
}

fn total(cost: Cost) -> f64 {
    cost.factor + SOLVES * cost.solve
}

/// In the units of [`Cost`]. The band's terms are those of the CPU's kernel in lanes.
fn arranged_cost(arrangement: &Arrangement) -> Cost {
    let (n, border) = (arrangement.layout.n() as f64, arrangement.border() as f64);
    let Layout::Band { lower, upper, .. } = arrangement.layout else {
        return Cost { factor: n * n * (12.0 + 0.15 * n), solve: 1.5 * n * n };
    };
    let k = lower.max(upper) as f64;
    let moving = if arrangement.order.is_sorted() { 0.0 } else { 5.0 };
    let solve = 4.0 * (k + 1.0) + moving + 5.0 * border;
    Cost { factor: n * (10.0 + 2.0 * k * k + border * solve), solve: n * solve }
}
