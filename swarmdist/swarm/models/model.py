"""A model of the simulated side of a problem: its objectives, its constraints, and where the simulator works."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.columns import Columns, all_columns
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.numerics import ROUNDING, TINY, differences, stack
from swarmdist.swarm.models.scales import Scales
from swarmdist.swarm.models.selection import critical, standardised
from swarmdist.swarm.models.sites import Sites
from swarmdist.swarm.models.surrogate import Outputs, Surrogate

_EXPLAINED = 4.0  # deviations of the noise, by which an element that is left out may exceed those that are modelled


class Forecast(NamedTuple):
    """What a model says, with a line for each design.

    Values are in the outputs' own units near 0, and compressed far from it.
    """

    pieces: Array  # of the objective, or each of several objectives, less the centre's; none if the objective is cheap
    rows: Array  # at most 0 where a constraint is expected to hold
    piece_errors: Array
    row_errors: Array

    def log_chances(self) -> Array:
        """The logarithm of the chance that each design meets each row."""
        return np.asarray(log_ndtr(-self.rows / (self.row_errors + TINY)))

    def log_chance_to_gain(self, gain: float) -> Array:
        """The logarithm of the chance that each design's objective is below the centre's by `gain`."""
        return np.asarray(log_ndtr(-(self.pieces + gain) / (self.piece_errors + TINY)).min(axis=1, initial=0.0))


class Model:
    """A model on some sites, of which the first is its centre. A descent, a front and an estimate differ only in those.

    Its columns are the pieces and then the rows that may matter near the centre. The edge of the failures, if there is
    one, is a last row.
    """

    def __init__(self, modeller: Modeller, sites: Sites) -> None:
        self._modeller = modeller
        self.told = modeller.archive.told  # results at the time of the fit
        self.centre = sites.points[0]
        self.offsets: Array | float = 0.0  # that are added to the rows
        self._composite = modeller.composite(sites)
        self._edge = None if modeller.space.several_objectives else modeller.edge(self.centre)
        composed = self._composite.expressions if self._composite else np.zeros(0, dtype=int)
        self.exact_objective = 0 in composed  # it is computed from modelled terms

        all_rows = stack([point.rows for point in sites.points])
        self._row_count = all_rows.shape[1]
        columns = all_columns(modeller, sites, all_rows, self._composite)
        objectives = np.take(self.centre.objectives, -columns.expressions, mode="clip")
        levels = np.where(columns.expressions > 0, 0.0, objectives)  # from which each column is measured
        pieces, rows = self._choose(columns, levels)
        chosen = np.concatenate([pieces, rows])
        self.piece_count = len(pieces)
        self.sources = columns.sources[rows]  # the place of each row among a result's, or -1 if it is composed
        self._comparisons = columns.expressions[rows]  # of the composed rows
        self._rows_at_sites = columns.values[:, rows]

        direct_count = len(levels) - len(composed)
        self._is_direct = chosen < direct_count
        self._composed = chosen[~self._is_direct] - direct_count  # among the composite's pieces
        direct = chosen[self._is_direct]
        self._surrogate = self._fit(sites, columns, levels, direct) if direct.size else None
        self._scales = Scales(levels[chosen], np.ones(len(chosen)), np.full(len(chosen), TINY))
        self.noise = np.zeros(len(chosen))  # the deviation of one result in each column, where that is known
        if self._surrogate:
            self._scales.units[self._is_direct] = self._surrogate.scales.units
            self._scales.bends[self._is_direct] = self._surrogate.scales.bends
            self.noise[self._is_direct] = self._surrogate.noise

        # No estimate under noise can show that an equality holds within its default tolerance.
        self.equalities: Mask = self._equality_rows() if sites.noisy else np.zeros(len(rows), dtype=bool)
        self.bands = np.where(self.equalities, 0.0, _bands(self._rows_at_sites))  # the room for each row's margin
        if self._edge:
            self.noise = np.append(self.noise, 0.0)
            self.equalities = np.append(self.equalities, False)
            self.bands = np.append(self.bands, 0.0)

    def _choose(self, columns: Columns, levels: Array) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The pieces and the rows that are worth modelling."""
        most = self._modeller.most_columns
        if self.centre.fields:
            most *= 2
        pieces = np.flatnonzero(columns.expressions <= 0)
        if self._modeller.space.several_objectives:
            pieces = pieces[np.argsort(-columns.expressions[pieces])]
        elif len(pieces) > 1:
            largest = columns.values[0, pieces].argmax()
            pieces = pieces[np.union1d(critical((columns.values - levels)[:, pieces], most), largest)]
        rows = np.flatnonzero(columns.expressions > 0)
        # A step that changes every variable goes much further than sites that change one each.
        return pieces, rows[critical(columns.values[:, rows], most, reach=self._modeller.scaling.size)]

    def _fit(self, sites: Sites, columns: Columns, levels: Array, direct: NDArray[np.intp]) -> Surrogate:
        modeller = self._modeller
        expressions = columns.expressions[direct]
        is_piece = expressions <= 0
        extrapolated = is_piece & (modeller.space.several_objectives or sites.noisy)
        outputs = Outputs(columns.values[:, direct], levels[direct], columns.poles[direct], extrapolated)
        stretched = modeller.stretched_kernels(sites, (-expressions[is_piece]).tolist())
        return modeller.surrogate(sites, outputs, "columns", stretched)

    def _equality_rows(self) -> Mask:
        of_direct_rows = 1 + np.searchsorted(np.cumsum(self.centre.spans), self.sources, "right")
        comparisons = np.where(self.sources < 0, self._comparisons, of_direct_rows)
        return np.isin(comparisons, self._modeller.space.grey_box.equalities)

    def _predict_columns(self, z: Array, with_errors: bool) -> tuple[Array, Array]:
        if self._surrogate and not self._composite:
            return self._surrogate.predict(z, with_errors)
        values = np.zeros((len(z), len(self._is_direct)))
        errors = np.zeros(values.shape)
        if self._surrogate:
            values[:, self._is_direct], errors[:, self._is_direct] = self._surrogate.predict(z, with_errors)
        if self._composite:
            pieces, piece_errors = self._composite.predict(z, with_errors)
            is_composed = ~self._is_direct
            values[:, is_composed] = pieces[:, self._composed] - self._scales.levels[is_composed]
            errors[:, is_composed] = piece_errors[:, self._composed]
        return values, errors

    def predict(self, z: Array, with_errors: bool = False) -> Forecast:
        values, errors = self._predict_columns(z, with_errors)
        if self._edge:
            values = np.column_stack([values, self._edge.row(z)])
            errors = np.column_stack([errors, np.ones(len(z))])
        count = self.piece_count
        return Forecast(values[:, :count], values[:, count:] + self.offsets, errors[:, :count], errors[:, count:])

    def values(self, z: Array) -> Array:
        """The pieces and then the rows, with a line for each design."""
        forecast = self.predict(z)
        return np.concatenate([forecast.pieces, forecast.rows], axis=1)

    def slopes(self, z: Array, directions: Array) -> tuple[Array, Array]:
        """The `values` at one design, and a row of slopes along the `directions` for each."""
        return differences(self.values, z, directions)

    def log_chance(self, z: Array, forecast: Forecast) -> Array:
        """The logarithm of the chance that each design works and meets every limit."""
        return np.asarray(forecast.log_chances().sum(axis=1) + self._modeller.log_chance_to_work(z))

    def plain_pieces(self, pieces: Array) -> Array:
        """Predicted pieces in their own units throughout."""
        return self._scales.of(np.arange(self.piece_count)).undo(pieces)

    def objectives(self, forecast: Forecast) -> tuple[Array, Array]:
        """Each objective in its own units, and its likely error."""
        scales = self._scales.of(np.arange(self.piece_count))
        values = scales.undo(forecast.pieces)
        errors = forecast.piece_errors * np.exp(scales.bends * (forecast.pieces / scales.units))  # times dy / dt
        if self._modeller.space.several_objectives or not self.piece_count:
            return values, errors
        largest = forecast.pieces.argmax(axis=1)[:, None]
        return np.take_along_axis(values, largest, axis=1), np.take_along_axis(errors, largest, axis=1)

    def overlooks(self, sites: Sites) -> Mask:
        """Which of its sites break a row or an element that it leaves out, by more than noise would explain."""
        rows = stack([point.rows for point in sites.points]).T
        is_direct = self.sources >= 0
        noise = self.noise[self.piece_count :][: len(self.sources)]
        explained = np.zeros_like(rows)
        np.maximum.at(explained, self.sources[is_direct], (self._rows_at_sites + _EXPLAINED * noise).T[is_direct])
        for comparison in np.unique(self._comparisons[~is_direct]).tolist():
            explained[self.centre.span(comparison)] = np.inf
        return np.asarray((rows > explained).any(axis=0))

    def allowances(self, errors: Array) -> Array:
        """By how much the estimate of each row may miss: an equality by its error, but no more than the centre's."""
        at_centre = self.predict(self.centre.z[None], with_errors=True).row_errors
        return np.asarray(self.equalities * np.minimum(errors, at_centre))

    def rows_of(self, seen: Point, caution: float) -> Array:
        """A result's rows in their own units. Those that are modelled are predictions, plus `caution` errors."""
        rows = seen.rows.copy()
        if seen.spans != self.centre.spans or len(rows) != self._row_count:
            return rows
        forecast = self.predict(seen.z[None], with_errors=True)
        scaled = forecast.rows + caution * forecast.row_errors - self.allowances(forecast.row_errors)
        scales = self._scales.of(np.arange(self.piece_count, len(self._is_direct)))
        predicted = scales.undo(scaled[0, : len(self.sources)])

        is_direct = self.sources >= 0
        rows[self.sources[is_direct]] = -np.inf
        np.maximum.at(rows, self.sources[is_direct], predicted[is_direct])  # the elements of a field share one row
        for comparison in np.unique(self._comparisons[~is_direct]).tolist():
            rows[seen.span(comparison)] = predicted[(self._comparisons == comparison) & ~is_direct].max()
        return rows


def _bands(rows: Array) -> Array:
    """For each row, the gap to an opposite one, as between the two sides of an equality; else infinity."""
    vectors = standardised(rows)
    opposite = vectors.T @ vectors < ROUNDING - 1
    sizes = rows.std(axis=0)
    gaps = -(rows[0, :, None] + rows[0] * sizes[:, None] / sizes)
    return np.asarray(np.where(opposite, np.maximum(gaps, 0.0), np.inf).min(axis=1, initial=np.inf))
