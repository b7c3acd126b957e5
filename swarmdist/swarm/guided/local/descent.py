"""A trust-region descent on local models: what the leader does, and what a particle does elsewhere.

With many limits active, nearly every step oversteps one. So once steps stop closing in on feasibility, the centre may
be infeasible. Its merit is then its objective plus the cost of its restoration, and now and then a step restores it.
"""

from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.local.metric import Metric
from swarmdist.swarm.guided.local.restoration import NO_WAY, Restoration, restoration
from swarmdist.swarm.guided.local.rounding import designs, other_category
from swarmdist.swarm.guided.local.subproblem import Solution, Subproblem, tighten
from swarmdist.swarm.guided.local.trust_region import FIRST_RADIUS, TrustRegion, resized
from swarmdist.swarm.guided.plan import Plan
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Archive, Model, Point
from swarmdist.swarm.models.numerics import ROUNDING, TINY

_VERIFIED_RADIUS = 0.02  # a model that sees no gain down to this radius is believed
_NO_GAIN_SHRINK = 0.2  # when the model sees nothing to gain
_LEAST_GAIN, _LEAST_RELATIVE_GAIN = 1e-7, 1e-12  # of the slope across the region, and of the objective: less is error
# One result says little of a model in many variables. Beyond these many, the radius shrinks and grows more slowly.
_SHRINKING_SIZE, _GROWING_SIZE = 1.5, 10
_PATIENCE = 3  # misses in a row, beyond which it shrinks ever faster
_FAILURE_PACE = 0.04  # after a failure or a broken flag, which moves the edge anyway
# Likely errors kept from each limit: progress against feasible results.
_FIRST_CAUTION, _LEAST_CAUTION, _MOST_CAUTION = 0.5, 0.02, 3.0
_CAUTION_DECAY = 0.6  # after a feasible result; an infeasible one doubles it
_LEAST_NOISE = 0.02  # of the objective's rise across the region: less is no roughness
_DROWNED_GROWTH = 1.5  # of the radius, where that rise is under two deviations
_PROBING_RESULTS = 4  # per variable. Before that a first miss is put down to curvature, and gets no probe
_OTHER_LENGTHS = 0.5, 2, 0.25  # radii of the steps that spare workers get
_LEVEL_TRIES = 2  # steps in vain to other levels, after which those are left to the swarm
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

    @property
    def is_probe(self) -> bool:
        return not self.length and not self.restores


class _Feasibility:
    """How a descent's results have fared with the simulated limits, and how far it keeps from those."""

    def __init__(self, archive: Archive, with_margins: bool) -> None:
        self._rank = archive.rank
        self.caution = _FIRST_CAUTION if with_margins else 0.0
        self.violation = 0.0  # of the last step
        self.stuck = 0  # infeasible steps that did not halve it, since the last feasible one
        self.half_restored: Point | None = None  # the result of a restoration that must go on
        self.being_restored: set[Point | None] = set()  # results whose restorations are in flight

    def follow(self, step: StepNote, point: Point) -> bool:
        """Take in the result of a step or a restoration. Returns whether it is infeasible, yet closes in."""
        former = self._rank(step.restores).violation if step.restores else self.violation
        self.violation = self._rank(point).violation
        closes_in = 0 < self.violation < (former / 2 if former else np.inf)
        if step.restores:
            self.stuck = 0
            if closes_in:
                self.half_restored = point
            return closes_in
        if point.feasible:
            self.stuck = 0
        elif not closes_in:
            self.stuck += 1
        if self.caution:
            factor = _CAUTION_DECAY if point.feasible else 2
            self.caution = min(max(factor * self.caution, _LEAST_CAUTION), _MOST_CAUTION)
        return closes_in


