"""Long arrays, such as a stress in each element: which elements may govern, and whether they keep their identity."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.axes import Array
from swarmdist.swarm.models.numerics import TINY

_SAMPLE, _QUANTILES = 2048, 256  # by which two fields are compared, element by element and as distributions
_PEERS = 12  # the nearest results, of whose fields a new one should be a combination
_UNRELATED = 0.9  # of its deviation: where more is left, it has nothing in common with them
_JUMBLED, _LEAST_JUMBLE = 10.0, 0.02  # times the change of its distribution that may be left; and of its deviation
_VOTES = 3  # the latest results, that say whether the elements are the same
_LENGTHS = 3  # that show the mesh to change, where one other may be a solve that broke off
_BITS = 12  # of the code of an element's response: kinds of element that are told apart against time
_BLOCK = 2**12  # elements that are compared at a time, so that their table stays in the processor's cache


class Field(NamedTuple):
    """Single precision halves the memory. Taken from the largest, the elements that matter keep all their digits."""

    top: float
    below: NDArray[np.float32]
    quantiles: Array

    @classmethod
    def of(cls, values: Array) -> "Field":
        below = np.maximum(values - (top := float(values.max())), np.finfo(np.float32).min).astype(np.float32)
        return cls(
            top, below, top + np.sort(below)[np.linspace(0, len(below) - 1, _QUANTILES).astype(int)].astype(float)
        )

    def at(self, elements: NDArray[np.intp] | slice) -> Array:
        return np.asarray(self.top + self.below[elements].astype(float))

    def with_values(self, elements: NDArray[np.intp], values: Array) -> "Field":
        """With higher values at some elements. Its quantiles stay."""
        below = self.below + np.float32(self.top - (top := max(self.top, float(values.max()))))
        below[elements] = values - top
        return Field(top, below, self.quantiles)


class Numbering:
    """Follows one field from result to result."""

    def __init__(self) -> None:
        self._lengths: set[int] = set()
        self._unrelated: deque[bool] = deque(maxlen=_VOTES)
        self._jumbled: deque[bool] = deque(maxlen=_VOTES)
        self._remeshed = False

    def note(self, field: Field, nearest: Sequence[Field], noisy: bool) -> None:
        """A jumble shows only between near designs, so it is remembered. Remote ones may be unrelated in any case."""
        self._lengths.add(length := len(field.below))
        if peers := [own for own in nearest if len(own.below) == length][:_PEERS]:
            sample = np.random.default_rng(0).integers(length, size=_SAMPLE) if length > _SAMPLE else slice(None)
            own, others = field.at(sample), np.array([peer.at(sample) for peer in peers]).T
            own, others = own - own.mean(), others - others.mean(axis=0)
            left, deviation = (own - others @ np.linalg.lstsq(others, own)[0]).std(), own.std()
            change = np.sqrt(np.mean((field.quantiles - peers[0].quantiles) ** 2))
            self._unrelated.append(left > _UNRELATED * deviation + TINY)
            self._jumbled.append(left > max(_JUMBLED * change, _LEAST_JUMBLE * deviation) and not noisy)
        self._remeshed |= len(self._lengths) >= _LENGTHS or sum(self._jumbled) > _VOTES / 2

    def holds(self, fields: Sequence[Field]) -> bool:
        """Whether an element of one of some fields is the same element in the others."""
        alike = len({len(field.below) for field in fields}) == 1
        return alike and not self._remeshed and sum(self._unrelated) <= len(self._unrelated) / 2


def representatives(fields: Sequence[Field], level: float) -> NDArray[np.intp]:
    """Of each kind of element, that which is likeliest to reach a level near the first field's design.

    Near copies respond alike to the changes of design, and so mostly fall on the same sides of some random planes.
    """
    planes = np.random.default_rng(0).standard_normal((_BITS, len(fields)), dtype=np.float32)
    planes -= planes.mean(axis=1, keepdims=True)
    tops, length = np.array([[field.top - level] for field in fields], dtype=np.float32), len(fields[0].below)
    gaps, kinds = np.empty(length, dtype=np.float32), np.empty(length, dtype=int)
    for block in (slice(start, start + _BLOCK) for start in range(0, length, _BLOCK)):
        table = np.array([field.below[block] for field in fields])
        table += tops
        low, high = table.min(axis=0), table.max(axis=0)
        gaps[block] = -(high + table[0]) / (high - low + np.finfo(np.float32).tiny)
        kinds[block] = 2 ** np.arange(_BITS, dtype=np.float32) @ (planes @ table > 0)
    least, chosen = np.full(2**_BITS, np.inf, dtype=np.float32), np.full(2**_BITS, -1)
    np.minimum.at(least, kinds, gaps)
    winners = np.flatnonzero(gaps == least[kinds])
    chosen[kinds[winners]] = winners
    return np.asarray(chosen[chosen >= 0])
