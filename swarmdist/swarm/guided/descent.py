"""A trust-region descent on local models: what the leader does, and what a restart does elsewhere."""

from dataclasses import dataclass

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.archive import Point
from swarmdist.swarm.guided.knowledge import Knowledge
from swarmdist.swarm.guided.model import LocalModel
from swarmdist.swarm.guided.region import Region
from swarmdist.swarm.guided.rounding import designs, other_category
from swarmdist.swarm.guided.subproblem import Solution, Subproblem

FIRST_RADIUS = 0.4
_LARGEST_RADIUS, _SMALLEST_RADIUS = 1.0, 1e-6
_VERIFIED_RADIUS = 0.02  # a model that sees no gain down to this radius is believed
_LEAST_GAIN = 1e-8  # relative
_NOISY_RADIUS, _NOISY_MISSES = 5e-4, 3  # so many wild misses this close in mean that the noise has been reached
_OPTIMISM = 0.7  # likely errors by which a gamble may overstep a limit


@dataclass(slots=True)
class Step:
    z: Array
    descent: "Descent"
    centre: Point
    length: float
    gain: float  # expected


class Descent:
    def __init__(self, knowledge: Knowledge, centre: Point, radius: float, ceiling: float | None = None) -> None:
        """With a `ceiling` it looks for a feasible design below that objective, and accepts no centre above it."""
        self._knowledge, self.centre, self.radius, self._ceiling = knowledge, centre, radius, ceiling
        self.converged = False
        self.flying = self.steps = 0
        self.idle = 0  # results since the violation last fell by a fifth
        self.expected_gain = np.inf
        self._caution = 0.0 if "margin" in knowledge.without else 0.5  # likely errors kept from each limit
        self._near_miss = np.inf  # the violation of the last step, if it was infeasible yet promising
        self._misses = self._gambles = 0
        self._wild_misses = 0

    def propose(self) -> Step | None:
        """The next step. None if it has converged, or must first hear from the steps in flight."""
        while not self.converged:
            region = Region(self._knowledge, self.centre.z, self.radius)
            model = LocalModel(self._knowledge.modeller, self.centre, self.radius, self._ceiling)
            if step := self._descend(region, model) or self._gamble(region, model):
                self.flying += 1
                self.steps += 1
                return step
            if self.flying:
                break
            self.converged = self.radius <= _VERIFIED_RADIUS
            self.radius *= 0.2
        return None

    def _gamble(self, region: Region, model: LocalModel) -> Step | None:
        """Levels cannot be approached by ever shorter steps, so try some that the model does not quite believe in."""
        chart = self._knowledge.chart
        if not chart.discrete.all() or not model.room.any() or self._gambles >= chart.size:
            return None
        self._gambles += 1
        return self._descend(region, model, gamble=True)

    def _descend(self, region: Region, model: LocalModel, gamble: bool = False) -> Step | None:
        knowledge, centre, chart = self._knowledge, self.centre, self._knowledge.chart
        subproblem = Subproblem(knowledge, model, region.widths)
        standing = subproblem.merit(centre.z)
        relaxed = subproblem.solve(centre.z, region.low, region.high)
        if gamble:
            around = chart.snap(relaxed.z + region.widths * knowledge.rng.uniform(-0.5, 0.5, (20, chart.size)))
            subproblem.margins = -_OPTIMISM * np.median(model.predict(around, with_errors=True).row_errors, axis=0)
        elif self._caution and model.room.any():
            relaxed = self._back_off(subproblem, model, region, relaxed, standing)
        found = designs(knowledge, subproblem, relaxed, region.low, region.high)
        # Only the leader changes category: a restart is there to try the one that it is in.
        leads = centre is knowledge.archive.best
        if leads and chart.unordered.any() and region.levels_move and (self.steps % 2 or not found):
            found += other_category(knowledge, subproblem, relaxed, region, at_random=self.steps % 4 == 3)
        subproblem.margins = np.minimum(subproblem.margins, 0.0)
        least = max(1e-7, _LEAST_GAIN * abs(centre.objective) / subproblem.objective_unit if centre.feasible else 0.0)
        for z, _, _ in sorted(found, key=lambda solution: solution.merit):
            gain = standing - subproblem.merit(z)
            length = min(float(np.abs(z - centre.z)[~chart.unordered].max(initial=0.0)), self.radius) or self.radius
            if gain > least and knowledge.clear_of_flights(z, 0.15 * length):
                self.expected_gain = gain * subproblem.objective_unit
                return Step(self._sidestep(z, length), self, centre, length, self.expected_gain)
        return None

    def _back_off(
        self, subproblem: Subproblem, model: LocalModel, region: Region, bold: Solution, standing: float
    ) -> Solution:
        """Solve again with margins from the limits, as wide as leaves a good part of the gain."""
        errors = model.predict(bold.z[None], with_errors=True).row_errors[0]
        for share in (1.0, 0.2):
            subproblem.margins = np.minimum(share * self._caution * errors, model.room)
            if self._knowledge.chart.discrete.all():  # rounding will heed them, and moves further than they would
                return bold
            careful = subproblem.solve(bold.z, region.low, region.high, 10)
            if not self.centre.feasible or standing - careful.merit > 0.3 * (standing - bold.merit):
                return careful
        subproblem.margins[:] = 0.0
        return bold

    def _sidestep(self, z: Array, length: float) -> Array:
        """`z`, or a design on the way there if one just like it has failed."""
        knowledge = self._knowledge
        distances = knowledge.archive.distances(z)
        if knowledge.archive.points[int(distances.argmin())].ok or distances.min() >= 0.05 * length:
            return z
        aside = knowledge.cheap.project(z + knowledge.rng.uniform(0.05, 0.3) * (self.centre.z - z), iterations=5)
        return aside if aside is not None and knowledge.is_new(aside) else z

    def move_to(self, point: Point) -> None:
        """Follow a better point that something else found."""
        self.radius = max(self.radius, min(float(np.abs(point.z - self.centre.z).max()) / 2, FIRST_RADIUS))
        self._recentre(point)

    def _recentre(self, point: Point) -> None:
        self.centre, self.converged, self._near_miss = point, False, np.inf
        self._misses = self._gambles = 0
        self._ceiling = None if point.feasible else self._ceiling

    def hear(self, step: Step, point: Point) -> None:
        """Take in the result of one of this descent's steps."""
        self.flying -= 1
        own, centres = map(self._knowledge.archive.rank, (point, self.centre))
        admissible = self._ceiling is None or point.objective < self._ceiling
        self.idle = 0 if admissible and own[0] < 0.8 * centres[0] else self.idle + 1
        if point.ok and self._caution:
            self._caution = max(0.6 * self._caution, 0.02) if point.feasible else min(2 * self._caution, 3.0)
        if admissible and own < centres:
            self._succeed(step, point)
        elif step.centre is self.centre and not point.ok:  # the frontier moves, so the region need hardly shrink
            self.radius = 0.9 * min(self.radius, max(step.length, 0.8 * self.radius))
        elif step.centre is self.centre:
            self._miss(step, point, own[0])
        wild = point.feasible and point.objective - step.centre.objective > 10 * step.gain
        self._wild_misses = self._wild_misses + wild if self.radius < _NOISY_RADIUS else 0
        self.converged |= self.radius < _SMALLEST_RADIUS or self._wild_misses >= _NOISY_MISSES

    def _pace(self) -> float:
        """The exponent of every shrinking factor. A model in many variables needs many results before the radius is
        to blame, but a run of misses ends that patience."""
        return min(1.0, 1.5 / self._knowledge.chart.size * max(1.0, self._misses / 3))

    def _succeed(self, step: Step, point: Point) -> None:
        earned = step.centre.objective - point.objective if step.centre.feasible else np.inf
        self._recentre(point)
        reach = 2 * step.length if earned >= 0.5 * step.gain else step.length
        self.radius = min(max(0.5 ** self._pace() * self.radius, reach), _LARGEST_RADIUS)

    def _miss(self, step: Step, point: Point, violation: float) -> None:
        promising = violation > 0 and (point.objective < self.centre.objective or not self.centre.feasible)
        if promising and violation < 0.5 * self._near_miss:
            self._near_miss = violation  # the model now knows that place, and its next step corrects this one
            return
        self._near_miss = np.inf
        self._misses += 1
        # With a blind spot, the miss says more about the data than about the radius.
        pace, factor = (
            self._pace(),
            0.8 if Region(self._knowledge, self.centre.z, self.radius).has_blind_spot() else 0.5,
        )
        self.radius = min(self.radius, factor**pace * max(step.length, 0.4**pace * self.radius))
