"""The results that the models are fitted on. Their number is capped, so a proposal never gets slower.

Expressions are numbered as in the grey box: 0 is the objective, further objectives count down from -1, and the
simulated comparisons count up from 1. A comparison gives one row or many, each at most 0 where it is met.
"""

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

CAPACITY = 500  # points: memory of the search against time per proposal
_NOISY_CAPACITY = 3000
_MOST_ELEMENTS = 3e7  # of all fields together, unless that leaves under half the capacity: memory
_LEAST_SCALE = 1e-3  # of a row's largest size: keeps a row that is mostly near 0 from outweighing the others
_EVICTED = 10  # one point in so many goes at a time: fewer evictions against a fuller archive

WHOLE = -1  # the place of the largest row of a comparison whose rows have no identity
FieldKey = tuple[str, int]  # ("rows", comparison), ("term", number) or PIECES
PIECES = ("pieces", 0)


@dataclass(slots=True, eq=False)
class Point:
    """One result, as the models see it."""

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
    spans: Sequence[int]  # how many rows each comparison has in `rows`
    simulation: int = 0
    fields: dict[FieldKey, Field] = field(default_factory=dict)
    is_training: bool = False  # it is no design of this study, and only trains the models

    @classmethod
    def at_place(cls, z: Array) -> "Point":
        """A site whose values are kept elsewhere."""
        return cls(
            z,
            ok=True,
            feasible=False,
            objectives=(),
            rows=np.zeros(0),
            pieces=np.zeros(0),
            cheap_violation=0.0,
            answered=True,
            passes=True,
            terms=None,
            spans=(),
        )

    @property
    def objective(self) -> float:
        return self.objectives[0]

    @property
    def comparisons(self) -> range:
        """The numbers of the simulated comparisons."""
        return range(1, len(self.spans) + 1)

    @property
    def has_term_fields(self) -> bool:
        return any(kind == "term" for kind, _ in self.fields)

    def span(self, comparison: int) -> slice:
        """Where a comparison has its rows."""
        return slice(sum(self.spans[: comparison - 1]), sum(self.spans[:comparison]))

    def largest(self, expression: int) -> float:
        """The value of an objective, or the largest row of a comparison."""
        if expression > 0:
            return float(self.rows[self.span(expression)].max())
        return self.objectives[-expression]

    def all_pieces(self) -> Array:
        """Every piece of the objective, even if they are a field."""
        return self.fields[PIECES].at() if PIECES in self.fields else self.pieces

    def all_rows(self, comparison: int) -> Array:
        """Every row of a comparison, even if they are a field."""
        whole = self.fields.get(("rows", comparison))
        return whole.at() if whole else self.rows[self.span(comparison)]

    def rows_at(self, comparison: int, places: NDArray[np.intp]) -> Array:
        """Some rows of a comparison. Where it has not those, its largest stands for them."""
        if not self._has_places(comparison, places):
            return np.full(len(places), self.largest(comparison))
        whole = self.fields.get(("rows", comparison))
        return whole.at(places) if whole else self.rows[self.span(comparison)][places]

    def _has_places(self, comparison: int, places: NDArray[np.intp]) -> bool:
        whole = self.fields.get(("rows", comparison))
        length = whole.length if whole else self.spans[comparison - 1]
        return bool(places.min() >= 0 and places.max() < length)

    def update_feasible(self) -> None:
        """Follow a change to the rows, or to `ok`."""
        self.feasible = self.ok and not self.cheap_violation and not (self.rows > 0).any()

    def set_values(self, pieces: Array, comparisons: Sequence[Array]) -> None:
        """Replace all pieces of the objective, and all rows of each comparison."""
        rows = np.concatenate([[], *comparisons])
        self.rows, self.spans, row_fields = _compact_rows(rows, list(map(len, comparisons)))
        self.pieces, piece_fields = _compact_pieces(pieces)
        self.fields = row_fields | piece_fields
        self.update_feasible()

    def set_rows(self, base: "Point", comparisons: NDArray[np.intp], places: NDArray[np.intp], values: Array) -> None:
        """Take the rows of `base`, but for some. Each of those has a comparison, a place in that, and a new value."""
        self.rows = base.rows.copy()
        self.fields = dict(base.fields)
        for comparison in np.unique(comparisons).tolist():
            members = comparisons == comparison
            self._replace_rows(comparison, places[members], values[members])
        self.update_feasible()

    def _replace_rows(self, comparison: int, places: NDArray[np.intp], values: Array) -> None:
        key = ("rows", comparison)
        whole = self.fields.get(key)
        span = self.span(comparison)
        if not self._has_places(comparison, places):  # all rows move with the largest
            self.rows[span] += values.max() - self.largest(comparison)
            if whole:
                self.fields[key] = whole._replace(top=values.max())
        elif whole:
            self.fields[key] = whole.with_values(places, values)
            self.rows[span] = self.fields[key].top
        else:
            self.rows[span.start + places] = values

    def copy_from(self, other: "Point") -> None:
        for name in self.__slots__:
            setattr(self, name, getattr(other, name))


