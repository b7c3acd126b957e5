"""The corners that each case still needs, by that case's own results.

The worst-case model sees only the worst of the cases. One that is mild at a design may have other slopes, and so break
a limit at another corner. Each case therefore gets a plane through its result at the design, with a measure of how far
its other results leave that plane in doubt. Offsets are in tolerances. A corner has a sign for each such axis.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from swarmdist.problem.axes import Array, Mask
from swarmdist.problem.rows import FIELD
from swarmdist.swarm.models.cokriging import LogScale
from swarmdist.swarm.models.fields import Field
from swarmdist.swarm.models.imputation import CaseRecord
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.row_model import ALIKE, corner_towards

# Doubts are in units of the rise from a design to its worst corner.
_UNSEEN = 10.0  # the doubt in a direction that no result has taken: safety against simulations of mild cases
_BEND = 0.03  # that which a result leaves in its own direction, for each tolerance of its distance
_FORETOLD = 0.15  # a corner with less doubt would teach nothing
_NEIGHBOURS = 4  # results of a case, for each axis and one more


class Need(NamedTuple):
    """A corner, and some cases in which it is to be simulated, or has been."""

    corner: Array
    cases: list[int]


class _Plane:
    """The rows of one comparison in one case, as a function of the corner."""

    def __init__(self, table: Array, poles: Array, gains: Array) -> None:
        """`table` has the rows at the design, and then at its neighbours. `gains` turn changes into slopes."""
        self._scale = LogScale.of(table, poles)
        scaled = self._scale.apply(table)
        self._level = scaled[0]
        self.slopes = gains @ (scaled[1:] - self._level)  # for each toleranced axis and row
        self.worst = self._scale.undo(self._level + np.abs(self.slopes).sum(axis=0))
        self.rises = self.worst - table[0]
        self.rise_of_largest = float(self.rises[table[0].argmax()])

    def at(self, corner: Array) -> Array:
        return self._scale.undo(self._level + corner @ self.slopes)


class _Doubt:
    """The covariance of a case's slopes along the toleranced axes. It depends only on where its results lie."""

    def __init__(self, offsets: Array, size: int) -> None:
        """The first `size` columns of the `offsets` are the toleranced axes."""
        weighted = offsets.T / _variances(offsets)
        covariance = np.linalg.inv(weighted @ offsets + np.eye(offsets.shape[1]) / _UNSEEN**2)
        self.gains: Array = (covariance @ weighted)[:size]
        self._covariance = covariance[:size, :size]

    def expect(self, corner: Array) -> None:
        """Count on a result that is still to come."""
        shared = self._covariance @ corner
        self._covariance = self._covariance - np.outer(shared, shared) / (corner @ shared + _variances(corner))

    def at(self, corner: Array) -> float:
        return float(np.sqrt(np.abs(corner @ self._covariance @ corner) / len(corner)))

    def least_known_corner(self) -> Array:
        _, directions = np.linalg.eigh(self._covariance)
        return corner_towards(directions[:, -1])


def _variances(offsets: Array) -> Array:
    """How far results at these offsets may lie from the plane, squared. None counts for more than a corner."""
    distances = np.maximum(np.abs(offsets).max(axis=-1), 1.0)
    return np.asarray((_BEND * distances) ** 2 * np.maximum((offsets**2).sum(axis=-1), 1.0))


class _Case(NamedTuple):
    planes: dict[int, _Plane]  # by comparison
    doubt: _Doubt


def _is_among(corner: Array, others: Sequence[Array]) -> bool:
    return any(np.array_equal(corner, other) for other in others)


