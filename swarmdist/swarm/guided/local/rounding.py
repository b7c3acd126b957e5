"""From the relaxed solution of a subproblem to real designs."""

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.candidates import DRAWS, evolve, perturbed, redrawn, select
from swarmdist.swarm.guided.local.subproblem import PENALTY, Solution, Subproblem
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Scaling
from swarmdist.swarm.models.numerics import DIFFERENCE, ROUNDING, TINY, differences

_BRANCHED = 3  # variables; the others are rounded. With over twice as many, levels are searched instead
_FEW, _ROUNDS = 8, 4  # designs that a search keeps, and its rounds: a better design against time
_WHOLE = 1e-3  # of a level
_RETREATS = (0.0, 0.1, 0.5)  # shares of a step that are given up before it is projected


def designs(state: SearchState, subproblem: Subproblem, relaxed: Solution, low: Array, high: Array) -> list[Solution]:
    """New designs that the cheap constraints allow, in the box from `low` to `high`, the best first."""
    stepped, reals = (high > low) & state.scaling.discrete, (high > low) & ~state.scaling.discrete
    if not stepped.any():
        found = [relaxed.z]
    elif reals.any() and stepped.sum() <= 2 * _BRANCHED:
        _branch(subproblem, state.scaling, relaxed, np.array([low, high]), leaves := list[Solution]())
        found = [leaf.z for leaf in leaves]
    else:
        found = _lattice(state, subproblem, relaxed.z, low, high)
        if reals.any():
            z = next(iter(found), state.scaling.snap(relaxed.z))
            found = [subproblem.solve(z, np.where(stepped, z, low), np.where(stepped, z, high)).z]
    projected = (own for z in found for own in _projected(state, z, subproblem.region.centre))
    fresh = [subproblem.solution(z) for z in projected if z is not None and state.is_new(z)]
    return sorted(fresh, key=lambda solution: solution.merit)


def _projected(state: SearchState, z: Array, centre: Array) -> list[Array | None]:
    """`z` if it is allowed. Else allowed designs near it, and near the way there: a solve may end where a cheap limit
    is flat or undefined, as a product or a stress is at a size of 0, and the slopes there lead far astray."""
    discrete, retreats = state.scaling.discrete, _RETREATS[: 1 if state.cheap.allows(z) else None]
    return [state.cheap.project(z + retreat * (centre - z) * ~discrete, discrete) for retreat in retreats]


def other_category(state: SearchState, subproblem: Subproblem, relaxed: Array) -> list[Solution]:
    """Categories cannot be relaxed, so solve again after one change of them: the likeliest of one to a few draws."""
    scaling, region = state.scaling, subproblem.region
    if not scaling.unordered.any():
        return []
    z = np.where(scaling.unordered, redrawn(state, np.tile(relaxed, (DRAWS, 1)), 1.0), relaxed)
    z = z[np.abs(z - relaxed).max(axis=1) > ROUNDING][: 1 + state.rng.integers(_FEW)]
    if not len(z):
        return []
    objective, excess = subproblem.assess(z, state.cheap.values(z)[:, 0])
    start = z[(objective + 2 * excess).argmin()]  # a mild penalty, since the solve may remove the excess
    low, high = (np.where(scaling.unordered, start, end) for end in (region.low, region.high))
    return designs(state, subproblem, subproblem.solve(start, low, high), low, high)


def _branch(subproblem: Subproblem, scaling: Scaling, node: Solution, box: Array, found: list[Solution]) -> None:
    """Branch and bound, depth first, on the coarsest variables. `box` holds the node's lower and upper ends."""
    index, rounded, free = scaling.index(node.z), scaling.snap(node.z), scaling.discrete & (box[1] > box[0])
    below, above = scaling.at_index(np.floor(index), node.z), scaling.at_index(np.ceil(index), node.z)
    gaps = np.where(free & (np.abs(index - np.rint(index)) > _WHOLE), above - below, 0.0)
    if not gaps.any():  # if it is whole by luck, it has not yet been solved precisely
        found.append(subproblem.solve(rounded, *np.where(free, rounded, box)) if free.any() else node)
        return
    # At the depth limit, whatever else is discrete gets fixed too.
    depth = np.count_nonzero(scaling.discrete & ~free & (subproblem.region.high > subproblem.region.low))
    axis, box = np.arange(scaling.size) == gaps.argmax(), np.where(free & (depth + 1 >= _BRANCHED), rounded, box)
    children = [(subproblem.solve(node.z, *own), own) for own in (np.where(axis, side, box) for side in (below, above))]
    for child, own in sorted(children, key=lambda pair: pair[0].merit):
        if child.allowed and child.merit < min((leaf.merit for leaf in found), default=np.inf):
            _branch(subproblem, scaling, child, own, found)


def _lattice(state: SearchState, subproblem: Subproblem, relaxed: Array, low: Array, high: Array) -> list[Array]:
    """A candidate search over the levels, on the model and the linearised cheap constraints."""
    scaling, stepped = state.scaling, (high > low) & state.scaling.discrete
    value, slopes = state.cheap.relaxed(relaxed, stepped, True)
    norms = np.linalg.norm(slopes[1:] * (high - low), axis=1) + TINY
    # Linear in the variables themselves, as sums of counts or areas are.
    slopes = slopes / np.diag(differences(scaling.linear, relaxed, np.eye(scaling.size))[1])

    def score(z: Array) -> Array:
        linear = value + (scaling.linear(z) - scaling.linear(relaxed)) @ slopes.T
        objective, excess = subproblem.assess(z, linear[:, 0])
        return np.asarray(-objective - PENALTY * (excess + (linear[:, 1:] / norms).max(axis=1, initial=0.0)))

    def vary(z: Array) -> Array:
        return np.where(stepped, np.clip(perturbed(state, z, 0.0), low, high), z)

    draws = scaling.at_index(np.floor(scaling.index(relaxed) + state.rng.random((DRAWS, scaling.size))), relaxed)
    draws = np.unique(np.vstack([scaling.snap(relaxed), np.clip(draws, low, high)]), axis=0)
    pool = evolve(state, draws[np.argsort(-score(draws))[:_FEW]], score, _ROUNDS, vary)
    return list(select(state, np.vstack([pool, vary(np.repeat(pool, _FEW, axis=0))]), score, _FEW, DIFFERENCE))
