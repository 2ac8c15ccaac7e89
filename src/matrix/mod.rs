//! Square matrices in dense, band or sparse storage.

mod layout;
mod mass;
mod pattern;
mod slopes;
mod storage;
mod wide_product;

pub(crate) use layout::Layout;
pub(crate) use mass::Mass;
pub(crate) use pattern::Lists;
pub use pattern::Pattern;
pub(crate) use slopes::{Entry, Place, Slopes};
pub use storage::Matrix;
