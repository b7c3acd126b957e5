"""Outputs that are pass/fail flags, and no measurements. They are judged anew from all results each time."""

import numpy as np

from swarmdist.problem.axes import Array, Mask

_FLAG_RESULTS = 3  # the fewest that can show a flag


def _ranges(rows: Array, among: Mask) -> Array:
    """The range of some of each column's values. It is negative where there are none."""
    return np.asarray(rows.max(0, where=among, initial=-np.inf) - rows.min(0, where=among, initial=np.inf))


def _met_only_on_a_bound(broken: Mask, z: Array) -> Mask:
    """Which rows are met by just those results that have some one variable on its bound."""
    on_bound = np.hstack([z == 0, z == 1]).astype(float)
    disagreements = broken.T @ on_bound + ~broken.T @ (1 - on_bound)
    return np.asarray((disagreements == 0).any(axis=1))


def flags(rows: Array, z: Array) -> Mask:
    """Which constraint rows say whether they are met, but not how near their edge is.

    `rows` and `z` have a line for each result. A flag has one value where it is broken and at most one where it is
    met, or else is clipped to 0 wherever it is met. One that reaches 0 only on a bound is not clipped: it has no room.
    """
    if len(rows) < _FLAG_RESULTS or not rows.size:
        return np.zeros(rows.shape[1], dtype=bool)
    broken = rows > 0
    range_when_met = _ranges(rows, ~broken)
    two_valued = (_ranges(rows, broken) == 0) & (range_when_met <= 0)
    clipped = (range_when_met == 0) & ((rows == 0).sum(axis=0) > 1)
    if clipped.any():
        clipped &= ~_met_only_on_a_bound(broken, z)
    return np.asarray(broken.any(axis=0) & (two_valued | clipped))
