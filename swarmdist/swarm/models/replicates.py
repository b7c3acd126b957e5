"""The results that a noisy simulator has given for one design."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swarmdist.problem.axes import Array, Mask
from swarmdist.problem.variables import Design
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.fields import Field

_BATCHES = 4  # sites that one design may take. Their scatter shows the noise; more would crowd out other designs


def average(values: Sequence[ArrayLike]) -> Array:
    """The mean of some results, or just their value where they agree.

    A rounding error would pass for scatter, and hide a tie.
    """
    table = np.asarray(values)
    agree = (table == table[0]).all(axis=0)
    return np.asarray(np.where(agree, table[0], table.mean(axis=0)))


def _mean(points: Sequence[Point]) -> Point:
    """The mean of some results. Each array is averaged over those in which it is as long as in the latest."""
    last = points[-1]
    if len(points) == 1 and last.fields:  # spare the memory of a copy
        return replace(last, pieces=np.array(last.objectives))
    objectives = average([point.objectives for point in points]).tolist()
    rows = average([point.rows for point in points if len(point.rows) == len(last.rows)])
    mean = replace(last, objectives=objectives, pieces=np.array(objectives), rows=rows, fields={})
    if last.terms:
        alike = [point.terms.values for point in points if point.terms and point.terms.forms == last.terms.forms]
        mean.terms = last.terms._replace(values=[average(values) for values in zip(*alike, strict=True)])
    for key, latest in last.fields.items():
        fields = [point.fields.get(key, latest) for point in points]
        values = average([field.at() for field in fields if field.length == latest.length])
        mean.fields[key] = Field.of(values)
        kind, number = key
        if kind == "rows":
            mean.rows[last.span(number)] = values.max()
    mean.update_feasible()
    return mean


class Batch(NamedTuple):
    """Some of a design's results, as one site."""

    mean: Point
    size: int
    design: "Replicates"


class Replicates:
    """The results of one design, and their mean."""

    mean: Point

    def __init__(self, x: Design) -> None:
        self.x = x
        self.ids: list[int] = []  # of its simulations
        self.varies: Mask = np.zeros(0, dtype=bool)  # for each objective and row, once it has been repeated
        self._points: list[Point] = []
        self._batches: list[Batch] = []

    @property
    def _results(self) -> list[Point]:
        return [point for point in self._points if point.ok]

    @property
    def passes(self) -> bool:
        """Whether it has never broken a flag."""
        return all(point.passes for point in self._results)

    def add(self, point: Point) -> None:
        self.ids.append(point.simulation)
        self._points.append(point)
        self._batches = []
        self.mean = _mean(self._results or [point])
        alike = [[*other.objectives, *other.rows] for other in self._points if len(other.rows) == len(point.rows)]
        if len(alike) > 1:
            self.varies = np.ptp(alike, axis=0) > 0

    def batches(self) -> list[Batch]:
        """Its results, dealt into a few batches."""
        if not self._batches:
            results = self._results
            groups = [results[first::_BATCHES] for first in range(min(len(results), _BATCHES))]
            self._batches = [Batch(_mean(group), len(group), self) for group in groups]
        return self._batches
