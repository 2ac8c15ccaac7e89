//! The products of a matrix at up to four points with vectors whose components lie side by side.

use super::slopes::SlopeGroup;
use crate::numeric::columns::{Rows, RowsMut};
use crate::numeric::simd::{Isa, LANES, Quad, for_quads_together, vectorized};

/// The points from the one in `lane` on, and the columns of `x` from `first_x` on.
#[derive(Clone, Copy)]
pub(super) struct Product<'a> {
    pub group: &'a SlopeGroup,
    pub lane: usize,
    pub x: Rows<'a>,
    pub first_x: usize,
}

impl Product<'_> {
    /// Fills a column of `out` for each point. Each component has `width` values.
    pub fn write(self, width: usize, out: RowsMut<'_>) {
        if !width.is_multiple_of(LANES) {
            return self.one_by_one(width, out);
        }
        let quads = width / LANES;
        for_quads_together!(quads, QUADS => match out.count() {
            1 => self.in_lanes::<1, QUADS>(quads / QUADS, out),
            2 => self.in_lanes::<2, QUADS>(quads / QUADS, out),
            3 => self.in_lanes::<3, QUADS>(quads / QUADS, out),
            _ => self.in_lanes::<LANES, QUADS>(quads / QUADS, out),
        });
    }

    fn one_by_one(self, width: usize, mut out: RowsMut<'_>) {
        let (places, values) = self.group.parts();
        for point in 0..out.count() {
            let x: &[f64] = bytemuck::cast_slice(self.x.column(self.first_x + point));
            let out: &mut [f64] = bytemuck::cast_slice_mut(out.column(point));
            out.fill(0.0);
            for place in places {
                let value = values[place.value as usize].0[self.lane + point];
                let (row, column) = (place.row as usize, place.column as usize);
                (0..width).for_each(|k| out[row * width + k] += value * x[column * width + k]);
            }
        }
    }

    /// Each component has so many `parts` of `QUADS` quads. The points share the work of finding an entry.
    fn in_lanes<const POINTS: usize, const QUADS: usize>(self, parts: usize, mut out: RowsMut<'_>) {
        let rows = self.group.by_rows();
        vectorized!(|isa| {
            let (lane, parts, len) = (self.lane, parts, out.len());
            assert!(lane <= LANES - POINTS);
            let values = self.group.parts().1;
            let mut out = out.shaped(POINTS, len);
            let mut x: [&[[Quad; QUADS]]; POINTS] = [&[]; POINTS];
            for (point, x) in x.iter_mut().enumerate() {
                *x = self.x.column(self.first_x + point)[..len].as_chunks().0;
            }
            for row in 0..rows.keys() {
                for part in 0..parts {
                    let mut sums = [[Quad::ZERO; QUADS]; POINTS];
                    for &[column, value] in rows.of(row) {
                        let value = &values[value as usize];
                        for point in 0..POINTS {
                            let factor = isa.splat(value.0[lane + point]);
                            for (sum, &x) in sums[point].iter_mut().zip(&x[point][column as usize * parts + part]) {
                                *sum = isa.add_mul(*sum, factor, x);
                            }
                        }
                    }
                    for (point, sums) in sums.into_iter().enumerate() {
                        out.column(point).as_chunks_mut().0[row * parts + part] = sums;
                    }
                }
            }
        });
    }
}
