"""Outputs that are pass/fail flags, and no measurements. They are judged anew from all results each time."""

import numpy as np

from swarmdist.problem.axes import Array, Mask

_FLAG_RESULTS = 3


def flags(rows: Array) -> Mask:
    """Which rows say whether a constraint is met, but not how near its edge is: they are constant on one side."""
    if len(rows) < _FLAG_RESULTS or not rows.size:
        return np.zeros(rows.shape[1], dtype=bool)
    broken = rows > 0
    sides = broken, ~broken
    spans = [rows.max(0, where=side, initial=-np.inf) - rows.min(0, where=side, initial=np.inf) for side in sides]
    clipped = (spans[1] == 0) & ((rows == 0).sum(axis=0) > 1)
    return np.asarray(broken.any(axis=0) & (((spans[0] == 0) & (spans[1] <= 0)) | clipped))
