"""A Gaussian process over the whole search, by which the swarm screens its moves.

A descent's model is precise near one design. This one is rough, and carries what a variable's value has done in one
basin over to the others: its kernel is a sum of one that sees whole designs, and of some that see each variable alone.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from swarmdist.problem.axes import Array
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.numerics import TINY, squared_distances
from swarmdist.swarm.models.scaling import Scaling

_SITES = 160  # accuracy against time
_CELL = 0.004  # of the box: the finest detail that it sees
_BUMPS = 5, 30  # along each variable: for its trend, and for its ripples
_MOST_FEATURES = 3000
_LOG_RANGE = 5.0  # within which the logarithm of each weight stays
_TRIALS = 3  # of other weights, in each fit


def _bumps(z: Array, count: int) -> Array:
    """Features whose products give a Gaussian kernel on each axis alone."""
    offsets = z[:, :, None] * (count - 1) - np.arange(count)
    return np.asarray(np.exp(-offsets * offsets).reshape(len(z), -1))


def _pairs(places: Array) -> list[Array]:
    """For each two items of an order: which comes first, and whether they are neighbours."""
    first, second = np.triu_indices(places.shape[1], 1)
    gaps = np.rint((places[:, first] - places[:, second]) * (places.shape[1] - 1))
    return [np.sign(gaps), (np.abs(gaps) == 1).astype(float)]


def _features(scaling: Scaling, z: Array) -> list[Array]:
    """The features of each linear part of the kernel."""
    embedded = scaling.embed(z)
    on_a_line = z[:, ~scaling.categorical & (scaling.last != 1)]
    parts = [embedded]
    parts += [_bumps(on_a_line, count) for count in _BUMPS if 0 < count * on_a_line.shape[1] <= _MOST_FEATURES]
    for axes in scaling.orders:
        if len(axes) ** 2 <= 2 * _MOST_FEATURES:
            parts += _pairs(z[:, axes])
    return parts


def _matern(distances: Array) -> Array:
    return np.asarray((1 + distances) * np.exp(-distances))


class Weights:
    """The logarithms of a length scale, of the noise, and of the weight of each part. Each fit improves on them."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.logs = np.zeros(0)


class Landscape:
    """Its values are those of the objective above the best, as shares of the median's, and compressed beyond that."""

    def __init__(
        self, scaling: Scaling, results: Sequence[Point], centre: Array, grain: float, weights: Weights
    ) -> None:
        self._scaling = scaling
        z, objectives = _sites(scaling, results, centre, grain)
        self._least = objectives.min()
        self._unit = float(np.median(objectives) - self._least) or float(np.ptp(objectives)) or 1.0
        values = self._scaled(objectives)
        self._mean = values.mean()

        parts = _features(scaling, z)
        self._middles = [part.mean(axis=0) for part in parts]
        self._norms = [np.sqrt(part.var(axis=0).sum()) + TINY for part in parts]
        self._parts = self._standardised(parts)
        self._grams = np.array([part @ part.T for part in self._parts])
        self._distances = np.sqrt(squared_distances(self._parts[0], self._parts[0]))
        self._choose(weights, values - self._mean)

    def _scaled(self, objectives: Array) -> Array:
        shares = (objectives - self._least) / self._unit
        return np.asarray(np.where(shares > 1, 1 + np.log(np.maximum(shares, 1.0)) / 2, shares))

    def _standardised(self, parts: list[Array]) -> list[Array]:
        return [(part - middle) / norm for part, middle, norm in zip(parts, self._middles, self._norms, strict=True)]

    def _choose(self, weights: Weights, values: Array) -> None:
        """Fit by the weights so far and by a few others, and keep the likeliest."""
        if not weights.logs.size:
            weights.logs = np.array([0.0, -_LOG_RANGE / 2, *np.full(len(self._parts), -1.0)])
        best = np.inf
        for trial in range(1 + _TRIALS):
            logs = weights.logs.copy()
            if trial:
                logs[weights.rng.integers(len(logs))] += 1.5 * weights.rng.standard_normal()
                logs = logs.clip(-2 * _LOG_RANGE, _LOG_RANGE)
            length, noise, *shares = np.exp(logs)
            kernel = _matern(self._distances / length) + np.tensordot(shares, self._grams, 1)
            factor = np.linalg.cholesky(kernel + noise * np.eye(len(values)))
            coefficients = cho_solve((factor, True), values, check_finite=False)
            variance = values @ coefficients / len(values) + TINY
            loss = (
                len(values) / 2 * np.log(variance)
                + np.log(factor.diagonal()).sum()
                + (logs / _LOG_RANGE) @ (logs / _LOG_RANGE)
            )
            if loss < best or not trial:
                best = loss
                weights.logs = logs
                self._length, self._shares = length, shares
                self._factor, self._coefficients, self._variance = factor, coefficients, variance

    def predict(self, z: Array) -> tuple[Array, Array]:
        """The value at each of some designs, and its likely error."""
        parts = self._standardised(_features(self._scaling, z))
        kernel = _matern(np.sqrt(squared_distances(parts[0], self._parts[0])) / self._length)
        prior = np.ones(len(z))
        for share, part, known in zip(self._shares, parts, self._parts, strict=True):
            kernel += share * (part @ known.T)
            prior += share * (part * part).sum(axis=1)
        explained = solve_triangular(self._factor, kernel.T, lower=True, check_finite=False)
        variances = np.maximum(prior - (explained * explained).sum(axis=0), 0.0) * self._variance
        return self._mean + kernel @ self._coefficients, np.sqrt(variances)


def _sites(scaling: Scaling, results: Sequence[Point], centre: Array, grain: float) -> tuple[Array, Array]:
    """The places and the objectives of the results nearest to a design.

    Of those that lie within `grain` of each other, as the results of a descent do, the best stands for all.
    """
    objectives = np.array([point.objective for point in results])
    z = np.array([point.z for point in results])
    worst_first = np.argsort(-objectives, kind="stable")
    cells = np.rint(z[worst_first] / _CELL).astype(np.int32)
    best_by_cell = dict(zip(map(bytes, cells), worst_first.tolist(), strict=True))
    kept = np.array(list(best_by_cell.values()))

    places = scaling.embed(z)
    distances = np.linalg.norm(places[kept] - scaling.embed(centre), axis=1)
    kept = kept[np.argsort(distances, kind="stable")[: 3 * _SITES]]
    if not scaling.discrete.all():
        is_close = squared_distances(places[kept], places[kept]) < grain**2
        kept = kept[~(is_close & (objectives[kept] < objectives[kept, None])).any(axis=1)]
    return z[kept[:_SITES]], objectives[kept[:_SITES]]
