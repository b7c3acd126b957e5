"""Which cases of a design are simulated, and in what order."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.designs import Key, design_key
from swarmdist.swarm.interface import Context, Evaluation
from swarmdist.swarm.models import Modeller, Point
from swarmdist.swarm.models.cases import Completion, Record
from swarmdist.swarm.models.kinship import weights
from swarmdist.swarm.models.numerics import ROUNDING, TINY, squared_distances
from swarmdist.swarm.models.spread import Spread

_NEIGHBOURS = 4  # records per variable, and for two more, whose estimates a new result renews: freshness against time
_SURVEYS = 4  # of the records that have the most cases, which always join those
RESERVE = 1.5  # checks that the end of the budget must have room for
_SAME = 1e-14  # of the box
_DOUBT = 0.5  # of a row's doubt, its change among the nearest designs: so near its limit, it may govern
_CLOSE, _TIE = 0.1, 0.01  # of that doubt: a rival so near the worst case is simulated too, and cases so alike are one


@dataclass(eq=False)
class Visit:
    """Some cases that are to be simulated for one design."""

    z: Array
    waiting: deque[int]
    note: Any  # whose it is
    to_the_end: bool = False  # it goes on though the design is lost
    flying: set[int] = field(default_factory=set)
    record: Record | None = None


class Casework:
    def __init__(self, context: Context, modeller: Modeller, spread: Spread | None) -> None:
        self._spread, self.further = spread, 0.0  # simulations that a design's corners take after its cases
        self._context, self._scaling, self._archive = context, modeller.scaling, modeller.archive
        self.names, self._numbers = context.cases, {name: number for number, name in enumerate(context.cases)}
        self.records: dict[Key, Record] = {}
        self.visits: list[Visit] = []
        self.spent = self.spent_by_check = 0  # results, and how many there were when a design last passed every case
        self.verified: list[Point] = []
        self._news: dict[Record, None] = {}  # records whose points are out of date
        self._latest: Completion | None = None
        self._failures: list[tuple[Array, int]] = []  # whose nearest design has yet to be looked at

    @property
    def left(self) -> float:
        """Simulations that may still be spent on cases."""
        return self._context.simulations_left - self.further

    @property
    def step(self) -> float:
        """How many cases a design takes, on average."""
        return self.spent / max(self._archive.told, 1)

    @property
    def must_wait(self) -> bool:
        """Whether one more design would use up the room for checking those that are in flight."""
        return bool(self.visits) and len(self.names) - self.step <= self.left < len(self.names) + self.step

    def missing(self, record: Record) -> int:
        return len(self.names) - len(record.own)

    def note(self, z: Array, evaluation: Evaluation) -> Record:
        """Take in the result of one case."""
        record = self.records.setdefault(design_key(evaluation.design or {}), Record(z, evaluation))
        if partial := evaluation.partial:
            record.take(partial, self._numbers.__getitem__)
            record.cheap, evaluation.partial = evaluation, None
        elif evaluation.status == "failed":
            record.failed.add(case := self._numbers[evaluation.case or ""])
            self._failures.append((z, case))
        self.spent += 1
        self._news[record] = None
        return record

    def suspect(self) -> tuple[Record, int] | None:
        """A design that lacks a case which has failed next to it. Until it has that, it hides the failures' edge."""
        busy = {visit.record for visit in self.visits}
        while self._failures:
            z, case = self._failures[-1]
            nearest = next(iter(self._near(z, with_failed=False)), None)
            if nearest and nearest.point and nearest not in busy and case not in nearest.own:
                return nearest, case
            self._failures.pop()
        return None

    def forget_failure(self, z: Array) -> None:
        for record in self.records.values():
            if record.failed and np.abs(record.z - z).max() <= _SAME:
                record.failed, record.point = set(), None

    def _near(self, z: Array, with_failed: bool = True) -> list[Record]:
        usable = [own for own in self.records.values() if own.is_usable and (with_failed or not own.failed)]
        if not usable:
            return []
        distances = squared_distances(*map(self._scaling.embed, (z[None], np.array([own.z for own in usable]))))[0]
        near = [usable[index] for index in np.argsort(distances, kind="stable")]
        count = _NEIGHBOURS * (self._scaling.size + 2)
        return near[:count] + sorted(near[count:], key=self.missing)[:_SURVEYS]

    def _completion(self, z: Array) -> Completion | None:
        near = self._near(z)
        return Completion(self._context.space, self._scaling, near, len(self.names)) if near else None

    def settle(self, only: Record | None = None) -> int:
        """Bring the archive up to date with one design, or all that no visit is at. Returns how many are new."""
        busy, told = {visit.record for visit in self.visits}, self._archive.told
        for record in [own for own in self._news if own not in busy and only in (None, own)]:
            if record.failed and record.point:
                self._archive.withdraw(record.point)
            elif record.failed:
                record.point = self._archive.add(record.z, Evaluation("failed", None, (), record.cheap.cheap_violation))
            elif record.is_usable and record in self._news and (completion := self._completion(record.z)):
                self._renew(completion, busy, only)
            self._news.pop(record, None)
            if record.point and not (record.point.is_lesson or record.is_broken or self.missing(record)):
                self.verified.append(record.point)
                self.spent_by_check = self.spent
        if len(self.records) > 2 * len(self._archive.points) + len(busy):
            kept = set(self._archive.points)
            self.records = {key: own for key, own in self.records.items() if own.point in kept or not own.point}
        return self._archive.told - told

    def _renew(self, completion: Completion, busy: set[Record | None], only: Record | None) -> None:
        revised, several = [], self._context.space.several_objectives
        for row, record in enumerate(completion.records):
            is_news = record in self._news and record not in busy and (record.point or only in (None, record))
            if record.failed or not (is_news or (record.point and self.missing(record))):
                continue
            if record.point:
                revised.append((record.point, completion.evaluation(row, several)))
            else:
                record.point = self._archive.add(record.z, completion.evaluation(row, several))
            if is_news:
                self._news.pop(record)
        self._archive.revise(revised)
        self._latest = completion

    def risks(self, z: Array) -> tuple[Array, Array]:
        """For each case at a design: how near it comes to a limit or to deciding an objective, in units of the doubt;
        and the same by only those rows that it governs."""
        near, governing = np.full((2, len(self.names)), -np.inf)
        if not (completion := self._latest if self._context.hurry else self._completion(z)):
            return near, governing
        places = np.array([own.z for own in completion.records])
        nearest = np.argsort(squared_distances(*map(self._scaling.embed, (z[None], places)))[0], kind="stable")
        spread = weights(self._scaling, places[nearest], z[None])[0]
        for index, table in completion.table.items():
            rivals, foreseen = completion.rivals[index], np.tensordot(spread, table[nearest], 1)
            tops = np.where(rivals, [*table[nearest[:3]], foreseen], -np.inf).max(axis=1)
            doubts = np.ptp(tops, axis=0) + ROUNDING * np.abs(tops).max(axis=0) + TINY
            scores = (foreseen + (self._spread.largest_rise(index) if self._spread else 0.0)) / doubts
            if index <= 0:  # where the cases hardly differ, any will do
                scores = (foreseen - tops[-1].max()) / doubts - _DOUBT / 2
                scores[:, np.ptp(foreseen, axis=0) <= _TIE * doubts] = -np.inf
            leads = rivals & ((foreseen >= tops[-1] - _CLOSE * doubts) | (index in completion.fields))
            near = np.maximum(near, scores.max(axis=1))
            governing = np.maximum(governing, np.where(leads, scores, -np.inf).max(axis=1))
        troubled = self._troubled(z)
        near[troubled] = governing[troubled] = np.inf
        return near, governing

    def _troubled(self, z: Array) -> list[int]:
        """The cases that have failed near a design."""
        records = list(self.records.values())
        if not any(record.failed for record in records):
            return []
        distances = squared_distances(*map(self._scaling.embed, (z[None], np.array([own.z for own in records]))))[0]
        return [case for index in np.argsort(distances)[: self._scaling.size + 2] for case in records[index].failed]

    def revisit(self, record: Record, case: int, note: Any) -> Visit:
        self._failures.pop()
        self.visits.append(Visit(record.z, deque([case]), note, record=record))
        return self.visits[-1]

    def visit(self, z: Array, note: Any, record: Record | None, awaited: bool) -> Visit:
        """Plan the cases of a design: to check a `record` all that it lacks, and else those that may govern, and any
        that no design has had. With `awaited`, a design of the user's is to have them all."""
        is_check = record is not None
        required = [self._numbers[name] for name in self._context.space.required_cases]
        near, governing = self.risks(z) if len(required) < len(self.names) else np.zeros((2, len(self.names)))
        known = {case for own in self.records.values() for case in own.own}
        known.update(case for visit in self.visits for case in (*visit.waiting, *visit.flying))
        unknown = [] if awaited else [case for case in range(len(self.names)) if case not in known]
        order = np.lexsort([-near, -np.maximum(governing, -_DOUBT)]).tolist()
        wanted = order if is_check else [case for case in order if governing[case] > -_DOUBT] or order[:1]
        had = record.own if record else {}
        waiting = [
            case for case in dict.fromkeys([*required, *unknown * is_check, *wanted, *unknown]) if case not in had
        ]
        self.visits.append(Visit(z, deque(waiting), note, bool(unknown) and not is_check, record=record))
        return self.visits[-1]

    def tell(self, visit: Visit, case: int, evaluation: Evaluation) -> Point | None:
        """Take in the result of a case. If that ends its visit, returns the design's point."""
        visit.flying.discard(case)
        if evaluation.design:
            visit.record = self.note(visit.z, evaluation)
        record = visit.record
        if record and (record.failed or (record.is_usable and record.is_broken and not visit.to_the_end)):
            visit.waiting.clear()
        if visit.waiting or visit.flying:
            return None
        self.visits.remove(visit)
        if record:
            self._news[record] = None
            self.settle(record)
        turned_away = Evaluation("rejected", None, (), evaluation.cheap_violation)
        return (record and record.point) or self._archive.add(visit.z, turned_away)
