"""Co-kriging: estimating an output where it was not simulated, from a related one that was.

The related output is of another case, or of another simulator. As Kennedy and O'Hagan have it, the output is taken for
a multiple of that one, plus a gap that is far smoother than either.
"""

from typing import NamedTuple

import numpy as np

from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.models.kernels import CUBIC, System
from swarmdist.swarm.models.numerics import ROUNDING, TINY
from swarmdist.swarm.models.scaling import Scaling

_GAP = 0.1  # its variance, beside that of the outputs
# The prior variances of the slopes of the outputs, and of the gap: enough to keep the cubic kernel definite.
_SLOPES = 1e7
_GAP_SLOPES = 30 * _GAP
_LARGEST_EXPONENT = 300.0


def interpolation_weights(scaling: Scaling, known: Array, wanted: Array) -> Array:
    """The weights on the values at the `known` designs that interpolate them, with a row for each `wanted` design."""
    count = len(known)
    inputs = scaling.features(np.vstack([known, wanted]), scaling.has_logs)
    system = System.on(CUBIC, inputs[:count], np.eye(inputs.shape[1]))
    return np.asarray(system.basis(inputs[count:]) @ system.inverse[:, :count])


def gap_weights(scaling: Scaling, first: Array, second: Array, wanted: Array) -> Array:
    """The weights that give the second of two outputs less the first, with a row for each `wanted` design.

    They apply to the values of one output at the `first` designs, followed by those of the other at the `second`.
    """
    inputs = scaling.features(np.vstack([first, second, wanted]), scaling.has_logs)
    inputs = inputs - inputs.mean(axis=0)
    inputs /= np.sqrt((inputs**2).sum(axis=1).mean()) or 1.0
    count = len(first) + len(second)
    size = inputs.shape[1]
    has_gap = np.arange(count) >= len(first)

    # All values share one process with a linear tail. Those of the second output have the gap's as well.
    gram = CUBIC.gram(inputs, inputs[:count])
    covariances = gram[:count] * (1 + _GAP * np.outer(has_gap, has_gap)) + ROUNDING * np.eye(count)
    tail = np.column_stack([np.ones(len(inputs)), inputs])
    tails = np.hstack([tail[:count], tail[:count] * has_gap[:, None]])
    priors = np.r_[0.0, np.full(size, -1 / _SLOPES), 0.0, np.full(size, -1 / _GAP_SLOPES)]
    matrix = np.block([[covariances, tails], [tails.T, np.diag(priors)]])

    gap_basis = np.hstack([_GAP * gram[count:] * has_gap, np.zeros_like(tail[count:]), tail[count:]])
    return np.asarray(np.linalg.solve(matrix, gap_basis.T).T[:, :count])


class LogScale(NamedTuple):
    """Logarithms for the columns whose quantity keeps its sign, since a gap is then rather a factor."""

    poles: Array  # where each quantity would be 0
    signs: Array
    used: Mask

    @classmethod
    def of(cls, values: Array, poles: Array) -> "LogScale":
        signs = np.sign(values[0] - poles)
        return cls(poles, signs, ((values - poles) * signs > 0).all(axis=0))

    def apply(self, values: Array) -> Array:
        return np.where(self.used, self.signs * np.log(np.abs(values - self.poles) + TINY), values)

    def undo(self, logs: Array) -> Array:
        sizes = np.exp((self.signs * logs).clip(max=_LARGEST_EXPONENT))
        return np.where(self.used, self.poles + self.signs * sizes, logs)
