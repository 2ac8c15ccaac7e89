//! The stage matrices of a run: when the Jacobian and the factors are renewed, and how a second-order
//! problem's systems are reduced to half their size.

use num_complex::Complex64;

use crate::error::Failure;
use crate::jacobian::{Jacobian, Point};
use crate::numeric::columns::Columns;
use crate::problem::Model;
use crate::stages::{Precision, Shift};

/// Factors serve for shifts within this relative distance: steps that differ by rounding.
const SAME_SHIFT: f64 = 1e-6;

/// A Jacobian is renewed after this many steps however well it seems to serve. One that has become far
/// too stiff in a few components damps both their corrections and their error estimates.
const OLDEST: usize = 50;

/// A slower contraction with a new Jacobian casts doubt on `f32` factors.
const DOUBTFUL_RATE: f64 = 0.03;

/// An `f32` solve that leaves more than this share of the error is given up.
const TOLERABLE_SOLVE_ERROR: f64 = 5e-3;

pub(crate) struct Linear {
    pub jacobian: Jacobian,
    /// The shifts of the first-order systems whose factors are held.
    shifts: Vec<Shift>,
    /// Their squares, for a second-order problem.
    squares: Vec<Shift>,
    reduced: Columns,
    /// Accepted steps since the Jacobian was evaluated.
    pub age: usize,
    /// Whether it must be evaluated before the next factorisation.
    pub due: bool,
    /// `f32` factors have been found accurate enough for shifts up to this size.
    trusted_shift: f64,
    pub evaluations: usize,
    pub factorizations: usize,
}

impl Linear {
    pub fn new(jacobian: Jacobian) -> Self {
        let (shifts, squares, reduced) = Default::default();
        Self {
            jacobian,
            shifts,
            squares,
            reduced,
            age: 0,
            due: true,
            trusted_shift: 0.0,
            evaluations: 0,
            factorizations: 0,
        }
    }

    pub fn renew(
        &mut self,
        model: &mut Model<'_>,
        point: Point<'_>,
        scratch: &mut [Columns; 2],
    ) -> Result<(), Failure> {
        self.due = true;
        self.evaluations += 1;
        self.jacobian.evaluate(model, point, scratch)?;
        (self.age, self.due) = (0, false);
        Ok(())
    }

    pub fn grow_older(&mut self) {
        self.age += 1;
        self.due |= self.age >= OLDEST;
    }

    /// The shifts of the latest factorisation.
    pub fn shifts(&self) -> &[Shift] {
        &self.shifts
    }

    /// Whether the factors that are held serve for `h` times these shifts.
    #[inline]
    pub fn holds(&self, h: f64, shifts: &[Shift]) -> bool {
        let near = |(held, wanted): (&Shift, &Shift)| {
            held.complex == wanted.complex
                && (held.value - wanted.value * h).l1_norm() <= SAME_SHIFT * held.value.l1_norm()
        };
        self.jacobian.systems.shifts().len() == shifts.len() && self.shifts.iter().zip(shifts).all(near)
    }

    pub fn set_shifts(&mut self, h: f64, shifts: &[Shift]) {
        self.shifts.clear();
        self.shifts.extend(shifts.iter().map(|shift| shift.scaled(h)));
    }

    /// Factors for the shifts that were set.
    pub async fn factor(&mut self, second_order: bool) -> Result<(), Failure> {
        self.factorizations += 1;
        if second_order {
            self.squares.clear();
            self.squares.extend(self.shifts.iter().map(|&shift| Shift { value: shift.value * shift.value, ..shift }));
        }
        Ok(self.jacobian.systems.factor(if second_order { &self.squares } else { &self.shifts }).await?)
    }

    /// Solves in place. The columns are laid out as `Systems::solve` describes.
    #[inline]
    pub async fn solve(&mut self, model: &Model<'_>, systems: &[usize], columns: &mut Columns) -> Result<(), Failure> {
        let whole_second_order_state = columns.n() > model.problem.equations;
        if whole_second_order_state {
            self.reduce(model, systems, columns);
        }
        let sides = if whole_second_order_state { &mut self.reduced } else { &mut *columns };
        self.jacobian.systems.solve(systems, sides).await?;
        if whole_second_order_state {
            self.expand(systems, columns);
        }
        Ok(())
    }

