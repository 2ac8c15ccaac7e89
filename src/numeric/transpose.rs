//! Moving up to four vectors into the lanes of one vector of quads, and back.

use super::simd::{Isa, LANES, Quad};

/// `quads[i][lane] = vectors[lane][i]`. The first vector stands in for those that are missing.
#[inline(always)]
pub(crate) fn into_lanes<'v>(isa: impl Isa, mut vectors: impl Iterator<Item = &'v [f64]>, quads: &mut [Quad]) {
    let Some(first) = vectors.next() else { return };
    let mut lanes = [first; LANES];
    lanes[1..].iter_mut().zip(vectors).for_each(|(lane, vector)| *lane = vector);
    let n = quads.len();
    let [a, b, c, d] = lanes.map(|lane| lane[..n].as_chunks::<LANES>());
    let (blocks, rest) = quads.as_chunks_mut::<LANES>();
    for (at, block) in blocks.iter_mut().enumerate() {
        *block = isa.transpose([Quad(a.0[at]), Quad(b.0[at]), Quad(c.0[at]), Quad(d.0[at])]);
    }
    for (at, quad) in rest.iter_mut().enumerate() {
        *quad = Quad([a.1[at], b.1[at], c.1[at], d.1[at]]);
    }
}

/// `vectors[lane][i] = quad(i)[lane]` for `i` below `n`.
#[inline(always)]
pub(crate) fn out_of_lanes<'v>(
    isa: impl Isa,
    n: usize,
    quad: impl Fn(usize) -> Quad,
    vectors: impl Iterator<Item = &'v mut [f64]>,
) {
    let mut lanes: [&mut [f64]; LANES] = Default::default();
    lanes.iter_mut().zip(vectors).for_each(|(lane, vector)| *lane = vector);
    let whole = n - n % LANES;
    for at in (0..whole).step_by(LANES) {
        let block = isa.transpose([quad(at), quad(at + 1), quad(at + 2), quad(at + 3)]);
        for (lane, values) in lanes.iter_mut().zip(block) {
            if let Some(place) = lane.get_mut(at..at + LANES) {
                place.copy_from_slice(&values.0);
            }
        }
    }
    for at in whole..n {
        for (lane, value) in lanes.iter_mut().zip(quad(at).0) {
            if let Some(place) = lane.get_mut(at) {
                *place = value;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::simd::vectorized;

    #[test]
    fn any_number_of_vectors_of_any_length_goes_into_lanes_and_back() {
        for (count, n) in (1..=LANES).flat_map(|count| (0..10).map(move |n| (count, n))) {
            let vectors: Vec<Vec<f64>> = (0..count).map(|k| (0..n).map(|i| (100 * k + i) as f64).collect()).collect();
            let mut quads = vec![Quad::ZERO; n];
            vectorized!(|isa| into_lanes(isa, vectors.iter().map(|vector| &vector[..]), &mut quads));
            assert!((0..n).all(|i| (0..count).all(|lane| quads[i].0[lane] == vectors[lane][i])));
            let mut back = vec![vec![f64::NAN; n]; count];
            vectorized!(|isa| out_of_lanes(isa, n, |i| quads[i], back.iter_mut().map(|vector| &mut vector[..])));
            assert_eq!(back, vectors);
        }
    }
}
