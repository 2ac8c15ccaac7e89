//! Factors and solves in one kind of lanes.

use super::balance::Balance;
use super::cycle::{Cycle, Factors, Vectors};
use super::gmres::{Gmres, Goal};
use super::hierarchy::Hierarchy;
use super::lanes::{Lanes, Real};
use super::level::Level;
use super::ports::{deal, system_in};
use crate::linalg::engine::{Shift, Target};
use crate::numeric::columns::Columns;
use crate::numeric::threads::Threads;

/// An estimate is never taken to be more than this many times the error. A sound cycle leaves less than a fifth.
pub(super) const MOST_TRUST: f64 = 5.0;

/// The relative error to which a known solution is sought, and how much further off it may turn out.
const TEST_ACCURACY: f64 = 0.04;
const TEST_MARGIN: f64 = 2.0;

/// The attempts at that. Each asks for as much more as the last fell short.
const MOST_TESTS: usize = 5;

/// A cycle and its share of GMRES, in sweeps over each level.
const SWEEPS_PER_CYCLE: f64 = 5.0;

/// What the engine needs of a [`Solver`], whatever its lanes.
pub(super) trait AnySolver: Send {
    /// Drops the values of `J`.
    fn note_new_jacobian(&mut self);

    /// Prepares cycles through so many levels. False if a block is singular.
    fn factor(&mut self, hierarchy: &Hierarchy, depth: usize, shifts: &[Shift]) -> bool;

    /// Takes the weights of the rows, which are at most 1.
    fn set_weights(&mut self, hierarchy: &Hierarchy, weights: &Columns, version: u64);

    /// Solves a system whose solution is known, and gives the ratio of the error's estimate to the true error.
    /// `None` if it cannot be solved.
    fn test(&mut self) -> Option<f64>;

    /// Solves until the estimate of the error is `relative`. False, with the columns unchanged, after a stall.
    fn solve(
        &mut self,
        hierarchy: &Hierarchy,
        weights: &Columns,
        relative: f64,
        targets: &[Target],
        columns: &mut Columns,
    ) -> bool;

    /// The cycles since the last call.
    fn take_cycles(&mut self) -> usize;

    /// The rough time of one, in nanoseconds.
    fn cycle_ns(&self) -> f64;
}

pub(super) struct Solver<V: Lanes> {
    levels: Vec<Level<V::Real>>,
    vectors: Vec<Vectors<V>>,
    /// The levels that have the present `J`, and those that the present shifts use.
    current: usize,
    depth: usize,
    jacobians: usize,
    systems: usize,
    groups: Vec<Factors<V>>,
    /// The group that has the largest shift.
    stiffest: usize,
    gmres: Gmres<V>,
    balance: Option<Balance<V::Real>>,
    weights: Vec<V::Real>,
    weights_version: Option<u64>,
    cycles: usize,
    threads: Threads,
}

impl<V: Lanes> Solver<V> {
    const SLOTS: usize = V::COUNT / 2;

    pub fn new(hierarchy: &Hierarchy, threads: &Threads) -> Self {
        let finest = Level::new(&hierarchy.levels[0], None, threads);
        let size = finest.chunks.padded_size();
        Self {
            balance: Balance::new(&hierarchy.levels[0], &finest.chunks),
            levels: vec![finest],
            vectors: vec![Vectors::new(size, true)],
            current: 1,
            depth: 0,
            jacobians: 1,
            systems: 0,
            groups: Vec::new(),
            stiffest: 0,
            gmres: Gmres::new(size),
            weights: vec![Real::of(0.0); size],
            weights_version: None,
            cycles: 0,
            threads: threads.clone(),
        }
    }

    /// Runs GMRES on the right-hand side that it holds.
    fn iterate(&mut self, group: usize, sides: &[std::ops::Range<usize>], relative: f64) -> Option<f64> {
        let factors = &mut self.groups[group];
        let mut cycle = Cycle { levels: &self.levels[..self.depth], factors, vectors: &mut self.vectors, count: 0 };
        let reached = self.gmres.solve(&mut cycle, Goal { weights: &self.weights, sides, relative });
        self.cycles += cycle.count;
        reached
    }
}

/// A row of a vector with a share of every kind of slow error: in units of the tolerances, a ramp and noise.
fn test_vector<V: Lanes>(weights: &[V::Real], row: usize) -> V {
    let noise = (row as u64).wrapping_mul(row as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) as f64 / u64::MAX as f64;
    let value = (0.5 * noise + row as f64 / weights.len() as f64) / weights[row].into();
    V::from_fn(|lane| if lane % 2 == 0 { value } else { 0.0 })
}

impl<V: Lanes> AnySolver for Solver<V> {
    fn note_new_jacobian(&mut self) {
        self.current = 0;
        self.jacobians += 1;
    }

