//! An ensemble on three MPI ranks against one process. The test starts itself under `mpirun`.

use std::process::Command;

use stagewise::mpi::traits::{Communicator, CommunicatorCollectives};
use stagewise::mpi::{Threading, initialize_with_threading};
use stagewise::{Backend, Ensemble, Error, ErrorKind, Event, Problem, RhsError, Solution, Solver};

const MEMBERS: usize = 300;

fn member(index: usize) -> Problem<'static> {
    let rate = 1.0 + index as f64;
    let rhs = move |t: f64, y: &[f64], d: &mut [f64]| {
        d.copy_from_slice(&[rate * (t.cos() - y[0]), if index % 50 == 7 { y[1] * y[1] } else { -y[1] }]);
        if index % 50 == 8 && t > 1.0 { Err(RhsError::abort("out of range")) } else { Ok(()) }
    };
    Problem::fallible(rhs, if index % 50 == 9 { vec![] } else { vec![0.0, 1.0] }).event(Event::new(|_, y| y[0] - 0.5))
}

fn summary(result: &Result<Solution, Error>) -> String {
    let solution = result.as_ref().map_or_else(Error::partial, Some);
    let contents =
        solution.map(|s| (s, s.iter().collect::<Vec<_>>(), s.final_state(), s.events(), s.at(0.3).ok(), s.method()));
    format!("{:?} {contents:?}", result.as_ref().err().map(Error::to_string))
}

fn on_a_rank() {
    let (universe, _) = initialize_with_threading(Threading::Funneled).unwrap();
    let world = universe.world();
    let solver = Solver::new().backend(Backend::Cpu).dense_output(true).threads(1 + world.rank() as usize % 2);
    for members in [0, 2, MEMBERS] {
        let made = std::sync::atomic::AtomicUsize::new(0);
        let make = |index: usize| {
            made.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
            member(index)
        };
        let results = solver.solve_ensemble_mpi(&Ensemble::new(members, make, 0.0, 2.0), &world);
        let mut shares = [0usize; 3];
        world.all_gather_into(&made.into_inner(), &mut shares[..]);
        assert!(shares.iter().sum::<usize>() == members && (members < 9 || !shares.contains(&0)), "{shares:?}");
        assert_eq!(results.is_some(), world.rank() == 0);
        if let Some(results) = results {
            let alone = solver.solve_ensemble(members, member, 0.0, 2.0);
            assert!(results.iter().map(summary).eq(alone.iter().map(summary)));
            assert!(members < 9 || matches!(results[7].as_ref().unwrap_err().kind(), ErrorKind::StepTooSmall { .. }));
        }
    }
    println!("rank {} is done", world.rank());
}

#[test]
fn three_ranks_give_the_bits_of_one_process() {
    if std::env::var_os("STAGEWISE_TEST_RANK").is_some() {
        return on_a_rank();
    }
    let mut mpirun = Command::new("mpirun");
    // Shared memory only, so that the test needs no network.
    mpirun.args([
        "--allow-run-as-root",
        "--oversubscribe",
        "--timeout",
        "120",
        "--mca",
        "btl",
        "self,vader",
        "-n",
        "3",
    ]);
    mpirun.arg(std::env::current_exe().unwrap()).arg("--nocapture").env("STAGEWISE_TEST_RANK", "1");
    let output = mpirun.output().expect("mpirun is installed");
    let printed = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).concat();
    assert!(output.status.success() && printed.matches("is done").count() == 3, "{printed}");
}
