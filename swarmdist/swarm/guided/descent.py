"""A trust-region descent on local models: what the leader does, and what a restart does elsewhere."""

from dataclasses import dataclass

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.archive import Point
from swarmdist.swarm.guided.knowledge import Knowledge
from swarmdist.swarm.guided.model import LocalModel
from swarmdist.swarm.guided.rounding import designs
from swarmdist.swarm.guided.subproblem import Solution, Subproblem
from swarmdist.swarm.guided.tune import T

FIRST_RADIUS = T.get("r0", 0.4)
_LARGEST_RADIUS = 1.0
_SMALLEST_RADIUS = 1e-6
_VERIFIED_RADIUS = 0.02  # a model that is sound within this and sees no gain is believed
_LEVELS_FREEZE = 0.01  # below this radius, discrete variables stay as they are
_LEAST_GAIN = 1e-8  # relative


@dataclass(slots=True)
class Step:
    z: Array
    descent: "Descent"
    centre: Point
    length: float = 0.0  # 0 for a probe, which is made to improve the model and is not expected to gain
    gain: float = 0.0  # expected


class Descent:
    def __init__(self, knowledge: Knowledge, centre: Point, radius: float, ceiling: float | None = None) -> None:
        """With a `ceiling` it looks for a feasible design below that objective, and accepts no centre above it."""
        self.ceiling = ceiling
        self._gambles = 0
        self._knowledge, self.centre, self.radius = knowledge, centre, radius
        self.converged = False
        self.flying = 0
        self.steps = 0
        self.idle = 0  # results since the violation last fell by a fifth
        self.expected_gain = np.inf
        self._caution = 0.0 if "margin" in knowledge.without else T.get("k0", 0.5)  # likely errors kept from each limit
        self._near_miss = np.inf  # the violation of the last step, if it was infeasible yet promising
        self._probe_due = False

    def propose(self) -> Step | None:
        """The next step. None if it has converged, or must first hear from the steps in flight."""
        while not self.converged:
            model = LocalModel(self._knowledge.modeller, self.centre, self.radius, self.ceiling)
            probe_first, self._probe_due = self._probe_due, False
            step = (
                (probe_first and self._probe(model))
                or self._descend(model)
                or self._probe(model)
                or self._gamble(model)
            )
            if step:
                self.flying += 1
                self.steps += 1
                return step
            if self.flying:
                break
            self.converged = self.radius <= _VERIFIED_RADIUS
            self.radius *= 0.2
        return None

    def _box(self) -> tuple[Array, Array, Array]:
        """The trust region's ends and half-widths. It spans at least a level each way, or none."""
        chart, centre = self._knowledge.chart, self.centre.z
        low, high = chart.snap(centre - self.radius), chart.snap(centre + self.radius)
        if chart.discrete.any() and (self.radius >= _LEVELS_FREEZE or chart.discrete.all()):
            down, up = chart.neighbours(centre, T.get("lv", 2) if chart.discrete.all() else 1)
            low, high = np.minimum(low, down), np.maximum(high, up)
        low, high = (np.where(chart.unordered, centre, end) for end in (low, high))
        return low, high, np.maximum(self.radius, np.maximum(centre - low, high - centre))

    def _gamble(self, model: LocalModel) -> Step | None:
        """Levels cannot be approached by ever shorter steps, so try some that the model does not quite believe in."""
        chart = self._knowledge.chart
        if not chart.discrete.all() or not model.room.any() or self._gambles >= T.get("gam", 1) * chart.size:
            return None
        self._gambles += 1
        return self._descend(model, optimism=T.get("opt", 0.7))

    def _descend(self, model: LocalModel, optimism: float = 0.0) -> Step | None:
        knowledge, centre = self._knowledge, self.centre
        low, high, widths = self._box()
        subproblem = Subproblem(knowledge, model, widths)
        standing = subproblem.merit(centre.z)
        relaxed = subproblem.solve(centre.z, low, high)
        if optimism:
            around = knowledge.chart.snap(relaxed.z + widths * knowledge.rng.uniform(-0.5, 0.5, (20, len(widths))))
            subproblem.margins = -optimism * np.median(model.predict(around, with_errors=True).row_errors, axis=0)
            relaxed = subproblem.solve(relaxed.z, low, high, 10)
        elif self._caution and model.room.any():
            relaxed = self._back_off(subproblem, model, relaxed, standing, low, high)
        found = designs(knowledge, subproblem, relaxed, low, high)
        if knowledge.chart.unordered.any() and self.radius >= _LEVELS_FREEZE:
            found += self._other_category(subproblem, relaxed, low, high)
        subproblem.margins = np.minimum(subproblem.margins, 0.0)
        least = max(1e-7, _LEAST_GAIN * abs(centre.objective) / subproblem.objective_unit if centre.feasible else 0.0)
        for z, _, _ in sorted(found, key=lambda solution: solution.merit):
            gain, offset = standing - subproblem.merit(z), np.abs(z - centre.z)
            length = (
                float(np.where(knowledge.chart.unordered, 0.0, np.minimum(offset, self.radius)).max()) or self.radius
            )
            if gain > least and knowledge.clear_of_flights(z, T.get("clear", 0.15) * length):
                z = self._sidestep(z, length)
                self.expected_gain = gain * subproblem.objective_unit
                return Step(z, self, centre, length, self.expected_gain)
        return None

    def _sidestep(self, z: Array, length: float) -> Array:
        """`z`, or a design on the way there if one just like it has failed."""
        knowledge, archive = self._knowledge, self._knowledge.archive
        if archive.successes < archive.told and not archive.points[int(archive.distances(z).argmin())].ok:
            if archive.distances(z).min() < 0.05 * length:
                aside = z + knowledge.rng.uniform(0.05, 0.3) * (self.centre.z - z)
                design = knowledge.cheap.project(aside, iterations=5)
                return design if design is not None and knowledge.is_new(design) else z
        return z

    def _back_off(
        self, subproblem: Subproblem, model: LocalModel, bold: Solution, standing: float, low: Array, high: Array
    ) -> Solution:
        """Solve again with margins from the limits, as wide as leaves a good part of the gain."""
        errors = model.predict(bold.z[None], with_errors=True).row_errors[0]
        for share in (1.0, 0.2):
            subproblem.margins = np.minimum(share * self._caution * errors, model.room)
            careful = subproblem.solve(bold.z, low, high, 10)
            if not self.centre.feasible or standing - careful.merit > T.get("keep", 0.3) * (standing - bold.merit):
                return careful
        subproblem.margins[:] = 0.0
        return bold

    def _other_category(self, subproblem: Subproblem, relaxed: Solution, low: Array, high: Array) -> list[Solution]:
        """Categories cannot be relaxed, so try the likeliest change among a few."""
        knowledge, chart = self._knowledge, self._knowledge.chart
        index, shape = chart.index(relaxed.z), (30, chart.size)
        changed = chart.unordered & (knowledge.rng.random(shape) < 1.5 / chart.unordered.sum())
        drawn = chart.at_index(np.floor(knowledge.rng.random(shape) * (chart.last + 1)), relaxed.z)
        z = np.where(changed, drawn, relaxed.z)
        z = z[np.any(np.abs(chart.index(z) - index) > 0.5, axis=1)]
        if not len(z):
            return []
        objective, excess = subproblem.assess(
            z, knowledge.cheap.values(z)[:, 0] if knowledge.cheap.has_objective else z[:, 0]
        )
        start = z[0] if self.steps % 2 else z[(objective + 3 * excess).argmin()]
        low, high = (np.where(chart.unordered, start, end) for end in (low, high))
        return designs(knowledge, subproblem, subproblem.solve(start, low, high, 12), low, high)

    def _blind_spots(self) -> tuple[Array, Array]:
        """Directions, least explored first, and how far the points near the centre reach along each, in radii."""
        knowledge, chart = self._knowledge, self._knowledge.chart
        low, high, widths = self._box()
        free = (high > low)[~chart.unordered]
        places = np.vstack([knowledge.archive.places[[p.ok for p in knowledge.archive.points]], knowledge.in_flight()])
        offsets = places - chart.embed(self.centre.z)
        offsets[:, : len(free)] /= widths[~chart.unordered]
        lengths = np.abs(offsets).max(axis=1)
        near = (offsets / np.maximum(lengths, 1.0)[:, None])[lengths <= T.get("near", 4)][:, : len(free)][:, free]
        squares, vectors = np.linalg.eigh(near.T @ near)
        directions = np.zeros((len(squares), chart.size))
        directions[:, high > low] = vectors.T
        return directions, np.sqrt(np.abs(squares))

    def _probe(self, model: LocalModel) -> Step | None:
        """A design in a direction that the model knows too little about, if the constraints leave any."""
        knowledge, chart = self._knowledge, self._knowledge.chart
        directions, reaches = self._blind_spots()
        blind = directions[reaches < T.get("blind", 0.15)]
        if not len(blind) or "probes" in knowledge.without:
            return None
        widths = self._box()[2]
        moves = knowledge.rng.standard_normal((6, len(blind))) @ blind
        moves /= np.abs(moves).max(axis=1, keepdims=True) ** 0.5 * np.linalg.norm(moves, axis=1, keepdims=True) ** 0.5
        z = chart.snap(
            self.centre.z + np.vstack([moves, -moves]) * widths * np.where(chart.discrete, 1.0, T.get("plen", 0.7))
        )
        forecast = model.predict(z)
        broken = np.maximum(forecast.rows, 0.0) / (np.abs(forecast.rows).max(axis=0) + 1e-100)
        promise = forecast.pieces.max(axis=1, initial=-np.inf) if model.piece_count else np.zeros(len(z))
        for index in np.lexsort((promise, broken.sum(axis=1))):
            if np.linalg.norm(blind @ ((z[index] - self.centre.z) / widths)) < 0.25:
                continue
            design = knowledge.cheap.project(z[index], iterations=5)
            if design is None or not knowledge.is_new(design):
                continue
            offset = (design - self.centre.z) / widths
            if np.linalg.norm(blind @ offset) >= 0.2 and np.abs(offset).max() <= 2:
                return Step(design, self, self.centre)
        return None

    def move_to(self, point: Point) -> None:
        """Follow a better point that something else found."""
        distance = float(np.abs(point.z - self.centre.z).max())
        self.radius = max(self.radius, min(distance / 2, FIRST_RADIUS))
        self.centre, self.converged, self._gambles, self._near_miss = point, False, 0, np.inf
        self.ceiling = None if point.feasible else self.ceiling

    def hear(self, step: Step, point: Point) -> None:
        """Take in the result of one of this descent's steps."""
        self.flying -= 1
        rank = self._knowledge.archive.rank
        self.idle = (
            0
            if rank(point)[0] < 0.8 * rank(self.centre)[0] and point.objective < (self.ceiling or np.inf)
            else self.idle + 1
        )
        if step.length and point.ok and self._caution:
            self._caution = (
                max(self._caution * T.get("kd", 0.6), 0.02)
                if point.feasible
                else min(self._caution * T.get("ku", 2), 3.0)
            )
        if rank(point) < rank(self.centre) and (self.ceiling is None or point.objective < self.ceiling):
            self._succeed(step, point)
        elif step.centre is self.centre and (step.length or not point.ok):
            self._fail(step, point)
        self.converged |= self.radius < _SMALLEST_RADIUS

    def _succeed(self, step: Step, point: Point) -> None:
        earned = step.centre.objective - point.objective if step.centre.feasible else np.inf
        self.centre, self.converged, self._gambles, self._near_miss = point, False, 0, np.inf
        self.ceiling = None if point.feasible else self.ceiling
        keep = T.get("keepr", 0.5) ** min(1.0, T.get("dim", 1.5) / len(point.z))
        if step.length and earned >= T.get("good", 0.5) * step.gain:
            self.radius = min(max(keep * self.radius, 2 * step.length), _LARGEST_RADIUS)
        elif step.length:
            self.radius = max(keep * self.radius, step.length)
            self._probe_due = earned < 0.1 * step.gain

    def _fail(self, step: Step, point: Point) -> None:
        violation = self._knowledge.archive.rank(point)[0]
        promising = point.ok and violation > 0 and (point.objective < self.centre.objective or not self.centre.feasible)
        if promising and violation < T.get("nm", 0.5) * self._near_miss:
            self._near_miss = violation  # the model now knows that place, and its next step corrects this one
            return
        self._near_miss = np.inf
        if not point.ok:  # the frontier moves, and the region need hardly shrink
            self.radius = min(self.radius, T.get("sf", 0.9) * max(step.length or self.radius, 0.8 * self.radius))
            return
        reaches = self._blind_spots()[1]
        blind = reaches.size and reaches[0] < T.get("blind", 0.15)
        shrink = (T.get("sb", 0.8) if blind else T.get("sh", 0.5)) ** min(1.0, T.get("dim", 1.5) / len(point.z))
        self.radius = min(
            self.radius,
            shrink * max(step.length, T.get("floor", 0.4) ** min(1.0, T.get("dim", 1.5) / len(point.z)) * self.radius),
        )
        self._probe_due = bool(blind)
