//! Sparse matrices in the batch: which engine they get, and that each solves them.

mod common;

use common::Random;
use proptest::prelude::*;
use stagewise::{Backend, Batch, BatchError, Complex64, Factorization, GpuError, Matrix, Precision, RightHandSide};

type Entries = Vec<(usize, usize, f64)>;

const SHIFTS: [Complex64; 3] = [Complex64::new(3.0, 0.0), Complex64::new(2.0, 1.5), Complex64::new(0.5, -4.0)];

/// Unsymmetric values on both directions of each edge, with a diagonal that dominates.
fn network(n: usize, edges: impl IntoIterator<Item = (usize, usize)>, random: &mut Random) -> Entries {
    let mut entries: Entries = (0..n).map(|i| (i, i, -0.1)).collect();
    for (row, column) in edges.into_iter().filter(|(a, b)| a != b).flat_map(|(a, b)| [(a, b), (b, a)]) {
        let value = random.signed();
        entries[row].2 -= value.abs();
        entries.push((row, column, value));
    }
    entries
}

fn mesh([nx, ny, nz]: [usize; 3]) -> (usize, Entries) {
    let neighbours = |k: usize| {
        let axes = [(k % nx, 1), (k / nx % ny, nx), (k / nx / ny, nx * ny)];
        axes.into_iter().filter(|axis| axis.0 > 0).map(move |(_, step)| (k, k - step))
    };
    (nx * ny * nz, network(nx * ny * nz, (0..nx * ny * nz).flat_map(neighbours), &mut Random(1)))
}

/// A chain, in which the `hubs` touch every unknown.
fn arrow(n: usize, hubs: &[usize]) -> Entries {
    let spokes = hubs.iter().flat_map(|&hub| (0..n).map(move |i| (hub, i)));
    network(n, (1..n).map(|i| (i - 1, i)).chain(spokes), &mut Random(2))
}

fn random_network(n: usize, edges: usize, random: &mut Random) -> Entries {
    let edges: Vec<_> =
        (0..edges).map(|_| [0; 2].map(|_| (random.signed().abs() * n as f64) as usize % n).into()).collect();
    network(n, edges, random)
}

fn matrix(n: usize, entries: &Entries) -> Matrix {
    let mut matrix = Matrix::sparse(n, entries.iter().map(|entry| (entry.0, entry.1))).unwrap();
    entries.iter().for_each(|&(row, column, value)| matrix[(row, column)] += value);
    matrix
}

fn identity(n: usize) -> Entries {
    (0..n).map(|i| (i, i, 1.0)).collect()
}

fn cpu() -> Batch {
    Batch::new().backend(Backend::Cpu)
}

/// Solves for right-hand sides made from a known solution, and gives the largest error of each.
fn errors(batch: &mut Batch, n: usize, jacobian: &Entries, mass: Option<&Entries>) -> Vec<f64> {
    batch.set_jacobian(&matrix(n, jacobian)).unwrap();
    mass.inspect(|mass| batch.set_mass(&matrix(n, mass)).unwrap());
    batch.factor(&SHIFTS).unwrap();
    let known = |i: usize| Complex64::new((i as f64).sin(), (0.3 * i as f64).cos());
    let systems = [2, 0, 1, 2];
    let mut sides = systems.map(|system| {
        let mut side = vec![Complex64::ZERO; n];
        mass.unwrap_or(&identity(n)).iter().for_each(|&(i, j, value)| side[i] += value * known(j));
        jacobian.iter().for_each(|&(i, j, value)| side[i] -= SHIFTS[system] * value * known(j));
        side
    });
    let mut list: Vec<_> = sides.iter_mut().zip(systems).map(|(side, at)| RightHandSide::complex(at, side)).collect();
    batch.solve(&mut list).unwrap();
    let worst = |x: &Vec<Complex64>| (0..n).map(|i| (x[i] - known(i)).norm()).max_by(f64::total_cmp).unwrap();
    sides.iter().map(worst).collect()
}

#[track_caller]
fn assert_solves(batch: &mut Batch, n: usize, jacobian: &Entries, mass: Option<&Entries>, bound: f64) -> Factorization {
    let errors = errors(batch, n, jacobian, mass);
    assert!(errors.iter().all(|&error| error < bound), "{errors:?} with {:?}", batch.factorization());
    batch.factorization().unwrap()
}

#[test]
fn meshes_get_a_sparse_lu_in_both_precisions() {
    for (n, entries) in [mesh([70, 61, 1]), mesh([13, 12, 11])] {
        for (precision, bound) in [(Precision::Double, 1e-12), (Precision::Single, 1e-4)] {
            let mut batch = cpu().precision(precision);
            assert_eq!(assert_solves(&mut batch, n, &entries, None, bound), Factorization::Sparse);
            assert_eq!((batch.active_precision(), batch.stats().pivoted_retries), (Some(precision), 0));
        }
    }
}

#[test]
fn any_number_of_threads_gives_the_same_bits() {
    let (n, entries) = mesh([14, 13, 12]);
    let [one, two, seven] = [1, 2, 7].map(|threads| errors(&mut cpu().threads(threads), n, &entries, None));
    assert!(one == two && one == seven, "{one:?} {two:?} {seven:?}");
}

#[test]
fn rings_and_arrows_become_bands_on_every_back_end() {
    for backend in common::backends() {
        let (precision, bound) =
            if backend == Backend::Gpu { (Precision::Single, 1e-3) } else { (Precision::Double, 1e-11) };
        let (mut batch, n) = (Batch::new().backend(backend).precision(precision), 500);
        let ring = network(n, (0..n).map(|i| (i, (i + 1) % n)), &mut Random(3));
        let used = assert_solves(&mut batch, n, &ring, None, bound);
        assert!(matches!(used, Factorization::Banded { lower: 2, upper: 2, reordered: true, border: 0, .. }), "{used}");

        let mass = [identity(n), vec![(7, 300, 0.25), (300, 7, -0.5), (4, 5, 0.1)]].concat();
        let used = assert_solves(&mut batch, n, &arrow(n, &[7, 499]), Some(&mass), bound);
        assert!(
            matches!(used, Factorization::Banded { lower: 1, upper: 1, reordered: false, border: 2, .. }),
            "{used}"
        );
    }
}

