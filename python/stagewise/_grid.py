"""The cells and the walls of a grid."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any, Literal

from ._expr import on_symbols

Side = Literal["low", "high"]
Amount = float | Callable[..., Any]


class Grid:
    """One to three axes from 0, with so many ``cells`` and these ``lengths``.

    ``periodic`` is ``True``, or the axes whose ends are joined. Other walls let nothing through unless told to. In a
    state the first axis varies fastest and a cell's fields lie side by side, so with two axes
    ``y.reshape(cells[1], cells[0], fields)`` unpacks it.
    """

    def __init__(self, cells: Sequence[int], lengths: Sequence[float], periodic: bool | Sequence[int] = False) -> None:
        self.cells: list[int] = list(cells)
        self.lengths: list[float] = list(lengths)
        self.periodic: list[int] = list(range(len(cells) * periodic) if isinstance(periodic, bool) else periodic)
        self._walls: list[tuple[int, bool, int, bool, Any]] = []

    def wall_value(self, axis: int, side: Side, field: int, value: Amount) -> Grid:
        """A copy in which a field is held at a number, or at ``value(t, x, p)``, on one wall."""
        return self._with_wall(axis, side, field, False, value)

    def wall_flux(self, axis: int, side: Side, field: int, flux: Amount) -> Grid:
        """As `wall_value`, for the field's derivative along the outward normal."""
        return self._with_wall(axis, side, field, True, flux)

    def _with_wall(self, axis: int, side: Side, field: int, is_flux: bool, amount: Amount) -> Grid:
        if side not in ("low", "high"):
            raise ValueError(f"`side` is {side!r}; use 'low' or 'high'.")
        function = on_symbols("a wall", amount if callable(amount) else lambda t, x, p: amount, 1)
        grid = copy.copy(self)
        grid._walls = [*self._walls, (axis, side == "high", field, is_flux, function)]
        return grid
