"""A local model of a problem's simulated side: its objective, its constraints, and where the simulator fails."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.archive import Archive, Point, stack
from swarmdist.swarm.guided.chart import Chart
from swarmdist.swarm.guided.frontier import Frontier
from swarmdist.swarm.guided.surrogate import Recipe, Scales, Surrogate, recipes

_MOST_PIECES = 20


class Forecast(NamedTuple):
    """One row per design. Values are in the outputs' own units near their limits, and compressed far from them."""

    pieces: Array  # of the objective, less the centre's; none if the objective is cheap
    rows: Array  # at most 0 where a constraint is expected to hold
    piece_errors: Array
    row_errors: Array


class _Limit(NamedTuple):
    column: int
    side: float  # 1 for an upper limit, -1 for a lower
    level: float


def _limits(rows: Array, most: int) -> tuple[Array, list[_Limit]]:
    """The constraint rows that could matter, as columns to model and limits on them.

    Rows that are the same quantity share a column, so the two sides of an equality cannot contradict each other.
    """
    spread = np.ptp(rows, axis=0)
    varying = spread > 1e-12 * np.abs(rows).max(axis=0)
    nearness = np.where(varying, (rows.max(axis=0) + rows[0]) / np.where(varying, 2 * spread, 1.0), -np.inf)
    order = np.argsort(-nearness, kind="stable")[: 10 * most]
    rows = rows[:, order[nearness[order] > -4]]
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
    return rows[:, kept], [_Limit(*key, level) for key, level in tightest.items()]


class Modeller:
    """Fits local models. With many points it tries only the kernels that won last time, and one challenger."""

    def __init__(self, chart: Chart, archive: Archive, cheap_objective: bool, without: Collection[str]) -> None:
        self.chart, self.archive, self.cheap_objective = chart, archive, cheap_objective
        self.vary_scales = "scales" not in without
        self.learn_failures = "failures" not in without
        self._recipes = recipes(chart.has_logs and self.vary_scales, "quadratic" not in without)
        size = chart.size
        # Enough for a full quadratic with some to spare, as far as that stays quick.
        self.count = min(int(0.7 * (size + 1) * (size + 2)) + 6, max(100, 4 * size), 400)
        self.winners: list[Recipe] = []
        self._fits = 0

    def options(self, points: int) -> list[Recipe]:
        self._fits += 1
        if points <= 50 or not self.winners:
            return self._recipes
        return list(dict.fromkeys([*self.winners, self._recipes[self._fits % len(self._recipes)]]))


class LocalModel:
    def __init__(self, modeller: Modeller, centre: Point, radius: float, ceiling: float | None = None) -> None:
        """With a `ceiling`, staying below it counts among the constraints."""
        self.ceiling = ceiling
        self.centre, self.told = centre, modeller.archive.told
        chart, points = modeller.chart, modeller.archive.around(centre, radius, modeller.count)
        pieces = stack([point.pieces for point in points])
        pieces = pieces[:, np.argsort(-pieces[0])[: 0 if modeller.cheap_objective else _MOST_PIECES]]
        rows, limits = _limits(stack([point.rows for point in points]), max(30, 2 * chart.size))
        self.piece_count = count = pieces.shape[1]
        limits = [
            *(_Limit(column, 1.0, centre.objective) for column in range(count)),
            *(limit._replace(column=limit.column + count) for limit in limits),
            *(_Limit(column, 1.0, ceiling) for column in range(count) if ceiling is not None),
        ]
        values = np.hstack([pieces, rows])
        self._surrogate: Surrogate | None = None
        self._failures: Frontier | None = None
        self._columns = np.zeros(0, dtype=int)
        self._sides, self._levels, self._units = np.zeros((3, 0))
        self.room = np.zeros(0)  # the largest margin that each row can bear
        if values.size:
            self._fit(modeller, np.array([point.z for point in points]), values, limits)
        if modeller.learn_failures and modeller.archive.successes < modeller.archive.told:
            self._failures = Frontier.around(chart, modeller.archive, centre)
        if self._failures:
            self.room = np.append(self.room, 0.0)

    def _fit(self, modeller: Modeller, sites: Array, values: Array, limits: list[_Limit]) -> None:
        is_piece = np.arange(values.shape[1]) < self.piece_count
        own_level = np.where(is_piece, self.centre.objective, 0.0)
        low, high = np.minimum(values.min(axis=0), own_level), np.maximum(values.max(axis=0), own_level)
        # An objective's natural zero is 0. A constraint is often a ratio less 1, or 1 less a ratio.
        poles = np.array([np.where(is_piece, 0.0, -1.0), np.where(is_piece, 0.0, 1.0)])
        scales, handicap = Scales.candidates(values, low, high, poles, modeller.vary_scales)
        self._surrogate = Surrogate(modeller.chart, sites, values, scales, handicap, modeller.options(len(sites)))
        modeller.winners = self._surrogate.winners
        columns, sides, levels = (np.array(field) for field in zip(*limits, strict=True))
        own = Scales(self._surrogate.scales.signs[columns], self._surrogate.scales.poles[columns])
        reachable = own.reach(levels) > 0
        self._columns, self._sides = columns[reachable], sides[reachable]
        self._levels, self._units = own.apply(levels)[reachable], own.reach(levels)[reachable]
        opposite = {(limit.column, -limit.side): limit.level for limit in limits}
        widths = np.array(
            [side * (level - opposite.get((column, side), -side * np.inf)) for column, side, level in limits]
        )
        self.room = np.maximum(0.49 * widths[reachable][self.piece_count :], 0.0)

    def predict(self, z: Array, with_errors: bool = False) -> Forecast:
        values = errors = np.zeros((len(z), 0))
        if self._surrogate:
            scaled, spread = self._surrogate.predict(z, with_errors)
            values = (scaled[:, self._columns] - self._levels) * (self._sides * self._units)
            errors = spread[:, self._columns] * self._units if with_errors else values
        if self._failures:
            values = np.hstack([values, self._failures.excess(z)[:, None]])
            errors = np.hstack([errors, np.full((len(z), 1), 1.0)])
        count = self.piece_count
        return Forecast(values[:, :count], values[:, count:], errors[:, :count], errors[:, count:])
