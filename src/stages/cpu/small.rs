//! Small dense systems, four at a time in SIMD lanes. Each lane pivots on its own.
//!
//! The factors are kept as a list of their nonzero entries in the order of use, so that a solve is
//! one flat loop, and the zeros of a reaction network or a circuit cost nothing. Up to four rows the
//! list keeps its zeros, so that each entry's place is a constant and a solve stays in registers.

use std::task::Poll;

use super::lanes::{Mode, Planner, Ports, minus_shifts};
use super::number::{Lanes, Number, Pair};
use crate::matrix::Layout;
use crate::numeric::columns::Columns;
use crate::numeric::simd::{Isa, LANES, Quad, vectorized};
use crate::stages::engine::{Description, Engine, Pencil, Precision, Progress, Shift, Target};
use crate::stages::{BatchError, BatchStats};

/// The diagonal stays the pivot while no entry below it is this many times larger, once rows are
/// scaled. Swaps leave the lanes, and spoil the zeros that they share.
const PIVOT_TOLERANCE: f64 = 100.0;

/// `x[to] -= value·x[from]`
#[derive(Clone, Copy)]
struct Step {
    value: Pair,
    to: u8,
    from: u8,
}

/// The factors of four systems as `P·A = L·D·U`, with unit triangles.
#[derive(Default)]
struct Group {
    /// `(lane, row, row)`, in order.
    swaps: Vec<(usize, usize, usize)>,
    lower: Vec<Step>,
    inverse_pivots: Vec<Pair>,
    upper: Vec<Step>,
}

pub(super) struct SmallDense {
    n: usize,
    groups: Vec<Group>,
    /// The matrix under elimination, row by row; in a solve, the right-hand sides.
    work: Vec<Pair>,
    /// For each row, the reciprocal of its size.
    row_scales: Vec<Quad>,
    planner: Planner,
}

impl SmallDense {
    pub fn new(n: usize) -> Self {
        let work = vec![Pair::default(); (n * n).max(LANES)];
        Self { n, groups: Vec::new(), work, row_scales: vec![Quad::ZERO; n], planner: Planner::default() }
    }

    /// Gives the lane of a singular system, if there is one.
    #[inline(always)]
    fn factor_group(
        &mut self,
        isa: impl Isa,
        n: usize,
        index: usize,
        pencil: Pencil<'_>,
        shift: Pair,
    ) -> Option<usize> {
        let (a, scales, group) = (&mut self.work[..n * n], &mut self.row_scales[..n], &mut self.groups[index]);
        let jacobian = &pencil.jacobian[..n * n];
        for i in 0..n {
            let mut size = Quad::ZERO;
            for j in 0..n {
                let mass = pencil.mass.map_or(f64::from(i == j), |mass| mass[i * n + j]);
                a[i * n + j] = Pair::entry(isa, mass, shift, jacobian[i * n + j]);
                size = isa.add(size, a[i * n + j].size(isa));
            }
            scales[i] = size.recip(isa);
        }
        group.swaps.clear();
        group.inverse_pivots.clear();
        for k in 0..n {
            let mut below = Quad::ZERO;
            for i in k + 1..n {
                below = isa.max(isa.mul(a[i * n + k].size(isa), scales[i]), below);
            }
            let allowed = isa.mul(a[k * n + k].size(isa), isa.mul(scales[k], isa.splat(PIVOT_TOLERANCE)));
            if !isa.all_at_most(below, allowed) {
                swap_pivots(n, k, a, scales, &mut group.swaps);
            }
            let mut inverse = a[k * n + k].recip(isa);
            let size = inverse.size(isa);
            if !(isa.all_at_most(size, isa.splat(SAFE_SIZE)) && isa.all_at_most(isa.splat(1.0 / SAFE_SIZE), size)) {
                match careful_recip(a[k * n + k]) {
                    Ok(careful) => inverse = careful,
                    Err(lane) => return Some(lane),
                }
            }
            group.inverse_pivots.push(inverse);
            let (done, rest) = a.split_at_mut((k + 1) * n);
            let pivot_row = &mut done[k * n + k + 1..];
            for below in 0..n - 1 - k {
                let row = &mut rest[below * n..][..n];
                if !is_zero(isa, row[k]) {
                    let multiplier = row[k].mul(isa, inverse);
                    row[k] = multiplier;
                    for (entry, &above) in row[k + 1..].iter_mut().zip(&*pivot_row) {
                        *entry = entry.sub_mul(isa, multiplier, above);
                    }
                }
            }
            for entry in pivot_row {
                *entry = entry.mul(isa, inverse);
            }
        }
        group.list(isa, n, a);
        None
    }
}

