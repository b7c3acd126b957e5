"""The outputs at a design that was not simulated, from the results round it."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from swarmdist.analysis.neighbourhood import PlacedResult, can_test_a_model
from swarmdist.problem.axes import Array
from swarmdist.problem.simulator import Outputs
from swarmdist.record.simulation import arrays_of
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.composite import TermModel
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.numerics import ROUNDING
from swarmdist.swarm.models.sites import Sites, spread_out

_SPACING = 3e-4  # of the box, between sites
_MOST_VALUES = 10**7  # of all the outputs that are read: detail against memory
_NOISY_SITES = 240
_REPLICATES = 8  # further models, each without some of the sites
_KEPT = 0.75  # the share of the sites that a replicate has
_MOST_LEVERAGE = 4.0  # of a supported design in a linear fit to the sites. That of a site is at most 1
_BESIDE = 0.02  # of the box: so near a result, even a model that cannot be tested will do
_MOST_ERROR = 0.15  # of the range of an output over the sites, or of its size


class Forecast(NamedTuple):
    """The outputs that are expected in one case, and their standard errors."""

    outputs: Outputs
    errors: Outputs
    warning: str | None  # why they are not to be relied on


class OutputModels:
    """Models of one case's outputs round a place, and further ones that each lack some of the results."""

    def __init__(self, modeller: Modeller, sites: Array, site_outputs: list[Outputs], needed: Sequence[str]) -> None:
        self._modeller = modeller
        self._sites = sites
        self._needed = needed
        self._nearest = site_outputs[0]
        tables = {name: _table_of(name, site_outputs) for name in self._nearest}
        self._tables = {name: table for name, table in tables.items() if table is not None}

        count = len(sites)
        rng = np.random.default_rng(0)
        kept_count = max(round(_KEPT * (count - 1)), modeller.scaling.size)
        self._model = self._fit(np.arange(count))
        self._replicates = [  # each keeps the nearest site
            self._fit(np.r_[0, 1 + np.sort(rng.choice(count - 1, kept_count, replace=False))])
            for _ in range(_REPLICATES)
        ]

    @classmethod
    def around(
        cls, modeller: Modeller, results: Sequence[PlacedResult], z: Array, needed: Sequence[str]
    ) -> Self | None:
        """None if too few results have the outputs that are `needed`."""
        embed = modeller.scaling.embed
        results = sorted(results, key=lambda result: float(np.linalg.norm(embed(result.z) - embed(z))))
        values_per_result = sum(map(np.size, arrays_of(results[0].simulation).values()))
        places = []
        site_outputs = []
        for result in _sites_among(modeller, results, values_per_result):
            simulated = arrays_of(result.simulation)
            if set(needed) <= set(simulated):
                places.append(result.z)
                site_outputs.append(simulated)
        if len(places) < modeller.scaling.size + 2:
            return None
        return cls(modeller, np.array(places), site_outputs, needed)

    def _fit(self, rows: Any) -> TermModel:
        sites = Sites.of([Point.at_place(place) for place in self._sites[rows]])
        if self._modeller.archive.noisy:
            sites = Sites(sites.points, len(self._sites), noisy=True)
        tables = list(self._tables.values())
        return TermModel(
            range(len(tables)), lambda index: tables[index][rows], partial(self._modeller.surrogate, sites)
        )

    def at(self, z: Array) -> Forecast:
        warning = self._lack_of_results(z)
        outputs = {}
        errors = {}
        for (name, table), value, error in zip(self._tables.items(), *self._modelled(z), strict=True):
            nearby_range = np.ptp(table[: 2 * len(z) + 4])
            is_uncertain = error.max() > _MOST_ERROR * max(nearby_range, np.abs(value).max())
            if warning is None and name in self._needed and is_uncertain:
                warning = f"the results leave '{name}' too uncertain there"
            outputs[name] = _shaped_like(self._nearest[name], value, table)
            errors[name] = np.abs(_shaped_like(self._nearest[name], error, table))
        return Forecast(outputs, errors, warning)

    def _lack_of_results(self, z: Array) -> str | None:
        if _leverage(self._modeller, self._sites, z) > _MOST_LEVERAGE:
            return "the run has no results round this design"
        is_away = np.linalg.norm(self._sites - z, axis=1).min() > _BESIDE
        if is_away and not can_test_a_model(len(self._sites), len(z)):
            return f"{len(self._sites)} distinct results are too few to test a model"
        return None

    def _modelled(self, z: Array) -> tuple[list[Array], list[Array]]:
        """Each table's values at `z`, and their errors. An error joins the model's own to the replicates' scatter."""
        tables = list(self._tables.values())
        below, values, above = _band(self._model, z)
        replicates = [_band(model, z)[1] for model in self._replicates]
        # On a logarithmic scale, one model in thousands runs off by decades. It counts as the whole range.
        whole_range = np.ptp(np.vstack([np.hstack(tables), values]), axis=0)
        misses = np.minimum(np.abs(np.array(replicates) - values), whole_range)
        errors = np.hypot((above - below) / 2, np.sqrt(np.mean(misses**2, axis=0)))
        ends = np.cumsum([table.shape[1] for table in tables])[:-1]
        return np.split(values, ends), np.split(errors + ROUNDING * np.abs(values), ends)


