//! The masked driver in SIMD lanes. Each thread steps one group of members, and refills a lane when its member has
//! left. The newcomers wait in a second group, where the start of a whole group costs as much as that of one would.
//!
//! Lanes never exchange values, and a branch that a member does not take leaves it as it was. So its bits do not
//! depend on its neighbours or on the threads.

use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use super::job::Job;
use super::masked::program::{Role, Save, Statement, Variable};
use super::masked::{Guard, MaskedDriver, Status};
use super::results::{Slot, Sweep};
use super::tally::Tally;
use crate::expr::{Expr, Function, Tape, WIDE, WideFrame};
use crate::numeric::threads::{Threads, WORTH_SHARING_NS};

/// The deepest nesting of branches and loops. Each level has a mask, in a register after the variables.
const DEPTH: usize = 3;

/// A [`Statement`] with its arithmetic on a tape.
enum Instruction<'a> {
    Run(Tape),
    Read { cursor: Variable, targets: &'a [Variable] },
    Save(&'a Save),
    Branch { condition: Variable, repeats: bool, body: Vec<Instruction<'a>> },
}

pub(super) struct Lanes<'a> {
    driver: &'a MaskedDriver,
    instructions: Vec<Instruction<'a>>,
    /// What each thread starts from.
    frame: WideFrame,
    /// The value that each carried variable has in a new member.
    starting_values: Vec<(usize, f64)>,
}

/// A bit for each lane.
type Mask = u64;
const ALL_LANES: Mask = Mask::MAX >> (Mask::BITS as usize - WIDE);

fn lanes_of(mut mask: Mask) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        lane
    })
}

impl<'a> Lanes<'a> {
    pub fn new(driver: &'a MaskedDriver) -> Self {
        let roles = &driver.program.roles;
        let instructions = compile(&driver.program.statements, roles, 0);
        let frame = largest_tape(&instructions).expect("a turn has arithmetic").frame();
        let carried = |(register, role): (usize, &Role)| match *role {
            Role::Carried(value) | Role::Constant(value) => Some((register, value)),
            Role::Temporary | Role::Setting(_) => None,
        };
        let mut lanes = Self { driver, instructions, frame, starting_values: Vec::new() };
        for (register, value) in roles.iter().enumerate().filter_map(carried) {
            lanes.frame.input_mut(register).fill(value);
            if matches!(roles[register], Role::Carried(_)) {
                lanes.starting_values.push((register, value));
            }
        }
        lanes
    }

    /// Fills the slots of `block`, whose member `index` is the job's `member(index)`.
    pub fn solve(
        &self,
        job: &Job<'_>,
        threads: &Threads,
        member: &(dyn Fn(usize) -> usize + Sync),
        block: &mut Sweep,
    ) -> Tally {
        let workers = threads.count().min(block.len().div_ceil(WIDE));
        let mut tallies: Vec<Tally> = (0..workers).map(|_| Tally::default()).collect();
        let unstarted = Mutex::new(block.slots());
        threads.for_each(WORTH_SHARING_NS, &mut tallies, &|_, tally| {
            let take =
                || unstarted.lock().unwrap_or_else(PoisonError::into_inner).by_ref().take(WIDE).collect::<Vec<_>>();
            let mut slots = std::iter::repeat_with(take).take_while(|slots| !slots.is_empty()).flatten().fuse();
            let mut running = Group::new(self, job);
            let mut waiting = Group::new(self, job);
            loop {
                for lane in lanes_of(ALL_LANES & !running.occupied) {
                    if waiting.occupied == 0 {
                        waiting.start(member, &mut slots, tally);
                    }
                    running.take_from(&mut waiting, lane);
                }
                if running.occupied == 0 {
                    break;
                }
                running.take_turn(tally);
            }
        });
        let mut total = Tally::default();
        tallies.into_iter().for_each(|tally| total.add(tally));
        total
    }
}

