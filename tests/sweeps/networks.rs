//! Reaction networks, each written once for symbols and for numbers, so that a sweep and an ensemble of closures
//! solve the same equations. The benchmarks and `gpu_report` use them too.
#![allow(dead_code, reason = "each program uses its own part")]

use std::ops::{Add, Mul, Sub};

use stagewise::{Error, Expr, Problem, Solution, Solver, Sweep, System};

pub trait Number:
    Copy + From<f64> + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Mul<f64, Output = Self>
{
}
impl Number for f64 {}
impl Number for Expr {}

/// `f(y, parameters, dydt)`, where `dydt` arrives zeroed.
type Rhs<T> = fn(&[T], &[T], &mut [T]);

/// A system from t = 0 to `end`.
pub struct Network {
    pub name: &'static str,
    pub system: System,
    rhs: Rhs<f64>,
    pub y0: Vec<f64>,
    /// The usual values of the parameters.
    pub rates: Vec<f64>,
    pub end: f64,
    pub atol_per_rtol: f64,
}

impl Network {
    fn new(name: &'static str, traced: Rhs<Expr>, rhs: Rhs<f64>, y0: Vec<f64>, rates: &[f64], end: f64) -> Self {
        let system = System::trace(y0.len(), rates.len(), |_, y, k| {
            let mut dydt = vec![Expr::from(0.0); y.len()];
            traced(y, k, &mut dydt);
            dydt
        });
        Self { name, system, rhs, y0, rates: rates.to_vec(), end, atol_per_rtol: 1e-4 }
    }

    pub fn solver(&self, rtol: f64) -> Solver {
        Solver::new().rtol(rtol).atol(rtol * self.atol_per_rtol).save_at(&[])
    }

    /// A row for each member, in which each rate is between half and twice the usual. Neighbours are unrelated.
    pub fn rows(&self, members: usize) -> Vec<f64> {
        let mut state = 1_u64;
        let mut factor = || {
            // Knuth's generator for MMIX.
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
            ((state >> 11) as f64 / (1_u64 << 52) as f64 - 1.0).exp2()
        };
        self.rates.iter().cycle().take(members * self.rates.len()).map(|rate| rate * factor()).collect()
    }

    pub fn sweep(&self, solver: &Solver, rows: &[f64]) -> Result<Sweep, Error> {
        solver.sweep(&self.system, &self.y0, rows, 0.0, self.end)
    }

    /// The same members as closures.
    pub fn ensemble(&self, solver: &Solver, rows: &[f64]) -> Result<Vec<Solution>, Error> {
        let width = self.rates.len();
        let rhs = self.rhs;
        let make = |member: usize| {
            let rates = &rows[member * width..][..width];
            Problem::new(move |_, y, dydt| rhs(y, rates, dydt), &self.y0[..])
        };
        solver.solve_ensemble(rows.len() / width, make, 0.0, self.end).into_iter().collect()
    }

    /// The largest error of any final state, relative to `atol/rtol + |reference|`. NaN if a member has none.
    pub fn worst_error<'a>(&self, reference: &[Solution], state: impl Fn(usize) -> Option<&'a [f64]>) -> f64 {
        let of_member = |(member, reference): (usize, &Solution)| {
            let pairs = state(member)?.iter().zip(reference.final_state());
            pairs
                .map(|(value, exact)| (value - exact).abs() / (self.atol_per_rtol + exact.abs()))
                .max_by(f64::total_cmp)
        };
        let errors = reference.iter().enumerate().map(|member| of_member(member).unwrap_or(f64::NAN));
        errors.max_by(f64::total_cmp).unwrap_or(f64::NAN)
    }
}

pub fn robertson() -> Network {
    fn rhs<T: Number>(y: &[T], k: &[T], d: &mut [T]) {
        let slow = k[0] * y[0];
        let back = k[1] * y[1] * y[2];
        let fast = k[2] * y[1] * y[1];
        d.copy_from_slice(&[back - slow, slow - back - fast, fast]);
    }
    Network { atol_per_rtol: 1e-6, ..Network::new("Robertson", rhs, rhs, vec![1.0, 0.0, 0.0], &[0.04, 1e4, 3e7], 1e4) }
}

