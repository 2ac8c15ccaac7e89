//! Meshes, and problems on them whose solutions are known.

use stagewise::{Factorization, Problem, Solution, Solver};

pub const TOLERANCE: f64 = 1e-5;
pub const END: f64 = 1.0;

pub type Point = [f64; 3];
type Operator = dyn Fn(&[f64], &mut [f64]) + Send + Sync;

/// A face between two cells, with its axis.
#[derive(Clone, Copy)]
pub struct Face {
    pub cells: [usize; 2],
    pub axis: usize,
    pub centre: Point,
}

/// A grid of square cells on the unit square or cube.
#[derive(Clone)]
pub struct Mesh {
    pub side: usize,
    pub centres: Vec<Point>,
    pub faces: Vec<Face>,
}

impl Mesh {
    pub fn new(side: usize, axes: usize, is_periodic: bool) -> Self {
        let place = |cell: usize, axis: usize| cell / side.pow(axis as u32) % side;
        let centre = |cell: usize| [0, 1, 2].map(|axis| (place(cell, axis) as f64 + 0.5) / side as f64);
        let centres: Vec<Point> = (0..side.pow(axes as u32)).map(centre).collect();
        let mut faces = Vec::new();
        for (cell, axis) in (0..centres.len()).flat_map(|cell| (0..axes).map(move |axis| (cell, axis))) {
            let stride = side.pow(axis as u32);
            let mut centre = centres[cell];
            centre[axis] += 0.5 / side as f64;
            if place(cell, axis) + 1 < side {
                faces.push(Face { cells: [cell, cell + stride], axis, centre });
            } else if is_periodic {
                faces.push(Face { cells: [cell, cell + stride - side * stride], axis, centre });
            }
        }
        Self { side, centres, faces }
    }

    pub fn square(side: usize) -> Self {
        Self::new(side, 2, false)
    }

    pub fn len(&self) -> usize {
        self.centres.len()
    }

    /// Moves `flux(face, value before, value after)` from the cell before each face to the one after it.
    pub fn transport(&self, u: &[f64], out: &mut [f64], flux: impl Fn(&Face, f64, f64) -> f64) {
        for face in &self.faces {
            let [a, b] = face.cells;
            let moved = self.side as f64 * flux(face, u[a], u[b]);
            out[a] -= moved;
            out[b] += moved;
        }
    }

    /// Adds the divergence of `conductivity` times the gradient.
    pub fn diffuse(&self, u: &[f64], out: &mut [f64], conductivity: impl Fn(&Face) -> f64) {
        self.transport(u, out, |face, a, b| conductivity(face) * (a - b) * self.side as f64);
    }
}

/// `M·y' = f(y) + source`, where the source makes a blend of two shapes the solution.
pub struct Manufactured {
    f: Box<Operator>,
    shapes: [Vec<f64>; 2],
    pub mass: Option<Vec<(usize, usize, f64)>>,
}

impl Manufactured {
    /// `points` has the place of each unknown.
    pub fn new(points: impl Iterator<Item = Point>, f: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'static) -> Self {
        let hill = |[x, y, z]: Point| (-30.0 * ((x - 0.3).powi(2) + (y - 0.6).powi(2)) - z).exp();
        let ripple = |[x, y, z]: Point| 0.4 * (7.0 * x + 3.0 * z).sin() * (11.0 * y).cos();
        let shapes: (Vec<f64>, Vec<f64>) = points.map(|point| (hill(point), ripple(point))).unzip();
        Self { f: Box::new(f), shapes: shapes.into(), mass: None }
    }

    /// With the fields one after the other.
    pub fn on(mesh: &Mesh, fields: usize, f: impl Fn(&Mesh, &[f64], &mut [f64]) + Send + Sync + 'static) -> Self {
        let own = mesh.clone();
        Self::new(mesh.centres.repeat(fields).into_iter(), move |y, out| f(&own, y, out))
    }

    pub fn with_mass(self, entries: impl IntoIterator<Item = (usize, usize, f64)>) -> Self {
        Self { mass: Some(entries.into_iter().collect()), ..self }
    }

