//! Finding the Jacobian's pattern from f alone.

use super::band_probe;
use super::point::Point;
use super::probe::Probe;
use super::random::Random;
use super::residue_probe::ResidueProbe;
use super::stencil_probe::StencilProbe;
use crate::error::{ErrorKind, Failure};
use crate::matrix::Pattern;
use crate::problem::Model;

/// How far components move, as shares of their size, in the order tried until f has a value at every
/// probe. Large moves show weak terms, and moves towards zero keep fractions below 1.
const SHARES: [f64; 4] = [-2.5e-4, 2.5e-4, -1e-8, 1e-8];

/// Columns that are moved alone, to choose a way of searching. A prime, so that they fall on different
/// species of a cell.
const SAMPLES: usize = 7;

/// What moving one column changed.
#[derive(Clone, Copy, Default)]
struct Sample {
    rows: usize,
    lower: usize,
    upper: usize,
}

/// The outcome of a search.
pub(super) enum Detected {
    Sparse(Pattern),
    /// Most columns fill a third of the matrix, or of the band that was searched.
    Dense,
    /// f has no value around the point.
    Unknown,
}

impl Detected {
    pub fn pattern(self) -> Option<Pattern> {
        if let Self::Sparse(pattern) = self { Some(pattern) } else { None }
    }
}

/// Searches for the pattern near a point, within `band` if there is one.
pub(super) fn detect(
    model: &mut Model<'_>,
    point: Point<'_>,
    band: Option<(usize, usize)>,
    random: &mut Random,
) -> Result<Detected, Failure> {
    let calls_before = model.evaluations;
    let mut last = Failure::Refused;
    for share in SHARES {
        match Probe::new(model, point, share, random).and_then(|mut probe| search(&mut probe, band)) {
            Ok(pattern) => {
                let entries = pattern.as_ref().map(Pattern::entry_count);
                let calls = model.evaluations - calls_before;
                log::debug!("the search for the Jacobian's entries found {entries:?} in {calls} calls of f");
                return Ok(pattern.map_or(Detected::Dense, Detected::Sparse));
            }
            Err(Failure::Fatal(kind)) if !matches!(*kind, ErrorKind::Rhs { .. }) => return Err(Failure::Fatal(kind)),
            // The solution need never come near a probe, so even an error from f calls for a closer one.
            Err(failure) => last = failure,
        }
    }
    if let Failure::Fatal(_) = last { Err(last) } else { Ok(Detected::Unknown) }
}

/// `None` if the pattern is dense.
fn search(probe: &mut Probe<'_, '_>, band: Option<(usize, usize)>) -> Result<Option<Pattern>, Failure> {
    let n = probe.size();
    let mut samples = [Sample::default(); SAMPLES];
    let mut offsets = Vec::new();
    for (index, sample) in samples.iter_mut().enumerate() {
        // Spread over the blocks of species, and over the species of a cell.
        let column = (n * (2 * index + 1) / (2 * SAMPLES) / SAMPLES * SAMPLES + index).min(n - 1);
        probe.move_columns(std::iter::once(column))?;
        probe.changed_rows(|row| {
            sample.rows += 1;
            offsets.push(row as isize - column as isize);
            sample.lower = sample.lower.max(row.saturating_sub(column));
            sample.upper = sample.upper.max(column.saturating_sub(row));
        });
    }
    samples.sort_by_key(|sample| sample.rows);
    let entries = samples[SAMPLES / 2].rows.max(1);
    let band = band.unwrap_or((n, n));
    if 3 * entries > n.min(band.0 + band.1 + 1) {
        return Ok(None);
    }
    let narrow = || samples.iter().filter(|sample| sample.lower.max(sample.upper) <= band_probe::WIDEST);
    let (pattern, far_rows) = if narrow().count() + 1 < SAMPLES {
        let everywhere = ResidueProbe { rows: &Vec::from_iter(0..n), band, entries };
        // The corners show where periodic walls lead.
        for column in [0, n - 1] {
            probe.move_columns(std::iter::once(column))?;
            probe.changed_rows(|row| offsets.push(row as isize - column as isize));
        }
        offsets.sort_unstable();
        offsets.dedup();
        match StencilProbe::new(&offsets, n, band, everywhere.calls(n)) {
            Some(stencil) => stencil.find(probe)?,
            None => return everywhere.find(probe).map(Some),
        }
    } else {
        let (lower, upper) =
            narrow().fold((0, 0), |(lower, upper), next| (next.lower.max(lower), next.upper.max(upper)));
        band_probe::find(probe, lower, upper)?
    };
    if far_rows.is_empty() {
        return Ok(Some(pattern));
    }
    Ok(Some(pattern.with(ResidueProbe { rows: &far_rows, band, entries }.find(probe)?.pairs())))
}
