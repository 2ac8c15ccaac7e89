//! The device's multigrid as an engine, for a grid whose matrices and vectors are on the host.

use std::task::Poll;

use super::detection::FoundGrid;
use super::kernels::FIRST_READING;
use super::solver::{GridSolver, MULTIGRID_COST};
use super::source::Source;
use crate::gpu::recording::{Allocation, Recording};
use crate::gpu::{Gpu, GpuError};
use crate::linalg::accuracy::Accuracy;
use crate::linalg::engine::{
    Backend, Config, Description, Engine, EngineBuilder, Factorization, LinearSolver, Pencil, Precision, Progress,
    Shift, Target,
};
use crate::linalg::error::BatchError;
use crate::linalg::gpu_choice;
use crate::linalg::multigrid::WIDEST_SINGLE;
use crate::linalg::stats::BatchStats;
use crate::matrix::Layout;
use crate::numeric::columns::Columns;
use crate::numeric::simd::larger;

/// From about this half-bandwidth the band's kernels need a workgroup for each partition, and lose to multigrid.
const NARROWEST_BAND: usize = 32;

struct GridEngine {
    layout: Layout,
    config: Config,
    gpu: Gpu,
    grid: FoundGrid,
    /// From the first factorisation on.
    state: Option<OnDevice>,
    shifts: Vec<Shift>,
    /// Whether the latest solve asked for more than `f32` can give.
    is_beyond_single: bool,
    /// What takes over if multigrid stalls.
    build_band: EngineBuilder,
    band: Option<Box<dyn Engine>>,
}

struct OnDevice {
    recording: Recording,
    solver: GridSolver,
    matrices: Allocation,
    tolerances: Allocation,
    columns: Option<Allocation>,
    has_mass: bool,
    /// Of the pencil and of the weights that the device has.
    pencil_version: Option<u64>,
    weights_version: Option<u64>,
    /// Whether the solver has been given the latest shifts.
    is_factored: bool,
}

/// `None` unless the layout is that of a grid, and multigrid is asked for or is the better way.
pub(in crate::linalg) fn engine(
    layout: &Layout,
    config: &Config,
    build_band: EngineBuilder,
) -> Result<Option<Box<dyn Engine>>, GpuError> {
    let is_demanded = config.linear_solver == LinearSolver::Multigrid;
    // The members of an ensemble share their rounds, which only the band's kernels can.
    if config.linear_solver == LinearSolver::Lu || config.gpu.shared_queue.is_some() {
        return Ok(None);
    }
    let is_wide = |grid: &FoundGrid| layout.n() >= NARROWEST_BAND * grid.shape.sizes.into_iter().max().unwrap_or(1);
    let Some(grid) = FoundGrid::new(layout).filter(|grid| is_demanded || is_wide(grid)) else { return Ok(None) };
    let gpu = gpu_choice::device(config)?;
    if config.precision == Precision::Double && !gpu.has_f64() {
        return Err(GpuError::NoDoublePrecision);
    }
    Ok(Some(Box::new(GridEngine {
        layout: layout.clone(),
        config: config.clone(),
        gpu,
        grid,
        state: None,
        shifts: Vec::new(),
        is_beyond_single: false,
        build_band,
        band: None,
    })))
}

impl OnDevice {
    fn new(gpu: &Gpu, grid: &FoundGrid, precision: Precision, has_mass: bool) -> Result<Self, GpuError> {
        let recording = Recording::new(gpu.clone(), precision)?;
        let mut shape = grid.shape.clone();
        shape.has_mass = has_mass;
        let matrices = recording.allocate(shape.cells() * shape.row_words() * precision.bytes())?;
        let tolerances = recording.allocate(grid.cells.places.len() * precision.bytes())?;
        let source = Source {
            matrices: matrices.buffer.clone(),
            entries: None,
            tolerances: tolerances.buffer.clone(),
            least_tolerance: 1.0,
        };
        let solver = GridSolver::new(shape, source, LinearSolver::Multigrid, recording.array_format(precision));
        Ok(Self {
            solver: solver.ok_or(GpuError::UnsupportedStructure)?,
            recording,
            matrices,
            tolerances,
            columns: None,
            has_mass,
            pencil_version: None,
            weights_version: None,
            is_factored: false,
        })
    }

