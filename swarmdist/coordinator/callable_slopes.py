"""The slopes of callable constraints at the best design. A journal cannot hold the callables, and prices need them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from swarmdist.coordinator.screen import Screen
from swarmdist.problem.axes import Array
from swarmdist.problem.codec import Codec
from swarmdist.problem.designs import flatten
from swarmdist.problem.variables import Design

_DIFFERENCE = 1e-6  # of a variable's range
_NEAR = 0.02  # of the box: rows further from their limits are left out


def callable_slopes(screen: Screen, x: Design) -> Iterator[dict[str, Any]]:
    """Yield each row that is near its limit: its constraint, value and side, and its slope by each real variable.

    The slopes are one-sided differences, towards the middle of each range.
    """
    codec = screen.evaluator.codec
    rows = _rows_at(screen, x)
    values = np.array([value for _, _, value in rows])
    columns = flatten(x)
    position = codec.place(x)[1]
    steps = np.maximum(4 * codec.resolution(), _DIFFERENCE) * np.where(position > 0.5, -1, 1)
    slopes: dict[str, Array] = {}  # by variable, for each row
    reach = np.zeros(len(rows))  # by how much each row would change across the whole box
    for axis, (name, variable) in enumerate(codec.axes.items()):
        if not variable.is_continuous:
            continue
        moved = _moved(codec, position, axis, steps[axis])[name]
        neighbour = codec.place(columns | {name: moved})[0]
        values_there = [value for _, _, value in _rows_at(screen, neighbour)]
        if len(values_there) == len(rows) and moved != columns[name]:
            change = np.array(values_there) - values
            slopes[name] = change / (moved - columns[name])
            reach += np.abs(change / steps[axis])
    for index, (label, side, value) in enumerate(rows):
        if value > -_NEAR * reach[index] and np.isfinite(reach[index]):
            by_name = {name: float(column[index]) for name, column in slopes.items() if column[index]}
            yield {"constraint": label, "value": value, "side": side, "slopes": by_name}


def _rows_at(screen: Screen, x: Design) -> list[tuple[str, float, float]]:
    """The label, side and value of each row of the callable constraints. It is a counted check."""
    return list(screen.evaluator.labelled_callable_rows(screen.check(x)))


def _moved(codec: Codec, position: Array, axis: int, step: float) -> dict[str, Any]:
    """The columns of the design that lies one step along an axis."""
    there = position.copy()
    there[axis] += step
    return flatten(codec.design(there.clip(0, 1).tolist()))
