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
_WEIGHT = 0.25  # per variable, since a hop costs in proportion to them
_LOW_WEIGHT = 0.5  # where there is no slope to follow
_DIGITS = 1e-5
_CREEPING = 3  # results per variable that do not halve the violation, after which other starts get the turns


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

    def _has_work(self) -> bool:
        state = self._state
        has_converged = self.descent is not None and self.descent.converged
        return bool(state.exploring) and not has_converged and not state.scaling.in_order.all()

    def weight(self, best: Point) -> float:
        state = self._state
        if self.descent and self.descent.best is not best:
            self.descent.follow(best)
        if not self._has_work():
            return 0.0
        if not self.descent or state.context.hurry:
            return np.inf
        if not best.passes:
            return state.exploring * _LOW_WEIGHT

        size = state.scaling.size
        if self.descent.creeping > _CREEPING * (size + 2):
            return 0.0
        if state.scaling.discrete.all() and not len(best.rows):  # steps of the swarm do as well, and go further
            return state.exploring * _LOW_WEIGHT
        if self._is_polishing(self.descent, best):
            return state.exploring * _LOW_WEIGHT
        if state.archive.told < _ALONE * (size + 2) and not state.settling and not state.modeller.patchy:
            return np.inf
        if self._is_found_by_another(best) and not state.estimates:  # one step shows its worth
            return np.inf
        return state.exploring * _WEIGHT * size

    def _is_found_by_another(self, best: Point) -> bool:
        """Whether another source has found the best design since this one's last turn."""
        return best is not self._best_at_last_turn and best is not self._last_result

    def _is_polishing(self, descent: Descent, best: Point) -> bool:
        """Whether its steps only add digits: beside the objective, and beside what the search has gained."""
        if not best.feasible or self._state.estimates:
            return False
        if self._is_found_by_another(best):
            return False
        first = self._state.archive.results[: self._state.scaling.size + 1]
        spread = max(abs(point.objective - best.objective) for point in first)
        return descent.gain < _DIGITS * min(abs(best.objective), spread)

    def propose(self, best: Point) -> Plan | None:
        state = self._state
        if self.descent is None:
            radius = min(2 * self._stencil.radius, FIRST_RADIUS) if self._stencil.radius else FIRST_RADIUS
            self.descent = Descent(state, best, radius)
        self._best_at_last_turn = best
        if not self._has_work():
            return None
        plan = self.descent.propose()
        if plan and best.feasible and not state.estimates:
            plan.promise = plan.note.gain
        return plan

    def tell(self, plan: Plan, point: Point) -> None:
        self._last_result = point
        plan.note.descent.tell(plan.note, point)
