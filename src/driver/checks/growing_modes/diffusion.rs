//! Takes the diffusion out of a mesh's Jacobian, for the screen.
//!
//! An elimination without fill sees only a few cells at a time. Diffusion between those outweighs any reaction,
//! although it does nothing to a mode that grows everywhere. Without it, each cell shows its own growth.

use std::sync::Arc;

use crate::linalg::fields_of;
use crate::matrix::{Layout, Matrix, Pattern};
use crate::numeric::threads::Threads;

/// A smaller pattern is more likely a network than a mesh.
const FEWEST_UNKNOWNS: usize = 100;

/// An entry stands for diffusion if its mirror image is within this factor, as on a stretched mesh or in a breeze.
const WIDEST_RATIO: f64 = 2.0;

/// On a mesh at least this share of the couplings within a field are such. In a network of reactions few are.
const LEAST_SHARE: f64 = 0.7;

/// The share of the diffusion that is taken out. What is left outweighs the noise in its differences.
const REMOVED_SHARE: f64 = 1.0 - 1e-6;

/// The rows that one task sums.
const TASK_ROWS: usize = 1024;

/// The mirror of an entry that stays.
const KEPT: u32 = u32::MAX;

#[derive(Default)]
pub(super) struct Diffusion {
    /// Of the latest sparse Jacobian.
    pattern: Option<Arc<Pattern>>,
    /// `None` unless that is a mesh's.
    mesh: Option<Mesh>,
}

struct Mesh {
    /// For each entry that stands for diffusion, the slot of its mirror image.
    mirrors: Vec<u32>,
    /// The other entries, and the number of the Jacobian that they are from.
    rest: Matrix,
    number: Option<usize>,
}

impl Diffusion {
    /// The Jacobian of this `number` without its diffusion, or as it is if it has none.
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
    /// Algebraic equations keep their diffusion, without which they say nothing.
    #[cold]
    fn new(jacobian: &Matrix, pattern: &Pattern, mass: Option<&[(usize, usize, f64)]>) -> Option<Self> {
        let n = pattern.size();
        if n < FEWEST_UNKNOWNS || pattern.entry_count() >= KEPT as usize {
            return None;
        }
        let mut has_mass = vec![mass.is_none(); n];
        mass.unwrap_or_default().iter().for_each(|&(row, _, value)| has_mass[row] |= value != 0.0);
        let fields = fields_of(jacobian);
        let (starts, columns) = pattern.compressed();
        let mut mirrors = vec![KEPT; columns.len()];
        // In each row, the first entry that may yet be a mirror image. They are met in the order of their columns.
        let mut next = starts[..n].to_vec();
        let mut within_fields = 0_usize;
        let mut diffusive = 0_usize;
        for row in (0..n).filter(|&row| has_mass[row]) {
            for (slot, &other) in (starts[row]..).zip(pattern.row(row)).take_while(|&(_, &other)| other < row) {
                if fields[other] != fields[row] || !has_mass[other] {
                    continue;
                }
                within_fields += 1;
                next[other] +=
                    columns[next[other]..starts[other + 1]].iter().take_while(|&&column| column < row).count();
                let mirror = next[other];
                if mirror < starts[other + 1]
                    && columns[mirror] == row
                    && are_near(jacobian.values[slot], jacobian.values[mirror])
                {
                    diffusive += 1;
                    mirrors[slot] = mirror as u32;
                    mirrors[mirror] = slot as u32;
                }
            }
        }
        if diffusive == 0 || (diffusive as f64) < LEAST_SHARE * within_fields as f64 {
            return None;
        }
        let rest = Pattern::from_rows(n, |row, kept| {
            let entries = pattern.row(row).iter().zip(&mirrors[starts[row]..]);
            kept.extend(entries.filter(|entry| *entry.1 == KEPT).map(|entry| entry.0));
        });
        Some(Self { mirrors, rest: Matrix::zeros(Layout::Sparse(Arc::new(rest))), number: None })
    }

    /// Diffusion sums to zero over each row or over each column, according to its form. So the smaller of the two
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
                let mut column_sum = 0.0;
                let mut diagonal = written;
                for (slot, &column) in (pattern.row_start(row)..).zip(pattern.row(row)) {
                    if let Some(mirrored) = values.get(self.mirrors[slot] as usize) {
                        row_sum += values[slot];
                        column_sum += mirrored;
                    } else {
                        diagonal = if column == row { written } else { diagonal };
                        out[written] = values[slot];
                        written += 1;
                    }
                }
                out[diagonal] +=
                    REMOVED_SHARE * if f64::abs(row_sum) < f64::abs(column_sum) { row_sum } else { column_sum };
            }
        });
    }
}

fn are_near(a: f64, b: f64) -> bool {
    (a - b).abs() <= (1.0 - WIDEST_RATIO.recip()) * a.abs().max(b.abs())
}