def _compact_rows(
    given: Sequence[float] | Array, spans: Sequence[int]
) -> tuple[Array, list[int], dict[FieldKey, Field]]:
    """The rows with each field as its largest, how many are then left of each comparison, and the fields."""
    rows = np.asarray(given, dtype=float)
    if len(rows) <= FIELD:
        return rows, list(spans), {}
    kept = []
    fields: dict[FieldKey, Field] = {}
    for comparison, values in enumerate(np.split(rows, np.cumsum(spans)[:-1]), 1):
        if len(values) > FIELD:
            fields["rows", comparison] = Field.of(values)
            kept.append(values.max(keepdims=True))
        else:
            kept.append(values)
    return np.concatenate(kept), list(map(len, kept)), fields


def _compact_pieces(given: Sequence[float] | Array) -> tuple[Array, dict[FieldKey, Field]]:
    """The pieces or, if they are a field, their largest and that field."""
    pieces = np.asarray(given, dtype=float)
    if len(pieces) <= FIELD:
        return pieces, {}
    return pieces.max(keepdims=True), {PIECES: Field.of(pieces)}


def point_of(z: Array, evaluation: Evaluation, is_training: bool = False) -> Point:
    """A result as a point. A corner of the tolerances is a training result too, and those rank below every design."""
    ok = evaluation.status == "ok" and evaluation.objective is not None
    objectives = evaluation.objectives
    if not objectives:
        objectives = [evaluation.objective or 0.0] if ok else [np.inf]
    rows, spans, row_fields = _compact_rows(evaluation.simulated, evaluation.spans)
    pieces, piece_fields = _compact_pieces(evaluation.pieces if len(evaluation.pieces) else objectives)
    fields = row_fields | piece_fields
    terms = evaluation.terms
    if terms and terms.fields:
        fields |= {("term", number): Field.of(values) for number, values in terms.fields.items()}
        terms = terms._replace(fields={})
    is_training = is_training or evaluation.is_corner
    return Point(
        z,
        ok=ok,
        feasible=evaluation.feasible and not is_training,
        objectives=objectives,
        rows=rows,
        pieces=pieces,
        cheap_violation=np.inf if is_training else evaluation.cheap_violation,
        answered=ok,
        passes=ok,
        terms=terms,
        spans=spans,
        simulation=evaluation.simulation,
        fields=fields,
        is_training=is_training,
    )


class Rank(NamedTuple):
    """A point's standing: less is better. A broken flag comes before the violation, since no model can follow it."""

    failed: bool
    cheap_violation: float
    flagged: bool
    violation: float
    objective: float


