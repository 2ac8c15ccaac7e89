//! A function of `(t, y, p)`, evaluated for a few states at a time.

use std::sync::Arc;

use crate::expr::{Frame, Function, NarrowTape};
use crate::numeric::simd::vectorized;
use crate::numeric::transpose::{into_lanes, out_of_lanes};
use crate::problem::pool::Pool;

/// A tape, without the work that depends on the parameters alone.
#[derive(Debug)]
pub(super) struct Compiled {
    of_parameters: Function,
    pub tape: NarrowTape,
    states: usize,
}

impl Compiled {
    pub fn new(function: &Function, states: usize) -> Arc<Self> {
        let (of_parameters, rest) = function.hoist(1 + states);
        Arc::new(Self { of_parameters, tape: NarrowTape::new(&rest), states })
    }
}

/// A compiled function with values for its parameters.
pub(super) struct Bound {
    compiled: Arc<Compiled>,
    parameters: Arc<[f64]>,
    /// Each holds what follows from the parameters.
    frames: Pool<Frame<1>>,
}

impl Bound {
    pub fn new(compiled: &Arc<Compiled>, parameters: &Arc<[f64]>) -> Self {
        Self { compiled: compiled.clone(), parameters: parameters.clone(), frames: Pool::default() }
    }

    /// Evaluates up to four points `(t, y)`, one in each lane, and lets `read` see the outputs.
    #[inline]
    pub fn run<'y, T>(&self, points: impl Iterator<Item = (f64, &'y [f64])>, read: impl FnOnce(&Frame<1>) -> T) -> T {
        let mut frame = self.frames.take().unwrap_or_else(|| self.new_frame());
        let mut lanes = 0;
        let (time, states) = frame.slots_mut()[..=self.compiled.states].split_at_mut(1);
        let note_time = |(t, y)| {
            time[0].0[lanes] = t;
            lanes += 1;
            y
        };
        vectorized!(|isa| into_lanes(isa, points.map(note_time), states));
        self.compiled.tape.run(&mut frame, lanes);
        let result = read(&frame);
        self.frames.give_back(frame);
        result
    }

    /// All `n` outputs at up to four points.
    #[inline]
    pub fn evaluate<'v>(
        &self,
        points: impl Iterator<Item = (f64, &'v [f64])>,
        n: usize,
        out: impl Iterator<Item = &'v mut [f64]>,
    ) {
        self.run(points, |frame| vectorized!(|isa| out_of_lanes(isa, n, |output| frame.output_quad(output), out)));
    }

    #[cold]
    fn new_frame(&self) -> Frame<1> {
        let Compiled { of_parameters, tape, states } = &*self.compiled;
        let mut frame = tape.frame();
        for (index, value) in of_parameters.evaluate(&self.parameters).into_iter().enumerate() {
            frame.input_mut(1 + states + index).fill(value);
        }
        frame
    }
}
