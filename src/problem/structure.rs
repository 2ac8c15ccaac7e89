//! What the user says about the Jacobian.

use std::sync::Arc;

use crate::error::ErrorKind;
use crate::matrix::Pattern;

/// The declared places of the Jacobian's nonzero entries.
#[derive(Clone, Debug, Default)]
pub(crate) enum Declared {
    #[default]
    Nothing,
    Band {
        lower: usize,
        upper: usize,
    },
    Sparse(Entries),
}

#[derive(Clone, Debug)]
pub(crate) enum Entries {
    /// By the user, in any order.
    Listed(Vec<(usize, usize)>),
    /// The pattern that all problems of a traced system share.
    Traced(Arc<Pattern>),
}

#[derive(Default)]
pub(crate) struct Structure {
    pub declared: Declared,
    pub check_jacobian: bool,
}

impl Structure {
    /// `size` is that of the Jacobian.
    pub fn validate(&self, size: usize, has_jacobian: bool) -> Result<(), ErrorKind> {
        if self.check_jacobian && !has_jacobian {
            return Err(ErrorKind::Conflict { first: "check_jacobian".into(), second: "no Jacobian function".into() });
        }
        let Declared::Sparse(Entries::Listed(entries)) = &self.declared else { return Ok(()) };
        let outside = entries.iter().find(|&&(row, column)| row.max(column) >= size);
        outside
            .map_or(Ok(()), |&(row, column)| Err(ErrorKind::EntryOutside { name: "sparse".into(), row, column, size }))
    }

    /// The pattern of a sparse declaration that has been validated.
    pub fn pattern(&self, size: usize) -> Option<Arc<Pattern>> {
        match &self.declared {
            Declared::Sparse(Entries::Listed(entries)) => {
                Pattern::new(size, entries.iter().copied()).ok().map(Arc::new)
            }
            Declared::Sparse(Entries::Traced(pattern)) => Some(pattern.clone()),
            Declared::Nothing | Declared::Band { .. } => None,
        }
    }

    /// Whether the declaration lets the solver decide if this entry is stored.
    pub fn leaves_open(&self, row: usize, column: usize) -> bool {
        match self.declared {
            Declared::Nothing => true,
            Declared::Band { lower, upper } => row.abs_diff(column) <= if row > column { lower } else { upper },
            Declared::Sparse(_) => false,
        }
    }
}