/// Of the Test Set for IVP Solvers. The parameters are its source, and its rates of binding and release.
pub fn hires() -> Network {
    fn rhs<T: Number>(y: &[T], k: &[T], d: &mut [T]) {
        let bind = k[1] * y[5] * y[7];
        d[0] = k[0] - y[0] * 1.71 + y[1] * 0.43 + y[2] * 8.32;
        d[1] = y[0] * 1.71 - y[1] * 8.75;
        d[2] = y[3] * 0.43 + y[4] * 0.035 - y[2] * 10.03;
        d[3] = y[1] * 8.32 + y[2] * 1.71 - y[3] * 1.12;
        d[4] = (y[5] + y[6]) * 0.43 - y[4] * 1.745;
        d[5] = (y[3] + y[6]) * 0.69 + y[4] * 1.71 - y[5] * 0.43 - bind;
        d[6] = bind - k[2] * y[6];
        d[7] = k[2] * y[6] - bind;
    }
    Network::new("HIRES", rhs, rhs, vec![1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0057], &[0.0007, 280.0, 1.81], 321.8122)
}

/// Adds the reactions `reactants -> products`, by mass action, with the rate constants in order.
macro_rules! reactions {
    ($y:ident, $k:ident, $d:ident: $($($reactant:literal)+ -> $($product:literal)+;)+) => {
        let mut constants = $k.iter();
        $(
            let rate = *constants.next().unwrap() $(* $y[$reactant - 1])+;
            $($d[$reactant - 1] = $d[$reactant - 1] - rate;)+
            $($d[$product - 1] = $d[$product - 1] + rate;)+
        )+
    };
}

pub fn pollution_rhs<T: Number>(y: &[T], k: &[T], d: &mut [T]) {
    let (y, k, d) = (&y[..20], &k[..25], &mut d[..20]);
    reactions! { y, k, d:
        1 -> 2 3;  2 4 -> 1;  5 2 -> 1 6;  7 -> 5 5 8;  7 -> 8;
        7 6 -> 5 8;  9 -> 5 8 10;  9 6 -> 11;  11 2 -> 1 10 12;  11 1 -> 13;
        13 -> 1 11;  10 2 -> 1 14;  14 -> 5 7;  1 6 -> 15;  3 -> 4;
        4 -> 16;  4 -> 3;  16 -> 6 6;  16 -> 3;  17 6 -> 5 18;
        19 -> 2;  19 -> 1 3;  1 4 -> 19;  19 1 -> 20;  20 -> 1 19;
    }
}

/// Verwer's air pollution model, POLLU of the Test Set: 20 species and 25 reactions.
pub fn pollution() -> Network {
    let rates = [
        0.35, 26.6, 1.23e4, 8.6e-4, 8.2e-4, 1.5e4, 1.3e-4, 2.4e4, 1.65e4, 9e3, 0.022, 1.2e4, 1.88, 1.63e4, 4.8e6,
        3.5e-4, 0.0175, 1e8, 4.44e11, 1240.0, 2.1, 5.78, 0.0474, 1780.0, 3.12,
    ];
    let mut y0 = vec![0.0; 20];
    for (species, amount) in [(2, 0.2), (4, 0.04), (7, 0.1), (8, 0.3), (9, 0.01), (17, 0.007)] {
        y0[species - 1] = amount;
    }
    Network::new("POLLU", pollution_rhs, pollution_rhs, y0, &rates, 60.0)
}

pub fn cascade_rhs<T: Number>(y: &[T], k: &[T], d: &mut [T]) {
    let (y, k, d) = (&y[..22], &k[..30], &mut d[..22]);
    reactions! { y, k, d:
        1 9 -> 13;  13 -> 1 9;  13 -> 2 9;     2 10 -> 14;  14 -> 2 10;  14 -> 1 10;
        3 2 -> 15;  15 -> 3 2;  15 -> 4 2;     4 11 -> 16;  16 -> 4 11;  16 -> 3 11;
        4 2 -> 17;  17 -> 4 2;  17 -> 5 2;     5 11 -> 18;  18 -> 5 11;  18 -> 4 11;
        6 5 -> 19;  19 -> 6 5;  19 -> 7 5;     7 12 -> 20;  20 -> 7 12;  20 -> 6 12;
        7 5 -> 21;  21 -> 7 5;  21 -> 8 5;     8 12 -> 22;  22 -> 8 12;  22 -> 7 12;
    }
}

/// A made-up cascade of three kinases, in which each of ten enzymes binds, releases and converts: 22 species.
pub fn cascade() -> Network {
    let mut y0 = vec![0.0; 22];
    for (species, amount) in [(1, 3e-3), (3, 1.2), (6, 1.2), (9, 3e-5), (10, 3e-4), (11, 3e-4), (12, 0.12)] {
        y0[species - 1] = amount;
    }
    Network::new("cascade", cascade_rhs, cascade_rhs, y0, &[1000.0, 150.0, 150.0].repeat(10), 100.0)
}
