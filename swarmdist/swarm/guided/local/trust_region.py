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
    """The radius after a step of some length, that earned `ratio` of the gain foreseen.

    At a `pace` of 1 it halves after a miss, and at a `growth` of 1 it doubles after a good step to its edge.
    """
    shrink: float = 2**pace
    if ratio <= 0:
        return min(radius, max(length, radius / shrink) / shrink)
    if ratio >= 0.5:
        length = length * 2**growth
    return min(max(radius / shrink, length), 1.0)


class TrustRegion:
    """A box round a centre, within a ball of the reals. A learnt metric makes that ball an ellipsoid.

    It spans at least a level each way, or none. Categories and inactive variables are fixed.
    """

    def __init__(
        self, state: SearchState, centre: Array, radius: float, metric: Metric | None = None, holds_levels: bool = False
    ) -> None:
        scaling = state.scaling
        self._state = state
        self.centre = centre
        self.radius = radius
        self.metric = metric or Metric(scaling)
        self.ball = 1.0 if self.metric.shaped else _BALL  # its radius, in radii
        only_levels = bool(scaling.discrete.all())
        self.levels_move = only_levels or (radius >= _LEVELS_FREEZE and not holds_levels)

        reach = radius * np.linalg.norm(self.metric.axes, axis=1)
        low, high = scaling.snap(centre - reach), scaling.snap(centre + reach)
        if scaling.has_levels and self.levels_move:
            down, up = scaling.neighbours(centre, 2 if only_levels else 1)
            low, high = np.minimum(low, down), np.maximum(high, up)
        inactive, _ = state.inactive_axes(centre)
        fixed = scaling.unordered | inactive
        if holds_levels and scaling.is_mixed:
            fixed = fixed | scaling.discrete
        self.low = np.where(fixed, centre, low)
        self.high = np.where(fixed, centre, high)
        widths = np.maximum(radius, np.maximum(centre - self.low, self.high - centre))
        self.frame: Array = self.metric.axes * np.where(scaling.discrete, widths, radius)  # its columns span the region

    def length(self, z: Array) -> float:
        """The length of the step from the centre to a design: the least radius at which the region would hold it."""
        scaling = self._state.scaling
        offset = self.metric.inverse @ (z - self.centre)
        by_ball = np.linalg.norm(offset[~scaling.discrete]) / self.ball
        return float(np.abs(offset)[~scaling.unordered].max(initial=by_ball))

    def is_poised(self) -> bool:
        """Whether the results and the designs in flight show the slope along every axis."""
        return bool(self._uncertainties(self._axis_ends).max(initial=0.0) < _POISED)

    def probe(self) -> Array | None:
        """A design at the region's edge, in the direction of which the results and the designs in flight say least.

        That is along one of the region's axes, unless those are all known well or taken.
        """
        state = self._state
        count = len(self._axis_ends)
        if not count:
            return None
        ends = state.rng.permutation(self._axis_ends)
        mixed = self.centre + state.rng.uniform(-1, 1, (count, count)) @ (ends - self.centre) / np.sqrt(count)

        def score(z: Array) -> Array:
            is_mixed = squared_distances(z, ends).min(axis=1) > ROUNDING * self.radius**2
            scores: Array = np.log(self._uncertainties(z)) + state.modeller.log_chance_to_work(z)
            scores[is_mixed] -= _BLIND
            return scores

        clearance = _BLIND * float(np.linalg.norm(self.frame, axis=0).min())
        return pick(state, np.vstack([ends, mixed]), score, clearance)

    @cached_property
    def _axis_ends(self) -> Array:
        """The ends of the region's axes. A level is changed however small the radius.

        So is a category, if there are no reals. Beside reals it would take most of the probes, and show no slope.
        """
        scaling, centre = self._state.scaling, self.centre
        axes = self.frame.T[(self.high > self.low) | (scaling.unordered & self.levels_move & (not scaling.is_mixed))]
        moves = np.vstack([axes, -axes])
        down, up = scaling.neighbours(centre)
        ends = np.where(moves > 0, np.maximum(centre + moves, up), np.minimum(centre + moves, down))
        return scaling.snap(np.where(moves == 0, centre, ends))

    def _directions(self, z: Array) -> tuple[Array, Array]:
        """The unit vectors from the centre to some designs, in the metric; and a column of their distances in radii."""
        embed = self._state.scaling.embed
        offsets = (embed(z) - embed(self.centre)) @ self.metric.embedded()
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True) + TINY
        return offsets / lengths, lengths / self.radius

    @cached_property
    def _covariance(self) -> Array:
        """The covariance of the slopes, given the results and the designs in flight. It is 1 where none has gone."""
        state = self._state
        known, lengths = self._directions(np.vstack([*(point.z for point in state.archive.results), state.in_flight()]))
        known *= np.minimum(lengths, 1.0) / np.maximum(lengths / _NEAR, 1.0) ** 2 / _BLIND
        return np.asarray(np.linalg.inv(known.T @ known + np.eye(known.shape[1])))

    def _uncertainties(self, z: Array) -> Array:
        """The variance of the slope towards each design. It counts less for one that falls short of the edge."""
        directions, lengths = self._directions(z)
        variances = ((directions @ self._covariance) * directions).sum(axis=1)
        return np.asarray(variances * np.minimum(lengths[:, 0], 1.0))
