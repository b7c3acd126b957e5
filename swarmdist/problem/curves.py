"""Differences, integrals and interpolation. They act along the last axis, or along a column, and bridge gaps."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from swarmdist.errors import EvaluationError
from swarmdist.problem.axes import (
    Labelled,
    ShapeError,
    elementwise,
    fitted,
    is_curve,
    labelled,
    lined_up,
    plainest,
    reshaped,
    shape,
    size,
)
from swarmdist.problem.indexing import item

_REACH = 1e-6  # of a curve's span: printed digits may leave its end this far short of the last point wanted


def _curve(value: Any) -> Labelled:
    return reshaped(value, (size(value),)) if is_curve(shape(value) or (1,)) else labelled(value)


def _points(x: Any, y: Any) -> list[Labelled]:
    """The two coordinates of a curve. Neither is stretched."""
    x, y = fitted([_curve(x), _curve(y)])
    if shape(x)[-1:] != shape(y)[-1:]:
        raise ShapeError
    return [x, y]


def diff(values: Any) -> Any:
    *others, length = shape(values := _curve(values))
    if length < 2:
        raise EvaluationError("diff() needs two values or more.")
    ends = (item(values, [*[slice(None)] * len(others), own]) for own in (slice(1, None), slice(-1)))
    return elementwise(operator.sub, list(ends))


def _each_curve(function: Callable[..., Any], result: str, x: Labelled, y: Labelled, *others: Labelled) -> Any:
    """A function of the points of one curve that are no gaps, and of other flat arrays, for each curve."""
    axes, arrays, gaps = lined_up([x, y, *others], max(len(shape(x)), len(shape(y))))
    known = np.ones(shape(x)[-1], dtype=bool)
    for own in gaps[:2]:
        known = known if own is None else known & ~own
    if not known.any(axis=-1).all():
        raise EvaluationError("the curve has nothing but gaps.")

    def apply(kept: Any, x: Any, y: Any, *others: Any) -> Any:
        return function(x[kept], y[kept], *others)

    signature = f"(n),(n),(n){',(m)' * len(others)}->{result}"
    each = apply if arrays[0].ndim == 1 else np.vectorize(apply, signature=signature)
    return Labelled(np.asarray(each(known, *arrays)), axes)


def trapezoid(y: Any, x: Any = None) -> Any:
    if (length := shape(_curve(y))[-1]) < 2:
        raise EvaluationError("trapezoid() needs a curve.")
    x, y = _points(np.arange(length) if x is None else x, y)
    if x.gaps is None and y.gaps is None:
        axes, arrays, _ = lined_up([y, x], max(len(shape(x)), len(shape(y))))
        return plainest(np.trapezoid(*arrays), axes)
    found = _each_curve(lambda x, y: np.trapezoid(y, x), "()", x, y)
    return plainest(found.array, found.axes)


def uncovered(at: Any, x: Any) -> Any:
    """Which of the places `at` lie outside the span of `x`."""
    low, high = np.min(x), np.max(x)
    return (at < low - _REACH * (high - low)) | (at > high + _REACH * (high - low))


def _interpolated(x: Any, y: Any, at: Any) -> Any:
    if x[0] > x[-1]:
        x, y = x[::-1], y[::-1]
    if (back := np.flatnonzero(np.diff(x) < 0)).size:
        raise EvaluationError(f"the second argument of interp() turns back after {x[back[0]]:g}. Read one curve only.")
    return np.where(uncovered(at, x), np.nan, np.interp(at, x, y))


def interp(at: Any, x: Any, y: Any) -> Any:
    """Linear interpolation. Outside the span of `x` it is undefined."""
    at = labelled(at)
    found = _each_curve(_interpolated, "(m)", *_points(x, y), reshaped(at, (size(at),)))
    values = reshaped(found, (*shape(found)[:-1], *shape(at)))
    if at.gaps is None:
        return plainest(values.array, values.axes, None, at.spare)
    return elementwise(lambda own, _: own, [Labelled(values.array, values.axes, None, at.spare), at])
