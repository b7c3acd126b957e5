"""The shape of a descent's trust region, learnt from the curvature of its models, as in a variable-metric method."""

import contextlib

import numpy as np
from scipy.optimize import nnls

from swarmdist.problem.axes import Array
from swarmdist.swarm.models import Model, Scaling
from swarmdist.swarm.models.numerics import DIFFERENCE, ROUNDING, hessian

_RESULTS, _MOST_VARIABLES = 3, 25  # results per variable before curvature is believed; and time against gain
_RATE = 0.3  # of the way to the model's shape, in a step per variable: quick learning against its errors
_FLATTEST = 1e-3  # of the strongest curvature: weaker ones are not told apart in one update
_LONGEST = 1e5  # the most by which the axes may differ
_STEP = 0.3  # radii, of the second differences
_ACTIVE = 0.1  # radii: a nearer limit may be what holds the objective back


class Metric:
    """`z = centre + axes @ u`, where `u` is isotropic. Only real variables are mixed, and volume is kept."""

    def __init__(self, scaling: Scaling) -> None:
        self._scaling = scaling
        self.axes = self.inverse = np.eye(scaling.size)
        self.shaped = False

    def embedded(self) -> Array:
        """`inverse`, for the coordinates of `Scaling.embed`."""
        ordered = ~self._scaling.unordered
        matrix, count = np.eye(len(self._scaling.embed(np.zeros(len(ordered))))), int(ordered.sum())
        matrix[:count, :count] = self.inverse[np.ix_(ordered, ordered)]
        return matrix

    def learn(self, model: Model, centre: Array, radius: float) -> None:
        """Shorten the axes along which the Lagrangian curves most, with its multipliers by least squares.

        The objective alone would leave the variables that act only on a limit ever freer, and the others none of the
        region's volume.
        """
        reals = ~self._scaling.discrete
        inside = reals & (np.minimum(centre, 1 - centre) > ROUNDING)
        smooth = model.piece_count == 1 and not model.noise[0] and not model.exact_objective
        count, size = int(inside.sum()), len(centre)
        if count < 2 or size > _MOST_VARIABLES or model.told <= _RESULTS * (size + 2) or not smooth:
            return
        basis = np.linalg.qr(self.inverse[:, inside])[0]  # of the directions that leave the bounds as they are
        radii = (self.axes @ basis).T * radius
        values, slopes = model.slopes(centre, radii)
        norms, weights = np.linalg.norm(slopes, axis=1), np.eye(1, len(values))[0]
        active = 1 + np.flatnonzero(((norms > 0) & (values > -_ACTIVE * norms))[1:])
        if active.size and np.isfinite(norms).all():
            with contextlib.suppress(RuntimeError):  # it ran out of iterations
                shares = nnls(slopes[active].T / norms[active], -slopes[0] / norms[0])[0]
                weights[active] = shares * norms[0] / norms[active]
        used = weights > 0
        bends = hessian(lambda z: model.values(z)[:, used] @ weights[used], centre, _STEP * radii)
        if not np.isfinite(bends).all() or np.abs(bends).max() <= DIFFERENCE * norms[0] * _STEP**2:
            return
        curvatures, directions = np.linalg.eigh(bends / np.abs(bends).max())
        logs = np.log(np.maximum(np.abs(curvatures), _FLATTEST * np.abs(curvatures).max()))
        stretch, directions = np.expm1(-0.5 * _RATE / count * (logs - logs.mean())), basis @ directions
        block = np.ix_(reals, reals)
        turn, lengths, _ = np.linalg.svd((self.axes + self.axes @ (directions * stretch) @ directions.T)[block])
        lengths = np.maximum(lengths, lengths[0] / _LONGEST)
        lengths /= np.exp(np.log(lengths).mean())
        self.axes, self.inverse = np.eye(len(centre)), np.eye(len(centre))
        self.axes[block], self.inverse[block] = turn * lengths @ turn.T, turn / lengths @ turn.T
        self.shaped = True
