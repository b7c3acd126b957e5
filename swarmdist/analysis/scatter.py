"""What tolerances would do to the best design: each limit's worst margin, and the share of parts that break it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmdist.analysis.neighbourhood import Neighbourhood, UnsupportedError, scatter
from swarmdist.errors import InputError, at, suggest
from swarmdist.problem.axes import Array
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.designs import column_names, flatten, stem_of
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.variables import as_variable
from swarmdist.record.view import RunView

_PARTS = 2000  # that are drawn: the share is then within 0.01
_SPACING = 3e-4  # of the box, between sites
_AGREEMENT = 0.5  # of the margin that the tolerances take, within which the replicates must agree


def toleranced(run: RunView, tolerances: Mapping[str, Any]) -> Evaluator:
    """That of the run's problem with these tolerances, given by variable or by element."""
    variables = {name: dict(own) for name, own in run.statement.variables.items()}
    with at("tolerances"):
        for key, tolerance in tolerances.items():
            stated, name = variables.get(stem := stem_of(str(key))), str(key)
            if stated is None or (name != stem and name not in (own := column_names(stem, as_variable(stated).length))):
                raise InputError(f"there is no variable '{key}'. {suggest(name, variables)}")
            if name != stem:
                each = [getattr(element, "tolerance", None) or 0 for element in as_variable(stated).elements]
                tolerance = [*each[: own.index(name)], tolerance, *each[own.index(name) + 1 :]]
            with at(stem):
                as_variable(stated | {"tolerance": tolerance})
            stated["tolerance"] = tolerance
    return Evaluator(dataclasses.replace(run.statement, variables=variables).as_problem())


def scatter_of(run: RunView, near: Neighbourhood, evaluator: Evaluator) -> tuple[list[dict[str, Any]], list[str]]:
    """The records, and the limits that have none. Parts are spread evenly over their tolerances."""
    values, scaling, own = flatten(near.best.x), near.scaling, evaluator.corners.columns
    reaches = near.movable * np.array([own[name].reach(values[name]) if name in own else 0.0 for name in near.names])
    if fixed := [name for name in own if name not in near.names]:
        raise UnsupportedError(f"{fixed[0]} did not vary in this run")
    low, high = scaling.within(near.z, reaches)
    draws = np.random.default_rng(0).uniform(-1, 1, (_PARTS, len(reaches)))
    parts = np.where(draws > 0, *scaling.within(near.z, np.abs(draws) * reaches)[::-1])
    links = list(near.labelled_links(run.margins))
    replicates = near.replicates(_SPACING) if any(link.simulated for _, link in links) else []
    if replicates and not near.informed(replicates[0])[reaches > 0].all():
        raise UnsupportedError("the results do not show the effect of every variable that has a tolerance")
    found: dict[str, list[tuple[Array, Array, Array]]] = {}
    for label, link in links:
        found.setdefault(label, []).append(
            _fare(near, link, replicates if link.simulated else [[]], (low, high), parts)
        )
    records, unsure = [], [own.constraint for own in run.margins if own.constraint not in found]
    # The models pass through the design's own results. Under noise its estimated margin is surer than those.
    estimated = {own.constraint: own.margin for own in run.margins if run.statement.noisy}
    for label, own_links in found.items():
        nominal, worst, drawn = (np.max(np.broadcast_arrays(*each), axis=0) for each in zip(*own_links, strict=True))
        if (margin := estimated.get(label)) is not None:
            shift = -margin - nominal
            nominal, worst, drawn = nominal + shift, worst + shift, drawn + shift[:, None]
        error, shares = float(scatter(worst)) if len(worst) > 1 else 0.0, (drawn > 0).mean(axis=1)
        if error <= _AGREEMENT * np.median(worst - nominal) or worst.max() + 2 * error < 0:
            figures = {"worst": 0.0 - float(np.median(worst)), "share": float(np.median(shares)), "error": error}
            records.append({"constraint": label, **figures})
        else:
            unsure.append(label)
    return records, unsure


def _fare(
    near: Neighbourhood, link: Comparison, replicates: list[Any], box: tuple[Array, Array], parts: Array
) -> tuple[Array, Array, Array]:
    """By each model: the link's largest row at the design, at its worst corner, and in each part."""
    found, moves = [], np.eye(len(near.z), dtype=bool)
    for model in (near.link_model(link, sites, between_levels=True) for sites in replicates):
        lower, upper = (model(np.where(moves, end, near.z)) for end in box)
        corners = np.unique(np.where((upper > lower).T, box[1], box[0]), axis=0)
        nominal, drawn = model(near.z[None]).max(), model(parts).max(axis=1)
        found.append((nominal, max(nominal, model(corners).max(), drawn.max()), drawn))
    nominals, worsts, in_parts = map(np.array, zip(*found, strict=True))
    return nominals, worsts, in_parts
