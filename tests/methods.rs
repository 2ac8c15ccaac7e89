//! What every method must do, whatever its family.

mod common;

use std::collections::HashSet;

use common::{backends, problems};
use stagewise::{Backend, Complex64, Method, Problem, Solution, Solver, Stability};

/// These magnify rounding errors 1e9 to 3e13 times, and refuse the tolerances used here. `dimsim.rs` tests
/// them at the tolerances and steps that they can reach.
fn is_noisy(method: Method) -> bool {
    ["dimsim-a-8", "dimsim-a-10", "dimsim-c-8", "dimsim-e-7"].contains(&&*method.to_string())
}

/// Runs the check on each method, and reports all that fail it.
fn check_each(wanted: impl Fn(Method) -> bool, check: impl Fn(Method) -> Result<(), String>) {
    let methods: Vec<Method> = Method::all().into_iter().filter(|&method| wanted(method)).collect();
    let failure = |&method: &Method| check(method).err().map(|why| format!("{method}: {why}"));
    let failures: Vec<String> = methods.iter().filter_map(failure).collect();
    assert!(!methods.is_empty() && failures.is_empty(), "{}", failures.join("\n"));
}

fn require(holds: bool, otherwise: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(otherwise()) }
}

/// A problem from t = 0, with its exact state.
struct Exact {
    name: &'static str,
    problem: Problem<'static>,
    state: fn(f64) -> [f64; 2],
}

impl Exact {
    fn solve(&self, solver: Solver, end: f64) -> Result<Solution, String> {
        solver.solve(&self.problem, 0.0, end).map_err(|error| format!("{}: {error}", self.name))
    }

    /// The largest error of a saved state, relative to `1 + |y|`.
    fn error(&self, solution: &Solution) -> f64 {
        let errors = solution.iter().flat_map(|(t, y)| y.iter().zip((self.state)(t)));
        errors.map(|(y, exact)| (y - exact).abs() / (1.0 + exact.abs())).max_by(f64::total_cmp).unwrap()
    }
}

/// Nonlinear, and f depends on t. Like the next two, it is of second order for a method that needs that.
fn smooth(method: Method) -> Exact {
    let problem = if method.needs_second_order() {
        Problem::second_order(|t, y, a| a[0] = y[0] * (t.cos().powi(2) - y[0].ln()), vec![1.0], vec![1.0])
    } else {
        Problem::new(|t, y, d| d[0] = y[0] * t.cos() + 0.3 * (t.sin().exp() - y[0]) * y[0], vec![1.0])
    };
    Exact { name: "smooth", problem, state: |t| [t.sin().exp(), t.cos() * t.sin().exp()] }
}

/// The solution is `sin t` for any stiffness. With none, f does not depend on y.
fn sine(method: Method, stiffness: f64) -> Exact {
    let problem = if method.needs_second_order() {
        Problem::second_order(move |t, y, a| a[0] = -stiffness * (y[0] - t.sin()) - t.sin(), vec![0.0], vec![1.0])
    } else {
        problems::prothero_robinson(stiffness)
    };
    Exact { name: if stiffness > 0.0 { "stiff" } else { "quadrature" }, problem, state: |t| [t.sin(), t.cos()] }
}

fn solver(method: Method, tolerance: f64) -> Solver {
    Solver::new().method(method).backend(Backend::Cpu).rtol(tolerance).atol(tolerance)
}

#[test]
fn names_are_distinct_and_parse_back() {
    let names: HashSet<String> = Method::all().iter().map(Method::to_string).collect();
    assert_eq!(names.len(), Method::all().len());
    check_each(
        |_| true,
        |method| {
            let parsed = [method.to_string(), method.to_string().to_uppercase()].map(|name| name.parse().ok());
            require(parsed == [Some(method); 2], || format!("parsed as {parsed:?}"))
        },
    );
}

/// The bound on `|R(-distance)|` for a method with `R(∞) = 0`. Its step multiplies by a matrix that is within
/// `O(1/z)` of a nilpotent one of index `k`, so the eigenvalues are below `(C/|z|)^(1/k)`. The constants `C`
/// are round numbers above those of each class.
fn decay_bound(method: Method, distance: f64) -> f64 {
    let name = method.to_string();
    let (index, constant) = if name.starts_with("dimsim") && name != "dimsim-m-3" {
        (method.parallel_width(), 2.0)
    } else if name == "bdf" {
        (5, 1.0)
    } else if method.needs_second_order() {
        (2, 50.0)
    } else {
        (1, 20.0)
    };
    (constant / distance).powf(1.0 / index as f64)
}

