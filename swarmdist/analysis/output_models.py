"""The outputs at a design that was not simulated, from the results round it."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.simulator import Outputs
from swarmdist.record.simulation import Simulation, arrays_of
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.composite import TermModel
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.numerics import ROUNDING
from swarmdist.swarm.models.sites import Sites, spread_out

_SPACING = 3e-4  # of the box, between sites
_MOST_VALUES = 10**7  # of all the outputs that are read: detail against memory
_NOISY_SITES = 240
_REPLICATES, _KEPT = 8, 0.75  # further models, and the share of the sites that each has
_MOST_LEVERAGE = 4.0  # of a supported design in a linear fit to the sites. That of a site is at most 1
_MOST_ERROR = 0.15  # of the range of an output over the sites, or of its size


class Forecast(NamedTuple):
    outputs: Outputs
    errors: Outputs
    doubt: str | None  # why it is not supported


def _numbers(value: Any) -> Array:
    array = np.ravel(value)
    return array.astype(complex if np.iscomplexobj(array) else float).view(float)


def _like(numbers: Array, model: Any) -> Any:
    array = numbers.view(complex) if np.iscomplexobj(model) else numbers
    return array.reshape(np.shape(model)) if np.ndim(model) else array.item()


def forecast(
    modeller: Modeller, results: Sequence[tuple[Array, Simulation]], z: Array, needed: Sequence[str]
) -> Forecast | None:
    """None if there are too few results. Of an array whose length changes, only the ends of its range are modelled."""
    scaling, noisy = modeller.scaling, modeller.archive.noisy
    results = sorted(results, key=lambda pair: float(np.linalg.norm(scaling.embed(pair[0]) - scaling.embed(z))))
    nearest = {name: own for name, own in arrays_of(results[0][1]).items() if not isinstance(own, str)}
    most = max(min(modeller.most_sites, _MOST_VALUES // (1 + sum(map(np.size, nearest.values())))), scaling.size + 20)
    places = scaling.embed(np.array([own for own, _ in results]))
    kept = range(min(len(results), _NOISY_SITES)) if noisy else spread_out(places, _SPACING, most)
    every = [(results[index][0], own) for index in kept if set(needed) <= set(own := arrays_of(results[index][1]))]
    if len(every) < scaling.size + 2:
        return None
    tables: dict[str, Array] = {}
    for name in nearest:
        if all(name in own and not isinstance(own[name], str) for _, own in every):
            rows = [_numbers(own[name]) for _, own in every]
            table = np.array(rows if len(set(map(len, rows))) == 1 else [[row.min(), row.max()] for row in rows])
            tables |= {name: table} if np.isfinite(table).all() else {}
    values, errors = _modelled(modeller, np.array([own for own, _ in every]), list(tables.values()), z)
    found = Forecast({}, {}, _remoteness(modeller, np.array([own for own, _ in every]), z))
    for (name, table), value, error in zip(tables.items(), values, errors, strict=True):
        if name in needed and error.max() > _MOST_ERROR * max(
            np.ptp(table[: 2 * scaling.size + 4]), np.abs(value).max()
        ):
            found = found._replace(doubt=found.doubt or f"the results leave '{name}' too uncertain there")
        if len(own_numbers := _numbers(nearest[name])) != len(value):
            value, error = (np.interp(own_numbers, table[0], each) for each in (value, error))
        found.outputs[name], found.errors[name] = _like(value, nearest[name]), np.abs(_like(error, nearest[name]))
    return found


def _modelled(modeller: Modeller, sites: Array, tables: list[Array], z: Array) -> tuple[list[Array], list[Array]]:
    """Each table's values and errors. An error joins the model's own to the scatter of models that lack some sites."""
    rng, count, found = np.random.default_rng(0), len(sites), []
    fewer = max(round(_KEPT * (count - 1)), modeller.scaling.size)
    for rows in [
        np.arange(count),
        *(np.r_[0, 1 + np.sort(rng.choice(count - 1, fewer, replace=False))] for _ in range(_REPLICATES)),
    ]:
        own = Sites.of([Point.at_place(place) for place in sites[rows]])
        own = Sites(own.points, count, noisy=True) if modeller.archive.noisy else own
        model = TermModel(
            range(len(tables)), [table[rows] for table in tables].__getitem__, partial(modeller.surrogate, own)
        )
        scaled, spread = model.surrogate.predict(z[None], with_errors=True)
        found.append([np.hstack(list(model.by_term(scaled + side * spread).values()))[0] for side in (-1, 0, 1)])
    (below, middle, above), others = found[0], np.array(found)[1:, 1]
    # On a logarithmic scale, one model of one element in thousands runs off by decades. It counts as the whole range.
    misses = np.minimum(np.abs(others - middle), np.ptp(np.vstack([np.hstack(tables), middle]), axis=0))
    errors = np.hypot((above - below) / 2, np.sqrt(np.mean(misses**2, axis=0)))
    ends = np.cumsum([table.shape[1] for table in tables])[:-1]
    return np.split(middle, ends), np.split(errors + ROUNDING * np.abs(middle), ends)


def _remoteness(modeller: Modeller, sites: Array, z: Array) -> str | None:
    offsets = modeller.scaling.embed(np.vstack([z, sites]))
    offsets = offsets - offsets[1:].mean(axis=0)
    leverage = offsets[0] @ np.linalg.solve(
        offsets[1:].T @ offsets[1:] + ROUNDING * np.eye(offsets.shape[1]), offsets[0]
    )
    return "the run has no results round this design" if leverage > _MOST_LEVERAGE else None
