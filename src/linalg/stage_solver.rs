//! The stage systems of a step: `M - shift·J` for the matrix that the Jacobian hands over.
//!
//! It stands above the batch. It reduces a second-order problem's systems to half their size, and finds out
//! when `f32` factors are no longer good enough.

use num_complex::Complex64;

use super::accuracy::Accuracy;
use super::engine::{Config, Description, Factorization, Precision, Shift};
use super::error::BatchError;
use super::small::SmallFactors;
use super::stats::BatchStats;
use super::systems::Systems;
use crate::matrix::{Layout, Mass, Matrix};
use crate::numeric::columns::Columns;
use crate::numeric::simd::{LANES, vectorized};

/// A slower contraction with a new Jacobian casts doubt on `f32` factors: it costs an iteration more.
/// The stiff plate in tests/heuristics.rs needs this constant and the next.
const DOUBTFUL_RATE: f64 = 0.03;

/// An `f32` solve that leaves more than this share of the error is given up.
pub(super) const TOLERABLE_SOLVE_ERROR: f64 = 5e-3;

/// A solve that passes is trusted up to this multiple of its shift, where it would leave a third of the
/// doubtful rate.
const TRUSTED_GROWTH: f64 = 2.0;

/// Each call that takes a Jacobian must be given the one of the latest [`Self::set_jacobian`].
pub(crate) struct StageSolver<'p> {
    systems: Systems,
    mass: Option<&'p Mass>,
    is_second_order: bool,
    /// The shifts of the first-order systems, and their squares for a second-order problem.
    shifts: Vec<Shift>,
    squares: Vec<Shift>,
    /// Of the engine, as of the latest factorisation.
    description: Description,
    /// The right-hand sides of a second-order problem, at half their size.
    reduced: Columns,
    /// `f32` factors have been found accurate enough for shifts up to this size.
    trusted_shift: f64,
    factorizations: usize,
    /// Solves are for this multiple of the shift that was factored. Unless it is 1, there is one real shift.
    pub shift_ratio: f64,
    second_solve: Columns,
}

impl<'p> StageSolver<'p> {
    pub fn new(
        layout: &Layout,
        mass: Option<&'p Mass>,
        is_second_order: bool,
        config: Config,
    ) -> Result<Self, BatchError> {
        let systems = systems_for(layout, mass, config)?;
        Ok(Self {
            description: systems.describe(),
            systems,
            mass,
            is_second_order,
            shifts: Vec::new(),
            squares: Vec::new(),
            reduced: Columns::default(),
            trusted_shift: 0.0,
            factorizations: 0,
            shift_ratio: 1.0,
            second_solve: Columns::default(),
        })
    }

    /// Drops the factors, since the Jacobian has new values. Its layout may have changed too.
    #[inline]
    pub fn set_jacobian(&mut self, jacobian: &Matrix) -> Result<(), BatchError> {
        self.systems.note_new_jacobian();
        if *self.systems.layout() != jacobian.layout {
            let stats = self.systems.stats;
            self.systems = systems_for(&jacobian.layout, self.mass, self.systems.config().clone())?;
            self.systems.stats = stats;
        }
        Ok(())
    }

    #[inline]
    pub fn set_shifts(&mut self, h: f64, shifts: &[Shift]) {
        self.shifts.clear();
        self.shifts.extend(shifts.iter().map(|shift| shift.scaled(h)));
    }

    /// The shifts that were set.
    #[inline]
    pub fn shifts(&self) -> &[Shift] {
        &self.shifts
    }

    /// The same if their factors are held, and otherwise none.
    #[inline]
    pub fn factored(&self) -> &[Shift] {
        if self.systems.shifts().is_empty() { &[] } else { &self.shifts }
    }

    /// The shift of largest modulus, with its index.
    #[inline]
    pub fn widest_shift(&self) -> Option<(usize, Shift)> {
        Shift::widest(&self.shifts)
    }

    /// Factors for the shifts that were set.
    #[inline]
    pub async fn factor(&mut self, jacobian: &Matrix) -> Result<(), BatchError> {
        self.factorizations += 1;
        if self.is_second_order {
            self.squares.clear();
            self.squares.extend(self.shifts.iter().map(|&shift| shift.squared()));
        }
        self.systems.factor(jacobian, if self.is_second_order { &self.squares } else { &self.shifts }).await?;
        self.description = self.systems.describe();
        Ok(())
    }

