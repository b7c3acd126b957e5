"""The operators and functions of expressions.

A value is a number, a text, a table or an array. An array of two dimensions is a batch, with a row per design, and
whatever acts over elements acts along each row.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from swarmdist.errors import EvaluationError, suggest

_REACH = 1e-6  # of a curve's span: printed digits may leave its end this far short of the last point wanted


def _either(scalar: Callable[..., Any], array: Callable[..., Any]) -> Callable[..., Any]:
    """A function that takes the quick `math` route for plain numbers, and gives NaN where it is undefined."""

    def apply(*arguments: Any) -> Any:
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                with np.errstate(all="ignore"):
                    return array(*arguments)
        try:
            return scalar(*arguments)
        except (ArithmeticError, ValueError):
            return math.nan

    return apply


def length(value: Any) -> int:
    """The elements of a value, or of each row of a batch."""
    return int(value.shape[-1]) if isinstance(value, np.ndarray) and value.ndim else 1


def join(values: Sequence[Any]) -> Any:
    """The elements of several values, end to end."""
    rows = max([len(value) for value in values if isinstance(value, np.ndarray) and value.ndim == 2], default=0)
    if not rows:
        return np.concatenate([np.ravel(value) for value in values])
    parts = [np.broadcast_to(value, (rows, length(value))) for value in values]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def _plain(reduced: Any) -> Any:
    """What is left of an array's last axis: a number, or a batch of them."""
    return reduced[:, None] if np.ndim(reduced) else np.asarray(reduced).item()


def _over_all(reduce: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*arguments: Any) -> Any:
        elements = join(arguments)
        with np.errstate(all="ignore"):
            return _plain(reduce(elements, axis=1) if elements.ndim == 2 else reduce(elements))

    return apply


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(condition, yes, no) if isinstance(condition, np.ndarray) else yes if condition else no


def _power(base: Any, exponent: Any) -> Any:
    value = math.pow(base, exponent)  # in floating point, so that 9^9^9 overflows at once
    whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0 and abs(value) < 2**53
    return int(value) if whole else value


def _array_power(base: Any, exponent: Any) -> Any:
    is_square = not isinstance(exponent, np.ndarray) and exponent == 2  # the commonest, and many times quicker so
    return np.square(base, dtype=float) if is_square else np.float_power(base, exponent)


def item(container: Any, key: Any) -> Any:
    if isinstance(key, np.ndarray) and key.ndim == 2:
        if np.ndim(container) == 2:
            return np.array([item(row, own) for row, own in zip(container, key, strict=True)])
        keys = list(map(tuple, key.tolist()))  # few of them differ
        found = {own: join([item(container, one) for one in own]) for own in dict.fromkeys(keys)}
        return np.array([found[own] for own in keys])
    if isinstance(key, np.ndarray) and key.ndim:
        return join([item(container, one) for one in key.tolist()])
    if isinstance(container, Mapping):
        label = key if isinstance(key, str) else f"{key:.12g}"
        if label not in container:
            raise EvaluationError(f"the table has no entry '{label}'. {suggest(label, container)}")
        return container[label]
    size = length(container)
    if isinstance(key, str) or not -size <= key < size or key != int(key):
        raise EvaluationError(f"index {key} is not a whole number from 0 to {size - 1}.")
    return _plain(np.atleast_1d(container)[..., int(key)])


def part(container: Any, bounds: Sequence[Any]) -> Any:
    """A slice, from its start, stop and step. None stands for one that is left out."""
    if any(bound is not None and (np.ndim(bound) or bound % 1) for bound in bounds) or bounds[2] == 0:
        raise EvaluationError("a slice takes whole numbers, and a step other than 0.")
    taken = np.atleast_1d(container)[..., slice(*(None if bound is None else int(bound) for bound in bounds))]
    if not taken.size:
        raise EvaluationError(f"the slice leaves none of the {length(container):,} values.")
    return taken


def _diff(values: Any) -> Any:
    if length(values) < 2:
        raise EvaluationError("diff() needs two values or more.")
    return np.diff(np.asarray(values, dtype=float))


def _trapezoid(y: Any, x: Any = None) -> Any:
    if length(y) < 2 or (x is not None and length(x) != length(y)):
        raise ValueError("the arrays do not fit") if length(y) > 1 else EvaluationError("trapezoid() needs a curve.")
    return _plain(np.trapezoid(y, x))


def uncovered(at: Any, x: Any) -> Any:
    """Which of the places `at` lie outside the span of `x`."""
    low, high = np.min(x), np.max(x)
    return (at < low - _REACH * (high - low)) | (at > high + _REACH * (high - low))


def _interp(at: Any, x: Any, y: Any) -> Any:
    """Linear interpolation. Outside the span of `x` it is undefined."""
    if np.ndim(x) == 2 or np.ndim(y) == 2:
        batches = [join([value, np.empty((len(join([at, x, y])), 0))]) for value in (at, x, y)]
        return np.array([_interp(*row) for row in zip(*batches, strict=True)])
    x, y = np.atleast_1d(x), np.atleast_1d(y)
    if len(x) != len(y):
        raise ValueError("the arrays do not fit")
    if x[0] > x[-1]:
        x, y = x[::-1], y[::-1]
    if (back := np.flatnonzero(np.diff(x) < 0)).size:
        raise EvaluationError(f"the second argument of interp() turns back after {x[back[0]]:g}. Read one curve only.")
    values = np.where(uncovered(at, x), np.nan, np.interp(at, x, y))
    return values if values.ndim else values.item()


_ELEMENTWISE = "sqrt exp log log10 log2 sin cos tan asin acos atan sinh cosh tanh floor ceil radians degrees"
REDUCTIONS = ("min", "max", "sum", "mean", "prod", "norm", "trapezoid")
# Name -> (function, the numbers of arguments that it takes, or none for any).
FUNCTIONS: dict[str, tuple[Callable[..., Any], tuple[int, ...]]] = {
    **{name: (_either(getattr(math, name), getattr(np, name)), (1,)) for name in _ELEMENTWISE.split()},
    **{name: (_over_all(getattr(np, name)), ()) for name in ("min", "max", "sum", "mean")},
    "prod": (_over_all(lambda values, axis=None: np.prod(values, axis, dtype=float)), ()),
    "norm": (_over_all(np.linalg.norm), ()),
    "abs": (abs, (1,)),
    "round": (_either(round, np.round), (1,)),
    "atan2": (_either(math.atan2, np.atan2), (2,)),
    "hypot": (_either(math.hypot, np.hypot), (2,)),
    "where": (_where, (3,)),
    "diff": (_diff, (1,)),
    "trapezoid": (_trapezoid, (1, 2)),
    "interp": (_interp, (3,)),
}
power = _either(_power, _array_power)
OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _either(operator.truediv, operator.truediv),
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def fold(operators: Sequence[str], values: Sequence[Any]) -> Any:
    total = values[0]
    for symbol, value in zip(operators, values[1:], strict=True):
        total = OPERATORS[symbol](total, value)
    return total


def compare(operators: Sequence[str], values: Sequence[Any]) -> Any:
    holds = 1
    for symbol, left, right in zip(operators, values, values[1:], strict=False):
        holds = holds * OPERATORS[symbol](left, right)
    return holds