/// A pivot within this factor of 1 can be squared.
const SAFE_SIZE: f64 = 1e150;

#[inline(always)]
fn is_zero(isa: impl Isa, value: Pair) -> bool {
    isa.all_at_most(value.size(isa), Quad::ZERO)
}

/// Brings each lane's largest scaled entry of column `k` to the diagonal.
fn swap_pivots(n: usize, k: usize, a: &mut [Pair], scales: &mut [Quad], swaps: &mut Vec<(usize, usize, usize)>) {
    for lane in 0..LANES {
        let size = |i: usize| (a[i * n + k].re.0[lane].abs() + a[i * n + k].im.0[lane].abs()) * scales[i].0[lane];
        let best = (k + 1..n).fold(k, |best, i| if size(i) > size(best) { i } else { best });
        if best != k {
            swaps.push((lane, k, best));
            (0..n).for_each(|j| swap_in_lane(a, lane, k * n + j, best * n + j));
            scales[best].0[lane] = scales[k].0[lane];
        }
    }
}

#[inline]
fn swap_in_lane(values: &mut [Pair], lane: usize, a: usize, b: usize) {
    let flat: &mut [f64] = bytemuck::cast_slice_mut(values);
    for part in [lane, LANES + lane] {
        flat.swap(2 * LANES * a + part, 2 * LANES * b + part);
    }
}

/// The reciprocal without squaring, or the lane in which there is none.
#[cold]
fn careful_recip(pivot: Pair) -> Result<Pair, usize> {
    let mut inverse = Pair::default();
    for lane in 0..LANES {
        let value = num_complex::Complex64::new(pivot.re.0[lane], pivot.im.0[lane]).finv();
        if !value.is_finite() {
            return Err(lane);
        }
        (inverse.re.0[lane], inverse.im.0[lane]) = (value.re, value.im);
    }
    Ok(inverse)
}

impl Group {
    fn with_capacity(n: usize) -> Self {
        let triangle = || Vec::with_capacity(n * (n - 1) / 2);
        let (swaps, inverse_pivots) = (Vec::with_capacity(LANES * n), Vec::with_capacity(n));
        Self { swaps, lower: triangle(), inverse_pivots, upper: triangle() }
    }

    #[inline(always)]
    fn list(&mut self, isa: impl Isa, n: usize, a: &[Pair]) {
        self.lower.clear();
        self.upper.clear();
        for from in 0..n {
            for to in from + 1..n {
                if n <= LANES || !is_zero(isa, a[to * n + from]) {
                    self.lower.push(Step { value: a[to * n + from], to: to as u8, from: from as u8 });
                }
                let (to, from) = (n - 1 - to, n - 1 - from);
                if n <= LANES || !is_zero(isa, a[to * n + from]) {
                    self.upper.push(Step { value: a[to * n + from], to: to as u8, from: from as u8 });
                }
            }
        }
    }

    /// Each lane with its own system.
    #[inline(always)]
    fn solve_lanes(&self, isa: impl Isa, mut ports: Ports<'_>, x: &mut [Pair]) {
        let quads = &mut x.as_chunks_mut::<LANES>().0[..ports.len];
        for (quad, rows) in quads.iter_mut().enumerate() {
            *rows = ports.gather(isa, quad);
        }
        self.solve_rows(isa, x);
        for (quad, rows) in x.as_chunks::<LANES>().0[..ports.len].iter().enumerate() {
            ports.scatter(isa, quad, *rows);
        }
    }

