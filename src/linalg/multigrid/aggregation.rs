//! Smoothed aggregation of cells (Vaněk, Mandel and Brezina, Computing 56, 1996).
//!
//! All fields share the aggregates and the prolongator, so that a fast equilibrium between them holds on
//! every level.

use std::borrow::Cow;

use super::csr::Csr;
use super::split::{Split, Transport};
use crate::numeric::threads::Threads;

/// A connection is strong from this share of the strongest ones at its ends. It lies above the quarter that
/// bilinear elements give the diagonal connections under extreme anisotropy.
const STRONG: f64 = 0.3;

/// The weight of the Jacobi step that smooths the prolongator: 4/3 over the spectral radius. That is 2 on a grid, and
/// about 1.6 on a coarse level, whose cells have more neighbours.
const FINEST_SMOOTHING: f64 = 2.0 / 3.0;
const COARSE_SMOOTHING: f64 = 0.85;

/// The aggregate of a cell that has none.
const NONE: u32 = u32::MAX;

/// One matrix between cells that stands for the transport of all fields, with a negative diagonal up to one
/// common sign. Each field counts alike, whatever its unit. Transport between fields counts only if there is
/// no other, as for waves.
pub(super) fn guide<'a>(split: &'a Split, threads: &Threads) -> Option<Cow<'a, Csr>> {
    let weighted = |transport: &'a Transport| {
        let trace: f64 = (0..split.cells).map(|cell| transport.matrix.get(cell, cell)).sum();
        trace.is_normal().then_some((transport, -trace.recip()))
    };
    let mut parts: Vec<(&Transport, f64)> = split.transports.iter().filter_map(weighted).collect();
    if parts.iter().any(|(transport, _)| transport.to == transport.from) {
        parts.retain(|(transport, _)| transport.to == transport.from);
    }
    match parts[..] {
        [] => None,
        [(only, _)] => Some(Cow::Borrowed(&only.matrix)),
        _ => Some(Cow::Owned(Csr::from_sums([split.cells; 2], threads, split.entry_count(), &|cell, sum| {
            parts.iter().for_each(|(transport, weight)| sum.add_row(*weight, &transport.matrix, cell));
        }))),
    }
}

/// From aggregates to cells. Its rows sum to 1, but for cells with no neighbours, which the smoother alone treats.
pub(super) fn prolongation(guide: &Csr, is_finest: bool, threads: &Threads) -> Csr {
    let strong = strong_connections(guide, threads);
    let (aggregates, count) = aggregate(&strong);
    let smoothing = if is_finest { FINEST_SMOOTHING } else { COARSE_SMOOTHING };
    Csr::from_sums([guide.height(), count], threads, 2 * strong.values.len(), &|cell, sum| {
        if aggregates[cell] == NONE {
            return;
        }
        let neighbours = strong.row(cell).filter(|&(other, _)| aggregates[other] != NONE);
        let total: f64 = neighbours.clone().map(|(_, strength)| strength).sum();
        sum.add(aggregates[cell] as usize, if total > 0.0 { 1.0 - smoothing } else { 1.0 });
        neighbours.for_each(|(other, strength)| sum.add(aggregates[other] as usize, smoothing * strength / total));
    })
}

/// The strength of a connection is the geometric mean of its two entries, which no scaling of rows or unknowns
/// changes. Only entries that pull a cell towards its neighbour count.
fn strong_connections(guide: &Csr, threads: &Threads) -> Csr {
    let cells = guide.height();
    let all = Csr::in_parts([cells; 2], threads, 4 * guide.values.len(), &|rows, part| {
        for cell in rows {
            let diagonal = guide.get(cell, cell);
            for (other, value) in guide.row(cell).filter(|&(_, value)| value * diagonal.signum() < 0.0) {
                let strength = (value * guide.get(other, cell)).sqrt();
                if strength.is_normal() {
                    part.push(other, strength);
                }
            }
            part.end_row();
        }
    });
    let strongest: Vec<f64> = (0..cells).map(|cell| all.row(cell).fold(0.0, |most, entry| entry.1.max(most))).collect();
    Csr::in_parts([cells; 2], threads, all.values.len(), &|rows, part| {
        for cell in rows {
            for (other, strength) in all.row(cell) {
                let least = STRONG * (strongest[cell] * strongest[other]).sqrt();
                if strength >= least.min(strongest[cell]) {
                    part.push(other, strength);
                }
            }
            part.end_row();
        }
    })
}

/// The aggregate of each cell, and their number. A cell whose neighbours are all free founds one with them,
/// and each cell that is left joins that of its strongest neighbour.
fn aggregate(strong: &Csr) -> (Vec<u32>, usize) {
    let mut founded = vec![NONE; strong.height()];
    let mut count = 0;
    for cell in 0..strong.height() {
        let is_free = founded[cell] == NONE && strong.row(cell).all(|(other, _)| founded[other] == NONE);
        if is_free && !strong.range(cell).is_empty() {
            founded[cell] = count;
            strong.row(cell).for_each(|(other, _)| founded[other] = count);
            count += 1;
        }
    }
    let joined = |cell: usize| {
        let taken = strong.row(cell).filter(|&(other, _)| founded[other] != NONE);
        // Rounding in the Jacobian must not decide between equals, or the aggregates of a grid become ragged.
        let strongest = taken.reduce(|best, next| if next.1 > 1.01 * best.1 { next } else { best });
        strongest.map_or(NONE, |(other, _)| founded[other])
    };
    let aggregates = (0..strong.height()).map(|cell| if founded[cell] == NONE { joined(cell) } else { founded[cell] });
    (aggregates.collect(), count as usize)
}

/// The transpose of the prolongation, as an average weighted by the cells' volumes, and the aggregates' volumes.
pub(super) fn restriction(prolongation: &Csr, volumes: &[f64]) -> (Csr, Vec<f64>) {
    let mut restriction = prolongation.transposed();
    let mut normalize = |aggregate: usize| {
        let (cells, weights) = restriction.row_mut(aggregate);
        weights.iter_mut().zip(cells).for_each(|(weight, &cell)| *weight *= volumes[cell as usize]);
        let volume: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= volume);
        volume
    };
    let coarse_volumes = (0..prolongation.width).map(&mut normalize).collect();
    (restriction, coarse_volumes)
}
