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
    roomy: Mask | bool = False  # which are to be predicted beyond their data, and not just up to their level
    groups: NDArray[np.intp] | None = None  # columns with the same number get the same kernel and kind of scale


def _in_inputs(metric: Array | None, scaling: Scaling, centre: Array, log: bool) -> Array:
    """A metric of `z`, carried over to a kernel's inputs by their slopes at the centre."""
    if metric is None:
        return np.eye(len(scaling.embed(centre)))
    slopes = differences(lambda z: scaling.features(z, log), centre, np.diag(~scaling.discrete * 1.0))[1].sum(axis=1)
    return np.asarray(metric / np.where(slopes > 0, slopes, 1.0)[:, None])


def _delegates(groups: NDArray[np.intp], values: Array) -> NDArray[np.intp]:
    """A few columns of each group, evenly spread among those that vary."""
    varies = np.ptp(values, axis=0) > 0
    members = (np.flatnonzero(own & (varies | ~varies[own].any())) for own in groups == np.unique(groups)[:, None])
    return np.concatenate([own[np.unique(np.linspace(0, len(own) - 1, _DELEGATES).astype(int))] for own in members])


class Surrogate:
    """Predicts each output on its own scale, which may be `bent`. Without noise, the first site is reproduced."""

    def __init__(self, scaling: Scaling, sites: Sites, outputs: Outputs, kernels: Sequence[Kernel], bent: bool) -> None:
        self._scaling, self._sites = scaling, sites
        values, groups, z = outputs.values, outputs.groups, sites.z
        inputs = {log: scaling.features(z, log) for log in {kernel.log for kernel in kernels}}
        metrics = {log: _in_inputs(sites.metric, scaling, z[0], log) for log in inputs}
        systems = [System.on(own, inputs[own.log], metrics[own.log], sites.repeats) for own in kernels]
        trends = None
        if bent and groups is None and len(z) > scaling.size + 1:
            near = np.column_stack([np.ones(len(z)), scaling.features(z, scaling.has_logs)])
            trends = np.linalg.qr(near)[0]
        scales, penalty = candidates(values, outputs.levels, outputs.poles, outputs.roomy, trends)
        scales, penalty = (scales, penalty) if bent else (scales._replace(bends=scales.bends[:1]), penalty[:1])
        least = least_noise(sites, values) / scales.units
        penalty[1:, least > 0] = np.inf
        if groups is None:
            losses = self._losses(systems, values, scales, penalty, least)
        else:
            own = _delegates(groups, values)
            losses = self._losses(systems, values[:, own], scales.of(own), penalty[:, own], least[own])
            _, firsts, sizes = np.unique(groups[own], return_index=True, return_counts=True)
            losses = (np.add.reduceat(losses, firsts, axis=1) / sizes)[:, np.unique(groups, return_inverse=True)[1]]
        winner, choice = np.divmod(losses.argmin(axis=0), len(penalty))
        self.scales = scales._replace(bends=scales.bends[choice, np.arange(len(choice))])
        chosen, votes = np.unique(winner, return_counts=True)
        self.winners = [kernels[index] for index in chosen[np.argsort(-votes, kind="stable")]]
        known = self.scales.apply(values)
        self._base, self._amplitudes = known[0].copy(), np.empty(len(choice))
        self._misses = np.empty_like(known)  # at each site, if it is left out
        self._parts = []
        for index in chosen:
            system, own = systems[index], np.flatnonzero(winner == index)
            coefficients = system.inverse[:, : len(z)] @ (known[:, own] - known[0, own])
            self._amplitudes[own] = self._amplitude(system, coefficients[: len(z)] / scales.units[own], least[own])
            self._misses[:, own] = coefficients[: len(z)] / system.precisions[:, None]
            if not sites.noisy:
                self._base[own] -= system.basis(system.origin[None])[0] @ coefficients
            self._parts.append((system, own if len(chosen) > 1 else slice(None), coefficients))
        self._amplitudes *= scales.units
        self.noise = self._amplitudes * np.sqrt([kernels[index].noise for index in winner])  # of one result
        # On a logarithmic scale, noise puts the mean of the logarithms below the logarithm of the mean.
        self._base += sites.noisy * self.scales.bends * self.noise * (self.noise / scales.units) / 2
        self.left_out = known - self._misses  # each site, as the others predict it

    def _amplitude(self, system: System, coefficients: Array, least_noise: Array) -> Array:
        weights = self._sites.weights[: len(coefficients)]
        seen = np.sqrt(weights / weights.sum() / system.precisions[: len(weights)] @ coefficients**2) + TINY
        return np.asarray(np.maximum(seen, least_noise / np.sqrt(system.kernel.nugget)))

    def _losses(self, systems: list[System], values: Array, scales: Scales, penalty: Array, least: Array) -> Array:
        """The negative log-likelihood of each column's left-out values, with a row for each kernel and scale."""
        (count, columns), weights = values.shape, self._sites.weights
        evidence = weights.sum()
        scaled = (scales.apply(values[:, None, :]) / scales.units).reshape(count, -1)
        stretch, scaled = weights @ scaled * scales.bends.ravel() / evidence, scaled - scaled[0]
        losses = []
        for system in systems:
            kernel = system.kernel
            amplitude = self._amplitude(system, system.inverse[:count, :count] @ scaled, np.tile(least, len(penalty)))
            loss = np.log(amplitude) + stretch - 0.5 * weights @ np.log(system.precisions) / evidence
            if self._sites.metric is not None:
                # A metric is learnt from curvature, which a cubic and a bent scale get wrong even where they predict
                # the nearest sites well.
                loss += 0.5 * (not kernel.products) + PLAIN_PENALTY * (np.arange(len(loss)) >= columns)
            prior = penalty.ravel() + PLAIN_PENALTY * (not kernel.log) + bool(kernel.noise)
            losses.append(np.nan_to_num(loss * (count > self._scaling.size + 1) + prior / evidence, nan=np.inf))
        return np.array(losses).reshape(-1, columns)

    def patterns(self, count: int) -> Array:
        """The signs of the errors at the nearest sites."""
        return np.where(self._misses[:count] < 0, -1.0, 1.0)

    def predict(self, z: Array, with_errors: bool = False) -> tuple[Array, Array]:
        """The scaled outputs at some designs, and their likely errors: zeros unless they are asked for."""
        values, errors = np.zeros((2, len(z), len(self._base)))
        inputs = {log: self._scaling.features(z, log) for log in {system.kernel.log for system, _, _ in self._parts}}
        for system, own, coefficients in self._parts:
            basis = system.basis(inputs[system.kernel.log])
            values[:, own] = basis @ coefficients
            if with_errors:
                errors[:, own] = system.power(basis, self._sites.noisy)[:, None] * self._amplitudes[own]
        return values + self._base, errors
