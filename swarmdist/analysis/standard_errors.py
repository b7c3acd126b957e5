"""How well the data determine the parameters of a fit, from the modelled Jacobian of its residuals."""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components

from swarmdist.analysis.misfit import Misfit
from swarmdist.analysis.neighbourhood import AT_BOUND, Neighbourhood, UnsupportedError, scatter
from swarmdist.problem.expression import Array

_SPACING = 3e-4  # of the box, between sites: local slopes against the simulator's last digits
_MOST_RESIDUALS = 2000  # evenly spread
_AGREEMENT = 0.25  # of an error, within which the replicates must agree
_RESOLVED = 3  # times the models' own error by which a combination of parameters must move the residuals
_FAINT = 2e-4  # of one parameter's effect: a combination with less has none
_SOUND_MODEL = 2e-3  # of that effect: with a larger error the results may be to blame, and not the data
_INVOLVED, _CORRELATED = 0.1, 0.99  # a parameter's part in such a combination; and a correlation worth naming
_UNCONVERGED, _NEAR_ENOUGH = 0.3, 1e-3  # of the misfit that a Gauss-Newton step would remove; and its length
_TOO_FEW = "they need real parameters, and more residuals than those"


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


def standard_errors(near: Neighbourhood, misfit: Misfit, constrained: bool) -> tuple[dict[str, float], list[list[str]]]:
    """The errors that can be told, and the groups of parameters that the data cannot tell apart.

    A group of one is a parameter that the data do not depend on. One at a bound gets no error.
    """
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
        raise UnsupportedError("the fit has not converged")
    # Least absolute deviations use normal errors less efficiently, by this factor.
    variance = residuals @ residuals / (count - resolved.sum()) * (math.pi / 2 if misfit.power == 1 else 1)
    basis = directions[resolved]
    covariances = np.array([basis.T @ np.linalg.pinv((j @ basis.T).T @ (j @ basis.T)) @ basis for j in jacobians])
    spreads = np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))
    middle = np.median(spreads, axis=0)
    errors = math.sqrt(variance) * middle / units * near.stretch()
    involved = np.linalg.norm(directions[~resolved], axis=0) > _INVOLVED
    sound = free & ~involved & (scatter(spreads) <= _AGREEMENT * middle)
    null = directions[~resolved & (doubts < _SOUND_MODEL)]
    linked = np.abs(null.T @ null) > _INVOLVED**2
    correlated = np.abs(np.median(covariances, axis=0)) > _CORRELATED * np.outer(middle, middle)
    linked |= correlated & np.outer(sound, sound) & ~np.eye(len(names), dtype=bool)
    count, group_of = connected_components(linked)
    groups = [
        [name for name, own in zip(names, (group_of == g) & linked.any(axis=0), strict=True) if own]
        for g in range(count)
    ]
    found = {name: error for name, error, own in zip(names, errors.tolist(), sound, strict=True) if own}
    return found, list(filter(None, groups))
