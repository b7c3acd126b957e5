"""A trust region, and whether the results cover it."""

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.knowledge import Knowledge

_LEVELS_FREEZE = 0.01  # below this radius, discrete variables stay as they are while the reals are polished
_NEAR = 4.0  # radii: further results do not count
_BLIND = 0.15  # radii: near results must reach this far along a direction


class Region:
    """A box round a centre. It spans at least a level each way, or none; categories are fixed."""

    def __init__(self, knowledge: Knowledge, centre: Array, radius: float) -> None:
        self._knowledge, self._centre = knowledge, centre
        chart = knowledge.chart
        low, high = chart.snap(centre - radius), chart.snap(centre + radius)
        self.levels_move = radius >= _LEVELS_FREEZE or bool(chart.discrete.all())
        if chart.has_levels and self.levels_move:
            down, up = chart.neighbours(centre, 2 if chart.discrete.all() else 1)
            low, high = np.minimum(low, down), np.maximum(high, up)
        self.low, self.high = (np.where(chart.unordered, centre, end) for end in (low, high))
        self.widths: Array = np.maximum(radius, np.maximum(centre - self.low, self.high - centre))

    def has_blind_spot(self) -> bool:
        """Whether there is a direction in which the results near the centre hardly differ."""
        knowledge, chart, archive = self._knowledge, self._knowledge.chart, self._knowledge.archive
        free, ordered = self.high > self.low, np.count_nonzero(~chart.unordered)
        places = np.vstack([archive.places[[point.ok for point in archive.points]], knowledge.in_flight()])
        offsets = places - chart.embed(self._centre)
        offsets[:, :ordered] /= self.widths[~chart.unordered]
        lengths = np.abs(offsets).max(axis=1)
        near = (offsets / np.maximum(lengths, 1.0)[:, None])[lengths <= _NEAR, :ordered][:, free[~chart.unordered]]
        return bool(np.any(np.linalg.eigvalsh(near.T @ near) < _BLIND**2))
