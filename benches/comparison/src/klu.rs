//! What CVODE needs for KLU: the pattern, and a Jacobian by coloured differences.

use std::collections::BTreeSet;
use std::time::Instant;

use stagewise::{Problem, Solver};
use sundials_sys::sunindextype;

use crate::diffsol_bdf::UNTIMED;
use crate::task::Leg;

// sundials-sys compiles against KLU, but does not link it.
#[link(name = "klu")]
unsafe extern "C" {}

/// Compressed columns, and groups of columns that share no row.
pub struct Columns {
    pub starts: Vec<sunindextype>,
    pub rows: Vec<sunindextype>,
    groups: Vec<Vec<usize>>,
}

impl Columns {
    /// A user of KLU knows the pattern, so the search for it is not timed.
    pub fn of(leg: &Leg<'_>, y: &[f64]) -> Option<Self> {
        let started = Instant::now();
        let problem = Problem::new(leg.rhs, y.to_vec());
        let solver = Solver::new();
        let mut integrator = solver.start(&problem, leg.t0, leg.t1).ok()?;
        integrator.step().ok()?;
        let mut by_row = vec![Vec::new(); y.len()];
        let mut by_column = vec![Vec::new(); y.len()];
        for (row, column) in integrator.solution().pattern()?.entries() {
            by_row[row].push(column);
            by_column[column].push(row);
        }
        let mut columns = Self { starts: vec![0], rows: Vec::new(), groups: Vec::new() };
        let mut colours: Vec<usize> = Vec::new();
        for (column, rows) in by_column.iter().enumerate() {
            let neighbours = rows.iter().flat_map(|&row| &by_row[row]);
            let taken: BTreeSet<usize> = neighbours.filter_map(|&other| colours.get(other).copied()).collect();
            let colour = (0..).find(|colour| !taken.contains(colour))?;
            colours.push(colour);
            columns.groups.resize(columns.groups.len().max(colour + 1), Vec::new());
            columns.groups[colour].push(column);
            columns.rows.extend(rows.iter().map(|&row| row as sunindextype));
            columns.starts.push(columns.rows.len() as sunindextype);
        }
        UNTIMED.set(UNTIMED.get() + started.elapsed());
        Some(columns)
    }

    /// `f` is f at `y`. `moved` and `moved_f` are work space.
    pub fn difference(&self, leg: &Leg<'_>, t: f64, [y, f]: [&[f64]; 2], [moved, moved_f, values]: [&mut [f64]; 3]) {
        moved.copy_from_slice(y);
        for group in &self.groups {
            group.iter().for_each(|&j| moved[j] += f64::EPSILON.sqrt() * (y[j].abs() + leg.atol / leg.rtol));
            (leg.rhs)(t, moved, moved_f);
            for &j in group {
                let increment = std::mem::replace(&mut moved[j], y[j]) - y[j];
                for slot in self.starts[j] as usize..self.starts[j + 1] as usize {
                    let row = self.rows[slot] as usize;
                    values[slot] = (moved_f[row] - f[row]) / increment;
                }
            }
        }
    }
}
