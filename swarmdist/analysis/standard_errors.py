"""How well the data determine the parameters of a fit, from the modelled Jacobian of its residuals.

With the Jacobian `J` and the residuals' variance `s^2`, the parameters' covariance is `s^2 (J'J)^-1`. It is taken only
over the combinations of parameters, the singular vectors of `J`, that move the residuals by more than the models err.
Residuals that are correlated count as fewer.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.signal import correlate
from scipy.sparse.csgraph import connected_components
from scipy.stats import t as student

from swarmdist.analysis.misfit import NO_POWER, Misfit
from swarmdist.analysis.neighbourhood import AT_BOUND, SLOPE_SPACING, Neighbourhood, UnsupportedError, disagreement
from swarmdist.problem.axes import Array, Mask

_MOST_RESIDUALS = 2000  # that are modelled, evenly spread
_AGREEMENT = 0.25  # of an error, within which the replicates must agree
_RESOLVED = 3  # times the models' own error by which a combination of parameters must move the residuals
_FAINT = 2e-4  # of one parameter's effect: a combination with less has none
_SOUND_MODEL = 2e-3  # of that effect: with a larger error the results may be to blame, and not the data
_INVOLVED = 0.1  # the part that a parameter must have in a combination, to count as one of it
_CORRELATED = 0.99  # a correlation that is worth naming
_UNCONVERGED = 0.3  # the share of the misfit that a Gauss-Newton step may remove from a converged fit
_NEAR_ENOUGH = 1e-3  # of the box: a shorter step does not count
_FEW_TO_SPARE = 3  # residuals beyond the number of parameters
_SERIAL = 0.5  # the correlation of each residual with the next, beyond which they have a trend
_TOO_FEW = "they need real parameters, and more residuals than those"


class Errors(NamedTuple):
    values: dict[str, float]  # the standard errors that can be told. A parameter at a bound has none
    confounded: list[list[str]]  # groups that the data cannot tell apart; a group of one has no effect on them
    disagreement: float  # of the replicates, as the largest share of an error
    inflation: float  # of the errors, since the residuals are correlated
    correlations: dict[tuple[str, str], float]  # of the parameters that have an error


class UnconvergedError(UnsupportedError):
    """A step from the best design would still lower the misfit."""


class _Linearised(NamedTuple):
    """A sample of the residuals at the best design, scaled so that its sums of squares stand for all of them."""

    residuals: Array
    jacobians: Array  # one for each replicate
    total: int  # the number of all residuals, but for those that are always 0 and so weigh nothing


class _Combinations:
    """The singular value decomposition of the replicates' median Jacobian, whose columns are scaled to length 1."""

    def __init__(self, jacobians: Array) -> None:
        median = np.median(jacobians, axis=0)
        norms = np.linalg.norm(median, axis=0)
        self.scales = np.where(norms > _SOUND_MODEL * norms.max(), norms, np.inf)  # a negligible column becomes 0
        self.jacobian = median / self.scales
        self._jacobians = jacobians / self.scales
        _, self.sizes, self._directions = np.linalg.svd(self.jacobian, full_matrices=False)
        misses = np.linalg.norm((self._jacobians - self.jacobian) @ self._directions.T, axis=1)
        self._model_errors = np.median(misses, axis=0)  # along each combination
        self.resolved = self.sizes > np.maximum(_RESOLVED * self._model_errors, _FAINT)

    def covariances(self) -> Array:
        """Each replicate's `(J'J)^-1`, within the resolved combinations."""
        basis = self._directions[self.resolved]
        return np.array(
            [
                basis.T @ np.linalg.pinv((jacobian @ basis.T).T @ (jacobian @ basis.T)) @ basis
                for jacobian in self._jacobians
            ]
        )

    def determined(self, deviations: Array) -> Mask:
        """The parameters whose `deviations` the unresolved combinations would not add much to."""
        unresolved = self._directions[~self.resolved]
        involved = np.linalg.norm(unresolved, axis=0) > _INVOLVED
        # A small part in a combination that is too faint to resolve may still be most of a parameter's error.
        unseen = np.linalg.norm(unresolved / np.maximum(self.sizes, _FAINT)[~self.resolved, None], axis=0)
        return np.asarray(~involved & (unseen <= deviations / 2))

    def confounded(self) -> Mask:
        """A matrix of the pairs of parameters that share a combination which surely leaves the residuals alone."""
        null_space = self._directions[~self.resolved & (self._model_errors < _SOUND_MODEL)]
        return np.asarray(np.abs(null_space.T @ null_space) > _INVOLVED**2)


def has_trend(residuals: Array) -> bool:
    """Whether each residual follows the last, as noise would not."""
    threshold = max(_SERIAL, 3 / math.sqrt(len(residuals)))  # the latter is three deviations of noise's correlation
    return bool(residuals[1:] @ residuals[:-1] > threshold * (residuals @ residuals))


def _run_length(residuals: Array, parameters: int) -> float:
    """How many residuals say as much as one independent one: 1 + 2 sum(rho_k), over their autocorrelations rho_k.

    It is the larger of two estimates: that of a first-order process, and the sum while the terms are positive (Geyer
    1992). A fit absorbs some of the slow noise, which the first makes up for.
    """
    residuals = residuals[residuals != 0]
    count = len(residuals)
    if count <= parameters:
        return 1.0
    correlations = correlate(residuals, residuals)[count:] / (residuals @ residuals)
    if correlations[0] < 2 / math.sqrt(count):
        return 1.0
    first = correlations[0] + (parameters + (parameters + 2) * correlations[0]) / count
    if first >= 1:
        return math.inf
    return float(1 + 2 * max(first / (1 - first), correlations[: np.argmax(correlations <= 0)].sum()))


