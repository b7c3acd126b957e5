"""The candidate search that the sources share: draw designs, score them, and keep the best that are allowed."""

from collections.abc import Callable

import numpy as np

from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models.numerics import DIFFERENCE

Score = Callable[[Array], Array]  # more is better. A column for each aim, if there are several

DRAWS = 200  # in each round: choice against time
_REACHES = 0.005, 0.6  # of a perturbation
_MOST_SPARSITY = 1.3
_CHECKS = 25  # of the best draws, against the cheap constraints: choice against time
_PROJECTED = 2  # of those that are refused
_PARENTS = 8  # of the next round


def reaches(rng: np.random.Generator, count: int = 1, ends: tuple[float, float] = _REACHES) -> Array:
    """A column of random lengths, with as many in each decade."""
    shortest, longest = ends
    return np.asarray(shortest * (longest / shortest) ** rng.random((count, 1)))


def _changed(rng: np.random.Generator, shape: tuple[int, ...], sparsity: Array | float) -> Mask:
    """Which variables each draw changes: one, and each other with a chance of `size ** -sparsity`."""
    count, size = shape
    by_chance = rng.random(shape) < size**-sparsity
    for_certain = np.arange(size) == rng.integers(size, size=(count, 1))
    return np.asarray(by_chance | for_certain)


def perturbed(state: SearchState, z: Array, reach: float | Array | None = None) -> Array:
    """Each design with some variables moved a normal step.

    A discrete one then mostly moves at least a level, and a category is drawn anew.
    """
    scaling, rng = state.scaling, state.rng
    noise = rng.standard_normal(z.shape)
    if reach is None:
        reach = reaches(rng, len(z))
    changed = _changed(rng, z.shape, sparsity=rng.uniform(0, _MOST_SPARSITY, (len(z), 1)))
    uniform = rng.random(z.shape)
    moved = z + noise * reach
    if scaling.has_levels:
        down, up = scaling.neighbours(z)
        stepped = np.where(noise > 0, np.maximum(moved, up), np.minimum(moved, down))
        moved = np.where(scaling.discrete & (np.abs(noise) > 0.5), stepped, moved)
        moved = np.where(scaling.categorical, scaling.uniform(uniform), moved)
    return np.where(changed, moved, z)


def redrawn(state: SearchState, z: Array, sparsity: float) -> Array:
    """Each design with some variables drawn anew from their whole ranges."""
    changed = _changed(state.rng, z.shape, sparsity)
    draws = state.rng.random(z.shape)
    return np.where(changed, np.where(state.scaling.in_order, draws, state.scaling.uniform(draws)), z)


def select(state: SearchState, draws: Array, score: Score, count: int = 1, clearance: float | None = None) -> Array:
    """The best `count` of the draws that the cheap constraints allow, or the best for each aim.

    Only the best draws are checked, and a few that are refused get projected. With a `clearance` they are new, and keep
    so far from all that is known, or half as far as most draws do.
    """
    draws = state.scaling.snap(draws)
    if clearance is not None and len(draws):
        room = state.room(draws)
        draws = draws[room > min(clearance, np.median(room) / 2)]
    if not len(draws):
        return draws
    scores = np.nan_to_num(score(draws), nan=-np.inf).reshape(len(draws), -1)
    ranking = np.argsort(-scores, axis=0, kind="stable")  # a column for each aim
    wanted = max(count, len(set(ranking[0].tolist())))
    checks = None if state.cheap.has_objective else max(_CHECKS, 2 * wanted)  # no score knows a cheap objective
    best_first = list(dict.fromkeys(ranking[:checks].ravel().tolist()))[:checks]

    kept, refused = _screened(state, draws[best_first], wanted, only_new=clearance is not None)
    if len(kept) == wanted and state.scaling.discrete.all():  # among levels, a projection is no better than a draw
        refused = []
    projected = [z for z in map(state.new_design, refused[:_PROJECTED]) if z is not None]
    if projected:
        return select(state, np.array(kept + projected), score, count, None if clearance is None else clearance / 2)
    return np.reshape(kept, (-1, draws.shape[1]))


def _screened(state: SearchState, draws: Array, wanted: int, only_new: bool) -> tuple[list[Array], list[Array]]:
    """The first `wanted` draws that the cheap constraints allow, and those that they have refused on the way."""
    kept: list[Array] = []
    refused = []
    for z, may_be_allowed in zip(draws, state.cheap.may_allow(draws), strict=True):
        if len(kept) == wanted:
            break
        if not may_be_allowed:
            refused.append(z)
        elif not only_new or state.is_new(z):
            if state.cheap.allows(z):
                kept.append(z)
            else:
                refused.append(z)
    return kept, refused


def pick(state: SearchState, draws: Array, score: Score, clearance: float = DIFFERENCE) -> Array | None:
    """The best new design among some draws."""
    best = select(state, draws, score, 1, clearance)
    return best[0] if len(best) else None


def evolve(state: SearchState, pool: Array, score: Score, rounds: int, vary: Callable[[Array], Array]) -> Array:
    """The best designs after some rounds of varying the best so far."""
    for _ in range(rounds):
        parents = pool[state.rng.integers(len(pool), size=DRAWS)]
        draws = state.scaling.snap(vary(parents))
        best = select(state, distinct(pool, draws), score, _PARENTS)
        if state.cheap.exists:  # where the best draws are refused, their parents stay
            best = select(state, distinct(pool, best), score, _PARENTS)
        if len(best):
            pool = best
    return pool


def distinct(*designs: Array) -> Array:
    """All rows of some arrays, sorted, and each once. It is `np.unique(axis=0)`, which takes several times as long."""
    rows = np.vstack(designs)
    rows = rows[np.lexsort(rows.T[::-1])]
    is_first = np.ones(len(rows), dtype=bool)
    is_first[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    return rows[is_first]
