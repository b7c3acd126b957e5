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
from swarmdist.swarm.models.lessons import evaluations

_RADIUS = 0.1  # of the box: reaching the new optimum at once against trusting a model that was made for the old one
_MISLEADING = 0.4  # of the changes from design to design: a coarse model that errs by more is dropped
_MISSES = 2  # in a row, after which it has no more to give
_DOUBT = 1.5e-3  # of the objective. Crowded results make a model too sure, and it would near the limits from outside
_SETTLED = 1e-3  # of the objective: smaller gains on a coarse model are within its error


class Transfer(Source):
    """It steps on the earlier run's results. Those of another simulator are corrected, and kept from every other
    source in a state of their own."""

    name, opens = "transfer", True

    def __init__(self, state: SearchState, leader: Leader, stencil: Stencil) -> None:
        super().__init__(state)
        self._leader, self._stencil, self._view = leader, stencil, state
        self._correction: Correction | None = None
        self._former: Array | None = None  # until it has ended
        self._told, self._leaping = -1, False
        self._untold: list[tuple[StepNote, Point]] = []
        self.descent: Descent | None = None

    def begin(self, former: Array, coarse: Sequence[TrainingResult]) -> None:
        state, self._former = self._state, former
        modeller = Modeller(state.context.space, state.without)
        if coarse and state.spread:  # the corners need this simulator's own slopes
            self._stencil.focus(former)
        elif (
            coarse and state.opening and len(found := list(evaluations(modeller, coarse, former))) > state.scaling.size
        ):
            self._correction, self._view = Correction(modeller, found), state.on(modeller)

    @property
    def place(self) -> Array | None:
        return self.descent.centre.z if self.descent and self._former is not None else self._former

    def claim(self, best: Point | None) -> float:
        return 0.0 if self._former is None else np.inf

    def propose(self, best: Point | None) -> Plan | None:
        state = self._state
        if self._former is None or self._leaping or (state.opening and not self._correction):
            return None
        self._refresh()
        if self._correction and self._correction.error > _MISLEADING:
            self._end(self.descent)
            return None
        if self.descent is None:
            anchor = self._anchor(self._former)
            if anchor is None or anchor.is_lesson:
                return self._leap(anchor) if anchor else None
            self.descent = Descent(self._view, anchor, _RADIUS, _DOUBT)
        plan = None if self._has_ended(self.descent) else self.descent.propose()
        if plan and (self._has_ended(self.descent) or self._is_settled(plan.note)):
            self.descent.in_flight, plan = self.descent.in_flight - 1, None
        if not plan and not self.descent.in_flight:
            self._end(self.descent)
        return plan

    def _end(self, descent: Descent | None) -> None:
        """Where a coarse model has led to a design that is feasible, or nearly, this simulator's own models go on."""
        best = self._state.archive.best
        bar = best.objective if best and best.feasible else np.inf
        leads = self._correction and descent and descent.merit <= bar and descent.merit < np.inf
        self._former = descent.centre.z if descent and leads else None
        self._correction, self._view, self.descent = None, self._state, None
        if self._former is not None:
            self._stencil.focus(self._former)

    def _refresh(self) -> None:
        archive, correction = self._state.archive, self._correction
        if correction and self._told != archive.told:
            correction.refresh(archive.points)
            self._told = archive.told
        for step, point in self._untold:
            step.descent.tell(step, correction.twins.get(point, point) if correction else point)
        self._untold = []

    def _anchor(self, former: Array) -> Point | None:
        """The result nearest the former best design. None while that design is being simulated."""
        state, archive = self._state, self._view.archive
        if self._correction and state.adopted < len(state.context.starts):
            return None
        return min(archive.results, key=lambda own: (round(float(np.linalg.norm(own.z - former)), 6), own.is_lesson))

    def _leap(self, anchor: Point) -> Plan | None:
        """From a design that this study does not have, to the best that the model sees near it."""
        view = self._view
        region = TrustRegion(view, np.clip(anchor.z, 0.0, 1.0), _RADIUS)
        subproblem = Subproblem(view, view.fit(anchor, _RADIUS), region)
        relaxed = subproblem.solve(region.centre, region.low, region.high)
        found = [own.z for own in designs(view, subproblem, relaxed, region.low, region.high)]
        z = found[0] if found else view.new_design(region.centre, patience=2)
        self._leaping, self._former = z is not None, None if z is None else self._former
        return Plan.at(z)

    def _has_ended(self, descent: Descent) -> bool:
        best = self._state.archive.best
        if not self._correction and descent.best is best and best.feasible:
            self._leader.descent = self._leader.descent if descent.in_flight else descent
            return True
        behind = descent.merit - descent.gain - best.objective if best and best.feasible else 0.0
        patience = _MISSES if self._correction else self._state.scaling.size
        return 0 < behind < np.inf or descent.misses >= patience

    @staticmethod
    def _is_settled(step: StepNote) -> bool:
        return step.centre.feasible and bool(step.length) and step.gain < _SETTLED * abs(step.merit)

    def tell(self, plan: Plan, point: Point) -> None:
        if plan.note:
            self._untold.append((plan.note, point))
        else:
            self._leaping, self._former = False, point.z if point.ok else None
