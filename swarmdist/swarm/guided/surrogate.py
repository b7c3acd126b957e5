"""Kernel models of several outputs at once. Leave-one-out cross-validation picks, for each output, the scale of the
inputs, the scale of the output, and how quadratic or noisy it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.archive import squared_distances
from swarmdist.swarm.guided.chart import Chart

_LINEAR_PRECISION = 1e-7  # a faint prior on the slopes keeps the system regular with few or coplanar points
_SHIFTS = np.array([0.03, 0.2, 1.0, 4.0])  # of a logarithm's pole beyond the data, in spreads


class Recipe(NamedTuple):
    """A kernel: a radial function with a linear tail, and the weights of further terms."""

    log: bool  # whether the inputs are on a logarithmic scale
    squares: float = 0.0  # of each variable by itself
    products: float = 0.0  # of all pairs: the full quadratic
    noise: float = 1e-13
    valley: bool = False  # quintic instead of cubic, with distances measured by the shape of the cloud of sites


def recipes(logs: bool, quadratic: bool) -> list[Recipe]:
    """The kernels to choose among, the plainest first."""
    kernels = [Recipe(False), Recipe(False, noise=3e-3)]
    if quadratic:
        kernels[1:] = [Recipe(False, 30, 30, valley=True), Recipe(False, 3e3, 1e3, 1e-11), Recipe(False, 10, 1, 3e-3)]
    return [kernel._replace(log=log) for kernel in kernels for log in ([True, False] if logs else [False])]


class Scales:
    """Candidate scales for each output: `sign * log(sign * (y - pole))`, or `y` itself where the sign is 0."""

    def __init__(self, signs: Array, poles: Array) -> None:
        self.signs, self.poles = signs, poles

    @classmethod
    def candidates(cls, values: Array, low: Array, high: Array, poles: Array, vary: bool) -> tuple["Scales", Array]:
        """Scales that are defined from `low` to `high`, and the handicap of each. `poles` are the natural ones: where
        the quantity behind an output would be 0."""
        middle, ones = np.median(values, axis=0), np.ones(values.shape[1])
        tiny = 1e-3 * (high - low)
        below = low - _SHIFTS[:, None] * np.maximum(middle - low, tiny)
        above = high + _SHIFTS[:, None] * np.maximum(high - middle, tiny)
        every = np.vstack([0 * ones, *poles, below, above])
        # A pole inside the data is unusable; one too far off gives the plain scale again, less accurately.
        signs = np.where(every < low, 1.0, np.where(every > high, -1.0, 0.0))
        signs[np.abs(every - middle) > 1e4 * (high - low)] = 0.0
        signs[0] = 0.0
        handicap = np.where(signs == 0, np.inf, 1.0)
        handicap[0] = 0.3
        handicap[1 : 1 + len(poles)] -= 1.0
        count = len(every) if vary else 1
        return cls(signs[:count], every[:count]), handicap[:count]

    def pick(self, choices: Array) -> "Scales":
        columns = np.arange(len(choices))
        return Scales(self.signs[choices.astype(int), columns], self.poles[choices.astype(int), columns])

    def reach(self, y: Array) -> Array:
        """The change in `y` per unit on the scale; not positive where the scale is undefined."""
        return np.where(self.signs == 0, 1.0, self.signs * (y - self.poles))

    def apply(self, y: Array) -> Array:
        return np.where(self.signs == 0, y, self.signs * np.log(np.maximum(self.reach(y), 1e-300)))


@dataclass(slots=True)
class _Fit:
    recipe: Recipe
    origin: Array
    metric: Array
    sites: Array
    inverse: Array

    def basis(self, features: Array) -> Array:
        x = (features - self.origin) @ self.metric
        return np.hstack([_kernel(self.recipe, x, self.sites), np.ones((len(x), 1)), x])

    def power(self, features: Array, basis: Array) -> Array:
        """How little the data say about each place: the kriging deviation, up to a factor."""
        squares = ((features - self.origin) @ self.metric) ** 2
        own = self.recipe.products * squares.sum(axis=1) ** 2 + self.recipe.squares * (squares**2).sum(axis=1)
        power: Array = np.sqrt(np.abs(own + self.recipe.noise - ((basis @ self.inverse) * basis).sum(axis=1)))
        return power


def _kernel(recipe: Recipe, a: Array, b: Array) -> Array:
    squares = squared_distances(a, b)
    kernel: Array = squares * np.sqrt(squares)
    if recipe.valley:
        kernel *= -squares
    if recipe.products:
        kernel += recipe.products * (a @ b.T) ** 2 + recipe.squares * (a * a) @ (b * b).T
    return kernel


def _factorise(recipe: Recipe, features: Array) -> _Fit:
    offsets = features - features[0]
    count, size = features.shape
    metric = np.eye(size)
    if recipe.valley and count > 3 * size:
        directions = offsets[1:] / (np.linalg.norm(offsets[1:], axis=1, keepdims=True) + 1e-300)
        squares, axes = np.linalg.eigh(directions.T @ directions)
        metric = axes / np.sqrt(np.maximum(squares, 0.0) + 0.003 * squares[-1] + 1e-300)
    metric /= float(np.sqrt(((offsets @ metric) ** 2).sum(axis=1).mean())) or 1.0
    sites = offsets @ metric
    system = np.zeros((count + size + 1,) * 2)
    system[:count, :count] = _kernel(recipe, sites, sites)
    system[:count, count] = system[count, :count] = 1.0
    system[:count, count + 1 :], system[count + 1 :, :count] = sites, sites.T
    diagonal = np.r_[np.full(count, recipe.noise), 0.0, np.full(size, -_LINEAR_PRECISION / (1 + recipe.products))]
    system[np.diag_indices_from(system)] += diagonal
    try:
        inverse = np.linalg.inv(system)
    except np.linalg.LinAlgError:
        inverse = np.linalg.pinv(system)
    return _Fit(recipe, features[0], metric, sites, inverse)


class Surrogate:
    """Predicts the columns of `values`, each on its own scale. The first site is the centre, and is reproduced."""

    def __init__(
        self, chart: Chart, sites: Array, values: Array, scales: Scales, handicap: Array, options: Sequence[Recipe]
    ) -> None:
        self._chart = chart
        count, columns = values.shape
        features = {log: chart.features(sites, log) for log in {recipe.log for recipe in options}}
        # Sites come nearest first, and what matters is to predict well near the centre.
        weights = 1 / (1 + (np.arange(count) / (1.5 * chart.size + 3)) ** 2)
        evidence = weights.sum()
        weights /= evidence
        scaled = scales.apply(values[:, None, :])
        scaled = (scaled - scaled[0]).reshape(count, -1)
        stretch = weights @ np.log(np.maximum(scales.reach(values[:, None, :]), 1e-300)).reshape(count, -1)
        fits, scores, solutions = [_factorise(r, features[r.log]) for r in options], [], []
        for fit in fits:
            # Rippa's formula: the error at a site left out is its coefficient over its diagonal entry.
            coefficients = fit.inverse[:, :count] @ scaled
            precision = np.maximum(np.abs(np.diag(fit.inverse)[:count]), 1e-300)
            amplitude = np.sqrt((weights / precision) @ coefficients[:count] ** 2) + 1e-150
            surprise = np.log(amplitude) + stretch - 0.5 * weights @ np.log(precision)
            prior = handicap.ravel() + (0.0 if fit.recipe.log else 0.3) + (1.0 if fit.recipe.noise > 1e-6 else 0.0)
            scores.append(np.nan_to_num(surprise * (count > chart.size + 1) + prior / evidence, nan=np.inf))
            solutions.append((coefficients, amplitude))
        winner, choice = np.divmod(np.array(scores).reshape(-1, columns).argmin(axis=0), len(handicap))
        self.scales = scales.pick(choice)
        self.winners = [options[index] for index in np.unique(winner)]
        self._base = self.scales.apply(values[0])
        self._amplitude = np.empty(columns)
        self._groups = []
        for index in np.unique(winner):
            own = np.flatnonzero(winner == index)
            picked = choice[own] * columns + own
            fit, (coefficients, amplitude) = fits[index], solutions[index]
            self._amplitude[own] = amplitude[picked]
            self._base[own] -= fit.basis(fit.origin[None])[0] @ coefficients[:, picked]
            self._groups.append((fit, own, coefficients[:, picked]))

    def predict(self, z: Array, with_errors: bool = False) -> tuple[Array, Array]:
        """The scaled outputs at some designs, and their likely errors if asked for."""
        values, errors = np.empty((2, len(z), len(self._base)))
        features = {log: self._chart.features(z, log) for log in {fit.recipe.log for fit, _, _ in self._groups}}
        for fit, own, coefficients in self._groups:
            basis = fit.basis(features[fit.recipe.log])
            values[:, own] = basis @ coefficients
            if with_errors:
                errors[:, own] = fit.power(features[fit.recipe.log], basis)[:, None] * self._amplitude[own]
        return values + self._base, errors