/// Outside all branches nothing is masked: what an empty lane computes is never read.
fn compile<'a>(statements: &'a [Statement], roles: &[Role], depth: usize) -> Vec<Instruction<'a>> {
    assert!(depth <= DEPTH, "the driver's branches nest too deeply");
    let branch =
        |condition, repeats, body| Instruction::Branch { condition, repeats, body: compile(body, roles, depth + 1) };
    let instruction = |statement: &'a Statement| match statement {
        Statement::Assign { function, targets } => Instruction::Run(tape(function, targets, roles, depth)),
        Statement::Read { cursor, targets } => Instruction::Read { cursor: *cursor, targets },
        Statement::Save(save) => Instruction::Save(save),
        Statement::If { condition, body } => branch(*condition, false, body),
        Statement::While { condition, body } => branch(*condition, true, body),
    };
    statements.iter().map(instruction).collect()
}

fn tape(function: &Function, targets: &[Variable], roles: &[Role], depth: usize) -> Tape {
    let masked = Function::trace(roles.len() + DEPTH, |registers| {
        let input = |(&register, role): (&Expr, &Role)| match *role {
            Role::Setting(value) => Expr::from(value),
            _ => register,
        };
        let inputs: Vec<Expr> = registers.iter().zip(roles).take(function.inputs()).map(input).collect();
        let mask = if depth == 0 { Expr::from(1.0) } else { registers[roles.len() + depth - 1] };
        function
            .call(&inputs)
            .into_iter()
            .zip(targets)
            .map(|(value, target)| mask.select(value, registers[target.0]))
            .collect()
    });
    let targets: Vec<usize> = targets.iter().map(|target| target.0).collect();
    Tape::in_place(&masked.expect("it uses only its own symbols"), &targets)
}

