//! The entries of any rows, from the residues of their columns.
//!
//! Moving all columns of one residue class shows which rows have an entry in it. A row's columns are
//! among those whose residues it saw for each of several coprime moduli. The few false ones among
//! these are then struck out, colour by colour. That takes about `√n` calls of f.

use super::colouring::Colouring;
use super::probe::Probe;
use crate::error::Failure;
use crate::linalg::BatchError;
use crate::matrix::{Lists, Pattern};

/// A modulus is this many times the entries of a row, so that each round rules out five sixths of the columns.
const SPREAD: usize = 6;

/// So many rows may fill a third of a modulus without calling for a larger one. They count as dense. It is
/// well above the border that a band may have.
const FEW_ROWS: usize = 32;

/// At most this many moduli are tried. After a dozen, fewer than one false column in a billion is left.
const MOST_ROUNDS: usize = 12;

/// What finding and keeping an entry takes: eight words, in the rounds, the candidates and their colouring.
const BYTES_PER_ENTRY: f64 = 64.0;

/// Where to look.
pub(super) struct ResidueProbe<'a> {
    /// In increasing order.
    pub rows: &'a [usize],
    /// The half-bandwidths that the entries are known to lie within.
    pub band: (usize, usize),
    /// A guess at the entries in a row.
    pub entries: usize,
}

/// The residues that each row saw.
struct Round {
    modulus: usize,
    seen: Lists<u32>,
}

impl ResidueProbe<'_> {
    fn span(&self, n: usize) -> usize {
        n.min(self.band.0 + self.band.1 + 1)
    }

    fn first_modulus(&self, span: usize) -> usize {
        (span.isqrt() / 2).max(SPREAD * self.entries)
    }

    /// About how many calls of f it takes: two rounds, a smaller third, and the colours.
    pub fn calls(&self, n: usize) -> usize {
        let span = self.span(n);
        span.min(2 * self.first_modulus(span) + 2 * SPREAD * self.entries)
    }

    /// A pattern with the entries of these rows. A dense row may get more than it has.
    pub fn find(&self, probe: &mut Probe<'_, '_>) -> Result<Pattern, Failure> {
        let span = self.span(probe.size());
        let mut modulus = self.first_modulus(span);
        let largest = SPREAD * (modulus + span.isqrt());
        let first = loop {
            if 4 * modulus >= span {
                let round = self.round(probe, span)?;
                return Ok(self.candidates(probe.size(), &[round]));
            }
            let round = self.round(probe, modulus)?;
            if modulus >= largest || self.rows.iter().filter(|&&row| round.is_crowded(row)).count() <= FEW_ROWS {
                break round;
            }
            modulus = largest.min(SPREAD * modulus);
        };
        let mut rounds = vec![first, self.round(probe, modulus + 1)?];
        // The columns that a row is expected to let pass.
        let passing = |rounds: &[Round], row: usize| {
            rounds.iter().fold(span as f64, |left, round| left * round.count(row) as f64 / round.modulus as f64)
        };
        let sparse_rows: Vec<usize> = self.rows.iter().copied().filter(|&row| !rounds[0].is_crowded(row)).collect();
        let most = sparse_rows.iter().map(|&row| rounds[0].count(row).max(rounds[1].count(row))).max().unwrap_or(0);
        let mut prime = (SPREAD * most).min(modulus);
        while rounds.len() < MOST_ROUNDS && sparse_rows.iter().any(|&row| passing(&rounds, row) > 0.5 * most as f64) {
            prime = (prime + 1..)
                .find(|&next| is_prime(next) && !(modulus * (modulus + 1)).is_multiple_of(next))
                .unwrap_or(prime);
            rounds.push(self.round(probe, prime)?);
        }
        BatchError::check_memory(BYTES_PER_ENTRY * self.rows.iter().map(|&row| passing(&rounds, row)).sum::<f64>())?;
        confirmed(probe, &self.candidates(probe.size(), &rounds))
    }

    fn round(&self, probe: &mut Probe<'_, '_>, modulus: usize) -> Result<Round, Failure> {
        let n = probe.size();
        let mut pairs = Vec::new();
        for residue in 0..modulus {
            probe.move_columns((residue..n).step_by(modulus))?;
            if pairs.capacity() < pairs.len() + self.rows.len() {
                BatchError::check_memory(BYTES_PER_ENTRY * pairs.len() as f64)?;
                pairs.reserve(self.rows.len());
            }
            let mut note = |row: usize| pairs.push((row, residue as u32));
            if self.rows.len() == n {
                probe.changed_rows(note);
            } else {
                self.rows.iter().filter(|&&row| probe.has_changed(row)).for_each(|&row| note(row));
            }
        }
        Ok(Round { modulus, seen: Lists::grouped(n, pairs.iter().copied()) })
    }

    /// The columns that pass all rounds. If there are several, the first two moduli are consecutive.
    fn candidates(&self, n: usize, rounds: &[Round]) -> Pattern {
        let modulus = rounds[0].modulus;
        let filters = rounds.get(2..).unwrap_or_default();
        let period = if rounds.len() > 1 { modulus * (modulus + 1) } else { modulus };
        // For each filter, the residue of each column, and the last row that saw each residue.
        let table = |round: &Round| ((0..round.modulus as u32).cycle().take(n).collect(), vec![n; round.modulus]);
        let mut tables: Vec<(Vec<u32>, Vec<usize>)> = filters.iter().map(table).collect();
        Pattern::from_rows(n, |row, columns| {
            for (round, (_, seen_by)) in filters.iter().zip(&mut tables) {
                round.seen.of(row).iter().for_each(|&residue| seen_by[residue as usize] = row);
            }
            let first = row.saturating_sub(self.band.0);
            let end = n.min(row + self.band.1 + 1);
            let origin = first - first % period;
            let mut add = |residue: usize| {
                let mut column = origin + residue + if origin + residue < first { period } else { 0 };
                while column < end {
                    if tables.iter().all(|(residues, seen_by)| seen_by[residues[column] as usize] == row) {
                        columns.push(column);
                    }
                    column += period;
                }
            };
            for a in rounds[0].seen.of(row).iter().map(|&a| a as usize) {
                let Some(second) = rounds.get(1) else {
                    add(a);
                    continue;
                };
                // `a + m·k` leaves `a - k` on division by `m + 1`.
                for b in second.seen.of(row).iter().map(|&b| b as usize) {
                    add(a + modulus * if a >= b { a - b } else { a + modulus + 1 - b });
                }
            }
        })
    }
}

