"""A local model of a problem's simulated side: its objective, its constraints, and where the simulator fails."""

from typing import NamedTuple

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.local.metric import Metric
from swarmdist.swarm.guided.model_builder import ModelBuilder
from swarmdist.swarm.models.archive import Point, stack
from swarmdist.swarm.models.selection import BAND_SHARE, FARTHEST_ROW, MOST_PIECES, ComposedRows, Limit, near_limits
from swarmdist.swarm.models.surrogate import Scales, Surrogate

_LEAST_ROWS, _ROWS_PER_VARIABLE = 30, 2  # modelled at once: limits that may be overlooked against time
FLAG_LEVEL = 0.4  # where an interpolated flag counts as broken, from 0 at designs that pass to 1 at the others


class Prediction(NamedTuple):
    """One row per design. Values are in the outputs' own units near their limits, and compressed far from them."""

    pieces: Array  # of the objective, less the centre's; none if the objective is cheap
    rows: Array  # at most 0 where a constraint is expected to hold
    piece_errors: Array
    row_errors: Array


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
        self._failures = builder.classifier(centre)
        if builder.patchy and len(flags) == rows.shape[1]:
            rows, flags = np.where(flags, (rows > 0) - FLAG_LEVEL, rows), flags[:0]
        left_out = [mask for mask in (flags, covered) if len(mask) == rows.shape[1]]
        rows = rows[:, ~np.any(left_out, axis=0)] if left_out else rows
        pieces = stack([point.pieces for point in points])
        pieces = pieces[
            :, np.argsort(-pieces[0])[: 0 if builder.cheap_objective or self.exact_objective else MOST_PIECES]
        ]
        # A step that changes every variable goes much further than sites that change one each.
        farthest = FARTHEST_ROW * (scaling.size if builder.linear else 1)
        most = max(_LEAST_ROWS, _ROWS_PER_VARIABLE * scaling.size)
        rows, limits = near_limits(rows, most, farthest)
        self.piece_count = count = pieces.shape[1]
        limits = [
            *(Limit(column, 1.0, centre.objective) for column in range(count)),
            *(limit._replace(column=limit.column + count) for limit in limits),
            *(Limit(column, 1.0, objective_limit) for column in range(count) if objective_limit is not None),
        ]
        values = np.hstack([pieces, rows])
        self.noise = 0.0  # of the objective
        self._surrogate: Surrogate | None = None
        self._columns = np.zeros(0, dtype=int)
        self._sides, self._levels, self._units = np.zeros((3, 0))
        self.max_margins = np.zeros(0)  # the largest margin that each row can bear
        if values.size:
            self._fit(builder, np.array([point.z for point in points]), values, limits)
        if composed:
            self._composed = ComposedRows(composed, most, farthest, objective_limit)
            self.piece_count += self._composed.piece_count
            self.max_margins = np.append(self.max_margins, self._composed.max_margins)
        if self._failures:
            self.max_margins = np.append(self.max_margins, 0.0)

    def _fit(self, builder: ModelBuilder, sites: Array, values: Array, limits: list[Limit]) -> None:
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
        self.max_margins = np.maximum(BAND_SHARE * widths[reachable][self.piece_count :], 0.0)

    def predict(self, z: Array, with_errors: bool = False) -> Prediction:
        values = errors = np.zeros((len(z), 0))
        if self._surrogate:
            scaled, spread = self._surrogate.predict(z, with_errors)
            values = (scaled[:, self._columns] - self._levels) * (self._sides * self._units)
            errors = spread[:, self._columns] * self._units if with_errors else values
        if self._composite:
            composed, spreads = self._composite.predict(z, with_errors)
            pieces, rows = self._composed.apply(composed)
            values = np.hstack([pieces - self.centre.objective, values, rows])
            pieces, rows = self._composed.apply(spreads, are_errors=True) if with_errors else (pieces, rows)
            errors = np.hstack([pieces, errors, rows])
        if self._failures:
            values = np.hstack([values, self._failures.excess(z)[:, None]])
            errors = np.hstack([errors, np.full((len(z), 1), 1.0)])
        count = self.piece_count
        return Prediction(values[:, :count], values[:, count:], errors[:, :count], errors[:, count:])
