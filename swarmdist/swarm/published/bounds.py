"""Bound rules: what becomes of a coordinate that leaves the unit box. Each changes `x`, and perhaps `v`, in place.

Where a rule stops a particle, `rebound` is the share of its velocity that is reversed.
"""

from collections.abc import Callable

import numpy as np

from swarmdist.problem.axes import Array


def _is_inside(x: Array) -> bool:
    """Whether every coordinate is from 0 to 1, so that no rule has anything to do."""
    # On a short array, `argmin` and `argmax` take a fraction of the time of `min` and `max`.
    return bool(x.item(x.argmin()) >= 0.0 and x.item(x.argmax()) <= 1.0)


def _clip(x: Array, v: Array, rng: np.random.Generator, rebound: float) -> None:
    """Stop at the bound that was crossed."""
    if _is_inside(x):
        return
    inside = np.minimum(np.maximum(x, 0.0), 1.0)
    v[inside != x] *= -rebound
    x[:] = inside


def _reflect(x: Array, v: Array, rng: np.random.Generator, rebound: float) -> None:
    """Bounce off the bound, as often as it takes."""
    if not _is_inside(x):
        v[(x < 0) | (x > 1)] *= -1
    x[:] = 1 - np.abs(1 - x % 2)  # this also rounds a coordinate that is inside, which a seed's designs depend on


def _redraw(x: Array, v: Array, rng: np.random.Generator, rebound: float) -> None:
    """Go to a random place inside."""
    if _is_inside(x):
        return
    outside = (x < 0) | (x > 1)
    x[outside] = rng.random(np.count_nonzero(outside))


def _wrap(x: Array, v: Array, rng: np.random.Generator, rebound: float) -> None:
    """Stop at the lower bound, whichever was crossed."""
    if _is_inside(x):
        return
    outside = (x < 0) | (x > 1)
    x[outside] = 0.0
    v[outside] *= -rebound


def _fly(x: Array, v: Array, rng: np.random.Generator, rebound: float) -> None:
    """Stay outside: the screen answers with the distance to the box."""


BOUNDS: dict[str, Callable[[Array, Array, np.random.Generator, float], None]] = {
    "clip": _clip,
    "reflect": _reflect,
    "redraw": _redraw,
    "wrap": _wrap,
    "fly": _fly,
}
