//! A function as a list of instructions, each of which works on many lanes.
//!
//! The machine has an accumulator, which stays in the processor's vector registers. So a value that only the next
//! instruction needs never touches memory, and a sum of terms with constant factors is one instruction. Other values are in
//! *slots*, which are reused. Every operation rounds as it does on one `f64`, so a lane's bits depend neither on
//! its neighbours, nor on its position, nor, unless the run is fused, on the instruction set.

mod batches;
mod compile;
mod instruction;
mod narrow;
mod run;
mod schedule;
mod slots;

pub(crate) use compile::Tape;
pub(crate) use narrow::NarrowTape;
pub(crate) use run::{Frame, WIDE, WideFrame};
