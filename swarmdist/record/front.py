"""The results that no other beats in every objective, and the compromise among them."""

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from swarmdist.problem.axes import Array, Mask

T = TypeVar("T")
REFERENCE = 1.1  # of a hypervolume, in scaled objectives


def scaled(values: Array, front: Array) -> Array:
    """Objectives from 0 at a front's ideal point to 1 at its nadir."""
    span = np.ptp(front, axis=0)
    return np.asarray((values - front.min(axis=0)) / np.where(span > 0, span, 1.0))


def _dominates(one: Array, other: Array) -> Mask:
    """Whether one point is no worse than another in every objective, and better in some. Either may be many rows."""
    return np.asarray((one <= other).all(axis=1) & (one < other).any(axis=1))


class Front(Generic[T]):
    """Members come in the order of the first objective, the best first."""

    def __init__(self, signs: Sequence[float]) -> None:
        self.members: list[T] = []
        self.values: Array = np.empty((0, len(signs)))  # a row for each member, signed so that less is better
        self._signs = np.array(signs)

    def admits(self, objectives: Sequence[float]) -> bool:
        """Whether no member dominates a result with these objectives."""
        return not _dominates(self.values, self._signs * objectives).any()

    def add(self, member: T, objectives: Sequence[float]) -> None:
        """Take in a result that it `admits`, and drop the members that this dominates."""
        point = self._signs * objectives
        kept = np.flatnonzero(~_dominates(point, self.values))
        place = int(np.searchsorted(self.values[kept, 0], point[0], side="right"))
        self.members = [self.members[index] for index in kept.tolist()]
        self.members.insert(place, member)
        self.values = np.insert(self.values[kept], place, point, axis=0)

    def compromise(self) -> T:
        """The member nearest the ideal point, after scaling."""
        squared_distances = (scaled(self.values, self.values) ** 2).sum(axis=1)
        return self.members[int(squared_distances.argmin())]
