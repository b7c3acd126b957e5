"""Kernels, the linear systems that they give on some sites, and which of them are worth trying."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.models.numerics import ROUNDING, TINY, squared_distances
from swarmdist.swarm.models.sites import Sites

_LIGHT, _HEAVY = 30.0, 1e3  # weights of the quadratic terms, beside the radial function
_SLOPE_PRECISION = 1e-7  # a faint prior on the slopes keeps the system regular with few or coplanar sites
_CONDITIONING = 1e-13  # the least noise, for a kernel's own size
_VALLEY_FLOOR = 0.003  # of the largest variance of the sites' cloud: stretching against conditioning
NOISES = [0.0, *np.logspace(-5, 3, 17).tolist()]  # the ladder of variances
_ROUGH = 1.0, 100.0  # two of them that are always tried, in case the simulator is rough
_CURVATURE_SITES = 0.03  # times the variables squared, beyond those for a linear model
_WORK = 900  # kernels times sites in one fit: choice against time
_LEAST_KERNELS = 3


class Kernel(NamedTuple):
    """A radial function with a linear tail, and the weights of quadratic terms."""

    degree: int = 3  # r^3, or -r^5. With 0 there is none: remote sites may then miss the quadratic instead
    squares: float = 0.0  # of each variable by itself
    products: float = 0.0  # of all pairs
    log: bool = False  # whether the inputs are on a logarithmic scale
    noise: float = 0.0
    stretches: tuple[float, ...] = ()  # of each input, before distances are taken. They replace a metric

    @property
    def nugget(self) -> float:
        """The variance that one result has of its own: the noise, and what keeps the system regular."""
        nugget = self.noise + _CONDITIONING * (1 + self.products)
        return nugget + ROUNDING if self.stretches else nugget

    def gram(self, a: Array, b: Array) -> Array:
        """The kernel between each row of `a` and each row of `b`."""
        if self.degree:
            squares = squared_distances(a, b)
            gram = squares * np.sqrt(squares)
            if self.degree != CUBIC.degree:
                gram *= -squares
        else:
            gram = np.zeros((len(a), len(b)))
        if self.products:
            gram += self.products * (a @ b.T) ** 2 + self.squares * (a * a) @ (b * b).T
        return gram

    def remainder(self, x: Array) -> Array:
        """The variance by which each place may miss a bare quadratic, whose error grows as the distance cubed."""
        if self.degree:
            return np.zeros(len(x))
        return np.asarray((x * x).sum(axis=1) ** CUBIC.degree)


CUBIC = Kernel()
VALLEY = Kernel(degree=5, squares=_LIGHT, products=_LIGHT)  # it measures distances by the shape of the cloud of sites
_SEPARABLE = Kernel(squares=_HEAVY, products=_LIGHT)
QUADRATICS = [VALLEY, Kernel(squares=_HEAVY, products=_HEAVY), _SEPARABLE, Kernel(degree=0, products=_HEAVY)]


def _whitened(metric: Array, offsets: Array) -> Array:
    """A metric in which the directions to the sites spread nearly evenly, so that a valley looks round."""
    directions = offsets @ metric
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + TINY
    variances, axes = np.linalg.eigh(directions.T @ directions)
    return np.asarray(metric @ axes / np.sqrt(np.abs(variances) + _VALLEY_FLOOR * variances[-1] + TINY))


def _matrix(kernel: Kernel, sites: Array, repeats: Array | float) -> Array:
    """The interpolation matrix: a row and column for each site, then for the constant, then for each slope."""
    count, size = sites.shape
    matrix = np.zeros((count + 1 + size, count + 1 + size))
    matrix[:count, :count] = kernel.gram(sites, sites)
    matrix[:count, count] = matrix[count, :count] = 1.0
    matrix[:count, count + 1 :] = sites
    matrix[count + 1 :, :count] = sites.T
    variances = kernel.nugget / repeats + kernel.remainder(sites)
    slope_priors = np.full(size, -_SLOPE_PRECISION / (1 + kernel.products))
    matrix += np.diag(np.concatenate([variances, [0.0], slope_priors]))
    return matrix


def _inverse(matrix: Array) -> Array:
    try:
        return np.asarray(np.linalg.inv(matrix))
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.pinv(matrix))


@dataclass(slots=True)
class System:
    """A kernel on some sites, inverted. One serves any number of outputs."""

    kernel: Kernel
    origin: Array
    metric: Array
    sites: Array  # from the origin, in the metric
    inverse: Array
    precisions: Array  # by Rippa's formula, the error at a site that is left out is its coefficient over this

    @classmethod
    def on(cls, kernel: Kernel, inputs: Array, metric: Array, repeats: Array | float = 1.0) -> "System":
        """The system on some inputs, of which the first is the origin. Each may be the mean of some `repeats`."""
        count, size = inputs.shape
        offsets = inputs - inputs[0]
        if kernel.stretches:
            metric = np.eye(size) * kernel.stretches
        if kernel.degree == VALLEY.degree and count > 3 * size:
            metric = _whitened(metric, offsets)
        typical_distance = float(np.sqrt(((offsets @ metric) ** 2).sum(axis=1).mean()))
        metric = metric / (typical_distance or 1.0)
        sites = offsets @ metric
        matrix = _matrix(kernel, sites, repeats)
        inverse = _inverse(matrix)
        precisions = np.abs(inverse.diagonal()[:count]) + TINY
        return cls(kernel, inputs[0], metric, sites, inverse, precisions)

    def basis(self, inputs: Array) -> Array:
        """For each input, the kernel at each site, then 1, then its own coordinates."""
        x = (inputs - self.origin) @ self.metric
        count = len(self.sites)
        basis = np.empty((len(x), len(self.inverse)))
        basis[:, :count] = self.kernel.gram(x, self.sites)
        basis[:, count] = 1.0
        basis[:, count + 1 :] = x
        return basis

    def power(self, basis: Array, of_mean: bool) -> Array:
        """How little the sites say of a result at each place, or of its mean: the kriging deviation, up to a factor."""
        kernel = self.kernel
        x = basis[:, len(self.sites) + 1 :]
        noise = 0.0 if of_mean else kernel.noise
        prior = kernel.remainder(x) + noise
        if kernel.products:
            squares = x * x
            prior += kernel.products * squares.sum(axis=1) ** 2 + kernel.squares * (squares**2).sum(axis=1)
        explained = ((basis @ self.inverse) * basis).sum(axis=1)
        return np.asarray(np.sqrt(np.abs(prior - explained)))


class Shortlist:
    """The kernels to try in the next fit of some outputs: those that won the last, and a few challengers in turn."""

    def __init__(self, shapes: list[Kernel], smoothing: bool) -> None:
        self._shapes = shapes
        self._noises = NOISES if smoothing else NOISES[:1]
        self.winners: list[Kernel] = []  # the most chosen first
        self._fits = 0

    def next(self, sites: Sites) -> list[Kernel]:
        """The kernels for one fit. As results allow, a model gains curvature, then the freedom to miss its sites."""
        self._fits += 1
        turn = self._fits % len(self._shapes)
        challengers = self._shapes[turn:] + self._shapes[:turn]
        winners = [kernel for kernel in self.winners if not kernel.stretches]
        if sites.noisy:
            climbers = challengers[:1] if winners else challengers
            ladder = [shape._replace(noise=noise) for shape in climbers for noise in self._noises[::2]]
            return list(dict.fromkeys([*winners, *self._next_rungs(winners), *ladder]))

        count, size = sites.z.shape
        if count <= size + 1 + _CURVATURE_SITES * size**2:
            return [shape for shape in self._shapes if not shape.products]
        if count <= sites.near:
            return [shape for shape in self._shapes if shape.degree]
        most = max(_WORK // count, _LEAST_KERNELS)
        favourites = (winners or self._shapes)[: most - 1]
        tried = [*favourites, *self._next_rungs(winners), challengers[0], *self._smoothers(), *challengers]
        return list(dict.fromkeys(tried))[:most]

    def _next_rungs(self, winners: list[Kernel]) -> list[Kernel]:
        """Each winner that smooths, also a rung down and a rung up the ladder of noises."""
        kernels = []
        for winner in winners:
            if winner.noise:
                rung = self._noises.index(winner.noise)
                kernels += [winner._replace(noise=noise) for noise in self._noises[rung - 1 : rung + 2]]
        return kernels

    def _smoothers(self) -> list[Kernel]:
        if _SEPARABLE not in self._shapes:
            return []
        return [_SEPARABLE._replace(noise=noise) for noise in self._noises if noise in _ROUGH]
