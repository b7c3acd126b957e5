"""The shape of a descent's trust region, learnt from the curvature of its models, as in a variable-metric method."""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from swarmdist.problem.expression import Array, Mask
from swarmdist.swarm.models.scaling import Scaling

_RATE = 0.3  # of the way to the model's shape, in a step per variable: quick learning against its errors
_FLATTEST = 1e-3  # of the strongest curvature: weaker ones are not told apart in one update
_LONGEST = 1e5  # the most by which the axes may differ
_STRAIGHT = 1e-6  # of the slope: less curvature is rounding
_DIFFERENCE, _SLOPE_DIFFERENCE = 0.3, 1e-5  # radii
_ACTIVE = 0.1  # radii: a nearer limit may be what holds the objective back


def hessian(function: Callable[[Array], Array], centre: Array, steps: Array) -> tuple[Array, float]:
    """The second differences of a function along the rows of `steps`, and the largest first difference."""
    count = len(steps)
    first, second = np.triu_indices(count, 1)
    pairs = steps[first] + steps[second]
    values = function(centre + np.vstack([0 * centre, steps, pairs, -steps, -pairs]))
    bends = (values[1:] - values[0]).reshape(2, -1).sum(axis=0)
    matrix = np.diag(bends[:count])
    matrix[first, second] = matrix[second, first] = (bends[count:] - bends[first] - bends[second]) / 2
    return matrix, float(np.abs(values[1 : 1 + count] - values[0]).max())


def _lagrangian(function: Callable[[Array], Array], centre: Array, radii: Array) -> Callable[[Array], Array]:
    """The first column of `function`, plus the others times their least-squares multipliers along `radii`."""
    values = function(centre + _SLOPE_DIFFERENCE * np.vstack([0 * centre, radii]))
    slopes = (values[1:] - values[0]) / _SLOPE_DIFFERENCE
    norms = np.linalg.norm(slopes, axis=0)
    active = 1 + np.flatnonzero(((norms > 0) & (values[0] > -_ACTIVE * norms))[1:])
    weights = np.eye(1, len(norms))[0]
    if active.size and np.isfinite(norms).all():
        with contextlib.suppress(RuntimeError):  # it ran out of iterations
            weights[active] = nnls(slopes[:, active] / norms[active], -slopes[:, 0])[0] / norms[active]
    used = weights > 0
    return lambda z: function(z)[:, used] @ weights[used]


class Metric:
    """`z = centre + axes @ u`, where `u` is isotropic. Only real variables are mixed, and volume is kept."""

    def __init__(self, scaling: Scaling) -> None:
        self._scaling = scaling
        self.reals: Mask = ~scaling.discrete
        self.axes = self.inverse = np.eye(scaling.size)
        self.shaped = False

    def embedded(self) -> Array:
        """`inverse`, for the coordinates of `Scaling.embed`."""
        ordered = ~self._scaling.unordered
        matrix, count = np.eye(len(self._scaling.embed(np.zeros(len(ordered))))), int(ordered.sum())
        matrix[:count, :count] = self.inverse[np.ix_(ordered, ordered)]
        return matrix

    def learn(self, function: Callable[[Array], Array], centre: Array, radius: float) -> None:
        """Shorten the axes along which the Lagrangian curves most. `function` gives the objective, then the rows.

        The objective alone would leave the variables that act only on a limit ever freer, and the others none of the
        region's volume.
        """
        inside = self.reals & (centre > 1e-9) & (centre < 1 - 1e-9)
        count = int(inside.sum())
        if count < 2:
            return
        basis = np.linalg.qr(self.inverse[:, inside])[0]  # of the directions that leave the bounds as they are
        radii = (self.axes @ basis).T * radius
        bends, slope = hessian(_lagrangian(function, centre, radii), centre, _DIFFERENCE * radii)
        if not np.isfinite(bends).all() or np.abs(bends).max() <= _STRAIGHT * slope:
            return
        curvatures, directions = np.linalg.eigh(bends)
        logs = np.log(np.maximum(np.abs(curvatures), _FLATTEST * np.abs(curvatures).max()))
        stretch = np.exp(-0.5 * _RATE / count * (logs - logs.mean())) - 1
        directions = basis @ directions
        axes = self.axes + self.axes @ (directions * stretch) @ directions.T
        block = np.ix_(self.reals, self.reals)
        turn, lengths, _ = np.linalg.svd(axes[block])
        lengths = np.maximum(lengths, lengths[0] / _LONGEST)
        lengths /= np.exp(np.log(lengths).mean())
        self.axes, self.inverse = np.eye(len(centre)), np.eye(len(centre))
        self.axes[block], self.inverse[block] = turn * lengths @ turn.T, turn / lengths @ turn.T
        self.shaped = True
