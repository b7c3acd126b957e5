"""A trust region, and whether the results cover it."""

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.local.metric import Metric
from swarmdist.swarm.guided.state import SearchState

_LEVELS_FREEZE = 0.01  # below this radius, discrete variables stay as they are while the reals are polished
_NEAR = 4.0  # radii: further results do not count
_LEAST_SPREAD = 0.15  # radii: near results must reach this far along a direction


class TrustRegion:
    """A box round a centre, or for reals the ellipsoid of a learnt metric.

    It spans at least a level each way, or none; categories, and variables that play no part, are fixed.
    """

    def __init__(self, state: SearchState, centre: Array, radius: float, metric: Metric) -> None:
        self._state, self.centre, self.radius, self.metric = state, centre, radius, metric
        scaling, reach = state.scaling, radius * np.abs(metric.axes).sum(axis=1)
        low, high = scaling.snap(centre - reach), scaling.snap(centre + reach)
        self.levels_move = radius >= _LEVELS_FREEZE or bool(scaling.discrete.all())
        if scaling.has_levels and self.levels_move:
            down, up = scaling.neighbours(centre, 2 if scaling.discrete.all() else 1)
            low, high = np.minimum(low, down), np.maximum(high, up)
        held = scaling.unordered | state.at_rest(centre)[0]
        self.low, self.high = (np.where(held, centre, end) for end in (low, high))
        widths = np.maximum(radius, np.maximum(centre - self.low, self.high - centre))
        self.widths: Array = np.where(metric.reals, radius, widths)  # along each of the metric's axes
        self.frame: Array = metric.axes * self.widths  # its columns span the region

    def length(self, z: Array) -> float:
        """Of a step from the centre, in the terms of the radius."""
        offset = self.metric.inverse @ (z - self.centre)
        if self.metric.shaped:
            offset[self.metric.reals] = np.linalg.norm(offset[self.metric.reals])
        return float(np.abs(offset)[~self._state.scaling.unordered].max(initial=0.0))

    def blind_direction(self) -> Array | None:
        """A step to the region's edge in a direction along which the results near the centre hardly differ."""
        state, scaling, archive = self._state, self._state.scaling, self._state.archive
        free, ordered = self.high > self.low, np.count_nonzero(~scaling.unordered)
        places = np.vstack([archive.places[[point.ok for point in archive.points]], state.in_flight()])
        offsets = (places - scaling.embed(self.centre)) @ self.metric.embedded()
        offsets[:, :ordered] /= self.widths[~scaling.unordered]
        lengths = np.abs(offsets).max(axis=1)
        near = (offsets / np.maximum(lengths, 1.0)[:, None])[lengths <= _NEAR, :ordered][:, free[~scaling.unordered]]
        spreads, directions = np.linalg.eigh(near.T @ near)
        blind = directions[:, spreads < _LEAST_SPREAD**2]
        if not blind.size:
            return None
        direction = blind @ state.rng.standard_normal(blind.shape[1]) if blind.shape[1] > 1 else blind[:, 0]
        return np.asarray(self.frame[:, free] @ direction / np.linalg.norm(direction))
