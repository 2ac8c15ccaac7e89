//! Answers against exact solutions, published values and the ordinary driver.

use proptest::prelude::*;
use stagewise::{Backend, Expr, Solver, System};

use crate::common::{self, Random, problems};
use crate::{assert_close, everywhere, in_lanes, last, networks, unaided};

#[test]
fn networks_agree_with_closures_within_a_budget_of_steps() {
    let all = [networks::robertson(), networks::hires(), networks::pollution(), networks::cascade()];
    for (network, budget) in all.into_iter().zip([250, 350, 150, 600]) {
        let rows = network.rows(40);
        let reference = network.ensemble(&network.solver(1e-11), &rows).unwrap();
        for (solver, rtol) in in_lanes().into_iter().flat_map(|solver| [(solver.clone(), 1e-3), (solver, 1e-6)]) {
            let sweep = unaided(network.sweep(&solver.rtol(rtol).atol(rtol * network.atol_per_rtol), &rows));
            let error = network.worst_error(&reference, |member| sweep.final_state(member));
            let attempts = (sweep.stats().steps + sweep.stats().rejected_steps) / sweep.len();
            assert!(
                error < 10.0 * rtol && attempts < budget,
                "{} by {}: {error:e}, {attempts}",
                network.name,
                sweep.method()
            );
        }
    }
}

#[test]
fn published_values_are_met_at_a_tight_tolerance() {
    // POLLU's are those of the Test Set.
    let pollution = [(0, 0.056_462_554_800_227_69), (2, 4.139_734_331_099_427e-9), (19, 5.682_943_292_316_392e-5)];
    for (network, reference) in [(networks::hires(), problems::hires().reference), (networks::pollution(), &pollution)]
    {
        for name in ["radau", "radau-13", "rodas-5p"] {
            let method = name.parse().unwrap();
            let sweep = unaided(network.sweep(&network.solver(1e-11).method(method), &network.rates));
            reference.iter().for_each(|&(i, exact)| assert_close(last(&sweep, 0, i), exact, 1e-9 * exact, &sweep));
        }
    }
}

#[test]
fn robertson_reaches_1e11() {
    let network = networks::robertson();
    for solver in everywhere() {
        let sweep = unaided(solver.atol(1e-14).sweep(&network.system, &network.y0, &network.rates, 0.0, 1e11));
        for &(i, exact) in problems::robertson().reference {
            assert_close(last(&sweep, 0, i), exact, 1e-5 * exact + 1e-14, &sweep);
        }
    }
}

#[test]
fn relaxation_oscillators_stay_in_the_lanes() {
    let van_der_pol = System::trace(2, 0, |_, y, _| vec![y[1], 1e6 * ((1.0 - y[0] * y[0]) * y[1] - y[0])]);
    let oregonator = System::trace(3, 0, |_, y, _| {
        let first = 77.27 * (y[1] + y[0] * (1.0 - 8.375e-6 * y[0] - y[1]));
        vec![first, (y[2] - (1.0 + y[0]) * y[1]) / 77.27, 0.161 * (y[0] - y[2])]
    });
    let cases = [
        (van_der_pol, &[2.0, 0.0][..], problems::van_der_pol()),
        (oregonator, &[1.0, 2.0, 3.0], problems::oregonator()),
    ];
    for (system, y0, case) in cases {
        for solver in in_lanes() {
            let sweep = unaided(solver.atol(1e-6).sweep(&system, y0, &[], 0.0, case.end));
            case.reference
                .iter()
                .for_each(|&(i, exact)| assert_close(last(&sweep, 0, i), exact, 5e-5 * exact.abs(), &sweep));
        }
    }
}

/// Prothero and Robinson's equation, whose solution is `sin t`. Its long steps are right only at their ends.
#[test]
fn stiff_forced_output_is_accurate_between_steps_in_both_directions() {
    let system = System::trace(1, 1, |t, y, p| vec![-p[0] * (y[0] - t.sin()) + t.cos()]);
    for (solver, direction) in everywhere().into_iter().flat_map(|solver| [(solver.clone(), 1.0), (solver, -1.0)]) {
        let times: Vec<f64> = (0..=150).map(|k| direction * 0.4 * f64::from(k)).collect();
        let stiffness = [1.0, 1e3, 1e8].map(|value| direction * value);
        let sweep = unaided(solver.atol(1e-6).save_at(&times).sweep(&system, &[0.0], &stiffness, 0.0, times[150]));
        for (member, (index, time)) in (0..3).flat_map(|member| times.iter().enumerate().map(move |row| (member, row)))
        {
            assert_close(sweep.state(member, index).unwrap()[0], time.sin(), 5e-6, &sweep);
        }
    }
}

