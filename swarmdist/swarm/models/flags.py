"""Outputs that are pass/fail flags, and no measurements. They are judged anew from all results each time."""

import numpy as np

from swarmdist.problem.axes import Array, Mask

_FLAG_RESULTS = 3  # the fewest that can show a flag


def _ranges(rows: Array, among: Mask) -> Array:
    """The range of some of each column's values. It is negative where there are none."""
    return np.asarray(rows.max(0, where=among, initial=-np.inf) - rows.min(0, where=among, initial=np.inf))


def flags(rows: Array) -> Mask:
    """Which constraint rows say whether they are met, but not how near their edge is.

    `rows` has a line for each result. A flag has one value where it is broken and at most one where it is met, or else
    is clipped to 0 wherever it is met.
    """
    if len(rows) < _FLAG_RESULTS or not rows.size:
        return np.zeros(rows.shape[1], dtype=bool)
    broken = rows > 0
    range_when_met = _ranges(rows, ~broken)
    two_valued = (_ranges(rows, broken) == 0) & (range_when_met <= 0)
    clipped = (range_when_met == 0) & ((rows == 0).sum(axis=0) > 1)
    return np.asarray(broken.any(axis=0) & (two_valued | clipped))
