//! Why one attempt at a step gave no result.

use super::kind::ErrorKind;
use crate::linalg::BatchError;

/// All but `Fatal` may go away with a smaller step.
#[derive(Debug)]
pub(crate) enum Failure {
    /// This component of f was NaN or infinite.
    NonFinite(usize),
    /// f asked for a smaller step.
    Refused,
    Singular,
    MultigridStalled,
    /// Newton's iteration was not going to converge; it suggests this ratio for the step.
    Diverged(f64),
    Fatal(Box<ErrorKind>),
}

impl Failure {
    /// The error of a run that cannot get past this failure at time `t`, with a last step `h`.
    pub fn into_kind(self, t: f64, h: f64) -> ErrorKind {
        match self {
            Self::NonFinite(component) => ErrorKind::NonFiniteRhs { t, component },
            Self::Refused => ErrorKind::RhsRefused { t },
            Self::Singular => ErrorKind::Singular { t },
            Self::MultigridStalled => ErrorKind::MultigridStalled { t, h },
            Self::Diverged(_) => ErrorKind::NewtonFailed { t, h },
            Self::Fatal(kind) => *kind,
        }
    }
}

impl From<ErrorKind> for Failure {
    fn from(kind: ErrorKind) -> Self {
        Self::Fatal(Box::new(kind))
    }
}

impl From<BatchError> for Failure {
    fn from(error: BatchError) -> Self {
        match error {
            BatchError::Singular { .. } | BatchError::NonFiniteShift { .. } => Self::Singular,
            BatchError::MultigridStalled => Self::MultigridStalled,
            other => ErrorKind::Batch(other).into(),
        }
    }
}
