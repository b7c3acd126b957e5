"""A local model of a problem's simulated side: its objective, its constraints, and where the simulator fails."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.archive import Point, stack
from swarmdist.swarm.guided.classifier import FailureClassifier
from swarmdist.swarm.guided.metric import Metric
from swarmdist.swarm.guided.model_builder import ModelBuilder
from swarmdist.swarm.guided.surrogate import Scales, Surrogate

_MOST_PIECES = 20  # the largest at the centre: pieces that may be overlooked against time
_LEAST_ROWS, _ROWS_PER_VARIABLE = 30, 2  # modelled at once: limits that may be overlooked against time
_FARTHEST_ROW = 4  # spreads of its values: a row further from its limit is not modelled
_ROW_CANDIDATES = 10  # times as many are searched for twins
_BAND_SHARE = 0.49  # of the gap between two opposite limits, that each margin may take


class Prediction(NamedTuple):
    """One row per design. Values are in the outputs' own units near their limits, and compressed far from them."""

    pieces: Array  # of the objective, less the centre's; none if the objective is cheap
    rows: Array  # at most 0 where a constraint is expected to hold
    piece_errors: Array
    row_errors: Array


class _Limit(NamedTuple):
    column: int
    side: float  # 1 for an upper limit, -1 for a lower
    level: float


class _Pooling:
    """Some columns, most wanted first: the first `most` as they are, and the maxima of as many runs of the others."""

    def __init__(self, order: NDArray[np.intp], most: int) -> None:
        self._order = np.concatenate([order[:most], np.sort(order[most:])])
        runs = np.linspace(most, len(order), most, endpoint=False).astype(int)
        self._firsts = np.unique(np.r_[:most, runs]) if len(order) > most else None

    def apply(self, values: Array) -> Array:
        values = values[:, self._order]
        return values if self._firsts is None else np.maximum.reduceat(values, self._firsts, axis=1)


def _nearest(rows: Array, farthest: float) -> NDArray[np.intp]:
    """The rows that could matter, nearest their limits first."""
    spread = np.ptp(rows, axis=0)
    varying = spread > 1e-12 * np.abs(rows).max(axis=0)
    nearness = np.where(varying, (rows.max(axis=0) + rows[0]) / np.where(varying, 2 * spread, 1.0), -np.inf)
    order = np.argsort(-nearness, kind="stable")
    return order[nearness[order] > -farthest]


def _limits(rows: Array, most: int, farthest: float) -> tuple[Array, list[_Limit]]:
    """The constraint rows that could matter, as columns to model and limits on them.

    Rows that are the same quantity share a column, so the two sides of an equality cannot contradict each other.
    """
    rows = rows[:, _nearest(rows, farthest)[: _ROW_CANDIDATES * most]]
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