    /// The same with each cell's fields side by side.
    pub fn interleaved(self, fields: usize) -> Self {
        let Self { f, shapes, mass } = self;
        let cells = shapes[0].len() / fields;
        let old = move |new: usize| new % fields * cells + new / fields;
        let new = move |old: usize| old % cells * fields + old / cells;
        let reordered = move |y: &[f64], out: &mut [f64]| {
            let mut result = vec![0.0; y.len()];
            f(&(0..y.len()).map(|at| y[new(at)]).collect::<Vec<_>>(), &mut result);
            out.iter_mut().enumerate().for_each(|(at, out)| *out = result[old(at)]);
        };
        Self {
            f: Box::new(reordered),
            shapes: shapes.map(|shape| (0..shape.len()).map(|at| shape[old(at)]).collect()),
            mass: mass.map(|entries| entries.iter().map(|&(i, j, value)| (new(i), new(j), value)).collect()),
        }
    }

    fn blend(&self, constant: f64, hill: f64, ripple: f64) -> Vec<f64> {
        self.shapes[0].iter().zip(&self.shapes[1]).map(|(a, b)| constant + hill * a + ripple * b).collect()
    }

    pub fn exact(&self, t: f64) -> Vec<f64> {
        self.blend(1.0, (2.0 * t).sin(), (3.0 * t).cos())
    }

    pub fn problem(&self) -> Problem<'_> {
        let rhs = |t: f64, y: &[f64], out: &mut [f64]| {
            let mut at_exact = vec![0.0; y.len()];
            (self.f)(&self.exact(t), &mut at_exact);
            (self.f)(y, out);
            out.iter_mut().zip(at_exact).for_each(|(out, at_exact)| *out -= at_exact);
            let rates = self.blend(0.0, 2.0 * (2.0 * t).cos(), -3.0 * (3.0 * t).sin());
            match &self.mass {
                Some(entries) => entries.iter().for_each(|&(i, j, value)| out[i] += value * rates[j]),
                None => out.iter_mut().zip(rates).for_each(|(out, rate)| *out += rate),
            }
        };
        let problem = Problem::new(rhs, self.exact(0.0));
        self.mass.iter().fold(problem, |problem, entries| problem.mass(entries.iter().copied()))
    }

    /// The solution, which must be right to within so many tolerances.
    #[track_caller]
    pub fn solve_within(&self, solver: &Solver, tolerances: f64) -> Solution {
        let solution = solver.solve(&self.problem(), 0.0, END).unwrap();
        let error = largest_error(solution.final_state(), &self.exact(END)) / TOLERANCE;
        println!(
            "{} by {}: {error:.2} tolerances off\n{}",
            solution.method(),
            solution.factorization().unwrap(),
            solution.stats()
        );
        assert!(error <= tolerances, "{error} tolerances off");
        solution
    }

    /// Multigrid must find these fields and do all the work, in so many cycles for a Newton iteration.
    #[track_caller]
    pub fn check(&self, fields: usize, most_cycles: f64) {
        let solution = self.solve_within(&forced(), 1.0);
        let found = solution.factorization().unwrap();
        assert!(matches!(found, Factorization::Multigrid { fields: found, .. } if found == fields), "{found}");
        assert!(cycles_per_iteration(&solution) <= most_cycles, "{}", solution.stats());
        assert!(solution.stats().steps + solution.stats().rejected_steps <= 16, "{}", solution.stats());
    }
}

pub fn solver() -> Solver {
    Solver::new().rtol(TOLERANCE).atol(TOLERANCE).save_at(&[])
}

pub fn forced() -> Solver {
    solver().linear_solver(stagewise::LinearSolver::Multigrid)
}

/// The engine's own tests count too, and so do the estimates of errors. Those of the search for pulses are many,
/// since the sources here depend on the time.
pub fn cycles_per_iteration(solution: &Solution) -> f64 {
    solution.stats().batch.multigrid_cycles as f64 / solution.stats().newton_iterations as f64
}

/// Relative to `1 + |exact|`. NaN if any is.
pub fn largest_error(found: &[f64], exact: &[f64]) -> f64 {
    let errors = found.iter().zip(exact).map(|(found, exact)| (found - exact).abs() / (1.0 + exact.abs()));
    errors.max_by(f64::total_cmp).unwrap()
}

/// Diffusion with a cubic loss.
pub fn heat(mesh: &Mesh) -> Manufactured {
    Manufactured::on(mesh, 1, |mesh, u, out| {
        mesh.diffuse(u, out, |_| 1.0);
        out.iter_mut().zip(u).for_each(|(out, u)| *out -= u.powi(3));
    })
}

/// The bending of a plate, as one field.
pub fn plate(mesh: &Mesh) -> Manufactured {
    Manufactured::on(mesh, 1, |mesh, u, out| {
        let mut curvature = vec![0.0; u.len()];
        mesh.diffuse(u, &mut curvature, |_| 1.0);
        mesh.diffuse(&curvature, out, |_| -0.01);
    })
}
