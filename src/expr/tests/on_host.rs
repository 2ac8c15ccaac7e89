//! The graph, its derivatives and the tape.

use super::program::{INPUTS, OUTPUTS, Program, points};
use crate::expr::{Expr, Frame, Function, NarrowTape, Tape, WIDE, WideFrame};

fn is_same(a: f64, b: f64) -> bool {
    a == b || (a.is_nan() && b.is_nan())
}

fn load<const QUADS: usize>(frame: &mut Frame<QUADS>, points: &[[f64; INPUTS]]) {
    for (lane, point) in points.iter().enumerate() {
        (0..INPUTS).for_each(|input| frame.input_mut(input)[lane] = point[input]);
    }
}

#[test]
fn every_lane_of_a_tape_has_the_bits_of_plain_rust() {
    let mut points = points(WIDE);
    points[1] = [0.0, 1.0, -1.0, 0.0];
    points[2] = [f64::NAN, f64::INFINITY, 0.5, -1e300];
    let programs = Program::samples(500);
    let mut compared = 0;
    for program in &programs {
        let function = program.traced();
        let tape = Tape::new(&function);
        let mut wide: WideFrame = tape.frame();
        load(&mut wide, &points);
        // A second run shows that the first spoiled no input or constant.
        tape.run(&mut wide);
        tape.run(&mut wide);
        let mut narrow = tape.frame();
        for (lane, point) in points.iter().enumerate() {
            load(&mut narrow, &[*point]);
            tape.run_narrow(&mut narrow, 1);
            let direct = function.evaluate(point);
            for (output, &value) in direct.iter().enumerate() {
                assert!(is_same(wide.output(output)[lane], value), "{program:?} at {point:?}");
                assert!(is_same(narrow.output(output)[0], value), "{program:?} at {point:?}");
            }
            if let Some(plain) = program.plain(point, |value| value).filter(|_| lane != 2) {
                assert_eq!(direct, plain, "{program:?} at {point:?}");
                compared += 1;
            }
        }
    }
    assert!(compared > programs.len() * WIDE / 2, "{compared}");
}

/// Many copies of each program make its batches long, and spread them over several windows.
#[test]
fn a_function_in_batches_has_the_same_bits() {
    let mut points = points(60);
    points[1] = [0.0, 1.0, -1.0, 0.0];
    points[2] = [f64::NAN, f64::INFINITY, 0.5, -1e300];
    let inputs = points.as_flattened();
    for program in Program::samples(200) {
        let single = program.traced();
        let function =
            Function::trace(inputs.len(), |x| x.chunks(INPUTS).flat_map(|x| single.call(x)).collect()).unwrap();
        let tape = NarrowTape::new(&function);
        let mut frame = tape.frame();
        inputs.iter().enumerate().for_each(|(input, &value)| frame.input_mut(input)[1] = value);
        tape.run(&mut frame, 2);
        tape.run(&mut frame, 2);
        for (output, value) in function.evaluate(inputs).into_iter().enumerate() {
            assert!(is_same(frame.output(output)[1], value), "{program:?}, output {output}");
        }
    }
}

#[test]
fn a_tape_in_place_assigns_all_its_outputs_at_once() {
    let points = points(WIDE);
    let shuffle = Function::trace(INPUTS, |x| vec![x[0], x[2], Expr::from(3.0), x[3] * x[1]]).unwrap();
    let twice = Function::trace(INPUTS, |x| vec![x[0] + x[1], x[0] + x[1], x[1], x[0]]).unwrap();
    let random = Program::samples(300).into_iter().map(|program| program.traced().rearranged((0..INPUTS).map(Some)));
    for function in random.chain([shuffle, twice]) {
        for targets in [[0, 1, 2, 3], [2, 0, 3, 1]] {
            let tape = Tape::in_place(&function, &targets);
            let mut frame: WideFrame = tape.frame();
            load(&mut frame, &points);
            tape.run(&mut frame);
            for (lane, point) in points.iter().enumerate() {
                let mut pairs = targets.iter().zip(function.evaluate(point));
                assert!(pairs.all(|(&target, value)| is_same(frame.input(target)[lane], value)), "{function:?}");
            }
        }
    }
}

#[test]
fn hoisting_keeps_the_bits() {
    for (program, point) in Program::samples(300).iter().zip(points(300)) {
        let function = program.traced();
        let (once, rest) = function.hoist(2);
        let in_two_steps = rest.evaluate(&[&point[..2], &once.evaluate(&point[2..])].concat());
        assert!(in_two_steps.into_iter().zip(function.evaluate(&point)).all(|(a, b)| is_same(a, b)), "{program:?}");
    }
}