class LocalModel:
    def __init__(
        self,
        builder: ModelBuilder,
        centre: Point,
        radius: float,
        objective_limit: float | None = None,
        metric: Metric | None = None,
    ) -> None:
        """With an `objective_limit`, staying below it counts among the constraints."""
        self.objective_limit = objective_limit
        self.centre, self.told = centre, builder.archive.told
        self._metric = metric.embedded() if metric and metric.shaped else None
        scaling, points = builder.scaling, builder.archive.around(centre, radius, builder.count, self._metric)
        rows, flags = stack([point.rows for point in points]), builder.archive.flags
        self._composite, covered = builder.composite(points, self._metric)
        composed = self._composite.at_sites if self._composite else {}
        self.exact_objective = 0 in composed  # it is computed from modelled terms
        left_out = [mask for mask in (flags, covered) if len(mask) == rows.shape[1]]
        rows = rows[:, ~np.any(left_out, axis=0)] if left_out else rows
        pieces = stack([point.pieces for point in points])
        pieces = pieces[
            :, np.argsort(-pieces[0])[: 0 if builder.cheap_objective or self.exact_objective else _MOST_PIECES]
        ]
        # A step that changes every variable goes much further than sites that change one each.
        farthest = _FARTHEST_ROW * (scaling.size if builder.linear else 1)
        most = max(_LEAST_ROWS, _ROWS_PER_VARIABLE * scaling.size)
        rows, limits = _limits(rows, most, farthest)
        self.piece_count = count = pieces.shape[1]
        limits = [
            *(_Limit(column, 1.0, centre.objective) for column in range(count)),
            *(limit._replace(column=limit.column + count) for limit in limits),
            *(_Limit(column, 1.0, objective_limit) for column in range(count) if objective_limit is not None),
        ]
        values = np.hstack([pieces, rows])
        self.noise = 0.0  # of the objective
        self._surrogate: Surrogate | None = None
        self._failures: FailureClassifier | None = None
        self._columns = np.zeros(0, dtype=int)
        self._sides, self._levels, self._units = np.zeros((3, 0))
        self.max_margins = np.zeros(0)  # the largest margin that each row can bear
        if values.size:
            self._fit(builder, np.array([point.z for point in points]), values, limits)
        if composed:
            self._select(composed, most, farthest)
        if builder.learn_failures and not all(point.passes for point in builder.archive.points):
            self._failures = FailureClassifier.around(scaling, builder.archive, centre)
        if self._failures:
            self.max_margins = np.append(self.max_margins, 0.0)

    def _fit(self, builder: ModelBuilder, sites: Array, values: Array, limits: list[_Limit]) -> None:
        is_piece = np.arange(values.shape[1]) < self.piece_count
        own_level = np.where(is_piece, self.centre.objective, 0.0)
        low, high = np.minimum(values.min(axis=0), own_level), np.maximum(values.max(axis=0), own_level)
        # An objective's natural zero is 0. A constraint is often a ratio less 1, or 1 less a ratio.
        poles = np.array([np.where(is_piece, 0.0, -1.0), np.where(is_piece, 0.0, 1.0)])
        scales, penalty = Scales.candidates(values, low, high, poles, builder.vary_scales)
        if builder.linear:
            kept = 1 + len(poles) * builder.scaling.positive  # there is too little evidence to choose a shift
            scales, penalty = Scales(scales.signs[:kept], scales.poles[:kept]), penalty[:kept]
        self._surrogate = Surrogate(
            builder.scaling, sites, values, scales, penalty, builder.options(len(sites), builder.winners), self._metric
        )
        builder.winners = self._surrogate.winners
        columns, sides, levels = (np.array(field) for field in zip(*limits, strict=True))
        own = Scales(self._surrogate.scales.signs[columns], self._surrogate.scales.poles[columns])
        reachable = own.reach(levels) > 0
        self._columns, self._sides = columns[reachable], sides[reachable]
        self._levels, self._units = own.apply(levels)[reachable], own.reach(levels)[reachable]
        self.noise = float((self._surrogate.noise[self._columns] * self._units)[: self.piece_count].max(initial=0.0))
        opposite = {(limit.column, -limit.side): limit.level for limit in limits}
        widths = np.array(
            [side * (level - opposite.get((column, side), -side * np.inf)) for column, side, level in limits]
        )
        self.max_margins = np.maximum(_BAND_SHARE * widths[reachable][self.piece_count :], 0.0)

    def _select(self, composed: dict[int, Array], most: int, farthest: float) -> None:
        """Choose what the solver sees of the composed expressions, from their pieces at the sites."""
        pieces, rows = self._arranged(composed)
        self._pieces = _Pooling(np.argsort(-pieces[0]), _MOST_PIECES)
        self.piece_count += self._pieces.apply(pieces).shape[1]
        self._rows = _Pooling(_nearest(rows, farthest), most)
        rows = self._composed(composed)[1]
        sums = rows[:, :, None] + rows[:, None, :]  # constant between two sides of a band
        opposite = np.ptp(sums, axis=0) <= 1e-9 * np.ptp(rows, axis=0)
        bands = np.where(opposite, -sums[0], np.inf).min(axis=0, initial=np.inf)
        self.max_margins = np.append(self.max_margins, np.maximum(_BAND_SHARE * bands, 0.0))

    @staticmethod
    def _arranged(composed: dict[int, Array]) -> tuple[Array, Array]:
        none = next(iter(composed.values()))[:, :0]
        return composed.get(0, none), np.hstack([none, *(rows for index, rows in composed.items() if index)])

    def _composed(self, composed: dict[int, Array], shifted: bool = True) -> tuple[Array, Array]:
        pieces, rows = self._arranged(composed)
        pieces, rows = self._pieces.apply(pieces), self._rows.apply(rows)
        if self.objective_limit is not None:
            rows = np.hstack([rows, pieces - shifted * self.objective_limit])
        return pieces - shifted * self.centre.objective, rows

    def predict(self, z: Array, with_errors: bool = False) -> Prediction:
        values = errors = np.zeros((len(z), 0))
        if self._surrogate:
            scaled, spread = self._surrogate.predict(z, with_errors)
            values = (scaled[:, self._columns] - self._levels) * (self._sides * self._units)
            errors = spread[:, self._columns] * self._units if with_errors else values
        if self._composite:
            composed, spreads = self._composite.predict(z, with_errors)
            pieces, rows = self._composed(composed)
            values = np.hstack([pieces, values, rows])
            pieces, rows = self._composed(spreads, shifted=False) if with_errors else (pieces, rows)
            errors = np.hstack([pieces, errors, rows])
        if self._failures:
            values = np.hstack([values, self._failures.excess(z)[:, None]])
            errors = np.hstack([errors, np.full((len(z), 1), 1.0)])
        count = self.piece_count
        return Prediction(values[:, :count], values[:, count:], errors[:, :count], errors[:, count:])
