"""Long arrays, such as a stress in each element: which elements may govern, and whether they keep their identity."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.axes import Array
from swarmdist.swarm.models.numerics import TINY

_SAMPLE = 2048  # elements by which two fields are compared one by one
_QUANTILES = 256  # by which they are compared as distributions
_PEERS = 12  # the nearest results, of whose fields a new one should be a combination
_UNRELATED = 0.9  # of its deviation: where more is left unexplained, it has nothing in common with them
_JUMBLED = 10.0  # times the change of its distribution: where more is left, its elements have changed places
_LEAST_JUMBLE = 0.02  # of its deviation
_VOTES = 3  # the latest results, that say whether the elements are the same
_LENGTHS = 3  # that show the mesh to change, where one other may be a solve that broke off
_BITS = 12  # of the code of an element's response: kinds of element that are told apart against time
_BLOCK = 2**12  # elements that are compared at a time, so that their table stays in the processor's cache


class Field(NamedTuple):
    """A long array, as its largest value and each element's offset from that.

    Single precision halves the memory. Taken from the largest, the elements that matter keep all their digits.
    """

    top: float
    below: NDArray[np.float32]
    quantiles: Array

    @classmethod
    def of(cls, values: Array) -> "Field":
        top = float(values.max())
        below = np.maximum(values - top, np.finfo(np.float32).min).astype(np.float32)
        ranks = np.linspace(0, len(below) - 1, _QUANTILES).astype(int)
        return cls(top, below, top + np.sort(below)[ranks].astype(float))

    @property
    def length(self) -> int:
        return len(self.below)

    def at(self, elements: NDArray[np.intp] | slice = slice(None)) -> Array:
        """The values of some elements, or of all."""
        return np.asarray(self.top + self.below[elements].astype(float))

    def with_values(self, elements: NDArray[np.intp], values: Array) -> "Field":
        """A copy with higher values at some elements. Its quantiles stay."""
        top = max(self.top, float(values.max()))
        below = self.below + np.float32(self.top - top)
        below[elements] = values - top
        return Field(top, below, self.quantiles)


class Numbering:
    """Follows one field from result to result, to learn whether its elements keep their numbers."""

    def __init__(self) -> None:
        self._lengths: set[int] = set()
        self._unrelated: deque[bool] = deque(maxlen=_VOTES)
        self._jumbled: deque[bool] = deque(maxlen=_VOTES)
        self._remeshed = False

    def note(self, field: Field, nearest: Sequence[Field], noisy: bool) -> None:
        """Compare a new result's field with those of the `nearest` results.

        A jumble shows only between near designs, so it is remembered. Remote ones may be unrelated in any case.
        """
        self._lengths.add(field.length)
        peers = [other for other in nearest if other.length == field.length][:_PEERS]
        if peers:
            unexplained, deviation = _regress(field, peers)
            change = np.sqrt(np.mean((field.quantiles - peers[0].quantiles) ** 2))
            self._unrelated.append(unexplained > _UNRELATED * deviation + TINY)
            self._jumbled.append(not noisy and unexplained > max(_JUMBLED * change, _LEAST_JUMBLE * deviation))
        if len(self._lengths) >= _LENGTHS or sum(self._jumbled) > _VOTES / 2:
            self._remeshed = True

    def holds(self, fields: Sequence[Field]) -> bool:
        """Whether an element of one of some fields is the same element in the others."""
        equally_long = len({field.length for field in fields}) == 1
        return equally_long and not self._remeshed and sum(self._unrelated) <= len(self._unrelated) / 2


def _regress(field: Field, peers: Sequence[Field]) -> tuple[float, float]:
    """The deviation of what no combination of the peers explains of a field, and the deviation of the field itself."""
    sample: NDArray[np.intp] | slice = slice(None)
    if field.length > _SAMPLE:
        sample = np.random.default_rng(0).integers(field.length, size=_SAMPLE)
    values = field.at(sample)
    values = values - values.mean()
    others = np.array([peer.at(sample) for peer in peers]).T
    others = others - others.mean(axis=0)
    residuals = values - others @ np.linalg.lstsq(others, values)[0]
    return residuals.std(), values.std()


def representatives(fields: Sequence[Field], level: float) -> NDArray[np.intp]:
    """One element of each kind: that which is likeliest to reach a level near the first field's design.

    Near copies respond alike to the changes of design, and so mostly fall on the same sides of some random planes.
    Those sides are the bits of an element's kind.
    """
    planes = np.random.default_rng(0).standard_normal((_BITS, len(fields)), dtype=np.float32)
    planes -= planes.mean(axis=1, keepdims=True)
    bit_values = 2 ** np.arange(_BITS, dtype=np.float32)
    tops = np.array([[field.top - level] for field in fields], dtype=np.float32)
    length = fields[0].length
    gaps = np.empty(length, dtype=np.float32)  # from the level, in ranges of the element's values
    kinds = np.empty(length, dtype=int)
    for start in range(0, length, _BLOCK):
        block = slice(start, start + _BLOCK)
        table = np.array([field.below[block] for field in fields])
        table += tops
        low, high = table.min(axis=0), table.max(axis=0)
        gaps[block] = -(high + table[0]) / (high - low + np.finfo(np.float32).tiny)
        kinds[block] = bit_values @ (planes @ table > 0)

    least_gaps = np.full(2**_BITS, np.inf, dtype=np.float32)
    np.minimum.at(least_gaps, kinds, gaps)
    winners = np.flatnonzero(gaps == least_gaps[kinds])
    chosen = np.full(2**_BITS, -1)
    chosen[kinds[winners]] = winners
    return np.asarray(chosen[chosen >= 0])
