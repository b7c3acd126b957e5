"""Noticing that the timeout, and not the design's limits, has decided the best design."""

import contextlib

import numpy as np

from swarmdist.errors import InputError
from swarmdist.problem.axes import Array, Mask
from swarmdist.problem.problem import compiled
from swarmdist.record.ledger import Ledger

_LEAST_TIMEOUTS = 3
_BESIDE = 0.05  # of a variable's range, or one level
_NEAREST = 10  # designs per variable
_LATEST = 2000  # simulations that are looked at


def timeouts_beside_best(ledger: Ledger) -> list[str]:
    """A warning, if the nearby designs on one side of the best have timed out. Random timeouts give none."""
    best = ledger.best
    if best is None or sum(pool.counts["timed_out"] for pool in ledger.pools.values()) < _LEAST_TIMEOUTS:
        return []
    codec = compiled(ledger.statement.as_problem()).codec
    offsets = []
    endings = []
    for simulation in ledger.simulations[-_LATEST:]:
        if simulation.status in ("ok", "timed_out") and simulation.x != best.x:
            with contextlib.suppress(InputError):  # an edit has put it out of bounds
                offsets.append(codec.place(simulation.x)[1] - codec.place(best.x)[1])
                endings.append(simulation.status == "timed_out")
    if not offsets:
        return []
    reach = np.array([max(_BESIDE, 1.5 / axis.levels) if axis.levels else _BESIDE for axis in codec.axes.values()])
    distances = np.abs(np.array(offsets) / reach).max(axis=1)
    nearest = np.argsort(distances)[: _NEAREST * (len(reach) + 1)]
    nearest = nearest[distances[nearest] <= 1]
    has_timed_out = np.array(endings)[nearest]
    if has_timed_out.sum() < _LEAST_TIMEOUTS or len(nearest) < 2 * (len(reach) + 1):
        return []
    towards = _across_the_border(np.array(offsets)[nearest], has_timed_out)
    if towards is None:
        return []
    axis = int(np.abs(towards).argmax())
    side = f"{'larger' if towards[axis] > 0 else 'smaller'} {list(codec.axes)[axis]}"
    return [
        f"The best design borders on designs with a {side} that timed out, and the objective still improves towards "
        "them. So the timeout may decide this design. Raise 'timeout', and resume the run."
    ]


def _across_the_border(offsets: Array, has_timed_out: Mask) -> Array | None:
    """The normal of a plane that parts the timeouts from the best design and the other results, if there is one."""
    from scipy.optimize import linprog  # slow to import, and few runs need it

    sides = np.append(np.where(has_timed_out, 1.0, -1.0), -1.0)
    places = np.vstack([offsets, 0 * offsets[0]]) / np.median(np.linalg.norm(offsets, axis=1))
    rows = sides[:, None] * np.column_stack([places, np.ones(len(places))])
    size = rows.shape[1]
    # The unknowns are the positive and the negative parts of the plane's coefficients, whose sum is least.
    found = linprog(np.ones(2 * size), A_ub=np.hstack([-rows, rows]), b_ub=-np.ones(len(rows)))
    return np.asarray(found.x[:size] - found.x[size:])[:-1] if found.success else None
