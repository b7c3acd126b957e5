"""The descent from the best design."""

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.local.descent import Descent
from swarmdist.swarm.guided.local.trust_region import FIRST_RADIUS
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.sources.stencil import Stencil
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point

_ALONE = 8  # results per variable before the other sources get turns; most problems are solved by then
_WEIGHT = 0.25  # per variable, since a restart costs in proportion to them
_FLAGGED_WEIGHT = 0.5  # while the best design breaks a flag


class Leader(Source):
    name = "descent"

    def __init__(self, state: SearchState, stencil: Stencil) -> None:
        super().__init__(state)
        self._stencil = stencil
        self._best_at_last_turn: Point | None = None
        self._last_result: Point | None = None
        self.descent: Descent | None = None

    @property
    def place(self) -> Array | None:
        return self.descent.centre.z if self.descent else None

    def weight(self, best: Point) -> float:
        state = self._state
        if self.descent and self.descent.best is not best:
            self.descent.follow(best)
        if not state.exploring or (self.descent and self.descent.converged):
            return 0.0
        if not self.descent or state.context.hurry:
            return np.inf
        if not best.passes:
            return state.exploring * _FLAGGED_WEIGHT

        size = state.scaling.size
        if state.archive.told < _ALONE * (size + 2) and not state.settling and not state.modeller.patchy:
            return np.inf
        found_by_another = best is not self._best_at_last_turn and best is not self._last_result
        if found_by_another and not state.estimates:  # one step shows its worth
            return np.inf
        return state.exploring * (_WEIGHT * size)

    def propose(self, best: Point) -> Plan | None:
        state = self._state
        if self.descent is None:
            radius = min(2 * self._stencil.radius, FIRST_RADIUS) if self._stencil.radius else FIRST_RADIUS
            self.descent = Descent(state, best, radius)
        self._best_at_last_turn = best
        if not state.exploring:
            return None
        plan = self.descent.propose()
        if plan and best.feasible and not state.estimates:
            plan.promise = plan.note.gain
        return plan

    def tell(self, plan: Plan, point: Point) -> None:
        self._last_result = point
        plan.note.descent.tell(plan.note, point)