#[test]
fn the_stability_function_is_bounded_in_the_stated_wedge() {
    check_each(
        |method| method.stability() != Stability::Bounded,
        |method| {
            let degrees: f64 = match method.stability() {
                Stability::LStable | Stability::AStable => 90.0,
                Stability::Wedge { degrees, .. } => degrees - 0.01,
                _ => 0.0,
            };
            (-8..24).map(|k| -Complex64::from_polar(1.5_f64.powi(k), degrees.to_radians())).try_for_each(|z| {
                let size = method.stability_function(z).norm();
                require(size < 1.0 + 1e-7, || format!("|R({z})| = {size}"))
            })
        },
    );
}

#[test]
fn the_stability_function_tends_to_the_stated_limit() {
    check_each(
        |_| true,
        |method| {
            // Further out, the rounding errors of this method's coefficients exceed 1/|z|.
            let distance = if method.to_string() == "dimsim-a-10" { 1e4 } else { 1e9 };
            let far = method.stability_function((-distance).into()).norm();
            let limit = method.stability_at_infinity().abs();
            let agrees = match method.stability() {
                Stability::Bounded => far > distance && limit.is_infinite(),
                _ if limit == 0.0 => far < decay_bound(method, distance),
                Stability::LStable => false,
                _ => (far - limit).abs() < 1e3 / distance,
            };
            require(agrees, || {
                format!("{:?} with |R(∞)| = {limit}, but |R(-{distance:e})| = {far}", method.stability())
            })
        },
    );
}

/// After enough steps only the eigenvalue of largest modulus is left, of a method that has several.
#[test]
fn the_stability_function_is_what_fixed_steps_do() {
    check_each(
        |method| !is_noisy(method),
        |method| {
            // BDF's other eigenvalues are the nearest in size to the largest.
            let steps: usize = if method.to_string() == "bdf" { 80 } else { 40 };
            // That far out, a DIMSIM has several eigenvalues of nearly one size.
            let is_one_step = !method.to_string().starts_with("dimsim");
            let stiff = (is_one_step && method.stability() != Stability::Bounded).then_some(Complex64::new(-0.5, 2.0));
            for z in [Complex64::new(-0.1, 0.3)].into_iter().chain(stiff) {
                let (z, problem) = if method.needs_second_order() {
                    let z = -z.norm_sqr();
                    (z.into(), Problem::second_order(move |_, y, a| a[0] = z * y[0], vec![1.0], vec![0.5]))
                } else {
                    let rhs = move |_, y: &[f64], d: &mut [f64]| {
                        d.copy_from_slice(&[z.re * y[0] - z.im * y[1], z.im * y[0] + z.re * y[1]]);
                    };
                    (z, Problem::new(rhs, vec![1.0, 0.5]))
                };
                let run = solver(method, 1e-11).atol(1e-100).fixed_step(1.0).solve(&problem, 0.0, steps as f64);
                let (solution, r) = (run.map_err(|error| error.to_string())?, method.stability_function(z));
                let [a, b, c] = [2, 1, 0].map(|back| solution.state(steps - back)).map(|y| Complex64::new(y[0], y[1]));
                // A real map of (y, y') has both R and its conjugate, and satisfies their polynomial.
                let expected = if method.needs_second_order() { 2.0 * r.re * b - r.norm_sqr() * a } else { r * b };
                require((c - expected).norm() < 1e-8 * b.norm(), || format!("at z = {z}: {c}, not {expected}"))?;
            }
            Ok(())
        },
    );
}

