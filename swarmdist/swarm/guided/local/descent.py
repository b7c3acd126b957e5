"""A trust-region descent on local models: what the leader does, and what a restart does elsewhere."""

from dataclasses import dataclass

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.local.metric import Metric
from swarmdist.swarm.guided.local.rounding import designs, other_category
from swarmdist.swarm.guided.local.subproblem import Solution, Subproblem
from swarmdist.swarm.guided.local.trust_region import TrustRegion
from swarmdist.swarm.guided.local_model import LocalModel
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models.archive import Point

FIRST_RADIUS = 0.4  # of the box: long first steps against a model of few results
_LARGEST_RADIUS, _SMALLEST_RADIUS = 1.0, 1e-9
_VERIFIED_RADIUS = 0.02  # a model that sees no gain down to this radius is believed
_LEAST_GAIN = 1e-12  # relative
_NOISY_RADIUS, _NOISY_MISSES = 5e-4, 10  # so many far misses this close in mean that the noise has been reached
_OPTIMISM = 0.7  # likely errors by which an optimistic step may overstep a limit
_LEAST_MERIT_GAIN = 1e-7  # in units of the region: smaller gains are the solver's own error

# The radius. Shrinking soon saves simulations on a poor model; shrinking late keeps the steps long.
_NO_GAIN_SHRINK = 0.2  # when the model sees nothing to gain
_GOOD_RATIO, _EXPANSION = 0.5, 2  # a step that earns this share of its forecast allows so many times its length
_SUCCESS_SHRINK = 0.5  # the most after a success
_MISS_SHRINK, _UNPOISED_SHRINK = 0.5, 0.8  # after a miss; less where the sites are to blame
_MISS_FLOOR = 0.4  # of the radius: a short step that misses counts as this long
_FAILURE_SHRINK = 0.97  # after a failure or a broken flag, which moves the classifier anyway
_PATIENT_SIZE, _PATIENT_MISSES = 1.5, 3  # with more variables the radius shrinks more slowly, for so many misses
_CORRECTION = 0.5  # an infeasible step is corrected at the same radius while its violation falls by this
_PROGRESS = 0.8  # a violation must fall by this to count as progress
_NOISY_RATIO = 10  # times its forecast gain by which a step must miss to be taken for noise

# The margin, in likely errors. A wide one gives feasible results, a narrow one quick progress along a limit.
_FIRST_MARGIN, _LEAST_MARGIN, _MOST_MARGIN = 0.5, 0.02, 3.0
_MARGIN_SHRINK, _MARGIN_GROWTH = 0.6, 2  # after a feasible result, and after an infeasible one
_MARGIN_SHARES, _KEPT_GAIN = (1.0, 0.2), 0.3  # tried in turn, until one leaves this share of the gain
# Of the gain, after a miss: an exact model expects no error, but the solver's own breaks the limit step after step.
# Kept from the start, it would cost the last digits.
_SOLVER_MARGIN = 1e-4
_MARGIN_ITERATIONS, _ERROR_SAMPLES = 10, 20

_CLEARANCE = 0.15  # of a step, from those in flight: variety against the model's best
_SAME_FAILURE, _RETREAT = 0.05, (0.05, 0.3)  # of a step: this near a failure, it is shortened by such a share
_PROJECTION_STEPS = 5
_RANDOM_CATEGORY_EVERY = 4  # steps: exploring categories against trusting the model
_METRIC_RESULTS, _METRIC_SIZE = 3, 25  # results per variable before curvature is believed; the most variables
_PROBE_EVERY = 2  # misses, while the sites are not poised: a sound model against steps that may gain
_SHORTEST_PROBE = 0.3  # of its intended length, once it is projected

# Roughness. Where the model smooths over jumps, the region stays large enough for the trend to show above them.
_LEAST_NOISE, _SIGNAL = 0.02, 2  # of the objective's rise across the region; and that rise, in deviations
_DROWNED_GROWTH, _ROUGH_SHRINK = 1.5, 0.95
_ROUGH_PROBE = 0.6  # radii, in every variable
_ROUGH_MISSES = 2  # per variable, after which averaging is given up


@dataclass(slots=True, eq=False)
class Step:
    z: Array
    descent: "Descent"
    centre: Point
    length: float
    gain: float  # expected
    auxiliary: bool = False  # it improves the model or restores feasibility, and says nothing of the radius


