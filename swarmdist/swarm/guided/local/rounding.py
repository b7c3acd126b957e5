"""From the relaxed solution of a subproblem to real designs, best first."""

import heapq
import itertools

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.local.subproblem import PENALTY, Solution, Subproblem
from swarmdist.swarm.guided.local.trust_region import TrustRegion
from swarmdist.swarm.guided.state import SearchState

_BRANCHED = 3  # variables; the others are rounded
_NODES = 8  # here and below, more gives a better design for more time
_LATTICE_ROUNDS, _LATTICE_BATCH, _LATTICE_CHECKS = 4, 300, 60
_ITERATIONS, _PROJECTION_STEPS = 12, 6  # of a solve that begins near its answer
_RETREATS = (0.0, 0.1, 0.5)  # shares of a step that are given up, in turn, until it can be projected
_CATEGORY_DRAWS, _CATEGORY_CHANGES = 30, 1.5  # candidates, and the variables changed in each
_CATEGORY_PENALTY = 3  # on a candidate's excess: mild, since the solve that follows may remove it
_WHOLE = 1e-3  # of a level
_PARENTS, _LEVEL_CHANGES, _LATTICE_DESIGNS = 8, 2.2, 4  # of the evolutionary search, and the designs that it gives


def designs(state: SearchState, subproblem: Subproblem, relaxed: Solution, low: Array, high: Array) -> list[Solution]:
    """New designs that the cheap constraints allow, in the box from `low` to `high`."""
    scaling = state.scaling
    stepped, reals = (high > low) & scaling.discrete, (high > low) & ~scaling.discrete
    if not stepped.any():
        found = [relaxed.z]
    elif not reals.any():
        found = _lattice(state, subproblem, relaxed.z, low, high)
    elif stepped.sum() > 2 * _BRANCHED:
        best = _lattice(state, subproblem, relaxed.z, low, high)[:1] or [scaling.snap(relaxed.z)]
        found = [
            subproblem.solve(z, np.where(stepped, z, low), np.where(stepped, z, high), _ITERATIONS).z for z in best
        ]
    else:
        found = _branch(state, subproblem, relaxed, low, high)
    projected = (_projected(state, z, subproblem.centre) for z in found)
    fresh = [Solution(z, subproblem.merit(z), True) for z in projected if z is not None and state.is_new(z)]
    return sorted(fresh, key=lambda solution: solution.merit)


def _projected(state: SearchState, z: Array, centre: Array) -> Array | None:
    """An allowed design near `z`, or else near the way there. A solve may end on a bound at which a cheap limit is flat
    or undefined, as a product or a stress is at a size of 0, and no slope leads back from there."""
    discrete = state.scaling.discrete
    for retreat in _RETREATS[: 1 if discrete.all() else None]:
        nearer = np.where(discrete, z, z + retreat * (centre - z))
        if (design := state.cheap.project(nearer, discrete, _PROJECTION_STEPS)) is not None:
            return design
    return None


def other_category(
    state: SearchState, subproblem: Subproblem, relaxed: Solution, region: TrustRegion, at_random: bool
) -> list[Solution]:
    """Categories cannot be relaxed, so solve again after one change of them: the likeliest of a few, or any."""
    scaling, shape = state.scaling, (_CATEGORY_DRAWS, state.scaling.size)
    changed = scaling.unordered & (state.rng.random(shape) < _CATEGORY_CHANGES / scaling.unordered.sum())
    z = np.where(changed, scaling.from_unit(state.rng.random(shape)), relaxed.z)
    z = z[np.any(np.abs(scaling.index(z) - scaling.index(relaxed.z)) > 0.5, axis=1)]
    if not len(z):
        return []
    cheap_objective = state.cheap.values(z)[:, 0] if state.cheap.has_objective else np.zeros(len(z))
    objective, excess = subproblem.assess(z, cheap_objective)
    start = z[0 if at_random else (objective + _CATEGORY_PENALTY * excess).argmin()]
    low, high = (np.where(scaling.unordered, start, end) for end in (region.low, region.high))
    return designs(state, subproblem, subproblem.solve(start, low, high, _ITERATIONS), low, high)


