//! A function on four lanes, in the form that runs faster.

use super::batches::Batches;
use super::compile::Tape;
use super::run::Frame;
use crate::expr::function::Function;

/// In shorter batches an operation waits for the stores of the batch before.
const SHORTEST_BATCHES: usize = 8;

#[derive(Debug)]
pub(crate) struct NarrowTape(Form);

#[derive(Debug)]
enum Form {
    Chained(Tape),
    Batched(Batches),
}

impl NarrowTape {
    pub fn new(function: &Function) -> Self {
        let batches = Batches::new(function);
        Self(if batches.mean_length() >= SHORTEST_BATCHES {
            Form::Batched(batches)
        } else {
            Form::Chained(Tape::new(function))
        })
    }

    /// As [`Tape::frame`].
    pub fn frame(&self) -> Frame<1> {
        match &self.0 {
            Form::Chained(tape) => tape.frame(),
            Form::Batched(batches) => Frame::new(batches.slots, &batches.output_slots),
        }
    }

    /// Outputs that are always equal have the same slot.
    pub fn output_slots(&self) -> &[usize] {
        match &self.0 {
            Form::Chained(tape) => &tape.output_slots,
            Form::Batched(batches) => &batches.output_slots,
        }
    }

    /// Computes the outputs, of which only the first `lanes` are of interest.
    #[inline]
    pub fn run(&self, frame: &mut Frame<1>, lanes: usize) {
        match &self.0 {
            Form::Chained(tape) => tape.run_narrow(frame, lanes),
            Form::Batched(batches) => batches.run(frame.slots_mut(), lanes),
        }
    }
}
