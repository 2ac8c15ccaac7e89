//! Test problems, with reference values of their end states.
//!
//! The equations are those of Hairer and Wanner, *Solving Ordinary Differential Equations II*, and of the
//! Test Set for IVP Solvers (Mazzia and Magherini). The reference values are those to which both CVODE
//! and RADAU converge, to below 1e-10 (for the ring modulator, RADAU alone).

use std::f64::consts::PI;

use stagewise::{Problem, Solution, Solver};

/// A problem from t = 0 to `end`.
pub struct Case {
    pub name: &'static str,
    pub problem: Problem<'static>,
    pub end: f64,
    pub stops: &'static [f64],
    pub atol_per_rtol: f64,
    /// `(component, value)` at the end. Empty for a size that has no reference.
    pub reference: &'static [(usize, f64)],
}

impl Case {
    pub fn solver(&self, rtol: f64) -> Solver {
        Solver::new().rtol(rtol).atol(rtol * self.atol_per_rtol).stop_at(self.stops).save_at(&[])
    }

    /// The largest end error, relative to `atol/rtol + |reference|`.
    pub fn error(&self, solution: &Solution) -> f64 {
        assert!(!self.reference.is_empty() && solution.final_time() == self.end);
        let error =
            |&(i, exact): &(usize, f64)| (solution.final_state()[i] - exact).abs() / (self.atol_per_rtol + exact.abs());
        self.reference.iter().map(error).max_by(f64::total_cmp).unwrap()
    }
}

fn case(name: &'static str, problem: Problem<'static>, end: f64, reference: &'static [(usize, f64)]) -> Case {
    Case { name, problem, end, stops: &[], atol_per_rtol: 1.0, reference }
}

pub fn robertson_rhs(rates: [f64; 3], y: &[f64], d: &mut [f64]) {
    let (slow, back, fast) = (rates[0] * y[0], rates[1] * y[1] * y[2], rates[2] * y[1] * y[1]);
    d.copy_from_slice(&[back - slow, slow - back - fast, fast]);
}

pub const ROBERTSON_RATES: [f64; 3] = [0.04, 1e4, 3e7];

pub fn robertson() -> Case {
    let problem = Problem::new(|_, y, d| robertson_rhs(ROBERTSON_RATES, y, d), vec![1.0, 0.0, 0.0]);
    let reference = &[(0, 2.083340149701e-08), (1, 8.333360770335e-14), (2, 9.999999791665e-01)];
    Case { atol_per_rtol: 1e-6, ..case("robertson", problem, 1e11, reference) }
}

pub fn van_der_pol() -> Case {
    let rhs = |_, y: &[f64], d: &mut [f64]| d.copy_from_slice(&[y[1], 1e6 * ((1.0 - y[0] * y[0]) * y[1] - y[0])]);
    case("van der Pol", Problem::new(rhs, vec![2.0, 0.0]), 2.0, &[(0, 1.706167732170e+00), (1, -8.928097010248e-01)])
}

pub fn oregonator() -> Case {
    let rhs = |_, y: &[f64], d: &mut [f64]| {
        d[0] = 77.27 * (y[1] + y[0] * (1.0 - 8.375e-6 * y[0] - y[1]));
        d[1] = (y[2] - (1.0 + y[0]) * y[1]) / 77.27;
        d[2] = 0.161 * (y[0] - y[2]);
    };
    let reference = &[(0, 1.000814870319e+00), (1, 1.228178521550e+03), (2, 1.320554942847e+02)];
    case("oregonator", Problem::new(rhs, vec![1.0, 2.0, 3.0]), 360.0, reference)
}

