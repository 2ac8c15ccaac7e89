"""Our methods as SciPy's ``OdeSolver`` classes, for any library that takes a ``method=``."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import DenseOutput, OdeSolver

from ._arrays import Floats, initial_state
from ._core import Failure
from ._dense import Piece
from ._ivp import split_options
from ._model import model_for
from ._run import Run
from ._settings import settings_for


class StepOutput(DenseOutput):  # type: ignore[misc]
    def __init__(self, t_old: float, t: float, piece: Piece) -> None:
        super().__init__(t_old, t)
        self.piece = piece

    def _call_impl(self, t: Floats) -> NDArray[Any]:
        states = self.piece(t.reshape(-1).astype(float))
        return states if t.ndim else states[:, 0]


class Solver(OdeSolver):  # type: ignore[misc]
    _METHOD: str
    _SHARE_OF_RTOL: float = 1.0
    t: float
    y: NDArray[Any]
    nfev: int
    njev: int
    nlu: int

    def __init__(
        self,
        fun: Callable[..., Any],
        t0: float,
        y0: ArrayLike,
        t_bound: float,
        max_step: float = np.inf,
        rtol: ArrayLike = 1e-3,
        atol: ArrayLike = 1e-6,
        jac: Any = None,
        jac_sparsity: Any = None,
        vectorized: bool = False,
        first_step: float | None = None,
        **options: Any,
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized, support_complex=True)
        chosen, declared = split_options(options)
        self.max_step = max_step
        self._chosen: dict[str, Any] = chosen | {
            "method": self._METHOD,
            "rtol": rtol,
            "atol": atol,
            "sensitivities": False,
        }
        self._model = model_for(fun, self.y, vectorized=vectorized, jac=jac, jac_sparsity=jac_sparsity, **declared)
        self._counts_jacobians = jac is None or callable(jac)
        self._start(first_step)

    def _start(self, first_step: float | None = None) -> None:
        """Begins a run from the attributes as they are. A failure waits for the next step."""
        span = (float(self.t), float(self.t_bound))
        state = initial_state(self.y)
        chosen: dict[str, Any] = self._chosen | {"max_step": self.max_step, "first_step": first_step}
        settings = settings_for(span, self.n, state.dtype, **chosen)
        settings.rtol *= self._SHARE_OF_RTOL
        self._failure: str | None = None
        if self.n == 0:
            return
        try:
            self._run = Run(self._model, settings, state, span, dense_output=True)
        except Failure as failure:
            self._failure = str(failure)
            return
        self._run.earlier_counts += [self.nfev, self.njev, self.nlu]
        self._catch_up()

    def _catch_up(self) -> None:
        self._run.stepper.take()
        self.t, self.y = self._run.t, self._run.y
        self.nfev, jacobians, self.nlu = self._run.counts
        self.njev = jacobians if self._counts_jacobians else 0

    def _was_changed(self) -> bool:
        """Whether the caller has set an attribute since the last step, such as a later ``t_bound``."""
        run = self._run
        has_same_limits = self.t_bound == run.end and self.max_step == run.settings.max_step
        return not (has_same_limits and self.t == run.t and np.array_equal(self.y, run.y))

    def _step_impl(self) -> tuple[bool, str | None]:
        if self._failure is not None or self._was_changed():
            self._start()
        if self._failure is not None:
            return False, self._failure
        # Like SciPy's classes, it takes one step before it gives up on a `max_step` that the time cannot resolve.
        is_resolved = self.max_step >= np.spacing(abs(self.t))
        if not is_resolved and self.t_old is not None:
            return False, self.TOO_SMALL_STEP
        try:
            self._run.advance(0)
            # Our clock starts at zero, so its first steps may be too short to show in the user's time.
            while is_resolved and self._run.t == self.t:
                self._run.advance(0)
        except Failure as failure:
            return False, str(failure)
        self._catch_up()
        return True, None

    def _dense_output_impl(self) -> StepOutput:
        return StepOutput(self.t_old, self.t, self._run.last_piece())


class Radau(Solver):
    """Radau IIA of orders 5 to 13. It takes the arguments of SciPy's class, and the options of `solve_ivp`."""

    _METHOD = "radau"


class BDF(Solver):
    """BDF of orders 1 to 5. It takes the arguments of SciPy's class, and the options of `solve_ivp`."""

    _METHOD = "bdf"
    # A BDF's errors add up to several tolerances. Near a zero of the solution, ours would exceed the 15 that SciPy's
    # test_integration_const_jac allows a class of this name.
    _SHARE_OF_RTOL = 0.5