#[test]
fn many_dense_rows_leave_the_lu_sparse() {
    let hubs: Vec<usize> = (0..12).map(|hub| 50 * hub).collect();
    assert_eq!(assert_solves(&mut cpu(), 900, &arrow(900, &hubs), None, 1e-11), Factorization::Sparse);
}

#[test]
fn a_band_that_is_singular_without_its_border_is_still_solved() {
    let n = 200;
    // Unknown 0 appears only in the dense row, and its own equation has only the dense column.
    let is_kept = |&(row, column, _): &(usize, usize, f64)| row.min(column) > 0 || row.max(column) == n - 1;
    let [jacobian, mass] = [arrow(n, &[n - 1]), identity(n)].map(|all| all.into_iter().filter(is_kept).collect());
    assert_eq!(assert_solves(&mut cpu(), n, &jacobian, Some(&mass), 1e-9), Factorization::Sparse);
}

#[test]
fn a_zero_diagonal_takes_the_pivoted_path_and_a_zero_row_is_singular() {
    let (n, mut entries) = mesh([40, 40, 1]);
    // Each equation is dominated by the other unknown of its pair, and has none of its own.
    (0..n).for_each(|i| entries[i] = (i, i ^ 1, 8.0));
    let mut batch = cpu().precision(Precision::Single);
    assert_eq!(assert_solves(&mut batch, n, &entries, Some(&Vec::new()), 1e-11), Factorization::Sparse);
    assert_eq!(batch.stats().pivoted_retries, 1);

    entries.iter_mut().filter(|entry| entry.0 == 77).for_each(|entry| entry.2 = 0.0);
    batch.set_jacobian(&matrix(n, &entries)).unwrap();
    assert!(matches!(batch.factor(&SHIFTS), Err(BatchError::Singular { index: 0, .. })));
}

#[test]
fn the_units_of_the_equations_cost_no_accuracy() {
    let (n, entries) = mesh([40, 40, 1]);
    let scaled =
        |all: Entries| all.iter().map(|&(i, j, value)| (i, j, value * 1e60_f64.powi(i as i32 % 3 - 1))).collect();
    let mut batch = cpu().precision(Precision::Single);
    assert_solves(&mut batch, n, &scaled(entries), Some(&scaled(identity(n))), 1e-4);
    assert_eq!(batch.active_precision(), Some(Precision::Single));
}

#[test]
fn a_full_pattern_is_dense() {
    let entries = network(12, (0..144).map(|k| (k / 12, k % 12)), &mut Random(4));
    assert_eq!(assert_solves(&mut cpu(), 12, &entries, None, 1e-12), Factorization::Dense);
}

#[test]
fn the_gpu_refuses_a_pattern_with_no_band() {
    let jacobian = matrix(20_000, &random_network(20_000, 60_000, &mut Random(5)));
    let error = Batch::new().backend(Backend::Gpu).set_jacobian(&jacobian).unwrap_err();
    assert_eq!(error, BatchError::Gpu(GpuError::UnsupportedStructure));
}

proptest! {
    #![proptest_config(common::seeded(60))]

    #[test]
    fn random_networks_are_solved(n in 1_usize..500, density in 0.0..3.0, seed: u64) {
        let entries = random_network(n, (density * n as f64) as usize, &mut Random(seed));
        assert_solves(&mut cpu(), n, &entries, None, 1e-11);
    }

    #[test]
    fn small_networks_are_solved_while_their_entries_come_and_go(n in 5_usize..=64, weak: bool, seed: u64) {
        let (mut random, mut batch) = (Random(seed), cpu());
        let mut all = random_network(n, 2 * n, &mut random);
        if weak {
            // The real shift leaves a thousandth of the diagonal, so its rows must be swapped.
            all[..n].iter_mut().for_each(|entry| entry.2 = 0.333);
        }
        for share in [0.3, 0.6, 1.0, 0.5] {
            let mut entries = all.clone();
            entries[n..].iter_mut().filter(|_| random.signed().abs() > share).for_each(|entry| entry.2 = 0.0);
            batch.set_jacobian(&matrix(n, &entries)).unwrap();
            batch.factor(&SHIFTS).unwrap();
            for (system, shift) in SHIFTS.into_iter().enumerate() {
                let side: Vec<Complex64> = (0..n).map(|_| Complex64::new(random.signed(), random.signed())).collect();
                let mut x = side.clone();
                batch.solve(&mut [RightHandSide::complex(system, &mut x)]).unwrap();
                let mut residual: Vec<Complex64> = x.iter().zip(&side).map(|(x, side)| x - side).collect();
                entries.iter().for_each(|&(i, j, value)| residual[i] -= shift * value * x[j]);
                let bound = 1e-11 * x.iter().map(|x| x.norm()).fold(1.0, f64::max);
                prop_assert!(residual.iter().all(|entry| entry.norm() < bound), "{residual:?}");
            }
        }
    }

    #[test]
    fn networks_with_a_weak_diagonal_are_solved(n in 300_usize..500, seed: u64) {
        let mut entries = random_network(n, 2 * n, &mut Random(seed));
        entries[..n].iter_mut().for_each(|entry| entry.2 = 0.33);
        assert_solves(&mut cpu(), n, &entries, None, 1e-7);
    }
}
