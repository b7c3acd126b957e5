"""Bound rules: what becomes of a coordinate that leaves the unit box. Each changes `x`, and perhaps `v`, in place.

Where a rule stops a particle, `rebound` is the share of its velocity that is reversed.
"""

from collections.abc import Callable

import numpy as np

from swarmdist.problem.axes import Array


def _clip(x: Array, v: Array, rng: np.random.Generator, rebound: float) -> None:
    inside = np.minimum(np.maximum(x, 0.0), 1.0)
    v[inside != x] *= -rebound
    x[:] = inside


def _reflect(x: Array, v: Array, rng: np.random.Generator, rebound: float) -> None:
    v[(x < 0) | (x > 1)] *= -1
    x[:] = 1 - np.abs(1 - x % 2)


def _redraw(x: Array, v: Array, rng: np.random.Generator, rebound: float) -> None:
    outside = (x < 0) | (x > 1)
    x[outside] = rng.random(np.count_nonzero(outside))


def _wrap(x: Array, v: Array, rng: np.random.Generator, rebound: float) -> None:
    outside = (x < 0) | (x > 1)
    x[outside] = 0.0
    v[outside] *= -rebound


def _fly(x: Array, v: Array, rng: np.random.Generator, rebound: float) -> None:
    """Leave it outside: the screen answers with the distance to the box."""


BOUNDS: dict[str, Callable[[Array, Array, np.random.Generator, float], None]] = {
    "clip": _clip,
    "reflect": _reflect,
    "redraw": _redraw,
    "wrap": _wrap,
    "fly": _fly,
}
