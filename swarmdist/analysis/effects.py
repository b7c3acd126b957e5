"""Which variables matter near the best design."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from swarmdist.analysis.neighbourhood import Neighbourhood, disagreement
from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.models.archive import Point

_STEP = 0.1  # of a variable's range
_SPACING = 2e-3  # of the box, between sites
_MOST_CATEGORIES = 20
_LOW_QUANTILE = 0.25  # of the replicates' figures, which stands for the least that an effect may be
_NONE = 1e-5  # of the largest effect: a smaller one is the model's own error
_AGREEMENT = 0.5  # of an effect, within which the replicates must agree
_NEGLIGIBLE = 0.05  # of the largest effect: they need agree no better than that


class Effects(NamedTuple):
    sizes: dict[str, float]  # by variable, the largest first
    rough: list[str]  # the variables on whose size the replicates disagree, though it is surely not negligible
    unknown: list[str]  # those that have no size


def effects(near: Neighbourhood) -> Effects:
    """The mean size of the objective's change when one variable moves by a step.

    A large effect is given though it is rough: to leave it out would make the small ones seem to matter.
    """
    axes = np.flatnonzero(near.movable).tolist()
    if not axes:
        return Effects({}, [], [])
    moves = [_moved(near, axis) for axis in axes]
    designs = np.vstack(moves)
    if near.evaluator.cheap_objective:
        replicates = []
        changes = [(near.cheap_objective(designs) - near.cheap_objective(near.z[None])).ravel()]
    else:
        replicates = near.replicates(_SPACING)
        changes = [_modelled_changes(near, sites, designs) for sites in replicates]
    estimates = np.array([_mean_sizes(of_replicate, moves) for of_replicate in changes])

    sizes = np.median(estimates, axis=0)
    sound = np.isfinite(sizes)
    rough = np.zeros_like(sound)
    if replicates:
        sound &= _explored(near, replicates[0])[axes]
        agreed = disagreement(estimates) <= np.maximum(_AGREEMENT * sizes, _NEGLIGIBLE * np.nanmax(sizes))
        least = np.quantile(estimates, _LOW_QUANTILE, axis=0)
        is_large = least > _NEGLIGIBLE * sizes[sound & agreed].max(initial=0.0)
        rough = sound & ~agreed & is_large
        sound &= agreed
    sizes[sizes < _NONE * sizes[sound].max(initial=0.0)] = 0.0

    names = np.array(near.names)[axes]
    known = sound | rough
    ranked = {str(names[index]): float(sizes[index]) for index in np.argsort(-sizes) if known[index]}
    return Effects(ranked, names[rough].tolist(), names[~known].tolist())


def _moved(near: Neighbourhood, axis: int) -> Array:
    """The designs, one a row, that differ from the best in one variable."""
    z = _in_each_category(near, axis) if near.scaling.unordered[axis] else _a_step_each_way(near, axis)
    return np.asarray(z[np.abs(z[:, axis] - near.z[axis]) > 1e-12])


def _in_each_category(near: Neighbourhood, axis: int) -> Array:
    scaling = near.scaling
    is_moved = np.arange(scaling.size) == axis
    levels = np.arange(min(scaling.last[axis] + 1, _MOST_CATEGORIES))[:, None]
    return scaling.at_index(np.where(is_moved, levels, scaling.index(near.z)), near.z)


def _a_step_each_way(near: Neighbourhood, axis: int) -> Array:
    """The best design with one variable a step down, and a step up. A discrete one moves by at least a level."""
    scaling = near.scaling
    is_moved = np.arange(scaling.size) == axis
    positions = scaling.to_unit(near.z) + _STEP * np.array([[-1.0], [1.0]])
    step_down, step_up = scaling.from_unit(positions.clip(0, 1))
    level_down, level_up = scaling.neighbours(near.z)
    z = np.where(is_moved, [np.minimum(step_down, level_down), np.maximum(step_up, level_up)], near.z)
    if scaling.discrete[axis]:
        return z
    # A step that a bound cuts short would understate the effect.
    is_inside = (positions[:, axis] >= 0) & (positions[:, axis] <= 1)
    return np.asarray(z[is_inside])


def _modelled_changes(near: Neighbourhood, sites: list[Point], designs: Array) -> Array:
    """The objective's change from the best design to each of `designs`.

    Most results share the best design's levels, so the model knows little of others. Where another level has been
    simulated, the change is therefore taken at its nearest result, from the model's value there at the best levels.
    """
    scaling = near.scaling
    site_places = np.array([point.z for point in sites])
    design_levels = scaling.index(designs)[:, scaling.discrete].round()
    site_levels = scaling.index(site_places)[:, scaling.discrete].round()
    same_levels = cdist(design_levels, site_levels) == 0
    nearest = np.where(same_levels, cdist(designs, site_places), np.inf).argmin(axis=1)
    is_simulated = same_levels.any(axis=1) & ~same_levels[:, 0]  # the first site is the best design

    starts = np.where(is_simulated[:, None] & ~scaling.discrete, site_places[nearest], near.z)
    modelled = near.objective_model(sites)(np.vstack([starts, designs])).max(axis=1)
    before, after = np.split(modelled, 2)
    simulated = [sites[index].objective for index in nearest]
    return np.asarray(np.where(is_simulated, simulated, after) - before)


def _mean_sizes(changes: Array, moves: list[Array]) -> list[float]:
    """The mean size of the changes that each variable's moves make."""
    ends = np.cumsum([len(designs) for designs in moves])[:-1]
    return [sizes.mean() for sizes in np.split(np.abs(changes), ends)]


def _explored(near: Neighbourhood, sites: list[Point]) -> Mask:
    """The axes along which the sites vary, and not only in step with other axes."""
    tied = np.zeros(near.scaling.size, dtype=bool)
    tied[near.reals] = np.linalg.norm(near.unexplored(sites), axis=0) > _NEGLIGIBLE
    varied = np.ptp([point.z for point in sites], axis=0) > 0
    return np.asarray(varied & ~tied)
