"""The public names and arguments. They are kept for good: an edit here, other than an addition, breaks users."""

import dataclasses
import inspect

import pytest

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
