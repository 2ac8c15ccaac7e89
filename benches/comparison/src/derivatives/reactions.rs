//! The final state of a reaction network, by the logarithms of its first ten rates.

use std::array::from_fn;
use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::slice::{from_raw_parts, from_raw_parts_mut};

use stagewise::Solver;
use sundials_sys::*;

use super::dual::Dual;
use super::networks::{Network, Number, cascade_rhs, pollution_rhs};
use crate::cvode::values;

const CHOSEN: usize = 10;

/// A network's f in a form that the compiler sees through.
pub trait Reactions<const SPECIES: usize, const RATES: usize> {
    fn rhs<T: Number>(y: &[T], rates: &[T], dydt: &mut [T]);
}

pub struct Pollution;

impl Reactions<20, 25> for Pollution {
    fn rhs<T: Number>(y: &[T], rates: &[T], dydt: &mut [T]) {
        pollution_rhs(y, rates, dydt);
    }
}

pub struct Cascade;

impl Reactions<22, 30> for Cascade {
    fn rhs<T: Number>(y: &[T], rates: &[T], dydt: &mut [T]) {
        cascade_rhs(y, rates, dydt);
    }
}

pub fn stagewise(network: &Network, solver: Solver, rtol: f64, derives: bool) -> Option<Vec<f64>> {
    let solver = solver.rtol(rtol).atol(rtol * network.atol_per_rtol).save_at(&[]);
    let solver = solver.sensitivities_by(&from_fn::<_, CHOSEN, _>(|k| k), &[]);
    let solver = if derives { solver } else { solver.sensitivities(false) };
    let solution = solver.solve(&network.system.problem(&network.y0[..], &network.rates), 0.0, network.end).ok()?;
    let scaled = |k: usize| solution.final_sensitivity(k).iter().map(move |value| value * network.rates[k]);
    Some(if derives { (0..CHOSEN).flat_map(scaled).collect() } else { solution.final_state().to_vec() })
}

unsafe extern "C" fn rhs<R: Reactions<SPECIES, RATES>, const SPECIES: usize, const RATES: usize>(
    _: f64,
    y: N_Vector,
    dydt: N_Vector,
    rates: *mut c_void,
) -> c_int {
    // SAFETY: CVODES passes distinct serial vectors, and the rates that `cvodes` registered.
    let (y, dydt, rates) = unsafe { (values(y), values(dydt), from_raw_parts(rates.cast(), RATES)) };
    dydt.fill(0.0);
    R::rhs::<f64>(y, rates, dydt);
    0
}

unsafe extern "C" fn jacobian<R: Reactions<SPECIES, RATES>, const SPECIES: usize, const RATES: usize>(
    _: f64,
    y: N_Vector,
    _: N_Vector,
    matrix: SUNMatrix,
    rates: *mut c_void,
    _: N_Vector,
    _: N_Vector,
    _: N_Vector,
) -> c_int {
    // SAFETY: as in `rhs`, and the matrix is dense, by columns.
    let (y, rates, entries): (_, &[f64], _) = unsafe {
        (
            values(y),
            from_raw_parts(rates.cast(), RATES),
            from_raw_parts_mut(SUNDenseMatrix_Data(matrix), SPECIES * SPECIES),
        )
    };
    let mut f = [Dual::<SPECIES>::from(0.0); SPECIES];
    R::rhs(
        &from_fn::<_, SPECIES, _>(|i| Dual::variable(y[i], i)),
        &from_fn::<_, RATES, _>(|k| rates[k].into()),
        &mut f,
    );
    entries.iter_mut().enumerate().for_each(|(at, entry)| *entry = f[at % SPECIES].slopes[at / SPECIES]);
    0
}

