"""The results that no other beats in every objective, and the compromise among them."""

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from swarmdist.problem.axes import Array

T = TypeVar("T")
REFERENCE = 1.1  # of a hypervolume, in scaled objectives


def scaled(values: Array, front: Array) -> Array:
    """Objectives from 0 at a front's ideal point to 1 at its nadir."""
    span = np.ptp(front, axis=0)
    return np.asarray((values - front.min(axis=0)) / np.where(span > 0, span, 1.0))


class Front(Generic[T]):
    """Members come in the order of the first objective, the best first."""

    def __init__(self, signs: Sequence[float]) -> None:
        self.members: list[T] = []
        self._signs = np.array(signs)
        self.values: Array = np.empty((0, len(signs)))  # less is better

    def admits(self, objectives: Sequence[float]) -> bool:
        own = self._signs * objectives
        return not ((self.values <= own).all(axis=1) & (self.values < own).any(axis=1)).any()

    def add(self, member: T, objectives: Sequence[float]) -> None:
        """Take in one that it `admits`, and drop those that it beats."""
        own = self._signs * objectives
        kept = np.flatnonzero(~((own <= self.values).all(axis=1) & (own < self.values).any(axis=1)))
        place = int(np.searchsorted(self.values[kept, 0], own[0], side="right"))
        self.members = [self.members[index] for index in kept.tolist()]
        self.members.insert(place, member)
        self.values = np.insert(self.values[kept], place, own, axis=0)

    def compromise(self) -> T:
        """The member nearest the ideal point, after scaling."""
        return self.members[int((scaled(self.values, self.values) ** 2).sum(axis=1).argmin())]
