//! The Nordsieck vector, and the two passes over it in a step: one before the stages are solved for,
//! and one after. A change of step size is part of both, so a rejection leaves nothing to undo.

mod on_device;

use super::parameters::MOST;
use super::tableau::Tableau;
use crate::newton::{Context, Reading, Term};
use crate::numeric::columns::{Columns, Rows, RowsMut};
use crate::numeric::polynomial::Polynomial;
use crate::numeric::simd::{Isa, Quad, vectorized};
use crate::numeric::vectors::Largest;

/// Calls `$kernel::<K, S>` with the length of the vector and the number of stages as constants.
macro_rules! for_shape {
    ($tableau:expr, $kernel:ident $arguments:tt) => {
        for_shape!($tableau, $kernel $arguments,
            (2 1) (3 2) (4 3) (5 4) (6 5) (7 6) (8 7) (9 8) (11 10) (2 2) (3 3) (4 4) (5 5) (6 6) (7 7) (8 8))
    };
    ($tableau:expr, $kernel:ident $arguments:tt, $(($k:literal $s:literal))+) => {
        match ($tableau.order + 1, $tableau.stages()) {
            $(($k, $s) => $kernel::<$k, $s> $arguments,)+
            other => unreachable!("no method has the shape {other:?}"),
        }
    };
}

/// After the `p + 1` columns of the vector come the estimate `d` of `hᵖ⁺¹·y⁽ᵖ⁺¹⁾`, and, for a method of `p`
/// stages, the estimate `q` of `hᵖ·y⁽ᵖ⁾` from its stages alone.
const EXTRA_COLUMNS: usize = 2;

pub(super) struct Nordsieck {
    pub tableau: &'static Tableau,
    /// The step that `z` is scaled for.
    pub unit: f64,
    z: Columns,
    /// What `z` becomes if the latest attempt stands; after that, what it was.
    other: Columns,
    /// The stage values are the sums of these two.
    pub base: Columns,
    pub x: Columns,
    /// Whether `x` holds the increments `w` of the last step, which were those of the present method.
    has_increments: bool,
}

impl Nordsieck {
    pub fn new(tableau: &'static Tableau) -> Self {
        Self {
            tableau,
            unit: 0.0,
            z: Columns::default(),
            other: Columns::default(),
            base: Columns::default(),
            x: Columns::default(),
            has_increments: false,
        }
    }