    fn upload(&mut self, values: &[f64], to: &wgpu::Buffer) {
        self.recording.upload(self.recording.encode(values), to);
    }

    /// A round trip. True if it raised no fault.
    fn send(&mut self, fetched: &mut Vec<f64>, stats: &mut BatchStats) -> Result<bool, BatchError> {
        let before = self.recording.submissions;
        let status = self.recording.send(fetched)?;
        stats.gpu_submissions += self.recording.submissions - before;
        stats.multigrid_cycles += self.solver.take_cycles();
        if self.solver.review(&status) { Ok(status.faults == 0) } else { Err(BatchError::MultigridStalled) }
    }

    /// Gives the solutions. The work of new shifts rides in the same round.
    fn solve(
        &mut self,
        (shifts, systems): (&[Shift], &[usize]),
        accuracy: f64,
        sides: &[f64],
        stats: &mut BatchStats,
    ) -> Result<Vec<f64>, BatchError> {
        let bytes = sides.len() * self.recording.real.bytes();
        let columns = match self.columns.take().filter(|columns| columns.buffer.size() >= bytes as u64) {
            Some(columns) => columns,
            None => self.recording.allocate(bytes)?,
        };
        let columns = self.columns.insert(columns).buffer.clone();
        if self.solver.read_jacobian(&mut self.recording)? {
            self.send(&mut Vec::new(), stats)?;
        }
        loop {
            if !std::mem::take(&mut self.is_factored) {
                self.solver.factor(&mut self.recording, shifts, FIRST_READING - 1)?;
            }
            self.upload(sides, &columns);
            self.solver.solve_columns(&mut self.recording, systems, accuracy, &columns)?;
            self.recording.download(&columns, sides.len());
            let mut solutions = Vec::with_capacity(sides.len());
            self.is_factored = self.send(&mut solutions, stats)?;
            if self.is_factored {
                return Ok(solutions);
            }
        }
    }
}

impl GridEngine {
    fn may_use_double(&self) -> bool {
        self.config.precision == Precision::Single && self.gpu.has_f64()
    }

    fn take_pencil(&mut self, pencil: Pencil<'_>) -> Result<(), GpuError> {
        let has_mass = pencil.mass.is_some();
        let state = match self.state.take().filter(|state| state.has_mass == has_mass) {
            Some(state) => state,
            None => OnDevice::new(&self.gpu, &self.grid, self.config.precision, has_mass)?,
        };
        let state = self.state.insert(state);
        state.is_factored = false;
        if state.pencil_version.replace(pencil.version) != Some(pencil.version) {
            let matrices: Vec<&[f64]> = [pencil.jacobian].into_iter().chain(pencil.mass).collect();
            state.upload(&self.grid.rows(&self.layout, &matrices), &state.matrices.buffer.clone());
            state.solver.note_new_jacobian();
        }
        Ok(())
    }

