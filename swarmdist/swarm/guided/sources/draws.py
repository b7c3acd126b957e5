"""The two ways in which particles move. Each gives a row for every row of its input."""

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.models.scaling import Scaling

_INERTIA, _ATTRACTION = 0.72, 1.49  # Clerc's constriction, multiplied out
_OWN_CATEGORY, _KNOWN_CATEGORY = 0.4, 0.8  # the chance of the particle's best, and of that or the leader's
_LEVEL_NOISE = 0.5  # deviations beyond which a discrete variable moves at least a level


def velocity_moves(
    scaling: Scaling, rng: np.random.Generator, z: Array, velocity: Array, best: Array, leader: Array, turbulence: float
) -> Array:
    """The usual move, with constriction."""
    r1, r2 = rng.random((2, *z.shape))
    velocity = _INERTIA * velocity + _ATTRACTION * (r1 * (best - z) + r2 * (leader - z))
    draws = z + velocity + turbulence * rng.standard_normal(z.shape)
    categories = np.where(r1 < _OWN_CATEGORY, best, np.where(r1 < _KNOWN_CATEGORY, leader, r2))
    return np.where(scaling.unordered, categories, draws)


def perturbed(
    scaling: Scaling, rng: np.random.Generator, z: Array, reach: float | Array, sparsity: float | Array
) -> Array:
    """Designs with at least one variable changed, and each other with a chance of `size ** -sparsity`."""
    changed = rng.random(z.shape) < scaling.size**-sparsity
    changed[np.arange(len(z)), rng.integers(scaling.size, size=len(z))] = True
    noise = rng.standard_normal(z.shape)
    draws = z + reach * noise
    if scaling.has_levels:
        down, up = scaling.neighbours(z)
        stepped = np.where(noise > 0, np.maximum(draws, up), np.minimum(draws, down))
        draws = np.where(scaling.discrete & (np.abs(noise) > _LEVEL_NOISE), stepped, draws)
    categories = scaling.from_unit(rng.random(z.shape))
    return np.where(changed, np.where(scaling.unordered, categories, draws), z)


def log_uniform(rng: np.random.Generator, ends: tuple[float, float], count: int) -> Array:
    """A column of draws, with as many in each decade."""
    return np.exp(rng.uniform(np.log(ends[0]), np.log(ends[1]), (count, 1)))