fn dense_jacobian(function: &Function, point: &[f64]) -> Vec<Vec<f64>> {
    let (entries, derivatives) = function.derivatives(0..point.len());
    assert!(entries.is_sorted());
    let mut jacobian = vec![vec![0.0; point.len()]; function.outputs()];
    entries.iter().zip(derivatives.evaluate(point)).for_each(|(&(row, column), value)| jacobian[row][column] = value);
    jacobian
}

#[test]
fn derivatives_agree_with_differences() {
    const STEP: f64 = 1e-6;
    let programs = Program::samples(1000);
    let mut compared = 0;
    for (program, point) in programs.iter().zip(points(programs.len())) {
        let jacobian = dense_jacobian(&program.traced(), &point);
        for column in 0..INPUTS {
            let moved = |steps: f64| {
                let mut point = point;
                point[column] += steps * STEP;
                program.plain(&point, |value| value)
            };
            let [Some(left), Some(middle), Some(right)] = [-1.0, 0.0, 1.0].map(moved) else { continue };
            for row in 0..OUTPUTS {
                let backward = (middle[row] - left[row]) / STEP;
                let forward = (right[row] - middle[row]) / STEP;
                let allowed = 1e-4 * (1.0 + forward.abs()) + 1e-8 * middle[row].abs();
                // Otherwise there is a kink or a pole nearby.
                if (forward - backward).abs() < allowed {
                    let error = jacobian[row][column] - (forward + backward) / 2.0;
                    assert!(error.abs() < allowed, "({row}, {column}) of {program:?} at {point:?}: {error}");
                    compared += 1;
                }
            }
        }
    }
    assert!(compared > programs.len() * INPUTS * OUTPUTS * 2 / 3, "{compared}");
}

#[test]
fn derivatives_are_finite_at_zeros_and_ties() {
    for program in Program::samples(500) {
        let function = program.traced();
        for point in [[0.0; INPUTS], [1.0, 0.0, -1.0, 1.0], [1e-310, 800.0, 0.0, -800.0]] {
            for (row, value) in dense_jacobian(&function, &point).iter().zip(function.evaluate(&point)) {
                assert!(!value.is_finite() || row.iter().all(|slope| slope.is_finite()), "{program:?} at {point:?}");
            }
        }
    }
}

#[test]
fn a_singular_term_leaves_the_others_their_slopes() {
    type Term = fn(Expr) -> Expr;
    let cases: [(Term, f64); 8] = [
        (|x| x.sqrt(), 0.0),
        (|x| x * x.abs(), 0.0),
        (|x| x.powf(0.3) + x.powf(1.5), 0.0),
        (|x| Expr::from(0.0).powf(x), 2.0),
        (|x| x.gt(0.0).select(x * x.ln(), 0.0), -1.0),
        (|x| 1.0 / (1.0 + x.exp()), 1000.0),
        (|x| (-1.0 / x).exp(), 0.0),
        (|x| 1.0 / (1.0 + x.powi(40)), 1e10),
    ];
    for (index, (term, x)) in cases.into_iter().enumerate() {
        let function = Function::trace(1, |x| vec![term(x[0]) + 3.0 * x[0]]).unwrap();
        assert_eq!(dense_jacobian(&function, &[x]), [[3.0]], "case {index}");
    }
}

#[test]
fn derivatives_of_deep_and_of_wide_graphs_are_of_their_size() {
    const N: usize = 20_000;
    let deep = Function::trace(1, |x| {
        let shared = (0..N).fold(x[0], |value, _| value.sin() + value);
        (0..N).map(|output| shared * (output + 2) as f64).collect()
    });
    let wide = Function::trace(N, |x| {
        let partial_sums = x.iter().scan(Expr::from(0.0), |sum, x| {
            *sum += x;
            Some(*sum)
        });
        vec![partial_sums.map(Expr::sin).sum()]
    });
    for function in [deep.unwrap(), wide.unwrap()] {
        let (entries, derivatives) = function.derivatives(0..function.inputs());
        assert_eq!(entries.len(), N);
        assert!(derivatives.operations() < 4 * function.operations());
    }
}

#[test]
fn a_sum_of_products_needs_no_slot_for_its_terms() {
    let dot = Function::trace(200, |x| vec![(0..100).map(|i| x[i] * x[100 + i] * x[99 - i]).sum()]).unwrap();
    assert!(Tape::new(&dot).registers() <= 200 + 2);
}