pub fn hires() -> Case {
    let rhs = |_, y: &[f64], d: &mut [f64]| {
        let bind = 280.0 * y[5] * y[7];
        d[0] = 0.0007 - 1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2];
        d[1] = 1.71 * y[0] - 8.75 * y[1];
        d[2] = 0.43 * y[3] + 0.035 * y[4] - 10.03 * y[2];
        d[3] = 8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3];
        d[4] = 0.43 * (y[5] + y[6]) - 1.745 * y[4];
        d[5] = 0.69 * (y[3] + y[6]) + 1.71 * y[4] - 0.43 * y[5] - bind;
        d[6] = bind - 1.81 * y[6];
        d[7] = -d[6];
    };
    let problem = Problem::new(rhs, vec![1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0057]);
    let reference = &[
        (0, 7.371312573326e-04),
        (1, 1.442485726316e-04),
        (2, 5.888729740967e-05),
        (3, 1.175651343283e-03),
        (4, 2.386356198831e-03),
        (5, 6.238968252742e-03),
        (6, 2.849998395185e-03),
        (7, 2.850001604815e-03),
    ];
    Case { atol_per_rtol: 1e-4, ..case("hires", problem, 321.8122, reference) }
}

/// The reference is for a stray capacitance of 2e-12.
pub fn ring_modulator(stray: f64) -> Case {
    // The cap keeps wild iterates finite; the solution never comes near it.
    let diode = |volts: f64| 40.67286402e-9 * ((17.7493332 * volts).min(300.0).exp() - 1.0);
    let rhs = move |t: f64, y: &[f64], d: &mut [f64]| {
        let (signal, w) = (0.5 * (2000.0 * PI * t).sin(), y[6] + 2.0 * (20000.0 * PI * t).sin());
        let [qa, qb, qc, qd] = [y[2] - y[4] - w, y[5] - y[3] - w, y[3] + y[4] + w, w - y[2] - y[5]].map(diode);
        for k in 0..2 {
            let (volt, amp) = (&y[2 + 2 * k..], &y[9 + 2 * k..]);
            d[k] = (y[7 + k] + 0.5 * (amp[1] - amp[0]) + y[13 + k] - y[k] / 25000.0) / 1.6e-8;
            d[7 + k] = -y[k] / 4.45;
            d[9 + 2 * k] = (0.5 * y[k] - volt[0] - 17.3 * amp[0]) / 5e-4;
            d[10 + 2 * k] = (volt[1] - 0.5 * y[k] - 17.3 * amp[1]) / 5e-4;
        }
        d[2] = (y[9] - qa + qd) / stray;
        d[3] = (qb - qc - y[10]) / stray;
        d[4] = (y[11] + qa - qc) / stray;
        d[5] = (qd - qb - y[12]) / stray;
        d[6] = (qa + qb - qc - qd - y[6] / 50.0) / 1e-8;
        d[13] = (signal - y[0] - 86.3 * y[13]) / 2e-3;
        d[14] = (-y[1] - 636.3 * y[14]) / 2e-3;
    };
    let reference = &[
        (0, -2.339057358437e-02),
        (1, -7.367485486008e-03),
        (2, 2.582956709992e-01),
        (3, -4.064465720588e-01),
        (4, -4.039455664455e-01),
        (5, 2.607966766125e-01),
        (6, 1.106761861273e-01),
        (7, 2.939904342433e-07),
        (8, -2.840029933066e-08),
        (9, 7.267198267291e-04),
        (10, 7.929487197023e-04),
        (11, -7.255283495766e-04),
        (12, -7.941401968549e-04),
        (13, 7.088495416876e-05),
        (14, 2.390059075277e-05),
    ];
    case("ring modulator", Problem::new(rhs, vec![0.0; 15]), 1e-3, if stray == 2e-12 { reference } else { &[] })
}

pub fn medakzo_rhs(t: f64, y: &[f64], d: &mut [f64]) {
    let (n, m) = (y.len(), (y.len() / 2) as f64);
    for i in (0..n).step_by(2) {
        let s = (i / 2 + 1) as f64 / m - 1.0;
        let left = if i > 0 { y[i - 2] } else { 2.0 * f64::from(t <= 5.0) };
        let (u, right) = (y[i], y[(i + 2).min(n - 2)]);
        d[i + 1] = -100.0 * u * y[i + 1];
        d[i] = s * s * s * m / 16.0 * ((right - left) + s * m * (left - 2.0 * u + right)) + d[i + 1];
    }
}

