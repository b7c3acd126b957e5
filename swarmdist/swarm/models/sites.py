"""Which results a model rests on, and how much each counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.axes import Array
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.numerics import DIFFERENCE, squared_distances
from swarmdist.swarm.models.scaling import Scaling

_SPACING = 0.08  # of a site's distance from the centre: conditioning against detail
_NEAREST = 0.25  # radii: a nearer site is spaced as if it were this far
_NEWEST = 4  # results are never thinned out, so that a miss always changes the model
_FARTHEST = 1000  # radii: remoter sites cost more precision than they add
_SHARES = 0.05, 0.1, 0.2, 0.4  # of its distance, that a site keeps clear: tried in turn, until they are few enough
_NEAR_SITES = 1.5  # per variable, and for two more, count most in choosing a model: local fit against evidence


@dataclass(frozen=True)
class Sites:
    """Results to model, the nearest first."""

    points: Sequence[Point]
    near: float  # how many of them count at least half
    metric: Array | None = None  # by which their embedded places are measured
    repeats: Array | float = 1.0  # of a noisy simulator: how many results each is the mean of
    noisy: bool = False

    @classmethod
    def of(cls, points: Sequence[Point], metric: Array | None = None, centres: int = 1) -> "Sites":
        return cls(points, _NEAR_SITES * (len(points[0].z) + 2) + centres - 1, metric)

    @cached_property
    def z(self) -> Array:
        return np.array([point.z for point in self.points])

    @cached_property
    def weights(self) -> Array:
        """How much the error at each site counts in choosing a model."""
        return 1 / (1 + (np.arange(len(self.points)) / self.near) ** 2)


def thin(
    scaling: Scaling, z: Array, centres: Array, radius: float, most: int, metric: Array | None = None
) -> NDArray[np.intp]:
    """The indices of at most `most` designs that are to be the sites round one centre or several, the nearest first.

    `z` has the oldest first. Of two that crowd together the newer stays: it says more of where the search is. With a
    `radius` of 0 crowds stay, to average out noise. Round several centres, sites are spaced more widely until the
    centres leave room.
    """
    origin = scaling.embed(centres[0])
    places = scaling.embed(z) - origin
    hubs = scaling.embed(centres) - origin
    if metric is not None:
        places = places @ metric
        hubs = hubs @ metric
    distances = np.sqrt(squared_distances(places, hubs).min(axis=1))
    has_several = len(centres) > 1
    nearness = np.round(distances / DIFFERENCE) if has_several else distances  # so that all centres tie
    order = np.lexsort([-np.arange(len(z)), nearness])
    if not radius:
        return order[:most]

    kept = order[np.isin(order, _uncrowded(places, distances, order[: 2 * most], radius))]
    if has_several and np.count_nonzero(distances[kept] < DIFFERENCE) > most:
        return thin(scaling, z, centres, 2 * radius, most, metric)
    within_reach = int(np.count_nonzero(distances[kept] < _FARTHEST * radius))
    return kept[: min(most, max(within_reach, 2 * scaling.size + 1))]


def _uncrowded(places: Array, distances: Array, nearest: NDArray[np.intp], radius: float) -> NDArray[np.intp]:
    """Those of the `nearest` places that keep clear of the first of them, and of every newer one."""
    by_priority = np.concatenate([nearest[:1], np.sort(nearest[1:])[::-1]])
    gaps = np.sqrt(squared_distances(places[by_priority], places[by_priority]))
    gaps += np.triu(np.full(gaps.shape, np.inf))  # each is compared only with those before it
    spacing = _SPACING * np.maximum(distances[by_priority], _NEAREST * radius)
    spacing[by_priority >= len(places) - _NEWEST] = DIFFERENCE * radius
    clear = (gaps.min(axis=1) > spacing) & (gaps[:, 0] > spacing / 2)
    return np.asarray(by_priority[clear])


def spread_out(places: Array, spacing: float, most: int) -> list[int]:
    """The indices of at most `most` places, the nearest to the first place first.

    They lie at least `spacing` apart, and further the remoter they are.
    """
    distances = np.linalg.norm(places - places[0], axis=1)
    for share in _SHARES:
        kept = [0]
        for index in np.argsort(distances, kind="stable").tolist():
            gap = np.linalg.norm(places[kept] - places[index], axis=1).min()
            if gap > max(spacing, share * distances[index]):
                kept.append(index)
            if len(kept) > most:
                break
        if len(kept) <= most:
            break
    return kept[:most]
