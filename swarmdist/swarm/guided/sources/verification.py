"""Verifying a promising design: first in the cases that it lacks, and then at the worst corners of its tolerances.

Only then can it be recommended. The journal has the simulations of the two stages under "checks" and "corners".
"""

import contextlib
from collections.abc import Sequence

import moocore
import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.designs import design_key
from swarmdist.swarm.guided.case_selection import CaseSelection, Check
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.sources.leader import Leader
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point
from swarmdist.swarm.models.case_corners import CaseCorners, Need
from swarmdist.swarm.models.imputation import CaseRecord
from swarmdist.swarm.models.numerics import TINY
from swarmdist.swarm.models.row_model import corner_towards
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
        self._in_flight: list[Need] = []  # of its corners
        self._lost: set[Point] = set()  # the designs that have not passed at their corners
        self._told_at_verdict = 0  # results, at the last verdict on corners or else at its first turn

    @property
    def place(self) -> Array | None:
        return self._subject.z if self._subject else None

    def proposer(self, plan: Plan) -> str:
        return "checks" if plan.check else "corners"

    def weight(self, best: Point) -> float:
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

    @property
    def _designs_left(self) -> float:
        """How many designs or corners the budget has room for, if each takes every case."""
        context = self._state.context
        return context.simulations_left / max(len(context.space.evaluator.cases), 1)

    def _is_due(self, point: Point, verified: Sequence[Point], cost: float, spent_since: int) -> bool:
        """Whether to spend `cost` simulations on a design now. `spent_since` have gone by since the last verification.

        That costs as much as several steps, so it waits until the descent has little more to give, or it is overdue, or
        the budget is about to end. The members of a front do not wait.
        """
        state = self._state
        if state.context.space.several_objectives:
            return True
        left = state.cases.simulations_left if state.cases else self._designs_left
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
        room = cases.simulations_left
        if not self._state.context.checked_corners:  # any chance of an answer is worth the corners' reserve
            room += cases.kept_for_corners
        hopeful = {}
        for record in cases.records.values():
            is_affordable = 0 < cases.missing(record) <= room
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
            state.cases.kept_for_corners = self._cost_of_corners(best, state.cases)
        point = self._corner_candidate()
        if not point:
            return False
        if state.cases or state.worst_case.is_verified(point):  # it has waited for its cases already, or is an answer
            return True
        cost = self._corner_count(point)
        verified = [other for other in state.archive.points if state.worst_case.is_verified(other)]
        spent_since = state.archive.told - self._told_at_verdict
        return cost <= self._designs_left and self._is_due(point, verified, cost, spent_since)

    def next_corner(self, best: Point) -> Plan | None:
        """The next corner of the design being verified. A plan's note is that design, and what it needs."""
        if not self._subject and (self.corners_are_due(best) or not self._state.pending):
            self._subject = self._corner_candidate()
        point = self._subject
        if not point:
            return None
        worst_case = self._worst_case
        worst_case.refresh(point.z)
        need = None if point in self._lost or not self._has_held(point) else self._next_need(point)
        if not need:
            self._judge(point)
            return None
        self._in_flight.append(need)
        low, high = worst_case.box(point.z)
        return Plan(
            np.where(need.corner > 0, high, low),
            note=(point, need),
            design=worst_case.part(point, need.corner),
            corner_of=worst_case.designs[point],
            cases=need.cases,
        )

    def tell(self, plan: Plan, point: Point) -> None:
        """Take in the result at a corner. Those of cases go to the case selection."""
        design, need = plan.note
        self._in_flight = [other for other in self._in_flight if other is not need]
        if not point.ok:
            self._lost.add(design)
            self._state.archive.withdraw(design)
        elif not self._is_met(design, need):  # to ask again would bring the same answer, for ever
            self._lost.add(design)
        if self._subject:
            self._judge(self._subject)

    def judge_known_corners(self) -> None:
        """Pass the best designs for which that needs no simulation, as when an earlier run had their corners."""
        worst_case = self._state.worst_case
        if not worst_case:
            return
        kept = set(self._state.archive.points)
        sound = [point for point in self._designs() if point in kept and self._has_met_its_limits(point)]
        verified = [point for point in sound if worst_case.is_verified(point)]
        for point in sorted(sound, key=lambda point: list(point.objectives)):
            if point in verified or point is self._subject or not _first_unbeaten(verified, [point]):
                continue
            with contextlib.suppress(np.linalg.LinAlgError):
                if self._passes_on_known_corners(point):
                    worst_case.note_pass(point, list(worst_case.simulated_corners(point)))
                    worst_case.update_archive()
                    verified.append(point)

    def _passes_on_known_corners(self, point: Point) -> bool:
        worst_case = self._worst_case
        if not worst_case.simulated_corners(point) or not self._has_held(point):
            return False
        worst_case.refresh(point.z)
        return bool(worst_case.model) and not self._next_need(point) and not self._breaks_by_the_model(point)

    def _designs(self) -> list[Point]:
        """The designs of this run that may yet pass at their corners, or have. With cases, they have passed those."""
        state = self._state
        points = state.cases.verified if state.cases else state.archive.points
        return [point for point in points if point in self._worst_case.designs and point not in self._lost]

    def _has_met_its_limits(self, point: Point) -> bool:
        """Whether a design was feasible as it was simulated, whatever is estimated of its corners."""
        return point.ok and self._worst_case.nominal[point].feasible

    def _corner_candidate(self) -> Point | None:
        """A verified design that a later failure has put in doubt, or else the best that should beat all those."""
        worst_case = self._worst_case
        if not worst_case.model:
            return None
        hopeful = [point for point in self._designs() if point.feasible]
        verified = [point for point in hopeful if worst_case.is_verified(point)]
        unverified = [point for point in hopeful if point not in verified]
        return self._in_doubt(verified) or _first_unbeaten(verified, unverified)

    def _in_doubt(self, verified: list[Point]) -> Point | None:
        """A recommended design that has yet to be tried at the corner which faces a failure."""
        if all(point.passes for point in self._state.archive.points):
            return None
        for point in verified:
            rivals = [other for other in verified if other is not point]
            if _first_unbeaten(rivals, [point]) and self._towards_failure(point) is not None and self._lacking(point):
                return point
        return None

    def _cost_of_corners(self, point: Point, cases: CaseSelection) -> float:
        """The simulations to expect: a corner in every case, and in those that govern one more for each tolerance."""
        corners = self._corner_count(point) + len(self._state.context.space.evaluator.corners.columns)
        return len(self._state.context.cases) + corners * cases.cases_per_design

    def _corner_count(self, point: Point) -> int:
        return len(self._lacking(point))

    def _next_need(self, point: Point) -> Need | None:
        """First the corners that the worst-case model names, and then those that single cases need."""
        lacking = self._lacking(point)
        if lacking:
            return Need(lacking[0], [])
        state, worst_case = self._state, self._worst_case
        in_flight = self._in_flight if point is self._subject else []
        if not state.cases or worst_case.is_verified(point) or not all(need.cases for need in in_flight):
            return None
        simulated = [
            Need(corner, list(self._record(result).by_case))
            for result, corner in worst_case.simulated_corners(point).items()
        ]
        low, high = worst_case.box(point.z)
        inactive, _ = state.inactive_axes(point.z)
        records = list(state.cases.records.values())
        by_case = CaseCorners(state.modeller, self._record(point), records, (high - low) / 2, ~inactive)
        return by_case.next_need(simulated, in_flight)

    def _record(self, point: Point) -> CaseRecord:
        assert self._state.cases
        return self._state.cases.records[design_key(self._worst_case.designs[point])]

    def _is_met(self, point: Point, need: Need) -> bool:
        """Whether the results have a corner in the cases that were asked for, or show that the design is lost."""
        worst_case = self._worst_case
        if point not in worst_case.designs:
            return False
        part = worst_case.part(point, need.corner)
        for result in worst_case.simulated_corners(point):
            if worst_case.designs[result] == part:
                return not self._has_held(point) or all(case in self._record(result).by_case for case in need.cases)
        return False

    def _lacking(self, point: Point) -> list[Array]:
        """The corners that a design still needs, the likeliest to fail first. No design passes without any."""
        worst_case = self._worst_case
        covered = list(worst_case.simulated_corners(point).values())
        if point is self._subject:
            covered += [need.corner for need in self._in_flight]
        parts = [worst_case.part(point, corner) for corner in covered]
        lacking = []
        risky = self._towards_failure(point)
        if risky is not None and worst_case.part(point, risky) not in parts:
            lacking.append(risky)
        if worst_case.is_verified(point):  # it has had those that the model named
            return lacking
        for corner in worst_case.worst_corners(point).corners_needed(covered + lacking):
            if worst_case.part(point, corner) not in parts:  # they differ only in an inactive variable
                lacking.append(corner)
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

    def _has_held(self, point: Point) -> bool:
        """Whether no simulation at a design's corners has failed, or broken a limit."""
        for result in self._worst_case.simulated_corners(point):
            if not result.ok:
                return False
            if self._state.cases:  # its point has imputed rows too
                if self._record(result).is_broken:
                    return False
            elif self._worst_case.nominal[result].rows.max() > 0:
                return False
        return True

    def _breaks_by_the_model(self, point: Point) -> bool:
        return bool(self._worst_case.worst_corners(point).values.max(initial=0.0) > 0)

    def _judge(self, point: Point) -> None:
        """Judge a design by its corners so far, and end its verification if there is nothing more to simulate."""
        worst_case = self._worst_case
        worst_case.refresh(point.z)
        is_open = point not in self._lost
        has_held = is_open and self._has_held(point)
        is_complete = has_held and not self._in_flight and not self._next_need(point)
        is_new_pass = is_complete and not worst_case.is_verified(point)
        if is_open and (not has_held or (is_new_pass and self._breaks_by_the_model(point))):
            worst_case.note_miss()
            self._lost.add(point)

        if point in self._lost and not self._in_flight:
            point.cheap_violation = TINY  # which no later estimate of its rows undoes
            point.feasible = False
            worst_case.take_back_pass(point)
        elif is_new_pass:
            worst_case.note_pass(point, list(worst_case.simulated_corners(point)))
        elif not is_complete:
            return
        self._subject = None
        self._told_at_verdict = self._state.archive.told
        worst_case.update_archive()
