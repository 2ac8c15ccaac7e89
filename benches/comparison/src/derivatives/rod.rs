//! Reaction and diffusion on 1,000 cells, each with its own parameter.

use std::f64::consts::PI;
use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::slice::from_raw_parts;

use stagewise::{Solver, System};
use sundials_sys::*;

use super::networks::Number;
use crate::cvode::values;

const CELLS: usize = 1000;
const END: f64 = 1.0;

const ATOL_PER_RTOL: f64 = 1e-2;

/// The steps between checkpoints and the interpolation that CVODES is tried with. It allocates for all those steps.
pub const SET_UPS: [(i64, c_int); 3] = [(200, CV_HERMITE), (300, CV_POLYNOMIAL), (600, CV_HERMITE)];

/// `u' = LINK·Δu + reaction(u, p)` between closed ends.
pub trait Rod {
    /// The diffusivity over the square of a cell's width.
    const LINK: f64;
    fn reaction<T: Number>(u: T, p: T) -> T;
    fn by_state(u: f64, p: f64) -> f64;
    fn by_parameter(u: f64) -> f64;
    /// At a place from 0 to 1.
    fn start(x: f64) -> f64;
    fn parameter(x: f64) -> f64;
}

/// Fisher's front, with a rate of growth for each cell.
pub struct Front;

impl Rod for Front {
    const LINK: f64 = 1e4;
    fn reaction<T: Number>(u: T, rate: T) -> T {
        rate * u * (T::from(1.0) - u)
    }
    fn by_state(u: f64, rate: f64) -> f64 {
        rate * (1.0 - 2.0 * u)
    }
    fn by_parameter(u: f64) -> f64 {
        u * (1.0 - u)
    }
    fn start(x: f64) -> f64 {
        (-50.0 * x * x).exp()
    }
    fn parameter(x: f64) -> f64 {
        10.0 + 4.0 * (10.0 * x).sin()
    }
}

/// Two phases that separate from ripples, by Allen and Cahn's equation with a bias for each cell.
pub struct Phases;

impl Rod for Phases {
    const LINK: f64 = 2e3;
    fn reaction<T: Number>(u: T, bias: T) -> T {
        (u - u * u * u) * 20.0 + bias
    }
    fn by_state(u: f64, _: f64) -> f64 {
        20.0 - 60.0 * u * u
    }
    fn by_parameter(_: f64) -> f64 {
        1.0
    }
    fn start(x: f64) -> f64 {
        0.3 * (7.0 * PI * x).cos() + 0.1 * (2.0 * PI * x).cos()
    }
    fn parameter(x: f64) -> f64 {
        1.0 + 0.5 * (3.0 * x).cos()
    }
}

fn along(value: fn(f64) -> f64) -> Vec<f64> {
    (0..CELLS).map(|i| value(i as f64 / CELLS as f64)).collect()
}

/// `Σ u²/2` at so many equally spaced times, over cells that are `spacing` apart.
#[derive(Clone, Copy)]
pub struct Loss {
    pub terms: usize,
    pub spacing: usize,
}

impl Loss {
    fn times(self) -> Vec<f64> {
        (1..=self.terms).map(|term| END * term as f64 / self.terms as f64).collect()
    }

    /// Gives one term, and adds its derivative to `slope`.
    fn add_term(self, u: &[f64], slope: &mut [f64]) -> f64 {
        let mut term = 0.0;
        for (slope, u) in slope.iter_mut().zip(u).step_by(self.spacing) {
            *slope += u;
            term += 0.5 * u * u;
        }
        term
    }
}

pub fn system<R: Rod>() -> System {
    System::trace(CELLS, CELLS, |_t, u, rates| {
        let spread = |i: usize| (u[i.saturating_sub(1)] - u[i]) + (u[(i + 1).min(CELLS - 1)] - u[i]);
        (0..CELLS).map(|i| R::LINK * spread(i) + R::reaction(u[i], rates[i])).collect()
    })
}

