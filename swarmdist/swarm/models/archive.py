"""The results that the models are fitted on. Their number is capped, so a proposal never gets slower."""

from collections.abc import Sequence
from dataclasses import dataclass

import moocore
import numpy as np

from swarmdist.problem.expression import Array, Mask
from swarmdist.problem.grey_box import Terms
from swarmdist.swarm.interface import Evaluation
from swarmdist.swarm.models import anomalies
from swarmdist.swarm.models.scaling import Scaling

CAPACITY = 500  # memory of the search against time per proposal
_MOST_ROWS = 2000  # beyond it, neighbouring rows are pooled: detail against time
_LEAST_SCALE = 1e-3  # of a row's largest size: keeps a row that is mostly near 0 from outweighing the others
_CHEAP_BREACH = 1e6  # ranks a design that breaks a cheap constraint behind all that do not
_FLAG_BREACH = 1e3  # and one that breaks a flag behind those whose violation a model can follow
_EVICTED = 10  # one point in so many goes at a time: fewer evictions against a fuller archive
_RANK_WEIGHT = 3  # of a poor rank against age, in choosing them
_CANDIDATES = 3  # times the sites wanted are thinned: wider cover against time
_SPACING, _LEAST_SPACING = 0.08, 0.02  # of a site's distance, and of the radius: conditioning against detail
_NEWEST, _NEWEST_SPACING = 4, 1e-7  # the latest results are never thinned out, so a miss always changes the model
_FARTHEST = 1000  # radii: remoter sites cost more precision than they add


Rank = tuple[float, float]


@dataclass(slots=True, eq=False)
class Point:
    z: Array
    ok: bool
    feasible: bool
    objective: float
    rows: Array  # of the simulated constraints
    pieces: Array  # of the objective: the objective itself, unless it is a maximum
    cheap_violation: float
    answered: bool = True  # `ok`, before failure codes are taken for failures
    passes: bool = True  # it is `ok`, and breaks no flag
    terms: Terms | None = None
    objectives: Sequence[float] = ()  # all of them; `objective` is the first
    restarted: bool = False  # whether a restart has begun from it


def _pooled(values: Array) -> Array:
    """At most `_MOST_ROWS` values with the same maximum."""
    if len(values) <= _MOST_ROWS:
        return values
    return np.maximum.reduceat(values, np.linspace(0, len(values), _MOST_ROWS, endpoint=False).astype(int))


def squared_distances(a: Array, b: Array) -> Array:
    squares: Array = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
    return np.maximum(squares, 0.0, out=squares)


def stack(vectors: list[Array]) -> Array:
    """One row per vector. Where their lengths differ, as when a mesh changes, only the maxima can be compared."""
    if len({len(vector) for vector in vectors}) > 1:
        return np.array([[vector.max()] for vector in vectors])
    return np.array(vectors)


