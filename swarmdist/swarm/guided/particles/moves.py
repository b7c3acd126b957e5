"""The moves of a particle. Each function draws many of one kind and of about one reach, for a model to choose."""

import numpy as np

from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.guided.candidates import DRAWS
from swarmdist.swarm.guided.state import SearchState

TRIES = 3  # moves that a particle draws in one turn, until one leads to a new design
_INERTIA, _ATTRACTION = 0.72, 1.49  # Clerc's constriction, multiplied out


def flights(state: SearchState, z: Array, velocity: Array, own_best: Array, leader: Array) -> Array:
    """By the velocity rule. A category is that of either best, and an order follows from the places of its items."""
    cognitive, social = state.rng.random((2, DRAWS, len(z)))
    moved = z + _INERTIA * velocity + _ATTRACTION * (cognitive * (own_best - z) + social * (leader - z))
    return np.where(state.scaling.categorical, np.where(cognitive < social, leader, own_best), moved)


def few(rng: np.random.Generator, chance_of_one: float = 0.5) -> int:
    """How many variables a move changes."""
    return int(rng.geometric(chance_of_one))


def changes(state: SearchState, z: Array, count: int, reach: float | None = None, among: Mask | bool = True) -> Array:
    """With `count` variables changed, of those that are `among` some: by a normal step, or for None to anywhere."""
    scaling, rng = state.scaling, state.rng
    lots = np.where(among, rng.random((DRAWS, len(z))), np.inf)
    changed = among & (lots <= np.sort(lots, axis=1)[:, min(count, len(z)) - 1, None])
    steps = rng.standard_normal(lots.shape)
    moved = rng.random(lots.shape) if reach is None else z + reach * steps
    if scaling.has_levels:
        moved = np.where(scaling.discrete, _other_levels(state, z, moved, reach is None), moved)
    draws = np.where(changed & ~scaling.in_order, moved, z)
    for axes in scaling.orders:
        for turn in range(count):
            is_due = changed[:, axes].sum(axis=1) > turn
            draws[np.ix_(is_due, axes)] = _reordered(rng, draws[np.ix_(is_due, axes)])
    return draws


def _other_levels(state: SearchState, z: Array, moved: Array, anywhere: bool) -> Array:
    """The levels that are nearest to some places, but never those of `z`. A category is any other."""
    scaling = state.scaling
    own = np.rint(scaling.index(z))
    other = np.floor(state.rng.random(moved.shape) * scaling.last)
    other += other >= own
    if anywhere:
        return scaling.at_index(other, moved)
    direction = np.where((own == 0) | ((moved > z) & (own < scaling.last)), 1.0, -1.0)
    distance = np.abs(np.rint(scaling.index(moved.clip(0.0, 1.0))) - own)
    return scaling.at_index(np.where(scaling.categorical, other, own + direction * np.maximum(distance, 1.0)), moved)


def _reordered(rng: np.random.Generator, places: Array) -> Array:
    """Each order with one item put elsewhere, or with two items swapped, or with the stretch between them reversed."""
    count, size = places.shape
    ranks = np.rint(places * (size - 1))
    source = rng.integers(size, size=(count, 1))
    target = (source + rng.integers(1, size, size=(count, 1))) % size
    is_between = (ranks >= np.minimum(source, target)) & (ranks <= np.maximum(source, target))
    inserted = np.where(ranks == source, target, ranks + is_between * np.sign(source - target))
    swapped = np.where(ranks == source, target, np.where(ranks == target, source, ranks))
    reversed_ = np.where(is_between, source + target - ranks, ranks)
    kinds = [inserted, inserted, swapped, reversed_]
    return np.asarray(np.choose(rng.integers(len(kinds), size=(count, 1)), kinds) / (size - 1))
