"""What a design would add to a front, and the frame in which that is measured. Less is better throughout."""

from typing import NamedTuple

import moocore
import numpy as np
from scipy.special import ndtri

from swarmdist.problem.axes import Array
from swarmdist.swarm.models.numerics import ROUNDING, TINY

TRADE_OFF = 0.004  # a gain in one scaled objective that is less than this share of the loss in others is none
_BEYOND = 0.15  # of the front's extent, from its nadir to the reference point: its ends against its middle
_LEAST_EXTENT = 0.03  # of the way from the ideal point to typical results, for a front that is a single point so far
_SAMPLES = 8  # of each design's outcome


class Frame(NamedTuple):
    """Scales objectives so that the ideal point is 0 and the reference point 1."""

    ideal: Array
    extent: Array

    @classmethod
    def around(cls, values: Array, typical: Array) -> "Frame":
        """The frame of the front of some values. Barely unbeaten members would stretch it, and are left out."""
        front = moocore.filter_dominated(values)
        least = _LEAST_EXTENT * np.abs(typical - front.min(axis=0)) + ROUNDING * np.abs(typical) + TINY
        for _ in range(2):  # leaving some out changes the scale by which the others are judged
            scaled = (front - front.min(axis=0)) / (np.ptp(front, axis=0) + least)
            front = front[moocore.is_nondominated(scaled + TRADE_OFF * scaled.sum(axis=1, keepdims=True))]
        return cls(front.min(axis=0), (1 + _BEYOND) * (np.ptp(front, axis=0) + least))

    def apply(self, values: Array) -> Array:
        return (values - self.ideal) / self.extent


def gains(front: Array, designs: Array) -> Array:
    """The hypervolume that each design would add, in a frame: its own box, less what the front covers of that."""
    front = front[(front < 1).all(axis=1)]
    volumes = np.prod(np.maximum(1 - designs, 0.0), axis=1)
    if len(front):
        dominated = np.any(np.all(front <= designs[:, None], axis=2), axis=1)
        volumes[dominated] = 0.0
        reference = np.ones(designs.shape[1])
        for index in np.flatnonzero(volumes):
            volumes[index] -= moocore.hypervolume(np.maximum(front, designs[index]), ref=reference)
    return np.asarray(np.maximum(volumes, 0.0))


def expected_gains(front: Array, means: Array, errors: Array, floors: Array, rng: np.random.Generator) -> Array:
    """The mean of `gains` over a stratified sample of normal errors. No outcome falls below the `floors`."""
    count, objectives = means.shape
    strata = ndtri((np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    draws = rng.permuted(np.tile(strata[:, None], objectives), axis=0)
    outcomes = np.maximum(means[:, None] + errors[:, None] * draws, floors)
    return np.asarray(gains(front, outcomes.reshape(-1, objectives)).reshape(count, -1).mean(axis=1))
