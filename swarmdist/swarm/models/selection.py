"""Which pieces and rows the solver gets to see, out of what may be thousands."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.expression import Array

MOST_PIECES = 20  # the largest at the centre: pieces that may be overlooked against time
FARTHEST_ROW = 4  # spreads of its values: a row further from its limit is not modelled
_ROW_CANDIDATES = 10  # times as many are searched for twins
BAND_SHARE = 0.49  # of the gap between two opposite limits, that each margin may take


class Limit(NamedTuple):
    column: int
    side: float  # 1 for an upper limit, -1 for a lower
    level: float


class Pooling:
    """Some columns, most wanted first: the first `most` as they are, and the maxima of as many runs of the others."""

    def __init__(self, order: NDArray[np.intp], most: int) -> None:
        self._order = np.concatenate([order[:most], np.sort(order[most:])])
        runs = np.linspace(most, len(order), most, endpoint=False).astype(int)
        self._firsts = np.unique(np.r_[:most, runs]) if len(order) > most else None
        self.count = len(order) if self._firsts is None else len(self._firsts)

    def apply(self, values: Array) -> Array:
        values = values[:, self._order]
        return values if self._firsts is None else np.maximum.reduceat(values, self._firsts, axis=1)


def nearest_rows(rows: Array, farthest: float) -> NDArray[np.intp]:
    """The rows that could matter, nearest their limits first."""
    spread = np.ptp(rows, axis=0)
    varying = spread > 1e-12 * np.abs(rows).max(axis=0)
    nearness = np.where(varying, (rows.max(axis=0) + rows[0]) / np.where(varying, 2 * spread, 1.0), -np.inf)
    order = np.argsort(-nearness, kind="stable")
    return order[nearness[order] > -farthest]


def near_limits(rows: Array, most: int, farthest: float) -> tuple[Array, list[Limit]]:
    """The constraint rows that could matter, as columns to model and limits on them.

    Rows that are the same quantity share a column, so the two sides of an equality cannot contradict each other.
    """
    rows = rows[:, nearest_rows(rows, farthest)[: _ROW_CANDIDATES * most]]
    means, sizes = rows.mean(axis=0), rows.std(axis=0)
    unit = (rows - means) / sizes
    likeness = unit.T @ unit / len(rows)
    twins = (np.abs(likeness) > 1 - 1e-11).argmax(axis=0) if rows.size else np.empty(0, dtype=int)
    kept = np.unique(twins)[:most].tolist()
    tightest: dict[tuple[int, float], float] = {}
    for row, twin in enumerate(twins.tolist()):
        if twin in kept:
            side = float(np.sign(likeness[row, twin]))
            level = 0.0 if row == twin else means[twin] - side * means[row] * sizes[twin] / sizes[row]
            key = kept.index(twin), side
            tightest[key] = side * min(side * level, side * tightest.get(key, level))
    return rows[:, kept], [Limit(*key, level) for key, level in tightest.items()]


class ComposedRows:
    """A choice among the pieces of composed expressions, by their values at the sites. The objective is number 0."""

    def __init__(self, at_sites: dict[int, Array], most: int, farthest: float, objective_limit: float | None) -> None:
        pieces, rows = _arranged(at_sites)
        self._pieces, self._rows = (
            Pooling(np.argsort(-pieces[0]), MOST_PIECES),
            Pooling(nearest_rows(rows, farthest), most),
        )
        self._limit = objective_limit
        pieces, rows = self.apply(at_sites)
        self.piece_count = pieces.shape[1]
        sums = rows[:, :, None] + rows[:, None, :]  # constant between the two sides of a band
        opposite = np.ptp(sums, axis=0) <= 1e-9 * np.ptp(rows, axis=0)
        bands = np.where(opposite, -sums[0], np.inf).min(axis=0, initial=np.inf)
        self.max_margins = np.maximum(BAND_SHARE * bands, 0.0)

    def apply(self, composed: dict[int, Array], are_errors: bool = False) -> tuple[Array, Array]:
        """The objective's pieces, and the rows."""
        pieces, rows = _arranged(composed)
        pieces, rows = self._pieces.apply(pieces), self._rows.apply(rows)
        if self._limit is not None:
            rows = np.hstack([rows, pieces if are_errors else pieces - self._limit])
        return pieces, rows


def _arranged(composed: dict[int, Array]) -> tuple[Array, Array]:
    none = next(iter(composed.values()))[:, :0]
    return composed.get(0, none), np.hstack([none, *(rows for index, rows in composed.items() if index)])
