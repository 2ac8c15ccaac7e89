//! A sweep's saved states in the forms that other tools read.

use std::io::{self, BufWriter, Write};

use super::results::Sweep;
use crate::driver::Error;
use crate::driver::output::export::write_npy_header;
use crate::error::ErrorKind;

/// In all these forms a member has a row for each saved time. If there are none it has one row, with the saved
/// components of its final state. A member that failed, or stopped before a time, has NaN there.
impl Sweep {
    /// A copy of the saved states, with the rows of each member after those of the one before.
    ///
    /// # Panics
    /// If there is no memory for it, where [`Self::try_to_nalgebra`] gives an error.
    pub fn to_nalgebra(&self) -> nalgebra::DMatrix<f64> {
        self.try_to_nalgebra().unwrap_or_else(|error| panic!("{error}"))
    }

    /// As [`Self::to_nalgebra`].
    ///
    /// # Errors
    /// If there is no memory for the copy. [`Self::state`] and [`Self::write_npy`] need none.
    pub fn try_to_nalgebra(&self) -> Result<nalgebra::DMatrix<f64>, Error> {
        let [members, rows, columns] = self.shape_of_copy()?;
        Ok(nalgebra::DMatrix::from_fn(members * rows, columns, |row, column| {
            self.value(row / rows, row % rows, column)
        }))
    }

    /// A copy of the saved states, indexed by member, time and component.
    ///
    /// # Panics
    /// If there is no memory for it, where [`Self::try_to_ndarray`] gives an error.
    #[cfg(feature = "ndarray")]
    pub fn to_ndarray(&self) -> ndarray::Array3<f64> {
        self.try_to_ndarray().unwrap_or_else(|error| panic!("{error}"))
    }

    /// As [`Self::to_ndarray`].
    ///
    /// # Errors
    /// If there is no memory for the copy.
    #[cfg(feature = "ndarray")]
    pub fn try_to_ndarray(&self) -> Result<ndarray::Array3<f64>, Error> {
        let shape = self.shape_of_copy()?;
        Ok(ndarray::Array3::from_shape_fn(shape, |(member, row, column)| self.value(member, row, column)))
    }

    /// Writes the header `member,t,y0,y1,…` and a line for each row. The numbers read back exactly. The columns are
    /// numbered among the saved components.
    ///
    /// # Errors
    /// Those of `writer`.
    pub fn write_csv(&self, writer: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(writer);
        write!(out, "member,t")?;
        (0..self.components.len()).try_for_each(|column| write!(out, ",y{column}"))?;
        for (member, mut row) in self.rows() {
            write!(out, "\n{member}")?;
            row.try_for_each(|value| write!(out, ",{value:?}"))?;
        }
        writeln!(out)?;
        out.flush()
    }

    /// Writes a NumPy `.npy` array (format 1.0) that is indexed by member, row and column. A row has the time, then
    /// the state.
    ///
    /// # Errors
    /// Those of `writer`.
    pub fn write_npy(&self, writer: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(writer);
        write_npy_header(&mut out, (self.len(), self.rows_per_member(), self.components.len() + 1))?;
        self.rows().flat_map(|(_, row)| row).try_for_each(|value| out.write_all(&value.to_le_bytes()))?;
        out.flush()
    }

    fn rows_per_member(&self) -> usize {
        self.times.len().max(1)
    }

    /// The member of each row, and its time and state.
    fn rows(&self) -> impl Iterator<Item = (usize, impl Iterator<Item = f64>)> {
        let places = (0..self.len()).flat_map(|member| (0..self.rows_per_member()).map(move |row| (member, row)));
        places.map(move |(member, row)| {
            let time = self.times.get(row).copied().unwrap_or(self.ends[member].time);
            let state = (0..self.components.len()).map(move |column| self.value(member, row, column));
            (member, std::iter::once(time).chain(state))
        })
    }

    fn value(&self, member: usize, row: usize, column: usize) -> f64 {
        match self.times.is_empty() {
            true => self.final_state(member).map_or(f64::NAN, |state| state[self.components[column]]),
            false => self.state(member, row).map_or(f64::NAN, |state| state[column]),
        }
    }

    fn shape_of_copy(&self) -> Result<[usize; 3], ErrorKind> {
        let shape = [self.len(), self.rows_per_member(), self.components.len()];
        let values: f64 = shape.iter().map(|&length| length as f64).product();
        ErrorKind::check_memory("a copy of the saved states", values * size_of::<f64>() as f64)?;
        Ok(shape)
    }
}
