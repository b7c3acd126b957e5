"""The edge of a region in which the simulator fails."""

from dataclasses import dataclass

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.models.archive import Archive, Point, squared_distances
from swarmdist.swarm.models.least_distance import shortest
from swarmdist.swarm.models.scaling import Scaling

_CURVATURE = 0.01  # the weight of the term that lets the edge be a sphere; a plane is preferred
_LEVEL = -0.35  # between -1, at the last designs that worked, and 1, at the first that failed
_BIAS = 10.0  # the weight of the constant term, which is hardly penalised
_NEIGHBOURS = (25, 10, 5)  # results per variable, tried in turn: a wide view against one that can be separated
_GAP = 1e-2  # asked of each side, so that a narrow gap is not taken for none
_FAILURE_REACH = 3  # half the power of distance by which a failure's warning fades


def chance_to_work(scaling: Scaling, archive: Archive, z: Array) -> Array:
    """Of some designs, by inverse-distance weights."""
    works = np.array([point.ok for point in archive.points])
    if works.all():
        return np.ones(len(z))
    weights = (squared_distances(scaling.embed(z), archive.places) + 1e-12) ** -_FAILURE_REACH
    return np.asarray(weights @ works / weights.sum(axis=1) + 1e-9)


@dataclass(frozen=True, slots=True)
class FailureClassifier:
    """The surface of widest margin between the designs that worked and those that failed."""

    scaling: Scaling
    origin: Array
    scale: float
    weights: Array

    @staticmethod
    def _terms(offsets: Array) -> Array:
        squares = (offsets**2).sum(axis=1, keepdims=True)
        return np.hstack([offsets, _CURVATURE * squares, np.full_like(squares, _BIAS)])

    def excess(self, z: Array) -> Array:
        """At most 0 on the side that works."""
        return self._terms((self.scaling.features(z, False) - self.origin) / self.scale) @ self.weights - _LEVEL

    @classmethod
    def around(cls, scaling: Scaling, archive: Archive, centre: Point, with_flags: bool) -> "FailureClassifier | None":
        """None if no failure is near, or if failures are scattered among successes, and so mark out no region."""
        points = [archive.points[index] for index in np.argsort(archive.distances(centre.z), kind="stable")]
        origin, size = scaling.features(centre.z, False), archive.places.shape[1] + 1
        for count in (each * size for each in _NEIGHBOURS):
            signs = np.array([-1.0 if (point.passes if with_flags else point.ok) else 1.0 for point in points[:count]])
            if signs.max() < 0 or signs.min() > 0:
                break
            offsets = scaling.features(np.array([point.z for point in points[:count]]), False) - origin
            scale = float(np.linalg.norm(offsets, axis=1).max()) or 1.0
            weights = shortest(signs[:, None] * cls._terms(offsets / scale), np.full(len(signs), _GAP))
            if weights is not None:
                return cls(scaling, origin, scale, 1 / _GAP * weights)
        return None
