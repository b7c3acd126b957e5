"""Which variables matter near the best design."""

import numpy as np
from scipy.spatial.distance import cdist

from swarmdist.analysis.neighbourhood import Neighbourhood, scatter
from swarmdist.problem.axes import Array
from swarmdist.swarm.models.archive import Point

STEP = 0.1  # of a variable's range
_SPACING = 2e-3  # of the box, between sites
_MOST_CATEGORIES = 20
_MOST_MODELS = 0.25  # the quantile of their figures that is taken for the least
_NONE = 1e-5  # of the largest effect: a smaller one is the model's own error
_AGREEMENT, _NEGLIGIBLE = 0.5, 0.05  # of an effect, or of the largest, within which the replicates must agree


def _moved(near: Neighbourhood, axis: int) -> Array:
    """The best design with one variable a step or at least a level each way, or in its other categories."""
    scaling, own = near.scaling, np.arange(near.scaling.size) == axis
    if scaling.unordered[axis]:
        levels = np.arange(min(scaling.last[axis] + 1, _MOST_CATEGORIES))[:, None]
        z = scaling.at_index(np.where(own, levels, scaling.index(near.z)), near.z)
    else:
        unit = scaling.to_unit(near.z) + STEP * np.array([[-1.0], [1.0]])
        (low, high), (down, up) = scaling.from_unit(unit.clip(0, 1)), scaling.neighbours(near.z)
        z = np.where(own, [np.minimum(low, down), np.maximum(high, up)], near.z)
        if not scaling.discrete[axis]:  # a step that a bound cuts short would understate the effect
            z = z[(unit[:, axis] >= 0) & (unit[:, axis] <= 1)]
    return np.asarray(z[np.abs(z[:, axis] - near.z[axis]) > 1e-12])


def _changes(near: Neighbourhood, sites: list[Point], designs: Array) -> Array:
    """Of the objective, from the best design to each of some others.

    Most results share the best design's levels, so the model knows little of others. Where another level has been
    simulated, the change is therefore taken at its nearest result, from the model's value there at the best levels.
    """
    scaling, z = near.scaling, np.array([point.z for point in sites])
    alike = cdist(*(scaling.index(own)[:, scaling.discrete].round() for own in (designs, z))) == 0
    nearest = np.where(alike, cdist(designs, z), np.inf).argmin(axis=1)
    is_measured = (alike.any(axis=1) & ~alike[:, 0])[:, None]  # the first site is the best design
    starts = np.where(is_measured & ~scaling.discrete, z[nearest], near.z)
    before, after = np.split(near.objective(sites)(np.vstack([starts, designs])).max(axis=1), 2)
    measured = [sites[index].objective for index in nearest]
    return np.asarray(np.where(is_measured[:, 0], measured, after) - before)


def effects(near: Neighbourhood) -> tuple[dict[str, float], list[str], list[str]]:
    """The mean size of the objective's change for each variable, largest first; those whose figure is rough; and
    those that have none. To leave out a large effect for being rough would make the small ones seem to matter."""
    axes = np.flatnonzero(near.movable).tolist()
    if not (moves := [_moved(near, axis) for axis in axes]):
        return {}, [], []
    designs, ends = np.vstack(moves), np.cumsum([len(move) for move in moves])[:-1]
    if near.evaluator.cheap_objective:
        replicates, every = [], [(near.cheap_objective(designs) - near.cheap_objective(near.z[None])).ravel()]
    else:
        replicates = near.replicates(_SPACING)
        every = [_changes(near, sites, designs) for sites in replicates]
    estimates = [[own.mean() for own in np.split(np.abs(changes), ends)] for changes in every]
    sizes = np.median(estimates, axis=0)
    sound = np.isfinite(sizes)
    rough = np.zeros_like(sound)
    if replicates:
        tied = np.zeros(near.scaling.size, dtype=bool)
        tied[near.reals] = np.linalg.norm(near.blind(replicates[0]), axis=0) > _NEGLIGIBLE
        sound &= (~tied & (np.ptp([point.z for point in replicates[0]], axis=0) > 0))[axes]
        agree = scatter(np.array(estimates)) <= np.maximum(_AGREEMENT * sizes, _NEGLIGIBLE * np.nanmax(sizes))
        least = np.quantile(estimates, _MOST_MODELS, axis=0)
        rough = sound & ~agree & (least > _NEGLIGIBLE * sizes[sound & agree].max(initial=0.0))
        sound &= agree
    sizes[sizes < _NONE * sizes[sound].max(initial=0.0)] = 0.0
    names = np.array(near.names)[axes]
    found = {str(names[index]): float(sizes[index]) for index in np.argsort(-sizes) if sound[index] or rough[index]}
    return found, names[rough].tolist(), names[~sound & ~rough].tolist()