class Archive:
    capacity = CAPACITY

    def __init__(self, scaling: Scaling, classify: bool = True) -> None:
        self._scaling, self._classify = scaling, classify
        self.flags: Mask = np.zeros(0, dtype=bool)  # the rows that are pass/fail
        self.points: list[Point] = []
        self.places = scaling.embed(np.empty((0, scaling.size)))
        self.best: Point | None = None  # the best feasible or, with none, the least infeasible
        self.told = 0
        self.successes = 0
        self._scales = np.ones(0)

    def add(self, z: Array, evaluation: Evaluation) -> Point:
        ok = evaluation.status == "ok" and evaluation.objective is not None
        objective = evaluation.objective if ok and evaluation.objective is not None else np.inf
        rows, pieces = (
            _pooled(np.array(v, dtype=float)) for v in (evaluation.simulated, evaluation.pieces or [objective])
        )
        point = Point(
            z, ok, evaluation.feasible, objective, rows, pieces, evaluation.cheap_violation, ok, ok, evaluation._terms
        )
        point.objectives = evaluation._objectives or [objective]
        self.points.append(point)
        self.places = np.vstack([self.places, self._scaling.embed(z)])
        self.told += 1
        self.successes += ok
        changed = ok and self._classify and self._reclassify()
        if changed or (point.ok and len(rows) and self.successes <= 2 * self._scaling.size + 2):
            self._rescale()
        if self.best is not None and not self.best.feasible:  # its rank changes as flags are found
            self.best = min((point for point in self.points if point.ok), key=self.rank)
        elif point.ok and (self.best is None or self.rank(point) < self.rank(self.best)):
            self.best = point
        if len(self.points) > self.capacity:
            self._evict()
        return point

    def forget_failure(self, z: Array) -> None:
        failed = np.array([not point.answered for point in self.points], dtype=bool)
        kept = np.flatnonzero(~failed | (self.distances(z) > 1e-9))
        self.told -= len(self.points) - len(kept)
        self.points, self.places = [self.points[index] for index in kept], self.places[kept]

    def _reclassify(self) -> bool:
        """Find the failure codes and the flags. Returns whether an earlier result has changed sides."""
        points = [point for point in self.points if point.answered]
        rows = stack([point.rows for point in points])
        coded = anomalies.coded(np.column_stack([[point.objectives for point in points], rows]))
        coded &= not coded.all()
        self.flags = anomalies.flags(rows[~coded])
        failing = coded | (rows[:, self.flags] > 0).any(axis=1)
        changed = False
        for point, is_code, fails in zip(points, coded.tolist(), failing.tolist(), strict=True):
            if point.ok == is_code:
                point.ok, changed = not is_code, changed or point is not points[-1]
                point.feasible = point.ok and not point.cheap_violation and not (point.rows > 0).any()
                self.successes += 1 if point.ok else -1
            point.passes = not fails
        return changed

    def _rescale(self) -> None:
        """Take each constraint's scale from the first results, so that violations in different units add up."""
        good = [point for point in self.points if point.ok]
        sizes = np.abs(stack([point.rows for point in good]))
        self._scales = np.maximum(np.median(sizes, axis=0), _LEAST_SCALE * sizes.max(axis=0) + 1e-300)
        self.best = min(good, key=self.rank)

    def rank(self, point: Point) -> Rank:
        """Feasible points by objective, then the others by violation, then failures."""
        if point.feasible:
            return 0.0, point.objective
        if not point.ok:
            return np.inf, np.inf
        if point.cheap_violation:
            return _CHEAP_BREACH + point.cheap_violation, point.objective
        rows = point.rows if len(point.rows) == len(self._scales) else point.rows.max(keepdims=True)
        violation = float(np.log1p(np.maximum(rows, 0.0) / self._scales).sum()) + 1e-300
        return violation + _FLAG_BREACH * (not point.passes), point.objective

    @property
    def cutoff(self) -> float | None:
        """The objective to beat."""
        best = self.best
        return best.objective if best is not None and best.feasible and len(best.objectives) == 1 else None

    def _standing(self) -> Array:
        """How many points are better than each. Members of a front are all next to the best."""
        standing = np.argsort(sorted(range(len(self.points)), key=lambda index: self.rank(self.points[index])))
        if self.best and self.best.feasible and len(self.best.objectives) > 1:
            feasible = np.flatnonzero([point.feasible for point in self.points])
            layers = moocore.pareto_rank(np.array([self.points[index].objectives for index in feasible]))
            standing[feasible] = np.searchsorted(np.sort(layers), layers) + 1
            standing[self.points.index(self.best)] = 0
        return standing.astype(float)

    def _evict(self) -> None:
        """Forget those that are both old and poor."""
        count, standing = len(self.points), self._standing()
        eviction_score = np.minimum(_RANK_WEIGHT * standing, count) + np.arange(count, 0, -1) * (standing > 0)
        kept = np.sort(np.argsort(eviction_score)[: count - count // _EVICTED])
        self.points, self.places = [self.points[index] for index in kept], self.places[kept]

    def offsets(self, z: Array, metric: Array | None = None) -> Array:
        """From one design to every point."""
        offsets = self.places - self._scaling.embed(z)
        return offsets if metric is None else offsets @ metric

    def distances(self, z: Array) -> Array:
        distances: Array = np.linalg.norm(self.offsets(z), axis=1)
        return distances

    def around(self, centre: Point, radius: float, count: int, metric: Array | None = None) -> list[Point]:
        """The centre, then up to `count` of its nearest points, thinned where they crowd together."""
        offsets = self.offsets(centre.z, metric)
        distances = np.linalg.norm(offsets, axis=1)
        usable = np.array([point.ok and point is not centre for point in self.points])
        order = np.flatnonzero(usable)[np.argsort(distances[usable], kind="stable")]
        # Newer points are preferred to their older twins: they say most about where the search is now.
        near = np.sort(order[: _CANDIDATES * count])[::-1]
        offsets = offsets[near]
        spacing = np.maximum(_SPACING * distances[near], _LEAST_SPACING * radius)
        spacing[near >= len(self.points) - _NEWEST] = _NEWEST_SPACING * radius
        crowded = np.tril(squared_distances(offsets, offsets) < spacing[:, None] ** 2, -1).any(axis=1)
        kept = near[~crowded & (distances[near] > spacing / 2)]
        kept = kept[np.argsort(distances[kept], kind="stable")][:count]
        close = max(int(np.searchsorted(distances[kept], _FARTHEST * radius)), 2 * self._scaling.size)
        return [centre, *(self.points[index] for index in kept[:close])]
