//! The saved states in the forms that other tools read.

use std::io::{self, BufWriter, Write};

use super::solution::Solution;
use crate::driver::error::Error;
use crate::error::ErrorKind;

impl Solution {
    /// A copy of the saved states, a row for each time.
    ///
    /// # Panics
    /// If there is no memory for it, where [`Self::try_to_nalgebra`] gives an error.
    pub fn to_nalgebra(&self) -> nalgebra::DMatrix<f64> {
        self.try_to_nalgebra().unwrap_or_else(|error| panic!("{error}"))
    }

    /// As [`Self::to_nalgebra`].
    ///
    /// # Errors
    /// If there is no memory for the copy. [`Self::iter`] and [`Self::write_npy`] need none.
    pub fn try_to_nalgebra(&self) -> Result<nalgebra::DMatrix<f64>, Error> {
        self.check_copy()?;
        Ok(nalgebra::DMatrix::from_row_slice(self.times.len(), self.width, &self.states))
    }

    /// A copy of the saved states, a row for each time.
    ///
    /// # Panics
    /// If there is no memory for it, where [`Self::try_to_ndarray`] gives an error.
    #[cfg(feature = "ndarray")]
    pub fn to_ndarray(&self) -> ndarray::Array2<f64> {
        self.try_to_ndarray().unwrap_or_else(|error| panic!("{error}"))
    }

    /// As [`Self::to_ndarray`].
    ///
    /// # Errors
    /// If there is no memory for the copy.
    #[cfg(feature = "ndarray")]
    pub fn try_to_ndarray(&self) -> Result<ndarray::Array2<f64>, Error> {
        self.check_copy()?;
        Ok(ndarray::Array2::from_shape_fn((self.times.len(), self.width), |(row, column)| self.state(row)[column]))
    }

    fn check_copy(&self) -> Result<(), ErrorKind> {
        ErrorKind::check_memory("a copy of the saved states", size_of_val(&self.states[..]) as f64)
    }

    /// Writes the header `t,y0,y1,…` and a line for each saved time. The numbers read back exactly.
    /// The columns are numbered among the saved components.
    ///
    /// # Errors
    /// Those of `writer`.
    pub fn write_csv(&self, writer: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(writer);
        write!(out, "t")?;
        (0..self.width).try_for_each(|column| write!(out, ",y{column}"))?;
        for (time, state) in self.iter() {
            write!(out, "\n{time:?}")?;
            state.iter().try_for_each(|value| write!(out, ",{value:?}"))?;
        }
        writeln!(out)?;
        out.flush()
    }

    /// Writes a NumPy `.npy` array (format 1.0) with a row for each saved time: the time, then the state.
    ///
    /// # Errors
    /// Those of `writer`.
    pub fn write_npy(&self, writer: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(writer);
        write_npy_header(&mut out, (self.times.len(), self.width + 1))?;
        for (time, state) in self.iter() {
            [time].iter().chain(state).try_for_each(|value| out.write_all(&value.to_le_bytes()))?;
        }
        out.flush()
    }
}

/// The start of a `.npy` file of `f64`, whose `shape` is a tuple.
pub(crate) fn write_npy_header(out: &mut dyn Write, shape: impl std::fmt::Debug) -> io::Result<()> {
    /// The magic string, the version, and the length of the header, which ends at byte 128.
    const PREAMBLE: &[u8] = b"\x93NUMPY\x01\x00\x76\x00";
    out.write_all(PREAMBLE)?;
    writeln!(out, "{:117}", format!("{{'descr': '<f8', 'fortran_order': False, 'shape': {shape:?}, }}"))
}
