"""The numerical tools and tolerances that the models and the search share."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from swarmdist.problem.axes import Array

TINY = 1e-100  # keeps a divisor above 0, and changes no other number
ROUNDING = 1e-9  # relative: values that differ by less are the same
DIFFERENCE = 1e-5  # of a direction: the step for a model's slope along it
UNDEFINED = 1e30  # stands for a value that cannot be computed
_OVERSHOOT = 0.02  # of a row's distance, against its curvature


def squared_distances(a: Array, b: Array) -> Array:
    """The squared distance from each row of `a` (down) to each row of `b` (across)."""
    squares: Array = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
    return np.maximum(squares, 0.0, out=squares)


def stack(vectors: list[Array]) -> Array:
    """One row per vector. Where their lengths differ, as when a mesh changes, only the maxima can be compared."""
    if len({len(vector) for vector in vectors}) > 1:
        return np.array([[vector.max()] for vector in vectors])
    return np.array(vectors)


def differences(function: Callable[[Array], Array], z: Array, directions: Array) -> tuple[Array, Array]:
    """The values at `z` of a function of many designs, and a row of slopes along the `directions` for each value."""
    steps = np.where(directions @ (z - 0.5) > 0, -DIFFERENCE, DIFFERENCE)  # towards the middle of the box
    values = function(np.concatenate([z[None], z + steps[:, None] * directions]))
    return values[0], (values[1:] - values[0]).T / steps


def hessian(function: Callable[[Array], Array], centre: Array, steps: Array) -> Array:
    """The central second differences of a function along the rows of `steps`.

    With `b(s) = f(c + s) + f(c - s) - 2 f(c)`, the diagonal is `b(s_i)` and the rest is
    `(b(s_i + s_j) - b(s_i) - b(s_j)) / 2`.
    """
    count = len(steps)
    first, second = np.triu_indices(count, 1)
    pairs = steps[first] + steps[second]
    values = function(centre + np.vstack([np.zeros_like(centre), steps, pairs, -steps, -pairs]))
    bends = (values[1:] - values[0]).reshape(2, -1).sum(axis=0)
    matrix = np.diag(bends[:count])
    matrix[first, second] = matrix[second, first] = (bends[count:] - bends[first] - bends[second]) / 2
    return matrix


def shortest(matrix: Array, least: Array) -> Array | None:
    """The shortest `x` with `matrix @ x >= least`, or None if there is none, or only an enormous one.

    Solved as a non-negative least-squares problem (Lawson & Hanson, Solving Least Squares Problems, chapter 23).
    """
    system = np.vstack([matrix.T, least])
    target = np.append(np.zeros(matrix.shape[1]), 1.0)
    try:
        residual = system @ nnls(system, target)[0] - target
    except (RuntimeError, ValueError):
        return None
    return -residual[:-1] / residual[-1] if residual[-1] < -ROUNDING else None


def newton_step(
    z: Array, rows: Array, slopes: Array, depth: float = 0.0, overshoot: float = _OVERSHOOT
) -> Array | None:
    """The shortest step from `z` that stays in the box and meets some linearised rows, or None.

    It ends `depth` inside each row, and inside a broken one by at least the share `overshoot` of its distance.
    """
    if rows.max(initial=0.0) <= 0:
        return np.zeros_like(z)
    norms = np.linalg.norm(slopes, axis=1)
    is_defined = rows.max() < UNDEFINED / 2
    if not is_defined or not np.any((norms > 0) & (rows > 0)):
        return None
    near = (norms > 0) & (rows > -2 * norms)
    normals = slopes[near] / norms[near, None]
    distances = rows[near] / norms[near]
    # Between the two sides of an equality there is little to spare: aim no deeper than the middle.
    opposite = normals @ normals.T < DIFFERENCE - 1
    room = np.where(opposite, -(distances[:, None] + distances), np.inf).min(axis=1)
    distances = distances + np.minimum(np.maximum(depth, overshoot * distances), room / (2 + _OVERSHOOT))
    unit = float(distances.max())
    if not unit > 0:
        return None
    faces = np.eye(len(z))
    step = shortest(np.vstack([-normals, faces, -faces]), np.concatenate([distances, -z, z - 1]) / unit)
    return None if step is None else unit * step
