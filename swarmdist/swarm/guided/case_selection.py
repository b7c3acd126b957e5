"""Case selection: which cases of a design are simulated, and in what order."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.variables import Design
from swarmdist.swarm.interface import Context, Evaluation
from swarmdist.swarm.models import Modeller, Point
from swarmdist.swarm.models.cokriging import interpolation_weights
from swarmdist.swarm.models.imputation import CaseRecord, Imputation
from swarmdist.swarm.models.numerics import ROUNDING, TINY, squared_distances
from swarmdist.swarm.models.worst_case import WorstCaseModel

_NEIGHBOURS = 4  # records per variable, and for two more, that a new result imputes anew: freshness against time
_SURVEYS = 4  # of the records that have the most cases, which always join those
_SAME = 1e-14  # of the box
# A row's uncertainty is its change among the nearest designs. These are shares of that.
_NEAR_LIMIT = 0.5  # so near its limit, a row may govern
_CLOSE = 0.1  # a rival so near the worst case is simulated too
_TIE = 0.01  # cases so alike are one


class Check(NamedTuple):
    """A return to a known design: for one case, or for all that it lacks."""

    record: CaseRecord
    case: int | None = None


class Risks(NamedTuple):
    """For each case, how near it comes to a limit or to deciding an objective, in units of the uncertainty."""

    of_any_row: Array
    of_governed_rows: Array


@dataclass(eq=False)
class Visit:
    """Some cases that are to be simulated for one design."""

    z: Array
    waiting: deque[int]
    owner: Any
    record: CaseRecord | None = None  # of a new design, from its first result on
    is_check: bool = False
    is_corner: bool = False
    to_the_end: bool = False  # it goes on though the design is lost
    in_flight: set[int] = field(default_factory=set)


class CaseSelection:
    """Plans the cases of each design, and gives the archive one point for it, with the missing cases imputed."""

    def __init__(self, context: Context, modeller: Modeller, worst_case: WorstCaseModel | None) -> None:
        self._context = context
        self._scaling = modeller.scaling
        self._archive = modeller.archive
        self._worst_case = worst_case
        self._numbers = {name: number for number, name in enumerate(context.cases)}
        self._count = len(context.cases)
        self.records: dict[Key, CaseRecord] = {}
        self.visits: list[Visit] = []
        self.verified: list[Point] = []  # the designs that have passed every case
        self.spent = 0  # simulations
        self.spent_at_verification = 0  # when a design last passed every case
        self.kept_for_corners = 0.0  # simulations that a design's corners take after its cases
        self._stale: dict[CaseRecord, None] = {}  # the records whose points are out of date, in order
        self._latest: Imputation | None = None
        self._failures: list[tuple[Array, int]] = []  # a design and its case, whose neighbour has yet to be looked at

    @property
    def simulations_left(self) -> float:
        """The simulations that may still be spent on cases."""
        return self._context.simulations_left - self.kept_for_corners

    @property
    def cases_per_design(self) -> float:
        return self.spent / max(self._archive.told, 1)

    @property
    def must_wait(self) -> bool:
        """Whether one more design would use up the room for checking those that are in flight."""
        step = self.cases_per_design
        if self.simulations_left < step and any(visit.is_corner for visit in self.visits):
            return True
        return bool(self.visits) and self._count - step <= self.simulations_left < self._count + step

    def missing(self, record: CaseRecord) -> int:
        """How many cases a design lacks."""
        return self._count - len(record.by_case)

    def busy_records(self) -> set[CaseRecord | None]:
        """The records that a visit is at."""
        return {visit.record for visit in self.visits}

    def next_waiting(self) -> Visit | None:
        """The oldest visit with a case that has yet to be started."""
        for visit in self.visits:
            if visit.waiting:
                return visit
        return None

    # Planning

    def visit(self, z: Array, owner: Any, survey: bool) -> Visit:
        """Plan the cases that may govern at a new design. With `survey`, add those that no design has had."""
        untried = self._untried() if survey else []
        cases = dict.fromkeys([*self._required(), *self._governing(z), *untried])
        self.visits.append(Visit(z, deque(cases), owner, to_the_end=bool(untried)))
        return self.visits[-1]

    def corner(self, z: Array, part: Design, cases: Sequence[int], owner: Any) -> Visit:
        """Plan some cases of a corner, by default those that may govern. It may have had others already."""
        record = self.records.get(design_key(part))
        wanted = list(dict.fromkeys([*self._required(), *(cases or self._governing(z))]))
        lacking = [case for case in wanted if not record or case not in record.by_case]
        self.visits.append(Visit(z, deque(lacking or wanted), owner, record, is_corner=True))
        return self.visits[-1]

    def check(self, check: Check, owner: Any, survey: bool) -> Visit:
        """Plan the cases of a check, the riskiest first. With `survey`, those that no design has had come before."""
        record = check.record
        if check.case is None:
            order, _ = self._by_risk(record.z)
            untried = self._untried() if survey else []
            cases = [
                case for case in dict.fromkeys([*self._required(), *untried, *order]) if case not in record.by_case
            ]
        else:
            self._failures.pop()  # the one that made it a suspect
            cases = [check.case]
        self.visits.append(Visit(record.z, deque(cases), owner, record, is_check=True))
        return self.visits[-1]

    def suspect(self) -> Check | None:
        """A design that lacks a case which has failed next to it. Until it has that, it hides the failures' edge."""
        busy = self.busy_records()
        while self._failures:
            z, case = self._failures[-1]
            near = self._near(z, with_failed=False)
            if near and near[0].point and near[0] not in busy and case not in near[0].by_case:
                return Check(near[0], case)
            self._failures.pop()
        return None

    def _governing(self, z: Array) -> list[int]:
        """The cases that may govern at a design, or else the riskiest one."""
        order, risks = self._by_risk(z)
        return [case for case in order if risks.of_governed_rows[case] > -_NEAR_LIMIT] or order[:1]

    def _required(self) -> list[int]:
        return [self._numbers[name] for name in self._context.space.required_cases]

    def _untried(self) -> list[int]:
        """The cases that no design has had, or is to have."""
        tried = {case for record in self.records.values() for case in record.by_case}
        for visit in self.visits:
            tried.update(visit.waiting, visit.in_flight)
        return [case for case in range(self._count) if case not in tried]

    def _by_risk(self, z: Array) -> tuple[list[int], Risks]:
        """All cases at a design, with first those that may govern, and their risks."""
        if len(self._required()) < self._count:
            risks = self.risks(z)
        else:
            risks = Risks(np.zeros(self._count), np.zeros(self._count))
        order = np.lexsort([-risks.of_any_row, -np.maximum(risks.of_governed_rows, -_NEAR_LIMIT)])
        return order.tolist(), risks

    def risks(self, z: Array) -> Risks:
        """The risks at a design, by interpolation of the records near it. A case that failed near it comes first."""
        of_any = np.full(self._count, -np.inf)
        of_governed = np.full(self._count, -np.inf)
        imputation = self._latest if self._context.hurry else self._imputation(z)
        if not imputation:
            return Risks(of_any, of_governed)
        places = np.array([record.z for record in imputation.records])
        nearest = np.argsort(self._squared_distances(z, places), kind="stable")
        weights = interpolation_weights(self._scaling, places[nearest], z[None])[0]
        for expression, table in imputation.tables.items():
            rivals = imputation.rivals[expression]
            foreseen = np.tensordot(weights, table[nearest], 1)  # for each case and row
            tops = np.where(rivals, [*table[nearest[:3]], foreseen], -np.inf).max(axis=1)
            uncertainties = np.ptp(tops, axis=0) + ROUNDING * np.abs(tops).max(axis=0) + TINY
            worst = tops[-1]
            if expression > 0:
                rise = self._worst_case.largest_rise(expression) if self._worst_case else 0.0
                scores = (foreseen + rise) / uncertainties
            else:
                scores = (foreseen - worst.max()) / uncertainties - _NEAR_LIMIT / 2
                scores[:, np.ptp(foreseen, axis=0) <= _TIE * uncertainties] = -np.inf  # any case will do
            governs = rivals
            if expression not in imputation.fields:
                governs = rivals & (foreseen >= worst - _CLOSE * uncertainties)
            of_any = np.maximum(of_any, scores.max(axis=1))
            of_governed = np.maximum(of_governed, np.where(governs, scores, -np.inf).max(axis=1))
        failed = self._failed_near(z)
        of_any[failed] = of_governed[failed] = np.inf
        return Risks(of_any, of_governed)

    def _failed_near(self, z: Array) -> list[int]:
        """The cases that have failed near a design."""
        records = list(self.records.values())
        if not any(record.failed for record in records):
            return []
        distances = self._squared_distances(z, np.array([record.z for record in records]))
        return [case for index in np.argsort(distances)[: self._scaling.size + 2] for case in records[index].failed]

    def _squared_distances(self, z: Array, others: Array) -> Array:
        embed = self._scaling.embed
        return np.asarray(squared_distances(embed(z[None]), embed(others))[0])

    def _near(self, z: Array, with_failed: bool = True) -> list[CaseRecord]:
        """The usable records nearest a design, and then a few others that have the most cases."""
        usable = [record for record in self.records.values() if record.is_usable and (with_failed or not record.failed)]
        if not usable:
            return []
        distances = self._squared_distances(z, np.array([record.z for record in usable]))
        near = [usable[index] for index in np.argsort(distances, kind="stable")]
        count = _NEIGHBOURS * (self._scaling.size + 2)
        return near[:count] + sorted(near[count:], key=self.missing)[:_SURVEYS]

    def _imputation(self, z: Array) -> Imputation | None:
        near = self._near(z)
        return Imputation(self._context.space, self._scaling, near, self._count) if near else None

    # Results

    def tell(self, visit: Visit, case: int, evaluation: Evaluation) -> Point | None:
        """Take in the result of a visit's case. If that ends the visit, returns the design's point."""
        visit.in_flight.discard(case)
        if evaluation.design:
            visit.record = self.note(visit.z, evaluation)
        record = visit.record
        if record and (record.failed or (record.is_usable and record.is_broken and not visit.to_the_end)):
            visit.waiting.clear()
        if visit.waiting or visit.in_flight:
            return None
        self.visits.remove(visit)
        if record:
            self._stale[record] = None
            self.settle(record)
            if record.point:
                return record.point
        return self._archive.add(visit.z, Evaluation("rejected", None, (), evaluation.cheap_violation))

    def note(self, z: Array, evaluation: Evaluation) -> CaseRecord:
        """Put the result of one case in its design's record. The archive gets it in `settle`."""
        record = self.records.setdefault(design_key(evaluation.design or {}), CaseRecord(z, evaluation))
        if evaluation.partial:
            record.add(evaluation.partial, self._numbers.__getitem__)
            record.latest = evaluation
            evaluation.partial = None
        elif evaluation.status == "failed":
            case = self._numbers[evaluation.case or ""]
            record.failed.add(case)
            self._failures.append((z, case))
        self.spent += 1
        self._stale[record] = None
        return record

    def forget_failure(self, z: Array) -> None:
        for record in self.records.values():
            if record.failed and np.abs(record.z - z).max() <= _SAME:
                record.failed = set()
                record.point = None

    def settle(self, only: CaseRecord | None = None) -> int:
        """Bring the archive up to date with one design, or all that no visit is at. Returns how many are new to it."""
        busy = self.busy_records()
        told = self._archive.told
        for record in [record for record in self._stale if record not in busy and only in (None, record)]:
            if record.failed:
                self._settle_failure(record)
            elif record.is_usable and record in self._stale:  # unless it was imputed along with an earlier one
                self._impute_round(record, busy, only)
            self._stale.pop(record, None)
            if record.point and not (record.point.is_training or record.is_broken or self.missing(record)):
                self.verified.append(record.point)
                self.spent_at_verification = self.spent
        if len(self.records) > 2 * len(self._archive.points) + len(busy):  # forget those that it has evicted
            kept = {None, *self._archive.points}
            self.records = {key: record for key, record in self.records.items() if record.point in kept}
        return self._archive.told - told

    def _settle_failure(self, record: CaseRecord) -> None:
        if record.point:
            self._archive.withdraw(record.point)
        else:
            failure = Evaluation("failed", None, (), record.latest.cheap_violation, design=record.latest.design)
            record.point = self._archive.add(record.z, failure)

    def _impute_round(self, centre: CaseRecord, busy: set[CaseRecord | None], only: CaseRecord | None) -> None:
        """Give the archive the records near one: those that have new results, and those whose imputed cases change."""
        imputation = self._imputation(centre.z)
        assert imputation
        revised = []
        for index, record in enumerate(imputation.records):
            if record.failed:
                continue
            has_news = record in self._stale and record not in busy
            if record.point and (has_news or self.missing(record)):
                revised.append((record.point, imputation.evaluation(index)))
            elif not record.point and has_news and only in (None, record):
                record.point = self._archive.add(record.z, imputation.evaluation(index))
            else:
                continue
            if has_news:
                del self._stale[record]
        self._archive.revise(revised)
        self._latest = imputation
