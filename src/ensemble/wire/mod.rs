//! The results of a block of members as bytes, between ranks that run the same program.
//!
//! It is not a format to store: it changes with the types. Serde's traits on public types would promise one,
//! so each of those has a private copy of its definition here, which serde calls a remote derive. A variant or
//! a field that is missing from the copy does not compile.

mod errors;
mod solution;
mod sweep;

use serde::{Deserialize, Serialize};

use self::errors::ErrorKindDef;
use self::solution::SentSolution;
pub(super) use self::sweep::SweptBlock;
use super::Outcome;
use crate::driver::Error;
use crate::error::ErrorKind;

/// The results of consecutive members, which one rank sends to another.
pub(super) trait Block: Send {
    /// The number of its first member.
    fn first(&self) -> usize;
    fn into_bytes(self) -> Vec<u8>;
    fn from_bytes(bytes: &[u8]) -> Self;
}

/// Those of an ensemble.
pub(super) struct Solved {
    pub first: usize,
    pub outcomes: Vec<Outcome>,
}

#[derive(Serialize, Deserialize)]
enum Sent {
    Success(SentSolution),
    Failure(#[serde(with = "ErrorKindDef")] ErrorKind, Option<SentSolution>),
}

impl Sent {
    fn new(outcome: Outcome) -> Self {
        match outcome.map_err(Error::into_parts) {
            Ok(solution) => Self::Success(SentSolution(solution)),
            Err((kind, partial)) => Self::Failure(kind, partial.map(SentSolution)),
        }
    }

    fn into_outcome(self) -> Outcome {
        match self {
            Self::Success(SentSolution(solution)) => Ok(solution),
            Self::Failure(kind, partial) => Err(Error::new(kind, partial.map(|SentSolution(solution)| solution))),
        }
    }
}

impl Block for Solved {
    fn first(&self) -> usize {
        self.first
    }

    fn into_bytes(self) -> Vec<u8> {
        let outcomes: Vec<Sent> = self.outcomes.into_iter().map(Sent::new).collect();
        postcard::to_allocvec(&(self.first, outcomes)).expect("every list in a result has a known length")
    }

    fn from_bytes(bytes: &[u8]) -> Self {
        let (first, outcomes): (usize, Vec<Sent>) = postcard::from_bytes(bytes).expect("all ranks run the same build");
        Self { first, outcomes: outcomes.into_iter().map(Sent::into_outcome).collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{BatchError, GpuError};

    #[test]
    fn errors_keep_their_fields() {
        let kinds = || {
            let too_low = GpuError::LimitTooLow { limit: "max_buffer_size", offered: 1, needed: u64::MAX };
            let not_finite = ErrorKind::NotFinite { name: "y0[2]".into(), value: f64::NAN };
            [ErrorKind::Batch(BatchError::Gpu(too_low)), not_finite, ErrorKind::Rhs { t: -0.0, source: "why".into() }]
        };
        let outcomes = || -> Vec<Outcome> { kinds().map(|kind| Err(kind.into())).into() };
        let received = Solved::from_bytes(&Solved { first: 7, outcomes: outcomes() }.into_bytes());
        assert_eq!(received.first, 7);
        assert_eq!(format!("{:?}", received.outcomes), format!("{:?}", outcomes()));
    }
}