impl Round {
    fn count(&self, row: usize) -> usize {
        self.seen.of(row).len()
    }

    fn is_crowded(&self, row: usize) -> bool {
        3 * self.count(row) > self.modulus
    }
}

fn is_prime(number: usize) -> bool {
    number > 1 && (2..=number.isqrt()).all(|divisor| !number.is_multiple_of(divisor))
}

/// A row has at most one candidate of a colour, so it changes exactly if that one is real.
fn confirmed(probe: &mut Probe<'_, '_>, candidates: &Pattern) -> Result<Pattern, Failure> {
    let colouring = Colouring::new(candidates);
    let mut is_real = vec![true; candidates.entry_count()];
    for colour in 0..colouring.columns.keys() {
        probe.move_columns(colouring.columns.of(colour).iter().copied())?;
        colouring
            .entries
            .of(colour)
            .iter()
            .for_each(|entry| is_real[entry.slot(candidates)] = probe.has_changed(entry.row as usize));
    }
    trim_long_rows(probe, candidates, &colouring.long_rows, &mut is_real)?;
    Ok(Pattern::from_rows(candidates.size(), |row, columns| {
        let own = candidates.row(row).iter().zip(&is_real[candidates.row_start(row)..]);
        columns.extend(own.filter(|entry| *entry.1).map(|entry| entry.0));
    }))
}

/// Strikes out the candidates of long rows in blocks of columns, since a test of each would take `n` calls.
/// Only where a row begins or ends are the columns of a block tested one by one.
fn trim_long_rows(
    probe: &mut Probe<'_, '_>,
    candidates: &Pattern,
    rows: &[usize],
    is_real: &mut [bool],
) -> Result<(), Failure> {
    let mut columns: Vec<usize> = rows.iter().flat_map(|&row| candidates.row(row)).copied().collect();
    columns.sort_unstable();
    columns.dedup();
    // Moves these columns, strikes them out of the rows that do not change, and says which rows do.
    let mut test = |columns: &[usize]| -> Result<Vec<bool>, Failure> {
        probe.move_columns(columns.iter().copied())?;
        for &row in rows.iter().filter(|&&row| !probe.has_changed(row)) {
            let places = columns.iter().filter_map(|column| candidates.row(row).binary_search(column).ok());
            places.for_each(|place| is_real[candidates.row_start(row) + place] = false);
        }
        Ok(rows.iter().map(|&row| probe.has_changed(row)).collect())
    };
    let blocks: Vec<&[usize]> = columns.chunks(columns.len().isqrt().max(1)).collect();
    let changed = blocks.iter().map(|block| test(block)).collect::<Result<Vec<_>, _>>()?;
    for (index, block) in blocks.iter().enumerate() {
        let neighbours = &changed[index.saturating_sub(1)..blocks.len().min(index + 2)];
        let is_at_an_end = |row: usize| changed[index][row] && neighbours.iter().any(|other| !other[row]);
        if (0..rows.len()).any(is_at_an_end) {
            block.chunks(1).try_for_each(|column| test(column).map(drop))?;
        }
    }
    Ok(())
}
