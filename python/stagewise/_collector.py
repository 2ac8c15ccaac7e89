"""The output of a run, gathered as SciPy gives it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Floats
from ._dense import OdeSolution, Piece
from ._progress import progress_bar
from ._run import Run

#: The core hands control back this often, which lets Python see Ctrl-C.
MILLISECONDS_IN_THE_CORE: int = 50

#: The saved times, states and sensitivities, and each event's number, time and state.
Output = tuple[bytearray, bytearray, bytearray, list[tuple[int, float, list[float]]]]


class Collector:
    """Gathers a run's output, up to the firing that exhausts an event's count."""

    def __init__(
        self,
        y0: NDArray[Any],
        span: tuple[float, float],
        limits: list[int],
        first_event: int,
        saves_steps: bool,
        directions: int,
    ) -> None:
        self.y0, self.limits, self.first_event, self.saves_steps = y0, limits, first_event, saves_steps
        self.directions = directions
        self.start = self.end = span[0]
        self.has_ended_early = False
        self.times: list[Floats] = [np.zeros(0)]
        self.states: list[NDArray[Any]] = [y0[:0]]
        self.sensitivities: list[Floats] = [np.zeros(0)]
        self.pieces: list[Piece] = []
        self.event_times: list[list[float]] = [[] for _ in limits]
        self.event_states: list[list[NDArray[Any]]] = [[] for _ in limits]

    def follow(self, run: Run, progress: bool) -> None:
        self.take(run)
        self.add_events_at_start(run)
        with progress_bar(progress, abs(run.end - run.start)) as show:
            while not (run.is_finished() or self.has_ended_early):
                self.advance(run, MILLISECONDS_IN_THE_CORE)
                self.take(run)
                show(abs(run.t - run.start))
        self.has_ended_early |= run.stepper.has_met_terminal_event()

    def advance(self, run: Run, milliseconds: int) -> None:
        run.advance(0 if run.dense_output else milliseconds)
        if run.dense_output and run.t != self.end:
            self.pieces.append(run.last_piece())

    def add_events_at_start(self, run: Run) -> None:
        """SciPy counts a zero at the start, if the first step leaves it in the event's direction. The core does not."""
        events = run.model.events
        start_state = run.stepper.state()
        zeros = [index for index, (g, _, _) in enumerate(events) if g(self.start, bytearray(start_state)) == 0]
        if not zeros:
            return
        while run.t == self.start and not run.is_finished():
            self.advance(run, 0)
        output = run.stepper.take()
        has_crossed = {number - self.first_event for number, _, _ in output[3]}
        for index in zeros:
            g, direction, _ = events[index]
            # To cross in its direction within that step, it must first have left the other way.
            if direction == 0 or (index not in has_crossed and direction * g(run.t, run.stepper.state()) >= 0):
                self.add_event(index, self.start, np.frombuffer(start_state, self.y0.dtype))
                self.has_ended_early |= self.limits[index] == 1
        if not self.has_ended_early:
            self.add(run, output)

    def add_event(self, index: int, t: float, state: NDArray[Any]) -> None:
        self.event_times[index].append(t)
        self.event_states[index].append(state)

    def take(self, run: Run) -> None:
        self.add(run, run.stepper.take())

    def add(self, run: Run, output: Output) -> None:
        saved_times, states, sensitivities, events = output
        times = np.frombuffer(saved_times)
        self.end = run.t
        kept, last = len(times), None
        for number, t, values in events:
            index = number - self.first_event
            if index < 0 or (last is not None and t != self.end):
                continue
            state = np.array(values).view(self.y0.dtype)
            self.add_event(index, t, state)
            if self.limits[index] > 1 and len(self.event_times[index]) == self.limits[index]:
                self.end, self.has_ended_early, last = t, True, state
                side: Any = "left" if self.saves_steps else "right"
                kept = int(np.searchsorted(run.direction * times, run.direction * t, side))
        self.times.append(times[:kept])
        self.states.append(np.frombuffer(states, self.y0.dtype)[: kept * len(self.y0)])
        self.sensitivities.append(np.frombuffer(sensitivities)[: kept * self.directions * len(self.y0)])
        if last is not None and self.saves_steps:
            self.times.append(np.array([self.end]))
            self.states.append(last)

    def keep_start(self) -> None:
        """After a failure before the first step, the saved steps still begin with ``y0``."""
        if self.saves_steps and not any(map(len, self.times)):
            self.times.append(np.array([self.start]))
            self.states.append(self.y0)
            self.sensitivities.append(np.zeros(self.directions * len(self.y0)))

    def saved(self) -> dict[str, Any]:
        t = np.concatenate(self.times)
        y = np.concatenate(self.states).reshape(len(t), len(self.y0)).T
        if self.directions == 0:
            return {"t": t, "y": y, "sensitivities": None}
        by_time = np.concatenate(self.sensitivities).reshape(len(t), self.directions, len(self.y0))
        return {"t": t, "y": y, "sensitivities": by_time.T}

    def dense(self) -> OdeSolution:
        return OdeSolution(self.pieces or [Piece(np.array([self.start]), self.y0[None, :])], self.end)