    /// Starts afresh from the vector that is the sum of the terms, for the step `h`.
    pub fn start<const N: usize>(&mut self, cx: &Context<'_>, tableau: &'static Tableau, h: f64, terms: [Term<'_>; N]) {
        cx.vectors.shape(&mut self.z, cx.n(), tableau.order + 1);
        cx.vectors.combine(&mut self.z, 0..tableau.order + 1, terms);
        self.unit = h;
        self.adopt(cx, tableau);
    }

    /// Changes the method after an accepted step. `d` becomes the next derivative, and its change over
    /// that step the one after, where an order is skipped.
    pub fn change_order(&mut self, cx: &Context<'_>, tableau: &'static Tableau) {
        if tableau.order == self.tableau.order + 2 {
            self.estimate_change(cx);
            cx.vectors.copy(&mut self.z, tableau.order, &self.base);
        }
        self.adopt(cx, tableau);
    }

    fn adopt(&mut self, cx: &Context<'_>, tableau: &'static Tableau) {
        let p = tableau.order;
        self.tableau = tableau;
        self.has_increments = false;
        cx.vectors.shape(&mut self.z, cx.n(), p + 1 + EXTRA_COLUMNS);
        if let Some(mut device) = cx.vectors.device() {
            return device.combine(self.z.one(p + 2).span(), &[(&[1.0], self.z.one(p).span())]);
        }
        let mut vector = self.z.rows_mut();
        vector.split_off_columns(p + 2).column(0).copy_from_slice(vector.column(p));
    }

    /// The size of `hᵖ·y⁽ᵖ⁾` after an accepted step, in units of the tolerance.
    pub fn lower_derivative(&self, cx: &Context<'_>) -> Reading {
        cx.vectors.norm(&cx.tolerances, self.z.one(self.tableau.order), &cx.state.y_new)
    }

    /// The size of `hᵖ⁺²·y⁽ᵖ⁺²⁾` after two accepted steps of one size and order.
    pub fn higher_derivative(&mut self, cx: &Context<'_>) -> Reading {
        self.estimate_change(cx);
        cx.vectors.norm(&cx.tolerances, self.base.one(0), &cx.state.y_new)
    }

    /// Puts the change in `d` over the last step into the first column of `base`.
    fn estimate_change(&mut self, cx: &Context<'_>) {
        let d = self.tableau.order + 1;
        cx.vectors.combine(&mut self.base, 0..1, [(&[1.0], self.z.one(d)), (&[-1.0], self.other.one(d))]);
    }

    /// The factors that scale the vector for the step `h`.
    fn scales(&self, h: f64) -> [f64; MOST] {
        let (ratio, mut scales) = (h / self.unit, [1.0; MOST]);
        for k in 1..=self.tableau.order {
            scales[k] = scales[k - 1] * ratio;
        }
        scales
    }

    /// Sets `base`, and `x` to its prediction. The increments are nearly a fixed multiple of `d`, so those
    /// of the last step improve on what `z` predicts.
    pub fn predict(&mut self, cx: &Context<'_>, h: f64) {
        let stages = self.tableau.stages();
        cx.vectors.shape(&mut self.base, cx.n(), stages);
        cx.vectors.shape(&mut self.x, cx.n(), stages);
        let carried =
            std::mem::take(&mut self.has_increments).then(|| (h / self.unit).powi(self.tableau.order as i32 + 1));
        if let Some(mut device) = cx.vectors.device() {
            return self.predict_on_device(device.as_mut(), h, carried);
        }
        let pass = Pass { tableau: self.tableau, scales: &self.scales(h), z: self.z.rows() };
        cx.model.threads.rows(3 * stages, [self.base.rows_mut(), self.x.rows_mut()], |[base, x]| {
            for_shape!(pass.tableau, predict(pass, carried, base, x));
            0.0
        });
    }

    /// Forms the next vector from the solved stages, and turns `x` into the increments. Gives the size of
    /// `d` in units of the tolerance.
    ///
    /// `cx.state.y_new` is the last stage, not `z[0]`: on stiff components it is far more accurate.
    pub fn correct(&mut self, cx: &mut Context<'_>, h: f64) -> f64 {
        let tableau = self.tableau;
        let stages = self.tableau.stages();
        let ratio = h / self.unit;
        cx.vectors.shape(&mut self.other, cx.n(), self.z.count());
        if cx.vectors.is_resident() {
            return self.correct_on_device(cx, h);
        }
        let pass = Pass { tableau, scales: &self.scales(h), z: self.z.rows() };
        let solved = Solved {
            last_base: self.base.only(stages - 1),
            allowed: cx.tolerances.allowed.rows(),
            rtol: cx.tolerances.rtol,
            estimate_factor: tableau.estimate_factor(ratio),
        };
        let outputs = [self.x.rows_mut(), self.other.rows_mut(), cx.state.y_new.rows_mut()];
        cx.model.threads.rows(4 * stages, outputs, |outputs| for_shape!(tableau, correct(pass, solved, outputs)))
    }

    /// Takes up the result of the latest attempt. If `cx.state.y_new` was `clipped`, `z[0]` moves as far.
    pub fn accept(&mut self, cx: &Context<'_>, h: f64, clipped: bool) {
        if clipped {
            let at_end = self.monomials(h);
            let last = self.tableau.stages() - 1;
            for (i, y_new) in cx.state.y_new[0].iter().enumerate() {
                let predicted: f64 = (0..=self.tableau.order).map(|k| at_end[k] * self.z[k][i]).sum();
                self.other[0][i] += y_new - (predicted + self.x[last][i]);
            }
            cx.state.erase_zeros(&mut self.other);
            cx.state.erase_zeros(&mut self.x);
        }
        std::mem::swap(&mut self.z, &mut self.other);
        self.unit = h;
        self.has_increments = true;
    }

    /// The factors that turn the vector into coefficients of the powers of `θ`, for the step `h`.
    fn monomials(&self, h: f64) -> [f64; MOST] {
        let scales = self.scales(h);
        let inverse_factorials = const { shift::<MOST>()[0] };
        std::array::from_fn(|k| scales[k] * inverse_factorials[k])
    }

    /// The polynomial of `z`, corrected to pass through the stages of the latest attempt, with the
    /// linear part that joins `cx.state.y` to `cx.state.y_new`.
    pub fn interpolant(&self, cx: &Context<'_>, h: f64, out: &mut Polynomial) {
        let p = self.tableau.order;
        let monomials = self.monomials(h);
        out.set_nodes(std::iter::repeat_n(0.0, p + 1));
        let coefficients = &mut out.coefficients;
        cx.vectors.shape(coefficients, cx.n(), p + 1);
        for (k, correction) in (2..=p).zip(self.tableau.curve.chunks(self.tableau.stages())) {
            cx.vectors.combine(coefficients, k..k + 1, [(&[monomials[k]], self.z.one(k)), (correction, self.x.all())]);
        }
        cx.vectors.combine(coefficients, 0..2, [(&[0.0, 1.0], cx.state.y_new.all()), (&[1.0, -1.0], cx.state.y.all())]);
        if let Some(mut device) = cx.vectors.device() {
            let linear = coefficients.span(1..2);
            return device.combine(linear, &[(&[1.0], linear), (&[-1.0; MOST], coefficients.span(2..p + 1))]);
        }
        let mut linear = coefficients.select_mut(1..p + 1);
        let mut higher = linear.split_off_columns(1);
        for k in 0..higher.count() {
            let higher: &[f64] = bytemuck::cast_slice(higher.column(k));
            bytemuck::cast_slice_mut(linear.column(0)).iter_mut().zip(higher).for_each(|(a, b): (&mut f64, _)| *a -= b);
        }
    }
}

/// What both passes read.
#[derive(Clone, Copy)]
struct Pass<'a> {
    tableau: &'a Tableau,
    scales: &'a [f64; MOST],
    z: Rows<'a>,
}

