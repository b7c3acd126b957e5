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
_WORK, _LEAST_KERNELS = 900, 3  # kernels times sites in one fit, and the fewest kernels: choice against time


class Kernel(NamedTuple):
    """A radial function with a linear tail, and the weights of quadratic terms."""

    degree: int = 3  # of the radial function. With 0 there is none: remote sites may then miss the quadratic instead
    squares: float = 0.0  # of each variable by itself
    products: float = 0.0  # of all pairs
    log: bool = False  # whether the inputs are on a logarithmic scale
    noise: float = 0.0
    stretches: tuple[float, ...] = ()  # of each input, before distances are taken

    @property
    def nugget(self) -> float:
        """The variance that one result has of its own: the noise, and what keeps the system regular."""
        return self.noise + _CONDITIONING * (1 + self.products) + ROUNDING * bool(self.stretches)

    def gram(self, a: Array, b: Array) -> Array:
        gram = np.zeros((len(a), len(b)))
        if self.degree:
            squares = squared_distances(a, b)
            gram = squares * np.sqrt(squares) * (1.0 if self.degree == CUBIC.degree else -squares)
        if self.products:
            gram += self.products * (a @ b.T) ** 2 + self.squares * (a * a) @ (b * b).T
        return gram

    def remainder(self, x: Array) -> Array:
        """The variance by which a place may miss the quadratic: its error grows as the distance cubed."""
        return np.asarray((x * x).sum(axis=1) ** CUBIC.degree * (not self.degree))


CUBIC = Kernel()
VALLEY = Kernel(5, _LIGHT, _LIGHT)  # it measures distances by the shape of the cloud of sites
_SEPARABLE = Kernel(squares=_HEAVY, products=_LIGHT)
QUADRATICS = [VALLEY, Kernel(squares=_HEAVY, products=_HEAVY), _SEPARABLE, Kernel(0, products=_HEAVY)]


@dataclass(slots=True)
class System:
    """A kernel on some sites, inverted. One serves any number of outputs."""

    kernel: Kernel
    origin: Array
    metric: Array
    sites: Array
    inverse: Array
    precisions: Array  # by Rippa's formula, the error at a site that is left out is its coefficient over this

    @classmethod
    def on(cls, kernel: Kernel, inputs: Array, metric: Array, repeats: Array | float = 1.0) -> "System":
        """The first site is the origin. Each may be the mean of some `repeats`."""
        offsets, (count, size) = inputs - inputs[0], inputs.shape
        metric = metric * (kernel.stretches or 1.0)
        if kernel.degree == VALLEY.degree and count > 3 * size:
            directions = offsets @ metric
            directions /= np.linalg.norm(directions, axis=1, keepdims=True) + TINY
            squares, axes = np.linalg.eigh(directions.T @ directions)
            metric = metric @ axes / np.sqrt(np.abs(squares) + _VALLEY_FLOOR * squares[-1] + TINY)
        metric = metric / (float(np.sqrt(((offsets @ metric) ** 2).sum(axis=1).mean())) or 1.0)
        sites, weight = offsets @ metric, 1 + kernel.products
        tail = np.column_stack([np.ones(count), sites])
        noise = kernel.nugget / repeats
        matrix = np.block([[kernel.gram(sites, sites), tail], [tail.T, np.zeros((size + 1, size + 1))]])
        matrix += np.diag(np.r_[noise + kernel.remainder(sites), 0.0, np.full(size, -_SLOPE_PRECISION / weight)])
        try:
            inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            inverse = np.linalg.pinv(matrix)
        return cls(kernel, inputs[0], metric, sites, inverse, np.abs(np.diag(inverse)[:count]) + TINY)

    def basis(self, inputs: Array) -> Array:
        x = (inputs - self.origin) @ self.metric
        return np.hstack([self.kernel.gram(x, self.sites), np.ones((len(x), 1)), x])

    def power(self, basis: Array, of_mean: bool) -> Array:
        """How little the sites say of a result at each place, or of its mean: the kriging deviation, up to a factor."""
        kernel, x = self.kernel, basis[:, len(self.sites) + 1 :]
        own = kernel.products * (x * x).sum(axis=1) ** 2 + kernel.squares * ((x * x) ** 2).sum(axis=1)
        own += kernel.remainder(x) + kernel.noise * (not of_mean)
        return np.asarray(np.sqrt(np.abs(own - ((basis @ self.inverse) * basis).sum(axis=1))))


class Shortlist:
    """The kernels to try in the next fit of some outputs: those that won the last, and a few challengers in turn."""

    def __init__(self, shapes: list[Kernel], smoothing: bool) -> None:
        self._shapes, self._noises = shapes, NOISES if smoothing else NOISES[:1]
        self.winners: list[Kernel] = []  # the most chosen first
        self._fits = 0

    def next(self, sites: Sites) -> list[Kernel]:
        """A model gains curvature, and then the freedom to miss its sites, as the results allow. A winner that smooths
        is also tried a rung up and down the ladder of noises."""
        self._fits += 1
        (count, size), turn, noises = sites.z.shape, self._fits % len(self._shapes), self._noises
        shapes, winners = self._shapes[turn:] + self._shapes[:turn], [own for own in self.winners if not own.stretches]
        rungs = ((winner, noises.index(winner.noise)) for winner in winners if winner.noise)
        near = [winner._replace(noise=noise) for winner, rung in rungs for noise in noises[rung - 1 : rung + 2]]
        if sites.noisy:
            ladder = [own._replace(noise=noise) for own in shapes[: 1 if winners else None] for noise in noises[::2]]
            return list(dict.fromkeys([*winners, *near, *ladder]))
        if count <= size + 1 + _CURVATURE_SITES * size**2:
            return [shape for shape in self._shapes if not shape.products]
        if count <= sites.near:
            return [shape for shape in self._shapes if shape.degree]
        most = max(_WORK // count, _LEAST_KERNELS)
        smoothers = [_SEPARABLE._replace(noise=own) for own in noises if own in _ROUGH and _SEPARABLE in shapes]
        tried = [*(winners or self._shapes)[: most - 1], *near, shapes[0], *smoothers, *shapes]
        return list(dict.fromkeys(tried))[:most]
