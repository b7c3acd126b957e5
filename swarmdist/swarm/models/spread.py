"""Under tolerances, the search sees each row as it is estimated to be at its worst corner."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.designs import design_key
from swarmdist.problem.variables import Design
from swarmdist.swarm.interface import Context, Evaluation
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.numerics import ROUNDING, TINY
from swarmdist.swarm.models.row_model import RowModel, Worst
from swarmdist.swarm.models.sites import Sites, spread_out

LEAST_RESERVE = 0.04  # of a row's rise to its worst corner, that is kept free: weak slopes may have the wrong sign
_SPACING = 0.1  # of the tolerances, between sites


class Spread:
    """It keeps each result as it was simulated, and gives the archive's point the estimate."""

    def __init__(self, context: Context, modeller: Modeller) -> None:
        self._modeller, self._scaling, self._archive = modeller, modeller.scaling, modeller.archive
        self._checked, self._corners = context.checked_corners, context.space.evaluator.corners
        self._axes = {name: axis for axis, name in enumerate(context.space.codec.axes) if name in self._corners.columns}
        self._widths = np.zeros((2, self._scaling.size))  # absolute, and relative
        for name, axis in self._axes.items():
            self._widths[:, axis] = self._corners.columns[name].widths
        self.nominal: dict[Point, Point] = {}
        self.designs: dict[Point, Design] = {}  # of the results of this run
        self.reserve = LEAST_RESERVE
        self.model: RowModel | None = None
        self._centre, self._state = np.zeros(0), (0, b"")
        self._worst: Worst | None = None
        self._archive.adjust = self._take

    def _take(self, point: Point, evaluation: Evaluation) -> None:
        if point.ok:
            point.terms, self._state = point.terms if not point.spans else None, (0, b"")
            self.nominal[point] = replace(point)
            self._shift([point])
        if evaluation.design:
            self.designs[point] = evaluation.design

    def is_checked(self, point: Point) -> bool:
        return point in self.designs and design_key(self.designs[point]) in self._checked

    def box(self, z: Array) -> tuple[Array, Array]:
        return self._scaling.within(z, self._reaches(z))

    def _reaches(self, z: Array) -> Array:
        return np.asarray(self._widths[0] + self._widths[1] * np.nan_to_num(np.abs(self._scaling.numbers(z))))

    def parts(self, point: Point) -> list[tuple[Point, Array]]:
        """The results at a design's corners, with their signs."""
        points, (low, high) = [own for own in self._archive.points if own in self.designs], self.box(point.z)
        offsets = np.array([own.z for own in points]) - point.z
        near = np.flatnonzero((np.abs(offsets) <= high - low + ROUNDING).all(axis=1))
        found = ((points[index], np.where(offsets[index] > 0, 1.0, -1.0)) for index in near)
        return [
            (own, signs) for own, signs in found if own is not point and self.designs[own] == self.part(point, signs)
        ]

    def part(self, point: Point, signs: Array) -> Design:
        return self._corners.part(self.designs[point], {name: int(signs[axis]) for name, axis in self._axes.items()})

    def refresh(self, centre: Array) -> None:
        """Estimate anew, on the results round a design."""
        archive, embed = self._archive, self._scaling.embed
        if self._state == (state := (archive.told, centre.tobytes())) or archive.successes <= self._scaling.size:
            return
        self.nominal = {point: self.nominal[point] for point in archive.points if point in self.nominal}
        self.designs = {point: self.designs[point] for point in archive.points if point in self.designs}
        points = sorted(archive.results, key=lambda own: float(np.linalg.norm(embed(own.z) - embed(centre))))
        low, high = self.box(centre)
        spacing = _SPACING * float((high - low)[list(self._axes.values())].mean())
        kept = spread_out(embed(np.array([own.z for own in points])), spacing, self._modeller.most_sites)
        sites = Sites.of([self.nominal[points[index]] for index in kept])
        self.model, self._centre, self._state = RowModel(self._modeller, sites, "corners"), centre, state
        self._worst = self.model.worst(centre, low, high)
        self.renew()

    def renew(self) -> None:
        """Follow a change of the reserve, or of the designs that have passed."""
        self._shift(self._archive.results)
        self._archive.review()

    def largest_rise(self, link: int) -> float:
        if not (self.model and self._worst):
            return 0.0
        return float(self._worst.rises[self.model.links == link].max(initial=0.0))

    def _shift(self, points: Sequence[Point]) -> None:
        """A rise follows the size of the tolerances beside their variables. A design that has passed stays feasible."""
        model, worst = self.model, self._worst
        if not (model and model.surrogate and worst):
            return
        z, effects = np.array([self._centre, *(point.z for point in points)]), np.abs(worst.effects)
        steps = self._scaling.steps(z, self._reaches(z))
        shares = (steps[1:] / (steps[0] + TINY)) @ effects / (effects.sum(axis=0) + TINY)
        known, scales = model.known([self.nominal[point] for point in points]), model.surrogate.scales
        shifted = scales.undo(scales.apply(known) + worst.rises * (shares + self.reserve) + worst.errors)
        for point, rows in zip(points, np.where(np.isfinite(shifted), np.maximum(shifted, known), known), strict=True):
            point.set_rows(
                self.nominal[point],
                model.links,
                model.places,
                np.minimum(rows, 0.0) if self.is_checked(point) else rows,
            )
