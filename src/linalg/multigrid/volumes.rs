//! The volumes of the cells, as far as `J` shows them.
//!
//! On an uneven mesh each row of a diffusion has been divided by its cell's volume. Averages and conserved sums
//! must be weighted by those.

use nalgebra::DMatrix;

use super::aggregation::guide;
use super::csr::Csr;
use super::split::Split;
use crate::numeric::threads::Threads;

/// Two entries are equal within this share. Differences of f can be this noisy where the state is zero.
const NOISE: f64 = 1e-3;

/// Volumes further apart than this are an effect of wind, which makes them exponential in the distance.
const WIDEST_RANGE: f64 = 1e12;

/// Plain sums are preferred if they are this many times closer to being conserved, as under nonlinear diffusion.
const CLEARLY_BETTER: f64 = 100.0;

/// The weights that make the transport symmetric. `None` if there are none, or if ones serve better. The skews must
/// have been measured with ones.
pub(super) fn uneven_volumes(jacobian: &Split, threads: &Threads) -> Option<Vec<f64>> {
    if jacobian.transports.iter().flat_map(|transport| &transport.skews).all(|&skew| f64::from(skew) <= 0.1 * NOISE) {
        return None;
    }
    let weights = symmetrizing_weights(guide(jacobian, threads)?.as_ref())?;
    let imbalance = |volumes: &[f64]| imbalance(jacobian, volumes, &column_sums(jacobian, volumes, threads));
    if CLEARLY_BETTER * imbalance(&vec![1.0; jacobian.cells]) < imbalance(&weights) {
        return None;
    }
    log::debug!("multigrid weights the cells by volumes that make the transport symmetric");
    Some(weights)
}

/// `None` if there are none, or if ones will do.
fn symmetrizing_weights(guide: &Csr) -> Option<Vec<f64>> {
    let mut weights = vec![0.0; guide.height()];
    let mut is_uneven = false;
    let mut queue = std::collections::VecDeque::new();
    for root in 0..guide.height() {
        if weights[root] == 0.0 {
            weights[root] = 1.0;
            queue.push_back(root);
        }
        while let Some(cell) = queue.pop_front() {
            for (other, value) in guide.row(cell) {
                if other <= cell && weights[other] != 0.0 {
                    continue;
                }
                let ratio = value / guide.get(other, cell);
                if !(ratio.is_normal() && ratio > 0.0) {
                    continue;
                }
                let wanted = weights[cell] * ratio;
                is_uneven |= (wanted - 1.0).abs() > NOISE;
                if weights[other] == 0.0 {
                    weights[other] = wanted;
                    queue.push_back(other);
                }
                let is_in_range = (WIDEST_RANGE.recip()..WIDEST_RANGE).contains(&wanted);
                if !is_in_range || (weights[other] - wanted).abs() > 10.0 * NOISE * wanted {
                    return None;
                }
            }
        }
    }
    is_uneven.then_some(weights)
}

/// For each of the split's pairs of fields, the effect of each cell on the weighted sum over all cells.
pub(super) fn column_sums(split: &Split, volumes: &[f64], threads: &Threads) -> Vec<Vec<f64>> {
    let mut all = vec![Vec::new(); split.locals.len()];
    threads.for_each(2.0 * split.entry_count() as f64 / all.len() as f64, &mut all, &|pair, sums| {
        let local = &split.locals[pair];
        sums.extend(local.values.iter().zip(volumes).map(|(value, volume)| value * volume));
        if let Some(index) = local.transport {
            for (cell, volume) in volumes.iter().enumerate() {
                split.transports[index].matrix.row(cell).for_each(|(other, value)| sums[other] += volume * value);
            }
        }
    });
    all
}

/// How far the best combination of the fields' weighted sums is from being conserved, beside the entries of `J`.
pub(super) fn imbalance(jacobian: &Split, volumes: &[f64], column_sums: &[Vec<f64>]) -> f64 {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).zip(volumes).map(|((a, b), v)| a * b / (v * v)).sum::<f64>();
    let squares = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>();
    let mut gram = DMatrix::zeros(jacobian.fields, jacobian.fields);
    let mut sizes = vec![f64::MIN_POSITIVE; jacobian.fields];
    for (index, (first, first_sums)) in jacobian.locals.iter().zip(column_sums).enumerate() {
        sizes[first.to] +=
            squares(&first.values) + first.transport.map_or(0.0, |at| squares(&jacobian.transports[at].sizes));
        let earlier = jacobian.locals[..=index].iter().zip(column_sums);
        for (second, second_sums) in earlier.filter(|(second, _)| second.from == first.from) {
            gram[(first.to, second.to)] += dot(first_sums, second_sums);
        }
    }
    gram.fill_upper_triangle_with_lower_triangle();
    let scaled = gram.map_with_location(|i, j, value: f64| value / (sizes[i].sqrt() * sizes[j].sqrt()));
    // With full pivoting the last pivot is about the least eigenvalue.
    scaled.full_piv_lu().u().diagonal().amin().sqrt()
}
