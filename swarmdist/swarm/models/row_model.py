"""A model of the rows that may govern near one design, and what they come to at the corners of a box round it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.modeller import Elements, Modeller
from swarmdist.swarm.models.numerics import TINY
from swarmdist.swarm.models.selection import critical
from swarmdist.swarm.models.sites import Sites
from swarmdist.swarm.models.surrogate import Outputs

_ACTIVE = 0.25  # of a row's rise: so near its limit, its corner is simulated
ALIKE = 0.02  # of that rise: a corner that falls short of the worst by less stands in for it


def corner_towards(direction: Array) -> Array:
    """The corner of a box that lies in a direction from its middle, as a sign for each axis."""
    return np.where(direction > 0, 1.0, -1.0)


class WorstCorners(NamedTuple):
    """Each row at its own worst corner of a box. Values are on the model's scales, which agree with the rows' at 0."""

    effects: Array  # of moving one axis (down) to its upper end, on each row (across)
    values: Array
    rises: Array  # from the design to the corner
    errors: Array

    def corners_needed(self, covered: list[Array]) -> list[Array]:
        """The corners that the active rows need beyond those `covered`, the likeliest to fail first.

        Rows share a corner where that is nearly the worst for each of them.
        """
        rises = self.rises + TINY
        slack = np.maximum(-self.values - self.errors, 0.0)
        allowed_shortfall = ALIKE * rises + slack / 2
        nearness = (self.values + 2 * self.errors) / rises

        def served_by(corner: Array) -> Mask:
            return np.asarray(np.abs(self.effects).sum(axis=0) - corner @ self.effects <= allowed_shortfall)

        lacking = nearness >= min(-_ACTIVE, nearness.max(initial=-np.inf))  # the nearest row always counts
        for corner in covered:
            lacking &= ~served_by(corner)
        corners = []
        while lacking.any():
            members: list[int] = []
            pull = np.zeros(len(self.effects))
            for row in sorted(np.flatnonzero(lacking).tolist(), key=lambda row: -nearness[row]):
                joint_pull = pull + self.effects[:, row] / allowed_shortfall[row]
                if not members or served_by(corner_towards(joint_pull))[[*members, row]].all():
                    members.append(row)
                    pull = joint_pull
            corners.append(corner_towards(pull))
            lacking[members] = False
        return corners


def _graded_rows(modeller: Modeller, sites: Sites, comparison: int) -> Elements:
    """The rows of a comparison that are no flags."""
    values, places = modeller.rows(sites, comparison)
    centre = sites.points[0]
    if len(modeller.archive.flags) == len(centre.rows):
        flags = modeller.archive.flags[centre.span(comparison)]
        if len(flags) in (1, len(places)):
            graded = ~np.resize(flags, len(places))
            return Elements(values[:, graded], places[graded])
    return Elements(values, places)


class RowModel:
    """A surrogate of the rows that may govern near the first site. Flags are left out, since they have no slope."""

    def __init__(self, modeller: Modeller, sites: Sites) -> None:
        blocks = [np.zeros((len(sites.points), 0))]
        comparisons: list[int] = []
        places: list[int] = []
        poles: list[float] = []
        for comparison in sites.points[0].comparisons:
            rows = _graded_rows(modeller, sites, comparison)
            blocks.append(rows.values)
            comparisons += [comparison] * len(rows.places)
            places += rows.places.tolist()
            poles += modeller.space.grey_box.poles_at(comparison, rows.places).tolist()
        table = np.hstack(blocks)
        chosen = critical(table, 2 * modeller.most_columns, reach=modeller.scaling.size)
        self.comparisons: NDArray[np.intp] = np.array(comparisons, dtype=int)[chosen]
        self.places: NDArray[np.intp] = np.array(places, dtype=int)[chosen]  # of each row in its comparison
        outputs = Outputs(table[:, chosen], levels=np.zeros(len(chosen)), poles=np.array(poles)[chosen])
        self.surrogate = modeller.surrogate(sites, outputs, "corners") if len(chosen) else None

    def known(self, points: Sequence[Point]) -> Array:
        """The modelled rows as some results have them, in their own units."""
        table = np.empty((len(points), len(self.comparisons)))
        for comparison in np.unique(self.comparisons).tolist():
            members = self.comparisons == comparison
            table[:, members] = [point.rows_at(comparison, self.places[members]) for point in points]
        return table

    def worst(self, z: Array, low: Array, high: Array) -> WorstCorners:
        """The worst corners of the box from `low` to `high`, round `z`."""
        size = len(z)
        if not self.surrogate:
            return WorstCorners(np.zeros((size, 0)), np.zeros(0), np.zeros(0), np.zeros(0))
        one_axis = np.eye(size, dtype=bool)
        values, _ = self.surrogate.predict(np.vstack([np.where(one_axis, low, z), np.where(one_axis, high, z), z]))
        at_low, at_high, nominal = values[:size], values[size:-1], values[-1]
        effects = (at_high - at_low) / 2
        corners = np.where(effects.T > 0, high, low)  # one for each row
        at_corners, errors = self.surrogate.predict(corners, with_errors=True)
        rises = np.maximum(np.diag(at_corners) - nominal, np.abs(effects).max(axis=0))
        return WorstCorners(effects, nominal + rises, rises, np.diag(errors))
