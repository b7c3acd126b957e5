"""A length scale for each variable, by restricted maximum likelihood.

Over a whole front an objective is often nearly linear in most variables, and waves in a few. A kernel that knows which
needs far fewer sites, and is unsure only where it should be.
"""

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.models.kernels import CUBIC, Kernel, System
from swarmdist.swarm.models.numerics import TINY, squared_distances

_STEPS = 4  # of ascent per fit. Together they change a logarithm by at most 1: keeping up against time and jitter
_WIDEST = 3.0  # the limit of each logarithm. Its prior has a deviation of 2


class LengthScales:
    """Those of one output. Each fit goes on from the last."""

    def __init__(self) -> None:
        self._logs = np.zeros(1)

    def _kernel(self) -> Kernel:
        return Kernel(stretches=tuple(np.exp(self._logs).tolist()))

    def learn(self, inputs: Array, values: Array) -> Kernel:
        (count, size), values = inputs.shape, (values - values[0]) / (np.ptp(values) + TINY)
        for _ in range(_STEPS if count > size + 2 and values.any() else 0):
            system = System.on(self._kernel(), inputs, np.eye(size))
            inverse, sites = system.inverse[:count, :count], system.sites
            coefficients, distances = inverse @ values, np.sqrt(squared_distances(sites, sites))
            variance = max(float(coefficients @ values), TINY) / (count - size - 1)
            pairs = (np.outer(coefficients, coefficients) / variance - inverse) * distances
            slopes = CUBIC.degree * (pairs.sum(axis=1) @ sites**2 - (sites * (pairs @ sites)).sum(axis=0))
            slopes = np.nan_to_num(slopes - slopes.mean() - self._logs / 2**2)
            logs = self._logs + slopes / (1 + np.abs(slopes)) / _STEPS
            self._logs = np.clip(logs - logs.mean(), -_WIDEST, _WIDEST)
        return self._kernel()
