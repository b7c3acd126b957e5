"""The worst-case model: under tolerances, the search sees each row as it is estimated to be at its worst corner.

A corner is a sign for each axis. A part is the design as it would be made at a corner.
"""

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
from swarmdist.swarm.models.row_model import RowModel, WorstCorners, corner_towards
from swarmdist.swarm.models.sites import Sites, spread_out

# Shares of a row's rise to its worst corner that are kept free, since weak slopes may have the wrong sign.
_LEAST_RESERVE, _MOST_RESERVE = 0.04, 0.5
_SPACING = 0.1  # of the tolerances, between sites


class WorstCaseModel:
    """Keeps each result as it was simulated, and gives the archive's point the estimates of its worst rows."""

    def __init__(self, context: Context, modeller: Modeller) -> None:
        self._modeller = modeller
        self._scaling = modeller.scaling
        self._archive = modeller.archive
        self._archive.adjust = self._take
        self._verified = context.checked_corners
        self._corners = context.space.evaluator.corners
        self._axes = {name: axis for axis, name in enumerate(context.space.codec.axes) if name in self._corners.columns}
        self._absolute = np.zeros(self._scaling.size)  # tolerances
        self._relative = np.zeros(self._scaling.size)
        for name, axis in self._axes.items():
            self._absolute[axis], self._relative[axis] = self._corners.columns[name].widths

        self.nominal: dict[Point, Point] = {}  # each result as it was simulated
        self.designs: dict[Point, Design] = {}  # of the results of this run
        self.model: RowModel | None = None
        self._reserve = _LEAST_RESERVE
        self._centre = np.zeros(0)
        self._at_centre: WorstCorners | None = None
        self._fitted_on: tuple[int, bytes] | None = None  # the number of results, and the centre

    def _take(self, point: Point, evaluation: Evaluation) -> None:
        if point.ok:
            if point.spans:  # the terms would give the nominal rows
                point.terms = None
            self._fitted_on = None
            self.nominal[point] = replace(point)
            self._shift([point])
        if evaluation.design:
            self.designs[point] = evaluation.design

    # The corners of a design

    def box(self, z: Array) -> tuple[Array, Array]:
        """The lower and upper ends of a design's tolerances."""
        return self._scaling.within(z, self._tolerances(z))

    def _tolerances(self, z: Array) -> Array:
        return np.asarray(self._absolute + self._relative * np.nan_to_num(np.abs(self._scaling.numbers(z))))

    def part(self, point: Point, corner: Array) -> Design:
        return self._corners.part(self.designs[point], {name: int(corner[axis]) for name, axis in self._axes.items()})

    def simulated_corners(self, point: Point) -> dict[Point, Array]:
        """The results at a design's corners, each with its corner. If no tolerance is active, it is its own corner."""
        others = [other for other in self._archive.points if other in self.designs]
        offsets = np.array([other.z for other in others]) - point.z
        low, high = self.box(point.z)
        found = {}
        for index in np.flatnonzero((np.abs(offsets) <= high - low + ROUNDING).all(axis=1)):
            other = others[index]
            corner = corner_towards(offsets[index])
            if self.designs[other] == self.part(point, corner):
                found[other] = corner
        return found

    def worst_corners(self, point: Point) -> WorstCorners:
        assert self.model
        return self.model.worst(point.z, *self.box(point.z))

    # Verdicts

    def is_verified(self, point: Point) -> bool:
        """Whether a design has passed at its corners."""
        return point in self.designs and design_key(self.designs[point]) in self._verified

    def note_pass(self, point: Point, corner_results: Sequence[Point]) -> None:
        """Put a design forward for the coordinator's verdict, and halve the reserve."""
        self._verified[design_key(self.designs[point])] = [self.designs[result] for result in corner_results]
        self._reserve = max(self._reserve / 2, _LEAST_RESERVE)

    def take_back_pass(self, point: Point) -> None:
        """Have the coordinator withhold a design, if it had passed, since a further corner has not held."""
        if self.is_verified(point):
            del self._verified[design_key(self.designs[point])]

    def note_miss(self) -> None:
        """Double the reserve, since a design that should have passed has not."""
        self._reserve = min(2 * self._reserve, _MOST_RESERVE)

    # Estimates

    def refresh(self, centre: Array) -> None:
        """Fit anew on the results round a design, unless nothing has changed."""
        archive = self._archive
        basis = (archive.told, centre.tobytes())
        if basis == self._fitted_on or archive.successes <= self._scaling.size:
            return
        self.nominal = {point: self.nominal[point] for point in archive.points if point in self.nominal}
        self.designs = {point: self.designs[point] for point in archive.points if point in self.designs}
        self.model = RowModel(self._modeller, self._sites(centre))
        self._centre = centre
        self._fitted_on = basis
        self._at_centre = self.model.worst(centre, *self.box(centre))
        self.update_archive()

    def _sites(self, centre: Array) -> Sites:
        embed = self._scaling.embed
        origin = embed(centre)
        points = sorted(self._archive.results, key=lambda point: float(np.linalg.norm(embed(point.z) - origin)))
        low, high = self.box(centre)
        spacing = _SPACING * float((high - low)[list(self._axes.values())].mean())
        kept = spread_out(embed(np.array([point.z for point in points])), spacing, self._modeller.most_sites)
        return Sites.of([self.nominal[points[index]] for index in kept])

    def update_archive(self) -> None:
        """Follow a change of the model, of the reserve, or of the designs that have passed."""
        self._shift(self._archive.results)
        self._archive.review()

    def largest_rise(self, comparison: int) -> float:
        """The most by which a row of a comparison rises from the centre to its worst corner."""
        if not (self.model and self._at_centre):
            return 0.0
        return float(self._at_centre.rises[self.model.comparisons == comparison].max(initial=0.0))

    def _shift(self, points: Sequence[Point]) -> None:
        """Raise the rows of some points by their rises at the centre, the reserve and the model's errors.

        A rise follows the size of the tolerances beside their variables. A design that has passed stays feasible.
        """
        model, worst = self.model, self._at_centre
        if not (model and model.surrogate and worst):
            return
        z = np.array([self._centre, *(point.z for point in points)])
        steps = self._scaling.steps(z, self._tolerances(z))
        effects = np.abs(worst.effects)
        factors = (steps[1:] / (steps[0] + TINY)) @ effects / (effects.sum(axis=0) + TINY)
        known = model.known([self.nominal[point] for point in points])
        scales = model.surrogate.scales
        shifted = scales.undo(scales.apply(known) + worst.rises * (factors + self._reserve) + worst.errors)
        shifted = np.where(np.isfinite(shifted), np.maximum(shifted, known), known)
        for point, rows in zip(points, shifted, strict=True):
            if self.is_verified(point):
                rows = np.minimum(rows, 0.0)
            point.set_rows(self.nominal[point], model.comparisons, model.places, rows)
