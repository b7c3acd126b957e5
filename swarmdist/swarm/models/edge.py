"""The edge of a region in which the simulator fails, or a pass/fail output is broken."""

from dataclasses import dataclass

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.models.archive import Archive
from swarmdist.swarm.models.numerics import shortest
from swarmdist.swarm.models.scaling import Scaling

LEVEL = 0.35  # of the way from a design that passes to one that does not, at which the edge is taken to lie
_CURVATURE = 0.01  # the weight of the term that lets the edge be a sphere; a plane is preferred
_BIAS = 10.0  # the weight of the constant term, which is hardly penalised
_NEIGHBOURS = 25  # results per variable, or half as many in turn: a wide view against one that can be separated
_GAP = 1e-2  # asked of each side, so that a narrow gap is not taken for none


def _terms(offsets: Array) -> Array:
    squares = (offsets**2).sum(axis=1, keepdims=True)
    return np.hstack([offsets, _CURVATURE * squares, np.full_like(squares, _BIAS)])


@dataclass(frozen=True, slots=True)
class Edge:
    """The surface of widest margin between the designs that pass and the others."""

    scaling: Scaling
    origin: Array
    scale: float
    weights: Array

    def row(self, z: Array) -> Array:
        """At most 0 on the side that passes. The two sides' nearest designs are 2 apart."""
        return _terms((self.scaling.features(z, False) - self.origin) / self.scale) @ self.weights + 1 - 2 * LEVEL

    @classmethod
    def around(cls, scaling: Scaling, archive: Archive, centre: Array, with_flags: bool) -> "Edge | None":
        """None if no failure is near, or if failures are scattered among successes, and so mark out no region."""
        points = [archive.points[index] for index in np.argsort(archive.distances(centre), kind="stable")]
        origin, size = scaling.features(centre, False), archive.places.shape[1] + 1
        for halvings in (0, 1, 2):
            near = points[: _NEIGHBOURS * size >> halvings]
            signs = np.array([-1.0 if (point.passes if with_flags else point.ok) else 1.0 for point in near])
            if not np.ptp(signs):
                break
            offsets = scaling.features(np.array([point.z for point in near]), False) - origin
            scale = float(np.linalg.norm(offsets, axis=1).max()) or 1.0
            weights = shortest(signs[:, None] * _terms(offsets / scale), np.full(len(signs), _GAP))
            if weights is not None:
                return cls(scaling, origin, scale, weights / _GAP)
        return None
