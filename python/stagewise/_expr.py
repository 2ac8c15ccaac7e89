"""Symbols that behave like numbers, alone and in numpy's arrays, and record what is done with them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from ._arrays import flat
from ._core import Symbol

#: Whole powers up to this become products.
LARGEST_WHOLE_POWER: int = 64


class Expr(NDArrayOperatorsMixin):
    """A number that is not yet known, inside a function that a `System` traces.

    It has Python's operators and numpy's usual ufuncs. A comparison is 1 or 0, and has no truth for an ``if``, so
    choose with `where`.
    """

    __slots__ = ("_symbol",)

    def __init__(self, value: float | Symbol) -> None:
        self._symbol = value if isinstance(value, Symbol) else Symbol(value)

    def shift(self, axis: int, cells: int) -> Expr:
        """On a grid, this expression so many cells further along an axis."""
        return Expr(self._symbol.shift(axis, cells))

    def laplacian(self) -> Expr:
        """On a grid, the sum of the second differences along the axes."""
        return Expr(self._symbol.apply("laplacian", ()))

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "A symbol has no value for `if`, `and`, `min` or `max` to test. Choose with "
            "`stagewise.where(condition, a, b)`, `numpy.minimum` or `numpy.maximum`."
        )

    def __float__(self) -> NoReturn:
        raise TypeError(
            "A symbol is not a float. Use numpy's functions in place of those of `math`, and collect the results in a "
            "list or in `numpy.zeros_like(y)`."
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return apply_function(function, args, options)

    def __getattr__(self, name: str) -> Callable[..., Expr]:
        """On a plain array of objects, numpy calls the method that has the ufunc's name."""
        if name not in RULES:
            raise AttributeError(name)
        return lambda *others: RULES[name](self, *others)