fn largest_tape<'t>(instructions: &'t [Instruction<'_>]) -> Option<&'t Tape> {
    let tapes = instructions.iter().filter_map(|instruction| match instruction {
        Instruction::Run(tape) => Some(tape),
        Instruction::Branch { body, .. } => largest_tape(body),
        Instruction::Read { .. } | Instruction::Save(_) => None,
    });
    tapes.max_by_key(|tape| tape.registers())
}

/// The members in the lanes of one frame.
struct Group<'g, 's> {
    lanes: &'g Lanes<'g>,
    job: &'g Job<'g>,
    frame: WideFrame,
    occupied: Mask,
    slots: [Option<Slot<'s>>; WIDE],
    /// Only if there is a limit on the wall time.
    started: [Option<Instant>; WIDE],
}

impl<'g, 's> Group<'g, 's> {
    fn new(lanes: &'g Lanes<'g>, job: &'g Job<'g>) -> Self {
        let slots = std::array::from_fn(|_| None);
        Self { lanes, job, frame: lanes.frame.clone(), occupied: 0, slots, started: [None; WIDE] }
    }

    /// Fills an empty group with new members, and starts their first segments.
    fn start(
        &mut self,
        member: &dyn Fn(usize) -> usize,
        unstarted: &mut dyn Iterator<Item = Slot<'s>>,
        tally: &mut Tally,
    ) {
        let Lanes { driver, instructions, starting_values, .. } = self.lanes;
        let mut vacant = 0..WIDE;
        for slot in unstarted {
            let inputs = || self.job.inputs(member(slot.index));
            if !inputs().all(f64::is_finite) {
                tally.tripped.push((slot.index, Guard::NotFinite));
                continue;
            }
            if self.occupied == 0 {
                starting_values.iter().for_each(|&(register, value)| self.frame.input_mut(register).fill(value));
            }
            let lane = vacant.start;
            for (variable, value) in driver.ending.y.iter().chain(&driver.parameters).zip(inputs()) {
                self.frame.input_mut(variable.0)[lane] = value;
            }
            self.slots[lane] = Some(slot);
            self.occupied |= 1 << lane;
            vacant.start += 1;
            if vacant.is_empty() {
                break;
            }
        }
        self.execute(&instructions[..1], self.occupied, 0);
        self.frame.input_mut(driver.is_starting.0).fill(0.0);
    }

    /// Moves a member of the other group into this lane, if it has any.
    fn take_from(&mut self, other: &mut Self, lane: usize) {
        let Some(source) = lanes_of(other.occupied).next() else { return };
        for &(register, _) in &self.lanes.starting_values {
            self.frame.input_mut(register)[lane] = other.frame.input(register)[source];
        }
        self.slots[lane] = other.slots[source].take();
        self.started[lane] = self.job.solver.max_wall_time.map(|_| Instant::now());
        other.occupied &= !(1 << source);
        self.occupied |= 1 << lane;
    }

    /// One attempt for each member. Those that end leave their lanes.
    fn take_turn(&mut self, tally: &mut Tally) {
        let ending = &self.lanes.driver.ending;
        let late = self.out_of_time(self.occupied);
        self.execute(&self.lanes.instructions, self.occupied, 0);
        for lane in lanes_of(late) {
            self.frame.input_mut(ending.status.0)[lane] = Status::Tripped(Guard::TimeLimit).code();
        }
        let leaving = self.occupied & self.nonzero(ending.status);
        for lane in lanes_of(leaving) {
            if let Some(slot) = self.slots[lane].take() {
                tally.record(self.job, ending, slot, |variable| self.frame.input(variable.0)[lane]);
            }
        }
        self.occupied &= !leaving;
    }

    fn out_of_time(&self, occupied: Mask) -> Mask {
        if self.job.solver.is_cancelled() {
            return occupied;
        }
        let Some(limit) = self.job.solver.max_wall_time else { return 0 };
        let now = Instant::now();
        let is_late = |&lane: &usize| self.started[lane].is_some_and(|started| now - started >= limit);
        lanes_of(occupied).filter(is_late).fold(0, |mask, lane| mask | 1 << lane)
    }

    fn nonzero(&self, variable: Variable) -> Mask {
        let values = &self.frame.input(variable.0)[..WIDE];
        values.iter().enumerate().fold(0, |mask, (lane, &value)| mask | Mask::from(value != 0.0) << lane)
    }

    fn execute(&mut self, instructions: &[Instruction<'_>], mask: Mask, depth: usize) {
        let driver = self.lanes.driver;
        for instruction in instructions {
            match *instruction {
                Instruction::Run(ref tape) => tape.run_fused(&mut self.frame),
                Instruction::Read { cursor, targets } => {
                    for lane in lanes_of(mask) {
                        let entries = &driver.timetable[self.frame.input(cursor.0)[lane] as usize..];
                        targets
                            .iter()
                            .zip(entries)
                            .for_each(|(target, &entry)| self.frame.input_mut(target.0)[lane] = entry);
                    }
                }
                Instruction::Save(save) => lanes_of(mask).for_each(|lane| self.save(save, lane)),
                Instruction::Branch { condition, repeats, ref body } => {
                    let mut inner = mask & self.nonzero(condition);
                    while inner != 0 {
                        let register = &mut self.frame.input_mut(driver.program.roles.len() + depth)[..WIDE];
                        register.fill(0.0);
                        lanes_of(inner).for_each(|lane| register[lane] = 1.0);
                        self.execute(body, inner, depth + 1);
                        inner &= if repeats { self.nonzero(condition) } else { 0 };
                    }
                }
            }
        }
    }

    fn save(&mut self, save: &Save, lane: usize) {
        let Some(slot) = &mut self.slots[lane] else { return };
        let value = |variable: Variable| self.frame.input(variable.0)[lane];
        let outputs = &self.lanes.driver.timetable[value(save.cursor) as usize..];
        let count = outputs.iter().take_while(|&&output| output <= value(save.end)).count();
        let width = save.curves.len();
        let states = &mut slot.states[value(save.saved) as usize * width..];
        for (row, output) in outputs[..count].iter().enumerate() {
            let theta = (output - value(save.clock)) / value(save.step);
            for (place, curve) in states[row * width..].iter_mut().zip(&save.curves) {
                *place = curve.at(theta, value);
            }
        }
        for counter in [save.cursor, save.saved] {
            self.frame.input_mut(counter.0)[lane] += count as f64;
        }
    }
}
