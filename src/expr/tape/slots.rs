//! The place of each value in a frame. A slot is free again after the last instruction that reads it.

use super::instruction::{Instruction, NONE};
use crate::expr::function::Function;
use crate::expr::operation::Op;

pub(super) struct Slots {
    pub count: usize,
    /// [`NONE`] for a value that only the accumulator holds.
    pub of_value: Vec<u32>,
    pub constants: Vec<(usize, f64)>,
}

impl Slots {
    /// Replaces the names of values by slots in the instructions. The first of the `values` are the function's nodes.
    /// An output goes straight to its target if nothing reads the old value there any more.
    pub fn assign(
        function: &Function,
        values: usize,
        instructions: &mut [Instruction],
        outputs: &[u32],
        targets: &[usize],
    ) -> Self {
        let mut reads_left = vec![0_usize; values];
        let operands = instructions.iter().flat_map(|next| [next.load, next.a, next.b]);
        for value in operands.filter(|&value| value != NONE).chain(outputs.iter().copied()) {
            reads_left[value as usize] += 1;
        }
        let mut target_of = vec![None; values];
        outputs.iter().zip(targets).for_each(|(&value, &target)| target_of[value as usize] = Some(target));

        let mut slots = Self { count: function.inputs(), of_value: vec![NONE; values], constants: Vec::new() };
        let mut value_of_input = vec![None; function.inputs()];
        for (value, &op) in function.ops.iter().enumerate() {
            if let Op::Input(input) = op {
                slots.of_value[value] = input;
                value_of_input[input as usize] = Some(value);
            } else if let Some(constant) = op.as_constant().filter(|_| reads_left[value] > 0) {
                slots.constants.push((slots.count, constant));
                slots.of_value[value] = slots.add();
            }
        }

        let mut free = Vec::new();
        for next in instructions {
            for operand in [&mut next.load, &mut next.a, &mut next.b].into_iter().filter(|operand| **operand != NONE) {
                let value = *operand as usize;
                *operand = slots.of_value[value];
                reads_left[value] -= 1;
                if reads_left[value] == 0 && *operand as usize >= function.inputs() {
                    free.push(*operand);
                }
            }
            let value = next.store as usize;
            let is_vacant = |&target: &usize| value_of_input[target].is_none_or(|old| reads_left[old] == 0);
            if let Some(target) = target_of[value].filter(is_vacant) {
                slots.of_value[value] = target as u32;
            } else if reads_left[value] > 0 {
                slots.of_value[value] = free.pop().unwrap_or_else(|| slots.add());
            }
            next.store = slots.of_value[value];
        }
        slots
    }

    fn add(&mut self) -> u32 {
        self.count += 1;
        self.count as u32 - 1
    }
}
