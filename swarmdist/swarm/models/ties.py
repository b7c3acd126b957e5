"""Noisy outputs that come in steps, such as pass or fail. Results that agree then say little of their scatter."""

import numpy as np

from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.models.sites import Sites

SURE_REPEATS = 20  # that all agree, before such an output is taken to have no noise: safety against sharpness
_LEVELS = 4  # an output that has given no more values comes in steps
_TIED = 1 / 3  # so does one that varies in its repeats, and gives one value in this share of its results
_LEAST_RATE = 1e-3  # of failures: a limit that allows fewer is taken to allow none
_UNSEEN = 2  # results of the rarer kind that are added to those seen, as by Agresti and Coull


def is_stepped(values: Array) -> Mask:
    """Of each column."""
    return np.asarray(
        np.count_nonzero(np.diff(np.sort(values, axis=0), axis=0), axis=0) < min(_LEVELS, len(values) / 2)
    )


def least_noise(sites: Sites, values: Array) -> Array:
    """For each column, the deviation that one result has at least. It is 0 for most."""
    least, ordered = np.zeros(values.shape[1]), np.sort(values, axis=0)
    span = max(int(_TIED * len(values)), 1)
    tied = (ordered[span:] == ordered[:-span]).any(axis=0) & (ordered[0] < ordered[-1])
    if not sites.noisy or not tied.any():
        return least
    _, firsts, designs = np.unique(sites.z, axis=0, return_index=True, return_inverse=True)
    results = np.broadcast_to(sites.repeats, len(values))
    unproven = is_stepped(values) & (results.sum() - len(firsts) < SURE_REPEATS)
    own = tied & (unproven | (values != values[firsts[designs]]).any(axis=0))
    offsets = values[:, own] - np.median(values[:, own], axis=0)
    step = (offsets**2).sum(axis=0) / np.abs(offsets).sum(axis=0)
    least[own] = np.sqrt((len(values) * offsets.var(axis=0) + _UNSEEN / 2 * step**2) / (len(values) + 2 * _UNSEEN))
    return least


def tolerated_rates(given: Array, poles: Array) -> Array:
    """For each row that comes in steps, the share of results that may break it while its mean holds; 0 for the others.

    `given` has a row for each result. One whose quantity has only ever been 0, or 1, may be a flag with a side unseen.
    """
    kept, broken = given.min(axis=0), given.min(axis=0, where=given > 0, initial=np.inf)
    unseen = (np.ptp(given, axis=0) == 0) & np.isin(np.abs(kept - poles).round(9), (0, 1))
    rates = -kept / (np.where(unseen, kept + 1, broken) - kept)
    return np.where(is_stepped(given) & (rates > _LEAST_RATE) & (rates < 1), rates, 0.0)
