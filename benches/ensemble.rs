//! Ensembles on the CPU: the gain from threads, the cost against a plain loop, and a stream's memory.

mod common;

use std::hint::black_box;
use std::ops::ControlFlow;

use common::problems::{ROBERTSON_RATES, robertson_rhs};
use stagewise::{Backend, Ensemble, Problem, Solver};

const MEMBERS: usize = 10_000;
const STREAMED: usize = 1_000_000;
const END: f64 = 1e4;

/// The slow rate is spread over four decades.
fn member(index: usize) -> Problem<'static> {
    let [slow, back, fast] = ROBERTSON_RATES;
    let rates = [slow * 1e4_f64.powf((index % MEMBERS) as f64 / MEMBERS as f64 - 0.5), back, fast];
    Problem::new(move |_, y, d| robertson_rhs(rates, y, d), [1.0, 0.0, 0.0])
}

fn main() {
    let solver = Solver::new().backend(Backend::Cpu).rtol(1e-6).atol(1e-12).save_at(&[END]);
    let (one, two) = (solver.clone().threads(1), solver.clone().threads(2));

    let (ensemble, mut solved) = (Ensemble::new(STREAMED, member, 0.0, 1.0), 0);
    let [streaming] = common::fastest(
        1,
        [&mut || {
            two.clone().save_at(&[1.0]).stream_ensemble(&ensemble, |_, result| {
                solved += usize::from(result.is_ok());
                ControlFlow::Continue(())
            });
        }],
    );
    println!("{solved} of {STREAMED} members streamed in {streaming:.1} s; peak memory {}", common::peak_memory());

    let single = |index: usize| one.solve(&member(index), 0.0, END);
    let [looped, on_one, on_two] = common::fastest(
        9,
        [
            &mut || drop(black_box((0..MEMBERS).map(single).collect::<Vec<_>>())),
            &mut || drop(black_box(one.solve_ensemble(MEMBERS, member, 0.0, END))),
            &mut || drop(black_box(two.solve_ensemble(MEMBERS, member, 0.0, END))),
        ],
    );
    println!("{MEMBERS} Robertson members:");
    println!("  a loop of single solves  {looped:.3} s");
    println!("  an ensemble, one thread  {on_one:.3} s ({:.2}x the loop's speed)", looped / on_one);
    println!("  an ensemble, two threads {on_two:.3} s ({:.2}x one thread's)", on_one / on_two);
}