def _freedom(count: int, parameters: int, run_length: float) -> float:
    """The degrees of freedom that are left to estimate the noise."""
    freedom = count / run_length - parameters
    if run_length > 1 and freedom <= _FEW_TO_SPARE:
        raise UnsupportedError("the residuals have a trend. The model may not suit the data, or the noise may drift")
    return freedom


def standard_errors(near: Neighbourhood, misfit: Misfit, constrained: bool) -> Errors:
    """The errors of the real variables. `constrained` says that a constraint is active at the best design."""
    names = near.real_names
    residuals = misfit.residuals(near.scope(near.centre))
    if misfit.power == NO_POWER:
        raise UnsupportedError("they need a sum of squared or of absolute residuals")
    if not 0 < len(names) < len(residuals):
        raise UnsupportedError(_TOO_FEW)
    z = near.z[near.reals]
    free = np.minimum(z, 1 - z) >= AT_BOUND
    linearised = _linearise(near, misfit, residuals)
    combinations = _Combinations(linearised.jacobians)
    _require_converged(linearised, combinations, free, is_plain_least_squares=misfit.power == 2 and not constrained)

    fitted = int(combinations.resolved.sum())
    run_length = _run_length(residuals, fitted)
    freedom = _freedom(linearised.total, fitted, run_length)
    variance = residuals @ residuals / freedom
    if run_length > 1 or freedom <= _FEW_TO_SPARE:  # the noise is then roughly known: two errors span Student's 95%
        variance *= (student.ppf(0.975, freedom / 2 if run_length > 1 else freedom) / 2) ** 2
    if misfit.power == 1:
        variance *= math.pi / 2  # least absolute deviations use normal errors less efficiently, by this factor
    covariances = combinations.covariances()
    deviations = np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))  # a row for each replicate
    medians = np.median(deviations, axis=0)
    errors = math.sqrt(variance) * medians / combinations.scales * near.units_per_z()
    sound = free & combinations.determined(medians) & (disagreement(deviations) <= _AGREEMENT * medians)

    correlations = np.median(covariances / (deviations[:, None] * deviations[:, :, None]), axis=0).clip(-1, 1)
    sound_pairs = np.outer(sound, sound) & ~np.eye(len(names), dtype=bool)
    linked = combinations.confounded() | (sound_pairs & (np.abs(correlations) > _CORRELATED))
    known = np.flatnonzero(sound)
    return Errors(
        values={names[index]: float(errors[index]) for index in known},
        confounded=_groups(names, linked),
        disagreement=float((disagreement(deviations) / medians)[sound].max(initial=0.0)),
        inflation=math.sqrt(run_length),
        correlations={(names[a], names[b]): float(correlations[a, b]) for a, b in itertools.combinations(known, 2)},
    )


def _linearise(near: Neighbourhood, misfit: Misfit, residuals: Array) -> _Linearised:
    replicates = near.replicates(SLOPE_SPACING)
    residuals_at = {point: misfit.residuals(near.scope(point)) for point in replicates[0]}
    if any(len(at_site) != len(residuals) for at_site in residuals_at.values()):
        raise UnsupportedError("the number of residuals changes between simulations")
    counted = np.flatnonzero(np.any(list(residuals_at.values()), axis=0))
    if len(counted) <= near.reals.sum():
        raise UnsupportedError(_TOO_FEW)
    if len(near.unexplored(replicates[0])):
        raise UnsupportedError("the results do not vary the parameters independently")

    sample = counted[np.unique(np.linspace(0, len(counted) - 1, _MOST_RESIDUALS).astype(int))]
    jacobians = []
    for sites in replicates:
        values = np.array([residuals_at[point][sample] for point in sites])
        _, jacobian = near.linearise(near.model(sites, values, poles=0 * values[0], together=True))
        jacobians.append(jacobian)
    scale = math.sqrt(len(counted) / len(sample))
    return _Linearised(scale * residuals[sample], scale * np.array(jacobians), len(counted))


def _require_converged(
    linearised: _Linearised, combinations: _Combinations, free: Mask, is_plain_least_squares: bool
) -> None:
    """Raise `UnconvergedError` if a Gauss-Newton step in the `free` parameters would remove much of the misfit."""
    residuals = linearised.residuals
    sizes = combinations.sizes
    cutoff = sizes[combinations.resolved].min(initial=1.0) / sizes[0] / 2
    step = np.linalg.lstsq(np.where(free, combinations.jacobian, 0.0), residuals, rcond=cutoff)[0]
    allowed_share = _UNCONVERGED
    if is_plain_least_squares:  # at its minimum, the step that is left is shorter than one error in each parameter
        allowed_share = min(len(free) / linearised.total, _UNCONVERGED)
    removes_much = np.sum((combinations.jacobian @ step) ** 2) > allowed_share * residuals @ residuals
    if removes_much and np.abs(step / combinations.scales).max() > _NEAR_ENOUGH:
        raise UnconvergedError("the fit has not converged")


def _groups(names: list[str], linked: Mask) -> list[list[str]]:
    """The connected groups of parameters. One that is linked to none, not even to itself, is in no group."""
    count, group_of = connected_components(linked)
    groups: list[list[str]] = [[] for _ in range(count)]
    for index in np.flatnonzero(linked.any(axis=0)):
        groups[group_of[index]].append(names[index])
    return [group for group in groups if group]
