"""Kernel models of many outputs at once. Leave-one-out cross-validation picks each output's kernel, scale and noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.models.kernels import Kernel, System
from swarmdist.swarm.models.numerics import TINY, differences
from swarmdist.swarm.models.scales import PLAIN_PENALTY, Scales, candidates
from swarmdist.swarm.models.scaling import Scaling
from swarmdist.swarm.models.sites import Sites
from swarmdist.swarm.models.ties import least_noise

_DELEGATES = 12  # columns that choose for their group: evidence against time


class Outputs(NamedTuple):
    """What is to be modelled, with a row for each site."""

    values: Array
    levels: Array  # near which each is wanted most accurately
    poles: Array  # where the quantity behind each would be 0; NaN if that is not known
    extrapolated: Mask | bool = False  # which are to be predicted beyond their data, and not just up to their level
    groups: NDArray[np.intp] | None = None  # columns with the same number get the same kernel and kind of scale


class _Fit(NamedTuple):
    """The columns that chose one kernel."""

    system: System
    columns: NDArray[np.intp] | slice
    coefficients: Array


def _input_metric(metric: Array | None, scaling: Scaling, centre: Array, log: bool) -> Array:
    """A metric of `z`, carried over to a kernel's inputs by their slopes at the centre."""
    if metric is None:
        return np.eye(len(scaling.embed(centre)))
    real_axes = np.diag((~scaling.discrete).astype(float))
    slopes = differences(lambda z: scaling.features(z, log), centre, real_axes)[1].sum(axis=1)
    return np.asarray(metric / np.where(slopes > 0, slopes, 1.0)[:, None])


def _systems(scaling: Scaling, sites: Sites, kernels: Sequence[Kernel]) -> list[System]:
    inputs = {log: scaling.features(sites.z, log) for log in {kernel.log for kernel in kernels}}
    metrics = {log: _input_metric(sites.metric, scaling, sites.z[0], log) for log in inputs}
    return [System.on(kernel, inputs[kernel.log], metrics[kernel.log], sites.repeats) for kernel in kernels]


def _candidate_scales(scaling: Scaling, sites: Sites, outputs: Outputs, bent: bool) -> tuple[Scales, Array]:
    """The scales to try and their penalties, with a row for each. Unless they may be `bent`, that is the plain one."""
    count = len(sites.points)
    trends = None
    if bent and outputs.groups is None and count > scaling.size + 1:
        linear_terms = np.column_stack([np.ones(count), scaling.features(sites.z, scaling.has_logs)])
        trends = np.linalg.qr(linear_terms)[0]
    scales, penalties = candidates(outputs.values, outputs.levels, outputs.poles, outputs.extrapolated, trends)
    if bent:
        return scales, penalties
    return scales._replace(bends=scales.bends[:1]), penalties[:1]


def _delegates(groups: NDArray[np.intp], values: Array) -> NDArray[np.intp]:
    """A few columns of each group, evenly spread among those that vary."""
    varies = np.ptp(values, axis=0) > 0
    chosen = []
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        if varies[members].any():
            members = members[varies[members]]
        if len(members) > 1:
            members = members[np.unique(np.linspace(0, len(members) - 1, _DELEGATES).astype(int))]
        chosen.append(members)
    return np.concatenate(chosen)


