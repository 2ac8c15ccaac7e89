//! What is kept of each step.

use super::solution::Solution;
use super::solution::{EventRecord, Piece};
use super::stats::Stats;
use crate::driver::checks::nonnegative;
use crate::driver::settings::Solver;
use crate::error::ErrorKind;
use crate::newton::{Context, Tangents};
use crate::numeric::columns::Columns;
use crate::numeric::memory::Meter;
use crate::numeric::polynomial::Polynomial;
use crate::problem::Problem;

const SAVED_STATES: &str = "the saved states";

/// A state as the recorder is given it.
#[derive(Clone, Copy)]
pub(crate) enum State<'y> {
    Whole(&'y [f64]),
    /// Only the saved components.
    Saved(&'y [f64]),
    /// Left on a device, since [`Recorder::keeps_state_at`] said so.
    Unfetched,
}

pub(crate) struct Recorder<'a> {
    solver: &'a Solver,
    pub solution: Solution,
    /// The output times still to come; empty if every step is saved.
    pending: &'a [f64],
    direction: f64,
    /// When every step is saved: the steps seen, and the spacing of those that are kept.
    seen: usize,
    spacing: usize,
    /// Whether the last saved step is only there because it is the latest.
    provisional: bool,
    /// The saved components of the sensitivities that go with the next state.
    staged: Vec<f64>,
    scratch: Columns,
    meter: Meter,
}

impl<'a> Recorder<'a> {
    pub fn new(solver: &'a Solver, problem: &Problem<'_>, t0: f64, direction: f64) -> Result<Self, ErrorKind> {
        let mut nonnegative = problem.nonnegative.clone();
        if let Some(saved) = &solver.save_components {
            nonnegative.sort_unstable();
            nonnegative = (0..saved.len()).filter(|&at| nonnegative.binary_search(&saved[at]).is_ok()).collect();
        }
        let solution = Solution {
            times: Vec::new(),
            states: Vec::new(),
            width: solver.save_components.as_ref().map_or(problem.y0.len(), Vec::len),
            directions: 0,
            sensitivities: Vec::new(),
            final_sensitivities: Vec::new(),
            start_time: t0,
            final_time: t0,
            final_state: Vec::new(),
            events: Vec::new(),
            terminal_event: None,
            dense_from: t0,
            pieces: Vec::new(),
            nonnegative,
            thinned: false,
            corrected: false,
            stats: Stats::default(),
            method: solver.method,
            linear_algebra: None,
            pattern: None,
        };
        let pending = solver.save_at.as_deref().unwrap_or(&[]);
        // A terminal event may end the run before its output is too large.
        if !solver.streaming && !problem.events.iter().any(|event| event.terminal) {
            ErrorKind::check_memory(SAVED_STATES, solution.bytes_of_states(pending.len()))?;
        }
        Ok(Self {
            solver,
            solution,
            pending,
            direction,
            seen: 0,
            spacing: 1,
            provisional: false,
            staged: Vec::new(),
            scratch: Columns::default(),
            meter: Meter::default(),
        })
    }

