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
    flattened,
    is_curve,
    labelled,
    lined_up,
    plainest,
    reshaped,
    shape,
)
from swarmdist.problem.indexing import item

_REACH = 1e-6  # of a curve's span: printed digits may leave its end this far short of the last point wanted


def _as_curves(value: Any) -> Labelled:
    """A value whose last axis runs along its curves. A number, a row or a column is one curve."""
    if is_curve(shape(value) or (1,)):
        return flattened(value)
    return labelled(value)


def _points(x: Any, y: Any) -> tuple[Labelled, Labelled]:
    """The two coordinates of a curve. Neither is stretched."""
    x, y = fitted([_as_curves(x), _as_curves(y)])
    if shape(x)[-1:] != shape(y)[-1:]:
        raise ShapeError
    return x, y


def _each_curve(function: Callable[..., Any], signature: str, x: Labelled, y: Labelled, *others: Labelled) -> Labelled:
    """`function(x, y, *others)` for each curve, given only its points that are no gaps.

    `signature` is that of the function, as `np.vectorize` takes it.
    """
    is_batch, arrays, gaps = lined_up([x, y, *others])
    is_known = np.ones(shape(x)[-1], dtype=bool)
    for mask in gaps[:2]:
        if mask is not None:
            is_known = is_known & ~mask
    if not is_known.any(axis=-1).all():
        raise EvaluationError("the curve has nothing but gaps.")

    def without_gaps(kept: Any, x: Any, y: Any, *others: Any) -> Any:
        return function(x[kept], y[kept], *others)

    if arrays[0].ndim == 1:
        result = without_gaps(is_known, *arrays)
    else:
        result = np.vectorize(without_gaps, signature=f"(n),{signature}")(is_known, *arrays)
    return Labelled(np.asarray(result), is_batch)


def diff(values: Any) -> Any:
    """The differences between neighbours along a curve."""
    curves = _as_curves(values)
    *other_lengths, length = shape(curves)
    if length < 2:
        raise EvaluationError("diff() needs two values or more.")
    every_curve = [slice(None) for _ in other_lengths]
    later = item(curves, [*every_curve, slice(1, None)])
    earlier = item(curves, [*every_curve, slice(-1)])
    return elementwise(operator.sub, [later, earlier])


def trapezoid(y: Any, x: Any = None) -> Any:
    """The integral of `y` over `x`, or over steps of 1."""
    length = shape(_as_curves(y))[-1]
    if length < 2:
        raise EvaluationError("trapezoid() needs a curve.")
    x, y = _points(np.arange(length) if x is None else x, y)
    if x.gaps is None and y.gaps is None:
        is_batch, arrays, _ = lined_up([y, x])
        return plainest(np.trapezoid(*arrays), is_batch)
    areas = _each_curve(lambda x, y: np.trapezoid(y, x), "(n),(n)->()", x, y)
    return plainest(areas.array, areas.is_batch)


def uncovered(at: Any, x: Any) -> Any:
    """Which of the places `at` lie outside the span of `x`."""
    low, high = np.min(x), np.max(x)
    slack = _REACH * (high - low)
    return (at < low - slack) | (at > high + slack)


def _interpolated(x: Any, y: Any, at: Any) -> Any:
    if x[0] > x[-1]:
        x, y = x[::-1], y[::-1]
    turns = np.flatnonzero(np.diff(x) < 0)
    if turns.size:
        raise EvaluationError(f"the second argument of interp() turns back after {x[turns[0]]:g}. Read one curve only.")
    return np.where(uncovered(at, x), np.nan, np.interp(at, x, y))


def interp(at: Any, x: Any, y: Any) -> Any:
    """The curve `y` over `x`, interpolated linearly at the places `at`. Outside the span of `x` it is undefined."""
    at = labelled(at)
    x, y = _points(x, y)
    rows = _each_curve(_interpolated, "(n),(n),(m)->(m)", x, y, flattened(at))
    values = reshaped(rows, (*shape(rows)[:-1], *shape(at)))
    if at.gaps is None:
        return plainest(values.array, values.is_batch, spare=at.spare)
    # An operation with `at` gives the result a gap wherever `at` has one.
    values = Labelled(values.array, values.is_batch, spare=at.spare)
    return elementwise(lambda interpolated, _: interpolated, [values, at])
