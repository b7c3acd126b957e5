"""A trust region, and whether the results cover it."""

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.state import SearchState

_LEVELS_FREEZE = 0.01  # below this radius, discrete variables stay as they are while the reals are polished
_NEAR = 4.0  # radii: further results do not count
_LEAST_SPREAD = 0.15  # radii: near results must reach this far along a direction


class TrustRegion:
    """A box round a centre. It spans at least a level each way, or none; categories are fixed."""

    def __init__(self, state: SearchState, centre: Array, radius: float) -> None:
        self._state, self._centre = state, centre
        scaling = state.scaling
        low, high = scaling.snap(centre - radius), scaling.snap(centre + radius)
        self.levels_move = radius >= _LEVELS_FREEZE or bool(scaling.discrete.all())
        if scaling.has_levels and self.levels_move:
            down, up = scaling.neighbours(centre, 2 if scaling.discrete.all() else 1)
            low, high = np.minimum(low, down), np.maximum(high, up)
        self.low, self.high = (np.where(scaling.unordered, centre, end) for end in (low, high))
        self.widths: Array = np.maximum(radius, np.maximum(centre - self.low, self.high - centre))

    def is_poised(self) -> bool:
        """Whether the results near the centre differ in every direction."""
        state, scaling, archive = self._state, self._state.scaling, self._state.archive
        free, ordered = self.high > self.low, np.count_nonzero(~scaling.unordered)
        places = np.vstack([archive.places[[point.ok for point in archive.points]], state.in_flight()])
        offsets = places - scaling.embed(self._centre)
        offsets[:, :ordered] /= self.widths[~scaling.unordered]
        lengths = np.abs(offsets).max(axis=1)
        near = (offsets / np.maximum(lengths, 1.0)[:, None])[lengths <= _NEAR, :ordered][:, free[~scaling.unordered]]
        return not np.any(np.linalg.eigvalsh(near.T @ near) < _LEAST_SPREAD**2)