    /// The output times before `end`.
    #[inline]
    pub fn due_before(&self, end: f64) -> &'a [f64] {
        let count = self.pending.iter().take_while(|&&time| self.direction * (end - time) > 0.0).count();
        &self.pending[..count]
    }

    /// When streaming, drops what the observer has seen.
    #[inline]
    pub fn begin_step(&mut self, time: f64) {
        if self.solver.streaming {
            self.solution.times.clear();
            self.solution.states.clear();
            self.solution.events.clear();
            self.solution.pieces.clear();
            self.solution.dense_from = time;
            self.provisional = false;
            self.meter = Meter::default();
        }
    }

    /// Makes room for what lies inside a step up to `end`, so that all of it is saved or none.
    pub fn reserve_interior(&mut self, end: f64, firings: usize, polynomial: &Polynomial) -> Result<(), ErrorKind> {
        self.reserve_states(self.due_before(end).len(), self.solution.times.len() + self.pending.len())?;
        let Self { solution, meter, .. } = self;
        let bytes = firings as f64 * solution.bytes_of_event();
        if !(meter.reserve(&mut solution.events, firings) && meter.take(bytes)) {
            return Err(ErrorKind::out_of_memory("the records of events", solution.bytes() + bytes));
        }
        let bytes = solution.bytes_of_piece(polynomial);
        if self.solver.dense_output && !(meter.reserve(&mut solution.pieces, 1) && meter.take(bytes)) {
            return Err(ErrorKind::out_of_memory("the interpolants of `dense_output`", solution.bytes() + bytes));
        }
        Ok(())
    }

    /// Makes room for `more` saved states, of which there will be at `most` so many in all.
    #[inline]
    fn reserve_states(&mut self, more: usize, most: usize) -> Result<(), ErrorKind> {
        let Solution { times, states, width, sensitivities, .. } = &mut self.solution;
        let staged = self.staged.len();
        if self.meter.reserve_within(times, more, most)
            && self.meter.reserve_within(states, more.saturating_mul(*width), most.saturating_mul(*width))
            && self.meter.reserve_within(sensitivities, more.saturating_mul(staged), most.saturating_mul(staged))
        {
            return Ok(());
        }
        let count = times.len() + more;
        Err(ErrorKind::out_of_memory(SAVED_STATES, self.solution.bytes_of_states(count)))
    }

    /// Saves what lies inside a step of size `h` from `cx.state.t`, of which the part up to `end` holds.
    pub fn interior(&mut self, cx: &Context<'_>, h: f64, end: f64, polynomial: &Polynomial) {
        let origin = cx.model.origin;
        let t = cx.state.t;
        let mut state = std::mem::take(&mut self.scratch);
        let mut wide = Columns::default();
        let due = self.due_before(end);
        for &time in due {
            cx.vectors.shape(&mut state, cx.n(), 1);
            cx.vectors.interpolate(&mut state, polynomial, ((time - origin) - t) / h, 0);
            if let Some(mut device) = cx.vectors.device() {
                device.request(state.span(0..1), false);
            } else {
                nonnegative::clip(&cx.model.problem.nonnegative, &mut state[0]);
                if let Some(tangents) = &cx.tangents {
                    wide.shape(tangents.len(), 1);
                    tangents.polynomial.value(&cx.model.threads, ((time - origin) - t) / h, wide.rows_mut());
                    self.stage_sensitivities(tangents, &wide[0]);
                }
                self.push(time, State::Whole(&state[0]));
            }
        }
        if cx.vectors.device().is_some_and(|mut device| device.collect(&mut self.solution.states)) {
            self.solution.times.extend(due);
        }
        self.pending = &self.pending[due.len()..];
        self.scratch = state;
        if self.solver.dense_output {
            let polynomial = self
                .solver
                .save_components
                .as_ref()
                .map_or_else(|| polynomial.clone(), |saved| polynomial.select(saved));
            self.solution.pieces.push(Piece { origin, t, h, end, polynomial });
        }
    }

    /// Takes the sensitivities that belong to the next state to be saved.
    pub fn stage_sensitivities(&mut self, tangents: &Tangents<'_>, wide: &[f64]) {
        self.solution.directions = tangents.scales.len();
        self.staged.clear();
        match &self.solver.save_components {
            Some(saved) => tangents.append(wide, saved.iter().copied(), &mut self.staged),
            None => tangents.append(wide, 0..self.solution.width, &mut self.staged),
        }
    }

    /// Saves a state that the run has reached. At the `last` one, times just beyond the span are due too.
    #[inline]
    pub fn arrive(&mut self, time: f64, y: State<'_>, last: bool) -> Result<(), ErrorKind> {
        if self.solver.save_at.is_none() {
            return self.save_step(time, y);
        }
        if self.is_due(time, last) { self.save_outputs(time, y, last) } else { Ok(()) }
    }

    #[inline]
    fn is_due(&self, time: f64, last: bool) -> bool {
        self.pending.first().is_some_and(|&due| last || self.direction * (time - due) >= 0.0)
    }

    /// Whether [`Self::arrive`] will keep the state beyond the next step. If not, [`Self::refresh_latest`] must be
    /// called before the solution is shown.
    pub fn keeps_state_at(&self, time: f64, last: bool) -> bool {
        if self.solver.save_at.is_none() { self.seen.is_multiple_of(self.spacing) } else { self.is_due(time, last) }
    }

    /// Takes the state at the latest time, which may be saved without its values.
    pub fn refresh_latest(&mut self, y: &[f64]) {
        if self.provisional {
            let states = &mut self.solution.states;
            states.truncate(states.len() - self.solution.width);
            select(self.solver, y, states);
        }
    }

    /// Forgets all that follows an earlier `time`, at which the state was `y`.
    pub fn rewind(&mut self, time: f64, y: &[f64]) {
        let is_reached = |other: &f64| self.direction * (time - other) >= 0.0;
        let Solution { times, states, width, .. } = &mut self.solution;
        if let Some(all) = &self.solver.save_at {
            self.pending = &all[all.partition_point(is_reached)..];
        } else if self.provisional {
            times.pop();
        }
        times.truncate(times.partition_point(is_reached));
        states.truncate(times.len() * *width);
        self.provisional = false;
        if self.solver.save_at.is_none() && times.last() != Some(&time) {
            self.push(time, State::Whole(y));
        }
    }

    #[inline(never)]
    fn save_outputs(&mut self, time: f64, y: State<'_>, last: bool) -> Result<(), ErrorKind> {
        while let Some((&due, rest)) = self.pending.split_first()
            && (last || self.direction * (time - due) >= 0.0)
        {
            self.reserve_states(1, self.solution.times.len() + self.pending.len())?;
            self.push(due, y);
            self.pending = rest;
        }
        Ok(())
    }

    pub fn event(&mut self, time: f64, index: usize, y: &[f64], time_sensitivities: Vec<f64>) {
        let mut state = Vec::new();
        select(self.solver, y, &mut state);
        self.solution.events.push(EventRecord { time, index, state, time_sensitivities });
    }

    #[inline]
    fn push(&mut self, time: f64, y: State<'_>) {
        let Solution { times, states, width, sensitivities, .. } = &mut self.solution;
        sensitivities.truncate(times.len() * self.staged.len());
        sensitivities.extend_from_slice(&self.staged);
        times.push(time);
        match y {
            State::Whole(y) => select(self.solver, y, states),
            State::Saved(y) => states.extend_from_slice(y),
            State::Unfetched => states.resize(states.len() + *width, f64::NAN),
        }
    }

    fn save_step(&mut self, time: f64, y: State<'_>) -> Result<(), ErrorKind> {
        let Solution { times, states, width, thinned, sensitivities, .. } = &mut self.solution;
        let width = *width;
        let staged = self.staged.len();
        let capacity = (self.solver.output_budget / (size_of::<f64>() * (width + staged + 1))).max(2);
        if self.provisional {
            times.pop();
        }
        if times.len() >= capacity && !self.solver.streaming {
            let kept = times.len().div_ceil(2);
            for row in 1..kept {
                times[row] = times[2 * row];
                states.copy_within(2 * row * width..(2 * row + 1) * width, row * width);
                sensitivities.copy_within(2 * row * staged..(2 * row + 1) * staged, row * staged);
            }
            times.truncate(kept);
            self.spacing = self.spacing.saturating_mul(2);
            *thinned = true;
        }
        states.truncate(times.len() * width);
        // Once thinned, the states reuse the memory that they have.
        if !*thinned {
            self.reserve_states(1, capacity)?;
        }
        self.provisional = !self.seen.is_multiple_of(self.spacing);
        self.seen += 1;
        self.push(time, y);
        Ok(())
    }
}

fn select(solver: &Solver, y: &[f64], out: &mut Vec<f64>) {
    match &solver.save_components {
        Some(saved) => out.extend(saved.iter().map(|&component| y[component])),
        None => out.extend_from_slice(y),
    }
}
