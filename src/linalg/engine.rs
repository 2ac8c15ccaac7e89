//! The seam between the batch and the back ends.

use std::fmt;
#[cfg(feature = "gpu")]
use std::sync::Arc;
use std::task::Poll;

use num_complex::Complex64;

use super::accuracy::Accuracy;
use super::error::BatchError;
use super::small::solve::SmallFactors;
use super::stats::BatchStats;
#[cfg(feature = "gpu")]
use crate::gpu::{Gpu, GpuError};
use crate::matrix::Layout;
use crate::numeric::columns::Columns;
pub use crate::numeric::precision::Precision;
use crate::numeric::threads::Threads;

/// Where the stage systems are solved. The right-hand side runs on the CPU, except for a sweep or a traced grid.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// The CPU. Large work that has run for some seconds moves to a hardware GPU if a short trial there
    /// is faster. After a GPU fault the work goes on on the CPU.
    #[default]
    Auto,
    /// SIMD lanes and threads.
    Cpu,
    /// Any adapter, a software one included. With none, or after a fault, the result is an error.
    Gpu,
}

/// How the systems `M - shift·J` are solved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LinearSolver {
    /// Multigrid where its estimated cost is far below an LU's, as on grids of two and three dimensions. If it
    /// stalls, or its counted work exceeds the LU's, the LU takes over.
    #[default]
    Auto,
    /// An LU factorisation, whatever it costs.
    Lu,
    /// Multigrid, and never an LU of the whole system. A GPU can do that only for a structured grid.
    Multigrid,
}

/// The kind of LU factorisation in use, or multigrid in its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Factorization {
    /// A full matrix.
    Dense,
    /// A band.
    #[non_exhaustive]
    Banded {
        /// The lower half-bandwidth.
        lower: usize,
        /// The upper half-bandwidth.
        upper: usize,
        /// Whether the unknowns were reordered to get this band.
        reordered: bool,
        /// The number of dense rows and columns that were set apart from the band.
        border: usize,
    },
    /// A sparse LU in a fill-reducing order.
    Sparse,
    /// No factors, but an iteration: multigrid, which is algebraic on the CPU and geometric on a GPU.
    #[non_exhaustive]
    Multigrid {
        /// The number of unknowns that it found in each cell of the mesh.
        fields: usize,
    },
}

impl Factorization {
    /// The factorisation that works on a layout as it is.
    pub(crate) fn of(layout: &Layout) -> Self {
        match *layout {
            Layout::Dense { .. } => Self::Dense,
            Layout::Band { lower, upper, .. } => Self::Banded { lower, upper, reordered: false, border: 0 },
            Layout::Sparse(_) => Self::Sparse,
        }
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Auto => "auto",
            Self::Cpu => "CPU",
            Self::Gpu => "GPU",
        })
    }
}

impl fmt::Display for Factorization {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Dense => write!(out, "dense"),
            Self::Sparse => write!(out, "sparse"),
            Self::Multigrid { fields: 1 } => write!(out, "multigrid"),
            Self::Multigrid { fields } => write!(out, "multigrid on {fields} fields"),
            Self::Banded { lower, upper, reordered, border } => {
                write!(out, "banded ({lower}, {upper}){}", if reordered { " after reordering" } else { "" })?;
                if border > 0 { write!(out, " with a border of {border}") } else { Ok(()) }
            }
        }
    }
}

/// What an engine is built from, besides the layout.
#[derive(Clone, Debug)]
pub(crate) struct Config {
    pub backend: Backend,
    /// `Single` permits `f32` factors where they are faster; `Double` demands `f64`.
    pub precision: Precision,
    pub linear_solver: LinearSolver,
    pub threads: Threads,
    pub gpu: GpuOptions,
}

/// The choices about the GPU.
#[derive(Clone, Debug, Default)]
pub(crate) struct GpuOptions {
    /// `None` is the default adapter's.
    #[cfg(feature = "gpu")]
    pub device: Option<Gpu>,
    /// Set for the members of an ensemble, whose engines pause until the ensemble has served this queue.
    #[cfg(feature = "gpu")]
    pub shared_queue: Option<Arc<dyn EngineSource>>,
}