/// The rate depends on the parameters alone, so it is derived once. The condition takes a parameter as it is.
#[test]
fn a_rate_by_arrhenius_and_one_from_a_table_are_honoured() {
    let system = System::trace(2, 2, |t, y, p| {
        vec![-(3.0 - 900.0 / p[0]).exp() * y[0], t.interpolate(&[0.0, 1.0, 9.0], &[0.0, 2.0, 2.0])]
    });
    let system = system.until(|t, _, p| t - p[1]);
    for solver in everywhere() {
        let sweep = unaided(solver.sweep(&system, &[1.0, 0.0], &[300.0, 2.0, 200.0, 3.0], 0.0, 5.0));
        assert_close(last(&sweep, 0, 0), (-2.0_f64).exp(), 1e-6, &sweep);
        assert_close(last(&sweep, 1, 0), (-3.0 * (-1.5_f64).exp()).exp(), 1e-6, &sweep);
        assert_close(last(&sweep, 1, 1), 5.0, 1e-5, &sweep);
    }
}

#[test]
fn any_unit_and_origin_gives_the_same_accuracy() {
    let decay = System::trace(2, 1, |_, y, p| vec![-p[0] * y[0], p[0] * (y[0] - 1e3 * y[1])]);
    for solver in everywhere() {
        for (t0, unit, size) in [(0.0, 1e-100, 1e100), (1e12, 1.0, 1e-100), (-1e200, 1e200, 1.0)] {
            let solver = solver.clone().atol(1e-12 * size);
            let sweep = unaided(solver.sweep(&decay, &[size, 0.0], &[1.0 / unit], t0, t0 + 3.0 * unit));
            assert_close(last(&sweep, 0, 1) / size, (-3.0_f64).exp() / 999.0, 1e-10, &sweep);
            assert!(sweep.stats().steps < 150, "{sweep:?}");
        }
    }
}

#[test]
fn a_members_bits_depend_neither_on_its_neighbours_nor_on_the_threads() {
    let network = networks::hires();
    let system = network.system.clone().until(|_, y, _| y[5] - 0.7);
    let rows = network.rows(150);
    for solver in in_lanes() {
        let solver = solver.rtol(1e-4).save_at(&[0.3, 5.0, 100.0]).stop_at(&[2.0]);
        let solve = |threads, rows: &[f64]| {
            unaided(solver.clone().threads(threads).sweep(&system, &network.y0, rows, 0.0, 300.0))
        };
        let summary = |sweep: &stagewise::Sweep, member| {
            format!(
                "{:?}",
                (sweep.final_time(member), sweep.final_state(member), [0, 1, 2].map(|k| sweep.state(member, k)))
            )
        };
        let all = solve(1, &rows);
        let reversed = solve(3, &rows.rchunks(3).flatten().copied().collect::<Vec<_>>());
        (0..150).for_each(|member| assert_eq!(summary(&all, member), summary(&reversed, 149 - member)));
        assert_eq!(summary(&all, 77), summary(&solve(2, &rows[3 * 77..3 * 78]), 0));
    }
}

/// Reversible reactions of one species to one and of two to two, with rates over six decades. They are in detailed
/// balance, so no error is amplified much.
fn random_network(random: &mut Random, species: usize, reactions: usize) -> (System, Vec<f64>) {
    let rates = (0..4 * reactions).map(|_| 1e3_f64.powf(random.signed() + 0.5)).collect();
    let activities: Vec<f64> = (0..species).map(|_| 10.0_f64.powf(random.signed())).collect();
    let system = System::trace(species, reactions, |_, y, k| {
        let mut dydt = vec![Expr::from(0.0); species];
        for (reaction, &constant) in k.iter().enumerate() {
            let [a, b, c, d] = [(); 4].map(|()| (0.5 * (random.signed() + 1.0) * species as f64) as usize);
            let pairs = &[(a, b), (c, d)][..1 + reaction % 2];
            let forward: Expr = pairs.iter().map(|&(from, _)| activities[from] * y[from]).product();
            let backward: Expr = pairs.iter().map(|&(_, to)| activities[to] * y[to]).product();
            let rate = constant * (forward - backward);
            for &(from, to) in pairs {
                dydt[from] -= rate;
                dydt[to] += rate;
            }
        }
        dydt
    });
    (system, rates)
}

proptest! {
    #![proptest_config(common::seeded(24))]

    #[test]
    fn random_networks_agree_with_the_ordinary_driver(seed: u64, species in 2..12_usize, digits in 3..11) {
        let (system, rows) = random_network(&mut Random(seed), species, 2 * species);
        let y0: Vec<f64> = (0..species).map(|i| if i % 3 == 2 { 0.0 } else { 1.0 }).collect();
        let rtol = 0.1_f64.powi(digits);
        let solver = Solver::new().backend(Backend::Cpu).save_at(&[1e-4, 0.01, 1.0, 10.0]);
        let sweep = solver.clone().rtol(rtol).atol(1e-3 * rtol).sweep(&system, &y0, &rows, 0.0, 10.0).unwrap();
        for (member, rates) in rows.chunks(2 * species).enumerate() {
            let exact = solver.clone().rtol(1e-12).atol(1e-16).solve(&system.problem(&y0[..], rates), 0.0, 10.0).unwrap();
            for (index, (_, state)) in exact.iter().enumerate() {
                for (&found, &expected) in sweep.state(member, index).unwrap().iter().zip(state) {
                    assert_close(found, expected, 10.0 * rtol * (1e-3 + expected.abs()), &sweep);
                }
            }
        }
        prop_assert!(sweep.stats().solved_again <= 1, "{sweep:?}");
    }
}