    fn factor(&mut self, hierarchy: &Hierarchy, depth: usize, shifts: &[Shift]) -> bool {
        let built = self.levels.len();
        for next in self.current..depth.min(built) {
            self.levels[next].refill(&hierarchy.levels[next]);
        }
        for next in built..depth {
            let finer = (&self.levels[next - 1].chunks, &hierarchy.transfer(next - 1));
            let level = Level::new(&hierarchy.levels[next], Some(finer), &self.threads);
            self.vectors.push(Vectors::new(level.chunks.padded_size(), false));
            self.levels.push(level);
        }
        // A sum that is not conserved seldom becomes so, and is looked at less and less often.
        if self.current == 0 && (self.balance.is_some() || self.jacobians.is_power_of_two()) {
            self.balance = Balance::new(&hierarchy.levels[0], &self.levels[0].chunks);
        }
        self.current = self.current.max(depth);
        self.depth = depth;
        self.systems = shifts.len();
        let largest = (0..shifts.len()).max_by(|&a, &b| shifts[a].value.norm().total_cmp(&shifts[b].value.norm()));
        self.stiffest = largest.unwrap_or(0) / Self::SLOTS;
        let groups = shifts.len().div_ceil(Self::SLOTS);
        self.groups.resize_with(self.groups.len().max(groups), Factors::new);
        self.groups[..groups].iter_mut().enumerate().all(|(group, factors)| {
            let own = (0..Self::SLOTS).map(|slot| shifts[system_in(slot, group, Self::SLOTS, shifts.len())].value);
            factors.factor(hierarchy, &self.levels[..depth], own.collect())
        })
    }

    fn set_weights(&mut self, hierarchy: &Hierarchy, weights: &Columns, version: u64) {
        if self.weights_version.replace(version) == Some(version) {
            return;
        }
        let weights = &weights[0];
        self.levels[0].chunks.for_each(0.5, &mut self.weights, &|first, out| {
            for (out, &unknown) in out.iter_mut().zip(&hierarchy.cells.unknowns[first..]) {
                *out = Real::of(weights[unknown as usize]);
            }
        });
    }

    fn test(&mut self) -> Option<f64> {
        // The test vector's residual is the right-hand side whose solution is its negative.
        let chunks = &self.levels[0].chunks;
        let weights = &self.weights;
        chunks.for_each(5.0, &mut self.gmres.x[..chunks.size], &|first, out| {
            (first..).zip(out).for_each(|(row, out)| *out = test_vector(weights, row));
        });
        self.gmres.x[chunks.size..].fill(V::zeroed());
        let factors = &mut self.groups[self.stiffest];
        let cycle = Cycle { levels: &self.levels[..self.depth], factors, vectors: &mut self.vectors, count: 0 };
        cycle.residual(None, &self.gmres.x, &mut self.gmres.b);
        let sides: Vec<_> = (0..Self::SLOTS).map(|slot| 2 * slot..2 * slot + 2).collect();
        let mut trust = MOST_TRUST;
        for _ in 0..MOST_TESTS {
            let estimate = self.iterate(self.stiffest, &sides, trust * TEST_ACCURACY)?;
            let error = self
                .gmres
                .error(&self.levels[0].chunks, &self.weights, &|row| test_vector(&self.weights, row))
                .ratio(&sides);
            log::trace!("multigrid has an error of {error:.1e} in a test where it estimates {estimate:.1e}");
            if error <= TEST_MARGIN * TEST_ACCURACY {
                // The ratio of two rounding errors says nothing, but the trust that was tried has nearly held.
                return Some((estimate / error).min(trust).max(trust / TEST_MARGIN));
            }
            trust = estimate / error;
        }
        None
    }

    fn solve(
        &mut self,
        hierarchy: &Hierarchy,
        weights: &Columns,
        relative: f64,
        targets: &[Target],
        columns: &mut Columns,
    ) -> bool {
        let mut passes = deal(targets, Self::SLOTS, self.systems);
        let original = (passes.len() > 1).then(|| columns.clone());
        for pass in &mut passes {
            pass.load(columns, weights, &hierarchy.cells, &self.levels[0].chunks, &mut self.gmres.b);
            if self.iterate(pass.group, &pass.sides, relative).is_none() {
                original.iter().for_each(|original| columns.copy_from(original));
                return false;
            }
            let chunks = &self.levels[0].chunks;
            if let Some(balance) = &self.balance {
                balance.restore(chunks, &self.groups[pass.group].shifts, &self.gmres.b, &mut self.gmres.x);
            }
            pass.store(&self.gmres.x, &hierarchy.cells, chunks, columns);
        }
        true
    }

    fn take_cycles(&mut self) -> usize {
        std::mem::take(&mut self.cycles)
    }

    fn cycle_ns(&self) -> f64 {
        SWEEPS_PER_CYCLE * self.levels[..self.depth].iter().map(Level::sweep_ns).sum::<f64>()
    }
}
