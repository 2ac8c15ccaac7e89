//! Takes diffusion and wind out of a mesh's Jacobian, for the screen.
//!
//! An elimination without fill sees only a few cells at a time. Transport between those outweighs any reaction,
//! although it does nothing to a mode that grows everywhere. Without it, each cell shows its own growth.

use std::sync::Arc;

use crate::linalg::fields_of;
use crate::matrix::{Layout, Lists, Matrix, Pattern};
use crate::numeric::threads::Threads;

/// A smaller pattern is more likely a network than a mesh.
const FEWEST_UNKNOWNS: usize = 100;

/// An entry stands for diffusion if its mirror image is within this factor, as on a stretched mesh. It stands for wind
/// if the entry that reaches as far again in the same direction is.
const WIDEST_RATIO: f64 = 2.0;

/// On a mesh at least this share of the couplings within a field are such. In a network of reactions few are.
const LEAST_SHARE: f64 = 0.7;

/// The share of the transport that is taken out. What is left outweighs the noise in its differences.
const REMOVED_SHARE: f64 = 1.0 - 1e-6;

/// The rows that one task sums.
const TASK_ROWS: usize = 1024;

#[derive(Default)]
pub(super) struct Transport {
    /// Of the latest sparse Jacobian.
    pattern: Option<Arc<Pattern>>,
    /// `None` unless that is a mesh's.
    mesh: Option<Mesh>,
}

struct Mesh {
    /// Whether each entry stands for transport, and the slots of those that do in each column.
    is_transport: Vec<bool>,
    by_column: Lists<u32>,
    /// The other entries, and the number of the Jacobian that they are from.
    rest: Matrix,
    number: Option<usize>,
}

impl Transport {
    /// The Jacobian of this `number` without its transport, or as it is if it has none.
    #[inline]
    pub fn remove<'a>(
        &'a mut self,
        jacobian: &'a Matrix,
        number: usize,
        mass: Option<&[(usize, usize, f64)]>,
        threads: &Threads,
    ) -> &'a Matrix {
        let Layout::Sparse(pattern) = &jacobian.layout else { return jacobian };
        if !self.pattern.as_ref().is_some_and(|known| Arc::ptr_eq(known, pattern)) {
            self.pattern = Some(pattern.clone());
            self.mesh = Mesh::new(jacobian, pattern, mass);
        }
        let Some(mesh) = &mut self.mesh else { return jacobian };
        if mesh.number.replace(number) != Some(number) {
            mesh.fill(&jacobian.values, pattern, threads);
        }
        &mesh.rest
    }
}

impl Mesh {
    /// Algebraic equations keep their transport, without which they say nothing.
    #[cold]
    fn new(jacobian: &Matrix, pattern: &Pattern, mass: Option<&[(usize, usize, f64)]>) -> Option<Self> {
        let n = pattern.size();
        if n < FEWEST_UNKNOWNS || pattern.entry_count() > u32::MAX as usize {
            return None;
        }
        let mut has_mass = vec![mass.is_none(); n];
        mass.unwrap_or_default().iter().for_each(|&(row, _, value)| has_mass[row] |= value != 0.0);
        let fields = fields_of(jacobian);
        let mut is_transport = vec![false; pattern.entry_count()];
        let mut within_fields = 0_usize;
        for (slot, (row, column)) in pattern.pairs().enumerate() {
            if row == column || fields[row] != fields[column] || !has_mass[row] || !has_mass[column] {
                continue;
            }
            within_fields += 1;
            let is_matched_by = |next: usize| {
                let other = jacobian.layout.slot(column, next);
                other.is_some_and(|other| are_near(jacobian.values[slot], jacobian.values[other]))
            };
            let further = (2 * column).checked_sub(row).filter(|&further| further < n);
            is_transport[slot] = is_matched_by(row) || further.is_some_and(is_matched_by);
        }
        let transports = is_transport.iter().filter(|&&is_transport| is_transport).count();
        if transports == 0 || (transports as f64) < LEAST_SHARE * within_fields as f64 {
            return None;
        }
        let columns = pattern.compressed().1;
        let slots = (0..columns.len()).filter(|&slot| is_transport[slot]);
        let by_column = Lists::grouped(n, slots.map(|slot| (columns[slot], slot as u32)));
        let rest = Pattern::from_rows(n, |row, kept| {
            let entries = pattern.row(row).iter().zip(&is_transport[pattern.row_start(row)..]);
            kept.extend(entries.filter(|entry| !entry.1).map(|entry| entry.0));
        });
        Some(Self { is_transport, by_column, rest: Matrix::zeros(Layout::Sparse(Arc::new(rest))), number: None })
    }

    /// Transport sums to zero over each row or over each column, according to its form. So the smaller of the two
    /// sums, moved to the diagonal, makes up no growth.
    fn fill(&mut self, values: &[f64], pattern: &Pattern, threads: &Threads) {
        let Layout::Sparse(kept) = &self.rest.layout else { return };
        let n = pattern.size();
        let mut unassigned = &mut self.rest.values[..];
        let task = |first: usize| {
            let count = kept.row_start(n.min(first + TASK_ROWS)) - kept.row_start(first);
            unassigned.split_off_mut(..count).unwrap_or_default()
        };
        let mut tasks: Vec<&mut [f64]> = (0..n).step_by(TASK_ROWS).map(task).collect();
        threads.for_each((2 * TASK_ROWS * values.len() / n) as f64, &mut tasks, &|task, out| {
            let mut written = 0;
            for row in task * TASK_ROWS..n.min((task + 1) * TASK_ROWS) {
                let mut row_sum = 0.0;
                let column_sum: f64 = self.by_column.of(row).iter().map(|&slot| values[slot as usize]).sum();
                let mut diagonal = written;
                for (slot, &column) in (pattern.row_start(row)..).zip(pattern.row(row)) {
                    if self.is_transport[slot] {
                        row_sum += values[slot];
                    } else {
                        diagonal = if column == row { written } else { diagonal };
                        out[written] = values[slot];
                        written += 1;
                    }
                }
                out[diagonal] +=
                    REMOVED_SHARE * if f64::abs(row_sum) < column_sum.abs() { row_sum } else { column_sum };
            }
        });
    }
}

fn are_near(a: f64, b: f64) -> bool {
    (a - b).abs() <= (1.0 - WIDEST_RATIO.recip()) * a.abs().max(b.abs())
}
