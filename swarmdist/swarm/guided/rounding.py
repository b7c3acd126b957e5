"""From the relaxed solution of a subproblem to real designs, best first."""

import heapq
import itertools

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.knowledge import Knowledge
from swarmdist.swarm.guided.region import Region
from swarmdist.swarm.guided.subproblem import PENALTY, Solution, Subproblem

_BRANCHED = 3  # variables; the others are rounded
_NODES = 8
_LATTICE_ROUNDS, _LATTICE_BATCH, _LATTICE_CHECKS = 4, 300, 60


def designs(knowledge: Knowledge, subproblem: Subproblem, relaxed: Solution, low: Array, high: Array) -> list[Solution]:
    """New designs that the cheap constraints allow, in the box from `low` to `high`."""
    chart = knowledge.chart
    stepped, reals = (high > low) & chart.discrete, (high > low) & ~chart.discrete
    if not stepped.any():
        found = [relaxed.z]
    elif not reals.any():
        found = _lattice(knowledge, subproblem, relaxed.z, low, high)
    elif stepped.sum() > 2 * _BRANCHED:
        best = _lattice(knowledge, subproblem, relaxed.z, low, high)[:1] or [chart.snap(relaxed.z)]
        found = [subproblem.solve(z, np.where(stepped, z, low), np.where(stepped, z, high), 12).z for z in best]
    else:
        found = _branch(knowledge, subproblem, relaxed, low, high)
    projected = (knowledge.cheap.project(z, chart.discrete, 6) for z in found)
    fresh = [Solution(z, subproblem.merit(z), True) for z in projected if z is not None and knowledge.is_new(z)]
    return sorted(fresh, key=lambda solution: solution.merit)


def other_category(
    knowledge: Knowledge, subproblem: Subproblem, relaxed: Solution, region: Region, at_random: bool
) -> list[Solution]:
    """Categories cannot be relaxed, so solve again after one change of them: the likeliest of a few, or any."""
    chart, shape = knowledge.chart, (30, knowledge.chart.size)
    changed = chart.unordered & (knowledge.rng.random(shape) < 1.5 / chart.unordered.sum())
    z = np.where(changed, chart.from_unit(knowledge.rng.random(shape)), relaxed.z)
    z = z[np.any(np.abs(chart.index(z) - chart.index(relaxed.z)) > 0.5, axis=1)]
    if not len(z):
        return []
    cheap_objective = knowledge.cheap.values(z)[:, 0] if knowledge.cheap.has_objective else np.zeros(len(z))
    objective, excess = subproblem.assess(z, cheap_objective)
    start = z[0 if at_random else (objective + 3 * excess).argmin()]
    low, high = (np.where(chart.unordered, start, end) for end in (region.low, region.high))
    return designs(knowledge, subproblem, subproblem.solve(start, low, high, 12), low, high)


def _branch(knowledge: Knowledge, subproblem: Subproblem, root: Solution, low: Array, high: Array) -> list[Array]:
    """Branch and bound on the coarsest variables, deepest first, so that a few solves give at least one design."""
    chart, order = knowledge.chart, itertools.count()
    found: list[Array] = []
    incumbent = np.inf
    queue: list[tuple[int, float, float, int, Solution, Array, Array]] = [(0, 0.0, 0.0, next(order), root, low, high)]
    for solves in range(2 * _NODES):
        if not queue or (found and solves > _NODES):
            break
        depth, bound, _, _, node, low, high = heapq.heappop(queue)
        if bound >= incumbent:
            continue
        node = subproblem.solve(node.z, low, high, 12) if depth else node
        if not node.allowed or node.merit >= incumbent:
            continue
        index, rounded = chart.index(node.z), chart.snap(node.z)
        off = np.where(chart.discrete & (np.abs(index - np.rint(index)) > 1e-3), np.abs(node.z - rounded), 0.0)
        if not off.any():
            if np.any((high > low) & chart.discrete):  # whole by luck, and so not yet solved precisely
                low, high = (np.where(chart.discrete, rounded, end) for end in (low, high))
                rounded = subproblem.solve(rounded, low, high, 12).z
            found.append(rounded)
            incumbent = node.merit
            continue
        below, above = chart.at_index(np.floor(index), node.z), chart.at_index(np.ceil(index), node.z)
        axis = int(np.where(off > 0, above - below, 0.0).argmax())
        # Past the depth limit, and on the way to it, whatever else is discrete gets fixed.
        others = chart.discrete & (np.arange(chart.size) != axis) & (-depth + 1 >= _BRANCHED)
        for side in (below, above):
            child = [np.where(others, rounded, end) for end in (low, high)]
            child[0][axis] = child[1][axis] = side[axis]
            distance = abs(side[axis] - node.z[axis])
            heapq.heappush(queue, (depth - 1, node.merit, distance, next(order), node, child[0], child[1]))
    return found


def _lattice(knowledge: Knowledge, subproblem: Subproblem, relaxed: Array, low: Array, high: Array) -> list[Array]:
    """A small evolutionary search over the levels, on the model and the linearised cheap constraints."""
    chart, rng, cheap = knowledge.chart, knowledge.rng, knowledge.cheap
    stepped = (high > low) & chart.discrete
    value, slopes = cheap.relaxed(relaxed, stepped, True)
    # Linear in the variables themselves, as sums of counts or areas are.
    stretch = (chart.linear(relaxed + 1e-6) - chart.linear(relaxed)) / 1e-6
    slopes, norms = slopes / stretch, np.linalg.norm(slopes[1:] * (high - low), axis=1) + 1e-100
    lowest, highest = np.rint(chart.index(low)), np.rint(chart.index(high))
    shape = _LATTICE_BATCH, chart.size
    index = np.floor(chart.index(relaxed) + rng.random(shape))
    index[0] = np.rint(chart.index(relaxed))
    pool, merits = np.empty((0, chart.size)), np.empty(0)
    for _ in range(_LATTICE_ROUNDS):
        z = chart.at_index(np.clip(index, lowest, highest), relaxed)
        linear = value + (chart.linear(z) - chart.linear(relaxed)) @ slopes.T
        objective, excess = subproblem.assess(z, linear[:, 0])
        merit = objective + PENALTY * (excess + (linear[:, 1:] / norms).max(axis=1, initial=0.0))
        pool, merits = np.vstack([pool, z]), np.append(merits, merit)
        distinct = np.unique(pool @ np.cos(np.arange(1, chart.size + 1)), return_index=True)[1]
        best = distinct[np.argsort(merits[distinct], kind="stable")][:_LATTICE_CHECKS]
        pool, merits = pool[best], merits[best]
        changes = rng.choice([-2, -1, -1, 1, 1, 2], shape) * (rng.random(shape) < 2.2 / max(stepped.sum(), 3))
        index = chart.index(pool[:8])[rng.integers(min(len(pool), 8), size=_LATTICE_BATCH)] + changes
    fresh = (z for z in pool if knowledge.is_new(z) and cheap.allows(z))
    return list(itertools.islice(fresh, 4))
