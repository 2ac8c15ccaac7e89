//! A constant mass matrix.

/// The nonzero entries of `M`, row by row, with repeated ones summed.
#[derive(Clone, Debug)]
pub(crate) struct Mass {
    pub entries: Vec<(usize, usize, f64)>,
}

impl Mass {
    /// The entries of one row.
    #[inline]
    pub fn row(&self, row: usize) -> &[(usize, usize, f64)] {
        let [start, end] = [row, row + 1].map(|row| self.entries.partition_point(|entry| entry.0 < row));
        &self.entries[start..end]
    }

    pub fn new(entries: impl IntoIterator<Item = (usize, usize, f64)>) -> Self {
        let mut entries: Vec<(usize, usize, f64)> = entries.into_iter().collect();
        entries.sort_by_key(|&(row, column, _)| (row, column));
        entries.dedup_by(|next, kept| {
            let same = (next.0, next.1) == (kept.0, kept.1);
            kept.2 += if same { next.2 } else { 0.0 };
            same
        });
        Self { entries }
    }

    /// `out = M·x`
    pub fn multiply(&self, x: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for &(row, column, value) in &self.entries {
            out[row] += value * x[column];
        }
    }
}
