"""Columns with empty cells. A value that is missing fails a simulation, and one that is printed less often does not."""

import itertools
from collections.abc import Sequence

EMPTY_CELL = "the row has no value in that column. To leave such rows out, add sparse = true"


def is_slower_series(filled: Sequence[bool]) -> bool:
    """Whether a column has one value for every few rows: after them, as a daily sum does, or first, as an id does."""
    places = [place for place, is_filled in enumerate(filled) if is_filled]
    if filled[-1]:
        return all(second - first > 1 for first, second in itertools.pairwise([-1, *places]))
    periods = {second - first for first, second in itertools.pairwise([*places, len(filled)])}
    return filled[0] and len(places) > 1 and len(periods) == 1
