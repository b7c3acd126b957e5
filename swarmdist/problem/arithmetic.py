"""The operators and functions of expressions. A value is a number, a text, a table or an array.

Plain numbers take a quick route through `math`, and undefined arithmetic gives NaN. `FUNCTIONS` is the one table of
how each function is computed, and of all that an analysis of expressions may know of it.
"""

import cmath
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from swarmdist.errors import EvaluationError
from swarmdist.problem import curves
from swarmdist.problem.axes import (
    ShapeError,
    elementwise,
    fitted,
    flattened,
    is_complex,
    join,
    lined_up,
    plainest,
    size,
)
from swarmdist.problem.syntax import Node

_SCALARS = (float, int, str)
COMPLEX = "it is complex. Take its abs(), real(), imag() or angle()."

Unary = Callable[[Any], Any]
Binary = Callable[[Any, Any], Any]


def _unary(for_scalar: Unary, for_array: Unary) -> Unary:
    """A function of one value, from its forms for a plain number and for a NumPy array."""

    def apply(value: Any) -> Any:
        if not isinstance(value, _SCALARS):
            return elementwise(for_array, (value,))
        try:
            return for_scalar(value)
        except (ArithmeticError, ValueError):
            return math.nan

    return apply


def _binary(for_scalars: Binary, for_arrays: Binary) -> Binary:
    """A function of two values, from its forms for plain numbers and for NumPy arrays."""

    def apply(left: Any, right: Any) -> Any:
        if not (isinstance(left, _SCALARS) and isinstance(right, _SCALARS)):
            return elementwise(for_arrays, (left, right))
        try:
            return for_scalars(left, right)
        except (ArithmeticError, ValueError):
            return math.nan

    return apply


def _defined_everywhere(function: Binary, needs_order: bool = False) -> Binary:
    """An operator that serves numbers and arrays alike. One that `needs_order` refuses complex values."""

    def apply(left: Any, right: Any) -> Any:
        if isinstance(left, _SCALARS) and isinstance(right, _SCALARS):
            return function(left, right)
        if needs_order and (is_complex(left) or is_complex(right)):
            raise EvaluationError(COMPLEX)
        return elementwise(function, (left, right))

    return apply


def _scalar_power(base: Any, exponent: Any) -> Any:
    value = math.pow(base, exponent)  # in floating point, so that 9^9^9 overflows at once
    is_whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0 and abs(value) < 2**53
    return int(value) if is_whole else value


def _array_power(base: Any, exponent: Any) -> Any:
    is_square = exponent.size == 1 and exponent.item() == 2  # the commonest, and many times quicker so
    return np.square(base * 1.0) if is_square else np.float_power(base, exponent)


power = _binary(_scalar_power, _array_power)
negate = _unary(operator.neg, np.negative)
absolute = _unary(abs, np.abs)
_both = _binary(operator.mul, np.logical_and)

OPERATORS: dict[str, Binary] = {
    "+": _defined_everywhere(operator.add),
    "-": _defined_everywhere(operator.sub),
    "*": _defined_everywhere(operator.mul),
    "/": _binary(operator.truediv, operator.truediv),
    "<": _defined_everywhere(operator.lt, needs_order=True),
    "<=": _defined_everywhere(operator.le, needs_order=True),
    ">": _defined_everywhere(operator.gt, needs_order=True),
    ">=": _defined_everywhere(operator.ge, needs_order=True),
    "==": _defined_everywhere(operator.eq),
    "!=": _defined_everywhere(operator.ne),
}


def fold(operators: Sequence[str], values: Sequence[Any]) -> Any:
    """The value of a chain, from left to right. There is an operator between each two values."""
    total = values[0]
    for place, symbol in enumerate(operators, 1):
        total = OPERATORS[symbol](total, values[place])
    return total


def compare(operators: Sequence[str], values: Sequence[Any]) -> Any:
    """1 if every comparison of neighbours holds, and else 0. An array of answers is boolean, and can pick elements."""
    holds = 1
    for symbol, left, right in zip(operators, values, values[1:], strict=False):
        holds = _both(holds, OPERATORS[symbol](left, right))
    return holds


@dataclass(frozen=True, slots=True)
class Function:
    """A function of expressions, and its properties."""

    compute: Callable[..., Any]
    arity: tuple[int, ...] = (1,)  # the numbers of arguments that it takes; empty for any number
    rises: bool = False  # it rises with its one argument, wherever it is defined
    needs_positive: bool = False  # it is undefined for a negative argument
    reduces: bool = False  # it combines the values of many elements in one number
    is_loss: bool = False  # it measures how far its arguments are from 0
    curve_from: int | None = None  # it acts along curves, which are its arguments from this one on
    unit_from: int | None = None  # its result has the unit of its arguments from this one on
    takes_complex_part: bool = False  # it makes a real number of a complex one
    adds_up_terms: bool = False  # its rounding error is bounded by its value for the sizes of its arguments

    @property
    def resamples(self) -> bool:
        """Whether it makes one curve of another."""
        return self.curve_from is not None and not self.reduces


def _elementwise(name: str, **properties: Any) -> Function:
    """A function that `math` and NumPy both have under this name."""
    return Function(_unary(getattr(math, name), getattr(np, name)), **properties)


