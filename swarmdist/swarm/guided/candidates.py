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
_PARENTS = 8  # of the next round


def reaches(rng: np.random.Generator, count: int = 1, ends: tuple[float, float] = _REACHES) -> Array:
    """A column of lengths, with as many in each decade."""
    return np.asarray(ends[0] * (ends[1] / ends[0]) ** rng.random((count, 1)))


def _changed(rng: np.random.Generator, shape: tuple[int, ...], sparsity: float | None = None) -> Mask:
    """Which variables each draw changes: one, and each other with a chance of `size ** -sparsity`."""
    count, size = shape
    chance = size ** -(rng.uniform(0, _MOST_SPARSITY, (count, 1)) if sparsity is None else sparsity)
    return np.asarray((rng.random(shape) < chance) | (np.arange(size) == rng.integers(size, size=(count, 1))))


def perturbed(state: SearchState, z: Array, reach: float | Array | None = None) -> Array:
    """Each design with some variables moved a normal step. A discrete one then mostly moves at least a level."""
    scaling, rng = state.scaling, state.rng
    noise = rng.standard_normal(z.shape)
    draws = z + noise * (reaches(rng, len(z)) if reach is None else reach)
    if scaling.has_levels:
        down, up = scaling.neighbours(z)
        stepped = np.where(noise > 0, np.maximum(draws, up), np.minimum(draws, down))
        draws = np.where(scaling.discrete & (np.abs(noise) > 0.5), stepped, draws)
    return np.where(_changed(rng, z.shape), np.where(scaling.unordered, scaling.uniform(rng.random(z.shape)), draws), z)


def redrawn(state: SearchState, z: Array, sparsity: float) -> Array:
    """Each design with some variables drawn anew from their whole ranges."""
    return np.where(_changed(state.rng, z.shape, sparsity), state.scaling.uniform(state.rng.random(z.shape)), z)


def select(state: SearchState, draws: Array, score: Score, count: int = 1, clearance: float | None = None) -> Array:
    """The best `count` of the draws that the cheap constraints allow, or the best for each aim. Only the best draws are
    checked, and two that are refused get projected. With a `clearance` they are new, and keep so far from all that is
    known, or half as far as most draws do."""
    cheap, draws = state.cheap, state.scaling.snap(draws)
    if clearance is not None and len(draws):
        room = state.room(draws)
        draws = draws[room > min(clearance, np.median(room) / 2)]
    if not len(draws):
        return draws
    ranks = np.argsort(-np.nan_to_num(score(draws), nan=-np.inf).reshape(len(draws), -1), axis=0, kind="stable")
    wanted, kept, refused = max(count, len(set(ranks[0]))), list[Array](), list[Array]()
    checks = None if cheap.has_objective else max(_CHECKS, 2 * wanted)  # no score knows a cheap objective
    for z in draws[list(dict.fromkeys(ranks[:checks].ravel().tolist()))[:checks]]:
        if len(kept) < wanted and (clearance is None or state.is_new(z)):
            (kept if cheap.allows(z) else refused).append(z)
    if projected := [z for z in map(state.new_design, refused[:2]) if z is not None]:
        return select(state, np.array(kept + projected), score, count, clearance and clearance / 2)
    return np.reshape(kept, (-1, draws.shape[1]))


def pick(state: SearchState, draws: Array, score: Score, clearance: float = DIFFERENCE) -> Array | None:
    """The best new design among some draws."""
    return next(iter(select(state, draws, score, 1, clearance)), None)


def evolve(state: SearchState, pool: Array, score: Score, rounds: int, vary: Callable[[Array], Array]) -> Array:
    """The best designs after some rounds of varying the best so far."""
    for _ in range(rounds):
        draws = state.scaling.snap(vary(pool[state.rng.integers(len(pool), size=DRAWS)]))
        best = select(state, np.unique(np.vstack([pool, draws]), axis=0), score, _PARENTS)
        if state.cheap.exists:  # where the best draws are refused, their parents stay
            best = select(state, np.unique(np.vstack([pool, best]), axis=0), score, _PARENTS)
        pool = best if len(best) else pool
    return pool
