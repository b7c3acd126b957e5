"""What it takes to make an infeasible design feasible, and so what such a design is worth."""

from typing import NamedTuple

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.local.subproblem import layout, linearised
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Model
from swarmdist.swarm.models.numerics import DIFFERENCE, TINY, newton_step

_REACH = 0.25  # of the way to the region's corner: a longer restoration is not trusted
_LEFT = 0.1  # the most of the violation that the model itself may see left after it


class Restoration(NamedTuple):
    z: Array | None
    cost: float  # the most that the objective can rise on the way, at its slope; infinite if there is no way


NO_WAY = Restoration(None, np.inf)


def restoration(state: SearchState, model: Model, z: Array, radius: float) -> Restoration:
    """A Newton step in the real variables, which ends half as far inside each broken row as `z` is outside it.

    The objective plus this cost is an exact penalty function, with no price to tune.
    """
    reals = ~state.scaling.discrete
    pieces, rows, _ = layout(model)
    all_rows = slice(rows.start, None)  # the cheap ones too
    values, slopes = linearised(state, model, z, reals, radius * np.eye(len(z))[:, reals])
    step = newton_step(z[reals], values[all_rows], slopes[all_rows] / radius, overshoot=0.5)
    if step is None:
        return NO_WAY
    length = np.linalg.norm(step) / radius
    if not 0 < length <= _REACH * np.sqrt(len(z)):
        return NO_WAY

    restored = z.copy()
    restored[reals] = np.clip(z[reals] + step, 0.0, 1.0)
    norms = np.linalg.norm(slopes, axis=1)
    left = model.predict(restored[None]).rows[0] / (norms[rows] + TINY)
    if left.max(initial=0.0) > _LEFT * length + DIFFERENCE:
        return NO_WAY
    return Restoration(restored, float(length * norms[values[pieces].argmax()]))
