"""Which rows and pieces are modelled, out of what may be thousands."""

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.axes import Array
from swarmdist.swarm.models.numerics import ROUNDING, TINY

_FARTHEST = 4  # ranges of its values: a column further below 0 is not modelled
_CONSTANT = 1e-12  # relative: a column that varies less has nothing to model
_CANDIDATES = 20  # times as many columns as are wanted get a second look


def standardised(values: Array) -> Array:
    """Each column as a unit vector about its mean. Two that are the same quantity have a product of 1, or of -1."""
    centred = values - values.mean(axis=0)
    return np.asarray(centred / (np.linalg.norm(centred, axis=0) + TINY))


def critical(values: Array, most: int, reach: float = 1.0, candidates: int = 0) -> NDArray[np.intp]:
    """The columns that may reach 0 near the first site, the likeliest first.

    `values` has a row for each site, and a step may go `reach` times as far as they differ. A column that is another
    over again is left out. Where there are still too many, each next one is the likeliest to reach 0 before those
    already taken: it is near 0, and unlike them.
    """
    ranges = np.ptp(values, axis=0)
    varies = ranges > _CONSTANT * np.abs(values).max(axis=0)
    gaps = np.where(varies, -(values.max(axis=0) + values[0]) / (2 * ranges + TINY), np.inf)
    near = np.argsort(gaps, kind="stable")[: candidates or _CANDIDATES * most]
    near = near[gaps[near] < _FARTHEST * reach]

    gaps = gaps[near] - gaps[near].min(initial=np.inf)
    vectors = standardised(values[:, near])
    novelty = np.full(len(near), 2.0)  # 1 less the highest correlation with a column that is taken
    taken = np.zeros(len(near), dtype=bool)
    while np.count_nonzero(taken) < most and novelty.max(initial=0.0) > ROUNDING:
        column = np.where(novelty > ROUNDING, np.sqrt(np.abs(novelty)) / 2 - gaps, -np.inf).argmax()
        taken[column] = True
        novelty = np.minimum(novelty, 1 - vectors[:, column] @ vectors)
    return near[taken]