/// The slope is taken over the last doubling of the steps before rounding shows. That is sought from the
/// shortest step up, so no step is too long for Newton's iteration, and every solve must succeed. The slope has
/// no upper bound, because a method whose leading error term is small shows a higher order down to rounding.
#[test]
fn the_observed_order_is_the_stated_one() {
    const END: f64 = 12.0;
    const ROUNDING: f64 = 1e-11;
    const STEPS: [u32; 13] = [512, 384, 256, 192, 128, 96, 64, 48, 32, 24, 16, 12, 8];
    check_each(
        |method| !method.has_variable_order() && !is_noisy(method),
        |method| {
            let exact = smooth(method);
            let error = |steps: u32| {
                let solution = exact.solve(solver(method, 1e-14).fixed_step(END / f64::from(steps)), END);
                solution.map(|solution| exact.error(&solution)).map_err(|why| format!("in {steps} steps, {why}"))
            };
            for steps in STEPS {
                let fine = error(steps)?;
                if fine <= ROUNDING {
                    continue;
                }
                let order = (error(steps / 2)? / fine).log2();
                return require(order > f64::from(method.order()) - 0.5, || {
                    format!("order {order:.2} at {steps} steps")
                });
            }
            Err("every error is below rounding".to_string())
        },
    );
}

fn meets_the_tolerance(method: Method, exact: &Exact) -> Result<(), String> {
    const END: f64 = 5.0;
    let outputs: Vec<f64> = (1..=23).map(|k| END * f64::from(k) / 23.0).collect();
    for tolerance in [1e-3, 1e-6] {
        for times in [&[END][..], &outputs] {
            let solution = exact.solve(solver(method, tolerance).save_at(times).max_steps(100_000), END)?;
            let (error, count) = (exact.error(&solution) / tolerance, solution.times().len());
            require(error < 100.0 && count == times.len(), || {
                format!("{} at {tolerance:e}: {error:.1} tolerances at {count} times", exact.name)
            })?;
        }
    }
    Ok(())
}

#[test]
fn the_tolerance_is_met_where_f_depends_on_t() {
    check_each(
        |method| method.order() >= 2 && !is_noisy(method),
        |method| meets_the_tolerance(method, &smooth(method)),
    );
}

#[test]
fn the_tolerance_is_met_where_f_does_not_depend_on_y() {
    check_each(
        |method| method.order() >= 2 && !is_noisy(method),
        |method| meets_the_tolerance(method, &sine(method, 0.0)),
    );
}

#[test]
fn the_tolerance_is_met_on_a_stiff_problem() {
    let is_stiff =
        |method: Method| method.order() >= 2 && !is_noisy(method) && method.stability() != Stability::Bounded;
    check_each(is_stiff, |method| meets_the_tolerance(method, &sine(method, 1e4)));
}

/// At a fixed step both solve the same equations, so they agree to the tolerance of the iteration.
#[test]
fn the_back_ends_agree() {
    let rhs = |t: f64, y: &[f64], d: &mut [f64]| {
        let at = |i: usize| y.get(i).copied().unwrap_or(t.cos());
        (0..y.len()).for_each(|i| d[i] = 2.0 * at(i.wrapping_sub(1)) - 3.0 * y[i] + at(i + 1) - y[i].powi(3));
    };
    check_each(
        |method| !is_noisy(method),
        |method| {
            let y0 = vec![0.5; 6];
            let problem = if method.needs_second_order() {
                Problem::second_order(rhs, y0.clone(), y0)
            } else {
                Problem::new(rhs, y0)
            };
            let problem = problem.banded(1, 1);
            let solve = |solver: &Solver, backend| {
                solver.clone().backend(backend).solve(&problem, 0.0, 0.1).map_err(|error| format!("{backend}: {error}"))
            };
            for (solver, margin) in [(solver(method, 1e-8).fixed_step(0.05), 1e-7), (solver(method, 1e-3), 2e-3)] {
                let expected = solve(&solver, Backend::Cpu)?;
                for backend in backends().into_iter().filter(|&backend| backend != Backend::Cpu) {
                    let solution = solve(&solver, backend)?;
                    for (a, b) in solution.final_state().iter().zip(expected.final_state()) {
                        require((a - b).abs() < margin, || format!("the {backend} gives {a}, not {b}"))?;
                    }
                    let submitted = solution.stats().gpu_submissions > 0;
                    let explicit = method.stability() == Stability::Bounded;
                    require(submitted != explicit, || format!("{}", solution.stats()))?;
                }
            }
            Ok(())
        },
    );
}
