"""A model of every objective and constraint over a wide region: a whole front, or all that averages out noise."""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.local_model import FLAG_LEVEL, Prediction
from swarmdist.swarm.guided.model_builder import ModelBuilder
from swarmdist.swarm.models.archive import Point, stack
from swarmdist.swarm.models.composite import variables_at
from swarmdist.swarm.models.selection import FARTHEST_ROW, Pooling, nearest_rows
from swarmdist.swarm.models.surrogate import Evidence, Scales, Surrogate

_MOST_ROWS = 30  # modelled one by one, and as many runs of the others by their maxima: detail against time
_TIES, _BEYOND_RESULTS = 3, 3.0  # results that mark a floor; and otherwise, spreads below the least
_UNDEFINED = 1e30


def log_chance_met(rows: Array, errors: Array) -> Array:
    """The logarithm of the chance that each design meets all of its rows."""
    return np.asarray(log_ndtr(-rows / (errors + 1e-100)).sum(axis=1))


def _floors(objectives: Array, typical: Array) -> Array:
    """How low each objective may be hoped to go: some way below the results, unless several share the least."""
    least = objectives.min(axis=0)
    spread = typical - least
    shared = (objectives <= least + 1e-9 * spread).sum(axis=0) >= _TIES
    return np.asarray(least - _BEYOND_RESULTS * spread * ~shared)


class ResponseModel:
    """Its predictions have the objectives themselves as their `pieces`. Cheap ones are exact."""

    def __init__(self, builder: ModelBuilder, points: Sequence[Point], evidence: Evidence) -> None:
        self.told, self._scaling, self._box = builder.archive.told, builder.scaling, builder.grey_box
        self._noisy = evidence.repeats is not None
        self._composite, covered = builder.composite(list(points), None, evidence)
        composed = self._composite.at_sites if self._composite else {}
        objectives, rows = np.array([point.objectives for point in points]), stack([point.rows for point in points])
        self.objective_count = objectives.shape[1]
        self.typical = np.quantile(objectives, 0.75, axis=0)
        self.floors = _floors(objectives, self.typical)
        self._direct = [j for j in range(self.objective_count) if -j not in composed and -j not in self._box.exact]
        flags, aligned = builder.archive.flags, len(covered) == rows.shape[1]
        if len(flags) == rows.shape[1]:
            rows = np.where(flags, (rows > 0) - FLAG_LEVEL, rows)
        self._row_count = rows.shape[1]
        near = nearest_rows(rows, FARTHEST_ROW)
        near = near[~covered[near]] if aligned else near
        self.single_rows = near[:_MOST_ROWS]  # of a result; a prediction's rows begin with them
        self._links = [index for index in composed if index > 0]
        pieces = np.hstack([rows[:, :0], *(composed[index] for index in self._links)])
        self._composed_rows = Pooling(nearest_rows(pieces, FARTHEST_ROW), _MOST_ROWS)
        values = np.hstack([objectives[:, self._direct], Pooling(near, _MOST_ROWS).apply(rows)])
        self._surrogate: Surrogate | None = None
        if values.size:
            is_row = np.arange(values.shape[1]) >= len(self._direct)
            own = np.where(is_row, 0.0, values[0])
            low, high = np.minimum(values.min(axis=0), own), np.maximum(values.max(axis=0), own)
            poles = np.array([-1.0 * is_row, 1.0 * is_row])
            # An objective is predicted beyond its data, so no pole lies close to them.
            scales, penalty = Scales.candidates(values, low, high, poles, builder.vary_scales, roomy=~is_row)
            options = builder.options(len(points), builder.winners, self._noisy)
            sites = np.array([point.z for point in points])
            if not self._noisy:
                options = [
                    *(own for own in options if not own.stretches),
                    *builder.stretched(sites, objectives, self._direct),
                ]
            self._surrogate = Surrogate(builder.scaling, sites, values, scales, penalty, options, evidence=evidence)
            builder.winners = self._surrogate.winners

    def predict(self, z: Array, with_errors: bool = False) -> Prediction:
        """Rows are in their own units near their limits, and compressed far from them."""
        objectives, objective_errors = np.zeros((2, len(z), self.objective_count))
        rows = row_errors = np.zeros((len(z), 0))
        if self._surrogate:
            scales, count = self._surrogate.scales, len(self._direct)
            scaled, spread = self._surrogate.predict(z, with_errors)
            spread = spread if with_errors else np.zeros_like(scaled)
            natural, limits = self._surrogate.expected(scaled), np.zeros(scaled.shape[1])
            objectives[:, self._direct] = natural[:, :count]
            objective_errors[:, self._direct] = (spread * scales.reach(natural))[:, :count]
            units = scales.reach(limits)[count:]
            rows = (scaled + self._surrogate.skew - scales.apply(limits))[:, count:] * units
            row_errors = spread[:, count:] * units
        if self._composite:
            composed, spreads = self._composite.predict(z, with_errors)
            for index in composed.keys() - self._links:
                largest = np.arange(len(z)), composed[index].argmax(axis=1)
                objectives[:, -index], objective_errors[:, -index] = composed[index][largest], spreads[index][largest]
            rows, row_errors = (
                np.hstack([own, self._composed_rows.apply(np.hstack([own[:, :0], *(more[i] for i in self._links)]))])
                for own, more in ((rows, composed), (row_errors, spreads))
            )
        variables = variables_at(self._box, self._scaling, z) if self._box.exact else {}
        for index, cut in self._box.exact.items():
            objectives[:, -index] = np.atleast_2d(cut.pieces({}, variables)).max(axis=1)
        return Prediction(np.where(np.isfinite(objectives), objectives, _UNDEFINED), rows, objective_errors, row_errors)

    def row_noise(self) -> Array:
        """The deviation of each predicted row near its limit, or 0 where that is not known."""
        noise = np.zeros(self._composed_rows.count)
        if not self._surrogate:
            return noise
        units = self._surrogate.scales.reach(np.zeros(len(self._surrogate.noise)))
        return np.append((self._surrogate.noise * units)[len(self._direct) :], noise)

    def natural_rows(self, seen: Point, doubt: float) -> Array:
        """A result's rows in their own units, with predictions plus `doubt` errors in place of those that have any."""
        rows, z = seen.rows.copy(), seen.z[None]
        if self._surrogate and len(rows) == self._row_count:
            scaled, spread = self._surrogate.predict(z, with_errors=True)
            natural = self._surrogate.expected(scaled + doubt * spread)[0, len(self._direct) :]
            rows[self.single_rows] = natural[: len(self.single_rows)]
        if self._composite and seen.terms:
            (composed, errors), ends = self._composite.predict(z, True), np.cumsum([0, 0, *seen.terms.rows])
            for index in self._links:
                rows[ends[index] : ends[index + 1]] = (composed[index] + doubt * errors[index]).max()
        return rows