def _reduction(reduce: Callable[..., Any], neutral: float, **properties: Any) -> Function:
    """A function of all elements of all its arguments. A gap counts as `neutral`, and only gaps give a gap."""
    needs_order = math.isinf(neutral)

    @np.errstate(all="ignore")
    def apply(*arguments: Any) -> Any:
        flat = join(arguments)
        if needs_order and is_complex(flat):
            raise EvaluationError(COMPLEX)
        if flat.gaps is None:
            return plainest(reduce(flat.array, axis=-1), flat.is_batch)
        reduced = reduce(np.where(flat.gaps, neutral, flat.array), axis=-1)
        share_counted = (~flat.gaps).mean(axis=-1) if reduce is np.mean else 1
        return plainest(reduced / share_counted, flat.is_batch, np.asarray(flat.gaps.all(axis=-1)))

    return Function(apply, arity=(), reduces=True, **properties)


def _product(values: Any, axis: int) -> Any:
    return np.prod(values * 1.0, axis)  # in floating point, since integers would wrap round


@np.errstate(all="ignore")
def _deviation(*arguments: Any) -> Any:
    """The standard deviation of all elements, over their number. Gaps are left out."""
    flat = join(arguments)
    known = ~flat.gap_mask()
    spread = np.sqrt(_mean_of(np.abs(_centred(flat.array, known)) ** 2, known))
    return plainest(spread, flat.is_batch, np.asarray(~known.any(axis=-1)))


@np.errstate(all="ignore")
def _correlation(first: Any, second: Any) -> Any:
    """Pearson's, over the pairs in which neither is a gap."""
    if is_complex(first) or is_complex(second):
        raise EvaluationError(COMPLEX)
    pair = fitted([first, second])
    if size(pair[0]) != size(pair[1]):
        raise ShapeError
    is_batch, arrays, gaps = lined_up(list(map(flattened, pair)))
    x, y, *masks = np.broadcast_arrays(*arrays, *(mask for mask in gaps if mask is not None))
    known = ~np.any([np.zeros(x.shape, dtype=bool), *masks], axis=0)
    x, y = _centred(x, known), _centred(y, known)
    correlation = _mean_of(x * y, known) / np.sqrt(_mean_of(x * x, known) * _mean_of(y * y, known))
    return plainest(correlation, is_batch)


def _mean_of(values: Any, known: Any) -> Any:
    return np.sum(values, axis=-1, where=known) / known.sum(axis=-1)


def _centred(values: Any, known: Any) -> Any:
    return values - _mean_of(values, known)[..., None]


def _where(condition: Any, yes: Any, no: Any) -> Any:
    if isinstance(condition, _SCALARS):
        return yes if condition else no
    return elementwise(np.where, (condition, yes, no))


FUNCTIONS: dict[str, Function] = {
    "sqrt": _elementwise("sqrt", rises=True, needs_positive=True),
    "exp": _elementwise("exp", rises=True),
    "log": _elementwise("log", rises=True, needs_positive=True),
    "log10": _elementwise("log10", rises=True, needs_positive=True),
    "log2": _elementwise("log2", rises=True, needs_positive=True),
    "sin": _elementwise("sin"),
    "cos": _elementwise("cos"),
    "tan": _elementwise("tan"),
    "asin": _elementwise("asin"),
    "acos": _elementwise("acos"),
    "atan": _elementwise("atan"),
    "sinh": _elementwise("sinh"),
    "cosh": _elementwise("cosh"),
    "tanh": _elementwise("tanh"),
    "floor": _elementwise("floor", unit_from=0),
    "ceil": _elementwise("ceil", unit_from=0),
    "radians": _elementwise("radians"),
    "degrees": _elementwise("degrees"),
    "min": _reduction(np.min, math.inf, unit_from=0),
    "max": _reduction(np.max, -math.inf, unit_from=0),
    "sum": _reduction(np.sum, 0.0, unit_from=0, adds_up_terms=True),
    "mean": _reduction(np.mean, 0.0, unit_from=0, adds_up_terms=True),
    "std": Function(_deviation, arity=(), reduces=True, unit_from=0),
    "corr": Function(_correlation, arity=(2,), reduces=True, curve_from=0),
    "prod": _reduction(_product, 1.0),
    "norm": _reduction(np.linalg.norm, 0.0, is_loss=True, unit_from=0),
    "abs": Function(absolute, is_loss=True, unit_from=0, takes_complex_part=True, adds_up_terms=True),
    "real": Function(_unary(float, np.real), unit_from=0, takes_complex_part=True),
    "imag": Function(_unary(lambda value: 0.0 * value, np.imag), unit_from=0, takes_complex_part=True),
    "angle": Function(_unary(cmath.phase, np.angle), takes_complex_part=True),
    "round": Function(_unary(round, np.round), unit_from=0),
    "atan2": Function(_binary(math.atan2, np.atan2), arity=(2,)),
    "hypot": Function(_binary(math.hypot, np.hypot), arity=(2,), unit_from=0),
    "size": Function(size),
    "where": Function(_where, arity=(3,), unit_from=1),
    "diff": Function(curves.diff, curve_from=0, unit_from=0),
    "trapezoid": Function(curves.trapezoid, arity=(1, 2), reduces=True, curve_from=0),
    "interp": Function(curves.interp, arity=(3,), curve_from=1, unit_from=2),
}

_NO_FUNCTION = Function(lambda: None, arity=())


def function_of(node: Node) -> Function:
    """The function that a node calls. For any other node it is one that has none of the properties."""
    if node.kind != "call":
        return _NO_FUNCTION
    return FUNCTIONS.get(node.value, _NO_FUNCTION)
