"""Which variables matter near the best design."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from swarmdist.analysis.neighbourhood import Neighbourhood, can_test_a_model, error_of
from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.models.archive import Point

_STEP = 0.1  # of a variable's range
_SPACING = 2e-3  # of the box, between sites
_MOST_CATEGORIES = 20
_LOW_QUANTILE = 0.25  # of the replicates' figures, which stands for the least that an effect may be
_NONE = 1e-5  # of the largest effect: a smaller one is the model's own error
_MOST_ERROR = 0.5  # of an effect that is given
_NEGLIGIBLE = 0.05  # of the largest effect: no error need be smaller


class Effects(NamedTuple):
    sizes: dict[str, float]  # by variable, the largest first
    errors: dict[str, float]
    large: list[str]  # the variables whose effect is surely not negligible, though its size is unknown
    unknown: list[str]  # those of which not even that is known


def effects(near: Neighbourhood) -> Effects:
    """The mean size of the objective's change when one variable moves by a step."""
    axes = np.flatnonzero(near.movable).tolist()
    if not axes:
        return Effects({}, {}, [], [])
    moves = [_moved(near, axis) for axis in axes]
    designs = np.vstack(moves)
    if near.evaluator.cheap_objective:
        changes = (near.cheap_objective(designs) - near.cheap_objective(near.z[None])).ravel()
        estimates = np.array([_mean_sizes(changes, moves)])
        errors = np.zeros(len(axes))
        is_explored = np.ones(len(axes), dtype=bool)
    else:
        replicates = near.replicates(_SPACING)
        estimates = np.array([_mean_sizes(_modelled_changes(near, sites, designs), moves) for sites in replicates])
        errors = error_of(estimates, np.array(_mean_sizes(near.objective_errors(replicates[0], designs), moves)))
        is_explored = _explored(near, replicates[0])[axes]
        if not can_test_a_model(len(replicates[0]), len(axes)):  # models that agree may then all be wrong alike
            errors = np.maximum(errors, _MOST_ERROR * np.median(estimates, axis=0))

    sizes = np.median(estimates, axis=0)
    is_explored &= np.isfinite(sizes)
    is_known = is_explored & (errors <= np.maximum(_MOST_ERROR * sizes, _NEGLIGIBLE * np.nanmax(sizes)))
    largest = sizes[is_known].max(initial=0.0)
    is_large = is_explored & ~is_known & (np.quantile(estimates, _LOW_QUANTILE, axis=0) > _NEGLIGIBLE * largest)
    sizes[sizes < _NONE * largest] = 0.0
    if errors.any():
        errors = np.maximum(errors, _NONE * largest)

    names = np.array(near.names)[axes]
    ranked = [index for index in np.argsort(-sizes) if is_known[index]]
    return Effects(
        {str(names[index]): float(sizes[index]) for index in ranked},
        {str(names[index]): float(errors[index]) for index in ranked},
        names[is_large].tolist(),
        names[~is_known & ~is_large].tolist(),
    )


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
