"""The results of another simulator, corrected by what this one has given."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.rows import FIELD
from swarmdist.swarm.interface import Evaluation
from swarmdist.swarm.models.archive import Point, point_of
from swarmdist.swarm.models.kinship import Ratios, gap_weights, weights
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.numerics import ROUNDING, stack

_ALIKE = 0.8  # the least correlation of two fields whose elements are taken to be the same


class Correction:
    """It fills a modeller's archive with the corrected results, and with a twin of each of this simulator's.

    A field on another mesh keeps the coarse elements, which are scaled until the largest is right.
    """

    def __init__(self, modeller: Modeller, coarse: Iterable[tuple[Array, Evaluation]]) -> None:
        self.modeller, self.coarse = modeller, [point_of(*pair, is_lesson=True) for pair in coarse]
        self.twins: dict[Point, Point] = {}
        self.error = 0.0  # the share of the changes between this simulator's results that the other one gets wrong
        self._lessons = [replace(point) for point in self.coarse]

    def refresh(self, points: Sequence[Point]) -> None:
        """Bring the archive up to date with this simulator's results."""
        for point in points:
            self.twins.setdefault(point, replace(point)).take(point)
        own, scaling = [point for point in points if point.ok], self.modeller.scaling
        twins = [self.twins[point] for point in own]
        if own:
            coarse_z, own_z = (np.array([point.z for point in each]) for each in (self.coarse, own))
            self._to_own = weights(scaling, coarse_z, own_z)
            self._to_coarse = gap_weights(scaling, coarse_z, own_z, coarse_z)[:, len(coarse_z) :]
            self._correct([*self._lessons, *twins], [*self.coarse, *own])
        self.modeller.archive.refill([*self._lessons, *(self.twins[point] for point in points)])

    def _correct(self, wanted: Sequence[Point], known: Sequence[Point]) -> None:
        space, self.error = self.modeller.space, 0.0
        links = [self._corrected([own.link(link) for own in known], link) for link in range(1, len(known[0].spans) + 1)]
        pieces = self._corrected([own.link(0) for own in known])
        objectives = pieces if space.several_objectives else pieces.max(axis=1, keepdims=True)
        every = [own.terms for own in known if own.terms and not own.has_term_fields]
        alike = len(every) == len(known) and len({own.forms for own in every}) == 1
        terms = (
            [self._corrected(own, 0, False) for own in zip(*(own.values for own in every), strict=True)]
            if alike
            else []
        )
        for row, point in enumerate(wanted):
            exact = space.cheap_objective
            point.objectives = known[row].objectives if exact else objectives[row].tolist()
            point.set_links([known[row].link(0) if exact else pieces[row], *(own[row] for own in links)])
            point.terms = every[row]._replace(values=[own[row] for own in terms]) if alike else None

    def _corrected(self, values: Sequence[Array], link: int = 0, is_judged: bool = True) -> Array:
        """Some columns at the coarse designs and then at this simulator's, as each simulator gave them."""
        count = len(self.coarse)
        coarse, own = stack(list(values[:count])), stack(list(values[count:]))
        box, width = self.modeller.space.grey_box, coarse.shape[1]
        poles = box.stated_poles(link, np.arange(width)) if link else np.zeros(width)
        fits = own.shape[1] == width
        ratios = Ratios.of(np.vstack([coarse, own]) if fits else coarse, poles)
        foreseen = self._to_own @ (coarse := ratios.apply(coarse))
        if fits and width > FIELD:
            nearest = np.abs(self._to_own).sum(axis=1).argmin()
            fits = np.corrcoef(ratios.undo(foreseen[nearest]), own[nearest])[0, 1] > _ALIKE
        if not fits:
            plain, top = ratios.undo(foreseen), own.max(axis=1, keepdims=True)
            peak, pole = plain.max(axis=1, keepdims=True), poles[plain.argmax(axis=1), None]
            factor = (top - pole) / (peak - pole)
            own = np.where(factor > 0, pole + (plain - pole) * factor, plain + top - peak)
        gaps = (logs := ratios.apply(own)) - foreseen
        highest, changes = own.max(axis=0), logs.std(axis=0)
        telling = (highest >= np.median(highest)) & (changes > ROUNDING * np.abs(logs).max(axis=0))
        if telling.any() and (link or not self.modeller.space.cheap_objective) and is_judged:
            self.error = max(self.error, float(np.median(gaps.std(axis=0)[telling] / changes[telling])))
        return np.vstack([ratios.undo(coarse + self._to_coarse @ gaps), own])
