"""Estimating an output where it was not simulated, from a kindred one that was: another case, or another simulator.

It is taken for a multiple of that one, plus a gap that is far smoother than either. This is co-kriging, as Kennedy and
O'Hagan have it.
"""

from typing import NamedTuple

import numpy as np

from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.models.kernels import CUBIC, System
from swarmdist.swarm.models.numerics import ROUNDING, TINY
from swarmdist.swarm.models.scaling import Scaling

_GAP = 0.1  # its variance, beside that of the outputs
_GAP_SLOPES, _SLOPES = 30 * _GAP, 1e7  # their prior variances: enough to keep the cubic kernel definite
_LARGEST_EXPONENT = 300.0


def weights(scaling: Scaling, known: Array, wanted: Array) -> Array:
    """By which values at some designs are interpolated at others, with a row for each of those."""
    inputs = scaling.features(np.vstack([known, wanted]), scaling.has_logs)
    system = System.on(CUBIC, inputs[: len(known)], np.eye(inputs.shape[1]))
    return np.asarray(system.basis(inputs[len(known) :]) @ system.inverse[:, : len(known)])


def gap_weights(scaling: Scaling, first: Array, second: Array, wanted: Array) -> Array:
    """One output is known at the `first` designs, and another at the `second`. These weights on all those values give
    the second less the first, with a row for each `wanted` design."""
    inputs = scaling.features(np.vstack([first, second, wanted]), scaling.has_logs)
    inputs = inputs - inputs.mean(axis=0)
    inputs /= np.sqrt((inputs**2).sum(axis=1).mean()) or 1.0
    count, size = len(first) + len(second), inputs.shape[1]
    has_gap = np.arange(count) >= len(first)
    gram, tail = CUBIC.gram(inputs, inputs[:count]), np.column_stack([np.ones(len(inputs)), inputs])
    tails = np.hstack([tail[:count], tail[:count] * has_gap[:, None]])
    priors = np.r_[0.0, np.full(size, -1 / _SLOPES), 0.0, np.full(size, -1 / _GAP_SLOPES)]
    covariances = gram[:count] * (1 + _GAP * np.outer(has_gap, has_gap)) + ROUNDING * np.eye(count)
    matrix = np.block([[covariances, tails], [tails.T, np.diag(priors)]])
    basis = np.hstack([_GAP * gram[count:] * has_gap, np.zeros_like(tail[count:]), tail[count:]])
    return np.asarray(np.linalg.solve(matrix, basis.T).T[:, :count])


class Ratios(NamedTuple):
    """Logarithms for the columns whose quantity keeps its sign, since a gap is then rather a factor."""

    poles: Array  # where each quantity would be 0
    sides: Array
    used: Mask

    @classmethod
    def of(cls, values: Array, poles: Array) -> "Ratios":
        sides = np.sign(values[0] - poles)
        return cls(poles, sides, ((values - poles) * sides > 0).all(axis=0))

    def apply(self, values: Array) -> Array:
        return np.where(self.used, self.sides * np.log(np.abs(values - self.poles) + TINY), values)

    def undo(self, logs: Array) -> Array:
        sizes = np.exp((self.sides * logs).clip(max=_LARGEST_EXPONENT))
        return np.where(self.used, self.poles + self.sides * sizes, logs)
