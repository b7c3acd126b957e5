"""A model of the simulated side of a problem: its objectives, its constraints, and where the simulator works."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.edge import LEVEL
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.numerics import ROUNDING, TINY, differences, stack
from swarmdist.swarm.models.scales import Scales
from swarmdist.swarm.models.selection import critical, shapes
from swarmdist.swarm.models.sites import Sites
from swarmdist.swarm.models.surrogate import Outputs, Surrogate

_EXPLAINED = 4.0  # deviations of the noise, by which an element that is left out may exceed those that are modelled


class Forecast(NamedTuple):
    """One row per design. Values are in the outputs' own units near 0, and compressed far from it."""

    pieces: Array  # of the objective, or each of several objectives, less the centre's; none if the objective is cheap
    rows: Array  # at most 0 where a constraint is expected to hold
    piece_errors: Array
    row_errors: Array

    def log_chances(self) -> Array:
        """That each design meets each row."""
        return np.asarray(log_ndtr(-self.rows / (self.row_errors + TINY)))

    def log_chance_to_gain(self, gain: float) -> Array:
        """That each design's objective is below the centre's by `gain`."""
        return np.asarray(log_ndtr(-(self.pieces + gain) / (self.piece_errors + TINY)).min(axis=1, initial=0.0))


class Model:
    """Fitted on some sites, of which the first is its centre. A descent, a front and an estimate differ only in those.

    Each piece and row is a column. It is modelled by itself, or composed from the terms of its expression.
    """

    def __init__(self, modeller: Modeller, sites: Sites) -> None:
        self._modeller, self.told = modeller, modeller.archive.told
        self.centre = centre = sites.points[0]
        space, size = modeller.space, modeller.scaling.size
        self._composite = composite = modeller.composite(sites)
        self._edge = None if space.several_objectives else modeller.edge(centre)
        table, owners, sources, poles = self._table(sites)
        self.exact_objective = bool(composite and 0 in composite.expressions)  # it is computed from modelled terms
        levels = np.where(owners > 0, 0.0, np.take(centre.objectives, -owners, mode="clip"))
        pieces, rows = np.flatnonzero(owners <= 0), np.flatnonzero(owners > 0)
        most = modeller.most_columns * (1 + bool(centre.fields))
        if space.several_objectives:
            pieces = pieces[np.argsort(-owners[pieces])]
        elif len(pieces) > 1:
            pieces = pieces[np.union1d(critical((table - levels)[:, pieces], most), table[0, pieces].argmax())]
        # A step that changes every variable goes much further than sites that change one each.
        rows = rows[critical(table[:, rows], most, size)]
        chosen = np.concatenate([pieces, rows])
        self.piece_count, self._levels = len(pieces), levels[chosen]
        self._links, self.sources = owners[rows], sources[rows]
        direct = len(owners) - (len(composite.expressions) if composite else 0)
        self._direct, self._composed = chosen < direct, chosen[chosen >= direct] - direct
        self._scales = Scales(self._levels, np.ones(len(chosen)), np.full(len(chosen), TINY))
        self.noise = np.zeros(len(chosen) + bool(self._edge))  # the deviation of one result, where that is known
        self._surrogate: Surrogate | None = None
        if (own := chosen[self._direct]).size:
            is_piece = owners[own] <= 0
            roomy = is_piece & (space.several_objectives or sites.noisy)
            outputs = Outputs(table[:, own], levels[own], np.where(is_piece, 0.0, poles[own]), roomy)
            more = modeller.stretched(sites, (-owners[own][is_piece]).tolist())
            self._surrogate = surrogate = modeller.surrogate(sites, outputs, "columns", more)
            self._scales.units[self._direct], self._scales.bends[self._direct] = surrogate.scales[1:]
            self.noise[np.flatnonzero(self._direct)] = surrogate.noise
        self.offsets: Array | float = 0.0  # that are added to the rows
        self._at_sites = table[:, rows]
        links = np.where(
            self.sources < 0, self._links, 1 + np.searchsorted(np.cumsum(centre.spans), self.sources, "right")
        )
        # No estimate can show that an equality holds within its default tolerance.
        self.equalities: Mask = (
            np.append(np.isin(links, space.grey_box.equalities) & sites.noisy, [False] * bool(self._edge)) > 0
        )
        self.bands = np.where(self.equalities, 0.0, np.append(_bands(table[:, rows]), [0.0] * bool(self._edge)))

    def _table(self, sites: Sites) -> tuple[Array, NDArray[np.intp], NDArray[np.intp], Array]:
        """Every column at the sites, the composed ones last. Then the expression of each, as the grey box numbers
        them; its place among a result's rows, or -1; and the poles of those that are not composed."""
        modeller, centre, composite = self._modeller, self.centre, self._composite
        composed = composite.expressions if composite else np.zeros(0, dtype=int)
        pieces, rows = (stack([getattr(point, name) for point in sites.points]) for name in ("pieces", "rows"))
        if 0 not in composed and not modeller.space.cheap_objective:
            pieces = (modeller.governing(sites, ("pieces", 0)) or [pieces])[0]
        objectives = -np.arange(pieces.shape[1]) * modeller.space.several_objectives
        kept = ~np.isin(objectives, composed) & (not modeller.space.cheap_objective)
        flags, own = modeller.archive.flags, np.ones(rows.shape[1], dtype=bool)
        if len(flags) == rows.shape[1]:  # a flag is interpolated, unless the edge stands for it
            rows, own = (
                np.where(flags, (rows > 0) - LEVEL, rows),
                ~flags | modeller.patchy | modeller.space.several_objectives,
            )
        for link in np.unique(composed[composed > 0]).tolist():
            own[centre.span(link)] = False
        box, self._row_count = modeller.space.grey_box, rows.shape[1]
        blocks = []  # of columns, their places among the rows, and their poles
        aligned = all(point.spans == centre.spans for point in sites.points) and len(flags) == len(own)
        for link in (number for kind, number in centre.fields if kind == "rows" and aligned):
            row = centre.span(link).start
            if own[row] and not flags[row] and (found := modeller.governing(sites, ("rows", link), 0.0)):
                own[row] = False
                blocks.append((found[0], np.full(len(found[1]), row), box.poles_at(link, found[1])))
        blocks.insert(0, (rows[:, own], np.flatnonzero(own), np.resize(box.poles(centre.spans), len(own))[own]))
        columns, sources, poles = map(np.hstack, zip(*blocks, strict=True))
        table = np.hstack([pieces[:, kept], columns, *([composite.at_sites] if composite else [])])
        owners, before = np.concatenate([objectives[kept], np.ones_like(sources), composed]), np.full(kept.sum(), -1)
        return table, owners, np.concatenate([before, sources, np.full(len(composed), -1)]), np.append(before, poles)

    def predict(self, z: Array, with_errors: bool = False) -> Forecast:
        values, errors = np.zeros((2, len(z), len(self._levels)))
        if self._surrogate:
            values[:, self._direct], errors[:, self._direct] = self._surrogate.predict(z, with_errors)
        if self._composite:
            pieces, spreads = (own[:, self._composed] for own in self._composite.predict(z, with_errors))
            values[:, ~self._direct], errors[:, ~self._direct] = pieces - self._levels[~self._direct], spreads
        if self._edge:
            values, errors = np.column_stack([values, self._edge.row(z)]), np.column_stack([errors, np.ones(len(z))])
        count = self.piece_count
        return Forecast(values[:, :count], values[:, count:] + self.offsets, errors[:, :count], errors[:, count:])

    def values(self, z: Array) -> Array:
        """The pieces, then the rows."""
        return np.hstack(self.predict(z)[:2])

    def slopes(self, z: Array, directions: Array) -> tuple[Array, Array]:
        """The `values` at one design, and a row of slopes along the `directions` for each."""
        return differences(self.values, z, directions)

    def log_chance(self, z: Array, prediction: Forecast) -> Array:
        """That each design works and meets every limit."""
        return np.asarray(prediction.log_chances().sum(axis=1) + self._modeller.log_chance_to_work(z))

    def plain_pieces(self, pieces: Array) -> Array:
        """Predicted pieces in their own units throughout."""
        return self._scales.of(np.arange(self.piece_count)).undo(pieces)

    def objectives(self, prediction: Forecast) -> tuple[Array, Array]:
        """Each objective in its own units, and its likely error."""
        scales, pieces = self._scales.of(np.arange(self.piece_count)), prediction.pieces
        own = scales.undo(pieces), prediction.piece_errors * np.exp(scales.bends * (pieces / scales.units))  # dy / dt
        if self._modeller.space.several_objectives or not self.piece_count:
            return own
        largest = pieces.argmax(axis=1)[:, None]
        return np.take_along_axis(own[0], largest, axis=1), np.take_along_axis(own[1], largest, axis=1)

    def overlooks(self, sites: Sites) -> Mask:
        """Which of its sites break a row or an element that it leaves out, by more than noise would explain."""
        rows, direct = stack([point.rows for point in sites.points]).T, self.sources >= 0
        explained, noise = np.zeros_like(rows), self.noise[self.piece_count :][: len(direct)]
        np.maximum.at(explained, self.sources[direct], (self._at_sites + _EXPLAINED * noise).T[direct])
        for link in np.unique(self._links[~direct]).tolist():
            explained[self.centre.span(link)] = np.inf
        return np.asarray((rows > explained).any(axis=0))

    def allowances(self, errors: Array) -> Array:
        """By how much the estimate of each row may miss: of an equality, by its error, if that is among the least."""
        typical = self.predict(self.centre.z[None], with_errors=True).row_errors
        return np.asarray(self.equalities * np.minimum(errors, typical))

    def rows_of(self, seen: Point, doubt: float) -> Array:
        """A result's rows in their own units, with predictions plus `doubt` errors in place of those that have any."""
        rows, (_, predicted, _, errors) = seen.rows.copy(), self.predict(seen.z[None], with_errors=True)
        scales = self._scales.of(np.arange(self.piece_count, len(self._levels)))
        own = scales.undo((predicted + doubt * errors - self.allowances(errors))[0, : len(self.sources)])
        if seen.spans == self.centre.spans and len(rows) == self._row_count:
            rows[direct := self.sources[self.sources >= 0]] = -np.inf
            np.maximum.at(rows, direct, own[self.sources >= 0])
            for link in np.unique(self._links[self.sources < 0]).tolist():
                rows[seen.span(link)] = own[(self._links == link) & (self.sources < 0)].max()
        return rows


def _bands(rows: Array) -> Array:
    """For each row, the gap to an opposite one, as between the two sides of an equality; else infinity."""
    own, sizes = shapes(rows), rows.std(axis=0)
    gaps = -(rows[0, :, None] + rows[0] * sizes[:, None] / sizes)
    return np.asarray(np.where(own.T @ own < ROUNDING - 1, np.maximum(gaps, 0.0), np.inf).min(axis=1, initial=np.inf))
