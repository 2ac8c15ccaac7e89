//! Which entries of a sparse matrix exist.

/// The positions of a square matrix that may be nonzero. The diagonal is always among them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    /// Row `i` has the columns `columns[starts[i]..starts[i + 1]]`, in increasing order.
    starts: Vec<usize>,
    columns: Vec<usize>,
}

impl Pattern {
    /// The pattern of these entries and the diagonal, or the first entry outside the matrix.
    pub(crate) fn new(n: usize, entries: impl IntoIterator<Item = (usize, usize)>) -> Result<Self, (usize, usize)> {
        let mut entries: Vec<(usize, usize)> = entries.into_iter().collect();
        if let Some(&outside) = entries.iter().find(|&&(row, column)| row >= n || column >= n) {
            return Err(outside);
        }
        entries.extend((0..n).map(|i| (i, i)));
        entries.sort();
        entries.dedup();
        let mut starts = vec![0; n + 1];
        for (slot, &(row, _)) in entries.iter().enumerate() {
            starts[row + 1] = slot + 1;
        }
        Ok(Self { starts, columns: entries.iter().map(|&(_, column)| column).collect() })
    }

    /// The number of rows, and of columns.
    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of entries.
    pub fn entry_count(&self) -> usize {
        self.columns.len()
    }

    /// Each `(row, column)`, row by row. [`Problem::sparse`](crate::Problem::sparse) takes this.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        (0..self.size()).flat_map(|row| self.row(row).iter().map(move |&column| (row, column)))
    }

    /// The lower and the upper half-bandwidth.
    pub fn bandwidths(&self) -> (usize, usize) {
        self.entries().fold((0, 0), |(lower, upper), (row, column)| {
            (lower.max(row.saturating_sub(column)), upper.max(column.saturating_sub(row)))
        })
    }

    /// The columns of a row, in increasing order.
    pub(crate) fn row(&self, row: usize) -> &[usize] {
        &self.columns[self.starts[row]..self.starts[row + 1]]
    }

    /// Where a row's values begin, in the order of [`Self::entries`].
    pub(crate) fn row_start(&self, row: usize) -> usize {
        self.starts[row]
    }
}
