//! The form in which the masked driver is traced: straight blocks of arithmetic, with branches and loops around them.
//!
//! A program is written for one member. A kernel runs it as it stands. SIMD lanes take a branch if any of them
//! does, and a mask keeps the others as they were.

use std::ops::{Index, IndexMut};

use crate::expr::{Expr, Function};

/// One number of a member. A condition is 1 or 0, and a count is a whole number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Variable(pub usize);

/// Where a variable's value comes from, and how long it lasts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    /// It lasts from turn to turn, and a new member starts with this value.
    Carried(f64),
    /// Each turn writes it before reading it.
    Temporary,
    /// The same for all members of a sweep. A kernel reads it from memory, so that it serves other sweeps too.
    Setting(f64),
    /// Known when the program is traced.
    Constant(f64),
}

#[derive(Debug)]
pub(crate) enum Statement {
    /// Sets each target to its output. The function's inputs are the first variables.
    Assign {
        function: Function,
        targets: Vec<Variable>,
    },
    /// Sets the targets to the entries of the timetable from `cursor` on.
    Read {
        cursor: Variable,
        targets: Vec<Variable>,
    },
    Save(Save),
    If {
        condition: Variable,
        body: Vec<Statement>,
    },
    While {
        condition: Variable,
        body: Vec<Statement>,
    },
}

/// Saves the state at each output time of the timetable from `cursor` up to the clock `end`, and advances `cursor`
/// and `saved`. Members have different numbers of outputs in a step, so this is done for one at a time.
#[derive(Debug)]
pub(crate) struct Save {
    pub cursor: Variable,
    pub saved: Variable,
    pub clock: Variable,
    pub step: Variable,
    pub end: Variable,
    /// Those of the saved components.
    pub curves: Vec<Curve>,
}

/// One component's interpolant: `(1 - θ)·first + θ·(last + (1 - θ)·Σ bends[k]·θ^k)`, which is exact at both ends.
#[derive(Clone, Debug)]
pub(crate) struct Curve {
    pub first: Variable,
    pub last: Variable,
    pub bends: Vec<Variable>,
}

impl Curve {
    /// The value at `theta`, in numbers or in symbols.
    #[inline]
    pub fn at<T>(&self, theta: T, value: impl Fn(Variable) -> T) -> T
    where
        T: Copy + From<f64> + std::ops::Add<Output = T> + std::ops::Sub<Output = T> + std::ops::Mul<Output = T>,
    {
        let rest = T::from(1.0) - theta;
        let bend = self.bends.iter().rev().fold(T::from(0.0), |sum, &bend| sum * theta + value(bend));
        rest * value(self.first) + theta * (value(self.last) + rest * bend)
    }
}

/// The statements of one turn, which is one attempt at a step, and the variables that they work on.
#[derive(Debug, Default)]
pub(crate) struct Program {
    pub roles: Vec<Role>,
    pub statements: Vec<Statement>,
}

impl Program {
    pub(super) fn variable(&mut self, role: Role) -> Variable {
        declare(&mut self.roles, role)
    }

    pub(super) fn variables(&mut self, count: usize, role: Role) -> Vec<Variable> {
        (0..count).map(|_| self.variable(role)).collect()
    }

