"""The scale on which each output is modelled: the output itself, or its logarithm about a pole."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.models.numerics import DIFFERENCE, ROUNDING, TINY

_SHIFTS = np.array([0.03, 0.2, 1.0, 4.0])  # of a pole beyond the data, in distances from their median
_BEYOND = 1.05  # times the furthest value on either side of the level: a ratio that has come near 0 shows its pole
PLAIN_PENALTY = 0.3  # in units of one site's evidence. A stated pole has none, and any other pole has 1
_POLE_STEPS = 7
_NO_POLE = -1 / TINY  # so far away that the scale is plain


class Scales(NamedTuple):
    """`t(y) = log(1 + bend (y - level)) / bend`, for each output.

    Near its level an output keeps its own units. Its pole is where `y = level - 1 / bend`, and a bend near 0 leaves it
    as it is.
    """

    levels: Array
    units: Array  # of each output's values, by which its bend is made a pure number
    bends: Array

    def apply(self, y: Array) -> Array:
        return self.units * np.log1p(np.maximum(self.bends * ((y - self.levels) / self.units), -1.0)) / self.bends

    def undo(self, t: Array) -> Array:
        return self.levels + self.units * np.expm1(self.bends * (t / self.units)) / self.bends

    def of(self, columns: NDArray[np.intp]) -> "Scales":
        """The scales of some of the outputs."""
        return Scales(self.levels[..., columns], self.units[..., columns], self.bends[..., columns])


def candidates(
    values: Array, levels: Array, poles: Array, extrapolated: Mask | bool, trends: Array | None = None
) -> tuple[Scales, Array]:
    """Scales with a row of bends for each candidate, the plain one first, and the penalty of each.

    `poles` are the stated ones: where the quantity behind an output would be 0. An `extrapolated` output is to be
    predicted beyond its data, so no pole lies close to them. With `trends`, one more makes each output linear in those.
    """
    units = np.abs(values - levels).max(axis=0) + TINY
    offsets = (values - levels) / units
    low, high = offsets.min(axis=0, initial=0.0), offsets.max(axis=0, initial=0.0)
    middle = np.median(offsets, axis=0)
    below = np.maximum(middle - low, DIFFERENCE)
    above = np.maximum(high - middle, DIFFERENCE)

    stated = (poles - levels) / units
    shifted = [low - _SHIFTS[:, None] * below, high + _SHIFTS[:, None] * above]
    guessed = [_BEYOND * low, _BEYOND * high]
    if trends is not None:
        guessed.append(_straightening_poles(offsets, low, high, trends))
    all_poles = np.vstack([stated, *shifted, *guessed])

    room = np.maximum((low - all_poles) / below, (all_poles - high) / above)  # from the data to each pole
    graded = ((values > values.min(axis=0)) & (values < values.max(axis=0))).any(axis=0)  # two values show no bend
    penalties = np.where(graded & (room > np.where(extrapolated, 0.5, TINY)), 1.0, np.inf)
    stated_fits = room[0] > np.where(extrapolated, DIFFERENCE, TINY)
    penalties[0] = np.where(stated_fits, 0.0, np.inf)
    if trends is None or len(trends) < 2 * trends.shape[1]:  # a guess would beat a stated pole by chance
        penalties[-len(guessed) :, stated_fits] = np.inf

    usable_poles = np.where(np.isfinite(penalties), all_poles, _NO_POLE)
    bends = -1 / np.vstack([np.full(len(units), _NO_POLE), usable_poles])
    return Scales(levels, units, bends), np.vstack([np.full(len(units), PLAIN_PENALTY), penalties])


def _straightening_poles(values: Array, low: Array, high: Array, trends: Array) -> Array:
    """The pole about which the logarithm of each column is most nearly a sum of the orthonormal columns of `trends`.

    A limit such as `ratio - 1 <= 0` does not say where its quantity is 0, and this finds it. It maximises Box and Cox's
    likelihood, by secant steps on the skew: the logarithm of the ratio of the ends' distances to the pole.
    """
    shares = (values - low) / (high - low + TINY)

    def residuals(skews: Array) -> Array:
        stretches = np.expm1(skews)
        logs = np.log1p(stretches * shares)
        normalised = logs * np.exp(logs.mean(axis=0)) / stretches
        return np.asarray(normalised - trends @ (trends.T @ normalised))

    skews = np.full(values.shape[1], 0.5)
    steps = skews
    former = residuals(skews - steps + DIFFERENCE)
    for _ in range(_POLE_STEPS):
        latest = residuals(skews)
        slopes = (latest - former) / steps
        steps = np.clip(-(slopes * latest).sum(axis=0) / ((slopes**2).sum(axis=0) + TINY), -1, 1) + ROUNDING
        skews = skews + steps
        former = latest
    return np.asarray(low - (high - low) / np.expm1(skews))
