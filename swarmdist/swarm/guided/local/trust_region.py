"""A trust region: its extent, the one rule for its radius, and the probes that keep the results in it well poised."""

from functools import cached_property

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.candidates import pick
from swarmdist.swarm.guided.local.metric import Metric
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models.numerics import ROUNDING, TINY, squared_distances

FIRST_RADIUS = 0.4  # of the box: long first steps against a model of few results
_LEVELS_FREEZE = 0.01  # below this radius, discrete variables stay as they are while the reals are polished
_NEAR = 4.0  # radii: further results say ever less of the slopes
_BALL = 3.0  # radii. In many variables this cuts the corners off the box, where a linear model would zigzag
_POISED = 0.05  # the most of a slope's variance that poised results leave
_BLIND = 0.15  # radii: near results that reach less far along a direction say nothing of it


def resized(radius: float, length: float, ratio: float, pace: float = 0.5, growth: float = 0.5) -> float:
    """The radius after a step that earned `ratio` of the gain foreseen. At a `pace` of 1 it halves after a miss, and at
    a `growth` of 1 it doubles after a good step to its edge."""
    if ratio <= 0:
        return min(radius, max(length, radius / 2**pace) / 2**pace)
    return min(max(radius / 2**pace, length * 2 ** (growth * (ratio >= 0.5))), 1.0)


class TrustRegion:
    """A box round a centre, within a ball of the reals. A learnt metric makes that ball an ellipsoid.

    It spans at least a level each way, or none; categories, and variables that play no part, are fixed.
    """

    def __init__(self, state: SearchState, centre: Array, radius: float, metric: Metric | None = None) -> None:
        self._state, self.centre, self.radius = state, centre, radius
        self.metric = metric = metric or Metric(state.scaling)
        scaling, reach = state.scaling, radius * np.linalg.norm(metric.axes, axis=1)
        self.ball = 1.0 if metric.shaped else _BALL  # its radius, in radii
        low, high = scaling.snap(centre - reach), scaling.snap(centre + reach)
        self.levels_move = radius >= _LEVELS_FREEZE or bool(scaling.discrete.all())
        if scaling.has_levels and self.levels_move:
            down, up = scaling.neighbours(centre, 2 if scaling.discrete.all() else 1)
            low, high = np.minimum(low, down), np.maximum(high, up)
        held = scaling.unordered | state.at_rest(centre)[0]
        self.low, self.high = (np.where(held, centre, end) for end in (low, high))
        widths = np.maximum(radius, np.maximum(centre - self.low, self.high - centre))
        self.frame: Array = metric.axes * np.where(scaling.discrete, widths, radius)  # its columns span the region

    def length(self, z: Array) -> float:
        """Of a step from the centre, in the terms of the radius."""
        scaling, offset = self._state.scaling, self.metric.inverse @ (z - self.centre)
        round_ = np.linalg.norm(offset[~scaling.discrete]) / self.ball
        return float(np.abs(offset)[~scaling.unordered].max(initial=round_))

    def _directions(self, z: Array) -> tuple[Array, Array]:
        """From the centre to some designs, as unit vectors in the metric; and a column of their distances in radii."""
        offsets = (self._state.scaling.embed(z) - self._state.scaling.embed(self.centre)) @ self.metric.embedded()
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True) + TINY
        return offsets / lengths, lengths / self.radius

    @cached_property
    def _covariance(self) -> Array:
        """Of the slopes, given the results and the designs in flight. It is 1 along a direction that none has."""
        state = self._state
        known, lengths = self._directions(np.vstack([*(own.z for own in state.archive.results), state.in_flight()]))
        known *= np.minimum(lengths, 1.0) / np.maximum(lengths / _NEAR, 1.0) ** 2 / _BLIND
        return np.asarray(np.linalg.inv(known.T @ known + np.eye(known.shape[1])))

    def _doubts(self, z: Array) -> Array:
        own, lengths = self._directions(z)
        return np.asarray(((own @ self._covariance) * own).sum(axis=1) * np.minimum(lengths[:, 0], 1.0))

    @cached_property
    def _poles(self) -> Array:
        """The ends of the region's axes. A level or a category is changed however small the radius."""
        scaling, centre = self._state.scaling, self.centre
        axes = self.frame.T[(self.high > self.low) | (scaling.unordered & self.levels_move)]
        moves, (down, up) = np.vstack([axes, -axes]), scaling.neighbours(centre)
        ends = np.where(moves > 0, np.maximum(centre + moves, up), np.minimum(centre + moves, down))
        return scaling.snap(np.where(moves == 0, centre, ends))

    def is_poised(self) -> bool:
        return bool(self._doubts(self._poles).max(initial=0.0) < _POISED)

    def probe(self) -> Array | None:
        """A design at the region's edge, in the direction of which the results and the designs in flight say least.

        That is along one of the region's axes, unless those are all known well or taken.
        """
        state, poles = self._state, self._state.rng.permutation(self._poles)
        mixed = self.centre + state.rng.uniform(-1, 1, (len(poles),) * 2) @ (poles - self.centre) / np.sqrt(len(poles))

        def score(z: Array) -> Array:
            is_mixed = squared_distances(z, poles).min(axis=1) > ROUNDING * self.radius**2
            return np.asarray(np.log(self._doubts(z)) + state.modeller.log_chance_to_work(z) - _BLIND * is_mixed)

        clearance = _BLIND * float(np.linalg.norm(self.frame, axis=0).min())
        return pick(state, np.vstack([poles, mixed]), score, clearance) if len(poles) else None
