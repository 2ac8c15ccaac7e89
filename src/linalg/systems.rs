//! The batch as the integrator drives it: shared factorisations, pausing, and recovery from faults.

use std::future::poll_fn;
use std::task::Poll;

use super::accuracy::Accuracy;
use super::engine::{Backend, Config, Description, Engine, Pencil, Precision, Progress, Shift, Target};
use super::error::BatchError;
use super::gpu_choice;
use super::select;
use super::small::solve::SmallFactors;
use super::stats::BatchStats;
use super::trial::{Calls, GpuTrial};
use crate::gpu::GpuError;
use crate::matrix::{Layout, Matrix};
use crate::numeric::columns::Columns;

/// A lone stall of multigrid is put down to its step, such as one with a Jacobian from a wild prediction. Repeating
/// that costs far less than an LU. It is lone after this many systems with none, which is about ten steps of Radau.
const SYSTEMS_BETWEEN_LONE_STALLS: usize = 30;

/// `M`, and the factors of `M - shift·J` for the latest shifts.
///
/// The caller keeps `J`, with finite values and this layout. A solve takes it too, since after a fault the
/// factors are made anew.
pub(crate) struct Systems {
    layout: Layout,
    mass: Option<Vec<f64>>,
    version: u64,
    config: Config,
    engine: Box<dyn Engine>,
    /// Present while `Backend::Auto` may yet move the work from the CPU to a GPU.
    trial: Option<Box<GpuTrial>>,
    /// The shifts as given. Empty when there are no valid factors.
    shifts: Vec<Shift>,
    distinct: Vec<Shift>,
    /// For each given shift, its place in `distinct`.
    places: Vec<usize>,
    targets: Vec<Target>,
    /// Whether the engine must factor `distinct` before it can solve.
    must_factor: bool,
    /// Of the next solves.
    pub accuracy: Accuracy,
    /// Whether the caller can answer a stall with a shorter step, and the systems factored up to the last one.
    pub can_shorten: bool,
    factored_at_stall: Option<usize>,
    pub stats: BatchStats,
}

impl Systems {
    /// A batch with `M = I`.
    pub fn new(layout: Layout, config: Config) -> Result<Self, BatchError> {
        // J, and the factors of one real and one complex system: the least that a solve needs.
        BatchError::check_memory(4.0 * size_of::<f64>() as f64 * layout.slots() as f64)?;
        let engine = select::engine(&layout, &config)?;
        Ok(Self {
            trial: GpuTrial::new(&layout, &config),
            layout,
            mass: None,
            version: 0,
            config,
            engine,
            shifts: Vec::new(),
            distinct: Vec::new(),
            places: Vec::new(),
            targets: Vec::new(),
            must_factor: false,
            accuracy: Accuracy::default(),
            can_shorten: false,
            factored_at_stall: None,
            stats: BatchStats::default(),
        })
    }

    #[inline]
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Drops the factors, since the values of `J` have changed.
    #[inline]
    pub fn note_new_jacobian(&mut self) {
        self.version += 1;
        self.shifts.clear();
    }

    /// Sets `M` to the sum of these entries, which must lie in the layout of `J`.
    pub fn set_mass(&mut self, entries: impl Iterator<Item = (usize, usize, f64)>) -> Result<(), BatchError> {
        self.note_new_jacobian();
        let layout = &self.layout;
        let mut mass = vec![0.0; layout.slots()];
        for (row, column, value) in entries.filter(|entry| entry.2 != 0.0) {
            let slot = layout.slot(row, column).ok_or(BatchError::EntryOutside { row, column, size: layout.n() })?;
            mass[slot] += value;
            if !mass[slot].is_finite() {
                return Err(BatchError::NonFiniteEntry { row, column });
            }
        }
        self.mass = Some(mass);
        Ok(())
    }

    /// The shifts whose factors are held.
    #[inline]
    pub fn shifts(&self) -> &[Shift] {
        &self.shifts
    }

    pub fn describe(&self) -> Description {
        self.engine.describe()
    }

    /// The configuration as it now stands, after any change of precision or back end.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Factors `M - shift·J` for each shift.
    #[inline]
    pub async fn factor(&mut self, jacobian: &Matrix, shifts: &[Shift]) -> Result<(), BatchError> {
        self.find_distinct(shifts)?;
        poll_fn(|_| self.poll_factor(jacobian)).await?;
        self.shifts.extend_from_slice(shifts);
        Ok(())
    }

    /// Drops the factors, and lists the systems that these shifts need.
    #[inline]
    fn find_distinct(&mut self, shifts: &[Shift]) -> Result<(), BatchError> {
        self.shifts.clear();
        if let Some(index) = shifts.iter().position(|shift| !shift.value.is_finite()) {
            self.distinct.clear();
            return Err(BatchError::NonFiniteShift { index });
        }
        self.distinct.resize(shifts.len(), Shift::real(0.0));
        self.places.resize(shifts.len(), 0);
        let distinct = &mut self.distinct[..];
        let mut count = 0;
        for (place, &shift) in self.places.iter_mut().zip(shifts) {
            *place = distinct[..count].iter().position(|&known| known == shift).unwrap_or(count);
            distinct[*place] = shift;
            count = count.max(*place + 1);
        }
        self.distinct.truncate(count);
        self.stats.systems_factored += self.distinct.len();
        self.must_factor = !shifts.is_empty();
        Ok(())
    }