class Surrogate:
    """Predicts each output on its own scale, which may be `bent`. Without noise, the first site is reproduced."""

    def __init__(self, scaling: Scaling, sites: Sites, outputs: Outputs, kernels: Sequence[Kernel], bent: bool) -> None:
        self._scaling = scaling
        self._sites = sites
        systems = _systems(scaling, sites, kernels)
        scales, penalties = _candidate_scales(scaling, sites, outputs, bent)
        least = least_noise(sites, outputs.values) / scales.units
        penalties[1:, least > 0] = np.inf  # an output that comes in steps keeps the plain scale

        losses = self._group_losses(systems, outputs, scales, penalties, least)
        kernel_of, scale_of = np.divmod(losses.argmin(axis=0), len(penalties))
        width = len(scale_of)
        self.scales = scales._replace(bends=scales.bends[scale_of, np.arange(width)])
        chosen, votes = np.unique(kernel_of, return_counts=True)
        self.winners = [kernels[index] for index in chosen[np.argsort(-votes, kind="stable")]]

        known = self.scales.apply(outputs.values)
        self._base = known[0].copy()
        self._amplitudes = np.empty(width)  # by which the power function gives each column's error
        self._misses = np.empty_like(known)  # at each site, if it is left out
        self._fits: list[_Fit] = []
        for index in chosen:
            self._fit(systems[index], np.flatnonzero(kernel_of == index), known, least)
        self._amplitudes *= scales.units
        self.left_out = known - self._misses  # each site, as the others predict it
        self.noise = self._amplitudes * np.sqrt([kernels[index].noise for index in kernel_of])  # of one result
        if sites.noisy:  # on a logarithmic scale, noise puts the mean of the logarithms below the logarithm of the mean
            self._base += self.scales.bends * self.noise * (self.noise / scales.units) / 2

    def _fit(self, system: System, columns: NDArray[np.intp], known: Array, least: Array) -> None:
        count, width = known.shape
        coefficients = system.inverse[:, :count] @ (known[:, columns] - known[0, columns])
        of_sites = coefficients[:count]
        self._amplitudes[columns] = self._amplitude(system, of_sites / self.scales.units[columns], least[columns])
        self._misses[:, columns] = of_sites / system.precisions[:, None]
        if not self._sites.noisy:
            self._base[columns] -= system.basis(system.origin[None])[0] @ coefficients
        self._fits.append(_Fit(system, columns if len(columns) < width else slice(None), coefficients))

    def _amplitude(self, system: System, coefficients: Array, least: Array) -> Array:
        """For each column, the root mean square of the left-out errors, each in units of its kriging deviation."""
        weights = self._sites.weights
        seen = np.sqrt(weights / weights.sum() / system.precisions @ coefficients**2) + TINY
        return np.asarray(np.maximum(seen, least / np.sqrt(system.kernel.nugget)))

    def _group_losses(
        self, systems: list[System], outputs: Outputs, scales: Scales, penalties: Array, least: Array
    ) -> Array:
        """The `_losses` of each column. In a group, each has the mean of those of the group's delegates."""
        values, groups = outputs.values, outputs.groups
        if groups is None:
            losses = self._losses(systems, values, scales, penalties, least)
            # Length scales that were fitted to one column flatter it. Such a kernel must err e times less.
            is_stretched = np.repeat([bool(system.kernel.stretches) for system in systems], len(penalties))
            losses[is_stretched] += 1.0
            return losses
        chosen = _delegates(groups, values)
        losses = self._losses(systems, values[:, chosen], scales.of(chosen), penalties[:, chosen], least[chosen])
        _, firsts, sizes = np.unique(groups[chosen], return_index=True, return_counts=True)
        means = np.add.reduceat(losses, firsts, axis=1) / sizes
        _, group_of = np.unique(groups, return_inverse=True)
        return np.asarray(means[:, group_of])

    def _losses(self, systems: list[System], values: Array, scales: Scales, penalties: Array, least: Array) -> Array:
        """The negative log-likelihood of each column's left-out values, with a row for each kernel and scale."""
        count, width = values.shape
        weights = self._sites.weights
        evidence = weights.sum()
        # With no more sites than a plane needs, the data have no say. A loss that is not finite still rules out.
        data_weight = 1.0 if count > self._scaling.size + 1 else 0.0
        # From here on, all scales of all columns lie side by side, the plain ones first.
        scaled = (scales.apply(values[:, None, :]) / scales.units).reshape(count, -1)
        log_jacobians = weights @ scaled * scales.bends.ravel() / evidence
        scaled = scaled - scaled[0]
        least = np.tile(least, len(penalties))
        bend_penalties = np.where(np.arange(scaled.shape[1]) < width, 0.0, PLAIN_PENALTY)

        losses = []
        for system in systems:
            kernel = system.kernel
            amplitude = self._amplitude(system, system.inverse[:count, :count] @ scaled, least)
            loss = np.log(amplitude) + log_jacobians - 0.5 * weights @ np.log(system.precisions) / evidence
            if self._sites.metric is not None:
                # A metric is learnt from curvature, which a cubic and a bent scale get wrong even where they predict
                # the nearest sites well.
                loss += bend_penalties if kernel.products else bend_penalties + 0.5
            prior = penalties.ravel()
            if not kernel.log:
                prior = prior + PLAIN_PENALTY
            if kernel.noise:
                prior = prior + 1.0
            losses.append(loss * data_weight + prior / evidence)
        return np.asarray(np.nan_to_num(np.array(losses), nan=np.inf).reshape(-1, width))

    def error_signs(self, count: int) -> Array:
        """The signs of the left-out errors at the `count` nearest sites."""
        return np.where(self._misses[:count] < 0, -1.0, 1.0)

    def predict(self, z: Array, with_errors: bool = False) -> tuple[Array, Array]:
        """The scaled outputs at some designs, and their likely errors: zeros unless they are asked for."""
        values = np.empty((len(z), len(self._base)))
        errors = np.zeros(values.shape)
        inputs: dict[bool, Array] = {}
        for system, columns, coefficients in self._fits:
            log = system.kernel.log
            if log not in inputs:
                inputs[log] = self._scaling.features(z, log)
            basis = system.basis(inputs[log])
            values[:, columns] = basis @ coefficients
            if with_errors:
                errors[:, columns] = system.power(basis, self._sites.noisy)[:, None] * self._amplitudes[columns]
        return values + self._base, errors