pub fn stagewise<R: Rod>(system: &System, solver: Solver, loss: Loss, rtol: f64, derives: bool) -> Option<Vec<f64>> {
    let solver = solver.rtol(rtol).atol(rtol * ATOL_PER_RTOL).save_at(&loss.times());
    let problem = system.problem(along(R::start), &along(R::parameter));
    if !derives {
        return Some(solver.solve(&problem, 0.0, END).ok()?.final_state().to_vec());
    }
    let gradient = solver.gradient(&problem, 0.0, END, |_, u, slope| loss.add_term(u, slope));
    Some(gradient.ok()?.parameters)
}

/// `out = sign·(LINK·Δx + local)`
fn spread<R: Rod>(x: &[f64], sign: f64, local: impl Fn(usize) -> f64, out: &mut [f64]) {
    let (x, out) = (&x[..CELLS], &mut out[..CELLS]);
    for i in 1..CELLS - 1 {
        out[i] = sign * (R::LINK * ((x[i - 1] - x[i]) + (x[i + 1] - x[i])) + local(i));
    }
    for (end, inner) in [(0, 1), (CELLS - 1, CELLS - 2)] {
        out[end] = sign * (R::LINK * (x[inner] - x[end]) + local(end));
    }
}

unsafe extern "C" fn rhs<R: Rod>(_: f64, u: N_Vector, out: N_Vector, rates: *mut c_void) -> c_int {
    // SAFETY: CVODES passes distinct serial vectors, and the rates that `cvodes` registered.
    let (u, out, rates): (_, _, &[f64]) = unsafe { (values(u), values(out), from_raw_parts(rates.cast(), CELLS)) };
    spread::<R>(u, 1.0, |i| R::reaction(u[i], rates[i]), out);
    0
}

unsafe extern "C" fn adjoint_rhs<R: Rod>(
    _: f64,
    u: N_Vector,
    adjoint: N_Vector,
    out: N_Vector,
    rates: *mut c_void,
) -> c_int {
    // SAFETY: as in `rhs`.
    let ([u, adjoint, out], rates): (_, &[f64]) =
        unsafe { ([u, adjoint, out].map(|vector| values(vector)), from_raw_parts(rates.cast(), CELLS)) };
    spread::<R>(adjoint, -1.0, |i| R::by_state(u[i], rates[i]) * adjoint[i], out);
    0
}

unsafe extern "C" fn integrand<R: Rod>(_: f64, u: N_Vector, adjoint: N_Vector, out: N_Vector, _: *mut c_void) -> c_int {
    // SAFETY: as in `rhs`.
    let [u, adjoint, out] = unsafe { [u, adjoint, out].map(|vector| values(vector)) };
    out.iter_mut().zip(u.iter().zip(&*adjoint)).for_each(|(out, (u, adjoint))| *out = -adjoint * R::by_parameter(*u));
    0
}

/// The Jacobian is symmetric, so with the other sign it serves the adjoint.
///
/// # Safety
/// As in `rhs`, and the matrix is a band with one diagonal on each side.
unsafe fn fill<R: Rod>(sign: f64, u: N_Vector, matrix: SUNMatrix, rates: *mut c_void) -> c_int {
    // SAFETY: the caller's promise. A column of a band has room on both sides of its diagonal entry.
    unsafe {
        for (i, (u, rate)) in values(u).iter().zip(from_raw_parts(rates.cast::<f64>(), CELLS)).enumerate() {
            let links = [i > 0, i + 1 < CELLS].map(|exists| if exists { R::LINK } else { 0.0 });
            let column = [links[0], R::by_state(*u, *rate) - links[0] - links[1], links[1]];
            SUNBandMatrix_Column(matrix, i as _).sub(1).cast::<[f64; 3]>().write(column.map(|entry| sign * entry));
        }
    }
    0
}

type V = N_Vector;

unsafe extern "C" fn jacobian<R: Rod>(
    _: f64,
    u: V,
    _: V,
    matrix: SUNMatrix,
    rates: *mut c_void,
    _: V,
    _: V,
    _: V,
) -> c_int {
    // SAFETY: CVODES passes what `cvodes` registered.
    unsafe { fill::<R>(1.0, u, matrix, rates) }
}