    #[inline(always)]
    fn solve_rows(&self, isa: impl Isa, x: &mut [Pair]) {
        for &(lane, a, b) in &self.swaps {
            swap_in_lane(x, lane, a, b);
        }
        self.substitute(
            isa,
            x,
            #[inline(always)]
            |value| *value,
        );
    }

    /// As [`Self::substitute`] where `N`, at most four, is the size of the systems.
    #[inline(always)]
    fn substitute_unrolled<const N: usize>(&self, isa: impl Isa, x: &mut [Pair; LANES]) {
        let (lower, upper) = (&self.lower[..N * (N - 1) / 2], &self.upper[..N * (N - 1) / 2]);
        let place = |from: usize, to: usize| from * (2 * N - from - 3) / 2 + to - 1;
        for from in 0..N {
            for to in from + 1..N {
                x[to] = x[to].sub_mul(isa, lower[place(from, to)].value, x[from]);
            }
        }
        for (x, &inverse) in x.iter_mut().zip(&self.inverse_pivots[..N]) {
            *x = x.mul(isa, inverse);
        }
        for from in 0..N {
            for to in from + 1..N {
                x[N - 1 - to] = x[N - 1 - to].sub_mul(isa, upper[place(from, to)].value, x[N - 1 - from]);
            }
        }
    }

    /// One right-hand side for the real system in `lane`.
    #[inline(always)]
    fn solve_one(&self, isa: impl Isa, lane: usize, x: &mut [f64]) {
        let lane = lane % LANES;
        self.swaps.iter().filter(|swap| swap.0 == lane).for_each(|&(_, a, b)| x.swap(a, b));
        self.substitute(
            isa,
            x,
            #[inline(always)]
            |value| value.re.0[lane],
        );
    }

    #[inline(always)]
    fn substitute<T: Number>(&self, isa: impl Isa, x: &mut [T], read: impl Fn(&Pair) -> T) {
        for step in &self.lower {
            let to = usize::from(step.to);
            x[to] = x[to].sub_mul(isa, read(&step.value), x[usize::from(step.from)]);
        }
        for (x, inverse) in x.iter_mut().zip(&self.inverse_pivots) {
            *x = x.mul(isa, read(inverse));
        }
        for step in &self.upper {
            let to = usize::from(step.to);
            x[to] = x[to].sub_mul(isa, read(&step.value), x[usize::from(step.from)]);
        }
    }
}

/// The factors of up to four small systems, for use inside another kernel.
pub(crate) struct SmallFactors<'a> {
    group: &'a Group,
    work: &'a mut [Pair],
}

impl SmallFactors<'_> {
    /// Sets rows `4·quad..4·quad + 4` of the right-hand sides. System 0 is real and has `columns[0]`;
    /// the others are complex and have two columns each.
    #[inline(always)]
    pub fn load<const S: usize>(&mut self, isa: impl Isa, quad: usize, columns: &[Quad; S]) {
        self.work[LANES * quad..][..LANES].copy_from_slice(&to_rows(isa, columns));
    }

    /// Solves for what was loaded.
    #[inline(always)]
    pub fn solve(&mut self, isa: impl Isa) {
        self.group.solve_rows(isa, self.work);
    }

    /// The inverse of [`Self::load`].
    #[inline(always)]
    pub fn unload<const S: usize>(&self, isa: impl Isa, quad: usize) -> [Quad; S] {
        to_columns(isa, &self.work[LANES * quad..][..LANES])
    }

    /// Loads, solves and unloads systems of up to four rows.
    #[inline(always)]
    pub fn solve_quad<const S: usize>(&mut self, isa: impl Isa, columns: &[Quad; S]) -> [Quad; S] {
        let mut rows = to_rows(isa, columns);
        match self.group.inverse_pivots.len() {
            2 if self.group.swaps.is_empty() => self.group.substitute_unrolled::<2>(isa, &mut rows),
            3 if self.group.swaps.is_empty() => self.group.substitute_unrolled::<3>(isa, &mut rows),
            4 if self.group.swaps.is_empty() => self.group.substitute_unrolled::<4>(isa, &mut rows),
            _ => {
                self.work[..LANES].copy_from_slice(&rows);
                self.solve(isa);
                rows.copy_from_slice(&self.work[..LANES]);
            }
        }
        to_columns(isa, &rows)
    }

    /// Solves one real system in place.
    #[inline(always)]
    pub fn solve_real(&self, isa: impl Isa, system: usize, x: &mut [f64]) {
        self.group.solve_one(isa, system, x);
    }
}

