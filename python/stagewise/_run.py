"""A run in legs, so that its end may be infinite, and it can go on without a Jacobian that fails."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import flat
from ._core import Failure, Stepper, WrongJacobian
from ._dense import Piece
from ._model import Model
from ._settings import Settings

#: The solver scales some of its checks by the span, so an endless run goes in legs, each this many times the last.
LEG_RATIO: float = 1000.0

#: An endless run gives up here, before its steps are so long that their squares overflow.
LATEST: float = 1e100

#: The core refuses a span with more steps than its clock can tell apart.
MOST_STEPS_IN_A_LEG: float = 1e12


class Run:
    def __init__(
        self, model: Model, settings: Settings, y0: NDArray[Any], span: tuple[float, float], dense_output: bool
    ) -> None:
        self.model, self.settings, self.dtype, self.dense_output = model, settings, y0.dtype, dense_output
        self.start, self.end = span
        self.direction = -1.0 if self.end < self.start else 1.0
        self.directions = settings.directions(len(model.parameters))
        self.earlier_counts = np.zeros(3, int)
        self.has_dropped_jacobian = False
        self.stepper = self.begin_leg(self.start, y0, settings, is_first=True)

    def begin_leg(self, t: float, y: NDArray[Any], settings: Settings, is_first: bool) -> Stepper:
        length = max(1.0, abs(t), LEG_RATIO * abs(t - self.start), settings.first_step or 0.0)
        length = min(length if np.isinf(self.end) else np.inf, MOST_STEPS_IN_A_LEG * settings.max_step)
        end = self.end if length >= abs(self.end - t) else t + self.direction * length
        if end != self.end and (abs(end) > LATEST or end == t):
            raise Failure(f"The run cannot go on from t = {t}: no event has ended it, or `max_step` is too small.")
        if settings.sensitivities and end != self.end:
            raise ValueError("`sensitivities` need a finite `t_span`.")
        if settings.t_eval is not None:
            times = self.direction * settings.t_eval
            inside = ((times > self.direction * t) | is_first) & (times <= self.direction * end)
            settings = replace(settings, t_eval=settings.t_eval[inside])
        return Stepper(self.model, settings, flat(y, self.dtype), (t, end), self.dense_output, self.directions)

    @property
    def t(self) -> float:
        return self.stepper.time()

    @property
    def y(self) -> NDArray[Any]:
        return np.frombuffer(self.stepper.state(), self.dtype)

    @property
    def counts(self) -> list[int]:
        """Calls of f, Jacobians and factorisations."""
        return [int(count) for count in self.earlier_counts + self.stepper.counts()]

    def is_finished(self) -> bool:
        return self.t == self.end or self.stepper.has_met_terminal_event()

    def advance(self, milliseconds: int) -> None:
        """Tries a step, and more for so long unless an event fires. Take the output after each call."""
        if self.stepper.is_finished() or self.has_dropped_jacobian:
            leg = self.begin_leg(self.t, self.y, replace(self.settings, first_step=None), is_first=False)
            # Its start was saved as the end of the last.
            leg.take()
            self.earlier_counts += self.stepper.counts()
            self.stepper = leg
            self.has_dropped_jacobian = False
        try:
            self.stepper.advance(milliseconds)
        except WrongJacobian as fault:
            # A new leg would start its sensitivities from zero.
            if self.model.jacobian is None or self.settings.sensitivities:
                raise
            warnings.warn(f"The run goes on without `jac`, since the steps fail with it: {fault}", stacklevel=4)
            self.model = replace(self.model, jacobian=None)
            self.has_dropped_jacobian = True

    def last_piece(self) -> Piece:
        interpolant = self.stepper.interpolant()
        if interpolant is None:
            return Piece(np.array([self.t]), self.y[None, :])
        times, values = interpolant
        states = np.frombuffer(values, self.dtype).reshape(len(times), -1)
        states[-1] = self.y
        return Piece(np.array(times), states)
