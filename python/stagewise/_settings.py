"""The options that every kind of solve shares."""

import os
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Floats, flat

SMALLEST_RTOL: float = 100 * float(np.finfo(float).eps)

#: SciPy's names. Nothing here switches to an explicit method, as LSODA does.
METHODS: dict[str, str] = {"Radau": "radau", "BDF": "bdf", "LSODA": "radau"}
EXPLICIT: tuple[str, ...] = ("RK23", "RK45", "DOP853")

#: A process that was forked from this one has neither its threads nor its GPU.
FIRST_PROCESS: int = os.getpid()


@dataclass
class Settings:
    """What the core reads, checked as far as SciPy's messages need. The core checks the rest."""

    method: str | None
    backend: str
    threads: int | None
    rtol: float
    atol: Floats
    first_step: float | None
    max_step: float
    t_eval: Floats | None
    stop_at: Floats
    sensitivities: bool

    def directions(self, parameters: int) -> int:
        """The sensitivities that a model with so many parameters gets."""
        return parameters if self.sensitivities else 0


def settings_for(
    span: tuple[float, float],
    n: int,
    dtype: Any = float,
    *,
    method: Any = None,
    t_eval: ArrayLike | None = None,
    rtol: ArrayLike = 1e-3,
    atol: ArrayLike = 1e-6,
    first_step: float | None = None,
    max_step: float = np.inf,
    stop_at: ArrayLike = (),
    backend: str = "auto",
    threads: int | None = None,
    sensitivities: bool = False,
) -> Settings:
    if not max_step > 0:
        raise ValueError("`max_step` must be positive.")
    if first_step is not None and not 0 < first_step <= abs(span[1] - span[0]):
        raise ValueError("`first_step` must be positive, and within the span.")
    if threads is not None and threads < 1:
        raise ValueError("`threads` must be at least 1.")
    absolute = np.asarray(atol, float)
    if absolute.shape not in ((), (n,)):
        raise ValueError(f"`atol` has shape {absolute.shape}, but must be a number or have shape {(n,)}.")
    if (absolute < 0).any():
        raise ValueError("`atol` must not be negative.")
    if absolute.ndim == 1 and np.dtype(dtype).kind == "c":
        absolute = absolute.repeat(2)
    relative = float(np.min(np.asarray(rtol, float)))
    if not relative < 1:
        raise ValueError("`rtol` must be below 1.")
    if relative < SMALLEST_RTOL:
        warnings.warn(f"At least one element of `rtol` is too small, so it is set to {SMALLEST_RTOL}.", stacklevel=3)
        relative = SMALLEST_RTOL
    if os.getpid() != FIRST_PROCESS:
        threads = 1
        backend = "cpu" if backend == "auto" else backend
    times = None if t_eval is None else output_times(t_eval, span)
    name = method_name(method)
    return Settings(
        name,
        backend,
        threads,
        relative,
        flat(absolute),
        first_step,
        max_step,
        times,
        flat(stop_at),
        bool(sensitivities),
    )


def span_of(t_span: Any) -> tuple[float, float]:
    start, end = map(float, t_span)
    if not np.isfinite(start) or np.isnan(end):
        raise ValueError(f"`t_span` is {(start, end)}, but must have a finite start, and an end that is a number.")
    return start, end


def method_name(method: Any) -> str | None:
    """Our name for a method, which may be given by SciPy's name or as its class."""
    if method is None:
        return None
    name = str(getattr(method, "__name__", method))
    if name in EXPLICIT:
        warnings.warn(f"stagewise has no {name}, and uses radau in its place.", stacklevel=4)
        return "radau"
    return METHODS.get(name, name)


def output_times(t_eval: ArrayLike, span: tuple[float, float]) -> Floats:
    times = np.array(t_eval, float)
    if times.ndim != 1:
        raise ValueError("`t_eval` must be 1-dimensional.")
    if not ((times >= min(span)) & (times <= max(span))).all():
        raise ValueError("Values in `t_eval` are not within `t_span`.")
    if (np.diff(times) * np.sign(span[1] - span[0]) < 0).any():
        raise ValueError("Values in `t_eval` are not properly sorted.")
    return times
