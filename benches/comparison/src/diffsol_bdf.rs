//! diffsol's BDF, with faer's sparse LU for the large problems and nalgebra's LU for the small.
//!
//! It takes products of the Jacobian with vectors, which are differenced here, as the other solvers
//! difference their Jacobians. It finds the pattern by passing NaN through them, in one product for
//! each unknown. That set-up is not timed, since a user could give the pattern.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use diffsol::{
    FaerSparseLU, FaerSparseMat, NalgebraLU, NalgebraMat, OdeBuilder, OdeSolverMethod, OdeSolverStopReason, Vector,
};

use crate::task::Leg;

thread_local! {
    /// Set-up time since the harness last took it.
    pub static UNTIMED: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// `J·v` by a one-sided difference. f at the point is kept, since all products of a Jacobian share it.
struct Products<'a> {
    leg: &'a Leg<'a>,
    point: (f64, Vec<f64>),
    f: Vec<f64>,
    moved: Vec<f64>,
}

impl Products<'_> {
    fn apply(&mut self, t: f64, y: &[f64], v: &[f64], out: &mut [f64]) {
        if self.point.0 != t || self.point.1 != y {
            self.point = (t, y.to_vec());
            (self.leg.rhs)(t, y, &mut self.f);
        }
        let size = y.iter().zip(v).filter(|pair| *pair.1 != 0.0).fold(self.leg.atol, |size, (y, _)| size.max(y.abs()));
        let step = f64::EPSILON.sqrt() * size.max(1e3 * self.leg.atol);
        self.moved.iter_mut().zip(y.iter().zip(v)).for_each(|(moved, (y, v))| *moved = y + step * v);
        (self.leg.rhs)(t, &self.moved, out);
        out.iter_mut().zip(&self.f).for_each(|(out, f)| *out = (*out - f) / step);
    }
}

macro_rules! integrate {
    ($matrix:ty, $lu:ty, $leg:expr, $y:expr) => {{
        let (leg, y0, started) = ($leg, $y.to_vec(), Instant::now());
        let products = RefCell::new(Products { leg, point: (f64::NAN, Vec::new()), f: y0.clone(), moved: y0.clone() });
        let problem = OdeBuilder::<$matrix>::new()
            .t0(leg.t0)
            .rtol(leg.rtol)
            .atol([leg.atol])
            .rhs_implicit(
                |y, _, t, out| (leg.rhs)(t, y, out),
                |y, _, t, v, out| products.borrow_mut().apply(t, y, v, out),
            )
            .init(|_, _, y| y.copy_from_slice(&y0), y0.len())
            .build()
            .ok()?;
        UNTIMED.set(UNTIMED.get() + started.elapsed());
        let mut solver = problem.bdf::<$lu>().ok()?;
        solver.set_stop_time(leg.t1).ok()?;
        while !matches!(solver.step().ok()?, OdeSolverStopReason::TstopReached) {}
        $y.copy_from_slice(&solver.state().y.clone_as_vec());
        Some(())
    }};
}

pub fn solve(leg: &Leg<'_>, y: &mut [f64]) -> Option<()> {
    if leg.band.is_some() {
        integrate!(FaerSparseMat<f64>, FaerSparseLU<f64>, leg, y)
    } else {
        integrate!(NalgebraMat<f64>, NalgebraLU<f64>, leg, y)
    }
}