/// Builds engines that send their work to a device together.
#[cfg(feature = "gpu")]
pub(crate) trait EngineSource: fmt::Debug + Send + Sync {
    /// For a dense or band layout.
    fn engine(self: Arc<Self>, layout: &Layout, config: &Config) -> Result<Box<dyn Engine>, GpuError>;
}

/// The `shift` of one system `M - shift·J`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Shift {
    pub value: Complex64,
    /// 1 if the system is real, and 2 if its right-hand sides have an imaginary part. A `bool` would leave
    /// padding, whose copies stall the processor in each step of a small problem.
    width: usize,
}

impl Shift {
    pub const fn real(value: f64) -> Self {
        Self { value: Complex64::new(value, 0.0), width: 1 }
    }

    pub const fn complex(value: Complex64) -> Self {
        Self { value, width: 2 }
    }

    #[inline]
    pub fn scaled(self, factor: f64) -> Self {
        Self { value: self.value * factor, ..self }
    }

    /// The one of largest modulus, with its index.
    #[inline]
    pub fn widest(shifts: &[Self]) -> Option<(usize, Self)> {
        let shifts = shifts.iter().copied().enumerate();
        shifts.reduce(|widest, next| if next.1.value.norm_sqr() >= widest.1.value.norm_sqr() { next } else { widest })
    }

    pub fn squared(self) -> Self {
        Self { value: self.value * self.value, ..self }
    }

    #[inline]
    pub fn is_complex(self) -> bool {
        self.width == 2
    }

    /// The columns that one right-hand side takes.
    #[inline]
    pub fn width(self) -> usize {
        self.width
    }
}

/// `J` and `M`, both finite and in the layout that the engine was built for.
#[derive(Clone, Copy)]
pub(crate) struct Pencil<'a> {
    pub jacobian: &'a [f64],
    /// `None` is the identity.
    pub mass: Option<&'a [f64]>,
    /// Differs from that of the last call exactly when `J` or `M` may have changed.
    pub version: u64,
}

/// One right-hand side of a solve.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Target {
    /// An index into the shifts that were factored.
    pub system: usize,
    /// The column of the real part. The imaginary part, if the shift is complex, is the next.
    pub column: usize,
    /// As in the system's shift.
    pub complex: bool,
}

/// What an engine is doing its work with at present.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Description {
    /// `Cpu` or `Gpu`.
    pub backend: Backend,
    pub precision: Precision,
    pub factorization: Factorization,
    /// The time of a factorisation over that of a solve, estimated from the shape alone.
    pub factor_cost: f64,
}

/// The result of an engine call. After `Pending` the caller pauses, and later repeats the call with
/// the same arguments, which it does not touch meanwhile: that is how the members of an ensemble come to share a dispatch.
pub(crate) type Progress = Poll<Result<(), BatchError>>;

pub(crate) type EngineBuilder = fn(&Layout, &Config) -> Result<Box<dyn Engine>, BatchError>;

/// One way of factoring and solving, for one layout. Once it has seen its largest batch, an engine
/// that makes an LU on the CPU does not allocate, but for a band in parts.
pub(crate) trait Engine: Send {
    /// Factors a system for each of the shifts, which are distinct and at least one, and forgets the
    /// earlier ones. `BatchError::Singular` carries an index into `shifts`.
    fn factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift], stats: &mut BatchStats) -> Progress;

    /// Overwrites each target with its solution, and leaves other columns and the padding alone. A
    /// system may have any number of targets. A target that is not finite gets a solution that is
    /// not finite. After an error the columns are as they were.
    ///
    /// An engine that iterates may stop at the `accuracy`.
    fn solve(
        &mut self,
        accuracy: &Accuracy,
        targets: &[Target],
        columns: &mut Columns,
        stats: &mut BatchStats,
    ) -> Progress;

    /// After `BatchError::MultigridStalled`, changes to a way that may do better, which must factor anew.
    /// False if none is left, or if the stall is a lone one that a shorter step should mend.
    fn recover_from_stall(&mut self, _is_lone: bool, _: &mut BatchStats) -> bool {
        false
    }

    fn describe(&self) -> Description;

    /// The latest factors, if they are one group of small dense systems in SIMD lanes.
    fn small_factors(&mut self) -> Option<SmallFactors<'_>> {
        None
    }
}