    /// Solves in place. Right-hand side `i` belongs to the shift with the `i`-th index in `systems`,
    /// and takes the next column, or the next two (real, imaginary) if that shift is complex.
    #[inline]
    pub fn solve<'a>(
        &'a mut self,
        jacobian: &'a Matrix,
        systems: &[usize],
        columns: &'a mut Columns,
    ) -> impl Future<Output = Result<(), BatchError>> + use<'a> {
        self.targets.clear();
        let mut column = 0;
        for &system in systems {
            let shift = self.shifts[system];
            self.targets.push(Target { system: self.places[system], column, complex: shift.is_complex() });
            column += shift.width();
        }
        self.stats.right_hand_sides += systems.len();
        poll_fn(move |_| self.poll_solve(jacobian, columns))
    }

    /// The factors for a caller to solve with inside its own kernel, if they are so small that a call of
    /// [`Self::solve`] would cost more than its arithmetic. The caller counts the right-hand sides.
    #[inline]
    pub fn small_factors(&mut self) -> Option<(SmallFactors<'_>, &mut usize)> {
        let as_given = !self.must_factor && self.shifts.len() == self.distinct.len();
        Some((self.engine.small_factors().filter(|_| as_given)?, &mut self.stats.right_hand_sides))
    }

    fn poll_factor(&mut self, jacobian: &Matrix) -> Progress {
        while self.must_factor {
            let pencil = Pencil { jacobian: &jacobian.values, mass: self.mass.as_deref(), version: self.version };
            let mut factor = || self.engine.factor(pencil, &self.distinct, &mut self.stats);
            let progress = match &mut self.trial {
                None => factor(),
                Some(trial) => trial.factor.time(factor),
            };
            match std::task::ready!(progress) {
                Ok(()) => self.must_factor = false,
                Err(error) => self.recover(error)?,
            }
        }
        Poll::Ready(Ok(()))
    }

    fn poll_solve(&mut self, jacobian: &Matrix, columns: &mut Columns) -> Progress {
        loop {
            if self.must_factor {
                std::task::ready!(self.poll_factor(jacobian))?;
            }
            let progress = match self.trial.take() {
                None => self.engine.solve(&self.accuracy, &self.targets, columns, &mut self.stats),
                Some(trial) => self.solve_and_decide(jacobian, trial, columns),
            };
            match std::task::ready!(progress) {
                Ok(()) => return Poll::Ready(Ok(())),
                Err(error) => self.recover(error)?,
            }
        }
    }

    /// Times a solve on the CPU, and then moves to the GPU if a trial is due and favours it.
    #[cold]
    fn solve_and_decide(&mut self, jacobian: &Matrix, mut trial: Box<GpuTrial>, columns: &mut Columns) -> Progress {
        let progress = trial.solve.time(|| self.engine.solve(&self.accuracy, &self.targets, columns, &mut self.stats));
        let layout = &self.layout;
        let pencil = Pencil { jacobian: &jacobian.values, mass: self.mass.as_deref(), version: self.version };
        let calls = Calls { layout, pencil, shifts: &self.distinct, targets: &self.targets, columns };
        match trial.decide(&calls, &self.config) {
            None => self.trial = Some(trial),
            Some(Backend::Gpu) => {
                if let Ok(engine) = select::on_gpu(layout, &self.config) {
                    self.engine = engine;
                    self.must_factor = true;
                }
            }
            Some(_) => {}
        }
        progress
    }

    /// Moves to an engine that may do better, or gives the error back.
    #[cold]
    fn recover(&mut self, error: BatchError) -> Result<(), BatchError> {
        match error {
            // Rounding to f32 can make a regular matrix singular.
            BatchError::Singular { .. } if self.raise_precision()? => Ok(()),
            BatchError::Singular { index } => {
                Err(BatchError::Singular { index: self.places.iter().position(|&place| place == index).unwrap_or(0) })
            }
            BatchError::MultigridStalled => {
                let factored = self.stats.systems_factored;
                let last = self.factored_at_stall.replace(factored);
                let is_lone = self.can_shorten && last.is_none_or(|last| factored > last + SYSTEMS_BETWEEN_LONE_STALLS);
                self.must_factor = true;
                if self.engine.recover_from_stall(is_lone, &mut self.stats) { Ok(()) } else { Err(error) }
            }
            BatchError::Gpu(error) if self.config.backend == Backend::Auto => {
                let level = if gpu_choice::is_demanded(&self.config) { log::Level::Warn } else { log::Level::Info };
                log::log!(level, "going on with the CPU: {error}");
                self.move_to_cpu()
            }
            error => Err(error),
        }
    }

    /// Goes from `f32` to `f64` factors, on the CPU if the GPU has none. False if they are `f64` already.
    pub fn raise_precision(&mut self) -> Result<bool, BatchError> {
        let before = self.describe();
        if before.precision == Precision::Double || self.config.precision == Precision::Double {
            return Ok(false);
        }
        log::debug!("changing from f32 to f64 factors");
        self.config.precision = Precision::Double;
        self.stats.precision_changes += 1;
        match self.rebuild() {
            Err(BatchError::Gpu(GpuError::NoDoublePrecision)) => self.move_to_cpu()?,
            Ok(()) if self.describe().backend != before.backend => self.stats.cpu_fallbacks += 1,
            other => other?,
        }
        Ok(true)
    }

    fn move_to_cpu(&mut self) -> Result<(), BatchError> {
        self.config.backend = Backend::Cpu;
        self.stats.cpu_fallbacks += 1;
        self.rebuild()
    }

    fn rebuild(&mut self) -> Result<(), BatchError> {
        self.engine = select::engine(&self.layout, &self.config)?;
        self.trial = GpuTrial::new(&self.layout, &self.config);
        self.must_factor = !self.distinct.is_empty();
        Ok(())
    }
}

#[cfg(all(test, feature = "gpu"))]
mod tests;
