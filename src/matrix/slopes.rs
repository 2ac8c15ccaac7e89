//! A rectangular sparse matrix at several points, which is filled anew for each step and only ever multiplied.

use std::sync::{Arc, OnceLock};

use super::pattern::Lists;
use super::wide_product::Product;
use crate::numeric::columns::{Rows, RowsMut};
use crate::numeric::simd::{Isa, LANES, Quad, vectorized};
use crate::numeric::transpose::{into_lanes, out_of_lanes};

/// `(row, column, value)`
pub(crate) type Entry = (usize, usize, f64);

/// An entry, and the position of its value. Entries come in any order, repeated ones add up, and those that are known
/// to be equal share a value.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Place {
    pub row: u32,
    pub column: u32,
    pub value: u32,
}

/// The derivatives of f by the state or by parameters.
#[derive(Default)]
pub(crate) struct Slopes {
    groups: Vec<SlopeGroup>,
    points: usize,
    /// The vectors of a transposed product, in lanes.
    factors: Vec<Quad>,
}

/// Four points, one in each lane. A lane without a point holds anything.
#[derive(Default)]
pub(crate) struct SlopeGroup {
    places: Arc<Vec<Place>>,
    values: Vec<Quad>,
    /// The number of rows. Only a square matrix is multiplied, and then the places are sorted into these lists.
    size: usize,
    rows: OnceLock<Lists<[u32; 2]>>,
    columns: OnceLock<Lists<[u32; 2]>>,
}

impl Slopes {
    pub fn at_one_point(rows: usize, entries: impl IntoIterator<Item = Entry>) -> Self {
        let mut slopes = Self::default();
        slopes.set_shape(rows, 1);
        slopes.set(0, entries);
        slopes
    }

    /// The rows never change. The caller then fills the groups, or [sets](Self::set) the points in order.
    pub fn set_shape(&mut self, rows: usize, points: usize) {
        self.groups.resize_with(self.groups.len().max(points.div_ceil(LANES)), || SlopeGroup {
            size: rows,
            ..SlopeGroup::default()
        });
        self.points = points;
    }

    pub fn groups(&self) -> &[SlopeGroup] {
        &self.groups[..self.points.div_ceil(LANES)]
    }

    pub fn groups_mut(&mut self) -> &mut [SlopeGroup] {
        &mut self.groups[..self.points.div_ceil(LANES)]
    }

    /// The points of a group share the entries that they list in the same order.
    pub fn set(&mut self, point: usize, entries: impl IntoIterator<Item = Entry>) {
        self.groups[point / LANES].forget_lists();
        let SlopeGroup { places, values, .. } = &mut self.groups[point / LANES];
        let places = Arc::make_mut(places);
        let lane = point % LANES;
        if lane == 0 {
            places.clear();
            values.clear();
        }
        for (mut at, (row, column, value)) in entries.into_iter().enumerate() {
            let place = Place { row: row as u32, column: column as u32, value: at as u32 };
            if places.get(at) != Some(&place) {
                at = places.len();
                places.push(Place { value: at as u32, ..place });
                values.push(Quad::ZERO);
            }
            values[at].0[lane] += value;
        }
    }

    #[inline]
    pub fn at(&self, point: usize) -> impl Iterator<Item = Entry> {
        let (places, values) = self.groups[point / LANES].parts();
        let lane = point % LANES;
        places
            .iter()
            .map(move |place| (place.row as usize, place.column as usize, values[place.value as usize].0[lane]))
    }

    /// The row of an entry that is NaN or infinite.
    pub fn first_non_finite(&self) -> Option<usize> {
        self.groups().iter().enumerate().find_map(|(index, group)| {
            let sums = vectorized!(|isa| {
                let mut sums = [Quad::ZERO; LANES];
                for values in group.values.chunks(LANES) {
                    sums.iter_mut().zip(values).for_each(|(sum, &value)| *sum = isa.add(*sum, value));
                }
                isa.add(isa.add(sums[0], sums[1]), isa.add(sums[2], sums[3]))
            });
            let mut suspects = (LANES * index..self.points).zip(sums.0).filter(|(_, sum)| !sum.is_finite());
            suspects.find_map(|(point, _)| Some(self.at(point).find(|entry| !entry.2.is_finite())?.0))
        })
    }

