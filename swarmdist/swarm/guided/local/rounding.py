"""From the relaxed solution of a subproblem to real designs."""

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.candidates import DRAWS, distinct, evolve, perturbed, redrawn, select
from swarmdist.swarm.guided.local.subproblem import PENALTY, Solution, Subproblem
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models.numerics import DIFFERENCE, ROUNDING, TINY, differences

_BRANCHED = 3  # variables; the others are rounded. With over twice as many, levels are searched instead
_FEW, _ROUNDS = 8, 4  # designs that a search keeps, and its rounds: a better design against time
_WHOLE = 1e-3  # of a level
_RETREATS = (0.0, 0.1, 0.5)  # shares of a step that are given up before it is projected


def designs(state: SearchState, subproblem: Subproblem, relaxed: Solution, low: Array, high: Array) -> list[Solution]:
    """New designs that the cheap constraints allow, in the box from `low` to `high`, the best first."""
    found = []
    for rounded in _rounded(state, subproblem, relaxed, low, high):
        for z in _projected(state, rounded, subproblem.region.centre):
            if state.is_new(z):
                found.append(subproblem.solution(z))
    return sorted(found, key=lambda solution: solution.merit)


def _rounded(state: SearchState, subproblem: Subproblem, relaxed: Solution, low: Array, high: Array) -> list[Array]:
    """Good places near a relaxed solution that have whole levels."""
    stepped = (high > low) & state.scaling.discrete
    has_reals = ((high > low) & ~state.scaling.discrete).any()
    if not stepped.any():
        return [relaxed.z]
    if not has_reals:
        return _search_levels(state, subproblem, relaxed.z, low, high)
    if stepped.sum() <= 2 * _BRANCHED:
        leaves: list[Solution] = []
        _branch(subproblem, relaxed, np.array([low, high]), leaves)
        return [leaf.z for leaf in leaves]
    found = _search_levels(state, subproblem, relaxed.z, low, high)
    z = found[0] if found else state.scaling.snap(relaxed.z)
    return [subproblem.solve(z, np.where(stepped, z, low), np.where(stepped, z, high)).z]  # for the reals alone


def _projected(state: SearchState, z: Array, centre: Array) -> list[Array]:
    """`z` if it is allowed. Else allowed designs near it, and near the way there.

    A solve may end where a cheap limit is flat or undefined, as a product or a stress is at a size of 0, and the slopes
    there lead far astray.
    """
    discrete = state.scaling.discrete
    way_back = np.where(discrete, 0.0, centre - z)
    retreats = _RETREATS[:1] if state.cheap.allows(z) else _RETREATS
    projections = [state.cheap.project(z + retreat * way_back, hold=discrete) for retreat in retreats]
    return [projection for projection in projections if projection is not None]


def other_category(state: SearchState, subproblem: Subproblem, relaxed: Array) -> list[Solution]:
    """The designs of a solve after one change of categories, which cannot be relaxed.

    The change is the likeliest of one to a few draws.
    """
    unordered = state.scaling.categorical
    if not unordered.any():
        return []
    draws = np.where(unordered, redrawn(state, np.tile(relaxed, (DRAWS, 1)), 1.0), relaxed)
    changed = draws[np.abs(draws - relaxed).max(axis=1) > ROUNDING]
    tried = changed[: 1 + state.rng.integers(_FEW)]
    if not len(tried):
        return []
    objective, excess = subproblem.assess(tried, state.cheap.values(tried)[:, 0])
    start = tried[(objective + 2 * excess).argmin()]  # a mild penalty, since the solve may remove the excess
    low = np.where(unordered, start, subproblem.region.low)
    high = np.where(unordered, start, subproblem.region.high)
    return designs(state, subproblem, subproblem.solve(start, low, high), low, high)


def _branch(subproblem: Subproblem, node: Solution, box: Array, leaves: list[Solution]) -> None:
    """Branch and bound, depth first, on the coarsest variables. `box` has the node's lower ends, and its upper."""
    scaling, region = subproblem.state.scaling, subproblem.region
    free = scaling.discrete & (box[1] > box[0])
    index = scaling.index(node.z)
    rounded = scaling.snap(node.z)
    below = scaling.at_index(np.floor(index), node.z)
    above = scaling.at_index(np.ceil(index), node.z)
    gaps = np.where(free & (np.abs(index - np.rint(index)) > _WHOLE), above - below, 0.0)
    if not gaps.any():
        if free.any():  # it is whole by luck, and has not yet been solved precisely
            node = subproblem.solve(rounded, *np.where(free, rounded, box))
        leaves.append(node)
        return

    depth = np.count_nonzero(scaling.discrete & ~free & (region.high > region.low))
    if depth + 1 >= _BRANCHED:  # whatever else is discrete gets fixed too
        box = np.where(free, rounded, box)
    axis = gaps.argmax()
    children = []
    for side in (below, above):
        child_box = box.copy()
        child_box[:, axis] = side[axis]
        children.append((subproblem.solve(node.z, *child_box), child_box))
    for child, child_box in sorted(children, key=lambda pair: pair[0].merit):
        if child.allowed and child.merit < min((leaf.merit for leaf in leaves), default=np.inf):
            _branch(subproblem, child, child_box, leaves)


def _search_levels(state: SearchState, subproblem: Subproblem, relaxed: Array, low: Array, high: Array) -> list[Array]:
    """The best few of a candidate search over the levels, on the model and the linearised cheap constraints."""
    scaling = state.scaling
    stepped = (high > low) & scaling.discrete
    values, slopes = state.cheap.relaxed(relaxed, stepped, with_slopes=True)
    norms = np.linalg.norm(slopes[1:] * (high - low), axis=1) + TINY
    # Linear in the variables themselves, as sums of counts or areas are.
    shares = scaling.linear(relaxed)
    _, share_slopes = differences(scaling.linear, relaxed, np.eye(scaling.size))
    slopes = slopes / np.diag(share_slopes)

    def score(z: Array) -> Array:
        cheap = values + (scaling.linear(z) - shares) @ slopes.T
        objective, excess = subproblem.assess(z, cheap[:, 0])
        cheap_excess = (cheap[:, 1:] / norms).max(axis=1, initial=0.0)
        return np.asarray(-objective - PENALTY * (excess + cheap_excess))

    def vary(z: Array) -> Array:
        return np.where(stepped, np.clip(perturbed(state, z, 0.0), low, high), z)

    random_levels = np.floor(scaling.index(relaxed) + state.rng.random((DRAWS, scaling.size)))
    draws = distinct(scaling.snap(relaxed), np.clip(scaling.at_index(random_levels, relaxed), low, high))
    pool = evolve(state, draws[np.argsort(-score(draws))[:_FEW]], score, _ROUNDS, vary)
    neighbours = vary(np.repeat(pool, _FEW, axis=0))
    return list(select(state, np.vstack([pool, neighbours]), score, _FEW, DIFFERENCE))
