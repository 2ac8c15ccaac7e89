//! The interpreter of a tape, and the memory that it works in.

use super::compile::Tape;
use super::instruction::{Code, Instruction, NONE};
use crate::numeric::simd::{Isa, LANES, Quad, vectorized};

/// The accumulator takes twelve of AVX2's sixteen registers, which leaves room for the operands.
const WIDE_QUADS: usize = 12;

/// The lanes of a [`WideFrame`].
pub(crate) const WIDE: usize = WIDE_QUADS * LANES;

pub(crate) type WideFrame = Frame<WIDE_QUADS>;

/// The slots of one tape, with `4·QUADS` lanes in each.
#[derive(Clone, Debug)]
pub(crate) struct Frame<const QUADS: usize> {
    slots: Vec<[Quad; QUADS]>,
    output_slots: Vec<usize>,
}

impl<const QUADS: usize> Frame<QUADS> {
    pub(super) fn new(slots: usize, output_slots: &[usize]) -> Self {
        Self { slots: vec![[Quad::ZERO; QUADS]; slots], output_slots: output_slots.to_vec() }
    }

    #[inline(always)]
    pub fn input(&self, input: usize) -> &[f64] {
        bytemuck::cast_slice(&self.slots[input])
    }

    #[inline(always)]
    pub fn input_mut(&mut self, input: usize) -> &mut [f64] {
        bytemuck::cast_slice_mut(&mut self.slots[input])
    }

    /// What the latest run gave.
    #[inline(always)]
    pub fn output(&self, output: usize) -> &[f64] {
        bytemuck::cast_slice(&self.slots[self.output_slots[output]])
    }

    #[inline(always)]
    pub fn outputs_in_lane(&self, lane: usize) -> impl Iterator<Item = f64> {
        self.output_slots.iter().map(move |&slot| bytemuck::cast_slice(&self.slots[slot])[lane])
    }
}

impl Frame<1> {
    /// The inputs come first.
    #[inline(always)]
    pub fn slots_mut(&mut self) -> &mut [Quad] {
        self.slots.as_flattened_mut()
    }

    #[inline(always)]
    pub fn output_quad(&self, output: usize) -> Quad {
        self.slots[self.output_slots[output]][0]
    }
}

impl Tape {
    /// A frame whose inputs are zero, and whose outputs are this tape's.
    pub fn frame<const QUADS: usize>(&self) -> Frame<QUADS> {
        Frame::new(self.slots, &self.output_slots)
    }

    /// Computes the outputs in every lane.
    pub fn run(&self, frame: &mut WideFrame) {
        vectorized!(|isa| self.interpret::<WIDE_QUADS, false>(isa, &mut frame.slots, WIDE));
    }

    /// As [`Self::run`], but a product that only one sum uses is not rounded, where the processor can do that.
    pub fn run_fused(&self, frame: &mut WideFrame) {
        vectorized!(|isa| self.interpret::<WIDE_QUADS, true>(isa, &mut frame.slots, WIDE));
    }

    /// As [`Self::run`], where only the first `lanes` are of interest.
    pub fn run_narrow(&self, frame: &mut Frame<1>, lanes: usize) {
        vectorized!(|isa| self.interpret::<1, false>(isa, &mut frame.slots, lanes));
    }