def _sites_among(modeller: Modeller, results: list[PlacedResult], values_per_result: int) -> list[PlacedResult]:
    """The results to model, of some that are sorted by distance. Under noise a crowd is kept, to average it out."""
    if modeller.archive.noisy:
        return results[:_NOISY_SITES]
    affordable = min(modeller.most_sites, _MOST_VALUES // (1 + values_per_result))
    most = max(affordable, modeller.scaling.size + 20)
    places = modeller.scaling.embed(np.array([result.z for result in results]))
    return [results[index] for index in spread_out(places, _SPACING, most)]


def _real_numbers(value: Any) -> Array:
    """The elements of an output. A complex one is two."""
    array = np.ravel(value)
    return array.astype(complex if np.iscomplexobj(array) else float).view(float)


def _table_of(name: str, site_outputs: list[Outputs]) -> Array | None:
    """One output's numbers, with a row for each site. None unless every site has finite ones.

    Of an array whose length changes, the table has only the ends of its range.
    """
    if any(name not in outputs or isinstance(outputs[name], str) for outputs in site_outputs):
        return None
    rows = [_real_numbers(outputs[name]) for outputs in site_outputs]
    has_one_length = len({len(row) for row in rows}) == 1
    table = np.array(rows) if has_one_length else np.array([[row.min(), row.max()] for row in rows])
    return table if np.isfinite(table).all() else None


def _shaped_like(nearest: Any, numbers: Array, table: Array) -> Any:
    """Modelled numbers in the form of the nearest result's output."""
    nearest_numbers = _real_numbers(nearest)
    if len(nearest_numbers) != len(numbers):  # only the ends were modelled, so that array is stretched to them
        numbers = np.interp(nearest_numbers, table[0], numbers)
    array = numbers.view(complex) if np.iscomplexobj(nearest) else numbers
    return array.reshape(np.shape(nearest)) if np.ndim(nearest) else array.item()


def _band(model: TermModel, z: Array) -> list[Array]:
    """All columns at `z`: one standard error below the estimate, at it, and one above."""
    scaled, spread = model.surrogate.predict(z[None], with_errors=True)
    return [np.hstack(list(model.by_term(scaled + side * spread).values()))[0] for side in (-1, 0, 1)]


def _leverage(modeller: Modeller, sites: Array, z: Array) -> float:
    """How far a design lies from the sites, as `x' (X'X)^-1 x` of the offsets from their mean."""
    places = modeller.scaling.embed(np.vstack([z, sites]))
    offsets = places - places[1:].mean(axis=0)
    gram = offsets[1:].T @ offsets[1:] + ROUNDING * np.eye(offsets.shape[1])
    return float(offsets[0] @ np.linalg.solve(gram, offsets[0]))
