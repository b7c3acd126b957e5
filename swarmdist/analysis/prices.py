"""What raising each active limit would buy: the Lagrange multipliers at the best design."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from swarmdist.analysis.neighbourhood import AT_BOUND, Neighbourhood, UnsupportedError, scatter
from swarmdist.problem.axes import Array
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.evaluator import Margin
from swarmdist.swarm.models.archive import Point

_SPACING = 3e-4  # of the box, between sites: local slopes against the simulator's last digits
_ACTIVE = 5e-3  # of the box: a row further from its limit bears no load
_AGREEMENT = 0.1  # of a price, within which the replicates must agree
_NEGLIGIBLE = 0.01  # of the objective's slope: a limit that bears less needs no more agreement than that
_UNBALANCED = 0.1  # of that slope: if the limits leave more unexplained, this is no optimum
_JITTER = 1e-4  # of each slope, so that limits which could stand in for each other are seen to
_BOUND = "\0"  # before the name of a variable, in the label of its bound
_FIRMNESS = 1e3  # with which the weights of the objective's pieces add up to 1


class _Rows(NamedTuple):
    """Those of one limit, at the best design."""

    label: str
    values: Array
    slopes: Array
    rises: Array  # of each, per unit by which the limit is raised


def _link_rows(near: Neighbourhood, label: str, link: Comparison, sites: list[Point]) -> _Rows:
    """Under tolerances, a row stands where its worst corner does."""
    values, slopes = near.slopes(near.link_model(link, sites))
    values, sides = (
        values + np.abs(slopes) @ near.reaches(),
        np.where(np.arange(len(values)) % 2 & link.equality, -1.0, 1.0),
    )
    return _Rows(label, values * (not link.equality), slopes, sides * link.rise)


def _exact_rows(near: Neighbourhood, recorded: Sequence[Mapping[str, Any]]) -> Iterator[_Rows]:
    """The bounds, and the rows of callables, whose slopes the run has recorded."""
    stretch, z = near.stretch(), near.z[near.reals]
    names = [name for name, real in zip(near.names, near.reals, strict=True) if real]
    for axis in np.flatnonzero(np.minimum(z, 1 - z) < AT_BOUND).tolist():
        side = 1.0 if z[axis] > 0.5 else -1.0
        yield _Rows(_BOUND + names[axis], np.zeros(1), side * np.diag(stretch)[[axis]], np.array([-side]))
    for row in recorded:
        slopes = stretch * [row["slopes"].get(name, 0.0) for name in names]
        yield _Rows(row["constraint"], np.array([row["value"]]), slopes[None], np.array([-row["side"]]))


def _balance(pieces: Array, piece_slopes: Array, limits: list[_Rows]) -> tuple[Array, Array, float]:
    """Each limit's price, its share of the load, and the share of the objective's slope that none of them bears."""
    sizes = np.linalg.norm(piece_slopes, axis=1)
    top = pieces >= pieces.max() - _ACTIVE * sizes
    unit = sizes[top].max() + 1e-300
    owners = np.repeat(np.arange(len(limits)), [len(rows.values) for rows in limits])
    values, slopes, rises = (np.concatenate([rows[field] for rows in limits]) for field in (1, 2, 3))
    norms = np.linalg.norm(slopes, axis=1)
    active = (norms > 0) & (values > -_ACTIVE * norms)
    system = np.vstack([piece_slopes[top] / unit, slopes[active] / norms[active, None]]).T
    system = np.vstack([system, _FIRMNESS * (np.arange(system.shape[1]) < top.sum())])
    weights, rest = nnls(system, np.append(np.zeros(len(system) - 1), _FIRMNESS), maxiter=50 * system.shape[1])
    loads = weights[top.sum() :]
    own = np.bincount(owners[active], unit * loads / norms[active] * rises[active], len(limits))
    return own.astype(float), np.bincount(owners[active], loads, len(limits)).astype(float), float(rest)


def prices(
    near: Neighbourhood, margins: Sequence[Margin], recorded: Sequence[Mapping[str, Any]] | None
) -> tuple[dict[str, float], dict[str, float], list[str]]:
    """The prices of the active constraints, those of the active bounds by variable, and the limits that have none."""
    active = [margin.constraint for margin in margins if margin.active]
    if not near.reals.any():
        raise UnsupportedError("they need a real variable, which can follow a small change of a limit")
    texts = list(near.labelled_links(margins))
    if recorded is None and set(active) - {label for label, _ in texts}:
        raise UnsupportedError("the slopes of callable constraints are recorded only when a run stops")
    exact = [
        *_exact_rows(near, recorded or ()),
        *(_link_rows(near, *pair, []) for pair in texts if not pair[1].simulated),
    ]
    if not active and not any(rows.label[0] == _BOUND for rows in exact):
        return {}, {}, []
    rng, estimates = np.random.default_rng(0), []

    def doubted(slopes: Array, blind: Array) -> Array:
        noise = _JITTER * rng.standard_normal(slopes.shape) + rng.standard_normal((len(slopes), len(blind))) @ blind
        return np.asarray(slopes + noise * np.linalg.norm(slopes, axis=1, keepdims=True))

    for sites in near.replicates(_SPACING):
        blind, cheap = near.blind(sites), near.evaluator.cheap_objective
        pieces, slopes = near.slopes(near.cheap_objective if cheap else near.objective(sites))
        modelled = [_link_rows(near, *pair, sites) for pair in texts if pair[1].simulated]
        limits = [rows._replace(slopes=doubted(rows.slopes, blind[:0])) for rows in exact]
        limits += [rows._replace(slopes=doubted(rows.slopes, blind)) for rows in modelled]
        if not all(np.isfinite(array).all() for array in (slopes, *(rows.slopes for rows in limits))):
            raise UnsupportedError("an expression is undefined right beside the best design")
        estimates.append(_balance(pieces, slopes if cheap else doubted(slopes, blind), limits))
    if np.median([rest for _, _, rest in estimates]) > _UNBALANCED:
        raise UnsupportedError("the best design is not yet an optimum. Continue the run")
    found, unsure = {}, []
    for label in dict.fromkeys([*active, *(rows.label for rows in limits)]):
        own = [rows.label == label for rows in limits]
        price, load = np.array([(each[own].sum(), loads[own].sum()) for each, loads, _ in estimates]).T
        if label in active or np.median(load) > _NEGLIGIBLE:
            if scatter(price) <= _AGREEMENT * abs(np.median(price)) or np.sort(load)[-2] < _NEGLIGIBLE:
                found[label] = near.evaluator.sign * float(np.median(price)) + 0.0
            else:
                unsure.append(f"the bound of {label[1:]}" if label[0] == _BOUND else label)
    bounds = {label[1:]: found.pop(label) for label in list(found) if label[0] == _BOUND}
    return found, bounds, unsure