    /// `out[j] = A·x[j]` at the point `first + j`, for `width` vectors whose components lie side by side. They share
    /// SIMD lanes if that is a multiple of four.
    pub fn products(&self, first: usize, width: usize, x: Rows<'_>, mut out: RowsMut<'_>) {
        let mut done = 0;
        while out.count() > 0 {
            let point = first + done;
            let count = out.count().min(LANES - point % LANES);
            let rest = out.split_off_columns(count);
            let product = Product { group: &self.groups[point / LANES], lane: point % LANES, x, first_x: done };
            product.write(width, out);
            out = rest;
            done += count;
        }
    }

    /// `out = -Aᵀ·x`, with an `x` and an `out` for each point.
    pub fn negated_transposed_products<'v>(
        &mut self,
        mut x: impl Iterator<Item = &'v [f64]>,
        mut out: impl Iterator<Item = &'v mut [f64]>,
    ) {
        for group in &self.groups[..self.points.div_ceil(LANES)] {
            let (columns, values, n) = (group.by_columns(), &group.values[..], group.size);
            self.factors.resize(n, Quad::ZERO);
            vectorized!(|isa| {
                let factors = &mut self.factors[..];
                into_lanes(isa, x.by_ref().take(LANES), factors);
                let (factors, values) = (&*factors, values);
                out_of_lanes(
                    isa,
                    n,
                    #[inline(always)]
                    |column| {
                        let mut sum = Quad::ZERO;
                        for &[row, value] in columns.of(column) {
                            sum = isa.sub_mul(sum, values[value as usize], factors[row as usize]);
                        }
                        sum
                    },
                    out.by_ref().take(LANES),
                );
            });
        }
    }

    /// The same at one point.
    pub fn negated_transposed_product(&self, point: usize, x: &[f64], out: &mut [f64]) {
        let group = &self.groups[point / LANES];
        let (columns, values) = (group.by_columns(), &group.values[..]);
        for (column, out) in out.iter_mut().enumerate() {
            let mut sum = 0.0;
            for &[row, value] in columns.of(column) {
                sum -= values[value as usize].0[point % LANES] * x[row as usize];
            }
            *out = sum;
        }
    }
}

impl SlopeGroup {
    /// Takes places that other groups may share, and their values.
    #[inline]
    pub fn fill(&mut self, places: &Arc<Vec<Place>>, values: impl Iterator<Item = Quad>) {
        if !Arc::ptr_eq(&self.places, places) {
            self.places = places.clone();
            self.forget_lists();
        }
        self.values.clear();
        self.values.extend(values);
    }

    #[inline(always)]
    pub fn parts(&self) -> (&[Place], &[Quad]) {
        (&self.places, &self.values)
    }

    /// The columns and the positions of the values in each row.
    #[inline]
    pub(super) fn by_rows(&self) -> &Lists<[u32; 2]> {
        let entries = self.places.iter().map(|place| (place.row as usize, [place.column, place.value]));
        self.rows.get_or_init(|| Lists::grouped(self.size, entries))
    }

    #[inline]
    fn by_columns(&self) -> &Lists<[u32; 2]> {
        let entries = self.places.iter().map(|place| (place.column as usize, [place.row, place.value]));
        self.columns.get_or_init(|| Lists::grouped(self.size, entries))
    }

    fn forget_lists(&mut self) {
        self.rows.take();
        self.columns.take();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn points_with_different_entries_keep_their_own_matrices() {
        let n = 5;
        let entries = |point: usize| (point % 3..n + point).map(move |k| (k % n, (2 * k) % n, (1 + k + point) as f64));
        let mut slopes = Slopes::default();
        slopes.set_shape(n, 7);
        (0..7).for_each(|point| slopes.set(point, entries(point)));
        let x: Vec<Vec<f64>> = (0..7).map(|point| (0..n).map(|i| (i * i + point) as f64).collect()).collect();
        let mut found = vec![vec![f64::NAN; n]; 7];
        slopes.negated_transposed_products(x.iter().map(|x| &x[..]), found.iter_mut().map(|out| &mut out[..]));
        for point in 0..7 {
            let mut expected = vec![0.0; n];
            entries(point).for_each(|(row, column, value)| expected[column] -= value * x[point][row]);
            assert_eq!(found[point], expected);
            slopes.negated_transposed_product(point, &x[point], &mut found[0]);
            assert_eq!(found[0], expected);
        }
        assert_eq!(slopes.first_non_finite(), None);
        slopes.set(6, [(3, 0, f64::INFINITY)]);
        assert_eq!(slopes.first_non_finite(), Some(3));
    }
}