def _branch(state: SearchState, subproblem: Subproblem, root: Solution, low: Array, high: Array) -> list[Array]:
    """Branch and bound on the coarsest variables, deepest first, so that a few solves give at least one design."""
    scaling, order = state.scaling, itertools.count()
    found: list[Array] = []
    incumbent = np.inf
    queue: list[tuple[int, float, float, int, Solution, Array, Array]] = [(0, 0.0, 0.0, next(order), root, low, high)]
    for solves in range(2 * _NODES):
        if not queue or (found and solves > _NODES):
            break
        depth, bound, _, _, node, low, high = heapq.heappop(queue)
        if bound >= incumbent:
            continue
        node = subproblem.solve(node.z, low, high, _ITERATIONS) if depth else node
        if not node.allowed or node.merit >= incumbent:
            continue
        index, rounded = scaling.index(node.z), scaling.snap(node.z)
        off = np.where(scaling.discrete & (np.abs(index - np.rint(index)) > _WHOLE), np.abs(node.z - rounded), 0.0)
        if not off.any():
            if np.any((high > low) & scaling.discrete):  # whole by luck, and so not yet solved precisely
                low, high = (np.where(scaling.discrete, rounded, end) for end in (low, high))
                rounded = subproblem.solve(rounded, low, high, _ITERATIONS).z
            found.append(rounded)
            incumbent = node.merit
            continue
        below, above = scaling.at_index(np.floor(index), node.z), scaling.at_index(np.ceil(index), node.z)
        axis = int(np.where(off > 0, above - below, 0.0).argmax())
        # Past the depth limit, and on the way to it, whatever else is discrete gets fixed.
        others = scaling.discrete & (np.arange(scaling.size) != axis) & (-depth + 1 >= _BRANCHED)
        for side in (below, above):
            child = [np.where(others, rounded, end) for end in (low, high)]
            child[0][axis] = child[1][axis] = side[axis]
            distance = abs(side[axis] - node.z[axis])
            heapq.heappush(queue, (depth - 1, node.merit, distance, next(order), node, child[0], child[1]))
    return found


def _lattice(state: SearchState, subproblem: Subproblem, relaxed: Array, low: Array, high: Array) -> list[Array]:
    """A small evolutionary search over the levels, on the model and the linearised cheap constraints."""
    scaling, rng, cheap = state.scaling, state.rng, state.cheap
    stepped = (high > low) & scaling.discrete
    value, slopes = cheap.relaxed(relaxed, stepped, True)
    # Linear in the variables themselves, as sums of counts or areas are.
    stretch = (scaling.linear(relaxed + 1e-6) - scaling.linear(relaxed)) / 1e-6
    slopes, norms = slopes / stretch, np.linalg.norm(slopes[1:] * (high - low), axis=1) + 1e-100
    lowest, highest = np.rint(scaling.index(low)), np.rint(scaling.index(high))
    shape = _LATTICE_BATCH, scaling.size
    index = np.floor(scaling.index(relaxed) + rng.random(shape))
    index[0] = np.rint(scaling.index(relaxed))
    pool, merits = np.empty((0, scaling.size)), np.empty(0)
    for _ in range(_LATTICE_ROUNDS):
        z = scaling.at_index(np.clip(index, lowest, highest), relaxed)
        linear = value + (scaling.linear(z) - scaling.linear(relaxed)) @ slopes.T
        objective, excess = subproblem.assess(z, linear[:, 0])
        merit = objective + PENALTY * (excess + (linear[:, 1:] / norms).max(axis=1, initial=0.0))
        pool, merits = np.vstack([pool, z]), np.append(merits, merit)
        distinct = np.unique(pool @ np.cos(np.arange(1, scaling.size + 1)), return_index=True)[1]
        best = distinct[np.argsort(merits[distinct], kind="stable")][:_LATTICE_CHECKS]
        pool, merits = pool[best], merits[best]
        changes = rng.choice([-2, -1, -1, 1, 1, 2], shape) * (
            rng.random(shape) < _LEVEL_CHANGES / max(stepped.sum(), 3)
        )
        index = scaling.index(pool[:_PARENTS])[rng.integers(min(len(pool), _PARENTS), size=_LATTICE_BATCH)] + changes
    fresh = (z for z in pool if state.is_new(z) and cheap.allows(z))
    return list(itertools.islice(fresh, _LATTICE_DESIGNS))