    /// Whether solves are only as accurate as is asked.
    #[inline]
    pub fn is_iterative(&self) -> bool {
        matches!(self.description.factorization, Factorization::Multigrid { .. })
    }

    /// Takes the tolerances in whose norm an iterative solve measures its error, and whether the step can be
    /// shortened if it stalls.
    #[inline]
    pub fn set_tolerances(&mut self, tolerances: &[f64], can_shorten: bool) {
        if self.is_iterative() {
            self.systems.can_shorten = can_shorten;
            let n = self.systems.layout().n();
            self.systems.accuracy.set_tolerances(&tolerances[..n]);
        }
    }

    /// Asks the next solves for a `relative` error, or for the least that the precision allows. Gives the error that
    /// they may then have, which is 0 for an LU.
    #[inline]
    pub fn ask_accuracy(&mut self, relative: f64) -> f64 {
        if !self.is_iterative() {
            return 0.0;
        }
        self.systems.accuracy.relative = relative.max(Accuracy::tightest(self.description.precision));
        self.systems.accuracy.relative
    }

    /// Solves in place. The columns are laid out as `Systems::solve` describes.
    #[inline]
    pub async fn solve(
        &mut self,
        jacobian: &Matrix,
        systems: &[usize],
        columns: &mut Columns,
    ) -> Result<(), BatchError> {
        self.solve_as_factored(jacobian, systems, columns).await?;
        if self.shift_ratio != 1.0 {
            self.move_shift(jacobian, columns).await?;
        }
        Ok(())
    }

    /// Turns `x = S·r`, where `S` is the inverse that was factored, into `(x + (q - 1)·S·M·x)/q` for the ratio `q`.
    /// That is exact on infinitely stiff components and on those that `J` does not move, such as conserved sums. On
    /// any that decays it is off by at most `(q - 1)²/2q`, which is 3.5% at a ratio of 1.3.
    async fn move_shift(&mut self, jacobian: &Matrix, x: &mut Columns) -> Result<(), BatchError> {
        let mut second = std::mem::take(&mut self.second_solve);
        second.copy_from(x);
        if let Some(mass) = self.mass {
            // Of a whole second-order state, `M` multiplies the second half.
            let first = x.n() - jacobian.size();
            mass.multiply(&x[0][first..], &mut second[0][first..]);
        }
        self.solve_as_factored(jacobian, &[0], &mut second).await?;
        let share = self.shift_ratio.recip();
        x[0].iter_mut().zip(&second[0]).for_each(|(x, second)| *x = second + share * (*x - second));
        self.second_solve = second;
        Ok(())
    }

    #[inline]
    async fn solve_as_factored(
        &mut self,
        jacobian: &Matrix,
        systems: &[usize],
        columns: &mut Columns,
    ) -> Result<(), BatchError> {
        let is_whole_state = columns.n() > jacobian.size();
        if is_whole_state {
            self.reduce(systems, columns);
        }
        let sides = if is_whole_state { &mut self.reduced } else { &mut *columns };
        self.systems.solve(jacobian, systems, sides).await?;
        if is_whole_state {
            self.expand(systems, columns);
        }
        Ok(())
    }

    /// As [`Self::solve`] for one real right-hand side of a small system, without the batch's bookkeeping.
    /// False, with nothing done, for any other request.
    #[inline]
    pub fn solve_small(&mut self, systems: &[usize], columns: &mut Columns) -> bool {
        let &[system] = systems else { return false };
        if self.shifts[system].is_complex() || columns.n() > self.systems.layout().n() {
            return false;
        }
        let Some((factors, right_hand_sides)) = self.systems.small_factors() else { return false };
        *right_hand_sides += 1;
        vectorized!(|isa| factors.solve_real(isa, system, &mut columns[0]));
        true
    }

    /// As [`Self::solve_small`] for any systems, each with `count` right-hand sides that lie side by side in rows of
    /// this `width`.
    pub fn solve_small_wide(&mut self, systems: &[usize], count: usize, width: usize, columns: &mut Columns) -> bool {
        let factors = self.systems.small_factors().filter(|_| width.is_multiple_of(LANES));
        let Some((factors, right_hand_sides)) = factors else { return false };
        *right_hand_sides += count * systems.len();
        let mut parts = columns.iter_mut().map(bytemuck::cast_slice_mut);
        for &system in systems {
            let re = parts.next().unwrap_or_default();
            let im = if self.shifts[system].is_complex() { parts.next().unwrap_or_default() } else { &mut [] };
            factors.solve_wide(system, width / LANES, re, im);
        }
        true
    }

