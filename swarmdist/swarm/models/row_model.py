"""A model of the rows that may govern near one design, and what they come to at the corners of a box round it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.axes import Array
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.selection import critical
from swarmdist.swarm.models.sites import Sites
from swarmdist.swarm.models.surrogate import Outputs


class Worst(NamedTuple):
    """Each has a column for each row. Values are on the model's scales, which agree with the rows' own at 0."""

    effects: Array  # signed, of moving one axis to its upper end: a row for each axis
    values: Array  # at the row's own worst corner
    rises: Array  # from the design to there
    errors: Array


class RowModel:
    def __init__(self, modeller: Modeller, sites: Sites, of: str = "") -> None:
        """It has no flags, since they have no slope."""
        centre, flags = sites.points[0], modeller.archive.flags
        columns, links, places, poles = [np.zeros((len(sites.points), 0))], list[int](), list[int](), list[float]()
        for link in range(1, len(centre.spans) + 1):
            values, own = modeller.rows(sites, link)
            if len(flags) == len(centre.rows) and len(flagged := flags[centre.span(link)]) in (1, len(own)):
                values, own = values[:, graded := ~np.resize(flagged, len(own))], own[graded]
            columns.append(values)
            links, places = links + [link] * len(own), places + own.tolist()
            poles += modeller.space.grey_box.poles_at(link, own).tolist()
        table = np.hstack(columns)
        chosen = critical(table, 2 * modeller.most_columns, modeller.scaling.size)
        self.links: NDArray[np.intp] = np.array(links, dtype=int)[chosen]
        self.places: NDArray[np.intp] = np.array(places, dtype=int)[chosen]
        outputs = Outputs(table[:, chosen], np.zeros(len(chosen)), np.array(poles)[chosen])
        self.surrogate = modeller.surrogate(sites, outputs, of) if len(chosen) else None

    def known(self, points: Sequence[Point]) -> Array:
        """The rows of some results, in their own units."""
        table = np.empty((len(points), len(self.links)))
        for link in np.unique(self.links).tolist():
            table[:, self.links == link] = [point.at(link, self.places[self.links == link]) for point in points]
        return table

    def worst(self, z: Array, low: Array, high: Array) -> Worst:
        """In the box from `low` to `high`, round `z`."""
        size, moves = len(z), np.eye(len(z), dtype=bool)
        if not self.surrogate:
            return Worst(np.zeros((size, 0)), *np.zeros((3, 0)))
        values = self.surrogate.predict(np.vstack([np.where(moves, low, z), np.where(moves, high, z), z]))[0]
        effects = (values[size:-1] - values[:size]) / 2
        top, errors = map(np.diag, self.surrogate.predict(np.where(effects.T > 0, high, low), with_errors=True))
        rises = np.maximum(top - values[-1], np.abs(effects).max(axis=0))
        return Worst(effects, values[-1] + rises, rises, errors)
