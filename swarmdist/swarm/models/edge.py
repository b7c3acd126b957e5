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
    """The terms of a sphere's equation, with a row for each design."""
    squares = (offsets**2).sum(axis=1, keepdims=True)
    return np.concatenate([offsets, _CURVATURE * squares, np.full_like(squares, _BIAS)], axis=1)


@dataclass(frozen=True, slots=True)
class Edge:
    """The surface of widest margin between the designs that pass and the others."""

    scaling: Scaling
    origin: Array
    scale: float
    weights: Array

    def row(self, z: Array) -> Array:
        """The edge as a constraint, at most 0 on the side that passes. The two sides' nearest designs are 2 apart."""
        offsets = (self.scaling.features(z, log=False) - self.origin) / self.scale
        return _terms(offsets) @ self.weights + 1 - 2 * LEVEL

    @classmethod
    def around(cls, scaling: Scaling, archive: Archive, centre: Array, with_flags: bool) -> "Edge | None":
        """The edge near a design. None if no failure is near, or if failures are scattered, and mark out no region."""
        points = [archive.points[index] for index in np.argsort(archive.distances(centre), kind="stable")]
        origin = scaling.features(centre, log=False)
        most = _NEIGHBOURS * (archive.places.shape[1] + 1)
        for count in (most, most // 2, most // 4):
            near = points[:count]
            passing = np.array([point.passes if with_flags else point.ok for point in near])
            if passing.all() or not passing.any():
                return None
            offsets = scaling.features(np.array([point.z for point in near]), log=False) - origin
            scale = float(np.linalg.norm(offsets, axis=1).max()) or 1.0
            signs = np.where(passing, -1.0, 1.0)
            weights = shortest(signs[:, None] * _terms(offsets / scale), np.full(len(signs), _GAP))
            if weights is not None:
                return cls(scaling, origin, scale, weights / _GAP)
        return None
