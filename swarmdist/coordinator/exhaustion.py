"""Noticing when every design of a small discrete space has been simulated or ruled out."""

import itertools
import math

from swarmdist.problem.codec import Codec
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.variables import Design

_SMALL_SPACE = 1_000_000  # designs
_ENUMERABLE = 20_000  # the same where conditions make some combinations one design


def count_designs(codec: Codec) -> int:
    """The number of designs in a small discrete space, and 0 for any other."""
    levels = [variable.levels for variable in codec.axes.values()]
    combinations = math.prod(levels)
    if codec.orders and not codec.conditions:
        for axes in codec.orders.values():
            combinations = combinations // len(axes) ** len(axes) * math.factorial(len(axes))
    if not codec.conditions:
        return combinations if combinations <= _SMALL_SPACE else 0
    if combinations > _ENUMERABLE:
        return 0
    centres = [[(level + 0.5) / count for level in range(count)] for count in levels]
    return len({design_key(codec.design(list(position))) for position in itertools.product(*centres)})


class Exhaustion:
    def __init__(self, designs: int) -> None:
        """With 0 `designs`, it keeps no count."""
        self.is_counting = bool(designs)
        self.is_complete = False
        self._designs = designs
        self._closed: set[Key] = set()

    def close(self, x: Design) -> None:
        if self.is_counting:
            self._closed.add(design_key(x))
            self._recount()

    def reopen(self, x: Design) -> None:
        self._closed.discard(design_key(x))
        self._recount()

    def clear(self) -> None:
        self._closed.clear()
        self._recount()

    def _recount(self) -> None:
        self.is_complete = self.is_counting and len(self._closed) >= self._designs
