"""Kernel models of several outputs at once. Leave-one-out cross-validation picks, for each output, the scale of the
inputs, the scale of the output, and how quadratic or noisy it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.expression import Array, Mask
from swarmdist.swarm.models.archive import squared_distances
from swarmdist.swarm.models.scaling import Scaling

_LINEAR_PRECISION = 1e-7  # a faint prior on the slopes keeps the system regular with few or coplanar points
_SHIFTS = np.array([0.03, 0.2, 1.0, 4.0])  # of a logarithm's pole beyond the data, in spreads
_TERM_SHIFT = 1.0  # the least for a term: bending its scale against letting it pass beyond the data
_LEAST_ROOM = 1e-5  # of the way to the median: a least value so near a pole is a rounded zero
_LEAST_SHIFT, _FARTHEST_POLE = 1e-3, 1e4  # of the data's range
# Penalties in the choice, in units of one site's evidence. They decide it while the data cannot.
_SHIFTED_PENALTY, _PLAIN_PENALTY = 1.0, 0.3  # of an output's scale; a logarithm about a natural pole has none
_LINEAR_INPUT_PENALTY, _NOISY_PENALTY = 0.3, 1.0
_NEAR_SITES, _NEAR_SPARE = 1.5, 3  # per variable, and more, that count most in it: local fit against evidence
_DELEGATES = 12  # columns that choose for their group: evidence against time
_VALLEY_SITES = 3  # per variable, before the shape of their cloud is believed
_VALLEY_FLOOR = 0.003  # of its largest variance: stretching against conditioning
_NOISE = 3e-3  # the nugget of a kernel that smooths
# A metric is learnt from curvature, which a cubic and a bent scale get wrong even where they predict the nearest sites
# well. Under one they must win by this much.
_CUBIC_LOSS, _SCALED_LOSS = 0.5, 0.3


class Kernel(NamedTuple):
    """A kernel: a radial function with a linear tail, and the weights of further terms."""

    log: bool  # whether the inputs are on a logarithmic scale
    squares: float = 0.0  # of each variable by itself
    products: float = 0.0  # of all pairs: the full quadratic
    noise: float = 1e-13
    valley: bool = False  # quintic instead of cubic, with distances measured by the shape of the cloud of sites
    remainder: float = 0.0  # in place of the radial function: the error of a quadratic, which grows as distance cubed
    stretches: tuple[float, ...] = ()  # of each feature, before distances are taken


_QUADRATIC_KERNELS = [
    Kernel(False, squares=30, products=30, valley=True),
    Kernel(False, squares=3e3, products=1e3, noise=1e-11),  # nearly a pure quadratic
    Kernel(False, squares=10, products=1, noise=_NOISE),
]


# A quadratic that remote sites need not lie on, and two nearly separable ones that no site need lie on.
TAYLOR = Kernel(False, products=1e3, noise=1e-10, remainder=1.0)
REGRESSION = [Kernel(False, squares=1e3, products=10.0, noise=noise) for noise in (1.0, 30.0)]


# For a noisy simulator, each of these shapes is tried with a ladder of nuggets.
NOISY_SHAPES = [Kernel(False), Kernel(False, squares=30, products=30), Kernel(False, products=1e3, remainder=1.0)]
NUGGETS = [1e-9, 1e-7, *(10.0 ** (np.arange(-10, 7) / 2)).tolist()]


def kernels(logs: bool, quadratic: bool) -> list[Kernel]:
    """The kernels to choose among, the plainest first."""
    plain = [Kernel(False), Kernel(False, noise=_NOISE)]
    if quadratic:
        plain[1:] = _QUADRATIC_KERNELS
    return [kernel._replace(log=log) for kernel in plain for log in ([True, False] if logs else [False])]


class Evidence(NamedTuple):
    """How much each site counts, where that does not follow from their order."""

    weights: Array  # in the choice of kernels and scales
    repeats: Array | None = None  # of a noisy simulator: how many results it is the mean of


class Scales:
    """Candidate scales for each output: `sign * log(sign * (y - pole))`, or `y` itself where the sign is 0."""

    def __init__(self, signs: Array, poles: Array) -> None:
        self.signs, self.poles = signs, poles

    @classmethod
    def candidates(
        cls, values: Array, low: Array, high: Array, poles: Array, vary: bool, roomy: Mask | bool = False
    ) -> tuple["Scales", Array]:
        """Scales that are defined from `low` to `high`, and the penalty of each. `poles` are the natural ones: where
        the quantity behind an output would be 0. No other pole lies close to the data of a `roomy` column."""
        middle, ones = np.median(values, axis=0), np.ones(values.shape[1])
        tiny = _LEAST_SHIFT * (high - low)
        below = low - _SHIFTS[:, None] * np.maximum(middle - low, tiny)
        above = high + _SHIFTS[:, None] * np.maximum(high - middle, tiny)
        every = np.vstack([0 * ones, *poles, below, above])
        # A pole inside the data is unusable; one too far off gives the plain scale again, less accurately.
        signs = np.where(every < low, 1.0, np.where(every > high, -1.0, 0.0))
        signs[np.abs(every - middle) > _FARTHEST_POLE * (high - low)] = 0.0
        signs[0] = 0.0
        penalty = np.where(signs == 0, np.inf, _SHIFTED_PENALTY)
        penalty[0] = _PLAIN_PENALTY
        penalty[1 : 1 + len(poles)] -= _SHIFTED_PENALTY
        penalty[1 + len(poles) :][(np.tile(_SHIFTS, 2)[:, None] < _TERM_SHIFT) & (ones > 0) & roomy] = np.inf
        penalty[(np.abs(every - low) < _LEAST_ROOM * (middle - low)) & (signs != 0) & roomy] = np.inf
        count = len(every) if vary else 1
        return cls(signs[:count], every[:count]), penalty[:count]

    @classmethod
    def of_terms(cls, values: Array, vary: bool) -> tuple["Scales", Array]:
        """The same for terms, which have no limit that the scale must reach. So no pole lies close to the data."""
        scales, penalty = cls.candidates(values, values.min(axis=0), values.max(axis=0), 0 * values[:1], vary)
        kept = np.flatnonzero(np.r_[np.inf, np.inf, _SHIFTS, _SHIFTS][: len(penalty)] >= _TERM_SHIFT)
        return cls(scales.signs[kept], scales.poles[kept]), np.minimum(penalty[kept], _SHIFTED_PENALTY)

    def of(self, columns: NDArray[np.intp]) -> "Scales":
        return Scales(self.signs[..., columns], self.poles[..., columns])

    def undo(self, scaled: Array) -> Array:
        if not self.signs.any():
            return scaled
        return np.where(self.signs == 0, scaled, self.poles + self.signs * np.exp(self.signs * scaled))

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
    kernel: Kernel
    origin: Array
    metric: Array
    sites: Array
    inverse: Array

    @property
    def precision(self) -> Array:
        return np.maximum(np.abs(np.diag(self.inverse)[: len(self.sites)]), 1e-300)

    def solve(self, values: Array, weights: Array) -> tuple[Array, Array]:
        """The coefficients of each column, and the amplitude of its errors.

        By Rippa's formula, the error at a site that is left out is its coefficient over its precision.
        """
        coefficients = self.inverse[:, : len(values)] @ values
        shares = weights / weights.sum() / self.precision
        return coefficients, np.sqrt(shares @ coefficients[: len(values)] ** 2) + 1e-150

    def basis(self, features: Array) -> Array:
        x = (features - self.origin) @ self.metric
        return np.hstack([_gram(self.kernel, x, self.sites), np.ones((len(x), 1)), x])

    def power(self, features: Array, basis: Array, of_mean: bool) -> Array:
        """How little the data say about a result at each place, or about its mean: the kriging deviation, up to a
        factor."""
        squares = ((features - self.origin) @ self.metric) ** 2
        own = self.kernel.products * squares.sum(axis=1) ** 2 + self.kernel.squares * (squares**2).sum(axis=1)
        own += self.kernel.remainder * squares.sum(axis=1) ** 3
        power: Array = np.sqrt(
            np.abs(own + self.kernel.noise * (not of_mean) - ((basis @ self.inverse) * basis).sum(axis=1))
        )
        return power


def _gram(kernel: Kernel, a: Array, b: Array) -> Array:
    gram = np.zeros((len(a), len(b)))
    if not kernel.remainder:
        squares = squared_distances(a, b)
        gram = squares * np.sqrt(squares)
        if kernel.valley:
            gram *= -squares
    if kernel.products:
        gram += kernel.products * (a @ b.T) ** 2 + kernel.squares * (a * a) @ (b * b).T
    return gram


def factorise(kernel: Kernel, features: Array, metric: Array, repeats: Array | None) -> _Fit:
    offsets = features - features[0]
    count, size = features.shape
    if kernel.stretches:
        metric = metric * kernel.stretches
    if kernel.valley and count > _VALLEY_SITES * size:
        directions = offsets[1:] @ metric
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
        squares, axes = np.linalg.eigh(directions.T @ directions)
        metric = metric @ axes / np.sqrt(np.maximum(squares, 0.0) + _VALLEY_FLOOR * squares[-1] + 1e-300)
    metric = metric / (float(np.sqrt(((offsets @ metric) ** 2).sum(axis=1).mean())) or 1.0)
    sites = offsets @ metric
    system = np.zeros((count + size + 1,) * 2)
    system[:count, :count] = _gram(kernel, sites, sites)
    system[:count, count] = system[count, :count] = 1.0
    system[:count, count + 1 :], system[count + 1 :, :count] = sites, sites.T
    diagonal = np.r_[
        kernel.noise / (1 if repeats is None else repeats) + kernel.remainder * (sites**2).sum(axis=1) ** 3,
        0.0,
        np.full(size, -_LINEAR_PRECISION / (1 + kernel.products)),
    ]
    system[np.diag_indices_from(system)] += diagonal
    try:
        inverse = np.linalg.inv(system)
    except np.linalg.LinAlgError:
        inverse = np.linalg.pinv(system)
    return _Fit(kernel, features[0], metric, sites, inverse)


def _in_features(metric: Array | None, scaling: Scaling, centre: Array, log: bool) -> Array:
    """A metric of `z`, carried over to the features by their slopes at the centre."""
    features = scaling.features(centre, log)
    if metric is None:
        return np.eye(len(features))
    slopes = (scaling.features(centre + 1e-6 * ~scaling.discrete, log) - features) / 1e-6
    return metric / np.where(slopes > 0, slopes, 1.0)[:, None]


def site_weights(count: int, size: int) -> Array:
    """Sites come nearest first, and what matters is to predict well near the centre."""
    return 1 / (1 + (np.arange(count) / (_NEAR_SITES * size + _NEAR_SPARE)) ** 2)


def _delegates(groups: NDArray[np.intp], values: Array) -> NDArray[np.intp]:
    """A few columns of each group, evenly spread among those that vary."""
    chosen = []
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        varying = members[np.ptp(values[:, members], axis=0) > 0]
        members = varying if varying.size else members
        chosen.append(members[np.unique(np.linspace(0, len(members) - 1, _DELEGATES).astype(int))])
    return np.concatenate(chosen)


class Surrogate:
    """Predicts the columns of `values`, each on its own scale. Without `evidence`, the first site is the centre,
    and is reproduced.

    Columns with the same number in `groups` get the same kernel and kind of scale.
    """

    def __init__(
        self,
        scaling: Scaling,
        sites: Array,
        values: Array,
        scales: Scales,
        penalty: Array,
        options: Sequence[Kernel],
        metric: Array | None = None,
        groups: NDArray[np.intp] | None = None,
        evidence: Evidence | None = None,
    ) -> None:
        count, columns = values.shape
        weights, repeats = evidence or Evidence(site_weights(count, scaling.size))
        self._scaling, self.noisy = scaling, repeats is not None
        features = {log: scaling.features(sites, log) for log in {kernel.log for kernel in options}}
        metrics = {log: _in_features(metric, scaling, sites[0], log) for log in features}
        fits = [factorise(kernel, features[kernel.log], metrics[kernel.log], repeats) for kernel in options]
        if groups is None:
            scores = self._scores(fits, weights, values, scales, penalty, metric is not None)
        else:
            own = _delegates(groups, values)
            scores = self._scores(fits, weights, values[:, own], scales.of(own), penalty[:, own], metric is not None)
            _, firsts, sizes = np.unique(groups[own], return_index=True, return_counts=True)
            scores = (np.add.reduceat(scores, firsts, axis=1) / sizes)[:, np.unique(groups, return_inverse=True)[1]]
        winner, choice = np.divmod(scores.argmin(axis=0), len(penalty))
        self.scales = scales.pick(choice)
        self.winners = [options[index] for index in np.unique(winner)]
        self._known = self.scales.apply(values)
        self._base, self._amplitude = self._known[0].copy(), np.empty(columns)
        self.noise = np.zeros(columns)  # the deviation of what each model smooths over
        self._misses = np.empty((count, columns))  # at each site, if it is left out
        self._groups = []
        for index in np.unique(winner):
            fit, own = fits[index], np.flatnonzero(winner == index)
            coefficients, self._amplitude[own] = fit.solve(self._known[:, own] - self._known[0, own], weights)
            self._misses[:, own] = coefficients[:count] / fit.precision[:, None]
            self.noise[own] = self._amplitude[own] * np.sqrt(fit.kernel.noise)
            if not self.noisy:
                self.noise[own] *= fit.kernel.noise >= _NOISE
            if evidence is None:
                self._base[own] -= fit.basis(fit.origin[None])[0] @ coefficients
            self._groups.append((fit, own if len(own) < columns else slice(None), coefficients))
        # On a logarithmic scale, noise puts the mean of the logarithms below the logarithm of the mean.
        self.skew = self.scales.signs * self.noise**2 / 2 * self.noisy

    def expected(self, scaled: Array) -> Array:
        """Predictions in the outputs' own units."""
        return self.scales.undo(scaled + self.skew)

    def _scores(
        self, fits: list[_Fit], weights: Array, values: Array, scales: Scales, penalty: Array, shaped: bool
    ) -> Array:
        """The loss of each column, with a row for each kernel and scale."""
        (count, columns), evidence = values.shape, weights.sum()
        scaled = scales.apply(values[:, None, :])
        scaled = (scaled - scaled[0]).reshape(count, -1)
        stretch = weights @ np.log(np.maximum(scales.reach(values[:, None, :]), 1e-300)).reshape(count, -1) / evidence
        scores = []
        for fit in fits:
            loss = np.log(fit.solve(scaled, weights)[1]) + stretch - 0.5 * weights @ np.log(fit.precision) / evidence
            prior = (
                penalty.ravel()
                + (0.0 if fit.kernel.log else _LINEAR_INPUT_PENALTY)
                + _NOISY_PENALTY * (fit.kernel.noise >= _NOISE)
            )
            if shaped:
                loss += _CUBIC_LOSS * (not fit.kernel.products) + _SCALED_LOSS * (np.arange(len(loss)) >= columns)
            scores.append(np.nan_to_num(loss * (count > self._scaling.size + 1) + prior / evidence, nan=np.inf))
        return np.array(scores).reshape(-1, columns)

    def left_out(self) -> Array:
        """The scaled outputs at each site, as the other sites predict them."""
        return self._known - self._misses

    def patterns(self, count: int) -> Array:
        """The signs of the errors at the nearest sites."""
        return np.where(self._misses[:count] < 0, -1.0, 1.0)

    def predict(self, z: Array, with_errors: bool = False) -> tuple[Array, Array]:
        """The scaled outputs at some designs, and their likely errors if asked for."""
        values, errors = np.empty((2, len(z), len(self._base)))
        features = {log: self._scaling.features(z, log) for log in {fit.kernel.log for fit, _, _ in self._groups}}
        for fit, own, coefficients in self._groups:
            basis = fit.basis(features[fit.kernel.log])
            values[:, own] = basis @ coefficients
            if with_errors:
                power = fit.power(features[fit.kernel.log], basis, self.noisy)
                errors[:, own] = power[:, None] * self._amplitude[own]
        return values + self._base, errors
