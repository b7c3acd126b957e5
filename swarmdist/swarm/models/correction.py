"""The results of a coarse simulator, corrected by co-kriging on what the run's own, fine simulator has given."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.grey_box import Terms
from swarmdist.problem.rows import FIELD
from swarmdist.swarm.interface import Evaluation
from swarmdist.swarm.models.archive import Point, point_of
from swarmdist.swarm.models.cokriging import LogScale, gap_weights, interpolation_weights
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.numerics import ROUNDING, stack

_ALIKE = 0.8  # the least correlation of two fields whose elements are taken to be the same


class Correction:
    """Fills a modeller's archive with the corrected coarse results, and with a twin of each fine one.

    A field on another mesh keeps the coarse elements, which are scaled until the largest is right.
    """

    def __init__(self, modeller: Modeller, coarse: Iterable[tuple[Array, Evaluation]]) -> None:
        self._modeller = modeller
        self._coarse = [point_of(z, evaluation, is_training=True) for z, evaluation in coarse]
        self._corrected = [replace(point) for point in self._coarse]
        self.twins: dict[Point, Point] = {}  # by the fine result
        self.error = 0.0  # the share of the changes between fine results that the coarse simulator gets wrong
        self._to_fine = np.zeros((0, 0))  # weights that carry the coarse values to the fine designs
        self._to_coarse = np.zeros((0, 0))  # and the gaps there to the coarse designs

    def refresh(self, points: Sequence[Point]) -> None:
        """Bring the archive up to date with the fine results, failures included."""
        for point in points:
            self.twins.setdefault(point, replace(point)).copy_from(point)
        fine = [point for point in points if point.ok]
        if fine:
            scaling = self._modeller.scaling
            coarse_z = np.array([point.z for point in self._coarse])
            fine_z = np.array([point.z for point in fine])
            self._to_fine = interpolation_weights(scaling, coarse_z, fine_z)
            self._to_coarse = gap_weights(scaling, coarse_z, fine_z, coarse_z)[:, len(coarse_z) :]
            self._correct(fine)
        self._modeller.archive.refill([*self._corrected, *(self.twins[point] for point in points)])

    def _correct(self, fine: Sequence[Point]) -> None:
        space = self._modeller.space
        originals = [*self._coarse, *fine]
        self.error = 0.0
        comparisons = [
            self._columns([point.all_rows(comparison) for point in originals], comparison, counts_error=True)
            for comparison in originals[0].comparisons
        ]
        pieces = self._columns([point.all_pieces() for point in originals], counts_error=not space.cheap_objective)
        objectives = pieces if space.several_objectives else pieces.max(axis=1, keepdims=True)
        terms = self._terms(originals)

        for index, point in enumerate([*self._corrected, *(self.twins[point] for point in fine)]):
            rows = [table[index] for table in comparisons]
            if space.cheap_objective:  # it is exact already
                point.objectives = originals[index].objectives
                point.set_values(originals[index].all_pieces(), rows)
            else:
                point.objectives = objectives[index].tolist()
                point.set_values(pieces[index], rows)
            point.terms = terms[index] if terms else None

    def _terms(self, originals: Sequence[Point]) -> list[Terms]:
        """The corrected terms of each point. There are none unless all points have the same forms, and no field."""
        every = [point.terms for point in originals if point.terms and not point.has_term_fields]
        if len(every) < len(originals) or len({terms.forms for terms in every}) > 1:
            return []
        by_term = zip(*(terms.values for terms in every), strict=True)
        tables = [self._columns(values, counts_error=False) for values in by_term]
        return [terms._replace(values=[table[index] for table in tables]) for index, terms in enumerate(every)]

    def _columns(self, values: Sequence[Array], comparison: int = 0, *, counts_error: bool) -> Array:
        """Some columns, corrected. Like `values`, they have a row for each coarse design and then for each fine one."""
        count = len(self._coarse)
        coarse = stack(list(values[:count]))
        fine = stack(list(values[count:]))
        width = coarse.shape[1]
        poles = np.zeros(width)
        if comparison:
            poles = self._modeller.space.grey_box.stated_poles(comparison, np.arange(width))

        same_mesh = fine.shape[1] == width
        scale = LogScale.of(np.vstack([coarse, fine]) if same_mesh else coarse, poles)
        coarse_logs = scale.apply(coarse)
        foreseen = self._to_fine @ coarse_logs
        if same_mesh and width > FIELD:
            surest = np.abs(self._to_fine).sum(axis=1).argmin()
            same_mesh = np.corrcoef(scale.undo(foreseen[surest]), fine[surest])[0, 1] > _ALIKE
        if not same_mesh:
            fine = _with_peaks(scale.undo(foreseen), fine.max(axis=1, keepdims=True), poles)

        fine_logs = scale.apply(fine)
        gaps = fine_logs - foreseen
        if counts_error:
            self.error = max(self.error, _error(fine, fine_logs, gaps))
        return np.vstack([scale.undo(coarse_logs + self._to_coarse @ gaps), fine])


def _with_peaks(values: Array, peaks: Array, poles: Array) -> Array:
    """Each row of values scaled about the poles until its largest is its peak, or shifted where no factor does that."""
    largest = values.max(axis=1, keepdims=True)
    pole = poles[values.argmax(axis=1), None]
    factor = (peaks - pole) / (largest - pole)
    return np.asarray(np.where(factor > 0, pole + (values - pole) * factor, values + peaks - largest))


def _error(values: Array, logs: Array, gaps: Array) -> float:
    """How much the gaps vary beside the fine results themselves: the median over the higher half of the columns."""
    highest = values.max(axis=0)
    changes = logs.std(axis=0)
    telling = (highest >= np.median(highest)) & (changes > ROUNDING * np.abs(logs).max(axis=0))
    if not telling.any():
        return 0.0
    return float(np.median(gaps.std(axis=0)[telling] / changes[telling]))