unsafe extern "C" fn adjoint_jacobian<R: Rod>(
    _: f64,
    u: V,
    _: V,
    _: V,
    matrix: SUNMatrix,
    rates: *mut c_void,
    _: V,
    _: V,
    _: V,
) -> c_int {
    // SAFETY: as in `jacobian`.
    unsafe { fill::<R>(-1.0, u, matrix, rates) }
}

pub fn cvodes<R: Rod>((steps, interpolation): (i64, c_int), loss: Loss, rtol: f64) -> Option<Vec<f64>> {
    let (mut u, mut adjoint, mut gradient) = (along(R::start), vec![0.0; CELLS], vec![0.0; CELLS]);
    let (mut rates, times, atol) = (along(R::parameter), loss.times(), rtol * ATOL_PER_RTOL);
    let (mut context, mut reached, mut checkpoints, mut which) = (null_mut(), 0.0, 0, 0);
    // SAFETY: the vectors outlive the objects that refer to them, each of which is freed once, last.
    let worked = unsafe {
        (SUNContext_Create(comm_no_mpi(), &mut context) == 0).then_some(())?;
        SUNContext_ClearErrHandlers(context);
        let vectors =
            [&mut u, &mut adjoint, &mut gradient].map(|own| N_VMake_Serial(CELLS as _, own.as_mut_ptr(), context));
        let [u, adjoint, gradient] = vectors;
        let matrices = [(); 2].map(|()| SUNBandMatrix(CELLS as _, 1, 1, context));
        let solvers = matrices.map(|matrix| SUNLinSol_Band(u, matrix, context));
        let data = rates.as_mut_ptr().cast();
        let mut memory = CVodeCreate(CV_BDF, context);
        let mut worked = CVodeInit(memory, Some(rhs::<R>), 0.0, u) == 0
            && CVodeSetUserData(memory, data) == 0
            && CVodeSStolerances(memory, rtol, atol) == 0
            && CVodeSetLinearSolver(memory, solvers[0], matrices[0]) == 0
            && CVodeSetJacFn(memory, Some(jacobian::<R>)) == 0
            && CVodeSetMaxNumSteps(memory, 1_000_000) == 0
            && CVodeAdjInit(memory, steps, interpolation) == 0;
        let mut saved: Vec<Vec<f64>> = Vec::new();
        for &t in &times {
            worked = worked && CVodeF(memory, t, u, &mut reached, CV_NORMAL, &mut checkpoints) >= 0;
            saved.push(values(u).to_vec());
        }
        worked = worked
            && CVodeCreateB(memory, CV_BDF, &mut which) == 0
            && CVodeInitB(memory, which, Some(adjoint_rhs::<R>), END, adjoint) == 0
            && CVodeSetUserDataB(memory, which, data) == 0
            && CVodeSStolerancesB(memory, which, rtol, atol) == 0
            && CVodeSetLinearSolverB(memory, which, solvers[1], matrices[1]) == 0
            && CVodeSetJacFnB(memory, which, Some(adjoint_jacobian::<R>)) == 0
            && CVodeSetMaxNumStepsB(memory, which, 1_000_000) == 0
            && CVodeQuadInitB(memory, which, Some(integrand::<R>), gradient) == 0;
        for (term, state) in saved.iter().enumerate().rev() {
            loss.add_term(state, values(adjoint));
            worked = worked
                && CVodeReInitB(memory, which, times[term], adjoint) == 0
                && CVodeQuadReInitB(memory, which, gradient) == 0
                && CVodeB(memory, term.checked_sub(1).map_or(0.0, |earlier| times[earlier]), CV_NORMAL) >= 0
                && CVodeGetB(memory, which, &mut reached, adjoint) == 0
                && CVodeGetQuadB(memory, which, &mut reached, gradient) == 0;
        }
        CVodeFree(&mut memory);
        solvers.into_iter().for_each(|solver| _ = SUNLinSolFree(solver));
        matrices.into_iter().for_each(|matrix| SUNMatDestroy(matrix));
        vectors.into_iter().for_each(|vector| N_VDestroy(vector));
        SUNContext_Free(&mut context);
        worked
    };
    worked.then_some(gradient)
}
