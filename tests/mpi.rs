//! Ensembles and sweeps on three MPI ranks. Each test starts itself under `mpirun`.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use stagewise::mpi::topology::SimpleCommunicator;
use stagewise::mpi::traits::{Communicator, CommunicatorCollectives};
use stagewise::mpi::{Threading, initialize_with_threading};
use stagewise::{Backend, Ensemble, Error, ErrorKind, Event, Problem, RhsError, Solution, Solver, Sweep, System};

const MEMBERS: usize = 300;
const RANKS: usize = 3;

/// Set in the ranks, to a folder that they share.
const FOLDER: &str = "STAGEWISE_TEST_RANKS_FOLDER";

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

/// In a rank it runs `body` and gives `None`. Otherwise it gives the command that starts the ranks on the
/// test of this name, and their folder.
fn on_ranks(test: &str, body: impl FnOnce(&SimpleCommunicator, &Path)) -> Option<(Command, PathBuf)> {
    if let Some(folder) = std::env::var_os(FOLDER) {
        let (universe, _) = initialize_with_threading(Threading::Funneled).unwrap();
        let world = universe.world();
        body(&world, folder.as_ref());
        println!("rank {} is done", world.rank());
        return None;
    }
    let folder = std::env::temp_dir().join(format!("stagewise-{}-{test}", std::process::id()));
    std::fs::create_dir_all(&folder).unwrap();
    let mut mpirun = Command::new("mpirun");
    mpirun.args(["--allow-run-as-root", "--oversubscribe", "--timeout", "120", "-n", &RANKS.to_string()]);
    // Shared memory only, so that the test needs no network.
    mpirun.args(["--mca", "btl", "self,vader"]);
    mpirun.arg(std::env::current_exe().unwrap()).args([test, "--exact", "--nocapture"]);
    // Two launchers that start together race for a common session folder.
    mpirun.env(FOLDER, &folder).env("TMPDIR", &folder);
    Some((mpirun, folder))
}

fn passes_on_ranks(test: &str, body: impl FnOnce(&SimpleCommunicator, &Path)) {
    let Some((mut mpirun, folder)) = on_ranks(test, body) else { return };
    let output = mpirun.output().expect("mpirun is installed");
    std::fs::remove_dir_all(folder).unwrap();
    let printed = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes)).concat();
    assert!(output.status.success() && printed.matches("is done").count() == RANKS, "{printed}");
}

