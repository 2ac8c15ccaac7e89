//! Saved states, their export, and streams.

use std::ops::ControlFlow;

use stagewise::{Backend, Solver, Sweep};

use crate::settings::decay;
use crate::{assert_close, everywhere, unaided};

#[test]
fn the_chosen_components_are_saved_at_each_time() {
    let times = [0.0, 0.25, 0.25, 0.7, 1.0, 1.0 + 1e-12];
    for solver in everywhere() {
        let solver = solver.save_at(&times).save_components(&[1, 1, 0]);
        let sweep = unaided(solver.sweep(&decay(), &[1.0, 0.0], &[1.0, 4.0], 0.0, 1.0));
        for (index, time) in times.into_iter().enumerate() {
            let left = (-4.0 * time).exp();
            let state = sweep.state(1, index).unwrap();
            [1.0 - left, 1.0 - left, left]
                .into_iter()
                .enumerate()
                .for_each(|(i, exact)| assert_close(state[i], exact, 2e-6, &sweep));
        }
        assert_eq!((sweep.times(), sweep.state(1, 6), sweep.final_state(1).unwrap().len()), (&times[..], None, 2));
    }
    let nothing = Solver::new().save_at(&times).save_components(&[]).sweep(&decay(), &[1.0, 0.0], &[1.0], 0.0, 1.0);
    assert_eq!(unaided(nothing).state(0, 3), Some(&[][..]));
}

/// The rates are 0, so the states are exact. The second member fails, and the third stops at t = 1.5.
fn exported(solver: Solver) -> (Sweep, String, Vec<u8>) {
    let system = decay().until(|t, y, _| t - y[1]);
    let y0 = [1.0, 9.0, f64::NAN, 9.0, 3.0, 1.5];
    let sweep = solver.save_components(&[0]).sweep(&system, &y0, &[0.0], 0.0, 2.0).unwrap();
    let mut csv = Vec::new();
    let mut npy = Vec::new();
    sweep.write_csv(&mut csv).and(sweep.write_npy(&mut npy)).unwrap();
    (sweep, String::from_utf8(csv).unwrap(), npy)
}

#[test]
fn exports_have_a_row_for_each_member_and_time() {
    let (sweep, csv, npy) = exported(Solver::new().save_at(&[0.0, 2.0]));
    assert_eq!(csv, "member,t,y0\n0,0.0,1.0\n0,2.0,1.0\n1,0.0,NaN\n1,2.0,NaN\n2,0.0,3.0\n2,2.0,NaN\n");
    assert!(String::from_utf8_lossy(&npy[..128]).contains("'shape': (3, 2, 2)"));
    assert_eq!((npy.len(), &npy[128 + 9 * 8..][..8]), (128 + 12 * 8, &3.0_f64.to_le_bytes()[..]));
    let matrix = sweep.to_nalgebra();
    assert!(matrix.shape() == (6, 1) && matrix[(4, 0)] == 3.0 && matrix[(5, 0)].is_nan());
    #[cfg(feature = "ndarray")]
    assert_eq!((sweep.to_ndarray().dim(), sweep.to_ndarray()[(2, 0, 0)]), ((3, 2, 1), 3.0));
}

#[test]
fn without_saved_times_exports_have_the_final_states() {
    let (sweep, csv, _) = exported(Solver::new());
    assert!(csv.starts_with("member,t,y0\n0,2.0,1.0\n1,NaN,NaN\n2,1.5"), "{csv}");
    assert_eq!(sweep.to_nalgebra().shape(), (3, 1));
}

#[test]
fn a_stream_has_the_members_in_order_and_can_be_cancelled() {
    let solver = Solver::new().backend(Backend::Cpu).threads(2).rtol(1e-3).save_at(&[0.5]);
    let rates: Vec<f64> = (0..5000).map(|k| if k % 1000 == 999 { f64::NAN } else { f64::from(k) }).collect();
    let whole = solver.sweep(&decay(), &[1.0, 0.0], &rates, 0.0, 1.0).unwrap();
    assert!(whole.errors().map(|(member, _)| member).eq((999..5000).step_by(1000)));
    let mut ends = vec![0];
    let delivered = solver.stream_sweep(&decay(), &[1.0, 0.0], &rates, 0.0, 1.0, |first, block| {
        assert_eq!(Some(&first), ends.last());
        assert!((0..block.len()).all(|member| block.state(member, 0) == whole.state(first + member, 0)));
        ends.push(first + block.len());
        ControlFlow::Continue(())
    });
    assert!(delivered.unwrap() == 5000 && ends.len() > 2, "{ends:?}");
    let cancelled = solver.stream_sweep(&decay(), &[1.0, 0.0], &rates, 0.0, 1.0, |_, _| ControlFlow::Break(()));
    assert_eq!(cancelled.unwrap(), ends[1]);
}

#[test]
fn a_block_takes_bounded_memory_however_much_a_member_saves() {
    let times = vec![1.0; 100_000];
    let first = Solver::new()
        .save_at(&times)
        .stream_sweep(&decay(), &[1.0, 0.0], &times, 0.0, 1.0, |_, _| ControlFlow::Break(()));
    assert!((1..=20).contains(&first.unwrap()));
}
