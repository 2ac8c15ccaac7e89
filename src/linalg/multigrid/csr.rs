//! Sparse matrices in compressed rows, for building the hierarchy.

use std::ops::Range;

use crate::numeric::threads::Threads;

/// The rough time to produce one entry of a product, in nanoseconds.
const ENTRY_NS: f64 = 2.0;

/// A row up to this length is searched from its start.
const SHORT_ROW: usize = 16;

/// The columns of each row are in increasing order.
#[derive(Clone)]
pub(super) struct Csr {
    starts: Vec<usize>,
    columns: Vec<u32>,
    pub values: Vec<f64>,
    pub width: usize,
}

/// A sparse row that terms are added to.
pub(super) struct RowSum {
    values: Vec<f64>,
    is_used: Vec<bool>,
    /// The first `count` are the columns in use.
    columns: Vec<u32>,
    count: usize,
}

impl RowSum {
    fn new(width: usize) -> Self {
        Self { values: vec![0.0; width], is_used: vec![false; width], columns: vec![0; width + 1], count: 0 }
    }

    #[inline]
    pub fn add(&mut self, column: usize, value: f64) {
        self.add_all([(column, value)].into_iter());
    }

    #[inline]
    pub fn add_row(&mut self, weight: f64, matrix: &Csr, row: usize) {
        self.add_all(matrix.row(row).map(|(column, value)| (column, weight * value)));
    }

    #[inline(always)]
    fn add_all(&mut self, terms: impl Iterator<Item = (usize, f64)>) {
        let values = &mut self.values[..];
        let is_used = &mut self.is_used[..values.len()];
        let columns = &mut self.columns[..];
        let mut count = self.count;
        for (column, value) in terms {
            values[column] += value;
            // Whether a column is new cannot be predicted, so there is no branch on it.
            columns[count] = column as u32;
            count += usize::from(!std::mem::replace(&mut is_used[column], true));
        }
        self.count = count;
    }

    /// Hands over the entries, and is empty again.
    #[inline]
    fn drain(&mut self, mut take: impl FnMut(usize, f64)) {
        for &column in &self.columns[..std::mem::take(&mut self.count)] {
            self.is_used[column as usize] = false;
            take(column as usize, std::mem::take(&mut self.values[column as usize]));
        }
    }
}

impl Csr {
    /// A matrix with no rows yet.
    pub fn new(width: usize) -> Self {
        Self { starts: vec![0], columns: Vec::new(), values: Vec::new(), width }
    }

    #[inline]
    pub fn push(&mut self, column: usize, value: f64) {
        self.columns.push(column as u32);
        self.values.push(value);
    }

    #[inline]
    pub fn end_row(&mut self) {
        self.starts.push(self.columns.len());
    }

    pub fn height(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where a row's entries are in `values`.
    #[inline]
    pub fn range(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        let range = self.range(row);
        self.columns[range.clone()].iter().zip(&self.values[range]).map(|(&column, &value)| (column as usize, value))
    }

    #[inline]
    pub fn get(&self, row: usize, column: usize) -> f64 {
        let range = self.range(row);
        let columns = &self.columns[range.clone()];
        let column = column as u32;
        let found = if columns.len() <= SHORT_ROW {
            columns.iter().position(|&own| own == column)
        } else {
            columns.binary_search(&column).ok()
        };
        found.map_or(0.0, |place| self.values[range.start + place])
    }

    /// A matrix whose rows `fill(row, sum)` adds up. That takes about `terms` additions in all.
    pub fn from_sums(
        [height, width]: [usize; 2],
        threads: &Threads,
        terms: usize,
        fill: &(dyn Fn(usize, &mut RowSum) + Sync),
    ) -> Self {
        Self::in_parts([height, width], threads, terms, &|rows, part| {
            let mut sum = RowSum::new(width);
            for row in rows {
                fill(row, &mut sum);
                part.push_row(&mut sum);
            }
        })
    }

    /// `left·self·right`
    pub fn between(&self, left: &Self, right: &Self, threads: &Threads) -> Self {
        let terms = left.values.len() * self.values.len().div_ceil(self.height());
        Self::in_parts([left.height(), right.width], threads, 2 * terms, &|rows, part| {
            let mut inner = RowSum::new(self.width);
            let mut outer = RowSum::new(right.width);
            for row in rows {
                left.row(row).for_each(|(middle, weight)| inner.add_row(weight, self, middle));
                inner.drain(|middle, weight| outer.add_row(weight, right, middle));
                part.push_row(&mut outer);
            }
        })
    }

    fn push_row(&mut self, sum: &mut RowSum) {
        sum.columns[..sum.count].sort_unstable();
        sum.drain(|column, value| self.push(column, value));
        self.end_row();
    }

    /// Each thread builds a range of rows.
    pub fn in_parts(
        [height, width]: [usize; 2],
        threads: &Threads,
        terms: usize,
        build: &(dyn Fn(Range<usize>, &mut Self) + Sync),
    ) -> Self {
        let nanoseconds = ENTRY_NS * terms as f64;
        let count = if threads.share(nanoseconds) { threads.count() } else { 1 };
        let mut parts = vec![Self::new(width); count];
        threads.for_each(nanoseconds / count as f64, &mut parts, &|index, part| {
            // A local matrix keeps the threads off each other's cache lines.
            let mut own = Self::new(width);
            build(height * index / count..height * (index + 1) / count, &mut own);
            *part = own;
        });
        let join = |mut whole: Self, part: Self| {
            let before = whole.columns.len();
            whole.starts.extend(part.starts[1..].iter().map(|start| before + start));
            whole.columns.extend(part.columns);
            whole.values.extend(part.values);
            whole
        };
        parts.into_iter().reduce(join).unwrap_or_else(|| Self::new(width))
    }

    pub fn transposed(&self) -> Self {
        let mut starts = vec![0; self.width + 2];
        self.columns.iter().for_each(|&column| starts[column as usize + 2] += 1);
        (2..starts.len()).for_each(|column| starts[column] += starts[column - 1]);
        let mut columns = vec![0; self.columns.len()];
        let mut values = vec![0.0; self.columns.len()];
        for row in 0..self.height() {
            for (column, value) in self.row(row) {
                let place = &mut starts[column + 1];
                columns[*place] = row as u32;
                values[*place] = value;
                *place += 1;
            }
        }
        starts.pop();
        Self { starts, columns, values, width: self.height() }
    }

    /// The starts of the rows, and the values to write.
    pub fn parts_mut(&mut self) -> (&[usize], &mut [f64]) {
        (&self.starts, &mut self.values)
    }

    /// The columns of a row, and its values to write.
    #[inline]
    pub fn row_mut(&mut self, row: usize) -> (&[u32], &mut [f64]) {
        let range = self.range(row);
        (&self.columns[range.clone()], &mut self.values[range])
    }
}