    /// `x - σ·v = a` and `M·v - σ·J·x = b` give `(M - σ²·J)·x = M·a + σ·b`.
    fn reduce(&mut self, model: &Model<'_>, systems: &[usize], columns: &Columns) {
        let n = model.problem.equations;
        self.reduced.shape(n, columns.count());
        for (from, to) in columns.iter().zip(self.reduced.iter_mut()) {
            match &model.problem.mass {
                Some(mass) => mass.multiply(&from[..n], to),
                None => to.copy_from_slice(&from[..n]),
            }
        }
        for_each_product(
            &self.shifts,
            systems,
            |shift| shift,
            |to, from, weight| {
                self.reduced[to].iter_mut().zip(&columns[from][n..]).for_each(|(to, b)| *to += weight * b);
            },
        );
    }

    /// `v = (x - a)/σ`
    fn expand(&mut self, systems: &[usize], columns: &mut Columns) {
        let n = self.reduced.n();
        for (column, x) in columns.iter_mut().zip(self.reduced.iter_mut()) {
            column[n..].fill(0.0);
            column.iter_mut().zip(x).for_each(|(a, x)| (*a, *x) = (*x, *x - *a));
        }
        for_each_product(&self.shifts, systems, Complex64::finv, |to, from, weight| {
            columns[to][n..].iter_mut().zip(&self.reduced[from]).for_each(|(v, change)| *v += weight * change);
        });
    }

    /// After an iteration that contracted at `rate`, goes to `f64` factors if `f32` ones are to blame.
    /// That is measured, by solving a system whose solution is known: nonlinearity slows Newton too.
    pub async fn review_precision(&mut self, rate: f64, allowed: &[f64], model: &Model<'_>) -> Result<bool, Failure> {
        let systems = &mut self.jacobian.systems;
        if rate < DOUBTFUL_RATE || systems.describe().precision == Precision::Double {
            return Ok(false);
        }
        let sizes = systems.shifts().iter().copied().enumerate();
        let Some((index, shift)) = sizes.max_by(|a, b| a.1.value.norm().total_cmp(&b.1.value.norm())) else {
            return Ok(false);
        };
        if shift.value.norm() <= self.trusted_shift {
            return Ok(false);
        }
        // The smoothest vector is the one that rounding harms most, since its terms cancel.
        let (known, probe) = (&allowed[..model.problem.equations], &mut self.reduced);
        probe.shape(known.len(), 2);
        match &model.problem.mass {
            Some(mass) => mass.multiply(known, &mut probe[0]),
            None => probe[0].copy_from_slice(known),
        }
        let matrix = systems.jacobian();
        for row in 0..known.len() {
            let product: f64 = matrix.layout.row(row).map(|(column, slot)| matrix.values[slot] * known[column]).sum();
            probe[0][row] -= shift.value.re * product;
            probe[1][row] = -shift.value.im * product;
        }
        systems.solve(&[index], probe).await?;
        let solved = probe[0].iter().zip(&probe[1]).zip(known);
        if solved.into_iter().all(|((re, im), known)| (re - known).abs() + im.abs() <= TOLERABLE_SOLVE_ERROR * known) {
            self.trusted_shift = 2.0 * shift.value.norm();
            return Ok(false);
        }
        Ok(systems.raise_precision()?)
    }
}

/// Calls `add(to, from, weight)` for each real term in the products of `factor(shift)` and the
/// right-hand sides, where `to` and `from` are columns.
fn for_each_product(
    shifts: &[Shift],
    systems: &[usize],
    factor: impl Fn(Complex64) -> Complex64,
    mut add: impl FnMut(usize, usize, f64),
) {
    let mut column = 0;
    for shift in systems.iter().map(|&system| shifts[system]) {
        let weight = factor(shift.value);
        add(column, column, weight.re);
        if shift.complex {
            add(column, column + 1, -weight.im);
            add(column + 1, column, weight.im);
            add(column + 1, column + 1, weight.re);
        }
        column += shift.width();
    }
}