class Descent:
    """A descent from one result.

    With a `tightening`, until it has a feasible result it keeps inside each limit by a step that costs that share of
    the objective.
    """

    def __init__(self, state: SearchState, centre: Point, radius: float, tightening: float = 0.0) -> None:
        self._state = state
        self._tightening = tightening
        self.radius = radius
        self.best = centre  # of its results
        self.centre = centre  # the result that it steps from
        self.merit = centre.objective if centre.feasible else np.inf  # of that centre
        self.gain = np.inf  # that its last step foresaw
        self.is_speeding_up = False  # its last step earned more than the one before
        self._earned = 0.0
        self.converged = False
        self.holds_levels = False  # so that the reals can follow them
        self._level_misses: Counter[bytes] = Counter()  # steps in vain to each other choice of levels
        self.in_flight = 0
        self.steps = 0
        self.misses = 0  # in a row
        self.creeping = 0  # results since the violation of its best was last halved, while that is infeasible
        self._violation_to_halve = np.inf
        self._feasibility = _Feasibility(state.archive, with_margins="margin" not in state.without)
        self._metric = Metric(state.scaling)
        self._model: Model | None = None
        self._offers: deque[Callable[[], Plan | None]] = deque()  # of its latest model, the most useful first
        self._unjudged: list[tuple[StepNote, Point]] = []
        self._missed: StepNote | None = None  # the last step, if it calls for a probe
        self._last_step = (centre.z, radius)  # its end and its length
        self._solved = True  # whether its solve met the cheap constraints

    def propose(self) -> Plan | None:
        """Its next plan. None if it has converged, or has all in flight that it can use."""
        while not self.converged:
            if self._model is None or not self.in_flight or self._state.is_stale(self._model):
                self._refit()
            while self._offers:
                offer = self._offers.popleft()
                plan = offer()
                if plan:
                    self.in_flight += 1
                    self.steps += 1
                    return plan
            if self.in_flight:
                return None
            self.converged = self.radius <= _VERIFIED_RADIUS and self.centre is self.best and self._solved
            self.radius *= _NO_GAIN_SHRINK
        return None

    def tell(self, step: StepNote, point: Point) -> None:
        """Take in the result of one of its own plans. It is judged on the next model, which knows of it."""
        self.in_flight -= 1
        self._feasibility.being_restored.discard(step.restores)
        if step.length:
            earned = self.best.objective - point.objective if point.feasible and self.best.feasible else 0.0
            self.is_speeding_up = earned > max(self._earned, 0.0)
            self._earned = earned
        self.best = min(self.best, point, key=self._state.archive.rank)
        self._unjudged.append((step, point))
        self._count_creeping()

    def _count_creeping(self) -> None:
        violation = self._state.archive.rank(self.best).violation
        self.creeping += 1
        if violation <= self._violation_to_halve / 2:
            self._violation_to_halve = violation
            self.creeping = 0

    def follow(self, point: Point) -> None:
        """Take in a better result that something else found."""
        self.best = point
        self.converged = False
        self.misses = 0
        self._count_creeping()
        distance = float(np.sqrt(np.mean((point.z - self.centre.z) ** 2)))
        self.radius = max(self.radius, min(distance / 2, FIRST_RADIUS))

    # What a model offers

    def _refit(self) -> None:
        """Fit a new model, and line up all that it suggests. One worker only ever takes the first."""
        state, metric = self._state, self._metric
        best_is_ahead = self.best.objective < self.merit if self.best.feasible else self.merit == np.inf
        if best_is_ahead:
            self.centre = self.best
        model = self._model = state.fit(self.centre, self.radius, metric.embedded() if metric.shaped else None)
        self._judge(model)
        if self._tightening and not self.best.feasible:
            tighten(state, model, self._tightening * abs(self.centre.objective))
        if self.merit < np.inf and "metric" not in state.without:
            metric.learn(model, self.centre.z, self.radius)

        self._offers = deque(partial(offer, model) for offer in (self._probe_after_miss, self._full_step, self._spare))
        feasibility = self._feasibility
        leader = state.archive.best or self.best
        answer_lags = not leader.feasible or leader.objective - self.merit > 2 * self.gain
        if feasibility.half_restored or self.in_flight or (feasibility.stuck >= 2 and answer_lags):
            self._offers.appendleft(partial(self._restore, model, feasibility.half_restored or self.centre))

    def _probe_after_miss(self, model: Model) -> Plan | None:
        missed = self._missed
        self._missed = None
        if not missed or self.in_flight:
            return None
        if missed.noise:
            return self._probe(self.centre.z, self.radius, even_if_poised=True)
        is_early = self.misses < 2 and model.told <= _PROBING_RESULTS * (self._state.scaling.size + 2)
        return None if is_early else self._probe(self.centre.z, self.radius)

    def _full_step(self, model: Model) -> Plan | None:
        plan = self._step(model, self.radius)
        # Among levels alone, only rounding shows that the margins leave no gain. That is no convergence.
        if not plan and self._state.scaling.discrete.all() and self._keeps_margins(model):
            plan = self._step(model, self.radius, careful=False)
        # A relaxation may round badly, as that of a switch with a large coefficient does.
        if not plan and self._state.scaling.is_mixed and not self.holds_levels:
            plan = self._step(model, self.radius, holds_levels=True)
        if plan:
            self.gain = plan.note.gain
            self._last_step = (plan.z, plan.note.length)
        return plan

    def _spare(self, model: Model) -> Plan | None:
        """A plan for a further worker: probes round the last step while they help, and then steps of other lengths."""
        if not self.in_flight:
            return None
        end, length = self._last_step
        plan = self._probe(end, length / 2)
        if plan:
            self._offers.append(partial(self._spare, model))
        elif not self._state.context.hurry:
            self._offers.extend(partial(self._other_step, model, factor) for factor in _OTHER_LENGTHS)
        return plan

    def _other_step(self, model: Model, factor: float) -> Plan | None:
        return self._step(model, min(factor * self.radius, 1.0))

    def _probe(self, centre: Array, radius: float, even_if_poised: bool = False) -> Plan | None:
        if "probes" in self._state.without:
            return None
        region = TrustRegion(self._state, centre, radius, self._metric, self.holds_levels)
        if not even_if_poised and region.is_poised():
            return None
        return Plan.at(region.probe(), StepNote(self, self.centre, self.merit))

    def _restore(self, model: Model, point: Point) -> Plan | None:
        feasibility = self._feasibility
        feasibility.half_restored = None
        if point in feasibility.being_restored:
            return None
        z = self._restoration(model, point).z
        if z is not None:
            z = self._state.new_design(z)
        if z is None:
            return None
        feasibility.being_restored.add(point)
        return Plan(z, StepNote(self, self.centre, self.merit, restores=point))

    def _restoration(self, model: Model, point: Point) -> Restoration:
        if point.feasible:
            return Restoration(None, 0.0)
        if not point.passes or point.cheap_violation or "linear" in self._state.without:
            return NO_WAY
        return restoration(self._state, model, point.z, self.radius)

    # Steps

    def _keeps_margins(self, model: Model) -> bool:
        return bool(self._feasibility.caution and model.bands.any())

    def _step(self, model: Model, radius: float, careful: bool = True, holds_levels: bool = False) -> Plan | None:
        """The step to the model's best design within a radius, if that gains and lies clear of those in flight."""
        state, centre = self._state, self.centre
        region = TrustRegion(state, centre.z, radius, self._metric, holds_levels or self.holds_levels)
        subproblem = Subproblem(state, model, region)
        unit = subproblem.units[0]
        level = min(subproblem.standing, (self.merit - centre.objective) / unit)  # the centre's merit, in those units
        least_gain = _LEAST_GAIN
        if centre.feasible:
            least_gain = max(least_gain, _LEAST_RELATIVE_GAIN * abs(centre.objective) / unit)

        for candidate in self._candidates(subproblem, level, careful):
            levels = self._levels(candidate.z)
            if self._level_misses[levels] >= _LEVEL_TRIES and levels != self._levels(centre.z) and not holds_levels:
                return self._step(model, radius, careful, holds_levels=True)
            z, merit, objective, _ = subproblem.solution(candidate.z)
            if merit > objective and self.merit < np.inf:  # the solver's own error is no reason to give up
                merit = min(merit, objective + restoration(state, model, z, radius).cost / unit)
            length = min(region.length(z), radius) or radius  # a change of category alone has none
            apart = np.linalg.norm(state.scaling.embed(state.in_flight()) - state.scaling.embed(z), axis=1)
            if subproblem.standing - merit > least_gain and apart.min(initial=np.inf) > _CLEARANCE * length:
                gain = max(level - merit, 0.0) * unit
                noise = model.noise[: model.piece_count].max(initial=0.0)
                roughness = noise / subproblem.rise if noise > max(gain, _LEAST_NOISE * subproblem.rise) else 0.0
                return Plan(z, StepNote(self, centre, self.merit, length, gain, roughness))
        return None

    def _candidates(self, subproblem: Subproblem, level: float, careful: bool) -> list[Solution]:
        """The designs that solve a subproblem, the best first. It is left without margins."""
        state, region, feasibility = self._state, subproblem.region, self._feasibility
        relaxed = subproblem.solve(region.centre, region.low, region.high)
        if careful and self._keeps_margins(subproblem.model):
            relaxed = subproblem.with_margins(relaxed, level, feasibility.caution, missed=bool(feasibility.violation))
        self._solved = relaxed.allowed
        found = designs(state, subproblem, relaxed, region.low, region.high)
        # Only the leader changes category: a particle is there to try the one that it is in.
        # With many in flight it leaves that to the swarm, or it would fill every spare worker so.
        may_change = self.best is state.archive.best and region.levels_move and self.in_flight <= _PATIENCE
        if may_change and (self.steps % 2 or not found):
            found += other_category(state, subproblem, relaxed.z)
        subproblem.margins[:] = 0.0
        return sorted(found, key=lambda solution: solution.merit)

    def _levels(self, z: Array) -> bytes:
        return z[self._state.scaling.discrete].tobytes()

    # Results

    def _judge(self, model: Model) -> None:
        """Settle the radius, the caution and the centre by the results that have come."""
        merits = {point: self._merit_of(model, point) for point in dict.fromkeys([self.centre, self.best])}
        for step, point in self._unjudged:
            self._judge_result(model, step, point, merits)
        self._unjudged = []
        self.centre = min(merits, key=lambda point: (merits[point], self._state.archive.rank(point)))
        self.merit = merits[self.centre]
        if self.radius < ROUNDING:
            self.converged = True

    def _merit_of(self, model: Model, point: Point) -> float:
        return point.objective + self._restoration(model, point).cost

    def _judge_result(self, model: Model, step: StepNote, point: Point, merits: dict[Point, float]) -> None:
        """Resize the region by one result, and add it to the `merits` if it may become the centre."""
        closes_in = self._follow_violation(step, point)
        if self._may_become_centre(step, point, merits[self.centre]):
            merits[point] = self._merit_of(model, point)
        if not point.passes:
            self.radius = resized(self.radius, self.radius, 0.0, _FAILURE_PACE)
            return
        if not step.length:
            return
        levels = self._levels(point.z)
        is_vain = levels != self._levels(self.best.z) and not closes_in
        if is_vain and self._state.scaling.is_mixed:
            self._level_misses[levels] += 1

        ratio = self._gain_ratio(step, point, merits)
        # After a near miss the model knows that place, and corrects the step.
        is_near_miss = closes_in and (point.objective < step.centre.objective or not step.centre.feasible)
        if ratio > 0 or (not is_near_miss and step.centre is self.centre):
            self._resize(step, ratio)

    def _may_become_centre(self, step: StepNote, point: Point, centres_merit: float) -> bool:
        if point.feasible:
            return True
        accepts_infeasible = bool(self._feasibility.stuck) or self.centre is not self.best
        return accepts_infeasible and not step.is_probe and point.objective < centres_merit

    def _gain_ratio(self, step: StepNote, point: Point, merits: dict[Point, float]) -> float:
        """What a step has gained, over what its model foresaw."""
        earned = merits.get(step.centre, step.merit) - merits.get(point, np.inf)
        if np.isnan(earned):  # neither has a finite merit
            rank = self._state.archive.rank
            return 1.0 if rank(point) < rank(step.centre) else 0.0
        return earned / (step.gain + TINY)

    def _follow_violation(self, step: StepNote, point: Point) -> bool:
        """Returns whether a result is infeasible, yet closes in on feasibility. A restoration in vain is a miss."""
        if not point.passes or step.is_probe:
            return False
        closes_in = self._feasibility.follow(step, point)
        if step.restores:
            self._missed = None
            if not closes_in and not point.feasible:
                self.radius = resized(self.radius, self.radius, 0.0)
        return closes_in

    def _resize(self, step: StepNote, ratio: float) -> None:
        size = self._state.scaling.size
        if ratio > 0:
            self.misses = 0
            self._missed = None
        else:
            self.misses += 1
            self._missed = step
        if ratio <= 0 and step.noise and self.misses <= 2 * size:
            # The noise is to blame, so the region stays wide enough for the objective's rise to show above it.
            if step.noise > 0.5:
                self.radius *= _DROWNED_GROWTH
            self.radius = min(self.radius, FIRST_RADIUS)
            return
        # Where spare workers probe the slopes, a miss is more surely the fault of its length.
        haste = max(1.0, self.misses / _PATIENCE, min(self.in_flight, _PATIENCE))
        pace = min(1.0, _SHRINKING_SIZE / size * haste)
        self.radius = resized(self.radius, step.length, ratio, pace, growth=min(1.0, _GROWING_SIZE / size))
