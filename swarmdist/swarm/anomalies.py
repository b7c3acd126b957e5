"""Outputs that are classes, not measurements: failure codes such as 1e20, and pass/fail flags.

Both are judged anew from all results each time, so that a value that was real after all comes back.
"""

import numpy as np

from swarmdist.problem.expression import Array, Mask
from swarmdist.reading.gaps import looks_made_up

# A code stands alone beyond a gap in its output's magnitudes. The less likely a real value is to do so, the
# narrower the gap that is believed: a real one that is left out only costs a site.
_LONE_CODE, _LONE_GAP = 1e9, 1e6  # seen once
_REPEATED_CODE, _REPEATED_GAP = 1e3, 1e2  # seen at several designs, and bad
_FAVOURABLE_CODE = 1e15  # one that would be an excellent result needs the wide gap as well
_SPRAWL = 30  # times their median: where the others reach so far, one that is not round may well be real
_FLAG_RESULTS = 3


def is_code(value: float, times: int, next_largest: float) -> bool:
    """Whether an output's most extreme value stands for failure. Less is better."""
    gap = abs(value) / (next_largest or np.inf)
    lone = gap >= _LONE_GAP and abs(value) >= (_LONE_CODE if value > 0 else _FAVOURABLE_CODE)
    return lone or (value >= _REPEATED_CODE and times > 1 and gap >= _REPEATED_GAP)


def coded(values: Array) -> Mask:
    """Which results hold a failure code. `values` has a row per result."""
    found = np.zeros(len(values), dtype=bool)
    for column in values.T[np.abs(values).max(axis=0) >= _REPEATED_CODE]:
        same = np.abs(column - (top := column[np.abs(column).argmax()])) <= 1e-9 * abs(top)
        others = np.abs(column[~same])
        sprawls = same.sum() == 1 and others.size and others.max() > _SPRAWL * np.median(others)
        found |= same & (is_code(top, int(same.sum()), others.max(initial=0.0)) and (looks_made_up(top) or not sprawls))
    return found


def flags(rows: Array) -> Mask:
    """Which rows say whether a constraint is met, but not how near its edge is: they are constant on one side."""
    if len(rows) < _FLAG_RESULTS or not rows.size:
        return np.zeros(rows.shape[1], dtype=bool)
    broken = rows > 0
    sides = broken, ~broken
    spans = [rows.max(0, where=side, initial=-np.inf) - rows.min(0, where=side, initial=np.inf) for side in sides]
    clipped = (spans[1] == 0) & ((rows == 0).sum(axis=0) > 1)
    return np.asarray(broken.any(axis=0) & (((spans[0] == 0) & (spans[1] <= 0)) | clipped))
