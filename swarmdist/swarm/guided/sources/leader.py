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
_CLAIM = 0.25  # per variable, since a restart costs in proportion to them


class Leader(Source):
    name = "descent"

    def __init__(self, state: SearchState, stencil: Stencil) -> None:
        super().__init__(state)
        self._stencil = stencil
        self._seen: list[Point | None] = [None, None]  # the best at its last turn, and its last result
        self.descent: Descent | None = None

    @property
    def place(self) -> Array | None:
        return self.descent.centre.z if self.descent else None

    def claim(self, best: Point) -> float:
        state, size = self._state, self._state.scaling.size
        if self.descent and self.descent.best is not best:
            self.descent.follow(best)
        if not state.exploring or (self.descent and self.descent.converged):
            return 0.0
        early = state.archive.told < _ALONE * (size + 2) and not (state.settling or state.modeller.patchy)
        fresh = best not in self._seen and not state.estimates  # another source has found it: one step shows its worth
        first = not self.descent or state.context.hurry or (best.passes and (early or fresh))
        return np.inf if first else state.exploring * (_CLAIM * size if best.passes else 0.5)

    def propose(self, best: Point) -> Plan | None:
        state, radius = self._state, min(2 * self._stencil.radius or np.inf, FIRST_RADIUS)
        self.descent, self._seen[0] = self.descent or Descent(state, best, radius), best
        if (plan := self.descent.propose() if state.exploring else None) and best.feasible and not state.estimates:
            plan.promise = plan.note.gain
        return plan

    def tell(self, plan: Plan, point: Point) -> None:
        self._seen[1] = point
        plan.note.descent.tell(plan.note, point)
