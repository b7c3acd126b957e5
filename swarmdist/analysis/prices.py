"""What raising each active limit would buy: the Lagrange multipliers at the best design.

At an optimum, the objective's slope is balanced by those of the active limits, each with a weight of 0 or more: its
load. A limit's price is its load, in the units of the objective and of the limit.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from swarmdist.analysis.neighbourhood import (
    AT_BOUND,
    SLOPE_SPACING,
    Neighbourhood,
    Predictor,
    UnsupportedError,
    error_of,
)
from swarmdist.problem.axes import Array
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.evaluator import Margin
from swarmdist.swarm.models.archive import Point

_ACTIVE = 5e-3  # of the box: a row further from its limit bears no load
_MOST_ERROR = 0.15  # of a price that is given
_NEGLIGIBLE = 0.01  # of the objective's slope: a limit that bears less may have any error
_UNBALANCED = 0.1  # of that slope: if the limits leave more unexplained, this is no optimum
_JITTER = 1e-4  # of each slope, so that limits which could stand in for each other are seen to
_FIRMNESS = 1e3  # with which the weights of the objective's pieces add up to 1


class Price(NamedTuple):
    price: float
    error: float


class Prices(NamedTuple):
    constraints: dict[str, Price]  # of the active constraints, by label
    bounds: dict[str, Price]  # of the active bounds, by variable
    unknown: list[str]  # the limits that have none, in words


class _Limit(NamedTuple):
    """A constraint by its label, or a bound by its variable."""

    name: str
    is_bound: bool = False


class _Rows(NamedTuple):
    """Rows of one limit, linearised at the best design."""

    limit: _Limit
    values: Array
    slopes: Array  # along the real axes
    rises: Array  # the change of each row per unit by which the limit is raised


class _Balance(NamedTuple):
    """One replicate's solution. The arrays have an entry for each `_Rows`."""

    prices: Array
    loads: Array  # as shares of the objective's slope
    unbalanced: float  # the share of that slope that no limit bears


def prices(near: Neighbourhood, margins: Sequence[Margin], recorded: Sequence[Mapping[str, Any]] | None) -> Prices:
    """The price of each active limit. `recorded` are the slopes of callable constraints, if the run has them."""
    if not near.reals.any():
        raise UnsupportedError("they need a real variable, which can follow a small change of a limit")
    active = [margin.constraint for margin in margins if margin.active]
    comparisons = near.labelled_comparisons(margins)
    active_callables = set(active) - {label for label, _ in comparisons}
    if active_callables and recorded is None:
        raise UnsupportedError("the slopes of callable constraints are recorded only when a run stops")

    bounds = list(_bound_rows(near))
    exact = [*bounds, *_callable_rows(near, recorded or ())]
    simulated = []
    for label, comparison in comparisons:
        if comparison.simulated:
            simulated.append((label, comparison))
        else:
            exact.append(_comparison_rows(near, label, comparison, near.cheap_comparison(comparison)))
    if not active and not bounds:
        return Prices({}, {}, [])

    balances = _balances(near, exact, simulated)
    owners = [rows.limit for rows in exact] + [_Limit(label) for label, _ in simulated]
    return _agreed_prices(balances, owners, [_Limit(label) for label in active], near.evaluator.sign)


def _balances(near: Neighbourhood, exact: list[_Rows], simulated: list[tuple[str, Comparison]]) -> list[_Balance]:
    """The solution of each replicate. Raises `UnsupportedError` if they show that this is no optimum."""
    rng = np.random.default_rng(0)
    balances = [_balance_of(near, sites, exact, simulated, rng) for sites in near.replicates(SLOPE_SPACING)]
    if np.median([balance.unbalanced for balance in balances]) > _UNBALANCED:
        raise UnsupportedError(
            "the slopes at the best design do not balance. The search may be unfinished, or an output may have a kink "
            "there. If one is the largest of several values, let the simulator give them all as an array"
        )
    return balances


def _bound_rows(near: Neighbourhood) -> Iterator[_Rows]:
    """A row for each real variable that is on a bound."""
    slopes = np.diag(near.units_per_z())
    z = near.z[near.reals]
    names = near.real_names
    for axis in np.flatnonzero(np.minimum(z, 1 - z) < AT_BOUND).tolist():
        side = 1.0 if z[axis] > 0.5 else -1.0
        yield _Rows(_Limit(names[axis], is_bound=True), np.zeros(1), side * slopes[[axis]], np.array([-side]))


def _callable_rows(near: Neighbourhood, recorded: Sequence[Mapping[str, Any]]) -> Iterator[_Rows]:
    units_per_z = near.units_per_z()
    names = near.real_names
    for row in recorded:
        slopes = units_per_z * [row["slopes"].get(name, 0.0) for name in names]
        yield _Rows(_Limit(row["constraint"]), np.array([row["value"]]), slopes[None], np.array([-row["side"]]))


