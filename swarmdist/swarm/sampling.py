"""Space-filling samples of the unit box."""

import numpy as np

from swarmdist.problem.axes import Array


def latin_hypercube(rng: np.random.Generator, count: int, size: int) -> Array:
    """`count` positions with one in each of `count` slices of every axis."""
    slices = rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    return np.asarray((slices + rng.random((count, size))) / count)
