"""A trust region, and the directions in it that the results say too little about."""

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.knowledge import Knowledge
from swarmdist.swarm.guided.model import LocalModel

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

    def blind_spots(self) -> Array:
        """Orthonormal directions, one per row, in units of the widths."""
        knowledge, chart, archive = self._knowledge, self._knowledge.chart, self._knowledge.archive
        free, ordered = self.high > self.low, np.count_nonzero(~chart.unordered)
        places = np.vstack([archive.places[[point.ok for point in archive.points]], knowledge.in_flight()])
        offsets = places - chart.embed(self._centre)
        offsets[:, :ordered] /= self.widths[~chart.unordered]
        lengths = np.abs(offsets).max(axis=1)
        near = (offsets / np.maximum(lengths, 1.0)[:, None])[lengths <= _NEAR, :ordered][:, free[~chart.unordered]]
        squares, vectors = np.linalg.eigh(near.T @ near)
        directions = np.zeros((len(squares), chart.size))
        directions[:, free] = vectors.T
        blind: Array = directions[squares < _BLIND**2]
        return blind

    def probe(self, model: LocalModel) -> Array | None:
        """A new design in a blind spot, if the cheap constraints leave any: the most promising of a few."""
        knowledge, chart = self._knowledge, self._knowledge.chart
        blind = self.blind_spots()
        if not len(blind):
            return None
        moves = knowledge.rng.standard_normal((6, len(blind))) @ blind
        moves /= np.sqrt(np.abs(moves).max(axis=1) * np.linalg.norm(moves, axis=1))[:, None]
        z = chart.snap(self._centre + np.vstack([moves, -moves]) * self.widths * np.where(chart.discrete, 1.0, 0.7))
        pieces, rows, _, _ = model.predict(z)
        broken = np.maximum(rows, 0.0) / (np.abs(rows).max(axis=0) + 1e-100)
        for index in np.lexsort((pieces.max(axis=1, initial=-np.inf), broken.sum(axis=1))):
            if np.linalg.norm(blind @ ((z[index] - self._centre) / self.widths)) < 0.25:
                continue
            design = knowledge.cheap.project(z[index], iterations=5)
            if design is not None and knowledge.is_new(design):
                offset = (design - self._centre) / self.widths
                if np.linalg.norm(blind @ offset) >= 0.2 and np.abs(offset).max() <= 2:
                    return design
        return None