class Descent:
    def __init__(self, state: SearchState, centre: Point, radius: float, objective_limit: float | None = None) -> None:
        """With an `objective_limit` it seeks a feasible design below that, and accepts no centre above it."""
        self._state, self.centre, self.radius, self._objective_limit = state, centre, radius, objective_limit
        self.converged = False
        self.in_flight = self.steps = 0
        self.idle = 0  # results since the violation last made progress
        self.expected_gain = np.inf
        self._margin_factor = 0.0 if "margin" in state.without else _FIRST_MARGIN  # likely errors kept from each limit
        self._near_miss = np.inf  # the violation of the last step, if it was infeasible yet promising
        self._misses = self._optimistic_steps = 0
        self._noisy_misses = 0
        self._metric = Metric(state.scaling)
        self._probe_due = False
        self._rough = False  # the model's noise hides what a step could gain
        self._drowned = False  # and even the objective's rise across the region

    def propose(self) -> Step | None:
        """The next step. None if it has converged, or must wait for the steps in flight."""
        while not self.converged:
            region = self._region()
            model = LocalModel(self._state.builder, self.centre, self.radius, self._objective_limit, self._metric)
            if (
                step := self._probe(region, model)
                or self._descend(region, model)
                or self._optimistic_step(region, model)
            ):
                self._learn_metric(model)
                self.in_flight += 1
                self.steps += 1
                return step
            if self.in_flight:
                break
            self.converged = self.radius <= _VERIFIED_RADIUS
            self.radius *= _NO_GAIN_SHRINK
        return None

    def _region(self) -> TrustRegion:
        return TrustRegion(self._state, self.centre.z, self.radius, self._metric)

    def _learn_metric(self, model: LocalModel) -> None:
        state, size = self._state, self._state.scaling.size
        known = state.archive.successes > _METRIC_RESULTS * (size + 2) and size <= _METRIC_SIZE
        if (
            known
            and model.piece_count == 1
            and self.centre.feasible
            and "metric" not in state.without
            and not model.noise
            and not model.exact_objective
        ):
            self._metric.learn(lambda z: np.hstack(model.predict(z)[:2]), self.centre.z, self.radius)

    def _probe(self, region: TrustRegion, model: LocalModel) -> Step | None:
        """A step that the model has not asked for, but needs: where it is blind, or anywhere if it must average."""
        state, due, self._probe_due = self._state, self._probe_due, False
        if not due or "probes" in state.without:
            return None
        direction = region.blind_direction()
        if direction is None and self._rough:
            signs = state.rng.choice([-1.0, 1.0], state.scaling.size) * (region.high > region.low)
            direction = _ROUGH_PROBE * region.frame @ signs
        if direction is None:
            return None
        least = _SHORTEST_PROBE * region.length(self.centre.z + direction)
        ends = (state.cheap.project(self.centre.z + sign * direction, iterations=_PROJECTION_STEPS) for sign in (1, -1))
        found = [z for z in ends if z is not None and region.length(z) > least and state.is_new(z)]
        if not found:
            return None
        z = min(found, key=Subproblem(state, model, region).merit)
        return Step(z, self, self.centre, self.radius, 0.0, auxiliary=True)

    def _optimistic_step(self, region: TrustRegion, model: LocalModel) -> Step | None:
        """Levels cannot be approached by ever shorter steps, so try some that the model does not quite believe in."""
        scaling = self._state.scaling
        if not scaling.discrete.all() or not model.max_margins.any() or self._optimistic_steps >= scaling.size:
            return None
        self._optimistic_steps += 1
        return self._descend(region, model, optimistic=True)

    def _descend(self, region: TrustRegion, model: LocalModel, optimistic: bool = False) -> Step | None:
        state, centre, scaling = self._state, self.centre, self._state.scaling
        subproblem = Subproblem(state, model, region)
        standing = subproblem.merit(centre.z)
        relaxed = subproblem.solve(centre.z, region.low, region.high)
        if optimistic:
            around = scaling.snap(
                relaxed.z + region.widths * state.rng.uniform(-0.5, 0.5, (_ERROR_SAMPLES, scaling.size))
            )
            subproblem.margins = -_OPTIMISM * np.median(model.predict(around, with_errors=True).row_errors, axis=0)
        elif self._margin_factor and model.max_margins.any():
            relaxed = self._with_margins(subproblem, model, region, relaxed, standing)
        found = designs(state, subproblem, relaxed, region.low, region.high)
        # Only the leader changes category: a restart is there to try the one that it is in.
        leads = centre is state.archive.best
        if leads and scaling.unordered.any() and region.levels_move and (self.steps % 2 or not found):
            found += other_category(
                state, subproblem, relaxed, region, at_random=(self.steps + 1) % _RANDOM_CATEGORY_EVERY == 0
            )
        subproblem.margins = np.minimum(subproblem.margins, 0.0)
        least = max(
            _LEAST_MERIT_GAIN,
            _LEAST_GAIN * abs(centre.objective) / subproblem.objective_unit if centre.feasible else 0.0,
        )
        for z, _, _ in sorted(found, key=lambda solution: solution.merit):
            gain = standing - subproblem.merit(z)
            length = min(region.length(z), self.radius) or self.radius
            if gain > least and state.clear_of_pending(z, _CLEARANCE * length):
                self.expected_gain = gain * subproblem.objective_unit
                self._rough = model.noise > max(self.expected_gain, _LEAST_NOISE * subproblem.rise)
                self._drowned = subproblem.rise < _SIGNAL * model.noise
                return Step(self._avoid_failure(z, length), self, centre, length, self.expected_gain)
        return None

    def _with_margins(
        self, subproblem: Subproblem, model: LocalModel, region: TrustRegion, bold: Solution, standing: float
    ) -> Solution:
        """Solve again with margins from the limits, as wide as leaves a good part of the gain."""
        errors = model.predict(bold.z[None], with_errors=True).row_errors[0]
        least = (self._misses > 0) * _SOLVER_MARGIN * np.clip(standing - bold.merit, 0.0, 1.0) * subproblem.row_units
        for share in _MARGIN_SHARES:
            subproblem.margins = np.minimum(np.maximum(share * self._margin_factor * errors, least), model.max_margins)
            if self._state.scaling.discrete.all():  # rounding will heed them, and moves further than they would
                return bold
            careful = subproblem.solve(bold.z, region.low, region.high, _MARGIN_ITERATIONS)
            # From an infeasible centre the margins may be out of reach, so the step is judged by the limits themselves.
            merit = careful.merit if self.centre.feasible else subproblem.merit(careful.z, with_margins=False)
            if standing - merit > _KEPT_GAIN * (standing - bold.merit):
                return careful
        subproblem.margins[:] = 0.0
        return bold

    def _avoid_failure(self, z: Array, length: float) -> Array:
        """`z`, or a design on the way there if one just like it has failed."""
        state = self._state
        distances = state.archive.distances(z)
        if state.archive.points[int(distances.argmin())].passes or distances.min() >= _SAME_FAILURE * length:
            return z
        aside = state.cheap.project(
            z + state.rng.uniform(*_RETREAT) * (self.centre.z - z), iterations=_PROJECTION_STEPS
        )
        return aside if aside is not None and state.is_new(aside) else z

    def move_to(self, point: Point) -> None:
        """Follow a better point that something else found."""
        self.radius = max(self.radius, min(float(np.abs(point.z - self.centre.z).max()) / 2, FIRST_RADIUS))
        self._recentre(point)

    def _recentre(self, point: Point) -> None:
        self.centre, self.converged, self._near_miss = point, False, np.inf
        self._misses = self._optimistic_steps = 0
        self._objective_limit = None if point.feasible else self._objective_limit

    def tell(self, step: Step, point: Point) -> None:
        """Take in the result of one of this descent's steps."""
        self.in_flight -= 1
        own, centres = map(self._state.archive.rank, (point, self.centre))
        admissible = self._objective_limit is None or point.objective < self._objective_limit
        self.idle = 0 if admissible and own[0] < _PROGRESS * centres[0] else self.idle + 1
        if step.auxiliary:
            if admissible and own < centres:
                self._recentre(point)
            elif not point.passes:
                self.radius *= _FAILURE_SHRINK
            return
        if point.passes and self._margin_factor:
            self._margin_factor = (
                max(_MARGIN_SHRINK * self._margin_factor, _LEAST_MARGIN)
                if point.feasible
                else min(_MARGIN_GROWTH * self._margin_factor, _MOST_MARGIN)
            )
        if admissible and own < centres:
            self._succeed(step, point)
        elif step.centre is self.centre and not point.passes:
            self.radius *= _FAILURE_SHRINK
        elif step.centre is self.centre:
            self._miss(step, point, own[0])
        noisy = point.feasible and point.objective - step.centre.objective > _NOISY_RATIO * step.gain
        self._noisy_misses = self._noisy_misses + noisy if self.radius < _NOISY_RADIUS else 0
        self.converged |= self.radius < _SMALLEST_RADIUS or self._noisy_misses >= _NOISY_MISSES

    def _patience(self) -> float:
        """The exponent of every shrinking factor. A model in many variables needs many results before the radius is
        to blame, but a run of misses ends that patience."""
        return min(1.0, _PATIENT_SIZE / self._state.scaling.size * max(1.0, self._misses / _PATIENT_MISSES))

    def _succeed(self, step: Step, point: Point) -> None:
        earned = step.centre.objective - point.objective if step.centre.feasible else np.inf
        self._recentre(point)
        reach = _EXPANSION * step.length if earned >= _GOOD_RATIO * step.gain else step.length
        self.radius = min(max(_SUCCESS_SHRINK ** self._patience() * self.radius, reach), _LARGEST_RADIUS)

    def _miss(self, step: Step, point: Point, violation: float) -> None:
        promising = violation > 0 and (point.objective < self.centre.objective or not self.centre.feasible)
        if promising and violation < _CORRECTION * self._near_miss:
            self._near_miss = violation  # the model now knows that place, and its next step corrects this one
            return
        self._near_miss = np.inf
        self._misses += 1
        if self._rough and self._misses <= _ROUGH_MISSES * self._state.scaling.size:
            self._probe_due = True
            self.radius = min(self.radius * (_DROWNED_GROWTH if self._drowned else _ROUGH_SHRINK), FIRST_RADIUS)
            return
        poised = self._region().blind_direction() is None
        self._probe_due = not poised and self._misses % _PROBE_EVERY == 0
        pace, factor = self._patience(), _MISS_SHRINK if poised else _UNPOISED_SHRINK
        self.radius = min(self.radius, factor**pace * max(step.length, _MISS_FLOOR**pace * self.radius))
