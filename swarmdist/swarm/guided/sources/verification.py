"""Verifying a promising design: first in the cases that it lacks, and then at the worst corners of its tolerances.

Only then can it be recommended. The journal has the simulations of the two stages under "checks" and "corners".
"""

import contextlib
from collections.abc import Sequence

import moocore
import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.case_selection import Check
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.sources.leader import Leader
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point
from swarmdist.swarm.models.numerics import TINY
from swarmdist.swarm.models.row_model import WorstCorners, corner_towards
from swarmdist.swarm.models.worst_case import WorstCaseModel

_PATIENCE = 8.0  # times its cost that may be spent without a verification: simulations against an answer at any time
_SETTLED = 0.004  # of the objective: a descent that expects less has little to add to a design that is verified now
_RESERVE = 1.5  # verifications that the end of the budget must have room for
_NEAR_FAILURE = 0.2  # of the box


def _first_unbeaten(verified: Sequence[Point], others: Sequence[Point]) -> Point | None:
    """The first of the `others` that no design beats."""
    if not others:
        return None
    # The further column lets one objective pass for a front.
    unbeaten = moocore.is_nondominated([[*point.objectives, 0.0] for point in (*verified, *others)])
    found = np.flatnonzero(unbeaten[len(verified) :])
    return others[found[0]] if found.size else None