class CaseCorners:
    """What the results so far say of one design's corners, case by case. That design has had every case."""

    def __init__(
        self, modeller: Modeller, design: CaseRecord, records: Sequence[CaseRecord], reach: Array, active: Mask
    ) -> None:
        """`reach` is each axis's tolerance. Only the `active` axes play a part in this design."""
        self._modeller = modeller
        self._design = design
        self._toleranced = active & (reach > 0)
        self._others = [record for record in records if record is not design]
        self._cases: dict[int, _Case] = {}
        if self._toleranced.any():
            offsets = self._offsets(reach, active)
            self._cases = {case: self._fit(case, offsets) for case in sorted(design.by_case)}

    def _offsets(self, reach: Array, active: Mask) -> Array:
        """From the design to each other record. An axis without a tolerance is measured in the mean of those."""
        centre, toleranced = self._design.z, self._toleranced
        z = np.array([record.z for record in self._others]).reshape(-1, len(centre))
        embed = self._modeller.scaling.embed
        elsewhere = embed(np.where(active & ~toleranced, z, centre)) - embed(centre)
        within = (z - centre)[:, toleranced] / reach[toleranced]
        return np.hstack([within, elsewhere / reach[toleranced].mean()])

    def _fit(self, case: int, offsets: Array) -> _Case:
        by_distance = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable").tolist()
        near = [index for index in by_distance if case in self._others[index].by_case]
        near = near[: _NEIGHBOURS * (len(self._toleranced) + 1)]
        doubt = _Doubt(offsets[near], int(self._toleranced.sum()))
        shares = [self._design.by_case[case], *(self._others[index].by_case[case] for index in near)]
        planes = {}
        for comparison in shares[0]:
            if comparison > 0:
                table, poles = self._table(comparison, [each[comparison] for each in shares])
                planes[comparison] = _Plane(table, poles, doubt.gains)
        return _Case(planes, doubt)

    def _table(self, comparison: int, results: list[Array]) -> tuple[Array, Array]:
        """The rows of some results, and their poles. Of rows that cannot be matched up, only the largest."""
        width = len(results[0])
        poles = self._modeller.space.grey_box.stated_poles(comparison, np.arange(width))
        are_matched = all(len(rows) == width for rows in results)
        if are_matched and width > FIELD:
            are_matched = self._modeller.archive.numberings["rows", comparison].holds(list(map(Field.of, results)))
        if are_matched:
            return np.array(results), poles
        return np.array([rows.max(keepdims=True) for rows in results]), poles[[results[0].argmax()]]

    def next_need(self, simulated: Sequence[Need], in_flight: Sequence[Need]) -> Need | None:
        """A corner that is not in flight, with every case that needs it next."""
        known = [need.corner[self._toleranced] for need in (*simulated, *in_flight)]
        busy = known[len(simulated) :]
        corner: Array | None = None
        cases = []
        for number, case in self._cases.items():
            awaited = [need.corner[self._toleranced] for need in in_flight if number in need.cases]
            covered = [need.corner[self._toleranced] for need in simulated if number in need.cases] + awaited
            for each in awaited:
                case.doubt.expect(each)
            needed = (each for each in self._needed(case, known, covered) if not _is_among(each, covered + busy))
            first = next(needed, None)
            if corner is None:
                corner = first
            if first is not None and corner is not None and np.array_equal(first, corner):
                cases.append(number)
        if corner is None:
            return None
        whole = -np.ones(len(self._toleranced))
        whole[self._toleranced] = corner
        return Need(whole, cases)

    def _needed(self, case: _Case, known: list[Array], covered: list[Array]) -> Iterator[Array]:
        """The corners that a case needs, the most pressing first. Any that it has `covered` may be among them."""
        if not covered:  # no result elsewhere shows that it even runs on a part that is a little off
            yield from known
            return
        could_break = self._could_break(case)
        for plane in case.planes.values():
            yield from _worse_corners(plane, covered, could_break)
        yield from filter(could_break, known)
        unknown = case.doubt.least_known_corner()
        if case.doubt.at(unknown) > _FORETOLD:
            yield from filter(could_break, (unknown, -unknown))

    def _could_break(self, case: _Case) -> Callable[[Array], bool]:
        """The test of a corner. In a direction that is in doubt, a row may rise as steeply as in any other case."""
        rises = {
            comparison: np.maximum(
                plane.rises, max(other.planes[comparison].rise_of_largest for other in self._cases.values())
            )
            for comparison, plane in case.planes.items()
        }

        def could_break(corner: Array) -> bool:
            doubt = case.doubt.at(corner)
            return any(
                (plane.at(corner) + doubt * rises[comparison] > 0).any() for comparison, plane in case.planes.items()
            )

        return could_break


def _worse_corners(plane: _Plane, covered: list[Array], could_break: Callable[[Array], bool]) -> Iterator[Array]:
    """The worst corner of each row that would lose much of its margin between the `covered` corners and there."""
    so_far = np.max([plane.at(corner) for corner in covered], axis=0)
    allowed = ALIKE * plane.rises + np.maximum(-so_far, 0.0) / 2
    rows = np.flatnonzero(plane.worst - so_far > allowed)
    for row in rows[np.argsort(-plane.worst[rows])][:FIELD]:
        corner = corner_towards(plane.slopes[:, row])
        if could_break(corner):
            yield corner