class Archive:
    """The points of a search, and the best of them.

    If it is to `classify`, it finds the outputs that are failure codes or flags. If `noisy`, it neither forgets poor
    results first nor rules designs out by a lucky one, since that would bias every mean.
    """

    def __init__(self, scaling: Scaling, classify: bool = True, noisy: bool = False) -> None:
        self._scaling = scaling
        self._classify = classify
        self.noisy = noisy
        self.flags: Mask = np.zeros(0, dtype=bool)  # the rows that are pass/fail
        self.random: Mask = np.zeros(0, dtype=bool)  # under noise, those that have differed between repeats
        self.numberings: dict[FieldKey, Numbering] = defaultdict(Numbering)
        self.points: list[Point] = []
        self.places = scaling.embed(np.empty((0, scaling.size)))  # of the points
        self.best: Point | None = None  # the best feasible or, with none, the least infeasible
        self.told = 0  # points, including those that have been evicted
        self.successes = 0  # those of them that did not fail
        self.adjust: Callable[[Point, Evaluation], None] | None = None  # may change a point's values as they come in
        self._row_scales = np.ones(0)

    @property
    def results(self) -> list[Point]:
        """The points that did not fail."""
        return [point for point in self.points if point.ok]

    @property
    def cutoff(self) -> float | None:
        """The objective that a design must beat to be of any use, if there is one."""
        best = self.best
        if best and best.feasible and len(best.objectives) == 1 and not self.noisy:
            return best.objective
        return None

    def distances(self, z: Array) -> Array:
        """The distance from a design to each point."""
        return np.asarray(np.linalg.norm(self.places - self._scaling.embed(z), axis=1))

    def rank(self, point: Point) -> Rank:
        violation = 0.0
        if point.ok and not point.feasible:
            rows = point.rows if len(point.rows) == len(self._row_scales) else point.rows.max(keepdims=True)
            violation = float(np.log1p(np.maximum(rows, 0.0) / self._row_scales).sum()) + TINY
        return Rank(not point.ok, point.cheap_violation, not point.passes, violation, point.objective)

    def add(self, z: Array, evaluation: Evaluation, is_training: bool = False) -> Point:
        point = point_of(z, evaluation, is_training)
        capacity = self._capacity(point)
        if point.fields:
            self._note_fields(point)
        if self.adjust:
            self.adjust(point, evaluation)
        self.points.append(point)
        self.places = np.vstack([self.places, self._scaling.embed(z)])
        self.told += 1

        others_changed = False
        if point.answered:
            self.successes += 1
            others_changed = self._classify and self._reclassify()
        is_early = self.successes <= 2 * self._scaling.size + 2
        if others_changed or (point.ok and is_early):
            self._rescale()
        has_feasible = self.best is not None and self.best.feasible
        if others_changed or (point.answered and not has_feasible):  # ranks change as flags are found
            self._find_best()
        elif self.best and self.rank(point) < self.rank(self.best):
            self.best = point

        if len(self.points) > capacity:
            self._evict()
        return point

    def _capacity(self, point: Point) -> float:
        """How many points like this one may be kept."""
        if self.noisy:
            return _NOISY_CAPACITY
        elements = sum(whole.length for whole in point.fields.values())
        return min(CAPACITY, max(_MOST_ELEMENTS / (1 + elements), CAPACITY / 2))

    def _note_fields(self, point: Point) -> None:
        nearest = [self.points[index] for index in np.argsort(self.distances(point.z))]
        for key, whole in point.fields.items():
            peers = [other.fields[key] for other in nearest if other.ok and key in other.fields]
            self.numberings[key].note(whole, peers, self.noisy)

    def revise(self, changes: Sequence[tuple[Point, Evaluation]]) -> None:
        """Put better knowledge in some points, as when more of their cases have been simulated."""
        for point, evaluation in changes:
            fresh = point_of(point.z, evaluation)
            point.objectives = fresh.objectives
            point.rows = fresh.rows
            point.pieces = fresh.pieces
            point.spans = fresh.spans
            point.fields = fresh.fields
            point.feasible = fresh.feasible and point.ok and not point.is_training
            if self.adjust:
                self.adjust(point, evaluation)
        if changes:
            self.review()

    def refill(self, points: list[Point]) -> None:
        """Replace all points."""
        self.points = points
        self.places = self._scaling.embed(np.array([point.z for point in points]))
        self.told = len(points)
        self.successes = len(self.results)
        self.review()

    def review(self) -> None:
        """Follow a change to the values of some points."""
        if not self.results:
            return
        if self._classify:
            self._reclassify()
        if len(self._row_scales) != len(self.results[-1].rows):
            self._rescale()
        self._find_best()

    def withdraw(self, point: Point) -> None:
        """Turn a point into a failure, since its design has failed in a further case or at a corner."""
        if point.ok:
            self.successes -= 1
        point.ok = point.answered = point.passes = point.feasible = False
        self._find_best()

    def forget_failure(self, z: Array) -> None:
        """Drop the failures at a design."""
        answered = np.array([point.answered for point in self.points], dtype=bool)
        kept = answered | (self.distances(z) > ROUNDING)
        self.told -= int((~kept).sum())
        self._keep(np.flatnonzero(kept).tolist())

    def _keep(self, indices: list[int]) -> None:
        self.points = [self.points[index] for index in indices]
        self.places = self.places[indices]

    def _find_best(self) -> None:
        designs = [point for point in self.results if not point.is_training]
        self.best = min(designs, key=self.rank, default=None)

    def _reclassify(self) -> bool:
        """Find the failure codes and the flags. Returns whether any result but the latest has changed its `ok`."""
        points = [point for point in self.points if point.answered]
        rows = stack([point.rows for point in points])
        codes = coded(np.column_stack([[point.objectives for point in points], rows]))
        if codes.all():  # nothing would be left to model
            codes[:] = False
        self.flags = flags(rows[~codes], np.array([point.z for point in points])[~codes])
        if len(self.random) == len(self.flags):  # a limit on a random flag is on its rate, unless it allows no failure
            self.flags &= ~self.random | (rows.min(axis=0) == 0)
        failing = codes | (rows[:, self.flags] > 0).any(axis=1)

        others_changed = False
        for point, is_code, fails in zip(points, codes.tolist(), failing.tolist(), strict=True):
            point.passes = not fails
            ok = not is_code
            if point.ok != ok:
                point.ok = ok
                point.update_feasible()
                self.successes += 1 if ok else -1
                if point is not points[-1]:
                    others_changed = True
        return others_changed

    def _rescale(self) -> None:
        """Take each row's scale from the results so far, so that violations in different units add up."""
        sizes = np.abs(stack([point.rows for point in self.results]))
        self._row_scales = np.maximum(np.median(sizes, axis=0), _LEAST_SCALE * sizes.max(axis=0) + TINY)

    def _standings(self) -> NDArray[np.intp]:
        """For each point, how many are better. Members of a front stand next to the best."""
        order = sorted(range(len(self.points)), key=lambda index: self.rank(self.points[index]))
        standings = np.argsort(order)
        if self.best and self.best.feasible and len(self.best.objectives) > 1:
            feasible = np.flatnonzero([point.feasible for point in self.points])
            layers = moocore.pareto_rank(np.array([self.points[index].objectives for index in feasible]))
            standings[feasible] = np.searchsorted(np.sort(layers), layers)
        return standings

    def _evict(self) -> None:
        """Forget the points that are both old and poor."""
        count = len(self.points)
        burdens = np.arange(count, 0, -1)  # their ages
        if not self.noisy:
            burdens += np.minimum(2 * self._standings(), count)
        burdens[[point is self.best for point in self.points]] = 0
        kept = np.argsort(burdens)[: count - count // _EVICTED]
        self._keep(sorted(kept.tolist()))
