//! Engines for sparse patterns.

use std::sync::Arc;

use super::BatchError;
use super::engine::{Config, Engine};
use crate::matrix::Pattern;

/// The cheapest engine for a pattern.
pub(crate) fn engine(_pattern: &Arc<Pattern>, _config: &Config) -> Result<Box<dyn Engine>, BatchError> {
    Err(BatchError::Empty)
}