    /// Adds a block of arithmetic.
    ///
    /// # Panics
    /// If the block uses a symbol of another, which is a mistake in the driver.
    pub(super) fn assign<T>(&mut self, body: impl FnOnce(&mut Block<'_>) -> T) -> T {
        let roles = &mut self.roles;
        let mut traced = None;
        let function = Function::trace(roles.len(), |inputs| {
            let value = |(&input, role): (&Expr, &Role)| match *role {
                Role::Constant(value) => Expr::from(value),
                _ => input,
            };
            let values = inputs.iter().zip(roles.iter()).map(value).collect();
            let mut block = Block { roles, values, targets: Vec::new() };
            let result = body(&mut block);
            block.targets.sort_unstable_by_key(|target| target.0);
            block.targets.dedup();
            let outputs = block.all(&block.targets);
            traced = Some((block.targets, result));
            outputs
        });
        let (function, (targets, result)) = function.ok().zip(traced).expect("a block uses only its own symbols");
        if !targets.is_empty() {
            self.statements.push(Statement::Assign { function, targets });
        }
        result
    }

    pub(super) fn read(&mut self, cursor: Variable, targets: &[Variable]) {
        self.statements.push(Statement::Read { cursor, targets: targets.to_vec() });
    }

    pub(super) fn when<T>(&mut self, condition: Variable, body: impl FnOnce(&mut Self) -> T) -> T {
        let (body, result) = self.nested(body);
        self.statements.push(Statement::If { condition, body });
        result
    }

    pub(super) fn repeat_while<T>(&mut self, condition: Variable, body: impl FnOnce(&mut Self) -> T) -> T {
        let (body, result) = self.nested(body);
        self.statements.push(Statement::While { condition, body });
        result
    }

    fn nested<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> (Vec<Statement>, T) {
        let outer = std::mem::take(&mut self.statements);
        let result = body(self);
        (std::mem::replace(&mut self.statements, outer), result)
    }
}

/// What a kernel is sized by.
#[cfg(feature = "gpu")]
impl Program {
    pub fn carried(&self) -> Vec<Variable> {
        (0..self.roles.len()).filter(|&k| matches!(self.roles[k], Role::Carried(_))).map(Variable).collect()
    }

    /// Those of all blocks, each counted once.
    pub fn operations(&self) -> usize {
        /// Roughly the operations in a shader's `exp` or `ln` for `f64`.
        const PER_CALL: usize = 50;
        functions(&self.statements).into_iter().map(|block| block.operations() + PER_CALL * block.calls()).sum()
    }

    pub fn largest(&self, measure: fn(&Function) -> usize) -> usize {
        functions(&self.statements).into_iter().map(measure).fold(0, usize::max)
    }
}

#[cfg(feature = "gpu")]
fn functions(statements: &[Statement]) -> Vec<&Function> {
    let mut all = Vec::new();
    for statement in statements {
        match statement {
            Statement::Assign { function, .. } => all.push(function),
            Statement::If { body, .. } | Statement::While { body, .. } => all.extend(functions(body)),
            Statement::Read { .. } | Statement::Save(_) => {}
        }
    }
    all
}

fn declare(roles: &mut Vec<Role>, role: Role) -> Variable {
    roles.push(role);
    Variable(roles.len() - 1)
}

/// The variables inside a block. Indexing gives a variable's latest value, or assigns to it.
pub(super) struct Block<'a> {
    roles: &'a mut Vec<Role>,
    values: Vec<Expr>,
    targets: Vec<Variable>,
}

impl Block<'_> {
    pub fn all(&self, variables: &[Variable]) -> Vec<Expr> {
        variables.iter().map(|&variable| self[variable]).collect()
    }

    /// Assigns where `condition` holds.
    pub fn set_if(&mut self, condition: Expr, variable: Variable, value: impl Into<Expr>) {
        self[variable] = condition.select(value.into(), self[variable]);
    }

    /// A temporary variable that starts with this value.
    pub fn variable(&mut self, value: impl Into<Expr>) -> Variable {
        self.declare(Role::Temporary, value.into())
    }

    /// Hands a value to the later blocks of this turn, which must not assign to it.
    pub fn keep(&mut self, value: Expr) -> Variable {
        self.declare(value.as_constant().map_or(Role::Temporary, Role::Constant), value)
    }

    pub fn keep_all(&mut self, values: &[Expr]) -> Vec<Variable> {
        values.iter().map(|&value| self.keep(value)).collect()
    }

    /// As [`Self::keep`], for later turns too.
    pub fn carry(&mut self, value: Expr) -> Variable {
        self.declare(value.as_constant().map_or(Role::Carried(0.0), Role::Constant), value)
    }

    fn declare(&mut self, role: Role, value: Expr) -> Variable {
        let variable = declare(self.roles, role);
        self.values.push(value);
        if !matches!(role, Role::Constant(_)) {
            self.targets.push(variable);
        }
        variable
    }
}

impl Index<Variable> for Block<'_> {
    type Output = Expr;

    fn index(&self, variable: Variable) -> &Expr {
        &self.values[variable.0]
    }
}

impl IndexMut<Variable> for Block<'_> {
    fn index_mut(&mut self, variable: Variable) -> &mut Expr {
        self.targets.push(variable);
        &mut self.values[variable.0]
    }
}
