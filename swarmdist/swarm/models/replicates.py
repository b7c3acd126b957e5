"""The results that a noisy simulator has given for one design."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from swarmdist.problem.axes import Array, Mask
from swarmdist.problem.variables import Design
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.fields import Field

_BATCHES = 4  # sites that one design may take. Their scatter shows the noise; more would crowd out other designs


def _average(values: Sequence[ArrayLike]) -> Array:
    """Results that agree give just their value. A rounding error would pass for scatter, and hide a tie."""
    own = np.asarray(values)
    return np.asarray(np.where((own == own[0]).all(axis=0), own[0], own.mean(axis=0)))


def _mean(points: Sequence[Point]) -> Point:
    """Rows and terms are averaged over the results in which they are as long as in the latest."""
    last = points[-1]
    if len(points) == 1 and last.fields:  # spare the memory of a copy
        return replace(last, pieces=np.array(last.objectives))
    objectives = _average([point.objectives for point in points]).tolist()
    rows = _average([point.rows for point in points if len(point.rows) == len(last.rows)])
    if terms := last.terms:
        alike = [point.terms.values for point in points if point.terms and point.terms.forms == terms.forms]
        terms = terms._replace(values=[_average(own) for own in zip(*alike, strict=True)])
    fields, pieces = {}, np.array(objectives)
    for (kind, number), own in last.fields.items():
        same = [point.fields.get((kind, number), own) for point in points]
        whole = _average([each.at(slice(None)) for each in same if len(each.below) == len(own.below)])
        fields[kind, number] = Field.of(whole)
        if kind == "rows":
            rows[last.span(number)] = whole.max()
    feasible = last.ok and not last.cheap_violation and not (rows > 0).any()
    return replace(last, objectives=objectives, pieces=pieces, rows=rows, terms=terms, feasible=feasible, fields=fields)


class Replicates:
    def __init__(self, x: Design) -> None:
        self.x = x
        self.ids: list[int] = []  # of its simulations
        self.varies: Mask = np.zeros(0, dtype=bool)  # for each objective and row, once it has been repeated
        self._points: list[Point] = []
        self._batches: list[tuple[Point, int, Replicates]] = []

    def add(self, point: Point) -> None:
        self.ids.append(point.simulation)
        self._points.append(point)
        self.mean, self._batches = _mean([own for own in self._points if own.ok] or [point]), []
        alike = [[*own.objectives, *own.rows] for own in self._points if len(own.rows) == len(point.rows)]
        self.varies = np.ptp(alike, axis=0) > 0 if alike[1:] else self.varies

    @property
    def passes(self) -> bool:
        """Whether it has never broken a flag."""
        return all(point.passes for point in self._points if point.ok)

    def batches(self) -> list[tuple[Point, int, "Replicates"]]:
        """A few means, each with its number of results."""
        if not self._batches:
            good = [point for point in self._points if point.ok]
            groups = (good[first::_BATCHES] for first in range(min(len(good), _BATCHES)))
            self._batches = [(_mean(group), len(group), self) for group in groups]
        return self._batches
