//! The entries of a regular grid, in about `log₂ n` calls of f for each point of its stencil.
//!
//! A few columns show the stencil's offsets, and so a modulus under which a row has at most one column of each
//! residue. The columns of one residue are then moved by the bits of their number, and the calls that change a row
//! spell out its column. A row with two such columns gives itself away: some call moves only one of them.

use super::probe::Probe;
use crate::error::Failure;
use crate::linalg::BatchError;
use crate::matrix::Pattern;
use crate::numeric::columns::Columns;
use crate::numeric::simd::vectorized;

/// Calls of f that are made at once, and so in parallel.
const AT_ONCE: usize = 4;

/// In a row's code: it has a column of this residue, and it has several.
const HAS_COLUMN: u32 = 1 << 30;
const HAS_SEVERAL: u32 = 1 << 31;

/// The rows that one task compares.
const TASK_ROWS: usize = 2048;

pub(super) struct StencilProbe {
    modulus: usize,
    /// Enough to tell apart the columns of one residue within the band.
    bits: u32,
    /// The half-bandwidths that the entries are known to lie within.
    band: (usize, usize),
}

impl StencilProbe {
    /// For a stencil with these distinct offsets, if that takes at most so many calls.
    pub fn new(offsets: &[isize], n: usize, band: (usize, usize), most_calls: usize) -> Option<Self> {
        let span = n.min(band.0 + band.1 + 1);
        let separates = |probe: &Self| {
            let mut is_taken = vec![false; probe.modulus];
            let mut residues = offsets.iter().map(|offset| offset.rem_euclid(probe.modulus as isize) as usize);
            residues.all(|residue| !std::mem::replace(&mut is_taken[residue], true))
        };
        let bits = |modulus: usize| span.div_ceil(modulus).next_power_of_two().ilog2();
        let candidates = (offsets.len().max(1)..span).map(|modulus| Self { modulus, bits: bits(modulus), band });
        let is_affordable = |probe: &Self| probe.modulus * (probe.bits as usize + 1) <= most_calls && probe.bits < 30;
        candidates.take_while(is_affordable).find(separates)
    }

    /// The pattern of the rows that fit the stencil, and the other rows, of which it has only the diagonal.
    pub fn find(&self, probe: &mut Probe<'_, '_>) -> Result<(Pattern, Vec<usize>), Failure> {
        let n = probe.size();
        let bytes = self.modulus * (size_of::<u32>() + size_of::<usize>()) + 2 * AT_ONCE * size_of::<f64>();
        BatchError::check_memory(n as f64 * bytes as f64)?;
        let mut states = Columns::zeros(n, AT_ONCE);
        states.iter_mut().for_each(|y| y.copy_from_slice(&probe.states[0]));
        let mut results = Columns::zeros(n, AT_ONCE);
        let codes = (0..self.modulus).map(|residue| self.codes(probe, residue, &mut states, &mut results));
        let codes = codes.collect::<Result<Vec<_>, _>>()?;
        let mut other_rows = Vec::new();
        let pattern = Pattern::from_rows(n, |row, columns| {
            let first = row.saturating_sub(self.band.0);
            let end = n.min(row + self.band.1 + 1);
            let period = self.modulus << self.bits;
            let origin = first - first % period;
            for (residue, code) in codes.iter().map(|codes| codes[row]).enumerate().filter(|&(_, code)| code != 0) {
                let column = origin + residue + self.modulus * (code % HAS_COLUMN) as usize;
                let column = if column < first { column + period } else { column };
                if code & (HAS_COLUMN | HAS_SEVERAL) != HAS_COLUMN || column >= end {
                    other_rows.push(row);
                    return columns.clear();
                }
                columns.push(column);
            }
        });
        Ok((pattern, other_rows))
    }

    /// For each row, the bits of the number of its column of this residue, with the two flags.
    fn codes(
        &self,
        probe: &mut Probe<'_, '_>,
        residue: usize,
        states: &mut Columns,
        results: &mut Columns,
    ) -> Result<Vec<u32>, Failure> {
        let n = probe.size();
        let columns = (residue..n).step_by(self.modulus);
        probe.move_columns(columns.clone())?;
        let mut codes: Vec<u32> = (0..n).map(|row| if probe.has_changed(row) { HAS_COLUMN } else { 0 }).collect();
        for first in (0..self.bits as usize).step_by(AT_ONCE) {
            states.set_count(AT_ONCE.min(self.bits as usize - first));
            for (bit, y) in (first..).zip(states.iter_mut()) {
                columns.clone().enumerate().for_each(|(number, j)| y[j] = probe.states[number >> bit & 1][j]);
            }
            probe.evaluate_all(states, results)?;
            let mut tasks: Vec<&mut [u32]> = codes.chunks_mut(TASK_ROWS).collect();
            let (unmoved, moved) = (&probe.results[0], &probe.f);
            probe.threads().for_each((TASK_ROWS * AT_ONCE) as f64, &mut tasks, &|task, codes| {
                let from = task * TASK_ROWS;
                for (bit, f) in (first..).zip(results.iter()) {
                    vectorized!(|_isa| note_bit(bit, &f[from..], &unmoved[from..], &moved[from..], codes));
                }
            });
        }
        states.set_count(AT_ONCE);
        states.iter_mut().for_each(|y| columns.clone().for_each(|j| y[j] = probe.states[0][j]));
        Ok(codes)
    }
}

/// A row with one column of the residue repeats one of its two known values. A NaN repeats neither.
#[inline(always)]
fn note_bit(bit: usize, f: &[f64], unmoved: &[f64], moved: &[f64], codes: &mut [u32]) {
    for (((code, f), unmoved), moved) in codes.iter_mut().zip(f).zip(unmoved).zip(moved) {
        let has_changed = f != unmoved;
        *code |= (u32::from(has_changed) << bit) | (u32::from(has_changed & (f != moved)) * HAS_SEVERAL);
    }
}
