"""What Python programs do to a solver."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stagewise import System, solve_ivp


@pytest.mark.parametrize("y0", [[1], (1,), np.float32([1]), np.arange(1, 3)[::2]])
@pytest.mark.parametrize("form", [float, np.float32, lambda x: [x], lambda x: np.full(4, x)[::4]])
def test_any_kind_of_number_serves(y0, form):
    assert_allclose(solve_ivp(lambda t, y: form(-y[0]), [0, 1], y0).y[0, -1], np.exp(-1), rtol=1e-3)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_function_may_keep_and_change_its_arrays(vectorized):
    kept, buffers = [], {}

    def fun(t, y):
        out = buffers.setdefault(y.shape, np.empty(y.shape))
        np.negative(y, out=out)
        y[:] = len(kept)
        kept.append(y)
        return out

    result = solve_ivp(fun, (0, 1), [1, 2], rtol=1e-6, vectorized=vectorized)
    assert_allclose(result.y[:, -1], np.exp(-1) * np.array([1, 2]), rtol=1e-6)
    assert all((y == call).all() for call, y in enumerate(kept))


def test_a_wrong_shape_is_named_beside_the_right_one():
    with pytest.raises(ValueError, match=r"\(3,\).*\(2,\)"):
        solve_ivp(lambda t, y: [1, 2, 3], (0, 1), [1, 2])


@pytest.mark.parametrize("place", ["fun", "jac", "events", "sensitivities"])
@pytest.mark.parametrize("error", [KeyError("mine"), KeyboardInterrupt()])
def test_an_exception_arrives_intact(place, error):
    def fails(t, y, rate):
        if t > 0.5 or place == "jac":
            raise error
        return -y

    options = {"fun": lambda t, y, rate: -y, place: fails}
    if place == "sensitivities":
        options = {"fun": fails, place: True}
    with pytest.raises(type(error)) as caught:
        solve_ivp(t_span=(0, 1), y0=[1], args=(1.0,), **options)
    assert caught.value is error


def large_run():
    """It is large enough for the solver to use its threads."""
    threads = set()

    def fun(t, y):
        threads.add(threading.get_ident())
        return -y * y

    end = solve_ivp(fun, (0, 1), np.ones(30_000), t_eval=[1]).y[-1, 0]
    return threads == {threading.get_ident()} and abs(end - 0.5) < 1e-3


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_f_is_called_on_one_thread_before_and_after_a_fork():
    assert large_run()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(large_run).get(timeout=60)


SWING = System.trace(2, 1, lambda t, y, p: [y[1], -p[0] * y[0]])


def interrupt():
    """Sends Ctrl-C from a thread, which can only do so if the interpreter is free."""
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()


def is_at_work():
    """Whether other threads use the processor while this one sleeps."""
    before = time.process_time()
    time.sleep(0.1)
    return time.process_time() - before > 0.005


@pytest.mark.parametrize(
    "work",
    [
        lambda: solve_ivp(SWING, (0, 1e12), [0, 1], t_eval=[], args=(1,)),
        lambda: SWING.sweep((0, 1e12), [0, 1], np.ones((1000, 1))),
        lambda: SWING.gradient((0, 1e12), [0, 1], [1], [1e12], lambda i, y: (0, y)),
    ],
)
def test_ctrl_c_ends_compiled_work_that_would_take_years(work):
    interrupt()
    with pytest.raises(KeyboardInterrupt):
        work()
    assert not all(is_at_work() for _ in range(600))


def test_ctrl_c_does_not_wait_for_a_factorisation():
    """The signal follows the Jacobian, which is dense, so the step is still under way when the exception arrives."""
    n = 1500

    def interrupt_once_converted(caller):
        while sys._current_frames()[caller].f_code.co_name != "advance":
            time.sleep(0.001)
        interrupt()

    def jacobian(t, y):
        threading.Thread(target=interrupt_once_converted, args=(threading.get_ident(),), daemon=True).start()
        return np.full((n, n), -1.0 / n)

    with pytest.raises(KeyboardInterrupt):
        solve_ivp(lambda t, y: np.full(n, -y.mean()), (0, 1), np.ones(n), jac=jacobian, rtol=1e-9, threads=1)
    assert is_at_work()
    assert not all(is_at_work() for _ in range(600))


def test_a_slow_c_function_does_not_hold_ctrl_c_until_its_step_ends():
    pointer = ctypes.POINTER(ctypes.c_double)
    libc = ctypes.CDLL(None)
    # `pause` ignores the arguments, and returns once a signal has arrived. So each call needs one.
    fun = ctypes.CFUNCTYPE(None, ctypes.c_double, pointer, pointer, pointer)(("pause", libc))
    done = threading.Event()
    signals = []

    def send(caller):
        while not done.wait(0.2):
            signals.append(signal.SIGUSR1 if signals else signal.SIGINT)
            signal.pthread_kill(caller, signals[-1])

    sender = threading.Thread(target=send, args=(threading.get_ident(),))
    before = signal.signal(signal.SIGUSR1, lambda *_: None)
    try:
        sender.start()
        with pytest.raises(KeyboardInterrupt):
            solve_ivp(fun, (0, 1), [1])
    finally:
        done.set()
        sender.join()
        signal.signal(signal.SIGUSR1, before)
    assert len(signals) <= 3


def test_a_c_function_serves_as_f():
    pointer = ctypes.POINTER(ctypes.c_double)

    @ctypes.CFUNCTYPE(None, ctypes.c_double, pointer, pointer, pointer)
    def fun(t, y, dydt, p):
        dydt[0] = -p[0] * y[0]

    assert_allclose(solve_ivp(fun, (0, 1), [1], args=(2,), rtol=1e-6).y[0, -1], np.exp(-2), rtol=1e-5)
    with pytest.raises(TypeError, match="void f"):
        solve_ivp(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs), (0, 1), [1])
