from collections.abc import Callable, Sequence
from typing import Any

from ._arrays import Entries, Floats
from ._collector import Output
from ._grid import Grid
from ._model import Model
from ._settings import Settings

class Failure(RuntimeError): ...
class WrongJacobian(Failure): ...

class Symbol:
    def __init__(self, constant: float) -> None: ...
    @staticmethod
    def per_cell(values: Floats) -> Symbol: ...
    def apply(self, name: str, others: Sequence[Symbol]) -> Symbol: ...
    def whole_power(self, exponent: int) -> Symbol: ...
    def shift(self, axis: int, cells: int) -> Symbol: ...
    def interpolate(self, points: Floats, values: Floats) -> Symbol: ...

_OnSymbols = Callable[[Symbol, list[list[Symbol]]], list[Symbol]]

class Traced:
    def __init__(
        self,
        states: int,
        parameters: int,
        f: _OnSymbols,
        grid: Grid | None,
        mass: Entries | None,
        until: _OnSymbols | None,
    ) -> None: ...
    def sweep(
        self,
        settings: Settings,
        inputs: tuple[Floats, Floats],
        span: tuple[float, float],
        shape: tuple[int, int],
        sink: Callable[[int, bytearray, list[tuple[int, str]]], None],
    ) -> None: ...
    def gradient(
        self,
        settings: Settings,
        inputs: tuple[Floats, Floats],
        span: tuple[float, float],
        loss: Callable[[int, bytearray], tuple[float, Any]],
    ) -> tuple[float, list[float], list[float]]: ...

class Stepper:
    def __init__(
        self,
        model: Model,
        settings: Settings,
        y0: Floats,
        span: tuple[float, float],
        dense_output: bool,
        directions: int,
    ) -> None: ...
    def advance(self, milliseconds: int) -> None: ...
    def take(self) -> Output: ...
    def time(self) -> float: ...
    def state(self) -> bytearray: ...
    def is_finished(self) -> bool: ...
    def has_met_terminal_event(self) -> bool: ...
    def counts(self) -> tuple[int, int, int]: ...
    def interpolant(self) -> tuple[list[float], bytearray] | None: ...
