"""Whether the values of successive matches settle, as those of iterations do. Those of load cases do not."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

# The number of an iteration follows such a word, or else begins the line of its residual.
_COUNTER = re.compile(
    r"(?<![a-z])(?:iter\w*|it|cycle|sweep)\b[\s.#:=]*(\d+)|^[ \t]*(\d+)[ \t]+(?:rms|resid\w*)\b",
    re.IGNORECASE | re.MULTILINE,
)
_SLOWED = 0.1  # of the way that the values have come: the most that the last step may be, or the later half may stray
_FEW = 5  # values. Fewer may slow down by chance, so their last step must be ten times smaller still


def counter_in(text: str) -> int | None:
    """The number of the latest iteration that a text names."""
    numbers = _COUNTER.findall(text)
    return int("".join(numbers[-1])[-15:]) if numbers else None


def settles(values: Sequence[Any], counters: Sequence[int | None]) -> bool:
    """Whether only the last of some numbers or arrays can be meant. `counters` has the iteration of each, if known."""
    if len({np.size(value) for value in values}) > 1:
        return False
    series = np.reshape(values, (len(values), -1))
    steps = np.abs(np.diff(series, axis=0)).max(axis=1)
    distances = np.abs(series - series[-1]).max(axis=1)
    way = distances.max()
    if not way or _counts_up(series):
        return True
    if _are_of_one_solve(counters, steps):
        return len(steps) == 1 or bool(steps[-1] <= way / 2)
    steps = np.trim_zeros(steps, "b")  # a summary may repeat the last value, and so may a mirrored load case
    share = _SLOWED if len(values) >= _FEW else _SLOWED**2
    if steps[-1] > share * way:
        return False
    has_stayed = distances[len(values) // 2 - 1 :].max() <= _SLOWED * way
    return bool(has_stayed or _rise_and_fall(steps))


def _counts_up(series: Any) -> bool:
    """Whether they are the numbers of the iterations themselves."""
    return series.shape[1] == 1 and series[0, 0] in (0, 1) and bool((np.diff(series[:, 0]) == 1).all())


def _are_of_one_solve(counters: Sequence[int | None], steps: Any) -> bool:
    """Whether the file numbers them as iterations, and never begins anew. A last one may repeat the result."""
    if counters[-1] is None and not steps[-1]:
        counters = counters[:-1]
    known = [counter for counter in counters if counter is not None]
    return len(known) == len(counters) > 1 and all(first < second for first, second in itertools.pairwise(known))


def _rise_and_fall(steps: Any) -> bool:
    """Whether the steps reach their largest early, and only shrink from there."""
    largest = int(steps.argmax())
    changes = np.diff(steps)
    return largest <= len(steps) / 3 and bool((changes[:largest] >= 0).all() and (changes[largest:] <= 0).all())
