//! A function of `(t, y, p)`, evaluated for a few states at a time.

use std::sync::Arc;

use crate::expr::{Frame, Function, Tape};
use crate::problem::pool::Pool;

/// A tape, without the work that depends on the parameters alone.
#[derive(Debug)]
pub(super) struct Compiled {
    of_parameters: Function,
    tape: Tape,
    states: usize,
}

impl Compiled {
    pub fn new(function: &Function, states: usize) -> Arc<Self> {
        let (of_parameters, rest) = function.hoist(1 + states);
        Arc::new(Self { of_parameters, tape: Tape::new(&rest), states })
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
        for (t, y) in points {
            frame.input_mut(0)[lanes] = t;
            y.iter().enumerate().for_each(|(state, &value)| frame.input_mut(1 + state)[lanes] = value);
            lanes += 1;
        }
        self.compiled.tape.run_narrow(&mut frame, lanes);
        let result = read(&frame);
        self.frames.give_back(frame);
        result
    }

    /// All outputs at one point.
    pub fn evaluate(&self, t: f64, y: &[f64], out: &mut [f64]) {
        self.run([(t, y)].into_iter(), |frame| copy_lane(frame, 0, out));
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

#[inline]
pub(super) fn copy_lane(frame: &Frame<1>, lane: usize, out: &mut [f64]) {
    out.iter_mut().zip(frame.outputs_in_lane(lane)).for_each(|(out, value)| *out = value);
}
