"""A length scale for each variable, by restricted maximum likelihood.

Over a whole front an objective is often nearly linear in most variables, and waves in a few. A kernel that knows which
needs far fewer sites, and is unsure only where it should be.
"""

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.models.archive import squared_distances
from swarmdist.swarm.models.surrogate import Kernel, factorise

_STEPS, _STEP = 4, 0.3  # of ascent per fit, and the longest in a logarithm: keeping up against time and jitter
_PRIOR, _WIDEST = 2.0, 3.0  # the deviation of each logarithm from their mean, and its limit
_NUGGET = 1e-9  # sites that differ only in a variable of no weight nearly coincide


class LengthScales:
    """Those of one output. Each fit goes on from the last."""

    def __init__(self, size: int) -> None:
        self._logs = np.zeros(size)

    def _kernel(self) -> Kernel:
        return Kernel(False, noise=_NUGGET, stretches=tuple(np.exp(self._logs).tolist()))

    def learn(self, features: Array, values: Array) -> Kernel:
        count, size = features.shape
        for _ in range(_STEPS if count > size + 2 and np.ptp(values) else 0):
            fit = factorise(self._kernel(), features, np.eye(size), None)
            inverse, sites = fit.inverse[:count, :count], fit.sites
            coefficients = inverse @ (values - values[0])
            variance = max(float(coefficients @ (values - values[0])), 1e-300) / (count - size - 1)
            pairs = (np.outer(coefficients, coefficients) / variance - inverse) * np.sqrt(
                squared_distances(sites, sites)
            )
            slopes = 3 * (pairs.sum(axis=1) @ sites**2 - (sites * (pairs @ sites)).sum(axis=0))
            slopes = np.nan_to_num(slopes - slopes.mean() - self._logs / _PRIOR**2)
            self._logs += _STEP * slopes / (1 + np.abs(slopes))
            self._logs = np.clip(self._logs - self._logs.mean(), -_WIDEST, _WIDEST)
        return self._kernel()