#[inline(always)]
fn to_rows<const S: usize>(isa: impl Isa, columns: &[Quad; S]) -> [Pair; LANES] {
    let (mut re, mut im) = ([Quad::ZERO; LANES], [Quad::ZERO; LANES]);
    re[0] = columns[0];
    for lane in 1..=S / 2 {
        (re[lane], im[lane]) = (columns[2 * lane - 1], columns[2 * lane]);
    }
    let (re, im, mut rows) = (isa.transpose(re), isa.transpose(im), [Pair::default(); LANES]);
    for row in 0..LANES {
        rows[row] = Pair { re: re[row], im: im[row] };
    }
    rows
}

#[inline(always)]
fn to_columns<const S: usize>(isa: impl Isa, rows: &[Pair]) -> [Quad; S] {
    let re = isa.transpose([rows[0].re, rows[1].re, rows[2].re, rows[3].re]);
    let im = isa.transpose([rows[0].im, rows[1].im, rows[2].im, rows[3].im]);
    let mut columns = [re[0]; S];
    for lane in 1..=S / 2 {
        (columns[2 * lane - 1], columns[2 * lane]) = (re[lane], im[lane]);
    }
    columns
}

impl Engine for SmallDense {
    fn small_factors(&mut self) -> Option<SmallFactors<'_>> {
        let [group] = &self.groups[..] else { return None };
        Some(SmallFactors { group, work: &mut self.work })
    }

    fn factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift], _: &mut BatchStats) -> Progress {
        for (index, group) in shifts.chunks(LANES).enumerate() {
            if index == self.groups.len() {
                self.groups.push(Group::with_capacity(self.n));
            }
            let shift = minus_shifts(group);
            // The loops of the commonest sizes unroll.
            let singular = vectorized!(|isa| match self.n {
                2 => self.factor_group(isa, 2, index, pencil, shift),
                3 => self.factor_group(isa, 3, index, pencil, shift),
                4 => self.factor_group(isa, 4, index, pencil, shift),
                n => self.factor_group(isa, n, index, pencil, shift),
            });
            if let Some(lane) = singular {
                return Poll::Ready(Err(BatchError::Singular { index: index * LANES + lane }));
            }
        }
        Poll::Ready(Ok(()))
    }

    fn solve(&mut self, targets: &[Target], columns: &mut Columns, _: &mut BatchStats) -> Progress {
        for pass in self.planner.passes(targets) {
            let (group, work) = (&self.groups[pass.group], &mut self.work);
            vectorized!(|isa| match pass.mode {
                Mode::Real | Mode::Complex => group.solve_lanes(isa, Ports::new(pass, columns.rows_mut(), false), work),
                Mode::Shared(lane) | Mode::Single(lane) => {
                    for &column in pass.re.iter().flatten() {
                        group.solve_one(isa, lane, &mut columns[column]);
                    }
                }
            });
        }
        Poll::Ready(Ok(()))
    }

    fn describe(&self) -> Description {
        super::describe(&Layout::Dense { n: self.n }, Precision::Double, 1.5 + self.n as f64 / 4.0)
    }
}
