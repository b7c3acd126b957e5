"""A trust-region descent on local models: what the leader does, and what a restart does elsewhere.

With many limits active, nearly every step oversteps one. So once steps stop closing in on feasibility, the centre may
be infeasible. Its merit is then its objective plus the cost of its restoration, and now and then a step restores it.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.local.metric import Metric
from swarmdist.swarm.guided.local.restoration import NO_WAY, Restoration, restoration
from swarmdist.swarm.guided.local.rounding import designs, other_category
from swarmdist.swarm.guided.local.subproblem import Subproblem, tighten
from swarmdist.swarm.guided.local.trust_region import FIRST_RADIUS, TrustRegion, resized
from swarmdist.swarm.guided.plan import Plan
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Model, Point
from swarmdist.swarm.models.numerics import ROUNDING, TINY

_VERIFIED_RADIUS = 0.02  # a model that sees no gain down to this radius is believed
_NO_GAIN_SHRINK = 0.2  # when the model sees nothing to gain
_LEAST_GAIN, _LEAST_RELATIVE_GAIN = 1e-7, 1e-12  # of the slope across the region, and of the objective: less is error
# One result says little of a model in many variables. Beyond these many, the radius shrinks and grows more slowly.
_SHRINKING_SIZE, _GROWING_SIZE = 1.5, 10
_PATIENCE = 3  # misses in a row, beyond which it shrinks ever faster
_FAILURE_PACE = 0.04  # after a failure or a broken flag, which moves the edge anyway
_LEAST_CAUTION, _MOST_CAUTION = 0.02, 3.0  # likely errors kept from each limit: progress against feasible results
_CAUTION_DECAY = 0.6  # after a feasible result; an infeasible one doubles it
_LEAST_NOISE = 0.02  # of the objective's rise across the region: less is no roughness
_DROWNED_GROWTH = 1.5  # of the radius, where that rise is under two deviations
_PROBING_RESULTS = 4  # per variable. Before that a first miss is put down to curvature, and gets no probe
_OTHER_LENGTHS = 0.5, 2, 0.25  # radii of the steps that spare workers get
_CLEARANCE = 0.05  # of a step, from those in flight: variety against the model's best


class StepNote(NamedTuple):
    """The note on each plan of a descent. A probe has no length, and neither has a plan that `restores` a result."""

    descent: "Descent"
    centre: Point
    merit: float  # of that centre
    length: float = 0.0
    gain: float = 0.0  # of merit, as the model foresees it
    noise: float = 0.0  # of the objective, as a share of its rise across the region, if that hides the gain
    restores: Point | None = None


class Descent:
    def __init__(self, state: SearchState, centre: Point, radius: float, doubt: float = 0.0) -> None:
        """Until it has a feasible result, each limit is doubted by a step that costs that share of the objective."""
        self._state, self.radius, self._doubt = state, radius, doubt
        self.best = self.centre = centre  # the best of its results, and the one that it steps from
        self.converged, self.gain = False, np.inf  # that its last step foresaw
        self.in_flight = self.steps = self.misses = 0
        self.merit = centre.objective if centre.feasible else np.inf
        self._caution = 0.5 * ("margin" not in state.without)
        self._metric = Metric(state.scaling)
        self._model: Model | None = None
        self._offers: deque[Callable[[], Plan | None]] = deque()  # of its latest model, the most useful first
        self._unjudged: list[tuple[StepNote, Point]] = []
        self._violation = 0.0  # of the last step
        self._stuck = 0  # infeasible steps that did not halve it, since the last feasible one
        self._restoring: Point | None = None  # the result of a restoration that must go on
        self._missed: StepNote | None = None  # the last step, if it calls for a probe
        self._restored: set[Point | None] = set()  # results whose restorations are in flight
        self._aim, self._stride = centre.z, radius  # the end and the length of the last step
        self._solved = True  # whether its solve met the cheap constraints

    def propose(self) -> Plan | None:
        """None if it has converged, or has all in flight that it can use."""
        step = None
        while not step and not self.converged:
            if self._state.is_stale(self._model) or not self.in_flight:
                self._refit()
            while self._offers and not step:
                step = self._offers.popleft()()
            if not step and self.in_flight:
                break
            if not step:
                self.converged = self.radius <= _VERIFIED_RADIUS and self.centre is self.best and self._solved
                self.radius *= _NO_GAIN_SHRINK
        self.in_flight += bool(step)
        self.steps += bool(step)
        return step

    def _refit(self) -> None:
        """Line up all that a new model suggests. One worker only ever takes the first."""
        state, metric = self._state, self._metric
        if self.best.objective < self.merit if self.best.feasible else self.merit == np.inf:
            self.centre = self.best
        model = self._model = state.fit(self.centre, self.radius, metric.embedded() if metric.shaped else None)
        self._judge(model)
        if self._doubt and not self.best.feasible:
            tighten(state, model, self._doubt * abs(self.centre.objective))
        if self.merit < np.inf and "metric" not in state.without:
            metric.learn(model, self.centre.z, self.radius)
        lags = not (best := state.archive.best or self.best).feasible or best.objective - self.merit > 2 * self.gain
        self._offers = deque(partial(offer, model) for offer in (self._after_miss, self._full_step, self._spare))
        if self._restoring or self.in_flight or (self._stuck >= 2 and lags):
            self._offers.appendleft(partial(self._restore, model, self._restoring or self.centre))

    def _after_miss(self, model: Model) -> Plan | None:
        missed, self._missed = self._missed, None
        early = self.misses < 2 and model.told <= _PROBING_RESULTS * (self._state.scaling.size + 2)
        if missed and not self.in_flight and (missed.noise or not early):
            return self._probe(self.centre.z, self.radius, bool(missed.noise))
        return None

    def _full_step(self, model: Model) -> Plan | None:
        plan = self._step(model, self.radius)
        # Among levels alone, only rounding shows that the margins leave no gain. That is no convergence.
        if not plan and self._state.scaling.discrete.all() and self._caution and model.bands.any():
            plan = self._step(model, self.radius, careful=False)
        if plan:
            self.gain, self._aim, self._stride = plan.note.gain, plan.z, plan.note.length
        return plan

    def _spare(self, model: Model) -> Plan | None:
        """For further workers: probes while they help, and then steps of other lengths."""
        if self.in_flight and (plan := self._probe(self._aim, self._stride / 2)):
            self._offers.append(partial(self._spare, model))
            return plan
        if self.in_flight and not self._state.context.hurry:
            self._offers.extend(partial(self._other_step, model, factor) for factor in _OTHER_LENGTHS)
        return None

    def _other_step(self, model: Model, factor: float) -> Plan | None:
        return self._step(model, min(factor * self.radius, 1.0))

    def _probe(self, centre: Array, radius: float, needed: bool = False) -> Plan | None:
        region = TrustRegion(self._state, centre, radius, self._metric)
        z = region.probe() if "probes" not in self._state.without and (needed or not region.is_poised()) else None
        return Plan.at(z, StepNote(self, self.centre, self.merit))

    def _restore(self, model: Model, point: Point) -> Plan | None:
        self._restoring, z = None, None if point in self._restored else self._restoration(model, point).z
        if z is None or (z := self._state.new_design(z)) is None:
            return None
        self._restored.add(point)
        return Plan(z, StepNote(self, self.centre, self.merit, restores=point))

    def _restoration(self, model: Model, point: Point) -> Restoration:
        if point.feasible:
            return Restoration(None, 0.0)
        usable = point.passes and not point.cheap_violation and "linear" not in self._state.without
        return restoration(self._state, model, point.z, self.radius) if usable else NO_WAY

    def _step(self, model: Model, radius: float, careful: bool = True) -> Plan | None:
        state, centre = self._state, self.centre
        region = TrustRegion(state, centre.z, radius, self._metric)
        subproblem = Subproblem(state, model, region)
        standing, unit = subproblem.standing, subproblem.units[0]
        level = min(standing, (self.merit - centre.objective) / unit)  # the centre's merit, in the subproblem's terms
        relaxed = subproblem.solve(centre.z, region.low, region.high)
        if careful and self._caution and model.bands.any():
            relaxed = subproblem.with_margins(relaxed, level, self._caution, missed=bool(self._violation))
        found, self._solved = designs(state, subproblem, relaxed, region.low, region.high), relaxed.allowed
        # Only the leader changes category: a restart is there to try the one that it is in.
        if self.best is state.archive.best and region.levels_move and (self.steps % 2 or not found):
            found += other_category(state, subproblem, relaxed.z)
        subproblem.margins[:] = 0.0
        least = max(_LEAST_GAIN, _LEAST_RELATIVE_GAIN * abs(centre.objective) / unit * centre.feasible)
        for z, *_ in sorted(found, key=lambda solution: solution.merit):
            (_, merit, objective, _), length = subproblem.solution(z), min(region.length(z), radius) or radius
            if merit > objective and self.merit < np.inf:  # the solver's own error is no reason to give up
                merit = min(merit, objective + restoration(state, model, z, radius).cost / unit)
            apart = np.linalg.norm(state.scaling.embed(state.in_flight()) - state.scaling.embed(z), axis=1)
            if standing - merit > least and apart.min(initial=np.inf) > _CLEARANCE * length:
                gain, noise = max(level - merit, 0.0) * unit, model.noise[: model.piece_count].max(initial=0.0)
                rough = noise / subproblem.rise if noise > max(gain, _LEAST_NOISE * subproblem.rise) else 0.0
                return Plan(z, StepNote(self, centre, self.merit, length, gain, rough))
        return None

    def follow(self, point: Point) -> None:
        """Take in a better result that something else found."""
        self.best, self.converged, self.misses = point, False, 0
        self.radius = max(self.radius, min(float(np.abs(point.z - self.centre.z).max()) / 2, FIRST_RADIUS))

    def tell(self, step: StepNote, point: Point) -> None:
        """Take in the result of one of its own steps. It is judged on the next model, which knows of it."""
        self.in_flight -= 1
        self._restored.discard(step.restores)
        self.best = min(self.best, point, key=self._state.archive.rank)
        self._unjudged.append((step, point))

    def _judge(self, model: Model) -> None:
        """Settle the radius, the caution and the centre."""
        rank = self._state.archive.rank
        merits = {own: own.objective + self._restoration(model, own).cost for own in {self.centre, self.best}}
        for step, point in self._unjudged:
            closing = self._follow_violation(step, point)
            walks = (self._stuck or self.centre is not self.best) and (step.length or step.restores)
            if point.feasible or (walks and point.objective < merits[self.centre]):
                merits[point] = point.objective + self._restoration(model, point).cost
            earned = merits.get(step.centre, step.merit) - merits.get(point, np.inf)
            ratio = float(rank(point) < rank(step.centre)) if np.isnan(earned) else earned / (step.gain + TINY)
            promising = closing and (point.objective < step.centre.objective or not step.centre.feasible)
            if not point.passes:
                self.radius = resized(self.radius, self.radius, 0.0, _FAILURE_PACE)
            elif step.length and (ratio > 0 or (not promising and step.centre is self.centre)):
                self._resize(step, ratio)  # after a near miss the model knows that place, and corrects the step
        self.centre = min(merits, key=lambda point: (merits[point], rank(point)))
        self.merit, self._unjudged = merits[self.centre], []
        self.converged |= self.radius < ROUNDING

    def _follow_violation(self, step: StepNote, point: Point) -> bool:
        """Returns whether a result is infeasible, yet closes in on feasibility."""
        rank = self._state.archive.rank
        if not point.passes or not (step.length or step.restores):
            return False
        violation, former = rank(point).violation, rank(step.restores).violation if step.restores else self._violation
        closing = 0 < violation < (former / 2 or np.inf)
        if step.restores:
            self._restoring, self._stuck, self._missed = point if closing else self._restoring, 0, None
            self.radius = self.radius if closing or point.feasible else resized(self.radius, self.radius, 0.0)
        else:
            self._stuck = 0 if point.feasible else self._stuck + (not closing)
            factor = _CAUTION_DECAY if point.feasible else 2
            self._caution = self._caution and float(np.clip(factor * self._caution, _LEAST_CAUTION, _MOST_CAUTION))
        self._violation = violation
        return closing

    def _resize(self, step: StepNote, ratio: float) -> None:
        size = self._state.scaling.size
        self.misses, self._missed = (0, None) if ratio > 0 else (self.misses + 1, step)
        if ratio <= 0 and step.noise and self.misses <= 2 * size:
            # The noise is to blame, so the region stays wide enough for the objective's rise to show above it.
            self.radius = min(self.radius * (_DROWNED_GROWTH if step.noise > 0.5 else 1.0), FIRST_RADIUS)
        else:
            # Where spare workers probe the slopes, a miss is more surely the fault of its length.
            pace = min(1.0, _SHRINKING_SIZE / size * max(1.0, self.misses / _PATIENCE, min(self.in_flight, _PATIENCE)))
            self.radius = resized(self.radius, step.length, ratio, pace, min(1.0, _GROWING_SIZE / size))
