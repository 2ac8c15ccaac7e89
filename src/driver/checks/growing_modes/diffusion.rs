//! Takes the diffusion out of a mesh's Jacobian, for the screen.
//!
//! An elimination without fill sees only a few cells at a time. Diffusion between those outweighs any reaction,
//! although it does nothing to a mode that grows everywhere. Without it, each cell shows its own growth.

use std::sync::Arc;

use crate::linalg::fields_of;
use crate::matrix::{Matrix, Pattern};

/// A smaller pattern is more likely a network than a mesh.
const FEWEST_UNKNOWNS: usize = 100;

/// An entry stands for diffusion if its mirror image is within this factor, as on a stretched mesh or in a breeze.
const WIDEST_RATIO: f64 = 2.0;

/// On a mesh at least this share of the couplings within a field are such. In a network of reactions few are.
const LEAST_SHARE: f64 = 0.7;

/// The share of the diffusion that is taken out. What is left outweighs the noise in its differences.
const REMOVED_SHARE: f64 = 1.0 - 1e-6;

/// Two unknowns of one field that act on each other.
struct Coupling {
    unknowns: [u32; 2],
    /// The slot of each one's entry for the other.
    slots: [u32; 2],
}

#[derive(Clone, Copy, Default)]
struct Sums {
    row: f64,
    column: f64,
}

pub(super) struct Diffusion {
    pub pattern: Arc<Pattern>,
    /// Empty unless the pattern is a mesh.
    couplings: Vec<Coupling>,
    /// For each unknown of a mesh, the slot of its diagonal entry, and work space that is zero between calls.
    diagonals: Vec<u32>,
    sums: Vec<Sums>,
}

impl Diffusion {
    /// `pattern` is that of the Jacobian. Algebraic equations keep their diffusion, without which they say nothing.
    pub fn new(jacobian: &Matrix, pattern: &Arc<Pattern>, mass: Option<&[(usize, usize, f64)]>) -> Self {
        let n = pattern.size();
        let none = Self { pattern: pattern.clone(), couplings: Vec::new(), diagonals: Vec::new(), sums: Vec::new() };
        if n < FEWEST_UNKNOWNS || u32::try_from(pattern.entry_count()).is_err() {
            return none;
        }
        let mut has_mass = vec![mass.is_none(); n];
        mass.unwrap_or_default().iter().for_each(|&(row, _, value)| has_mass[row] |= value != 0.0);
        let fields = fields_of(jacobian);
        let mut diagonals = Vec::with_capacity(n);
        let mut couplings = Vec::new();
        let mut within_fields = 0;
        for row in 0..n {
            let columns = pattern.row(row);
            let lower = &columns[..columns.iter().take_while(|&&column| column < row).count()];
            diagonals.push((pattern.row_start(row) + lower.len()) as u32);
            for (&other, slot) in lower.iter().zip(pattern.row_start(row)..) {
                if fields[other] == fields[row] && has_mass[other] && has_mass[row] {
                    within_fields += 1;
                    couplings.extend(jacobian.layout.slot(other, row).map(|mirror| Coupling {
                        slots: [slot as u32, mirror as u32],
                        unknowns: [row as u32, other as u32],
                    }));
                }
            }
        }
        let diffusive = couplings.iter().filter(|coupling| coupling.is_diffusive(&jacobian.values)).count();
        if (diffusive as f64) < LEAST_SHARE * f64::from(within_fields) {
            return none;
        }
        Self { couplings, diagonals, sums: vec![Sums::default(); n], ..none }
    }

    /// Moves the diffusion in a multiple of the Jacobian to its diagonal. Diffusion sums to zero over each row or over
    /// each column, according to its form, so the smaller of the two sums makes up no growth.
    pub fn remove_from(&mut self, values: &mut [f64]) {
        for coupling in &self.couplings {
            if coupling.is_diffusive(values) {
                let [forward, backward] = coupling.slots.map(|slot| std::mem::take(&mut values[slot as usize]));
                let [first, second] = coupling.unknowns.map(|unknown| unknown as usize);
                self.sums[first].row += forward;
                self.sums[second].column += forward;
                self.sums[second].row += backward;
                self.sums[first].column += backward;
            }
        }
        for (sums, &diagonal) in self.sums.iter_mut().zip(&self.diagonals) {
            let Sums { row, column } = std::mem::take(sums);
            values[diagonal as usize] += REMOVED_SHARE * if row.abs() < column.abs() { row } else { column };
        }
    }
}

impl Coupling {
    #[inline]
    fn is_diffusive(&self, values: &[f64]) -> bool {
        let [a, b] = self.slots.map(|slot| values[slot as usize]);
        (a - b).abs() <= (1.0 - WIDEST_RATIO.recip()) * a.abs().max(b.abs())
    }
}
