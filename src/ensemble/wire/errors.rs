//! The errors as serde sees them.

use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize};

use crate::{BatchError, ErrorKind, Feature, GpuError, JacobianError, TraceError};

#[derive(Serialize, Deserialize)]
#[serde(remote = "ErrorKind")]
#[rustfmt::skip]
pub(super) enum ErrorKindDef {
    NotFinite { name: String, value: f64 },
    OutOfRange { name: String, value: f64 },
    EmptyState,
    WrongLength { name: String, expected: usize, found: usize },
    ComponentOutside { name: String, component: usize, size: usize },
    EntryOutside { name: String, row: usize, column: usize, size: usize },
    ToleranceTooSmall { rtol: f64, smallest: f64 },
    ZeroTolerance { t: f64, component: usize },
    OutputTimeUnsorted { index: usize, time: f64 },
    TimeOutside { name: String, time: f64, start: f64, end: f64 },
    Conflict { first: String, second: String },
    UnknownMethod { name: String },
    Unsupported { method: String, #[serde(with = "FeatureDef")] feature: Feature },
    NoDenseOutput { t: f64 },
    NonFiniteRhs { t: f64, component: usize },
    RhsRefused { t: f64 },
    Rhs { t: f64, #[serde(with = "message")] source: Box<dyn std::error::Error + Send + Sync> },
    StepTooSmall { t: f64, h: f64 },
    Stalled { t: f64, h: f64 },
    NewtonFailed { t: f64, h: f64 },
    MultigridStalled { t: f64, h: f64 },
    Singular { t: f64 },
    Stiff { t: f64, h: f64 },
    Inconsistent { t: f64, component: usize },
    Negative { t: f64, component: usize },
    EventNotFinite { t: f64, index: usize },
    EventsPileUp { t: f64, index: usize },
    StepLimit { t: f64, limit: usize },
    TimeLimit { t: f64, limit: Duration },
    Cancelled { t: f64 },
    Jacobian(#[serde(with = "JacobianErrorDef")] JacobianError),
    Batch(#[serde(with = "BatchErrorDef")] BatchError),
    OutOfMemory { name: String, bytes: f64 },
    EventUnresolved { t: f64, index: usize },
    Trace(#[serde(with = "TraceErrorDef")] TraceError),
    WrongRows { name: String, found: usize, width: usize, members: usize },
    EventNotDifferentiable { t: f64, index: usize },
    JumpNotDifferentiable { t: f64, component: usize },
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "TraceError")]
enum TraceErrorDef {
    WrongOutputs { expected: usize, found: usize },
    WrongParameters { expected: usize, found: usize },
    ForeignSymbol,
    WrongTableLength { points: usize, values: usize },
    BadTableEntry { index: usize },
    NoGrid,
    WrongAxes { cells: usize, lengths: usize },
    EmptyAxis { axis: usize },
    MissingAxis { axis: usize, axes: usize },
    MissingField { field: usize, fields: usize },
    ShiftTooLong { axis: usize },
    WrongCellValues { expected: usize, found: usize },
    TooLarge,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Feature")]
enum FeatureDef {
    FirstOrder,
    Mass,
    SingularMass,
    HigherIndex,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "JacobianError")]
enum JacobianErrorDef {
    OutsideStructure { row: usize, column: usize },
    NotFinite { t: f64, row: usize, column: usize },
    Mismatch { t: f64, row: usize, column: usize, given: f64, estimated: f64 },
    StructureTooNarrow { t: f64, row: usize },
    OutsideMatrix { row: usize, column: usize, size: usize },
    Replaced { expected: usize, found: usize },
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "BatchError")]
enum BatchErrorDef {
    Singular { index: usize },
    NonFiniteShift { index: usize },
    NonFiniteEntry { row: usize, column: usize },
    EntryOutside { row: usize, column: usize, size: usize },
    Empty,
    WrongSize { expected: usize, found: usize },
    NotFactored { index: usize },
    NeedsComplex { index: usize },
    OutOfMemory { bytes: f64 },
    Gpu(#[serde(with = "GpuErrorDef")] GpuError),
    NoJacobian,
    MultigridStalled,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "GpuError")]
#[rustfmt::skip]
enum GpuErrorDef {
    NotCompiled,
    NoAdapter,
    NoSuchAdapter { name: String, available: Vec<String> },
    LimitTooLow { #[serde(deserialize_with = "leaked_name")] limit: Name, offered: u64, needed: u64 },
    NoDoublePrecision,
    UnsupportedStructure,
    TooWide,
    SerialPivoting,
    OutOfMemory,
    DeviceLost,
    Timeout { limit: Duration },
    Incomplete,
    Refused { message: String },
}

/// Given `&'static str` by that name, serde would borrow it from the message.
type Name = &'static str;

/// The name is short and the error rare, so it is leaked to outlive its message.
fn leaked_name<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Name, D::Error> {
    Ok(String::deserialize(deserializer)?.leak())
}

/// An error of the user's own type travels as its message.
mod message {
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(error: &impl ToString, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&error.to_string())
    }

    pub fn deserialize<'de, D: Deserializer<'de>, E: From<String>>(deserializer: D) -> Result<E, D::Error> {
        String::deserialize(deserializer).map(E::from)
    }
}
