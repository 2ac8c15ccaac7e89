//! The order in which `M - shift·J` is eliminated. It is fixed before any member is seen.
//!
//! The differential equations come first, each on an entry that `M` alone makes a sound pivot. So the order still
//! serves as the step vanishes. Among such entries Markowitz's rule takes the one that costs the fewest updates.

use std::collections::{BTreeMap, BTreeSet};

use crate::driver::dae::SplitEquations;

/// A pivot of `M` is at least this share of the largest entry of its row: the usual threshold of sparse LU codes.
const PIVOT_THRESHOLD: f64 = 0.1;

/// Why there is no order.
#[derive(Debug)]
pub(crate) enum NoOrder {
    /// The algebraic equations cannot determine the algebraic variables, whatever the values in `J`.
    HigherIndex,
    TooManyUpdates,
}

/// One step of the elimination. A *slot* is the place of an entry among those of the factors.
#[derive(Debug)]
pub(super) struct Pivot {
    pub row: usize,
    pub column: usize,
    pub slot: usize,
    /// The `(row, slot)` of the multipliers in its column, and the `(column, slot)` of the later entries of its row.
    pub below: Vec<(usize, usize)>,
    pub right: Vec<(usize, usize)>,
}

#[derive(Debug)]
pub(super) struct Elimination {
    pub pivots: Vec<Pivot>,
    /// For each row, the slot of each column.
    slots: Vec<BTreeMap<usize, usize>>,
    /// For each slot, the pairs of slots whose products update it: a multiplier, and an entry of a pivot's row.
    pub updates: Vec<Vec<(usize, usize)>>,
    /// For each row, the `(pivot's row, slot)` of its multipliers.
    pub multipliers: Vec<Vec<(usize, usize)>>,
}

/// What is still to be eliminated.
struct Remainder {
    /// Each entry has its value as the step vanishes. That of an algebraic equation is unknown, and only not zero.
    rows: BTreeMap<usize, BTreeMap<usize, f64>>,
    columns: Vec<BTreeSet<usize>>,
}

impl Elimination {
    /// `entries` are the `(row, column)` of `J` in the split equations.
    pub fn new(
        split: &SplitEquations,
        entries: impl Iterator<Item = (usize, usize)>,
        most_updates: usize,
    ) -> Result<Self, NoOrder> {
        let n = split.len();
        let mut order = Self {
            pivots: Vec::new(),
            slots: vec![BTreeMap::new(); n],
            updates: Vec::new(),
            multipliers: vec![Vec::new(); n],
        };
        let mut rest =
            Remainder { rows: (0..n).map(|row| (row, BTreeMap::new())).collect(), columns: vec![BTreeSet::new(); n] };
        let of_jacobian = entries.map(|(row, column)| (row, column, f64::from(split.mass(row).is_empty())));
        let of_mass = (0..n).flat_map(|row| split.mass(row).iter().map(move |&(column, value)| (row, column, value)));
        for (row, column, value) in of_jacobian.chain(of_mass) {
            order.slot_or_new(row, column);
            *rest.entry(row, column) += value;
        }
        let mut updates = 0;
        for _ in 0..n {
            let (row, column) = rest.cheapest_pivot(split).ok_or(NoOrder::HigherIndex)?;
            updates += rest.cost(row, column);
            if updates > most_updates {
                return Err(NoOrder::TooManyUpdates);
            }
            order.eliminate(&mut rest, split, row, column);
        }
        Ok(order)
    }

    /// The slot of an entry of `M` or `J`.
    pub fn slot(&self, row: usize, column: usize) -> usize {
        self.slots[row][&column]
    }

    fn slot_or_new(&mut self, row: usize, column: usize) -> usize {
        *self.slots[row].entry(column).or_insert_with(|| {
            self.updates.push(Vec::new());
            self.updates.len() - 1
        })
    }

    fn eliminate(&mut self, rest: &mut Remainder, split: &SplitEquations, row: usize, column: usize) {
        let mut pivot_row = rest.rows.remove(&row).unwrap_or_default();
        pivot_row.keys().for_each(|&other| _ = rest.columns[other].remove(&row));
        let pivot_value = pivot_row.remove(&column).unwrap_or_default();
        let right: Vec<_> = pivot_row.keys().map(|&other| (other, self.slot(row, other))).collect();
        let mut below = Vec::new();
        for lower in std::mem::take(&mut rest.columns[column]) {
            let multiplier = self.slot(lower, column);
            below.push((lower, multiplier));
            self.multipliers[lower].push((row, multiplier));
            let value = rest.rows.get_mut(&lower).and_then(|entries| entries.remove(&column)).unwrap_or_default();
            for (&(other, upper), &upper_value) in right.iter().zip(pivot_row.values()) {
                let slot = self.slot_or_new(lower, other);
                self.updates[slot].push((multiplier, upper));
                let entry = rest.entry(lower, other);
                if !split.mass(lower).is_empty() {
                    *entry -= value / pivot_value * upper_value;
                } else if value != 0.0 && upper_value != 0.0 {
                    *entry = 1.0;
                }
            }
        }
        self.pivots.push(Pivot { row, column, slot: self.slot(row, column), below, right });
    }
}

impl Remainder {
    fn entry(&mut self, row: usize, column: usize) -> &mut f64 {
        self.columns[column].insert(row);
        self.rows.entry(row).or_default().entry(column).or_default()
    }

    fn cost(&self, row: usize, column: usize) -> usize {
        (self.rows[&row].len() - 1) * (self.columns[column].len() - 1)
    }

    /// Differential equations go before algebraic ones, and the diagonal before other entries.
    fn cheapest_pivot(&self, split: &SplitEquations) -> Option<(usize, usize)> {
        let candidates = self.rows.iter().flat_map(|(&row, entries)| {
            let least = PIVOT_THRESHOLD * entries.values().fold(0.0, |largest, value| value.abs().max(largest));
            let sound = entries.iter().filter(move |&(_, &value)| value != 0.0 && value.abs() >= least);
            sound.map(move |(&column, _)| (row, column))
        });
        candidates.min_by_key(|&(row, column)| (split.mass(row).is_empty(), row != column, self.cost(row, column)))
    }
}
