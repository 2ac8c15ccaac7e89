//! `Batch` by multigrid.

use proptest::prelude::*;
use stagewise::{Batch, BatchError, Complex64, LinearSolver, Matrix, Precision, RightHandSide};

use crate::common::{Random, seeded};
use crate::meshes::Mesh;

/// Diffusion at random rates, and random reactions that are stable.
fn entries(mesh: &Mesh, fields: usize, random: &mut Random) -> Vec<(usize, usize, f64)> {
    let mut entries = Vec::new();
    let mut exchange = |a: usize, b: usize, rates: [f64; 2]| {
        entries.extend([(a, a, -rates[0]), (b, a, rates[0]), (b, b, -rates[1]), (a, b, rates[1])]);
    };
    for field in 0..fields {
        for face in &mesh.faces {
            let rate = 100.0 * (1.5 + random.signed());
            exchange(face.cells[0] * fields + field, face.cells[1] * fields + field, [rate; 2]);
        }
        for first in (0..mesh.len()).map(|cell| cell * fields).filter(|_| field > 0) {
            exchange(first, first + field, [1e3 * field as f64, 300.0 * (1.1 + random.signed())]);
        }
    }
    entries
}

fn matrix(n: usize, entries: &[(usize, usize, f64)]) -> Matrix {
    let mut matrix = Matrix::sparse(n, entries.iter().map(|&(i, j, _)| (i, j))).unwrap();
    entries.iter().for_each(|&(i, j, value)| matrix[(i, j)] += value);
    matrix
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn solutions_have_the_stated_accuracy(
        seed: u64, axes in 1_usize..4, fields in 1_usize..5, systems in 1_usize..7, digits in 2..11, is_periodic: bool,
    ) {
        let mut random = Random(seed);
        let mesh = Mesh::new([3 + seed as usize % 300, 5 + seed as usize % 25, 7 + seed as usize % 3][axes - 1], axes, is_periodic);
        let n = mesh.len() * fields;
        let entries = entries(&mesh, fields, &mut random);
        let accuracy = 0.1_f64.powi(digits);
        let precision = if digits < 4 { Precision::Single } else { Precision::Double };
        let mut batch = Batch::new().linear_solver(LinearSolver::Multigrid).precision(precision).accuracy(accuracy);
        batch.set_jacobian(&matrix(n, &entries)).unwrap();
        let shift = |system: usize| Complex64::new(0.03 * (system + 1) as f64, if system % 2 == 1 { 0.1 } else { 0.0 });
        batch.factor(&(0..systems).map(shift).collect::<Vec<_>>()).unwrap();

        // Each system has two right-hand sides, of very different sizes.
        let mut solution = |side: usize| -> Vec<Complex64> {
            let size = [1e-40, 1e40][side / systems];
            (0..n).map(|_| size * Complex64::new(1.0 + random.signed(), random.signed())).collect()
        };
        let exact: Vec<Vec<Complex64>> = (0..2 * systems).map(&mut solution).collect();
        let mut found = exact.clone();
        for (side, (b, x)) in found.iter_mut().zip(&exact).enumerate() {
            entries.iter().for_each(|&(i, j, value)| b[i] -= shift(side % systems) * value * x[j]);
        }
        let mut sides: Vec<_> = found.iter_mut().enumerate().map(|(side, b)| RightHandSide::complex(side % systems, b)).collect();
        batch.solve(&mut sides).unwrap();
        for (found, exact) in found.iter().zip(&exact) {
            let largest = exact.iter().map(|x| x.norm()).fold(0.0, f64::max);
            prop_assert!(found.iter().zip(exact).all(|(a, b)| (a - b).norm() <= 2.0 * accuracy * largest));
        }
    }
}

#[test]
fn zeros_and_nans_stay_in_their_own_sides_and_a_stall_changes_none() {
    let mesh = Mesh::square(20);
    let jacobian = matrix(400, &entries(&mesh, 1, &mut Random(1)));
    let solve = |accuracy: f64| {
        let mut batch = Batch::new().linear_solver(LinearSolver::Multigrid).accuracy(accuracy);
        batch.set_jacobian(&jacobian).unwrap();
        batch.factor(&[Complex64::ONE]).unwrap();
        let mut values = [vec![0.0; 400], vec![1.0; 400], vec![f64::NAN; 400], (0..400).map(f64::from).collect()];
        let result = batch.solve(&mut values.each_mut().map(|values| RightHandSide::real(0, values)));
        (result, values)
    };
    let (result, [zeros, ones, nans, _]) = solve(1e-10);
    assert_eq!(result, Ok(()));
    // Diffusion leaves a constant as it is.
    assert!(zeros.iter().all(|&x| x == 0.0) && ones.iter().all(|x| (x - 1.0).abs() < 1e-9) && nans[0].is_nan());
    for accuracy in [0.0, -1.0, 1e-30, f64::NAN] {
        let (result, [.., ramp]) = solve(accuracy);
        assert_eq!(result, Err(BatchError::MultigridStalled), "{accuracy}");
        assert_eq!(ramp[7], 7.0);
    }
}

#[test]
fn the_iterations_stay_level_as_a_grid_is_refined() {
    for (axes, sides) in [(2, [16, 64, 192]), (3, [8, 16, 32])] {
        let cycles = sides.map(|side| {
            let mesh = Mesh::new(side, axes, false);
            let mut random = Random(2);
            let mut batch = Batch::new().linear_solver(LinearSolver::Multigrid).accuracy(1e-6);
            batch.set_jacobian(&matrix(mesh.len(), &entries(&mesh, 1, &mut random))).unwrap();
            // The same step on each grid, and as stiff as 1e4 on the finest.
            batch.factor(&[Complex64::new(1e-3, 1e-3) * mesh.side.pow(2) as f64]).unwrap();
            let mut values: Vec<Complex64> = mesh.centres.iter().map(|[x, ..]| (x + random.signed()).into()).collect();
            batch.solve(&mut [RightHandSide::complex(0, &mut values)]).unwrap();
            batch.stats().multigrid_cycles
        });
        assert!(cycles.iter().all(|&count| count <= cycles[0] + 4 && count <= 14), "{cycles:?}");
    }
}