    fn iterate(
        &mut self,
        accuracy: &Accuracy,
        targets: &[Target],
        columns: &mut Columns,
        stats: &mut BatchStats,
    ) -> Result<(), BatchError> {
        self.is_beyond_single = accuracy.relative < Accuracy::TIGHTEST_SINGLE || accuracy.range > WIDEST_SINGLE;
        let is_single = self.config.precision == Precision::Single;
        if accuracy.relative < Accuracy::TIGHTEST_DOUBLE || (is_single && self.is_beyond_single) {
            return Err(BatchError::MultigridStalled);
        }
        let state = self.state.as_mut().ok_or(BatchError::NoJacobian)?;
        let unknowns = || self.grid.cells.unknowns.iter().map(|&unknown| unknown as usize);
        let weight = |unknown: usize| if accuracy.weights.n() == 0 { 1.0 } else { accuracy.weights[0][unknown] };
        if state.weights_version.replace(accuracy.version) != Some(accuracy.version) {
            let tolerances: Vec<f64> = unknowns().map(|unknown| weight(unknown).recip()).collect();
            state.upload(&tolerances, &state.tolerances.buffer.clone());
            state.solver.note_new_tolerances();
        }

        // Each side is scaled to a size of 1. One that is not finite is sent as zeros, and its scale spoils it again.
        let mut sides = Vec::new();
        let mut sizes = Vec::new();
        for target in targets {
            let parts = target.column..=target.column + usize::from(target.complex);
            let entries = parts.clone().flat_map(|column| columns[column].iter().enumerate());
            let size = entries.fold(f64::MIN_POSITIVE, |size, (at, value)| larger(size, weight(at) * value.abs()));
            let scaled = |value: f64| if size.is_finite() { value / size } else { 0.0 };
            for column in parts {
                sides.extend(unknowns().map(|unknown| scaled(columns[column][unknown])));
                sizes.push((column, size));
            }
        }
        let systems: Vec<usize> = targets.iter().map(|target| target.system).collect();
        let solutions = state.solve((&self.shifts, &systems), accuracy.relative, &sides, stats)?;
        for ((column, size), solution) in sizes.into_iter().zip(solutions.chunks(columns.n())) {
            unknowns().zip(solution).for_each(|(unknown, value)| columns[column][unknown] = size * value);
        }
        Ok(())
    }
}

impl Engine for GridEngine {
    fn factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift], stats: &mut BatchStats) -> Progress {
        if let Some(band) = &mut self.band {
            return band.factor(pencil, shifts, stats);
        }
        shifts.clone_into(&mut self.shifts);
        Poll::Ready(Ok(self.take_pencil(pencil)?))
    }

    fn solve(
        &mut self,
        accuracy: &Accuracy,
        targets: &[Target],
        columns: &mut Columns,
        stats: &mut BatchStats,
    ) -> Progress {
        if let Some(band) = &mut self.band {
            return band.solve(accuracy, targets, columns, stats);
        } else if targets.is_empty() {
            return Poll::Ready(Ok(()));
        }
        Poll::Ready(match self.iterate(accuracy, targets, columns, stats) {
            Err(error @ BatchError::Gpu(_)) => {
                // Nobody knows what its buffers hold.
                self.state = None;
                Err(error)
            }
            // The CPU's multigrid copes with more, and its LU is no wide band.
            Err(BatchError::MultigridStalled) if self.config.backend == Backend::Auto && !self.may_use_double() => {
                Err(GpuError::UnsupportedStructure.into())
            }
            other => other,
        })
    }

    fn recover_from_stall(&mut self, is_lone: bool, stats: &mut BatchStats) -> bool {
        if self.may_use_double() && (self.is_beyond_single || !is_lone) {
            log::debug!("the device's multigrid changes from f32 to f64");
            stats.precision_changes += 1;
            self.config.precision = Precision::Double;
            self.state = None;
            return true;
        }
        if is_lone || self.config.linear_solver == LinearSolver::Multigrid {
            return false;
        }
        log::debug!("the device's multigrid has stalled, and gives way to a band");
        self.band = (self.build_band)(&self.layout, &self.config).ok();
        stats.lu_fallbacks += usize::from(self.band.is_some());
        self.state.take_if(|_| self.band.is_some()).is_some()
    }

    fn describe(&self) -> Description {
        let multigrid = || Description {
            backend: Backend::Gpu,
            precision: self.config.precision,
            factorization: Factorization::Multigrid { fields: self.grid.shape.fields },
            factor_cost: MULTIGRID_COST,
        };
        self.band.as_ref().map_or_else(multigrid, |band| band.describe())
    }
}
