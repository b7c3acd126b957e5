"""Which designs a wide model rests on. A choice is their indices, and their weights in the choice of kernels."""

import numpy as np

from swarmdist.problem.expression import Array, Mask
from swarmdist.swarm.models.archive import Point, squared_distances, stack
from swarmdist.swarm.models.scaling import Scaling

_FRONT_SITES, _NOISY_SITES, _SITES_PER_VARIABLE = 130, 240, 3  # accuracy against time
_NEWEST = 30  # are always among them
_HALF_WEIGHT_AT = 0.3  # of the box, from the front
_HALF_WEIGHT_SHARE = 0.4  # of the sites round a centre
_BULK, _OUTLIER = 0.7, 5  # a site is left out if it is so many times further from the median than this share of them


def _thinned(places: Array, weights: Array, most: int) -> list[int]:
    """The newest, and an even spread of the others that is denser where they weigh more."""
    chosen = list(range(len(places)))
    if len(places) > most:
        chosen = chosen[-_NEWEST:]
        room = squared_distances(places[chosen], places).min(axis=0)
        while len(chosen) < most:
            chosen.append(int((room * weights**2).argmax()))
            room = np.minimum(room, ((places - places[chosen[-1]]) ** 2).sum(axis=1))
    return sorted(set(chosen), key=lambda index: (-weights[index], -index))


def along_front(scaling: Scaling, z: Array, front: Array) -> tuple[list[int], Array]:
    places = scaling.embed(z)
    weights = 1 / (1 + squared_distances(places, scaling.embed(front)).min(axis=1) / _HALF_WEIGHT_AT**2)
    chosen = _thinned(places, weights, max(_FRONT_SITES, _SITES_PER_VARIABLE * scaling.size))
    return chosen, weights[chosen]


def around_centre(scaling: Scaling, z: Array, centre: Array) -> tuple[list[int], Array]:
    """The nearest and, where they are too many for that, as many of the newest: those keep the slopes in view."""
    order = np.argsort(np.linalg.norm(scaling.embed(z) - scaling.embed(centre), axis=1), kind="stable")
    most = max(_NOISY_SITES, _SITES_PER_VARIABLE * scaling.size)
    if len(z) > most:
        order = np.concatenate(
            [order[: most // 3], order[most // 3 :][np.sort(np.argsort(-order[most // 3 :])[: most - most // 3])]]
        )
    half = max(_HALF_WEIGHT_SHARE * len(order), 3 * scaling.size + 6)
    return order.tolist(), 1 / (1 + (np.arange(len(order)) / half) ** 4)


def within_reach(points: list[Point], size: int) -> Mask:
    """Of points that come nearest first, those with no wild value. One would spoil the scale that suits the rest."""
    values = np.hstack([[point.objectives for point in points], stack([point.rows for point in points])])
    offsets = np.abs(values - np.median(values, axis=0))
    bulk = np.quantile(offsets, _BULK, axis=0)
    wild = ((offsets > _OUTLIER * bulk) & (bulk > 0)).any(axis=1)
    return np.asarray(~wild | (np.arange(len(points)) < max(len(points) // 2, 3 * size + 6)))
