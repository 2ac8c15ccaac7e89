//! The library's errors as Python's.

use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use stagewise::{Error, ErrorKind, JacobianError};

pyo3::create_exception!(stagewise, Failure, PyRuntimeError, "A run could not reach its end.");
pyo3::create_exception!(stagewise._core, WrongJacobian, Failure, "The Jacobian does not fit f.");

/// An exception from f is given back as it was, and input that was refused is a `ValueError`.
pub fn to_exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error.into_parts() {
        (ErrorKind::Rhs { source, .. }, _) => source.downcast().map_or_else(|_| Failure::new_err(message), |own| *own),
        (ErrorKind::OutOfMemory { .. }, None) => PyMemoryError::new_err(message),
        (ErrorKind::Jacobian(JacobianError::Mismatch { .. } | JacobianError::NotFinite { .. }), _) => {
            WrongJacobian::new_err(message)
        }
        (ErrorKind::Batch(_), _) | (_, Some(_)) => Failure::new_err(message),
        (_, None) => PyValueError::new_err(message),
    }
}
