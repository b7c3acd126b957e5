"""The search for a better patch, where flags part the designs that pass into several.

A flag has no slope to follow, and its model believes in whatever the results happen to share. So this spreads over the
designs that promise a better objective, and favours the values of each variable that have been tried least there.
"""

import numpy as np
from scipy.special import log_ndtr

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.local_model import LocalModel
from swarmdist.swarm.guided.response import log_chance_met
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.classifier import chance_to_work

REACH, SPARSITY = 0.3, 0.3  # of its model; and a draw changes each variable with a chance of size ** -sparsity
_DRAWS = 800
_OVERSHOOT = 0.15  # of a range, on either side: puts some draws on the bounds
_LEAST_CHANCE = 0.05  # of meeting the rows, whatever the model says
_FAILURE_WEIGHT = 2  # a failure teaches nothing of the flags
_AMBITION = 0.5  # of the gap, by which a design should beat the leader
_GRID, _BANDWIDTH = np.linspace(0, 1, 41), 0.12  # for counting the values that have been tried


class Rivals:
    """The designs that would lead but for a few flags."""

    def __init__(self, state: SearchState, leader: Point) -> None:
        self._state, self._leader = state, leader
        wanted = state.builder.patchy and leader.feasible and "patches" not in state.without
        barred = (point for point in state.archive.points if point.ok and not point.passes) if wanted else ()
        self._better = sorted((p for p in barred if p.objective < leader.objective), key=lambda p: p.objective)
        broken = {point: int((point.rows > 0).sum()) for point in self._better[: len(self._better) // 2 + 1]}
        fewest = min(broken.values(), default=0)
        self.members = [point for point, count in broken.items() if count == fewest]
        # What a better patch is likely to gain.
        self.gap = leader.objective - self.members[len(self.members) // 2].objective if self.members else 0.0

    def draws(self) -> Array:
        """Rivals with some variables drawn anew."""
        scaling, rng = self._state.scaling, self._state.rng
        z = np.array([point.z for point in self.members])[rng.integers(len(self.members), size=_DRAWS)]
        fresh = np.where(
            scaling.unordered, scaling.from_unit(rng.random(z.shape)), rng.uniform(-_OVERSHOOT, 1 + _OVERSHOOT, z.shape)
        )
        return np.where(rng.random(z.shape) < scaling.size**-SPARSITY, fresh, z)

    def model(self) -> LocalModel:
        return LocalModel(self._state.builder, self.members[self._state.rng.integers(len(self.members))], REACH)

    def acquisition(self, model: LocalModel, z: Array) -> Array:
        state = self._state
        pieces, rows, piece_errors, row_errors = model.predict(z, with_errors=True)
        acquisition = np.logaddexp(log_chance_met(rows, row_errors), np.log(_LEAST_CHANCE)) - self._crowding(z)
        acquisition += _FAILURE_WEIGHT * np.log(chance_to_work(state.scaling, state.archive, z))
        if model.piece_count:
            wanted = model.centre.objective - self._leader.objective + _AMBITION * self.gap
            acquisition += log_ndtr(-(pieces + wanted) / (piece_errors + 1e-100)).min(axis=1)
        return np.asarray(acquisition)

    def _crowding(self, z: Array) -> Array:
        """The mean over the variables of the logarithm of how often a value has been tried, or is in flight."""
        embed = self._state.scaling.embed
        tried = np.vstack([embed(np.array([point.z for point in self._better])), self._state.in_flight()])
        counts = np.exp(-0.5 * ((_GRID[:, None, None] - tried) / _BANDWIDTH) ** 2).sum(axis=1)
        cells = np.rint(np.clip(embed(z), 0, 1) * (len(_GRID) - 1)).astype(int)
        return np.asarray(np.take_along_axis(np.log1p(counts), cells, axis=0).mean(axis=1))