    /// As `Systems::small_factors`.
    #[inline]
    pub fn small_factors(&mut self) -> Option<(SmallFactors<'_>, &mut usize)> {
        self.systems.small_factors()
    }

    /// The engine as of the latest factorisation.
    #[inline]
    pub fn description(&self) -> Description {
        self.description
    }

    /// The engine as it is now, its counts, and the number of batched factorisations.
    pub fn report(&self) -> (Description, BatchStats, usize) {
        (self.systems.describe(), self.systems.stats, self.factorizations)
    }

    /// Whether `f32` factors may be to blame for an iteration that contracted at `rate`.
    #[inline]
    pub fn is_in_doubt(&self, rate: f64) -> bool {
        // Multigrid tests its own precision.
        rate >= DOUBTFUL_RATE && self.description.precision == Precision::Single && !self.is_iterative()
    }

    /// Goes to `f64` factors if the present ones are too inaccurate, and says whether it did. Nonlinearity slows
    /// an iteration too, so this is measured, by solving a system whose solution is the vector of typical `sizes`.
    /// A smooth vector is the one that rounding harms most, since its terms cancel.
    pub async fn review_precision(&mut self, jacobian: &Matrix, sizes: &[f64]) -> Result<bool, BatchError> {
        let Some((index, _)) = self.widest_shift() else { return Ok(false) };
        let Some(shift) = self.systems.shifts().get(index).map(|shift| shift.value) else { return Ok(false) };
        if shift.norm() <= self.trusted_shift {
            return Ok(false);
        }
        let mut probe = Columns::zeros(sizes.len(), 2);
        times_mass(self.mass, sizes, &mut probe[0]);
        for row in 0..sizes.len() {
            let terms = jacobian.layout.row(row).map(|(column, slot)| jacobian.values[slot] * sizes[column]);
            let product: f64 = terms.sum();
            probe[0][row] -= shift.re * product;
            probe[1][row] = -shift.im * product;
        }
        self.systems.solve(jacobian, &[index], &mut probe).await?;
        let is_accurate =
            |i: usize| (probe[0][i] - sizes[i]).abs() + probe[1][i].abs() <= TOLERABLE_SOLVE_ERROR * sizes[i];
        if (0..sizes.len()).all(is_accurate) {
            self.trusted_shift = TRUSTED_GROWTH * shift.norm();
            return Ok(false);
        }
        self.systems.raise_precision()
    }

    /// `x - σ·v = a` and `M·v - σ·J·x = b` give `(M - σ²·J)·x = M·a + σ·b`.
    fn reduce(&mut self, systems: &[usize], columns: &Columns) {
        let n = self.systems.layout().n();
        self.reduced.shape(n, columns.count());
        for (from, to) in columns.iter().zip(self.reduced.iter_mut()) {
            times_mass(self.mass, &from[..n], to);
        }
        for_each_product(&self.shifts, systems, std::convert::identity, |to, from, weight| {
            self.reduced[to].iter_mut().zip(&columns[from][n..]).for_each(|(to, b)| *to += weight * b);
        });
    }

    /// `v = (x - a)/σ`
    fn expand(&mut self, systems: &[usize], columns: &mut Columns) {
        let n = self.reduced.n();
        for (column, solution) in columns.iter_mut().zip(self.reduced.iter_mut()) {
            column[n..].fill(0.0);
            // The column's `a` becomes `x`, and the solution becomes `x - a`.
            for (entry, x) in column.iter_mut().zip(solution) {
                *x -= std::mem::replace(entry, *x);
            }
        }
        for_each_product(&self.shifts, systems, Complex64::finv, |to, from, weight| {
            columns[to][n..].iter_mut().zip(&self.reduced[from]).for_each(|(v, change)| *v += weight * change);
        });
    }
}

fn systems_for(layout: &Layout, mass: Option<&Mass>, config: Config) -> Result<Systems, BatchError> {
    let mut systems = Systems::new(layout.clone(), config)?;
    if let Some(mass) = mass {
        systems.set_mass(mass.entries.iter().copied())?;
    }
    Ok(systems)
}

fn times_mass(mass: Option<&Mass>, x: &[f64], out: &mut [f64]) {
    match mass {
        Some(mass) => mass.multiply(x, out),
        None => out.copy_from_slice(x),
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
        if shift.is_complex() {
            add(column, column + 1, -weight.im);
            add(column + 1, column, weight.im);
            add(column + 1, column + 1, weight.re);
        }
        column += shift.width();
    }
}
