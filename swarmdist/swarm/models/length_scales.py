"""A length scale for each variable, by restricted maximum likelihood.

An objective over a whole front, or a curve that is being fitted, is often nearly linear in most variables, and waves in
a few. A kernel that knows which needs far fewer sites, and is unsure only where it should be.
"""

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.models.kernels import CUBIC, Kernel, System
from swarmdist.swarm.models.numerics import TINY, squared_distances

_STEPS = 4  # of ascent per fit. Together they change a logarithm by at most 1: keeping up against time and jitter
_WIDEST = 3.0  # the limit of each logarithm
_PRIOR_DEVIATION = 2.0  # of each logarithm


class LengthScales:
    """The length scales of one output, or those that the elements of a curve share. Each fit goes on from the last."""

    def __init__(self) -> None:
        self._logs = np.zeros(1)  # of the stretches

    def _kernel(self) -> Kernel:
        return Kernel(stretches=tuple(np.exp(self._logs).tolist()))

    def learn(self, inputs: Array, values: Array) -> Kernel:
        """Take a few steps up the likelihood of some results, a row each, and return the kernel that this leads to."""
        count, size = inputs.shape
        values = (values - values[0]) / (np.ptp(values, axis=0).max() + TINY)
        if count > size + 2 and values.any():
            for _ in range(_STEPS):
                slopes = self._gradient(inputs, values)
                logs = self._logs + slopes / (1 + np.abs(slopes)) / _STEPS
                self._logs = np.clip(logs - logs.mean(), -_WIDEST, _WIDEST)
        return self._kernel()

    def _gradient(self, inputs: Array, values: Array) -> Array:
        """The slopes of the log posterior along the logarithms, with their mean held at 0.

        With coefficients `c = K^-1 y`, that of the likelihood is half the sum of `(c c' / variance - K^-1) * dK`, and
        for the cubic kernel `dK = 3 r (x_i - x_j)^2`.
        """
        count, size = inputs.shape
        system = System.on(self._kernel(), inputs, np.eye(size))
        inverse = system.inverse[:count, :count]
        sites = system.sites
        coefficients = inverse @ values
        variance = max(float(np.sum(coefficients * values)), TINY) / (count - size - 1)
        distances = np.sqrt(squared_distances(sites, sites))
        pairs = (coefficients @ coefficients.T / variance - inverse) * distances
        slopes = CUBIC.degree * (pairs.sum(axis=1) @ sites**2 - (sites * (pairs @ sites)).sum(axis=0))
        return np.asarray(np.nan_to_num(slopes - slopes.mean() - self._logs / _PRIOR_DEVIATION**2))
