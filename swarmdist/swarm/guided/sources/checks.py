"""Simulating the cases that a promising design still lacks. Only then can it be recommended."""

import moocore
import numpy as np

from swarmdist.swarm.guided.casework import RESERVE
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.sources.leader import Leader
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point

_PATIENCE = 8.0  # times its cost that may be spent without a check: simulations against an answer at any time
_SETTLED = 0.004  # of the objective: a descent that expects less has little to add to a design that is checked now


class Checks(Source):
    name = "checks"

    def __init__(self, state: SearchState, leader: Leader) -> None:
        super().__init__(state)
        self._leader = leader

    def _candidate(self) -> tuple[Point, int] | None:
        """The best design that should beat all that are checked, and how many cases it lacks."""
        state, cases = self._state, self._state.casework
        if not cases or any(visit.note[0] is self for visit in cases.visits if not state.context.space._several):
            return None
        busy = {visit.record for visit in cases.visits}
        lacks = {own.point: cases.missing(own) for own in cases.records.values() if own.point and own not in busy}
        points = [point for point, count in lacks.items() if point.feasible and count <= cases.left]
        points = [*cases.verified, *(point for point in points if lacks[point])]
        unbeaten = moocore.is_nondominated([[*own.objectives, 0.0] for own in points]) if points else []
        found = [point for point, kept in zip(points, unbeaten, strict=True) if kept and lacks.get(point)]
        return (found[0], lacks[found[0]]) if found else None

    def claim(self, best: Point) -> float:
        """A check costs as much as several steps, so it waits until the descent has little more to give."""
        state, cases, descent = self._state, self._state.casework, self._leader.descent
        if cases and cases.suspect():
            return np.inf
        if not cases or not (found := self._candidate()):
            return 0.0
        point, cost = found
        least = _SETTLED * abs(point.objective)
        gain = min((own.objective for own in cases.verified), default=np.inf) - point.objective
        settled = descent and (descent.converged or max(point.objective - descent.merit, 0) + descent.gain < least)
        overdue = (
            cases.spent - cases.spent_by_check
            >= _PATIENCE * cost + (state.scaling.size + 2) * state.opening * cases.step
        )
        last_call = cases.left <= RESERVE * cost + cases.step
        due = state.context.space._several or (settled and gain > least) or overdue or last_call
        return np.inf if due else 0.0

    def propose(self, best: Point) -> Plan | None:
        """A plan's note is a suspect and its case. Without one, the design gets all that it lacks."""
        if self._state.casework and (suspect := self._state.casework.suspect()):
            return Plan(suspect[0].z, suspect, is_check=True)
        found = self._candidate() if self.claim(best) or not self._state.pending else None
        return found and Plan(found[0].z, is_check=True)
