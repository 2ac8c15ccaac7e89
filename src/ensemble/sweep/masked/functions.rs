//! The functions of a system, without the costly work that depends on the parameters alone.

use std::ops::Range;

use crate::expr::{Expr, Function};
use crate::problem::Symbolic;

/// Each takes the time, the state and the *coefficients*: the parameters, or what is derived from them.
pub(super) struct Functions {
    pub rhs: Function,
    pub time_derivative: Function,
    pub jacobian: Function,
    pub terminal: Option<Function>,
    /// From the parameters to the coefficients, if they differ.
    pub coefficients: Option<Function>,
}

impl Functions {
    /// Rates such as Arrhenius's are derived once for a member. Plain arithmetic is cheaper to repeat than to store.
    pub fn new(symbolic: &Symbolic, terminal: Option<&Function>) -> Self {
        let n = symbolic.rhs.outputs();
        let parts = [&symbolic.rhs, &symbolic.time_derivative, &symbolic.jacobian].into_iter().chain(terminal);
        let joined = traced(symbolic.rhs.inputs(), |inputs| parts.flat_map(|part| part.call(inputs)).collect());
        let (once, rest) = joined.hoist(1 + n);
        let coefficients = (once.calls() > 0).then_some(once);
        let all = if coefficients.is_some() { rest } else { joined };
        let part = |outputs: Range<usize>| traced(all.inputs(), |inputs| all.call(inputs)[outputs].to_vec());
        let jacobian = 2 * n..2 * n + symbolic.entries.len();
        Self {
            rhs: part(0..n),
            time_derivative: part(n..2 * n),
            terminal: terminal.map(|_| part(jacobian.end..jacobian.end + 1)),
            jacobian: part(jacobian),
            coefficients,
        }
    }
}

fn traced(inputs: usize, body: impl FnOnce(&[Expr]) -> Vec<Expr>) -> Function {
    Function::trace(inputs, body).expect("it uses only its own symbols")
}