/// An antibody entering tissue. The supply is cut at t = 5. The reference is for 400 unknowns.
pub fn medakzo(n: usize) -> Case {
    let problem = Problem::new(medakzo_rhs, [0.0, 1.0].repeat(n / 2)).banded(2, 2);
    let reference = &[
        (0, 5.113983853929e-06),
        (19, -1.397292496086e-269),
        (38, 1.112500925831e-04),
        (57, 5.159729375661e-255),
        (76, 2.279100341777e-04),
        (95, -7.726703782957e-216),
        (114, 3.301695273237e-04),
        (133, 5.574294180134e-132),
        (152, 3.555372379581e-04),
        (171, 6.207981181193e-47),
        (190, 1.881191041075e-04),
        (209, 4.026980530746e-01),
        (228, 1.835610371664e-09),
        (247, 9.999999981203e-01),
        (266, 2.176490812342e-20),
        (285, 1.000000000000e+00),
        (304, 5.501249519588e-38),
        (323, 1.000000000000e+00),
        (342, 9.649163523609e-68),
        (361, 1.000000000000e+00),
        (380, 7.655699977683e-122),
        (399, 1.000000000000e+00),
    ];
    Case { stops: &[5.0], ..case("medakzo", problem, 20.0, if n == 400 { reference } else { &[] }) }
}

/// The Brusselator on a line. The reference is for 1,000 unknowns.
pub fn brusselator(n: usize) -> Case {
    let cells = (n / 2 + 1) as f64;
    let rhs = move |_, y: &[f64], d: &mut [f64]| {
        let (c, y) = (cells * cells / 50.0, y.as_chunks::<2>().0);
        for (j, d) in d.as_chunks_mut::<2>().0.iter_mut().enumerate() {
            let near = |j: usize| y.get(j).copied().unwrap_or([1.0, 3.0]);
            let (left, [u, v], right) = (near(j.wrapping_sub(1)), y[j], near(j + 1));
            d[0] = 1.0 + u * u * v - 4.0 * u + c * (left[0] - 2.0 * u + right[0]);
            d[1] = 3.0 * u - u * u * v + c * (left[1] - 2.0 * v + right[1]);
        }
    };
    let y0: Vec<f64> = (1..=n / 2).flat_map(|j| [1.0 + 0.5 * (2.0 * PI * j as f64 / cells).sin(), 3.0]).collect();
    let reference = &[
        (5, 3.016042290332e+00),
        (88, 7.836450200423e-01),
        (171, 3.375204004935e+00),
        (254, 5.340948678884e-01),
        (337, 3.503589264705e+00),
        (420, 4.504718553590e-01),
        (503, 3.526836865140e+00),
        (586, 4.522932831634e-01),
        (669, 3.513448382040e+00),
        (752, 5.420530856732e-01),
        (835, 3.377637807573e+00),
        (918, 8.019287622063e-01),
    ];
    case("brusselator", Problem::new(rhs, y0).banded(2, 2), 10.0, if n == 1000 { reference } else { &[] })
}

/// `y' = -stiffness·(y - sin t) + cos t`, whose solution is `sin t`.
pub fn prothero_robinson(stiffness: f64) -> Problem<'static> {
    Problem::new(move |t, y, d| d[0] = -stiffness * (y[0] - t.sin()) + t.cos(), vec![0.0])
}

/// Kaps's problem, whose solution is `(exp(-2t), exp(-t))` for every `epsilon`.
pub fn kaps(epsilon: f64) -> Problem<'static> {
    let rhs = move |_, y: &[f64], d: &mut [f64]| {
        d[0] = -(2.0 + 1.0 / epsilon) * y[0] + y[1] * y[1] / epsilon;
        d[1] = y[0] - y[1] * (1.0 + y[1]);
    };
    Problem::new(rhs, vec![1.0, 1.0])
}

/// `y' = -y` from 1.
pub fn decay() -> Problem<'static> {
    Problem::new(|_, y, d| d[0] = -y[0], vec![1.0])
}
