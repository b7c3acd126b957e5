"""Simulating the cases that a promising design still lacks. Only then can it be recommended."""

import itertools
from collections.abc import Sequence

import moocore
import numpy as np

from swarmdist.swarm.guided.casework import RESERVE
from swarmdist.swarm.guided.local.descent import Descent
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.sources.leader import Leader
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point
from swarmdist.swarm.models.cases import Record

_PATIENCE = 8.0  # times its cost that may be spent without a check: simulations against an answer at any time
_SETTLED = 0.004  # of the objective: a descent that expects less has little to add to a design that is checked now


def unbeaten(checked: Sequence[Point], others: Sequence[Point]) -> Point | None:
    """The first of the others that no design beats."""
    kept = moocore.is_nondominated([[*own.objectives, 0.0] for own in (*checked, *others)]) if others else []
    return next(itertools.compress(others, kept[len(checked) :]), None)


def is_due(
    state: SearchState, descent: Descent | None, point: Point, checked: Sequence[Point], cost: float, idle: int
) -> bool:
    """A check costs as much as several steps, so it waits until the descent has little more to give. `idle`
    simulations have been spent since the last."""
    cases, least = state.casework, _SETTLED * abs(point.objective)
    left, step = (cases.left, cases.step) if cases else (state.context.simulations_left, 1.0)
    gain = min((own.objective for own in checked), default=np.inf) - point.objective
    settled = descent and (descent.converged or max(point.objective - descent.merit, 0) + descent.gain < least)
    overdue = idle >= _PATIENCE * cost + (state.scaling.size + 2) * state.opening * step
    return bool(
        state.context.space.several_objectives or (settled and gain > least) or overdue or left <= RESERVE * cost + step
    )


class Checks(Source):
    name = "checks"

    def __init__(self, state: SearchState, leader: Leader) -> None:
        super().__init__(state)
        self._leader = leader

    def _candidate(self) -> tuple[Point, Record] | None:
        """The best design that should beat all that are checked."""
        state, cases = self._state, self._state.casework
        if not cases or any(
            visit.note[0] is self for visit in cases.visits if not state.context.space.several_objectives
        ):
            return None
        busy = {visit.record for visit in cases.visits}
        records = {own.point: own for own in cases.records.values() if own.point and own not in busy}
        points = [point for point, own in records.items() if point.feasible and 0 < cases.missing(own) <= cases.left]
        point = unbeaten(self._verified(), points)
        return (point, records[point]) if point else None

    def _verified(self) -> list[Point]:
        return [own for own in self._state.casework.verified if own.feasible] if self._state.casework else []

    def claim(self, best: Point) -> float:
        state, cases = self._state, self._state.casework
        if cases and cases.suspect():
            return np.inf
        if not cases or not (found := self._candidate()):
            return 0.0
        point, record = found
        cost, idle = cases.missing(record), cases.spent - cases.spent_by_check
        return np.inf if is_due(state, self._leader.descent, point, self._verified(), cost, idle) else 0.0

    def propose(self, best: Point) -> Plan | None:
        """A plan's note is a record, and the case that is suspected. Without one, the design gets all that it lacks."""
        if self._state.casework and (suspect := self._state.casework.suspect()):
            return Plan(suspect[0].z, suspect, is_check=True)
        found = self._candidate() if self.claim(best) or not self._state.pending else None
        return found and Plan(found[0].z, (found[1], None), is_check=True)
