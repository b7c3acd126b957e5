"""How well the data determine the parameters of a fit, from the modelled Jacobian of its residuals."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from swarmdist.analysis.misfit import Misfit
from swarmdist.analysis.neighbourhood import AT_BOUND, Neighbourhood, UnsupportedError, scatter
from swarmdist.problem.axes import Array

_SPACING = 3e-4  # of the box, between sites: local slopes against the simulator's last digits
_MOST_RESIDUALS = 2000  # evenly spread
_AGREEMENT = 0.25  # of an error, within which the replicates must agree
_RESOLVED = 3  # times the models' own error by which a combination of parameters must move the residuals
_FAINT = 2e-4  # of one parameter's effect: a combination with less has none
_SOUND_MODEL = 2e-3  # of that effect: with a larger error the results may be to blame, and not the data
_INVOLVED, _CORRELATED = 0.1, 0.99  # a parameter's part in such a combination; and a correlation worth naming
_UNCONVERGED, _NEAR_ENOUGH = 0.3, 1e-3  # of the misfit that a Gauss-Newton step would remove; and its length
_TOO_FEW = "they need real parameters, and more residuals than those"
_FEW_TO_SPARE, _SERIAL = 3, 0.5  # residuals beyond the parameters; and the correlation of each with the next


class Errors(NamedTuple):
    values: dict[str, float]  # those that can be told. A parameter at a bound has none
    confounded: list[list[str]]  # groups that the data cannot tell apart; a group of one has no effect on them
    scatter: float  # of the replicates, as the largest share of an error
    correlations: dict[tuple[str, str], float]  # of those that can be told


class UnconvergedError(UnsupportedError):
    """A step from the best design would still lower the misfit."""


def is_systematic(residuals: Array) -> bool:
    """Whether each residual follows the last, as noise would not."""
    return bool(residuals[1:] @ residuals[:-1] > max(_SERIAL, 3 / math.sqrt(len(residuals))) * (residuals @ residuals))


def doubt_of(residuals: Array, parameters: int) -> str | None:
    """What the residuals themselves say against the errors that are worked out from them."""
    own = residuals[residuals != 0]
    if len(own) - parameters <= _FEW_TO_SPARE:
        return f"The standard errors are rough: they rest on {len(own)} residuals for {parameters} parameters."
    if is_systematic(residuals):
        return "The standard errors are too small: the residuals have a trend, so the model may not suit the data."
    return None


def _jacobians(near: Neighbourhood, misfit: Misfit) -> tuple[Array, Array, int]:
    """The residuals that are modelled, and each replicate's slopes of them, scaled to stand for all; and how many
    there are. One that is always 0 weighs nothing, and is none."""
    own, replicates = misfit.residuals(near.scope(near.centre)), near.replicates(_SPACING)
    known = {point: misfit.residuals(near.scope(point)) for point in replicates[0]}
    if any(len(residuals) != len(own) for residuals in known.values()):
        raise UnsupportedError("the number of residuals changes between simulations")
    counted = np.flatnonzero(np.any(list(known.values()), axis=0))
    if len(counted) <= near.reals.sum():
        raise UnsupportedError(_TOO_FEW)
    kept = counted[np.unique(np.linspace(0, len(counted) - 1, _MOST_RESIDUALS).astype(int))]
    if len(near.blind(replicates[0])):
        raise UnsupportedError("the results do not vary the parameters independently")
    slopes = []
    for sites in replicates:
        values = np.array([known[point][kept] for point in sites])
        slopes.append(near.slopes(near.model(sites, values, 0 * values[0], together=True))[1])
    scale = math.sqrt(len(counted) / len(kept))
    return scale * own[kept], scale * np.array(slopes), len(counted)


def standard_errors(near: Neighbourhood, misfit: Misfit, constrained: bool) -> Errors:
    z, residuals = near.z[near.reals], misfit.residuals(near.scope(near.centre))
    free = np.minimum(z, 1 - z) >= AT_BOUND
    names = np.array(near.names)[near.reals].tolist()
    if not misfit.power:
        raise UnsupportedError("they need a sum of squared or of absolute residuals")
    if not 0 < len(names) < len(residuals):
        raise UnsupportedError(_TOO_FEW)
    modelled, jacobians, count = _jacobians(near, misfit)
    jacobian = np.median(jacobians, axis=0)
    norms = np.linalg.norm(jacobian, axis=0)
    felt = norms > _SOUND_MODEL * norms.max()
    units = np.where(felt, norms, np.inf)
    jacobian, jacobians = jacobian / units, jacobians / units
    _, sizes, directions = np.linalg.svd(jacobian, full_matrices=False)
    doubts = np.median(np.linalg.norm((jacobians - jacobian) @ directions.T, axis=1), axis=0)
    resolved = sizes > np.maximum(_RESOLVED * doubts, _FAINT)
    step = np.linalg.lstsq(jacobian * free, modelled, rcond=sizes[resolved].min(initial=1.0) / sizes[0] / 2)[0]
    # At a least sum of squares, the step that is left is shorter than one error in each parameter.
    share = len(names) / count if misfit.power == 2 and not constrained else 1.0
    removable = np.sum((jacobian @ step) ** 2) > min(share, _UNCONVERGED) * modelled @ modelled
    if removable and np.abs(step / units).max() > _NEAR_ENOUGH:
        raise UnconvergedError("the fit has not converged")
    # Least absolute deviations use normal errors less efficiently, by this factor.
    variance = residuals @ residuals / (count - resolved.sum()) * (math.pi / 2 if misfit.power == 1 else 1)
    basis = directions[resolved]
    covariances = np.array([basis.T @ np.linalg.pinv((j @ basis.T).T @ (j @ basis.T)) @ basis for j in jacobians])
    spreads = np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))
    middle = np.median(spreads, axis=0)
    errors = math.sqrt(variance) * middle / units * near.stretch()
    involved = np.linalg.norm(directions[~resolved], axis=0) > _INVOLVED
    # A small part in a combination that is too faint to resolve may still be most of a parameter's error.
    unseen = np.linalg.norm(directions[~resolved] / np.maximum(sizes, _FAINT)[~resolved, None], axis=0)
    sound = free & ~involved & (unseen <= middle / 2) & (scatter(spreads) <= _AGREEMENT * middle)
    null = directions[~resolved & (doubts < _SOUND_MODEL)]
    linked = np.abs(null.T @ null) > _INVOLVED**2
    correlations = np.median(covariances / (spreads[:, None] * spreads[:, :, None]), axis=0).clip(-1, 1)
    linked |= (np.abs(correlations) > _CORRELATED) & np.outer(sound, sound) & ~np.eye(len(names), dtype=bool)
    count, group_of = connected_components(linked)
    groups = [
        [name for name, own in zip(names, (group_of == g) & linked.any(axis=0), strict=True) if own]
        for g in range(count)
    ]
    found = {name: error for name, error, own in zip(names, errors.tolist(), sound, strict=True) if own}
    pairs = {
        (names[a], names[b]): float(correlations[a, b]) for a, b in itertools.combinations(np.flatnonzero(sound), 2)
    }
    return Errors(found, list(filter(None, groups)), float((scatter(spreads) / middle)[sound].max(initial=0.0)), pairs)
