"""The shape of a descent's trust region, learnt from the curvature of its models, as in a variable-metric method."""

import contextlib

import numpy as np
from scipy.optimize import nnls

from swarmdist.problem.axes import Array
from swarmdist.swarm.models import Model, Scaling
from swarmdist.swarm.models.numerics import DIFFERENCE, ROUNDING, hessian

_RESULTS = 3  # per variable, before curvature is believed
_MOST_VARIABLES = 25  # time against gain
_RATE = 0.3  # of the way to the model's shape, in a step per variable: quick learning against its errors
_FLATTEST = 1e-3  # of the strongest curvature: weaker ones are not told apart in one update
_LONGEST = 1e5  # the most by which the axes may differ
_STEP = 0.3  # radii, of the second differences
_ACTIVE = 0.1  # radii: a nearer limit may be what holds the objective back


def _multipliers(values: Array, slopes: Array, norms: Array) -> Array:
    """The weight of each function in the Lagrangian: 1 for the objective, and by least squares for the active rows."""
    weights = np.zeros(len(values))
    weights[0] = 1.0
    is_near = (norms > 0) & (values > -_ACTIVE * norms)
    active = 1 + np.flatnonzero(is_near[1:])
    if active.size and np.isfinite(norms).all():
        with contextlib.suppress(RuntimeError):  # it ran out of iterations
            shares = nnls(slopes[active].T / norms[active], -slopes[0] / norms[0])[0]
            weights[active] = shares * norms[0] / norms[active]
    return weights


def _lagrangian_hessian(model: Model, centre: Array, steps: Array) -> Array | None:
    """The second differences of the Lagrangian along the rows of `steps`, or None if it is as good as flat."""
    values, slopes = model.slopes(centre, steps)
    norms = np.linalg.norm(slopes, axis=1)
    weights = _multipliers(values, slopes, norms)
    used = weights > 0
    bends = hessian(lambda z: model.values(z)[:, used] @ weights[used], centre, _STEP * steps)
    if not np.isfinite(bends).all() or np.abs(bends).max() <= DIFFERENCE * norms[0] * _STEP**2:
        return None
    return bends


class Metric:
    """`z = centre + axes @ u`, where `u` is isotropic. Only real variables are mixed, and volume is kept."""

    def __init__(self, scaling: Scaling) -> None:
        self._scaling = scaling
        self.axes = np.eye(scaling.size)
        self.inverse = np.eye(scaling.size)
        self.shaped = False

    def embedded(self) -> Array:
        """`inverse`, for the coordinates of `Scaling.embed`."""
        ordered = ~self._scaling.unordered
        count = int(ordered.sum())
        matrix = np.eye(len(self._scaling.embed(np.zeros(len(ordered)))))
        matrix[:count, :count] = self.inverse[np.ix_(ordered, ordered)]
        return matrix

    def learn(self, model: Model, centre: Array, radius: float) -> None:
        """Shorten the axes along which the Lagrangian curves most.

        The objective alone would leave the variables that act only on a limit ever freer, and the others none of the
        region's volume.
        """
        size = len(centre)
        inside = ~self._scaling.discrete & (np.minimum(centre, 1 - centre) > ROUNDING)
        count = int(inside.sum())
        is_smooth = model.piece_count == 1 and not model.noise[0] and not model.exact_objective
        if count < 2 or size > _MOST_VARIABLES or model.told <= _RESULTS * (size + 2) or not is_smooth:
            return
        basis = np.linalg.qr(self.inverse[:, inside])[0]  # of the directions that leave the bounds as they are
        bends = _lagrangian_hessian(model, centre, (self.axes @ basis).T * radius)
        if bends is None:
            return
        curvatures, directions = np.linalg.eigh(bends / np.abs(bends).max())
        directions = basis @ directions
        logs = np.log(np.maximum(np.abs(curvatures), _FLATTEST * np.abs(curvatures).max()))
        stretch = np.expm1(-0.5 * _RATE / count * (logs - logs.mean()))  # a length goes as curvature ** -0.5
        self._set_axes(self.axes + self.axes @ (directions * stretch) @ directions.T)

    def _set_axes(self, axes: Array) -> None:
        """Take the symmetric axes that span the same ellipsoid, with a volume of 1."""
        reals = ~self._scaling.discrete
        block = np.ix_(reals, reals)
        turn, lengths, _ = np.linalg.svd(axes[block])
        lengths = np.maximum(lengths, lengths[0] / _LONGEST)
        lengths /= np.exp(np.log(lengths).mean())
        self.axes = np.eye(len(axes))
        self.axes[block] = turn * lengths @ turn.T
        self.inverse = np.eye(len(axes))
        self.inverse[block] = turn / lengths @ turn.T
        self.shaped = True
