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
    """Which columns have only a few distinct values. There is a row for each result."""
    steps = np.count_nonzero(np.diff(np.sort(values, axis=0), axis=0), axis=0)
    return np.asarray(steps < min(_LEVELS, len(values) / 2))


def least_noise(sites: Sites, values: Array) -> Array:
    """For each column, the deviation that one result has at least. It is 0 but for noisy outputs that come in steps."""
    count = len(values)
    least = np.zeros(values.shape[1])
    if not sites.noisy:
        return least
    ordered = np.sort(values, axis=0)
    span = max(int(_TIED * count), 1)
    tied = (ordered[span:] == ordered[:-span]).any(axis=0) & (ordered[0] < ordered[-1])
    if not tied.any():
        return least

    _, firsts, designs = np.unique(sites.z, axis=0, return_index=True, return_inverse=True)
    repeats = np.broadcast_to(sites.repeats, count).sum() - len(firsts)
    unproven = is_stepped(values) & (repeats < SURE_REPEATS)
    varies_in_repeats = (values != values[firsts[designs]]).any(axis=0)
    columns = tied & (unproven | varies_in_repeats)
    offsets = values[:, columns] - np.median(values[:, columns], axis=0)
    step = (offsets**2).sum(axis=0) / np.abs(offsets).sum(axis=0)
    least[columns] = np.sqrt((count * offsets.var(axis=0) + _UNSEEN / 2 * step**2) / (count + 2 * _UNSEEN))
    return least


def tolerated_rates(given: Array, poles: Array) -> Array:
    """For each row that comes in steps, the share of results that may break it while its mean holds; 0 for the others.

    `given` has a line for each result. One whose quantity has only ever been 0, or 1, may be a flag with a side unseen.
    """
    when_met = given.min(axis=0)
    when_broken = given.min(axis=0, where=given > 0, initial=np.inf)
    has_unseen_side = (np.ptp(given, axis=0) == 0) & np.isin(np.abs(when_met - poles).round(9), (0, 1))
    when_broken = np.where(has_unseen_side, when_met + 1, when_broken)
    rates = -when_met / (when_broken - when_met)
    return np.where(is_stepped(given) & (rates > _LEAST_RATE) & (rates < 1), rates, 0.0)
