//! The step loop does not allocate. This program has one test, since the count is the process's.

mod common;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use common::problems;
use stagewise::Backend;

struct Counting;

static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);
static HAS_ALLOCATED: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// The first thread to allocate is the test harness's. It goes on doing so while the test runs, and is not counted.
    static IS_HARNESS: Cell<bool> = const { Cell::new(false) };
}

// SAFETY: it passes every call on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if !HAS_ALLOCATED.swap(true, Ordering::Relaxed) {
            IS_HARNESS.set(true);
        }
        ALLOCATIONS.fetch_add(usize::from(!IS_HARNESS.get()), Ordering::Relaxed);
        unsafe { System.alloc(layout) }
    }
    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn three_times_the_steps_take_no_more_allocations() {
    // With one test thread, the harness runs the test on its own.
    IS_HARNESS.set(false);
    for (case, threads) in [(problems::hires(), 1), (problems::brusselator(200), 1), (problems::brusselator(6000), 2)] {
        for method in ["radau-9", "pdirk-iib1-5", "mirk-332l", "tbtirk-6", "dimsim-f-3", "bdf", "rodas-5p"] {
            let solver = case.solver(1e-4).method(method.parse().unwrap()).backend(Backend::Cpu).threads(threads);
            let count = |steps: usize| {
                let (solver, before) =
                    (solver.clone().max_step(0.01).max_steps(steps), ALLOCATIONS.load(Ordering::Relaxed));
                assert_eq!(solver.solve(&case.problem, 0.0, 10.0).unwrap_err().partial().unwrap().stats().steps, steps);
                ALLOCATIONS.load(Ordering::Relaxed) - before
            };
            let [_warm_up, short, long] = [1, 20, 60].map(count);
            assert!(short > 0, "allocations are not being counted");
            // A rare path, such as a second error estimate, makes its buffer when it is first taken.
            assert!(long <= short + 3, "{} by {method}: {short}, then {long}", case.name);
        }
    }
}
