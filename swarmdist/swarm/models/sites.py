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
        return 1 / (1 + (np.arange(len(self.points)) / self.near) ** 2)


def thin(
    scaling: Scaling, z: Array, centres: Array, radius: float, most: int, metric: Array | None = None
) -> NDArray[np.intp]:
    """At most `most` of some designs, oldest first, as sites round one centre or several. The nearest come first.

    Of two that crowd together the newer stays: it says more of where the search is now. With a `radius` of 0 crowds
    stay, to average out noise. Round several centres, sites are spaced more widely until the centres leave room.
    """
    places, hubs = (scaling.embed(own) - scaling.embed(centres[0]) for own in (z, centres))
    places, hubs = (own if metric is None else own @ metric for own in (places, hubs))
    distances = np.sqrt(squared_distances(places, hubs).min(axis=1))
    order = np.lexsort([-np.arange(len(z)), np.round(distances / DIFFERENCE) if len(hubs) > 1 else distances])
    if not radius:
        return order[:most]
    near = order[: 2 * most]
    near = np.r_[near[0], np.sort(near[1:])[::-1]]
    gaps = np.sqrt(squared_distances(places[near], places[near])) + np.triu(np.full((len(near),) * 2, np.inf))
    spacing = _SPACING * np.maximum(distances[near], _NEAREST * radius)
    spacing[near >= len(z) - _NEWEST] = DIFFERENCE * radius
    clear = (gaps.min(axis=1) > spacing) & (gaps[:, 0] > spacing / 2)
    kept = order[np.isin(order, near[clear])]
    if len(hubs) > 1 and np.count_nonzero(distances[kept] < DIFFERENCE) > most:
        return thin(scaling, z, centres, 2 * radius, most, metric)
    return kept[: min(most, max(np.count_nonzero(distances[kept] < _FARTHEST * radius), 2 * scaling.size + 1))]


def spread_out(places: Array, spacing: float, most: int) -> list[int]:
    """At most `most` of some places, of which the first is the centre, the nearest first. They lie at least `spacing`
    apart, and further the remoter they are."""
    distances = np.linalg.norm(places - places[0], axis=1)
    for share in _SHARES:
        kept = [0]
        for index in np.argsort(distances, kind="stable").tolist():
            gap = np.linalg.norm(places[kept] - places[index], axis=1).min()
            kept += [index] * bool(gap > max(spacing, share * distances[index]))
            if len(kept) > most:
                break
        if len(kept) <= most:
            break
    return kept[:most]
