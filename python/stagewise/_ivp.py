"""``solve_ivp``, and the result that it collects."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Floats, initial_state
from ._collector import Collector
from ._core import Failure
from ._dense import OdeSolution
from ._model import add_events, model_for
from ._run import Run
from ._settings import settings_for, span_of
from ._system import System

MESSAGES: dict[int, str] = {
    0: "The solver successfully reached the end of the integration interval.",
    1: "A termination event occurred.",
}

SETTINGS: frozenset[str] = frozenset(list(inspect.signature(settings_for).parameters)[5:])
DECLARATIONS: frozenset[str] = frozenset(["jac", "jac_sparsity", "lband", "uband", "mass", "nonnegative"])


class OdeResult(dict[str, Any]):
    """The result of `solve_ivp`. As in SciPy, its entries are attributes too."""

    #: The saved times, and a column of the state for each.
    t: Floats
    y: NDArray[Any]
    #: With ``dense_output``.
    sol: OdeSolution | None
    #: For each event, its times and a row of the state for each.
    t_events: list[Floats] | None
    y_events: list[NDArray[Any]] | None
    #: With ``sensitivities``: ``[i, k, j]`` is the derivative of ``y[i, j]`` by the ``k``-th number in ``args``.
    sensitivities: Floats | None
    #: States for which ``fun`` was evaluated, those for Jacobians included; Jacobians; and factorisations.
    nfev: int
    njev: int
    nlu: int
    #: 0 at the end of the span, 1 at a terminal event, and -1 after a failure, which ``message`` explains.
    status: int
    message: str
    success: bool

    def __init__(self, **entries: Any) -> None:
        super().__init__(entries)
        self.__dict__ = self

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        indent = "\n" + " " * (width + 2)
        with np.printoptions(threshold=20, precision=4):
            lines = [f"{name:>{width}}: " + indent.join(str(value).splitlines()) for name, value in self.items()]
        return "\n".join(lines)

    def __reduce__(self) -> tuple[Any, ...]:
        return OdeResult, (), None, None, iter(self.items())


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings, and what is declared about the equations. Any other option gets SciPy's warning."""
    unused = ", ".join(f"`{name}`" for name in options if name not in SETTINGS | DECLARATIONS)
    if unused:
        warnings.warn(f"The following arguments have no effect for a chosen solver: {unused}.", stacklevel=3)
    settings = {name: value for name, value in options.items() if name in SETTINGS}
    return settings, {name: value for name, value in options.items() if name in DECLARATIONS}


def solve_ivp(
    fun: Callable[..., Any] | System,
    t_span: Sequence[float] | Floats,
    y0: ArrayLike,
    method: str | type = "radau",
    t_eval: ArrayLike | None = None,
    dense_output: bool = False,
    events: Callable[..., Any] | Sequence[Callable[..., Any]] | None = None,
    vectorized: bool = False,
    args: Sequence[Any] | Floats | None = None,
    *,
    progress: bool = False,
    **options: Any,
) -> OdeResult:
    """Solves ``mass @ y' = fun(t, y, *args)``, with the arguments and the result of SciPy's function of this name.

    Parameters
    ----------
    fun
        A Python function, which is called on this thread alone; a `System`; or a ctypes or numba function
        ``void f(double t, double *y, double *dydt, double *p)``. For the last two, ``args`` has the parameters.
    t_span
        The start and the end. The end may be infinite if an event is terminal.
    method
        ``"Radau"``, ``"BDF"`` or ``"LSODA"``, or a name of the Rust library, such as ``"rodas-5p"``.
    y0, t_eval, dense_output, events, vectorized, args
        As in SciPy.
    progress
        Shows a bar, with tqdm.
    **options
        SciPy's ``rtol`` (1e-3), ``atol`` (1e-6), ``first_step``, ``max_step``, ``jac``, ``jac_sparsity``, ``lband``
        and ``uband``. With none of the last four, the Jacobian's pattern is found from ``fun``. Also:

        - ``mass``: a constant matrix, dense or sparse. If it is singular, the algebraic part of ``y0`` is a guess.
        - ``nonnegative``: ``True``, or the components that must not go below zero.
        - ``stop_at``: times at which ``fun`` may jump.
        - ``backend``: ``"auto"``, ``"cpu"`` or ``"gpu"``.
        - ``threads``: the most that may be used.
        - ``sensitivities``: ``True`` gives the derivatives of ``y`` by all the numbers in ``args``.

    Returns
    -------
    OdeResult
        A run that fails has ``success == False``, and keeps what it computed.

    Raises
    ------
    ValueError
        For input that is refused. An exception in a function of yours is raised as it was.
    """
    span = span_of(t_span)
    state = initial_state(y0)
    try:
        extra = () if args is None else tuple(args)
    except TypeError as error:
        raise TypeError(f"Supplied 'args' cannot be unpacked. Give a tuple, such as `args=({args},)`.") from error
    chosen, declared = split_options(options)
    settings = settings_for(span, len(state), state.dtype, method=method, t_eval=t_eval, **chosen)
    is_lsoda = getattr(method, "__name__", method) == "LSODA"
    model = model_for(
        fun, state, extra, vectorized=vectorized, sensitivities=settings.sensitivities, is_lsoda=is_lsoda, **declared
    )
    limits = add_events(model, [events] if callable(events) else list(events or []), state.dtype, extra)
    if settings.sensitivities and (len(model.parameters) == 0 or (t_eval is None and max(limits, default=0) > 1)):
        raise ValueError("`sensitivities` need numbers in `args`, and `t_eval` if `terminal` is above 1.")

    # A system's own terminal condition comes before the events.
    first_event = int(isinstance(fun, System) and fun._has_condition)
    collector = Collector(state, span, limits, first_event, t_eval is None, settings.directions(len(model.parameters)))
    counts = [0, 0, 0]
    try:
        if len(state) == 0:
            collector.times.append(np.array(span) if settings.t_eval is None else settings.t_eval)
        else:
            run = Run(model, settings, state, span, dense_output)
            try:
                collector.follow(run, progress)
            except Failure:
                collector.take(run)
                counts = run.counts
                raise
            counts = run.counts
        status = int(collector.has_ended_early)
        message = MESSAGES[status]
    except Failure as failure:
        collector.keep_start()
        status, message = -1, str(failure)

    has_events = events is not None
    return OdeResult(
        **collector.saved(),
        sol=collector.dense() if dense_output else None,
        t_events=[np.array(times) for times in collector.event_times] if has_events else None,
        y_events=[np.array(states) for states in collector.event_states] if has_events else None,
        nfev=counts[0],
        njev=counts[1] if callable(options.get("jac")) or options.get("jac") is None else 0,
        nlu=counts[2],
        status=status,
        message=message,
        success=status >= 0,
    )
