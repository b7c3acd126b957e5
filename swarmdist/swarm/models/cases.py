"""Designs that are known in only some of their cases, and the estimate of what the others would give.

A case that is missing is taken to follow one that is there, as it did wherever both were simulated. So a model gets
whole rows, and a case that begins to govern needs no opening of its own.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swarmdist.problem.axes import Array, Mask
from swarmdist.problem.evaluator import Partial, Shares
from swarmdist.problem.grey_box import Terms
from swarmdist.problem.rows import FIELD, violation_of
from swarmdist.swarm.interface import Evaluation, Space
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.kinship import Ratios, gap_weights
from swarmdist.swarm.models.numerics import TINY
from swarmdist.swarm.models.scaling import Scaling

_TRUST = 0.1  # of a case's spread: it must vary by more before the slope of another on it is believed
_STEEPEST = 10.0  # of that slope
_BLOCK = 2**21  # numbers that are estimated at a time: memory


@dataclass(eq=False)
class Record:
    """What is known of one design."""

    z: Array
    cheap: Evaluation  # the latest that was told of it
    own: dict[int, Shares] = field(default_factory=dict)  # by the number of the case
    common: Shares | None = None
    terms: Terms | None = None
    failed: set[int] = field(default_factory=set)
    point: Point | None = None

    def take(self, partial: Partial, number: Callable[[str], int]) -> None:
        self.own |= {number(case): shares for case, shares in partial.own.items()}
        if partial.common is not None:
            self.common, self.terms = partial.common, partial.terms

    @property
    def is_usable(self) -> bool:
        return self.common is not None and bool(self.own)

    @property
    def is_broken(self) -> bool:
        """Whether a simulation has shown it to fail, or to break a limit."""
        every = (*self.own.values(), self.common or {})
        return bool(self.failed) or any(rows.max() > 0 for own in every for index, rows in own.items() if index > 0)


class Completion:
    """Of some records, every expression that is the worst of its cases.

    `rows` has what a model is to see: the worst case of each. `table` has a value for each record, case and row; of a
    field, only each case's largest.
    """

    def __init__(self, space: Space, scaling: Scaling, records: Sequence[Record], count: int) -> None:
        self.records, self._scaling, self._z = records, scaling, np.array([record.z for record in records])
        self.seen: Mask = np.zeros((len(records), count), dtype=bool)
        for row, record in enumerate(records):
            self.seen[row, list(record.own)] = True
        self._links = list(self._follow())
        self.rows: dict[int, Array] = {}
        self.table: dict[int, Array] = {}
        self.rivals: dict[int, Mask] = {}
        self.fields: set[int] = set()
        for index in next(iter(records[0].own.values())):
            lengths = {len(own[index]) for record in records for own in record.own.values()}
            rows = np.arange(max(lengths))
            poles = space.grey_box.stated_poles(index, rows) if index > 0 else np.zeros(len(rows))
            self._complete(index, poles if len(lengths) == 1 else None)

    def _follow(self) -> Iterator[tuple[list[int], int, Any, Any, Array]]:
        """Cases that were simulated at the same designs; a case for them to follow; the records where they are to,
        and where both are known; and the weights that give their gap."""
        groups = defaultdict(list)
        for case, pattern in enumerate(self.seen.T):
            groups[pattern.tobytes()].append(case)
        for cases in groups.values():
            known = self.seen[:, cases[0]]
            lacking, shared = ~known, known @ self.seen.astype(int)
            while lacking.any():
                cover = lacking @ self.seen.astype(int)
                leader = int(np.lexsort([cover, np.where(cover > 0, shared, -1)])[-1])
                wanted, both = (np.flatnonzero(own & self.seen[:, leader]) for own in (lacking, known))
                sites = (self._z[own] for own in (self.seen[:, leader], known, wanted))
                spread = gap_weights(self._scaling, *sites) if both.size else np.zeros((0, 0))
                yield cases, leader, wanted, both, spread
                lacking = lacking & ~self.seen[:, leader]

    def _complete(self, index: int, poles: Array | None) -> None:
        """Without `poles` the rows differ in number, and only their largest is estimated."""
        (count, cases), width = self.seen.shape, 1 if poles is None else len(poles)
        known = [
            (row, case, own[index].max(keepdims=True) if poles is None else own[index])
            for row, record in enumerate(self.records)
            for case, own in record.own.items()
        ]
        worst, tops = np.empty((count, width)), np.full((count, cases, 1), -np.inf)
        step, any_rivals = max(_BLOCK // self.seen.size, FIELD), np.zeros((cases, 1), dtype=bool)
        for block in (slice(first, first + step) for first in range(0, width, step)):
            table = np.zeros((count, cases, len(range(width)[block])))
            table[self.seen] = [values[block] for *_, values in sorted(known, key=lambda own: own[:2])]
            rivals = self._rivals(table)
            ratios = Ratios.of(table[self.seen], np.full(1, np.nan) if poles is None else poles[block])
            table = np.where(self.seen[..., None], table, ratios.undo(self._filled(ratios.apply(table))))
            counted = np.where(rivals | self.seen[..., None], table, -np.inf)
            worst[:, block], any_rivals = counted.max(axis=1), any_rivals | rivals.any(axis=1, keepdims=True)
            tops = np.maximum(tops, table.max(axis=2, keepdims=True))
        self.rows[index] = worst
        self.table[index], self.rivals[index] = (tops, any_rivals) if width > FIELD else (table, rivals)
        self.fields |= {index} if width > FIELD else set()

    def _rivals(self, table: Array) -> Mask:
        """For each case and row, whether it has been seen to govern. Of many estimates the largest would mostly be an
        error, so only theirs count."""
        rivals, rows = np.zeros(table.shape[1:], dtype=bool), np.arange(table.shape[2])
        for record in np.argsort(-self.seen.sum(axis=1), kind="stable"):
            cases = np.flatnonzero(self.seen[record])
            values, known = table[record, cases], rivals[cases]
            beats = values.max(axis=0) > values.max(axis=0, where=known, initial=-np.inf)
            rivals[cases[values.argmax(axis=0)], rows] |= beats & (known.any(axis=0) | ~rivals.any(axis=0))
        return rivals

    def _filled(self, table: Array) -> Array:
        """A straight line on the case that is followed, and the gap that this leaves."""
        for cases, leader, wanted, both, spread in self._links:
            led = table[wanted, leader][:, None]
            if both.size:
                own, other = table[np.ix_(both, cases)], table[both, leader][:, None]
                own, other = own - own.mean(axis=0), other - (middle := other.mean(axis=0))
                doubt = (_TRUST * np.ptp(np.vstack([led - middle, other]), axis=0)) ** 2 + TINY
                slope = (((own * other).sum(axis=0) + doubt) / ((other**2).sum(axis=0) + doubt)).clip(0.0, _STEEPEST)
                known = slope * table[self.seen[:, leader], leader][:, None], table[self.seen[:, cases[0]]][:, cases]
                led = slope * led + np.tensordot(spread, np.concatenate(known), 1)
            table[np.ix_(wanted, cases)] = led
        return table

    def evaluation(self, row: int, several: bool) -> Evaluation:
        """Of a record, as if it had been simulated in every case."""
        record = self.records[row]
        shares = (record.common or {}) | {index: rows[row] for index, rows in self.rows.items()}
        links = [shares[index] for index in sorted(shares) if index > 0]
        objectives, rows = (
            [float(shares[-index].max()) for index in range(len(shares) - len(links))],
            np.concatenate([[], *links]),
        )
        known = (
            record.cheap.cheap,
            record.cheap.cheap_violation,
            rows,
            violation_of(rows),
            shares[0] if len(shares[0]) > 1 else (),
        )
        whole = Evaluation("ok", objectives[0], *known)  # type: ignore[arg-type]
        whole.terms, whole.objectives = record.terms, objectives * several
        whole.spans, whole.simulation = list(map(len, links)), record.cheap.simulation
        whole.design, whole.is_corner = record.cheap.design, record.cheap.is_corner
        return whole
