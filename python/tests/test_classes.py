"""The SciPy classes, stepped by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stagewise

pytestmark = pytest.mark.parametrize("kind", [stagewise.Radau, stagewise.BDF])


def decaying(kind, end):
    return kind(lambda t, y: -y, 0, [1], end, rtol=1e-8, atol=1e-10)


def finish(solver):
    solver.status = "running"
    sizes = []
    while solver.status == "running":
        solver.step()
        sizes.append(solver.step_size)
    assert solver.status == "finished"
    return sizes


def test_a_finished_solver_goes_on_to_a_later_bound(kind):
    solver = decaying(kind, 1)
    finish(solver)
    calls = solver.nfev
    solver.t_bound = 1.001
    finish(solver)
    assert solver.t == 1.001 and solver.nfev > calls
    assert_allclose(solver.y, np.exp(-1.001), rtol=1e-6)


def test_a_state_that_was_changed_is_followed(kind):
    solver = decaying(kind, 1)
    solver.step()
    dosed_at = solver.t
    solver.y += 1
    finish(solver)
    assert_allclose(solver.y, np.exp(-1) + np.exp(dosed_at - 1), rtol=1e-6)


def test_a_shorter_max_step_and_an_earlier_bound_are_kept(kind):
    solver = decaying(kind, 100)
    solver.step()
    solver.max_step, solver.t_bound = 0.01, 2
    assert max(finish(solver)) <= 0.01 + 1e-15
    assert solver.t == 2
