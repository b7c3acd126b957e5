"""The shortest vector that meets linear inequalities."""

import numpy as np
from scipy.optimize import nnls

from swarmdist.problem.expression import Array


def shortest(matrix: Array, least: Array) -> Array | None:
    """The shortest `x` with `matrix @ x >= least`, or None if there is none, or only an enormous one.

    Solved as a non-negative least-squares problem (Lawson & Hanson, Solving Least Squares Problems, chapter 23).
    """
    system, target = np.vstack([matrix.T, least]), np.append(np.zeros(matrix.shape[1]), 1.0)
    try:
        residual = system @ nnls(system, target)[0] - target
    except (RuntimeError, ValueError):
        return None
    return -residual[:-1] / residual[-1] if residual[-1] < -1e-10 else None
