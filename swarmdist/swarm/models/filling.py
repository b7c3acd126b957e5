"""Predicting outputs at the designs whose results lack them, from the results that have them."""

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.numerics import squared_distances
from swarmdist.swarm.models.sites import Sites, spread_out
from swarmdist.swarm.models.surrogate import Outputs

_SPACING = 1e-6  # of the box: nearer designs say nothing more of the slopes


def predicted(modeller: Modeller, z: Array, values: Array, targets: Array) -> Array:
    """The values at some `targets`, by a model of the sites `z`, of which the first is the nearest.

    They stay within the range of the sites' values, widened by that range. With too few sites, they are the nearest's.
    """
    scaling = modeller.scaling
    places = scaling.embed(z)
    nearest = values[squared_distances(scaling.embed(targets), places).argmin(axis=1)]
    kept = spread_out(places, _SPACING, min(modeller.most_sites, (scaling.size + 2) ** 2))
    if len(kept) <= scaling.size:
        return np.asarray(nearest)
    sites = Sites.of([Point.at_place(place) for place in z[kept]])
    outputs = Outputs(values[kept], levels=values[0], poles=np.full(values.shape[1], np.nan))
    try:
        with np.errstate(all="ignore"):
            surrogate = modeller.surrogate(sites, outputs)
            guesses = surrogate.scales.undo(surrogate.predict(targets)[0])
    except np.linalg.LinAlgError:
        return np.asarray(nearest)
    low, high = values.min(axis=0), values.max(axis=0)
    return np.where(np.isfinite(guesses), np.clip(guesses, 2 * low - high, 2 * high - low), nearest)
