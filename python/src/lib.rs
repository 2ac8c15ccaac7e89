//! `stagewise._core`: the calls that the Python package is built on.
//!
//! The package checks and converts its arguments, so numbers cross here as contiguous buffers of `f64`.

mod arrays;
mod caller;
mod errors;
mod model;
mod settings;
mod stepper;
mod symbol;
mod system;

use pyo3::prelude::*;

#[pymodule(name = "_core")]
fn core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<stepper::Stepper>()?;
    module.add_class::<symbol::Symbol>()?;
    module.add_class::<system::Traced>()?;
    module.add("WrongJacobian", module.py().get_type::<errors::WrongJacobian>())?;
    module.add("Failure", module.py().get_type::<errors::Failure>())
}