unsafe extern "C" fn sensitivity_rhs<R: Reactions<SPECIES, RATES>, const SPECIES: usize, const RATES: usize>(
    _: c_int,
    _: f64,
    y: N_Vector,
    _: N_Vector,
    sensitivities: *mut N_Vector,
    slopes: *mut N_Vector,
    rates: *mut c_void,
    _: N_Vector,
    _: N_Vector,
) -> c_int {
    // SAFETY: as in `rhs`, and each list has a vector for each chosen rate.
    let (y, rates, [sensitivities, slopes]): (_, &[f64], _) = unsafe {
        let lists = [sensitivities, slopes].map(|list| from_fn::<_, CHOSEN, _>(|k| values(*list.add(k))));
        (values(y), from_raw_parts(rates.cast(), RATES), lists)
    };
    let y: [Dual<CHOSEN>; SPECIES] = from_fn(|i| Dual { value: y[i], slopes: from_fn(|k| sensitivities[k][i]) });
    let mut f = [Dual::from(0.0); SPECIES];
    R::rhs(&y, &from_fn::<_, RATES, _>(|k| Dual::variable(rates[k], k)), &mut f);
    for (k, slope) in slopes.into_iter().enumerate() {
        slope.iter_mut().zip(&f).for_each(|(slope, f)| *slope = f.slopes[k]);
    }
    0
}

pub fn cvodes<R: Reactions<SPECIES, RATES>, const SPECIES: usize, const RATES: usize>(
    network: &Network,
    staggered: bool,
    rtol: f64,
) -> Option<Vec<f64>> {
    let (mut y, mut rates, mut context, mut reached) = (network.y0.clone(), network.rates.clone(), null_mut(), 0.0);
    let corrector = if staggered { CV_STAGGERED } else { CV_SIMULTANEOUS };
    // SAFETY: `y` and `rates` outlive the objects that refer to them, each of which is freed once, last.
    unsafe {
        (SUNContext_Create(comm_no_mpi(), &mut context) == 0).then_some(())?;
        SUNContext_ClearErrHandlers(context);
        let state = N_VMake_Serial(SPECIES as _, y.as_mut_ptr(), context);
        N_VEnableFusedOps_Serial(state, 1);
        let sensitivities = N_VCloneVectorArray(CHOSEN as _, state);
        (0..CHOSEN).for_each(|k| N_VConst(0.0, *sensitivities.add(k)));
        let matrix = SUNDenseMatrix(SPECIES as _, SPECIES as _, context);
        let linear_solver = SUNLinSol_Dense(state, matrix, context);
        let mut memory = CVodeCreate(CV_BDF, context);
        let worked = CVodeInit(memory, Some(rhs::<R, SPECIES, RATES>), 0.0, state) == 0
            && CVodeSetUserData(memory, rates.as_mut_ptr().cast()) == 0
            && CVodeSStolerances(memory, rtol, rtol * network.atol_per_rtol) == 0
            && CVodeSetLinearSolver(memory, linear_solver, matrix) == 0
            && CVodeSetJacFn(memory, Some(jacobian::<R, SPECIES, RATES>)) == 0
            && CVodeSetMaxNumSteps(memory, 1_000_000) == 0
            && CVodeSensInit(memory, CHOSEN as _, corrector, Some(sensitivity_rhs::<R, SPECIES, RATES>), sensitivities)
                == 0
            && CVodeSetSensParams(memory, null_mut(), rates.as_mut_ptr(), null_mut()) == 0
            && CVodeSensEEtolerances(memory) == 0
            && CVodeSetSensErrCon(memory, 1) == 0
            && CVode(memory, network.end, state, &mut reached, CV_NORMAL) >= 0
            && CVodeGetSens(memory, &mut reached, sensitivities) == 0;
        let scaled = |k: usize| values(*sensitivities.add(k)).iter().map(move |value| value * network.rates[k]);
        let result = (0..CHOSEN).flat_map(scaled).collect();
        CVodeFree(&mut memory);
        SUNLinSolFree(linear_solver);
        SUNMatDestroy(matrix);
        N_VDestroyVectorArray(sensitivities, CHOSEN as _);
        N_VDestroy(state);
        SUNContext_Free(&mut context);
        worked.then_some(result)
    }
}