class Verification(Source):
    """Decides when a design is worth verifying, and proposes what it lacks.

    Two designs may be in the two stages at once. That at its corners goes first, since it is nearer an answer.
    """

    name = "checks"

    def __init__(self, state: SearchState, leader: Leader | None) -> None:
        super().__init__(state)
        self._leader = leader
        self._corners_were_asked = False  # in this turn
        self._subject: Point | None = None  # the design whose corners are being simulated
        self._corners_in_flight: list[Array] = []
        self._lost: set[Point] = set()  # the designs that have not passed at their corners
        self._told_at_verdict = 0  # results, at the last verdict on corners or else at its first turn

    @property
    def place(self) -> Array | None:
        return self._subject.z if self._subject else None

    def proposer(self, plan: Plan) -> str:
        return "checks" if plan.check else "corners"

    def claim(self, best: Point) -> float:
        corners_are_due = self.corners_are_due(best)
        cases_are_due = self._cases_are_due()
        self._corners_were_asked = False
        self.has_spare_work = corners_are_due and not cases_are_due  # cases must not jump the queue with the corners
        return np.inf if corners_are_due or cases_are_due else 0.0

    def propose(self, best: Point) -> Plan | None:
        """A corner, or else a check of cases. One that is not due is proposed only when nothing is in flight."""
        if self._state.worst_case and not self._corners_were_asked:
            self._corners_were_asked = True
            plan = None
            with contextlib.suppress(np.linalg.LinAlgError):  # cases need no worst-case model
                plan = self.next_corner(best)
            if plan or self.has_spare_work:
                return plan
        return self._next_check()

    def _is_due(self, point: Point, verified: Sequence[Point], cost: float, spent_since: int) -> bool:
        """Whether to spend `cost` simulations on a design now. `spent_since` have gone by since the last verification.

        That costs as much as several steps, so it waits until the descent has little more to give, or it is overdue, or
        the budget is about to end. The members of a front do not wait.
        """
        state = self._state
        if state.context.space.several_objectives:
            return True
        left = state.cases.simulations_left if state.cases else state.context.simulations_left
        per_design = state.cases.cases_per_design if state.cases else 1.0
        if left <= _RESERVE * cost + per_design:
            return True
        patience = _PATIENCE * cost
        if state.opening:
            patience += (state.scaling.size + 2) * per_design
        if spent_since >= patience:
            return True

        descent = self._leader.descent if self._leader else None
        if descent is None:
            return False
        least = _SETTLED * abs(point.objective)
        still_expected = max(point.objective - descent.merit, 0) + descent.gain
        gain = min((other.objective for other in verified), default=np.inf) - point.objective
        return (descent.converged or still_expected < least) and gain > least

    # Cases

    def _cases_are_due(self) -> bool:
        cases = self._state.cases
        if not cases:
            return False
        if cases.suspect():
            return True
        check = self._case_candidate()
        if not check or not check.record.point:
            return False
        spent_since = cases.spent - cases.spent_at_verification
        return self._is_due(check.record.point, self._passed_cases(), cases.missing(check.record), spent_since)

    def _next_check(self) -> Plan | None:
        cases = self._state.cases
        if not cases:
            return None
        check = cases.suspect()
        if not check and (self._cases_are_due() or not self._state.pending):
            check = self._case_candidate()
        return Plan(check.record.z, check=check) if check else None

    def _passed_cases(self) -> list[Point]:
        assert self._state.cases
        return [point for point in self._state.cases.verified if point.feasible]

    def _case_candidate(self) -> Check | None:
        """The best design that lacks cases, and should beat all that have passed. Only a front checks many at once."""
        cases = self._state.cases
        assert cases
        if not self._state.context.space.several_objectives and any(visit.is_check for visit in cases.visits):
            return None
        busy = cases.busy_records()
        hopeful = {}
        for record in cases.records.values():
            is_affordable = 0 < cases.missing(record) <= cases.simulations_left
            if record.point and record.point.feasible and record not in busy and is_affordable:
                hopeful[record.point] = record
        point = _first_unbeaten(self._passed_cases(), list(hopeful))
        return Check(hopeful[point]) if point else None

    # Corners

    @property
    def _worst_case(self) -> WorstCaseModel:
        assert self._state.worst_case
        return self._state.worst_case

    def corners_are_due(self, best: Point) -> bool:
        """Whether corners are to be simulated now. With cases, this also sets simulations aside for them."""
        state = self._state
        if not state.worst_case:
            return False
        if not self._told_at_verdict:
            self._told_at_verdict = state.archive.told
        if self._subject:
            return True
        if state.cases and state.worst_case.model:
            state.cases.kept_for_corners = self._corner_count(best) * state.cases.cases_per_design
        point = self._corner_candidate()
        if not point:
            return False
        if state.cases:  # the design has waited for its cases already
            return True
        cost = self._corner_count(point)
        verified = [other for other in state.archive.points if state.worst_case.is_verified(other)]
        spent_since = state.archive.told - self._told_at_verdict
        return cost <= state.context.simulations_left and self._is_due(point, verified, cost, spent_since)

    def next_corner(self, best: Point) -> Plan | None:
        """The next corner of the design being verified. A plan's note is that design, and the corner."""
        if not self._subject and (self.corners_are_due(best) or not self._state.pending):
            self._subject = self._corner_candidate()
        point = self._subject
        if not point:
            return None
        worst_case = self._worst_case
        worst_case.refresh(point.z)
        lacking = [] if point in self._lost else self._lacking(point, worst_case.worst_corners(point))
        if not lacking:
            self._judge(point)
            return None
        corner = lacking[0]
        self._corners_in_flight.append(corner)
        low, high = worst_case.box(point.z)
        return Plan(
            np.where(corner > 0, high, low),
            note=(point, corner),
            design=worst_case.part(point, corner),
            corner_of=worst_case.designs[point],
        )

    def tell(self, plan: Plan, point: Point) -> None:
        """Take in the result at a corner. Those of cases go to the case selection."""
        design, corner = plan.note
        self._corners_in_flight = [other for other in self._corners_in_flight if other is not corner]
        if not point.ok:
            self._lost.add(design)
            self._state.archive.withdraw(design)
        if self._subject:
            self._judge(self._subject)

    def judge_known_corners(self) -> None:
        """Give the best design its verdict if that needs no simulation, as when an earlier run had its corners."""
        if self._state.worst_case:
            point = self._subject or self._corner_candidate()
            if point:
                self._judge(point)

    def _corner_candidate(self) -> Point | None:
        """The best design that should beat all that are verified. With cases, it has passed them all."""
        state, worst_case = self._state, self._worst_case
        if not worst_case.model:
            return None
        points = state.cases.verified if state.cases else state.archive.points
        hopeful = [
            point for point in points if point.feasible and point in worst_case.designs and point not in self._lost
        ]
        verified = [point for point in hopeful if worst_case.is_verified(point)]
        return _first_unbeaten(verified, [point for point in hopeful if point not in verified])

    def _corner_count(self, point: Point) -> int:
        return len(self._lacking(point, self._worst_case.worst_corners(point)))

    def _lacking(self, point: Point, worst: WorstCorners) -> list[Array]:
        """The corners that a design still needs, the likeliest to fail first. No design passes without any."""
        worst_case = self._worst_case
        covered = list(worst_case.simulated_corners(point).values())
        if point is self._subject:
            covered += self._corners_in_flight
        lacking = []
        risky = self._towards_failure(point)
        if risky is not None and worst_case.part(point, risky) not in [worst_case.part(point, c) for c in covered]:
            lacking.append(risky)
        lacking += worst.corners_needed(covered + lacking)
        if not lacking and not covered:
            return [-np.ones(len(point.z))]
        return lacking

    def _towards_failure(self, point: Point) -> Array | None:
        """The corner that faces the nearest failure or broken flag, if that is near. Those have no slope to go by."""
        offsets = []
        for other in self._state.archive.points:
            was_withdrawn = not other.ok and other in self._worst_case.nominal
            if not other.passes and not was_withdrawn:
                offsets.append(other.z - point.z)
        if not offsets:
            return None
        nearest = min(offsets, key=lambda offset: float(offset @ offset))
        return corner_towards(nearest) if np.abs(nearest).max() < _NEAR_FAILURE else None

    def _judge(self, point: Point) -> None:
        """Judge a design by its corners so far, and end its verification if there is nothing more to simulate."""
        worst_case = self._worst_case
        worst_case.refresh(point.z)
        worst = worst_case.worst_corners(point)
        results = list(worst_case.simulated_corners(point))
        is_complete = not self._lacking(point, worst) and not self._corners_in_flight
        has_held = all(result.ok and worst_case.nominal[result].rows.max() <= 0 for result in results)
        breaks_elsewhere = is_complete and worst.values.max(initial=0.0) > 0  # by the model
        if (not has_held or breaks_elsewhere) and point not in self._lost:
            worst_case.note_miss()
            self._lost.add(point)

        if point in self._lost and not self._corners_in_flight:
            point.cheap_violation = TINY  # which no later estimate of its rows undoes
            point.feasible = False
        elif is_complete:
            worst_case.note_pass(point, results)
        else:
            return
        self._subject = None
        self._told_at_verdict = self._state.archive.told
        worst_case.update_archive()
