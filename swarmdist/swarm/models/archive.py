"""The results that the models are fitted on. Their number is capped, so a proposal never gets slower."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import moocore
import numpy as np
from numpy.typing import NDArray

from swarmdist.failure_signs import coded
from swarmdist.problem.axes import Array, Mask
from swarmdist.problem.grey_box import Terms
from swarmdist.problem.rows import FIELD
from swarmdist.swarm.interface import Evaluation
from swarmdist.swarm.models.fields import Field, Numbering
from swarmdist.swarm.models.flags import flags
from swarmdist.swarm.models.numerics import ROUNDING, TINY, stack
from swarmdist.swarm.models.scaling import Scaling

CAPACITY, _NOISY_CAPACITY = 500, 3000  # memory of the search against time per proposal
_MOST_ELEMENTS = 3e7  # of all fields together, unless that leaves under half the capacity: memory
_LEAST_SCALE = 1e-3  # of a row's largest size: keeps a row that is mostly near 0 from outweighing the others
_EVICTED = 10  # one point in so many goes at a time: fewer evictions against a fuller archive

WHOLE = -1  # the place of the largest row of a link, whose rows have no identity
Owner = tuple[str, int]  # of a field: ("rows", link), ("pieces", 0) or ("term", number)


@dataclass(slots=True, eq=False)
class Point:
    z: Array
    ok: bool
    feasible: bool
    objectives: Sequence[float]
    rows: Array  # of the simulated constraints; of a field, only the largest
    pieces: Array  # of an objective that is a maximum; else the objectives themselves
    cheap_violation: float
    answered: bool  # `ok`, before failure codes are taken for failures
    passes: bool  # it is `ok`, and breaks no flag
    terms: Terms | None
    spans: Sequence[int]  # how many rows each link gave
    simulation: int = 0
    fields: dict[Owner, Field] = field(default_factory=dict)
    is_lesson: bool = False  # it is no design of this study, and only teaches the models

    @classmethod
    def at_place(cls, z: Array) -> "Point":
        """A site whose values are kept elsewhere."""
        return cls(z, True, False, (), np.zeros(0), np.zeros(0), 0.0, True, True, None, ())

    @property
    def objective(self) -> float:
        return self.objectives[0]

    def span(self, link: int) -> slice:
        """Where a link of the grey box has its rows."""
        return slice(sum(self.spans[: link - 1]), sum(self.spans[:link]))

    @property
    def has_term_fields(self) -> bool:
        return any(kind == "term" for kind, _ in self.fields)

    def link(self, link: int) -> Array:
        """Every row of a link or, for 0, every piece of the objective."""
        if own := self.fields.get(("rows", link) if link else ("pieces", 0)):
            return own.at(slice(None))
        return self.rows[self.span(link)] if link else self.pieces

    def set_links(self, links: Sequence[Array]) -> None:
        """Give it other pieces and rows, as `link` numbers them."""
        self.pieces, _, whole = _digest(links[0], [])
        self.rows, self.spans, rows = _digest(np.concatenate([[], *links[1:]]), list(map(len, links[1:])))
        self.fields = {("rows", link): own for link, own in rows.items()} | ({("pieces", 0): whole[1]} if whole else {})
        self.feasible = self.ok and not self.cheap_violation and not (self.rows > 0).any()

    def at(self, link: int, places: NDArray[np.intp]) -> Array:
        """Some rows of a link. Where it has not those, its largest stands for them."""
        own = self.fields.get(("rows", link))
        if not 0 <= places.min() <= places.max() < (len(own.below) if own else self.spans[link - 1]):
            return np.full(len(places), self.largest(link))
        return own.at(places) if own else self.link(link)[places]

    def set_rows(self, base: "Point", links: NDArray[np.intp], places: NDArray[np.intp], values: Array) -> None:
        """Give it the rows of another, but for some, as `at` finds them."""
        self.rows, self.fields = base.rows.copy(), dict(base.fields)
        for link in np.unique(links).tolist():
            where, own, field = places[links == link], values[links == link], base.fields.get(("rows", link))
            if not 0 <= where.min() <= where.max() < (len(field.below) if field else self.spans[link - 1]):
                self.rows[self.span(link)] += own.max() - base.largest(link)
                self.fields |= {("rows", link): field._replace(top=own.max())} if field else {}
            elif field:
                self.fields["rows", link] = field = field.with_values(where, own)
                self.rows[self.span(link)] = field.top
            else:
                self.rows[self.span(link).start + where] = own
        self.feasible = self.ok and not self.cheap_violation and not (self.rows > 0).any()

    def take(self, other: "Point") -> None:
        """Become the same as another."""
        for name in self.__slots__:
            setattr(self, name, getattr(other, name))

    def largest(self, expression: int) -> float:
        """The value of an expression of the grey box."""
        return float(self.rows[self.span(expression)].max()) if expression > 0 else self.objectives[-expression]


class Rank(NamedTuple):
    """Less is better. A broken flag comes before the violation, since no model can follow it."""

    failed: bool
    cheap_violation: float
    flagged: bool
    violation: float
    objective: float


def _digest(given: Sequence[float] | Array, spans: Sequence[int]) -> tuple[Array, list[int], dict[int, Field]]:
    """Some rows, with each field as its largest; how many are left of each span; and the fields, by span from 1."""
    values = np.asarray(given, dtype=float)
    if len(values) <= FIELD:
        return values, list(spans), {}
    parts = np.split(values, np.cumsum(spans)[:-1])
    fields = {place: Field.of(own) for place, own in enumerate(parts, 1) if len(own) > FIELD}
    parts = [own.max(keepdims=True) if len(own) > FIELD else own for own in parts]
    return np.concatenate(parts), list(map(len, parts)), fields


def point_of(z: Array, evaluation: Evaluation, is_lesson: bool = False) -> Point:
    ok = evaluation.status == "ok" and evaluation.objective is not None
    objectives = evaluation.objectives or [evaluation.objective or 0.0 if ok else np.inf]
    rows, spans, links = _digest(evaluation.simulated, evaluation.spans)
    pieces, _, whole = _digest(evaluation.pieces if len(evaluation.pieces) else objectives, [])
    cheap, terms = evaluation.cheap_violation, evaluation.terms
    fields = {("rows", link): own for link, own in links.items()} | ({("pieces", 0): whole[1]} if whole else {})
    if terms and terms.fields:
        fields |= {("term", number): Field.of(own) for number, own in terms.fields.items()}
        terms = terms._replace(fields={})
    point = Point(z, ok, evaluation.feasible, objectives, rows, pieces, cheap, ok, ok, terms, spans)
    point.simulation, point.fields = evaluation.simulation, fields
    if is_lesson or evaluation.is_corner:
        point.is_lesson, point.feasible, point.cheap_violation = True, False, np.inf
    return point


def _leave(point: Point, evaluation: Evaluation) -> None:
    pass


class Archive:
    def __init__(self, scaling: Scaling, classify: bool = True, noisy: bool = False) -> None:
        """Under noise, to forget poor results or to rule designs out by a lucky one would bias every mean."""
        self._scaling, self._classify, self.noisy = scaling, classify, noisy
        self.flags: Mask = np.zeros(0, dtype=bool)  # the rows that are pass/fail
        self.random: Mask = np.zeros(0, dtype=bool)  # under noise, those that have differed between repeats
        self.numberings: dict[Owner, Numbering] = defaultdict(Numbering)
        self.points: list[Point] = []
        self.places = scaling.embed(np.empty((0, scaling.size)))
        self.best: Point | None = None  # the best feasible or, with none, the least infeasible
        self.told = self.successes = 0
        self.adjust: Callable[[Point, Evaluation], None] = _leave  # may change a point's values as they come in
        self._scales = np.ones(0)

    def add(self, z: Array, evaluation: Evaluation, is_lesson: bool = False) -> Point:
        point = point_of(z, evaluation, is_lesson)
        ok, fields = point.ok, point.fields
        nearest = [self.points[index] for index in np.argsort(self.distances(z))] if fields else []
        for owner, own in fields.items():
            self.numberings[owner].note(
                own, [p.fields[owner] for p in nearest if p.ok and owner in p.fields], self.noisy
            )
        self.adjust(point, evaluation)
        self.points.append(point)
        self.places = np.vstack([self.places, self._scaling.embed(z)])
        self.told += 1
        self.successes += ok
        changed = ok and self._classify and self._reclassify()
        if changed or (point.ok and self.successes <= 2 * self._scaling.size + 2):
            self._rescale()
        if changed or (ok and not (self.best and self.best.feasible)):  # ranks change as flags are found
            self._rank_anew()
        elif self.best and self.rank(point) < self.rank(self.best):
            self.best = point
        room = max(_MOST_ELEMENTS / (1 + sum(len(own.below) for own in fields.values())), CAPACITY / 2)
        if len(self.points) > (_NOISY_CAPACITY if self.noisy else min(CAPACITY, room)):
            self._evict()
        return point

    def revise(self, changes: Sequence[tuple[Point, Evaluation]]) -> None:
        """Put better knowledge in some points, as when more of their cases have been simulated."""
        for point, evaluation in changes:
            fresh = point_of(point.z, evaluation)
            for name in ("objectives", "rows", "pieces", "spans", "fields"):
                setattr(point, name, getattr(fresh, name))
            point.feasible = fresh.feasible and point.ok and not point.is_lesson
            self.adjust(point, evaluation)
        if changes:
            self.review()

    def refill(self, points: list[Point]) -> None:
        """Hold other points."""
        self.points, self.places = points, self._scaling.embed(np.array([point.z for point in points]))
        self.told, self.successes = len(points), len(self.results)
        self.review()

    def review(self) -> None:
        """Follow a change to the values of some points."""
        if self.results:
            if self._classify:
                self._reclassify()
            if len(self._scales) != len(self.results[-1].rows):
                self._rescale()
            self._rank_anew()

    def _rank_anew(self) -> None:
        self.best = min((point for point in self.results if not point.is_lesson), key=self.rank, default=None)

    def withdraw(self, point: Point) -> None:
        """A design has failed in a further case."""
        self.successes -= point.ok
        point.ok = point.answered = point.passes = point.feasible = False
        self._rank_anew()

    @property
    def results(self) -> list[Point]:
        """The points that did not fail."""
        return [point for point in self.points if point.ok]

    def forget_failure(self, z: Array) -> None:
        kept = np.array([point.answered for point in self.points], dtype=bool) | (self.distances(z) > ROUNDING)
        self.told -= int((~kept).sum())
        self._keep(np.flatnonzero(kept).tolist())

    def _keep(self, indices: list[int]) -> None:
        self.points, self.places = [self.points[index] for index in indices], self.places[indices]

    def _reclassify(self) -> bool:
        """Find the failure codes and the flags. Returns whether an earlier result has changed sides."""
        points = [point for point in self.points if point.answered]
        rows = stack([point.rows for point in points])
        codes = coded(np.column_stack([[point.objectives for point in points], rows]))
        codes &= not codes.all()
        self.flags = flags(rows[~codes])
        if len(self.random) == len(self.flags):  # a limit on such a flag is on its rate, unless it allows no failure
            self.flags &= ~self.random | (rows.min(axis=0) == 0)
        failing = codes | (rows[:, self.flags] > 0).any(axis=1)
        changed = False
        for point, is_code, fails in zip(points, codes.tolist(), failing.tolist(), strict=True):
            if point.ok == is_code:
                point.ok, changed = not is_code, changed or point is not points[-1]
                point.feasible = point.ok and not point.cheap_violation and not (point.rows > 0).any()
                self.successes += 1 if point.ok else -1
            point.passes = not fails
        return changed

    def _rescale(self) -> None:
        """Take each constraint's scale from the first results, so that violations in different units add up."""
        sizes = np.abs(stack([point.rows for point in self.results]))
        self._scales = np.maximum(np.median(sizes, axis=0), _LEAST_SCALE * sizes.max(axis=0) + TINY)

    def rank(self, point: Point) -> Rank:
        violation = 0.0
        if point.ok and not point.feasible:
            rows = point.rows if len(point.rows) == len(self._scales) else point.rows.max(keepdims=True)
            violation = float(np.log1p(np.maximum(rows, 0.0) / self._scales).sum()) + TINY
        return Rank(not point.ok, point.cheap_violation, not point.passes, violation, point.objective)

    @property
    def cutoff(self) -> float | None:
        """The objective to beat."""
        best = self.best
        return best.objective if best and best.feasible and len(best.objectives) == 1 and not self.noisy else None

    def _evict(self) -> None:
        """Forget those that are both old and poor. Members of a front stand next to the best."""
        count = len(self.points)
        standing = np.argsort(sorted(range(count), key=lambda index: self.rank(self.points[index])))
        if self.best and self.best.feasible and len(self.best.objectives) > 1:
            feasible = np.flatnonzero([point.feasible for point in self.points])
            layers = moocore.pareto_rank(np.array([self.points[index].objectives for index in feasible]))
            standing[feasible] = np.searchsorted(np.sort(layers), layers)
        burden = np.minimum(2 * standing, count) * (not self.noisy) + np.arange(count, 0, -1)
        burden[[point is self.best for point in self.points]] = 0
        self._keep(sorted(np.argsort(burden)[: count - count // _EVICTED].tolist()))

    def distances(self, z: Array) -> Array:
        return np.asarray(np.linalg.norm(self.places - self._scaling.embed(z), axis=1))