class Symbols(np.ndarray[Any, np.dtype[np.object_]]):
    """An array of symbols and numbers."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return apply_function(function, args, options)


def symbol_of(value: Any) -> Symbol:
    if isinstance(value, np.ndarray):
        value = value.item()
    return value._symbol if isinstance(value, Expr) else Symbol(float(value))


def operation(name: str) -> Callable[..., Expr]:
    return lambda first, *others: Expr(symbol_of(first).apply(name, [symbol_of(other) for other in others]))


def power(base: Any, exponent: Any) -> Expr:
    if isinstance(exponent, numbers.Real) and abs(float(exponent)) <= LARGEST_WHOLE_POWER and exponent % 1 == 0:
        return Expr(symbol_of(base).whole_power(int(float(exponent))))
    return operation("power")(base, exponent)


select = operation("where")
PRIMITIVES: str = (
    "negative absolute exp log sqrt sin cos tanh add subtract multiply divide minimum maximum less less_equal"
)


def arctan(x: Any) -> Any:
    """Halves the angle three times, after which eleven terms of the series reach the last digit."""
    # So that the square stays finite. Unlike `clip`, this keeps a NaN.
    x = select(x > 1e100, 1e100, x)
    x = select(x < -1e100, -1e100, x)
    for _ in range(3):
        x = x / (1.0 + np.sqrt(1.0 + x * x))
    series = 0.0
    for term in reversed(range(11)):
        series = 1.0 / (2 * term + 1) - x * x * series
    return 8.0 * x * series


def odd(of_positive: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def mirrored(x: Any) -> Any:
        sign = select(x < 0, -1.0, 1.0)
        return sign * of_positive(sign * x)

    return mirrored


def logaddexp(x: Any, y: Any) -> Any:
    larger = np.maximum(x, y)
    return larger + np.log(np.exp(x - larger) + np.exp(y - larger))


#: What each ufunc does to symbols.
RULES: dict[str, Callable[..., Any]] = {name: operation(name) for name in PRIMITIVES.split()} | {
    "power": power,
    "float_power": power,
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "fabs": operation("absolute"),
    "fmin": operation("minimum"),
    "fmax": operation("maximum"),
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1.0 / x,
    "exp2": lambda x: power(2.0, x),
    "log2": lambda x: np.log(x) / math.log(2.0),
    "log10": lambda x: np.log(x) / math.log(10.0),
    "tan": lambda x: np.sin(x) / np.cos(x),
    "cosh": lambda x: 0.5 * (np.exp(x) + np.exp(-x)),
    # These three forms keep their digits near zero.
    "sinh": lambda x: np.tanh(x) * np.cosh(x),
    "expm1": lambda x: np.tanh(0.5 * x) * (np.exp(x) + 1.0),
    "log1p": lambda x: select(np.absolute(x) < 1e-4, x * (1.0 - x * (0.5 - x * (1 / 3 - 0.25 * x))), np.log(1.0 + x)),
    "arctan": arctan,
    "arcsin": lambda x: 2.0 * arctan(x / (1.0 + np.sqrt((1.0 - x) * (1.0 + x)))),
    "arccos": lambda x: 2.0 * arctan(np.sqrt((1.0 - x) / (1.0 + x))),
    "arctan2": lambda y, x: 2.0 * arctan(select(x > 0, y / (np.hypot(x, y) + x), (np.hypot(x, y) - x) / y)),
    "arcsinh": odd(lambda x: np.log1p(x + x * x / (1.0 + np.sqrt(1.0 + x * x)))),
    "arccosh": lambda x: np.log(x + np.sqrt((x - 1.0) * (x + 1.0))),
    "arctanh": odd(lambda x: 0.5 * np.log1p(2.0 * x / (1.0 - x))),
    "cbrt": odd(lambda x: power(x, 1 / 3)),
    "logaddexp": logaddexp,
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
    "sign": lambda x: select(x > 0, 1.0, select(x < 0, -1.0, 0.0)),
    "heaviside": lambda x, at_zero: select(x > 0, 1.0, select(x < 0, 0.0, at_zero)),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "greater": lambda x, y: RULES["less"](y, x),
    "greater_equal": lambda x, y: RULES["less_equal"](y, x),
    "equal": lambda x, y: RULES["less_equal"](x, y) * RULES["less_equal"](y, x),
    "not_equal": lambda x, y: 1.0 - RULES["equal"](x, y),
    "logical_and": lambda x, y: select(x, select(y, 1.0, 0.0), 0.0),
    "logical_or": lambda x, y: select(x, 1.0, select(y, 1.0, 0.0)),
    "logical_not": lambda x: select(x, 0.0, 1.0),
}
RULES |= {"bitwise_and": RULES["logical_and"], "bitwise_or": RULES["logical_or"], "invert": RULES["logical_not"]}


def plain(value: Any) -> Any:
    """The same values in a form that does not lead numpy back here."""
    if isinstance(value, (list, tuple)):
        return type(value)(map(plain, value))
    return np.asarray(value, object) if isinstance(value, (Expr, Symbols)) else value


def wrapped(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        return type(value)(map(wrapped, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Symbols) if value.ndim else value.item()
    return value


def elementwise(rule: Callable[..., Any], *inputs: Any) -> Any:
    return wrapped(np.frompyfunc(rule, len(inputs), 1)(*plain(inputs)))


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    # A symbol cannot change, so `x += y` makes a new one.
    out = options.pop("out", (None,))[0]
    name = ufunc.__name__
    if name == "matmul":
        result = wrapped(np.matmul(*plain(inputs)))
    elif name not in RULES:
        raise TypeError(f"numpy.{name} cannot be traced. Write it with others, or use `numpy.interp` on a table.")
    elif method == "__call__" and all(isinstance(value, (Expr, float, int)) for value in inputs):
        result = RULES[name](*inputs)
    else:
        options.pop("dtype", None)
        on_objects = np.frompyfunc(RULES[name], ufunc.nin, 1, **identity_of(ufunc))
        # Building the graph may set the processor's flags, which numpy would report as a fault in the user's numbers.
        with np.errstate(all="ignore"):
            result = wrapped(getattr(on_objects, method)(*plain(inputs), **options))
    if isinstance(out, np.ndarray):
        out[...] = result
        return out
    return result


def identity_of(ufunc: np.ufunc) -> dict[str, Any]:
    """With it, a reduction may run over several axes."""
    return {"identity": ufunc.identity} if ufunc.nin == 2 else {}


def apply_function(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if function is np.where:
        return where(*args)
    if function is np.clip and len(args) == 3:
        low, high = (sign * np.inf if bound is None else bound for sign, bound in zip((-1, 1), args[1:], strict=True))
        return elementwise(RULES["clip"], args[0], low, high)
    if function is np.interp and len(args) == 3 and not options:
        return elementwise(lambda x: Expr(symbol_of(x).interpolate(flat(args[1]), flat(args[2]))), args[0])
    if function in (np.max, np.min, np.amax, np.amin):
        extreme = np.maximum if function in (np.max, np.amax) else np.minimum
        return apply_ufunc(extreme, "reduce", args, {"axis": None} | options if len(args) == 1 else options)
    return wrapped(function(*plain(args), **{name: plain(value) for name, value in options.items()}))


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    """``numpy.where`` for symbols too. The branch that is not taken may be NaN or infinite."""
    inputs = (condition, then, otherwise)
    if any(np.asarray(value).dtype == object for value in inputs):
        return elementwise(select, *inputs)
    return np.where(*inputs)


def per_cell(values: ArrayLike) -> Expr:
    """On a grid, a coefficient with its own value in each cell. The grid's first axis varies fastest."""
    return Expr(Symbol.per_cell(flat(values)))


def on_symbols(name: str, f: Callable[..., Any], outputs: int) -> Callable[[Symbol, list[list[Symbol]]], list[Symbol]]:
    """``f(t, *arrays)`` in the form in which the core traces it."""

    def traced(t: Symbol, lists: list[list[Symbol]]) -> list[Symbol]:
        arrays = [np.array([Expr(symbol) for symbol in symbols], object).view(Symbols) for symbols in lists]
        results = np.asarray(f(Expr(t), *arrays), object)
        if results.size != outputs:
            raise ValueError(f"{name} gave shape {results.shape}, but shape {(outputs,)} is needed.")
        return [symbol_of(value) for value in results.flat]

    return traced