/// Whether `condition` came to hold in time.
fn eventually(condition: impl Fn() -> bool) -> bool {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        if Instant::now() > deadline {
            return false;
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    true
}

#[test]
fn three_ranks_give_the_bits_of_one_process() {
    passes_on_ranks("three_ranks_give_the_bits_of_one_process", |world, _| {
        let solver = Solver::new().backend(Backend::Cpu).dense_output(true).threads(1 + world.rank() as usize % 2);
        for members in [0, 1, 2, 4, MEMBERS] {
            let made = AtomicUsize::new(0);
            let make = |index: usize| {
                made.fetch_add(1, Ordering::Relaxed);
                member(index)
            };
            let results = solver.solve_ensemble_mpi(&Ensemble::new(members, make, 0.0, 2.0), world);
            let mut shares = [0usize; RANKS];
            world.all_gather_into(&made.into_inner(), &mut shares[..]);
            assert_eq!(shares.iter().sum::<usize>(), members);
            assert!(members < RANKS || !shares.contains(&0), "{shares:?}");
            assert_eq!(results.is_some(), world.rank() == 0);
            let Some(results) = results else { continue };
            let alone = solver.solve_ensemble(members, member, 0.0, 2.0);
            assert!(results.iter().map(summary).eq(alone.iter().map(summary)));
            assert!(members < 9 || matches!(results[7].as_ref().unwrap_err().kind(), ErrorKind::StepTooSmall { .. }));
        }
    });
}

#[test]
fn three_ranks_sweep_with_the_bits_of_one_process() {
    passes_on_ranks("three_ranks_sweep_with_the_bits_of_one_process", |world, _| {
        let system = System::trace(1, 1, |_, y, p| vec![p[0] * y[0] * y[0]]).until(|_, y, _| y[0] - 0.01);
        let solver = Solver::new().backend(Backend::Cpu).save_at(&[0.1, 1.5]).threads(1 + world.rank() as usize % 2);
        let summary = |sweep: Sweep| {
            let member = |k| (sweep.final_time(k), sweep.final_state(k), sweep.state(k, 1), sweep.error(k));
            format!("{sweep:?} {} {:?}", sweep.method(), (0..sweep.len()).map(member).collect::<Vec<_>>())
        };
        for members in [0, 1, MEMBERS] {
            // Some blow up, and some stop early.
            let rates: Vec<f64> = (0..members).map(|k| if k % 50 == 7 { 1.0 } else { -(k as f64) }).collect();
            let shared = solver.sweep_mpi(&system, &[1.0], &rates, 0.0, 2.0, world).unwrap();
            let alone = (world.rank() == 0).then(|| solver.sweep(&system, &[1.0], &rates, 0.0, 2.0).unwrap());
            assert_eq!(shared.map(summary), alone.map(summary));
        }
        assert!(solver.sweep_mpi(&system, &[1.0; 2], &[1.0; 3], 0.0, 2.0, world).is_err());
        let many = vec![1.0; 1_000_000];
        let too_large = solver.save_at(&many).sweep_mpi(&system, &[1.0], &many, 0.0, 2.0, world);
        assert_eq!(too_large.is_err(), world.rank() == 0);
    });
}

/// The root's first member lasts until the others have solved all but its block and returned.
#[test]
fn no_rank_waits_for_a_slow_member_of_the_root() {
    passes_on_ranks("no_rank_waits_for_a_slow_member_of_the_root", |world, folder| {
        let rank = world.rank() as usize;
        let returned = |rank: usize| folder.join(format!("rank {rank} has returned"));
        let made = AtomicUsize::new(0);
        let make = |index: usize| {
            made.fetch_add(1, Ordering::Relaxed);
            let others_have_returned = || (1..RANKS).all(|other| returned(other).exists());
            assert!(rank != 0 || eventually(others_have_returned), "the other ranks wait for the root's member");
            member(index)
        };
        // The interpolants make the results of a block far larger than what MPI buffers.
        let solver = Solver::new().backend(Backend::Cpu).dense_output(true).threads(1);
        let results = solver.solve_ensemble_mpi(&Ensemble::new(MEMBERS, make, 0.0, 2.0), world);
        std::fs::write(returned(rank), "").unwrap();
        if rank == 0 {
            assert_eq!(results.unwrap().len(), MEMBERS);
            assert!(made.into_inner() <= MEMBERS / 10);
        }
    });
}

/// Open MPI's launcher can hang after an abort, so the test watches a lock that each rank holds while it lives.
#[test]
fn a_panic_in_a_member_ends_every_rank() {
    let body = |world: &SimpleCommunicator, folder: &Path| {
        let rank = world.rank();
        let alive = File::create(folder.join(rank.to_string())).unwrap();
        alive.lock().unwrap();
        world.barrier();
        let make = |index: usize| {
            if rank == 2 {
                std::fs::write(folder.join("panicked"), "").unwrap();
                panic!("a member that cannot be made");
            }
            member(index)
        };
        Solver::new().backend(Backend::Cpu).solve_ensemble_mpi(&Ensemble::new(MEMBERS, make, 0.0, 2.0), world);
        if rank == 0 {
            std::fs::write(folder.join("returned"), "").unwrap();
        }
    };
    let Some((mut mpirun, folder)) = on_ranks("a_panic_in_a_member_ends_every_rank", body) else { return };
    let mut launcher = mpirun.stdout(Stdio::null()).stderr(Stdio::null()).spawn().expect("mpirun is installed");
    let has_ended = |rank: usize| File::open(folder.join(rank.to_string())).unwrap().try_lock().is_ok();
    let all_ended = eventually(|| folder.join("panicked").exists() && (0..RANKS).all(has_ended));
    launcher.kill().unwrap();
    launcher.wait().unwrap();
    let returned = folder.join("returned").exists();
    std::fs::remove_dir_all(&folder).unwrap();
    assert!(all_ended && !returned);
}
