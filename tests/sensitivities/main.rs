//! Forward sensitivities and gradients, against closed forms and differences of tight solves.

mod adjoint;
#[path = "../common/mod.rs"]
mod common;
mod events;
mod forward;
mod jumps;
mod refusals;
mod sweeps;

use stagewise::{
    Backend, Direction, ErrorKind, Event, Expr, Gradient, Grid, LinearSolver, Problem, Side, Solution, Solver, System,
};

/// Each method at a tolerance of 1e-8, with the relative error that its derivatives may have.
fn solvers() -> [(Solver, f64); 2] {
    [("radau", 1e-6), ("bdf", 2e-5)]
        .map(|(name, bound)| (Solver::new().method(name.parse().unwrap()).rtol(1e-8).atol(1e-12), bound))
}

/// Relative to the largest expected value.
#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], bound: f64) {
    assert_eq!(found.len(), expected.len());
    let size = expected.iter().fold(0.0_f64, |size, value| size.max(value.abs()));
    let error = found.iter().zip(expected).map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp).unwrap();
    let shown = found.len().min(6);
    assert!(error <= bound * size, "off by {:e}: {:?} for {:?}", error / size, &found[..shown], &expected[..shown]);
}

type Make = dyn Fn(&[f64]) -> Problem<'static>;

/// A problem for any parameters, with the values and the times at which it is tested.
struct Case {
    make: Box<Make>,
    parameters: Vec<f64>,
    times: Vec<f64>,
}

impl Case {
    fn problem(&self) -> Problem<'static> {
        (self.make)(&self.parameters)
    }

    fn solve(&self, solver: Solver) -> Solution {
        solver.save_at(&self.times).solve(&self.problem(), 0.0, self.end()).unwrap()
    }

    fn end(&self) -> f64 {
        *self.times.last().unwrap()
    }

    /// The derivative of all saved states by a parameter, from a difference of fourth order of tight solves.
    fn differenced(&self, k: usize) -> Vec<f64> {
        let step = 2e-4 * self.parameters[k];
        let at = |offset: f64| -> Vec<f64> {
            let mut parameters = self.parameters.clone();
            parameters[k] += offset * step;
            let solver = Solver::new().rtol(1e-12).atol(1e-13).save_at(&self.times);
            solver
                .solve(&(self.make)(&parameters), 0.0, self.end())
                .unwrap()
                .iter()
                .flat_map(|row| row.1.to_vec())
                .collect()
        };
        let [a, b, c, d] = [-2.0, -1.0, 1.0, 2.0].map(at);
        (0..a.len()).map(|i| (a[i] - d[i] + 8.0 * (c[i] - b[i])) / (12.0 * step)).collect()
    }
}

fn all_of(solution: &Solution, k: usize) -> Vec<f64> {
    (0..solution.times().len()).flat_map(|index| solution.sensitivity(index, k).to_vec()).collect()
}

fn robertson_system() -> System {
    System::trace(3, 3, |_t, y, k| {
        let (slow, back, fast) = (k[0] * y[0], k[1] * y[1] * y[2], k[2] * y[1] * y[1]);
        vec![back - slow, slow - back - fast, fast]
    })
}

fn robertson_case(make: impl Fn(&[f64]) -> Problem<'static> + 'static) -> Case {
    Case { make: Box::new(make), parameters: vec![0.04, 1e4, 3e7], times: vec![0.0, 0.4, 40.0, 4e3, 4e5] }
}

fn robertson_closure(k: &[f64]) -> Problem<'static> {
    let rhs = |_, y: &[f64], k: &[f64], d: &mut [f64]| {
        let (slow, back, fast) = (k[0] * y[0], k[1] * y[1] * y[2], k[2] * y[1] * y[1]);
        d.copy_from_slice(&[back - slow, slow - back - fast, fast]);
    };
    Problem::with_parameters(rhs, [1.0, 0.0, 0.0], k)
}

/// A circuit of index 1 whose mass matrix is not diagonal, and whose algebraic equation has a parameter.
fn circuit() -> System {
    let rhs = |t: Expr, y: &[Expr], p: &[Expr]| {
        vec![
            p[0] * (t.cos() - y[0]) - y[2],
            y[2] - p[1] * y[1] - y[1].powi(3),
            y[0] - y[1] - p[2] * y[2] - y[2].powi(3),
        ]
    };
    System::trace(3, 3, rhs).mass([(0, 0, 1.0), (0, 1, -1.0), (1, 0, -1.0), (1, 1, 1.0), (2, 2, 0.01)])
}

/// Two fields on a grid, with parameters in the diffusion, the reaction and a wall.
fn on_grid(cells: &'static [usize]) -> Case {
    let grid = Grid::new(cells, &vec![1.0; cells.len()]).wall_value(0, Side::Low, 0, |_t, _x, p| p[2]);
    let system = System::on_grid(grid, 2, 3, |_t, _x, u, p| {
        let rate = p[1] * u[0] * u[1];
        vec![p[0] * u[0].laplacian() - rate, 0.02 * u[1].laplacian() - rate]
    });
    let y0 = [0.0, 1.0].repeat(cells.iter().product());
    Case {
        make: Box::new(move |p| system.problem(y0.clone(), p)),
        parameters: vec![0.3, 8.0, 1.5],
        times: vec![0.1, 0.5],
    }
}

fn cases() -> Vec<Case> {
    let rod = |_, y: &[f64], p: &[f64], d: &mut [f64]| {
        let at = |i: usize| y.get(i).copied().unwrap_or(0.0);
        for i in 0..y.len() {
            d[i] = 1e4 * p[0] * (at(i.wrapping_sub(1)) - 2.0 * y[i] + at(i + 1)) + p[1] * (y[i] / (1.0 + y[i])).exp();
        }
    };
    // A fast equilibrium, whose two rates nearly cancel in every derivative.
    let binding = System::trace(3, 3, |_t, y, k| {
        let net = k[0] * y[0] * y[0] - k[1] * y[1];
        vec![-2.0 * net, net - k[2] * y[1], k[2] * y[1]]
    });
    vec![
        robertson_case(|k| robertson_system().problem([1.0, 0.0, 0.0], k)),
        robertson_case(robertson_closure),
        Case {
            make: Box::new(|p| circuit().problem([0.2, 0.0, 0.0], p)),
            parameters: vec![3.0, 2.0, 0.5],
            times: vec![0.0, 0.7, 3.0],
        },
        on_grid(&[40]),
        Case {
            make: Box::new(move |p| Problem::with_parameters(rod, vec![0.0; 150], p)),
            parameters: vec![0.7, 2.0],
            times: vec![0.05, 1.0],
        },
        Case {
            make: Box::new(move |k| binding.problem([1.0, 0.0, 0.0], k)),
            parameters: vec![2e7, 1e7, 1.0],
            times: vec![0.5, 3.0],
        },
    ]
}

/// `Σ weight·y²/2`, with a weight for each time and component.
fn loss(index: usize, y: &[f64], slope: &mut [f64]) -> f64 {
    for (component, (slope, y)) in slope.iter_mut().zip(y).enumerate() {
        *slope = (1.5 + ((index + 2 * component) as f64).sin()) * y;
    }
    0.5 * slope.iter().zip(y).map(|(slope, y)| slope * y).sum::<f64>()
}
