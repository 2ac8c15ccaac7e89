//! A large function on four lanes, as batches of like operations.
//!
//! With so few lanes, choosing what to do next costs a tape more than the arithmetic. A large model repeats a few
//! formulas, so its operations can be sorted into long runs of one kind, each of which is a plain loop.

use super::instruction::{Instruction, NONE};
use super::schedule::{Form, Step, schedule};
use super::slots::Slots;
use crate::expr::function::Function;
use crate::expr::operation::{Binary, Node, Op, Table, Unary};
use crate::numeric::simd::{Isa, Quad, vectorized};

/// So many operations are sorted together. The values that they pass on then take at most 16 KiB of the cache.
const WINDOW: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Unary(Unary),
    Binary(Binary),
    Select,
    Fused(Form),
}

#[derive(Debug)]
pub(super) struct Batches {
    /// What each batch does, and how many operations it has.
    batches: Vec<(Kind, usize)>,
    /// Of each operation, the slots of the result and of three operands. All are below `slots`.
    operations: Vec<[u32; 4]>,
    tables: Vec<Table>,
    constants: Vec<(usize, f64)>,
    pub slots: usize,
    pub output_slots: Vec<usize>,
}

/// An operation that has fewer than three operands repeats one.
fn describe(step: Step) -> (Kind, [Node; 3]) {
    match step {
        Step::Fused { form, factors: [a, b], term } => (Kind::Fused(form), [a, b, term]),
        Step::Plain(Op::Unary(op, a)) => (Kind::Unary(op), [a; 3]),
        Step::Plain(Op::Binary(op, a, b)) => (Kind::Binary(op), [a, b, b]),
        Step::Plain(Op::Select(condition, a, b)) => (Kind::Select, [condition, a, b]),
        Step::Plain(Op::Input(_) | Op::Constant(_)) => unreachable!("leaves are not scheduled"),
    }
}

impl Batches {
    pub fn new(function: &Function) -> Self {
        let mut batches: Vec<(Kind, usize)> = Vec::new();
        let mut instructions = Vec::new();
        // Each operation joins the first batch of its kind that follows those of its operands.
        let mut first_after = vec![0; function.ops.len()];
        for window in schedule(function).chunks(WINDOW) {
            let start = batches.len();
            let mut members: Vec<Vec<Instruction>> = Vec::new();
            for &(node, step) in window {
                let (kind, operands) = describe(step);
                let earliest = operands.iter().map(|operand| first_after[operand.index()]).fold(start, usize::max);
                let batch = (earliest..batches.len()).find(|&batch| batches[batch].0 == kind).unwrap_or_else(|| {
                    batches.push((kind, 0));
                    members.push(Vec::new());
                    batches.len() - 1
                });
                batches[batch].1 += 1;
                first_after[node.index()] = batch + 1;
                let [load, a, b] = operands.map(|operand| operand.index() as u32);
                members[batch - start].push(Instruction { a, b, ..Instruction::copy(load, node.index() as u32) });
            }
            instructions.extend(members.into_iter().flatten());
        }
        let outputs: Vec<u32> = function.results.iter().map(|node| node.index() as u32).collect();
        let slots = Slots::assign(function, function.ops.len(), &mut instructions, &outputs, &[]);
        let operations: Vec<[u32; 4]> =
            instructions.iter().map(|next| [next.store, next.load, next.a, next.b]).collect();
        assert!(operations.as_flattened().iter().all(|&slot| slot != NONE && (slot as usize) < slots.count));
        Self {
            batches,
            operations,
            tables: function.tables.clone(),
            output_slots: outputs.iter().map(|&value| slots.of_value[value as usize] as usize).collect(),
            constants: slots.constants,
            slots: slots.count,
        }
    }

    /// The mean number of operations in a batch.
    pub fn mean_length(&self) -> usize {
        self.operations.len() / self.batches.len().max(1)
    }

    /// Computes the outputs, of which only the first `lanes` are of interest.
    pub fn run(&self, slots: &mut [Quad], lanes: usize) {
        vectorized!(|isa| self.interpret(isa, &mut slots[..self.slots], lanes));
    }

    #[inline(always)]
    fn interpret(&self, isa: impl Isa, slots: &mut [Quad], lanes: usize) {
        for &(slot, constant) in &self.constants {
            slots[slot] = isa.splat(constant);
        }
        let one = isa.splat(1.0);
        let mut rest = &self.operations[..];
        for &(kind, length) in &self.batches {
            let operations;
            (operations, rest) = rest.split_at(length);
            macro_rules! for_each {
                (|$($operand:ident),+| $value:expr) => {
                    for &[result, a, b, c] in operations {
                        // SAFETY: `new` checked that every slot is below `self.slots`, which is the length of `slots`.
                        // Checks would slow the rods of `benches/comparison --derivatives` by 6 to 9%.
                        unsafe {
                            let [$($operand,)+ ..] = [*slots.get_unchecked(a as usize), *slots.get_unchecked(b as usize), *slots.get_unchecked(c as usize)];
                            *slots.get_unchecked_mut(result as usize) = $value;
                        }
                    }
                };
            }
            match kind {
                Kind::Binary(Binary::Add) => for_each!(|a, b| isa.add(a, b)),
                Kind::Binary(Binary::Sub) => for_each!(|a, b| isa.sub(a, b)),
                Kind::Binary(Binary::Mul) => for_each!(|a, b| isa.mul(a, b)),
                Kind::Binary(Binary::Div) => for_each!(|a, b| isa.div(a, b)),
                Kind::Binary(Binary::Min) => for_each!(|a, b| isa.if_equal(a, a, isa.min(b, a), b)),
                Kind::Binary(Binary::Max) => for_each!(|a, b| isa.if_equal(a, a, isa.max(b, a), b)),
                Kind::Binary(Binary::Less) => for_each!(|a, b| isa.if_less(a, b, one, Quad::ZERO)),
                Kind::Binary(Binary::AtMost) => for_each!(|a, b| isa.if_at_most(a, b, one, Quad::ZERO)),
                Kind::Fused(Form::TermPlusProduct) => for_each!(|a, b, c| isa.add(c, isa.mul(a, b))),
                Kind::Fused(Form::TermMinusProduct) => for_each!(|a, b, c| isa.sub(c, isa.mul(a, b))),
                Kind::Fused(Form::ProductMinusTerm) => for_each!(|a, b, c| isa.sub(isa.mul(a, b), c)),
                Kind::Select => for_each!(|a, b, c| isa.if_equal(a, Quad::ZERO, c, b)),
                Kind::Unary(Unary::Neg) => for_each!(|a| isa.mul(a, isa.splat(-1.0))),
                Kind::Unary(Unary::Abs) => for_each!(|a| isa.abs(a)),
                Kind::Unary(Unary::Sqrt) => for_each!(|a| isa.sqrt(a)),
                Kind::Unary(op) => lane_by_lane(operations, slots, lanes, |a, _| op.apply(a, &self.tables)),
                Kind::Binary(Binary::Pow) => lane_by_lane(operations, slots, lanes, f64::powf),
            }
        }
    }
}

#[inline(never)]
fn lane_by_lane(operations: &[[u32; 4]], slots: &mut [Quad], lanes: usize, apply: impl Fn(f64, f64) -> f64) {
    for &[result, a, b, _] in operations {
        let mut values = slots[a as usize];
        values.0[..lanes].iter_mut().zip(slots[b as usize].0).for_each(|(a, b)| *a = apply(*a, b));
        slots[result as usize] = values;
    }
}
