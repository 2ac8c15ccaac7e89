"""Traced systems, grids, sweeps and gradients."""

import math
import os
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stagewise import Failure, Grid, System, per_cell, solve_ivp, where

TIGHT = {"rtol": 1e-8, "atol": 1e-11}
DECAY = System.trace(1, 1, lambda t, y, p: -p * y)
MATRIX = np.arange(9.0).reshape(3, 3)


def in_place(p):
    out = np.zeros_like(p)
    out[1:] += p[:-1]
    out[0] -= 2 * p[2]
    out *= p
    return out


UNARY = [np.exp, np.expm1, np.exp2, np.sin, np.cos, np.tan, np.sinh, np.cosh, np.tanh, np.abs, np.sign, np.square]
FUNCTIONS = [
    *UNARY,
    *(lambda p, f=f: f(p * p) for f in [np.log, np.log2, np.log10, np.log1p, np.sqrt, np.reciprocal]),
    *(lambda p, f=f: f(p * [1e-9, 1, 1e6]) for f in [np.arctan, np.arcsinh, np.cbrt]),
    *(lambda p, f=f: f(p / 1.91) for f in [np.arcsin, np.arccos, np.arctanh]),
    lambda p: np.arccosh(1 + p * p) + np.logaddexp(p, 0.0) + np.logaddexp(1000 * p, p),
    lambda p: np.arctan2(p, np.roll(p, 1)) + np.arctan2(p, -1.0) + np.arctan(1e200 * p),
    lambda p: [2 ** p[0], p[1] ** 3, np.float64(3) / p[2] ** 0.5],
    lambda p: np.maximum(p, 0.1) - np.minimum(0.2, p) + np.clip(p, -0.1, None) + np.max(p) + p.min(),
    lambda p: np.where((p > 0) & ~(p >= 1) | (p == p[1]), p, 5.0) + where(p[0] != 0, 1, p),
    lambda p: MATRIX @ p + np.dot(p, p) + p.sum() + np.prod(p) + np.outer(p, p).sum() + np.mean(p),
    lambda p: np.roll(p, 1) + np.concatenate([[0.0], np.diff(p)]) + np.cumsum(p) + np.exp(np.array([p[0], p[1], p[0]])),
    lambda p: np.interp(p, [-1, 0, 1], [3, 1, 2]) + np.heaviside(p, 0.5) + np.hypot(p, 2),
    in_place,
]


@pytest.mark.parametrize("f", FUNCTIONS)
def test_a_trace_computes_what_numpy_does(f):
    values = np.array([0.003, -0.7, 1.9])
    result = solve_ivp(System.trace(3, 3, lambda t, y, p: f(p)), (0, 1), np.zeros(3), args=values)
    assert_allclose(result.y[:, -1], f(values), rtol=1e-10)


@pytest.mark.parametrize(
    ("f", "error", "words"),
    [
        (lambda t, y, p: [1 if y[0] > 0 else 0], TypeError, "where"),
        (lambda t, y, p: [math.exp(y[0])], TypeError, "numpy"),
        (lambda t, y, p: np.floor(y), TypeError, "floor"),
        (lambda t, y, p: [y[0], y[0]], ValueError, r"\(2,\).*\(1,\)"),
        (lambda t, y, p: y[3], IndexError, "3"),
    ],
)
def test_what_cannot_be_traced_says_why(f, error, words):
    with pytest.raises(error, match=words):
        System.trace(1, 0, f)


def backends():
    try:
        DECAY.sweep((0, 1), [1], [1], backend="gpu")
    except Failure:
        if not os.environ.get("STAGEWISE_REQUIRE_GPU"):
            return ["cpu", pytest.param("gpu", marks=pytest.mark.skip(reason="there is no GPU adapter"))]
    return ["cpu", "gpu"]


@pytest.mark.parametrize("backend", backends())
def test_a_rod_settles_between_its_walls(backend):
    grid = Grid([50], [1]).wall_value(0, "low", 0, lambda t, x, p: p[0]).wall_flux(0, "high", 0, 2.0)
    rod = System.on_grid(grid, 1, 1, lambda t, x, u, p: per_cell(np.linspace(1, 2, 50)) * u[0].laplacian())
    result = solve_ivp(rod, (0, 100), np.zeros(50), args=(3,), backend=backend)
    assert_allclose(result.y[:, -1], 3 + 2 * (np.arange(50) + 0.5) / 50, rtol=1e-4)


def test_a_periodic_shift():
    ring = System.on_grid(Grid([2], [1], periodic=True), 1, 0, lambda t, x, u, p: u[0].shift(0, 1) - u[0])
    assert_allclose(solve_ivp(ring, (0, 1), [1, -1], **TIGHT).y[0, -1], np.exp(-2), rtol=1e-7)


@pytest.mark.parametrize("backend", backends())
def test_a_sweep_with_sensitivities_and_a_failed_member(backend):
    rates, t = np.array([0.5, np.nan, 2.0]), np.array([0.5, 1.0])
    sweep = DECAY.sweep((0, 1), [1], rates, t_eval=t, sensitivities=True, backend=backend, **TIGHT)
    sweep = pickle.loads(pickle.dumps(sweep))
    assert list(sweep.success) == [True, False, True] and list(sweep.messages) == [1]
    assert_allclose(sweep.y[:, 0], np.exp(-np.outer(rates, t)), rtol=1e-6)
    assert_allclose(sweep.sensitivities[:, 0, 0], -t * np.exp(-np.outer(rates, t)), rtol=1e-6)
    assert_allclose(sweep.final_state, sweep.y[:, :, -1])


def test_a_systems_condition_ends_its_runs_beside_other_events():
    system = System.trace(1, 1, lambda t, y, p: -p * y, until=lambda t, y, p: y[0] - 0.5)
    assert_allclose(system.sweep((0, 9), [[1], [2]], [1], **TIGHT).final_time, np.log([2, 4]), rtol=1e-6)
    result = solve_ivp(system, (0, 9), [2], args=(1,), events=lambda t, y, rate: y[0] - 1, **TIGHT)
    assert result.status == 1
    assert_allclose([*result.t_events[0], result.t[-1]], np.log([2, 4]), rtol=1e-6)


def test_a_gradient_follows_its_closed_form():
    gradient = DECAY.gradient((0, 2), [3], [0.5], [1, 2], lambda i, y: (y[0], 1.0), **TIGHT)
    decays = np.exp([-0.5, -1])
    found = [gradient.loss, gradient.parameters[0], gradient.initial_state[0]]
    assert_allclose(found, [3 * decays.sum(), -3 * decays @ [1, 2], decays.sum()], rtol=1e-7)
    with pytest.raises(ZeroDivisionError):
        DECAY.gradient((0, 2), [3], [0.5], [1], lambda i, y: 1 / 0)
