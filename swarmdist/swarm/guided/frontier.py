"""The edge of a region in which the simulator fails."""

from dataclasses import dataclass

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.archive import Archive, Point
from swarmdist.swarm.guided.chart import Chart
from swarmdist.swarm.guided.leastdistance import shortest

_CURVATURE = 0.2  # the weight of the term that lets the edge be a sphere; a plane is preferred
_LEVEL = -0.2  # between -1, at the last designs that worked, and 1, at the first that failed


@dataclass(frozen=True, slots=True)
class Frontier:
    """The surface of widest margin between the designs that worked and those that failed."""

    chart: Chart
    origin: Array
    scale: float
    weights: Array

    @staticmethod
    def _terms(offsets: Array) -> Array:
        squares = (offsets**2).sum(axis=1, keepdims=True)
        return np.hstack([offsets, _CURVATURE * squares, np.full_like(squares, 10.0)])

    def excess(self, z: Array) -> Array:
        """At most 0 on the side that works."""
        return self._terms((self.chart.features(z, False) - self.origin) / self.scale) @ self.weights - _LEVEL

    @classmethod
    def around(cls, chart: Chart, archive: Archive, centre: Point) -> "Frontier | None":
        """None if no failure is near, or if failures are scattered among successes, and so mark out no region."""
        points = [archive.points[index] for index in np.argsort(archive.distances(centre.z), kind="stable")]
        origin, size = chart.features(centre.z, False), archive.places.shape[1] + 1
        for count in (25 * size, 10 * size, 5 * size):
            signs = np.array([-1.0 if point.ok else 1.0 for point in points[:count]])
            if signs.max() < 0:
                break
            offsets = chart.features(np.array([point.z for point in points[:count]]), False) - origin
            scale = float(np.linalg.norm(offsets, axis=1).max()) or 1.0
            weights = shortest(signs[:, None] * cls._terms(offsets / scale), np.full(len(signs), 1e-2))
            if weights is not None:
                return cls(chart, origin, scale, 1e2 * weights)
        return None
