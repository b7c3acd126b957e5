"""Designs that are known in only some of their cases, and the imputation of what the others would give.

A case that is missing is taken to follow one that is there, as it did wherever both were simulated. So a model gets
whole rows, and a case that begins to govern needs no opening of its own.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.axes import Array, Mask
from swarmdist.problem.evaluator import Partial, Shares
from swarmdist.problem.grey_box import Terms
from swarmdist.problem.rows import FIELD, violation_of
from swarmdist.swarm.interface import Evaluation, Space
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.cokriging import LogScale, gap_weights
from swarmdist.swarm.models.numerics import TINY
from swarmdist.swarm.models.scaling import Scaling

_TRUST = 0.1  # of a case's range: it must vary by more before the slope of another on it is believed
_STEEPEST = 10.0  # of that slope
_BLOCK = 2**21  # numbers that are imputed at a time: memory


@dataclass(eq=False)
class CaseRecord:
    """What the cases that have been simulated show of one design."""

    z: Array
    latest: Evaluation  # it has the design, and its cheap side
    by_case: dict[int, Shares] = field(default_factory=dict)  # of the expressions that are the worst of their cases
    common: Shares | None = None  # of the other expressions, once the cases that they need are there
    terms: Terms | None = None
    failed: set[int] = field(default_factory=set)  # cases
    point: Point | None = None  # once the archive has it

    def add(self, partial: Partial, case_number: Callable[[str], int]) -> None:
        for case, shares in partial.by_case.items():
            self.by_case[case_number(case)] = shares
        if partial.common is not None:
            self.common = partial.common
            self.terms = partial.terms

    @property
    def is_usable(self) -> bool:
        """Whether enough is known to impute the rest."""
        return self.common is not None and bool(self.by_case)

    @property
    def is_broken(self) -> bool:
        """Whether a simulation has shown it to fail, or to break a limit."""
        if self.failed:
            return True
        for shares in (*self.by_case.values(), self.common or {}):
            if any(rows.max() > 0 for expression, rows in shares.items() if expression > 0):
                return True
        return False


class _Followers(NamedTuple):
    """Cases that were simulated at the same designs, and the case from which they are imputed at some others."""

    cases: NDArray[np.intp]
    leader: int
    wanted: NDArray[np.intp]  # the records that have the leader, and not these cases
    both: NDArray[np.intp]  # those that have the leader and these cases
    gap_weights: Array


class Imputation:
    """The missing cases of some records, for every expression that is the worst of its cases."""

    def __init__(self, space: Space, scaling: Scaling, records: Sequence[CaseRecord], case_count: int) -> None:
        self.records = records
        self._several_objectives = space.several_objectives
        self._seen: Mask = np.zeros((len(records), case_count), dtype=bool)
        for index, record in enumerate(records):
            self._seen[index, list(record.by_case)] = True
        self._followers = list(self._pair_cases(scaling))

        # All are by expression. Of a field, `tables` and `rivals` have one row, which is each case's largest.
        self.tables: dict[int, Array] = {}  # a value for each record, case and row
        self.rivals: dict[int, Mask] = {}  # for each case and row, whether it has been seen to govern
        self.fields: set[int] = set()
        self._worst: dict[int, Array] = {}  # for each record and row, the worst case: what a model is to see
        any_case = next(iter(records[0].by_case.values()))
        for expression in any_case:
            self._impute(expression, *self._known_values(space, expression))

    def _pair_cases(self, scaling: Scaling) -> Iterator[_Followers]:
        """Give each group of cases leaders until no record lacks them. The best leader shares most designs with it."""
        z = np.array([record.z for record in self.records])
        counts = self._seen.astype(int)
        groups = defaultdict(list)
        for case, pattern in enumerate(self._seen.T):
            groups[pattern.tobytes()].append(case)
        for cases in groups.values():
            known = self._seen[:, cases[0]]
            shared = known @ counts
            lacking = ~known
            while lacking.any():
                covered = lacking @ counts
                leader = int(np.lexsort([covered, np.where(covered > 0, shared, -1)])[-1])
                has_leader = self._seen[:, leader]
                wanted = np.flatnonzero(lacking & has_leader)
                both = np.flatnonzero(known & has_leader)
                weights = gap_weights(scaling, z[has_leader], z[known], z[wanted]) if both.size else np.zeros((0, 0))
                yield _Followers(np.array(cases), leader, wanted, both, weights)
                lacking = lacking & ~has_leader

    def _known_values(self, space: Space, expression: int) -> tuple[list[Array], Array]:
        """An expression's rows in each simulation, by record and then by case; and the pole of each row.

        Where the rows differ in number, only their largest is taken.
        """
        values = [record.by_case[case][expression] for record in self.records for case in sorted(record.by_case)]
        if len(set(map(len, values))) > 1:
            return [rows.max(keepdims=True) for rows in values], np.full(1, np.nan)
        width = len(values[0])
        if expression > 0:
            return values, space.grey_box.stated_poles(expression, np.arange(width))
        return values, np.zeros(width)

    def _impute(self, expression: int, known: list[Array], poles: Array) -> None:
        record_count, case_count = self._seen.shape
        width = len(poles)
        seen = self._seen[..., None]
        worst = np.empty((record_count, width))
        tops = np.full((record_count, case_count, 1), -np.inf)
        any_rivals = np.zeros((case_count, 1), dtype=bool)
        step = max(_BLOCK // self._seen.size, FIELD)  # so only a field takes several blocks
        for first in range(0, width, step):
            block = slice(first, first + step)
            table = np.zeros((record_count, case_count, len(poles[block])))
            table[self._seen] = [values[block] for values in known]
            rivals = self._rivals(table)
            scale = LogScale.of(table[self._seen], poles[block])
            low, high = table[self._seen].min(axis=0), table[self._seen].max(axis=0)
            imputed = scale.undo(self._fill(scale.apply(table))).clip(2 * low - high, 2 * high - low)
            table = np.where(seen, table, imputed)
            # Of many imputed values the largest would mostly be an error, so only those of rivals count.
            worst[:, block] = np.where(rivals | seen, table, -np.inf).max(axis=1)
            any_rivals |= rivals.any(axis=1, keepdims=True)
            tops = np.maximum(tops, table.max(axis=2, keepdims=True))
        if width > FIELD:
            self.fields.add(expression)
            table, rivals = tops, any_rivals
        self._worst[expression] = worst
        self.tables[expression] = table
        self.rivals[expression] = rivals

    def _rivals(self, table: Array) -> Mask:
        """For each case and row, whether it has been seen to govern.

        The record with the most cases names each row's first rival. Another case joins by beating a rival.
        """
        rivals = np.zeros(table.shape[1:], dtype=bool)
        rows = np.arange(table.shape[2])
        for record in np.argsort(-self._seen.sum(axis=1), kind="stable"):
            cases = np.flatnonzero(self._seen[record])
            values = table[record, cases]
            beats = values.max(axis=0) > values.max(axis=0, where=rivals[cases], initial=-np.inf)
            is_contest = rivals[cases].any(axis=0) | ~rivals.any(axis=0)
            rivals[cases[values.argmax(axis=0)], rows] |= beats & is_contest
        return rivals

    def _fill(self, table: Array) -> Array:
        """Fill a table's missing cases, each by a straight line on its leader plus the gap that this leaves."""
        for followers in self._followers:
            cases, leader, wanted, both, weights = followers
            imputed = table[wanted, leader][:, None]
            if both.size:
                slope = _slope(table, followers)
                of_leader = slope * table[self._seen[:, leader], leader][:, None]
                of_cases = table[self._seen[:, cases[0]]][:, cases]
                imputed = slope * imputed + np.tensordot(weights, np.concatenate([of_leader, of_cases]), 1)
            table[np.ix_(wanted, cases)] = imputed
        return table

    def evaluation(self, index: int) -> Evaluation:
        """The evaluation of one record, as if it had been simulated in every case."""
        record = self.records[index]
        shares = (record.common or {}) | {expression: rows[index] for expression, rows in self._worst.items()}
        comparisons = [shares[expression] for expression in sorted(shares) if expression > 0]
        objectives = [float(shares[-number].max()) for number in range(len(shares) - len(comparisons))]
        rows = np.concatenate([[], *comparisons])
        latest = record.latest
        return Evaluation(
            "ok",
            objectives[0],
            latest.cheap,
            latest.cheap_violation,
            rows,  # type: ignore[arg-type]
            violation_of(rows),
            shares[0] if len(shares[0]) > 1 else (),  # type: ignore[arg-type]
            terms=record.terms,
            objectives=objectives if self._several_objectives else [],
            spans=list(map(len, comparisons)),
            simulation=latest.simulation,
            design=latest.design,
            is_corner=latest.is_corner,
        )


def _slope(table: Array, followers: _Followers) -> Array:
    """The least-squares slope of each case and row on the leader's. It tends to 1 where the leader hardly varies."""
    cases, leader, wanted, both, _ = followers
    y = table[np.ix_(both, cases)]
    y = y - y.mean(axis=0)
    x = table[both, leader][:, None]
    middle = x.mean(axis=0)
    x = x - middle
    x_wanted = table[wanted, leader][:, None] - middle
    prior = (_TRUST * np.ptp(np.vstack([x_wanted, x]), axis=0)) ** 2 + TINY
    slope = ((y * x).sum(axis=0) + prior) / ((x**2).sum(axis=0) + prior)
    return np.asarray(slope.clip(0.0, _STEEPEST))
