"""The operators and functions of expressions. A value is a number, a text, a table or an array."""

import cmath
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from swarmdist.errors import EvaluationError
from swarmdist.problem import curves
from swarmdist.problem.axes import elementwise, is_complex, join, plainest, size

_SCALARS = (float, int, str)
COMPLEX_PARTS = ("abs", "real", "imag", "angle")
COMPLEX = "it is complex. Take its abs(), real(), imag() or angle()."


def _either(scalar: Callable[..., Any], array: Callable[..., Any]) -> Callable[..., Any]:
    """A function that takes the quick `math` route for plain numbers, and gives NaN where it is undefined."""

    def apply(*arguments: Any) -> Any:
        for argument in arguments:
            if not isinstance(argument, _SCALARS):
                return elementwise(array, arguments)
        try:
            return scalar(*arguments)
        except (ArithmeticError, ValueError):
            return math.nan

    return apply


def _binary(function: Callable[[Any, Any], Any], ordered: bool = False) -> Callable[[Any, Any], Any]:
    """The same for an operator that is defined everywhere. These are the commonest."""

    def apply(left: Any, right: Any) -> Any:
        if isinstance(left, _SCALARS) and isinstance(right, _SCALARS):
            return function(left, right)
        if ordered and (is_complex(left) or is_complex(right)):
            raise EvaluationError(COMPLEX)
        return elementwise(function, (left, right))

    return apply


def _over_all(reduce: Callable[..., Any], neutral: float) -> Callable[..., Any]:
    """A function of all elements of all its arguments. A gap counts as `neutral`, and only gaps give a gap."""

    @np.errstate(all="ignore")
    def apply(*arguments: Any) -> Any:
        flat = join(arguments)
        if math.isinf(neutral) and is_complex(flat):
            raise EvaluationError(COMPLEX)
        if flat.gaps is None:
            return plainest(reduce(flat.array, axis=-1), flat.axes)
        reduced = reduce(np.where(flat.gaps, neutral, flat.array), axis=-1)
        share = (~flat.gaps).mean(axis=-1) if reduce is np.mean else 1
        return plainest(reduced / share, flat.axes, np.asarray(flat.gaps.all(axis=-1)))

    return apply


def _where(condition: Any, yes: Any, no: Any) -> Any:
    if isinstance(condition, _SCALARS):
        return yes if condition else no
    return elementwise(np.where, (condition, yes, no))


def _power(base: Any, exponent: Any) -> Any:
    value = math.pow(base, exponent)  # in floating point, so that 9^9^9 overflows at once
    whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0 and abs(value) < 2**53
    return int(value) if whole else value


def _array_power(base: Any, exponent: Any) -> Any:
    is_square = exponent.size == 1 and exponent.item() == 2  # the commonest, and many times quicker so
    return np.square(base * 1.0) if is_square else np.float_power(base, exponent)


_ELEMENTWISE = "sqrt exp log log10 log2 sin cos tan asin acos atan sinh cosh tanh floor ceil radians degrees"
_NEUTRAL = {"min": math.inf, "max": -math.inf, "sum": 0.0, "mean": 0.0}
REDUCTIONS = (*_NEUTRAL, "prod", "norm", "trapezoid")
# Name -> (function, the numbers of arguments that it takes, or none for any).
FUNCTIONS: dict[str, tuple[Callable[..., Any], tuple[int, ...]]] = {
    **{name: (_either(getattr(math, name), getattr(np, name)), (1,)) for name in _ELEMENTWISE.split()},
    **{name: (_over_all(getattr(np, name), neutral), ()) for name, neutral in _NEUTRAL.items()},
    "prod": (_over_all(lambda values, axis: np.prod(values * 1.0, axis), 1.0), ()),
    "norm": (_over_all(np.linalg.norm, 0.0), ()),
    "abs": (absolute := _either(abs, np.abs), (1,)),
    "real": (_either(float, np.real), (1,)),
    "imag": (_either(lambda value: 0.0 * value, np.imag), (1,)),
    "angle": (_either(cmath.phase, np.angle), (1,)),
    "round": (_either(round, np.round), (1,)),
    "atan2": (_either(math.atan2, np.atan2), (2,)),
    "hypot": (_either(math.hypot, np.hypot), (2,)),
    "size": (size, (1,)),
    "where": (_where, (3,)),
    "diff": (curves.diff, (1,)),
    "trapezoid": (curves.trapezoid, (1, 2)),
    "interp": (curves.interp, (3,)),
}
power, negate = _either(_power, _array_power), _either(operator.neg, np.negative)
OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": _binary(operator.add),
    "-": _binary(operator.sub),
    "*": _binary(operator.mul),
    "/": _either(operator.truediv, operator.truediv),
    "<": _binary(operator.lt, ordered=True),
    "<=": _binary(operator.le, ordered=True),
    ">": _binary(operator.gt, ordered=True),
    ">=": _binary(operator.ge, ordered=True),
    "==": _binary(operator.eq),
    "!=": _binary(operator.ne),
}
_both = _either(operator.mul, np.logical_and)


def fold(operators: Sequence[str], values: Sequence[Any]) -> Any:
    total = values[0]
    for symbol, value in zip(operators, values[1:], strict=True):
        total = OPERATORS[symbol](total, value)
    return total


def compare(operators: Sequence[str], values: Sequence[Any]) -> Any:
    """1 or 0. An array of these is of booleans, and so can pick elements."""
    holds = 1
    for symbol, left, right in zip(operators, values, values[1:], strict=False):
        holds = _both(holds, OPERATORS[symbol](left, right))
    return holds