    #[inline(always)]
    fn interpret<const QUADS: usize, const FUSES: bool>(
        &self,
        isa: impl Isa,
        slots: &mut [[Quad; QUADS]],
        lanes: usize,
    ) {
        macro_rules! add_mul {
            ($c:expr, $a:expr, $b:expr) => {
                if FUSES { isa.add_mul($c, $a, $b) } else { isa.add($c, isa.mul($a, $b)) }
            };
        }
        macro_rules! sub_mul {
            ($c:expr, $a:expr, $b:expr) => {
                if FUSES { isa.sub_mul($c, $a, $b) } else { isa.sub($c, isa.mul($a, $b)) }
            };
        }
        for &(slot, constant) in &self.constants {
            slots[slot] = [isa.splat(constant); QUADS];
        }
        let mut accumulator = [Quad::ZERO; QUADS];
        for next in &self.instructions {
            // Sets each quad of the accumulator `x`, given those of the named slots.
            macro_rules! update {
                (|$x:ident $(, $slot:ident)*| $value:expr) => {{
                    $(let $slot = &slots[next.$slot as usize];)*
                    for quad in 0..QUADS {
                        let $x = accumulator[quad];
                        $(let $slot = $slot[quad];)*
                        accumulator[quad] = $value;
                    }
                }};
            }
            if next.load != NONE {
                update!(|_x, load| load);
            }
            match next.code {
                Code::Copy => {}
                Code::AddTerms => {
                    for term in &self.terms[next.item as usize..][..next.b as usize] {
                        let factor = isa.splat(term.factor);
                        let slot = &slots[term.slot as usize];
                        for quad in 0..QUADS {
                            accumulator[quad] = add_mul!(accumulator[quad], slot[quad], factor);
                        }
                    }
                }
                Code::SubFrom => update!(|x, a| isa.sub(a, x)),
                Code::Mul => update!(|x, a| isa.mul(x, a)),
                Code::Square => update!(|x| isa.mul(x, x)),
                Code::Div => update!(|x, a| isa.div(x, a)),
                Code::DivInto => update!(|x, a| isa.div(a, x)),
                Code::AddProduct => update!(|x, a, b| add_mul!(x, a, b)),
                Code::SubProduct => update!(|x, a, b| sub_mul!(x, a, b)),
                Code::MulAdd => update!(|x, a, b| add_mul!(b, x, a)),
                Code::MulSub => update!(|x, a, b| isa.sub(isa.mul(x, a), b)),
                Code::MulSubFrom => update!(|x, a, b| sub_mul!(b, x, a)),
                Code::Scale => {
                    let k = isa.splat(self.factors[next.item as usize]);
                    update!(|x| isa.mul(x, k));
                }
                Code::ScaleAdd => {
                    let k = isa.splat(self.factors[next.item as usize]);
                    update!(|x, a| add_mul!(a, x, k));
                }
                Code::Min => update!(|x, a| isa.if_equal(x, x, isa.min(a, x), a)),
                Code::Max => update!(|x, a| isa.if_equal(x, x, isa.max(a, x), a)),
                Code::Less => update!(|x, a| isa.if_less(x, a, isa.splat(1.0), Quad::ZERO)),
                Code::AtMost => update!(|x, a| isa.if_at_most(x, a, isa.splat(1.0), Quad::ZERO)),
                Code::Select => update!(|x, a, b| isa.if_equal(x, Quad::ZERO, b, a)),
                Code::Abs => update!(|x| isa.abs(x)),
                Code::Sqrt => update!(|x| isa.sqrt(x)),
                Code::FiniteOrZero => update!(|x| isa.if_at_most(isa.abs(x), isa.splat(f64::MAX), x, Quad::ZERO)),
                Code::Pow | Code::Call => {
                    // A copy, since the accumulator would leave the registers if its address were taken.
                    let mut values = accumulator;
                    let exponents = slots.get(next.a as usize).map_or(&[][..], |slot| bytemuck::cast_slice(slot));
                    self.lane_by_lane(next, &mut bytemuck::cast_slice_mut(&mut values)[..lanes], exponents);
                    accumulator = values;
                }
            }
            if next.store != NONE {
                let slot = &mut slots[next.store as usize];
                #[expect(
                    clippy::manual_memcpy,
                    reason = "a slice of the accumulator could take it out of the registers"
                )]
                for quad in 0..QUADS {
                    slot[quad] = accumulator[quad];
                }
            }
        }
    }

    #[inline(never)]
    fn lane_by_lane(&self, instruction: &Instruction, values: &mut [f64], exponents: &[f64]) {
        if instruction.code == Code::Pow {
            values.iter_mut().zip(exponents).for_each(|(x, &exponent)| *x = x.powf(exponent));
        } else {
            let function = self.functions[instruction.item as usize];
            values.iter_mut().for_each(|x| *x = function.apply(*x, &self.tables));
        }
    }
}
