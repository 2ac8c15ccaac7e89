"""Equations that are traced once, and then run with no Python in the loop."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Floats, checked, entries, flat
from ._core import Traced
from ._expr import on_symbols
from ._grid import Grid
from ._progress import progress_bar
from ._settings import settings_for, span_of

Function = Callable[..., Any]


@dataclass
class Sweep:
    """The results of `System.sweep`. The first axis is the member's, and what a member did not reach is NaN."""

    #: The times of ``t_eval``, and ``y[member, component, time]``.
    t: Floats
    y: Floats
    final_time: Floats
    final_state: Floats
    #: ``[member, component, parameter, time]``, if they were asked for.
    sensitivities: Floats | None
    success: NDArray[np.bool_]
    #: Why each member that failed did so.
    messages: dict[int, str]


@dataclass
class Gradient:
    """A loss, and its derivatives by the parameters and by the initial state."""

    loss: float
    parameters: Floats
    initial_state: Floats


class System:
    """Equations ``mass @ y' = f(t, y, p)`` with exact derivatives, made by `trace` or `on_grid`.

    Pass it to `solve_ivp` as ``fun``, with the parameters as ``args``. Other Python threads run while it is solved.
    """

    def __init__(self, traced: Traced, states: int, parameters: int, has_condition: bool) -> None:
        self._traced = traced
        self._has_condition = has_condition
        self.states: int = states
        self.parameters: int = parameters

    @classmethod
    def trace(
        cls, states: int, parameters: int, f: Function, *, mass: Any = None, until: Function | None = None
    ) -> System:
        """Calls ``f(t, y, p)`` once, on symbols. It may use operators, numpy's ufuncs and `where`.

        A run ends where ``until(t, y, p)`` changes sign.
        """
        return cls._make(states, parameters, f, None, mass, until)

    @classmethod
    def on_grid(
        cls, grid: Grid, fields: int, parameters: int, f: Function, *, mass: Any = None, until: Function | None = None
    ) -> System:
        """As `trace`, but ``f(t, x, u, p)`` has the centre ``x`` and the fields ``u`` of one cell.

        It reaches other cells by `Expr.shift` and `Expr.laplacian`.
        """
        return cls._make(fields, parameters, f, grid, mass, until)

    @classmethod
    def _make(
        cls, outputs: int, parameters: int, f: Function, grid: Grid | None, mass: Any, until: Function | None
    ) -> System:
        states = outputs * math.prod(grid.cells if grid else [])
        masses = None if mass is None else entries("`mass`", mass, states, float)
        condition = None if until is None else on_symbols("`until`", until, 1)
        traced = Traced(outputs, parameters, on_symbols("`f`", f, outputs), grid, masses, condition)
        return cls(traced, states, parameters, until is not None)

    def sweep(
        self,
        t_span: Sequence[float],
        y0: ArrayLike,
        parameters: ArrayLike = (),
        *,
        progress: bool = False,
        **options: Any,
    ) -> Sweep:
        """Solves for many members, in SIMD lanes or inside a GPU kernel.

        ``y0`` and ``parameters`` each have a row for every member, or are one row for all. The options are those of
        `solve_ivp`: ``t_eval``, ``rtol``, ``atol``, ``method``, ``first_step``, ``max_step``, ``stop_at``, ``backend``,
        ``threads`` and ``sensitivities``. A member that fails does not touch the others.
        """
        span = span_of(t_span)
        n = self.states
        settings = settings_for(span, n, **options)
        starts, values = rows("y0", y0, n), rows("parameters", parameters, self.parameters)
        if 1 not in (len(starts), len(values)) and len(starts) != len(values):
            raise ValueError(f"`y0` has shape {starts.shape} and `parameters` {values.shape}: the members differ.")
        members = len(values) if len(starts) == 1 else len(starts)
        times = np.zeros(0) if settings.t_eval is None else settings.t_eval
        directions = settings.directions(self.parameters)
        table = np.full((members, 1 + n + len(times) * (1 + directions) * n), np.nan)
        messages: dict[int, str] = {}
        with progress_bar(progress, members) as show:

            def sink(first: int, block: bytearray, failures: list[tuple[int, str]]) -> None:
                solved = np.frombuffer(block).reshape(-1, table.shape[1])
                table[first : first + len(solved)] = solved
                messages.update(failures)
                show(first + len(solved))

            self._traced.sweep(settings, (flat(starts), flat(values)), span, (n, directions), sink)
        saved = table[:, 1 + n :].reshape(members, len(times), 1 + directions, n).transpose(0, 3, 2, 1)
        sensitivities = saved[:, :, 1:] if settings.sensitivities else None
        ends = table[:, 0]
        return Sweep(times, saved[:, :, 0], ends, table[:, 1 : 1 + n], sensitivities, ~np.isnan(ends), messages)

    def gradient(
        self,
        t_span: Sequence[float],
        y0: ArrayLike,
        parameters: ArrayLike,
        t_eval: ArrayLike,
        loss: Callable[[int, Floats], tuple[float, ArrayLike]],
        **options: Any,
    ) -> Gradient:
        """The gradient of a sum of terms, by the adjoint: its cost does not grow with the number of parameters.

        ``loss(i, y)`` gives the term at ``t_eval[i]``, and its derivative by ``y``. The options are as in `sweep`.
        A run that cannot reach its end raises `Failure`.
        """
        span = span_of(t_span)
        settings = settings_for(span, self.states, t_eval=t_eval, **options)

        def term(index: int, y: bytearray) -> tuple[float, Floats]:
            value, slope = loss(index, np.frombuffer(y))
            return float(value), flat(checked("the slope of `loss`", slope, (self.states,), float))

        total, by_parameters, by_start = self._traced.gradient(settings, (flat(y0), flat(parameters)), span, term)
        return Gradient(total, np.array(by_parameters), np.array(by_start))


def rows(name: str, values: ArrayLike, width: int) -> Floats:
    array = np.asarray(values, float)
    if array.ndim < 2 and array.size == width:
        return array.reshape(1, width)
    if array.ndim == 1 and width == 1:
        return array[:, None]
    if array.ndim != 2 or array.shape[1] != width:
        raise ValueError(f"`{name}` has shape {array.shape}, but shape ({width},) or (members, {width}) is needed.")
    return array
