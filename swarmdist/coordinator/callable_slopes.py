"""The slopes of callable constraints at the best design. A journal cannot hold the callables, and prices need them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from swarmdist.coordinator.screen import Screen
from swarmdist.problem.designs import flatten
from swarmdist.problem.variables import Design, Real

_DIFFERENCE = 1e-6  # of a variable's range
_NEAR = 0.02  # of the box: rows further from their limits are left out


def callable_slopes(screen: Screen, x: Design) -> Iterator[dict[str, Any]]:
    """For each near row: its constraint, value and side, and its slope by each real variable."""
    evaluator = screen.evaluator

    def rows(design: Design) -> list[tuple[str, float, float]]:
        return list(evaluator.labelled_callback_rows(screen.check(design)))

    own, position = rows(x), evaluator.codec.place(x)[1]
    values = np.array([value for _, _, value in own])
    steps = np.maximum(4 * evaluator.codec.resolution(), _DIFFERENCE) * np.where(position > 0.5, -1, 1)
    slopes: dict[str, Any] = {}
    reach, flat = np.zeros(len(own)), flatten(x)
    for axis, (name, variable) in enumerate(evaluator.codec.axes.items()):
        if isinstance(variable, Real):
            value = flatten(
                evaluator.codec.design((position + steps * (np.arange(len(steps)) == axis)).clip(0, 1).tolist())
            )[name]
            others = [row for _, _, row in rows(evaluator.codec.place(flat | {name: value})[0])]
            if len(others) == len(own) and value != flat[name]:
                slopes[name] = (others - values) / (value - flat[name])
                reach += np.abs((others - values) / steps[axis])
    for index, (label, side, value) in enumerate(own):
        if value > -_NEAR * reach[index] and np.isfinite(reach[index]):
            by_name = {name: float(column[index]) for name, column in slopes.items() if column[index]}
            yield {"constraint": label, "value": value, "side": side, "slopes": by_name}