def _comparison_rows(near: Neighbourhood, label: str, comparison: Comparison, model: Predictor) -> _Rows:
    values, slopes = near.linearise(model)
    rises = np.full(len(values), comparison.rise)
    if comparison.equality:  # it is always active, and its rows are its two sides in turn
        rises[1::2] *= -1
        return _Rows(_Limit(label), np.zeros_like(values), slopes, rises)
    at_worst_corner = values + np.abs(slopes) @ near.real_tolerances()
    return _Rows(_Limit(label), at_worst_corner, slopes, rises)


def _balance_of(
    near: Neighbourhood,
    sites: list[Point],
    exact: list[_Rows],
    simulated: list[tuple[str, Comparison]],
    rng: np.random.Generator,
) -> _Balance:
    """The balance by the models of one replicate."""
    is_cheap = near.evaluator.cheap_objective
    pieces, piece_slopes = near.linearise(near.cheap_objective if is_cheap else near.objective_model(sites))
    modelled = [
        _comparison_rows(near, label, comparison, near.comparison_model(comparison, sites))
        for label, comparison in simulated
    ]
    unexplored = near.unexplored(sites)
    no_directions = unexplored[:0]
    limits = [rows._replace(slopes=_perturbed(rows.slopes, no_directions, rng)) for rows in exact]
    limits += [rows._replace(slopes=_perturbed(rows.slopes, unexplored, rng)) for rows in modelled]
    every_slope = [piece_slopes, *(rows.slopes for rows in limits)]
    if not all(np.isfinite(slopes).all() for slopes in every_slope):
        raise UnsupportedError("an expression is undefined right beside the best design")
    if not is_cheap:
        piece_slopes = _perturbed(piece_slopes, unexplored, rng)
    return _solve(pieces, piece_slopes, limits)


def _perturbed(slopes: Array, unexplored: Array, rng: np.random.Generator) -> Array:
    """Slopes with a little noise, and with as much as their own size along the directions that no result shows.

    A price that the results do not determine then differs between the replicates.
    """
    jitter = _JITTER * rng.standard_normal(slopes.shape)
    guesses = rng.standard_normal((len(slopes), len(unexplored))) @ unexplored
    return np.asarray(slopes + (jitter + guesses) * np.linalg.norm(slopes, axis=1, keepdims=True))


def _solve(pieces: Array, piece_slopes: Array, limits: list[_Rows]) -> _Balance:
    """Solve the Karush-Kuhn-Tucker conditions by non-negative least squares.

    They are `sum(weight * piece slope) + sum(load * row slope) = 0` and `sum(weight) = 1`, over the pieces of the
    objective that are at its maximum and the rows that are active. Slopes are scaled to a length of about 1.
    """
    piece_norms = np.linalg.norm(piece_slopes, axis=1)
    top = pieces >= pieces.max() - _ACTIVE * piece_norms
    scale = piece_norms[top].max() + 1e-300

    owners = np.repeat(np.arange(len(limits)), [len(rows.values) for rows in limits])
    values = np.concatenate([rows.values for rows in limits])
    slopes = np.concatenate([rows.slopes for rows in limits])
    rises = np.concatenate([rows.rises for rows in limits])
    norms = np.linalg.norm(slopes, axis=1)
    active = (norms > 0) & (values > -_ACTIVE * norms)

    stationarity = np.vstack([piece_slopes[top] / scale, slopes[active] / norms[active, None]]).T
    unknowns = stationarity.shape[1]
    sum_of_weights = np.where(np.arange(unknowns) < top.sum(), _FIRMNESS, 0.0)
    right_side = np.append(np.zeros(len(stationarity)), _FIRMNESS)
    solution, unbalanced = nnls(np.vstack([stationarity, sum_of_weights]), right_side, maxiter=50 * unknowns)

    loads = solution[top.sum() :]
    row_prices = scale * loads / norms[active] * rises[active]
    return _Balance(
        prices=np.bincount(owners[active], row_prices, len(limits)).astype(float),
        loads=np.bincount(owners[active], loads, len(limits)).astype(float),
        unbalanced=float(unbalanced),
    )


def _agreed_prices(balances: list[_Balance], owners: list[_Limit], active: list[_Limit], sign: float) -> Prices:
    """The median price of each limit that is active or bears a load, if the replicates agree on it.

    `owners` has the limit of each entry of a balance.
    """
    found = Prices({}, {}, [])
    unbalanced = float(np.median([balance.unbalanced for balance in balances]))  # so much of each may be amiss
    for limit in dict.fromkeys([*active, *owners]):
        entries = [owner == limit for owner in owners]
        estimates = np.array([balance.prices[entries].sum() for balance in balances])
        loads = np.array([balance.loads[entries].sum() for balance in balances])
        if not (limit in active or np.median(loads) > _NEGLIGIBLE):
            continue
        price = float(np.median(estimates))
        error = float(error_of(estimates, unbalanced * abs(price)))
        is_unloaded = np.sort(loads)[-2] < _NEGLIGIBLE
        if error <= _MOST_ERROR * abs(price) or is_unloaded:
            table = found.bounds if limit.is_bound else found.constraints
            table[limit.name] = Price(sign * price + 0.0, error)  # the sum turns -0.0 into 0.0
        else:
            found.unknown.append(f"the bound of {limit.name}" if limit.is_bound else limit.name)
    return found
