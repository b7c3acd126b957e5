"""A descent from the best design of an earlier run, where that is not the best of this one."""

from collections.abc import Sequence

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.local.descent import Descent, StepNote
from swarmdist.swarm.guided.local.rounding import designs
from swarmdist.swarm.guided.local.subproblem import Subproblem
from swarmdist.swarm.guided.local.trust_region import TrustRegion
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.sources.leader import Leader
from swarmdist.swarm.guided.sources.stencil import Stencil
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.interface import TrainingResult
from swarmdist.swarm.models import Modeller, Point
from swarmdist.swarm.models.correction import Correction
from swarmdist.swarm.models.training import evaluations

_RADIUS = 0.1  # of the box: reaching the new optimum at once against trusting a model that was made for the old one
_MISLEADING = 0.4  # of the changes from design to design: a coarse model that errs by more is dropped
_MISSES = 2  # in a row, after which it has no more to give
_TIGHTENING = 1.5e-3  # of the objective. Crowded results make a model too sure, and it would near limits from outside
_SETTLED = 1e-3  # of the objective: smaller gains on a coarse model are within its error


def _is_settled(step: StepNote) -> bool:
    """Whether a step from a feasible design promises too little to be simulated."""
    return step.centre.feasible and bool(step.length) and step.gain < _SETTLED * abs(step.merit)


class Transfer(Source):
    """Steps on the earlier run's results.

    Those of a coarse simulator are corrected, and kept from every other source in a state of their own.
    """

    name = "transfer"
    opens = True

    def __init__(self, state: SearchState, leader: Leader, stencil: Stencil) -> None:
        super().__init__(state)
        self._leader = leader
        self._stencil = stencil
        self._view = state  # the state that it steps on
        self._correction: Correction | None = None
        self._told_at_correction = -1  # results
        self._start: Array | None = None  # where the descent is to begin; None once the transfer has ended
        self._descent: Descent | None = None
        self._is_leaping = False
        self._untold: list[tuple[StepNote, Point]] = []  # results that the descent gets once they are corrected

    def begin(self, former_best: Array, coarse: Sequence[TrainingResult]) -> None:
        state = self._state
        self._start = former_best
        if coarse and state.worst_case:  # the corners need this simulator's own slopes
            self._stencil.focus(former_best)
        elif coarse and state.opening:
            modeller = Modeller(state.context.space, state.without)
            results = list(evaluations(modeller, coarse, former_best))
            if len(results) > state.scaling.size:
                self._correction = Correction(modeller, results)
                self._view = state.on(modeller)

    @property
    def place(self) -> Array | None:
        if self._start is not None and self._descent:
            return self._descent.centre.z
        return self._start

    def weight(self, best: Point | None) -> float:
        return 0.0 if self._start is None else np.inf

    def propose(self, best: Point | None) -> Plan | None:
        state = self._state
        if self._start is None or self._is_leaping or (state.opening and not self._correction):
            return None
        self._catch_up()
        if self._correction and self._correction.error > _MISLEADING:
            self._end()
            return None
        if self._descent is None:
            if self._correction and state.awaits_starts:  # the former best design is being simulated
                return None
            anchor = self._nearest_result(self._start)
            if anchor.is_training:
                return self._leap(anchor)
            self._descent = Descent(self._view, anchor, _RADIUS, _TIGHTENING)
        return self._step(self._descent)

    def tell(self, plan: Plan, point: Point) -> None:
        if plan.note:
            self._untold.append((plan.note, point))
        else:
            self._is_leaping = False
            self._start = point.z if point.ok else None

    def _catch_up(self) -> None:
        """Bring the correction up to date, and then give the descent its results."""
        archive, correction = self._state.archive, self._correction
        if correction and self._told_at_correction != archive.told:
            correction.refresh(archive.points)
            self._told_at_correction = archive.told
        for step, point in self._untold:
            step.descent.tell(step, correction.twins.get(point, point) if correction else point)
        self._untold = []

    def _nearest_result(self, z: Array) -> Point:
        """The result nearest a design. Of two at one place, it is that of this study."""

        def remoteness(point: Point) -> tuple[float, bool]:
            return round(float(np.linalg.norm(point.z - z)), 6), point.is_training

        return min(self._view.archive.results, key=remoteness)

    def _leap(self, anchor: Point) -> Plan | None:
        """A leap from a design that this study does not have, to the best that the model sees near it."""
        view = self._view
        region = TrustRegion(view, np.clip(anchor.z, 0.0, 1.0), _RADIUS)
        subproblem = Subproblem(view, view.fit(anchor, _RADIUS), region)
        relaxed = subproblem.solve(region.centre, region.low, region.high)
        found = designs(view, subproblem, relaxed, region.low, region.high)
        z = found[0].z if found else view.new_design(region.centre, patience=2)
        if z is None:
            self._start = None
            return None
        self._is_leaping = True
        return Plan(z)

    def _step(self, descent: Descent) -> Plan | None:
        """The descent's next step. With none, the transfer ends as soon as nothing of it is in flight."""
        if not self._has_ended(descent):
            plan = descent.propose()
            if plan and not self._has_ended(descent) and not _is_settled(plan.note):
                return plan
            if plan:
                descent.in_flight -= 1  # it is dropped
        if not descent.in_flight:
            self._end()
        return None

    def _has_ended(self, descent: Descent) -> bool:
        """Whether the descent has nothing more to do here. If that is because it is ahead, the leader takes it over."""
        best = self._state.archive.best
        if best and best.feasible:
            if descent.best is best and not self._correction:
                if not descent.in_flight:
                    self._leader.descent = descent
                return True
            deficit = descent.merit - descent.gain - best.objective
            if 0 < deficit < np.inf:
                return True
        return descent.misses >= (_MISSES if self._correction else self._state.scaling.size)

    def _end(self) -> None:
        """End the descent. Where a coarse model has led it ahead, another begins there on this simulator's results."""
        best, descent = self._state.archive.best, self._descent
        bar = best.objective if best and best.feasible else np.inf
        self._start = None
        if self._correction and descent and descent.merit <= bar and descent.merit < np.inf:
            self._start = descent.centre.z
            self._stencil.focus(descent.centre.z)
        self._correction = None
        self._view = self._state
        self._descent = None
