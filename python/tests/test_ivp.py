"""solve_ivp against exact solutions and SciPy."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, sparse

from stagewise import solve_ivp

TIGHT = {"rtol": 1e-8, "atol": 1e-11}


def decay(t, y):
    return -y


def swing(t, y):
    return [y[1], -y[0]]


def robertson(t, y, slow=0.04, back=1e4, fast=3e7):
    return [back * y[1] * y[2] - slow * y[0], slow * y[0] - back * y[1] * y[2] - fast * y[1] ** 2, fast * y[1] ** 2]


def event(g, **attributes):
    g.__dict__.update(attributes)
    return g


@pytest.mark.parametrize("method", ["Radau", "BDF", "LSODA", "rodas-5p", "dimsim-f", integrate.Radau])
def test_the_result_is_scipys(method):
    arguments = (robertson, (0, 100), [1, 0, 0])
    options = {"t_eval": [0, 1, 100], "args": (0.05, 1e4, 3e7), **TIGHT}
    ours, theirs = solve_ivp(*arguments, method, **options), integrate.solve_ivp(*arguments, "Radau", **options)
    assert set(theirs) <= set(ours)
    assert (ours.status, ours["success"], ours.message) == (0, True, theirs.message)
    assert ours.sol is ours.t_events is ours.y_events is None
    assert_allclose(ours.y, theirs.y, rtol=1e-5, atol=1e-10)


@pytest.mark.parametrize("end", [10, -10])
def test_dense_output_survives_pickling(end):
    result = pickle.loads(pickle.dumps(solve_ivp(swing, (0, end), [0, 1], dense_output=True, **TIGHT)))
    times = np.random.default_rng(1).uniform(0, 1, 50) * end
    assert_allclose(result.sol(times), [np.sin(times), np.cos(times)], atol=1e-7)
    assert_allclose(result.sol(result.t), result.y, atol=1e-14)
    assert result.sol(end / 2).shape == (2,)


@pytest.mark.parametrize("count", [True, 3])
@pytest.mark.parametrize("t_eval", [None, np.arange(100.0)])
def test_a_terminal_count_ends_an_endless_run(count, t_eval):
    falling = event(lambda t, y: y[0], terminal=count, direction=-1)
    result = solve_ivp(swing, (0, np.inf), [0, 1], t_eval=t_eval, events=[lambda t, y: y[1], falling], **TIGHT)
    times = np.pi * (1 + 2 * np.arange(count))
    assert result.status == 1
    assert_allclose(result.t_events[1], times, rtol=1e-7)
    assert result.y_events[0].shape == (2 * count - 1, 2)
    assert_allclose(result.t[-1], times[-1] if t_eval is None else np.floor(times[-1]), rtol=1e-7)
    assert (np.diff(result.t) > 0).all()
    assert_allclose(result.y[0], np.sin(result.t), atol=1e-6)


@pytest.mark.parametrize("direction", [-1, 0, 1])
@pytest.mark.parametrize("count", [False, True, 2])
@pytest.mark.parametrize("end", [14, -14])
def test_a_zero_at_the_start_counts_as_in_scipy(direction, count, end):
    arguments = (swing, (0, end), [0, 1], "Radau")
    options = {"events": event(lambda t, y: y[0], terminal=count, direction=direction), "dense_output": True, **TIGHT}
    ours, theirs = solve_ivp(*arguments, **options), integrate.solve_ivp(*arguments, **options)
    assert ours.status == theirs.status
    assert_allclose(ours.t_events[0], theirs.t_events[0], atol=1e-6)
    assert_allclose(ours.y_events[0], theirs.y_events[0], atol=1e-6)
    assert_allclose([ours.t[-1], ours.sol.ts[-1]], theirs.t[-1], atol=1e-6)
    assert_allclose(ours.sol(ours.t), ours.y, atol=1e-12)


def test_a_ball_that_lands_within_the_first_step_did_not_land_at_its_launch():
    ground = event(lambda t, y: y[0], terminal=True, direction=-1)
    result = solve_ivp(lambda t, y: [y[1], -2], (0, 5), [0, 1], events=ground, first_step=4)
    assert_allclose(result.t_events[0], [1])


@pytest.mark.parametrize("jac", [[[-100]], lambda t, y: [[np.nan if t > 0.01 else -3e3 * y[0] ** 2]]])
@pytest.mark.parametrize("options", [{"dense_output": True}, {"t_eval": [0, 1e-3, 0.05, 1]}])
def test_a_jacobian_under_which_the_steps_fail_is_dropped(jac, options):
    with pytest.warns(UserWarning, match="without `jac`"):
        result = solve_ivp(lambda t, y: -1e3 * y**3, (0, 1), [1], jac=jac, rtol=1e-4, **options)
    assert result.success and (np.diff(result.t) > 0).all()
    assert list(result.t) == options.get("t_eval", list(result.t))
    assert_allclose(result.y[0], (1 + 2e3 * result.t) ** -0.5, rtol=1e-3)
    if result.sol:
        assert_allclose(result.sol.ts, result.t)


def test_an_endless_run_without_an_event_fails():
    assert solve_ivp(decay, (0, np.inf), [1]).status == -1


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("is_constant", [False, True])
def test_complex_states_with_each_kind_of_jacobian(form, is_constant):
    matrix = np.array([[-1e4 + 1j, 0], [0, 2j]])
    jac = form(matrix) if is_constant else lambda t, y: form(matrix)
    result = solve_ivp(lambda t, y: matrix @ y, (0, 1), [1, 1j], jac=jac, rtol=1e-8, atol=[1e-9, 1e-10])
    assert_allclose(result.y[:, -1], [0, 1j * np.exp(2j)], atol=1e-7)
    assert (result.njev == 0) == is_constant
    assert len(result.t) < 200


def test_a_structure_may_be_declared_in_each_way():
    n = 300
    matrix = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n), "csr") * (n + 1) ** 2
    mode = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    exact = mode * np.exp(-0.4 * ((n + 1) * np.sin(np.pi / (2 * n + 2))) ** 2)
    packed = np.outer([1, -2, 1], np.full(n, (n + 1) ** 2))
    band = {"lband": 1, "uband": 1}
    for options in [{}, {"jac_sparsity": matrix}, band, {**band, "jac": lambda t, y: packed, "method": "LSODA"}]:
        result = solve_ivp(lambda t, y: matrix @ y, (0, 0.1), mode, rtol=1e-6, **options)
        assert_allclose(result.y[:, -1], exact, atol=1e-6)
        assert result.nfev < n


def test_vectorized_takes_a_jacobian_and_the_stages_in_one_call_each():
    matrix = -np.eye(30) - 0.01
    widths = []

    def fun(t, y):
        widths.append((np.ndim(t), y.shape[1]))
        return matrix @ y + np.cos(t)

    result = solve_ivp(fun, (0, 5), np.ones(30), vectorized=True, rtol=1e-6)
    assert (0, 30) in widths and (1, 7) in widths
    assert 2 * len(widths) < result.nfev
    assert_allclose(result.y[:, -1], (1.3 * np.cos(5) + np.sin(5) + 1.39 * np.exp(-6.5)) / 2.69, rtol=1e-5)


@pytest.mark.parametrize("source", [lambda t: 1.0 if t >= 0 else 0.0, lambda t: np.max(t) - t + 1.0])
def test_a_vectorized_function_may_need_a_single_time(source):
    result = solve_ivp(lambda t, y: source(t) - y, (0, 1), [0], vectorized=True, **TIGHT)
    assert_allclose(result.y[0, -1], 1 - np.exp(-1), rtol=1e-7)


def test_a_mass_matrix_a_stop_and_a_sign():
    def fun(t, y):
        return [float(t < 1) - y[1], y[0] - y[1]]

    result = solve_ivp(fun, (0, 2), [0, 5], mass=np.diag([1, 0]), stop_at=[1], nonnegative=True, threads=1, **TIGHT)
    assert 1 in result.t
    assert_allclose(result.y[:, -1], (1 - np.exp(-1)) * np.exp(-1), rtol=1e-7)


def test_sensitivities_by_numbers_and_arrays_in_args():
    def fun(t, y, source, rates):
        return source - rates * y

    t = np.array([0.5, 1.0])
    result = solve_ivp(fun, (0, 1), [1, 1], t_eval=t, args=(0, np.array([1.0, 2.0])), sensitivities=True, **TIGHT)
    assert_allclose(result.sensitivities[1], [(1 - np.exp(-2 * t)) / 2, 0 * t, -t * np.exp(-2 * t)], atol=1e-7)


def test_a_failure_is_a_status_and_keeps_the_output():
    result = solve_ivp(lambda t, y: y * y, (0, 2), [1], dense_output=True)
    assert (result.status, result.success) == (-1, False)
    assert "step size" in result.message
    assert_allclose([result.t[-1], result.sol(0.5)[0]], [1, 2], rtol=1e-2)
    at_once = solve_ivp(lambda t, y: np.nan, (0, 1), [1])
    assert (at_once.status, at_once.t.tolist(), at_once.y.tolist()) == (-1, [0], [[1]])
    assert "success: False" in repr(at_once)


def test_nothing_to_do():
    assert_allclose(solve_ivp(decay, (4, 4), [2, 3], dense_output=True).sol([4, 5]), [[2, 2], [3, 3]])
    assert solve_ivp(decay, (0, 1), [], dense_output=True).sol([0, 1]).shape == (0, 2)


def test_the_progress_bar_reaches_its_end(capsys):
    solve_ivp(decay, (0, 1), [1], progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options",
    [
        {"method": "none"},
        {"t_eval": [2]},
        {"t_eval": [1, 0]},
        {"atol": [1, 1]},
        {"atol": -1},
        {"rtol": np.nan},
        {"max_step": 0},
        {"first_step": 2},
        {"backend": "tpu"},
        {"threads": 0},
        {"jac": np.eye(2)},
        {"sensitivities": True},
        {"events": event(lambda t, y: t, terminal=1.5)},
    ],
)
def test_bad_input_is_a_value_error(options):
    with pytest.raises(ValueError):
        solve_ivp(decay, (0, 1), [1], **options)


@pytest.mark.parametrize("options", [{"method": "RK45"}, {"rtol": 0}, {"min_step": 1}])
def test_what_is_replaced_or_ignored_gets_a_warning(options):
    with pytest.warns(UserWarning):
        assert solve_ivp(decay, (0, 1), [1], **options).success