/// What the second pass reads besides.
#[derive(Clone, Copy)]
struct Solved<'a> {
    last_base: Rows<'a>,
    allowed: Rows<'a>,
    rtol: f64,
    estimate_factor: f64,
}

#[inline(always)]
fn rescaled<const K: usize>(isa: impl Isa, z: Rows<'_>, scales: &[f64; MOST], at: usize) -> [Quad; K] {
    let mut vector = [z.column(0)[at]; K];
    for k in 1..K {
        vector[k] = isa.mul(isa.splat(scales[k]), z.column(k)[at]);
    }
    vector
}

/// `Σ weights[k]·values[k]` from `first` on. The last terms are the smallest, and are added first.
#[inline(always)]
fn dot<const N: usize>(isa: impl Isa, weights: &[f64; N], values: &[Quad; N], first: usize) -> Quad {
    let mut sum = Quad::ZERO;
    for k in (first..N).rev() {
        sum = isa.add_mul(sum, isa.splat(weights[k]), values[k]);
    }
    sum
}

fn predict<const K: usize, const S: usize>(
    pass: Pass<'_>,
    carried: Option<f64>,
    mut base: RowsMut<'_>,
    mut x: RowsMut<'_>,
) {
    vectorized!(|isa| {
        let z = pass.z.beside(&x);
        assert!(z.count() >= K && base.count() == S && x.count() == S && base.len() == x.len());
        let u = &pass.tableau.base.as_chunks::<K>().0[..S];
        let guess = &pass.tableau.guess.as_chunks::<K>().0[..S];
        for at in 0..x.len() {
            let vector = rescaled::<K>(isa, z, pass.scales, at);
            for i in 0..S {
                base.column(i)[at] = dot(isa, &u[i], &vector, 0);
                let x = &mut x.column(i)[at];
                let predicted = dot(isa, &guess[i], &vector, 1);
                *x = match carried {
                    Some(scale) => isa.add_mul(predicted, isa.splat(scale), *x),
                    None => predicted,
                };
            }
        }
    });
}

fn correct<const K: usize, const S: usize>(
    pass: Pass<'_>,
    solved: Solved<'_>,
    [mut x, mut next, mut y_new]: [RowsMut<'_>; 3],
) -> f64 {
    vectorized!(|isa| {
        let z = pass.z.beside(&next);
        let last_base = solved.last_base.beside(&next).column(0);
        let allowed = solved.allowed.beside(&next).column(0);
        assert!(z.count() == K + EXTRA_COLUMNS && next.count() == z.count() && x.count() == S);
        let tableau = pass.tableau;
        let y_new = y_new.column(0);
        let mut largest = Largest::default();
        let guess = &tableau.guess.as_chunks::<K>().0[..S];
        let update = &tableau.update.as_chunks::<S>().0[..K];
        let difference = &tableau.difference.as_chunks::<S>().0[0];
        let shift = const { shift::<K>() };
        for at in 0..next.len() {
            let (vector, mut w) = (rescaled::<K>(isa, z, pass.scales, at), [Quad::ZERO; S]);
            let y = isa.add(last_base[at], x.column(S - 1)[at]);
            for i in 0..S {
                w[i] = isa.sub(x.column(i)[at], dot(isa, &guess[i], &vector, 1));
                x.column(i)[at] = w[i];
            }
            for k in 0..K {
                next.column(k)[at] = isa.add(dot(isa, &shift[k], &vector, k), dot(isa, &update[k], &w, 0));
            }
            let mut d = dot(isa, difference, &w, 0);
            if S < K {
                let q = isa.add(vector[K - 1], d);
                next.column(K + 1)[at] = q;
                d = isa.sub_mul(q, isa.splat(pass.scales[K - 1]), z.column(K + 1)[at]);
                d = isa.mul(d, isa.splat(solved.estimate_factor));
            }
            next.column(K)[at] = d;
            y_new[at] = y;
            largest.include(isa, isa.div(d, isa.max(allowed[at], isa.mul(isa.splat(solved.rtol), isa.abs(y)))));
        }
        largest.get()
    })
}

/// `P`, whose entry `(k, j)` is `1/(j - k)!`.
const fn shift<const K: usize>() -> [[f64; K]; K] {
    let (mut matrix, mut gap, mut factorial) = ([[0.0; K]; K], 0, 1.0);
    while gap < K {
        let mut k = 0;
        while k + gap < K {
            matrix[k][k + gap] = 1.0 / factorial;
            k += 1;
        }
        gap += 1;
        factorial *= gap as f64;
    }
    matrix
}
