"""The public names and arguments. They are kept for good: an edit here, other than an addition, breaks users."""

import dataclasses
import inspect
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stagewise
from stagewise import Expr, Gradient, Grid, OdeResult, Sweep, System

ARGUMENTS = [
    (stagewise.solve_ivp, "fun t_span y0 method t_eval dense_output events vectorized args progress"),
    (stagewise.Radau, "fun t0 y0 t_bound max_step rtol atol jac jac_sparsity vectorized first_step"),
    (stagewise.BDF, "fun t0 y0 t_bound max_step rtol atol jac jac_sparsity vectorized first_step"),
    (stagewise.where, "condition then otherwise"),
    (stagewise.per_cell, "values"),
    (System.trace, "states parameters f mass until"),
    (System.on_grid, "grid fields parameters f mass until"),
    (System.sweep, "self t_span y0 parameters progress"),
    (System.gradient, "self t_span y0 parameters t_eval loss"),
    (Grid, "cells lengths periodic"),
    (Grid.wall_value, "self axis side field value"),
    (Grid.wall_flux, "self axis side field flux"),
    (Expr.shift, "self axis cells"),
    (Expr.laplacian, "self"),
]


@pytest.mark.parametrize(("call", "names"), ARGUMENTS)
def test_arguments_keep_their_names_and_their_order(call, names):
    assert list(inspect.signature(call).parameters)[: len(names.split())] == names.split()


def test_results_keep_their_fields():
    for result, names in [
        (Sweep, "t y final_time final_state sensitivities success messages"),
        (Gradient, "loss parameters initial_state"),
    ]:
        assert set(names.split()) <= {field.name for field in dataclasses.fields(result)}
    result = stagewise.solve_ivp(lambda t, y: -y, (0, 1), [1], dense_output=True)
    assert isinstance(result, OdeResult)
    assert isinstance(result.sol, stagewise.OdeSolution)
    assert set("t y sol t_events y_events sensitivities nfev njev nlu status message success".split()) <= set(result)
    assert issubclass(stagewise.Failure, RuntimeError)


def test_results_that_version_0_1_pickled_still_open():
    """They are of y' = -p·y from y = 1 with p = 2, with an event at y = 1/2, and y(1) as the loss."""
    result, sweep, gradient = pickle.loads(Path(__file__).with_name("results-0.1.pickle").read_bytes())
    assert result.success and sweep.success.all()
    assert_allclose([result.sol(0.3)[0], result.t_events[0][0]], [np.exp(-0.6), np.log(2) / 2], rtol=1e-6)
    assert_allclose([result.y[0, -1], sweep.y[0, 0, 0], gradient.loss, -gradient.parameters[0]], np.exp(-2), rtol=1e-6)
