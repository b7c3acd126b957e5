"""Which design is recommended, and the history of that: the best, a front, or the estimates under noise."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from swarmdist.problem.evaluator import Margin
from swarmdist.record.front import Front
from swarmdist.record.simulation import Improvement, Simulation


class Spent(NamedTuple):
    """What a run had spent at some moment."""

    finished: int
    started: int
    checked: int
    moves: int
    seconds: float


class Leader(NamedTuple):
    """A result that is recommended, or comes nearest to that, with its margins."""

    result: Simulation
    margins: list[Margin]


def _values(result: Simulation) -> list[float]:
    return list((result.objectives or {}).values())


class Ranking:
    def __init__(self, signs: dict[str, float]) -> None:
        """`signs` has the sign of each objective, by its expression."""
        self.signs = signs
        self.best: Simulation | None = None  # of a front, the compromise
        self.nearest: Simulation | None = None  # the least infeasible
        self.margins: list[Margin] = []  # of the best or, without one, of the nearest
        self.improvements: list[Improvement] = []
        self._sign = next(iter(signs.values()), 1.0)
        self._front = self._empty_front()
        self._entrants: list[tuple[Improvement, Simulation]] = []  # each result that has joined the front

    def _empty_front(self) -> Front[Leader] | None:
        return Front(list(self.signs.values())) if len(self.signs) > 1 else None

    @property
    def front(self) -> list[Simulation]:
        """With one objective, it has just the best."""
        if self._front:
            return [member.result for member in self._front.members]
        return [self.best] if self.best else []

    def would_lead(self, objective: float | None, violation: float | None, objectives: Sequence[float]) -> bool:
        """Whether a result would be the new best, join the front or, while there is neither, be the nearest miss."""
        if objective is None:
            return False
        if violation is None:
            violation = math.inf
        if self.best is None or self.best.objective is None:
            return self.nearest is None or violation < (self.nearest.violation or math.inf)
        if violation:
            return False
        if self._front:
            return self._front.admits(objectives)
        return self._sign * objective < self._sign * self.best.objective

    def is_nearer_its_corners(self, objective: float, violation: float | None) -> bool:
        """`would_lead` under tolerances, while there is no best. A violation of None then awaits the corners.

        Such a design is nearer than any that breaks a limit, and of two such the better one is.
        """
        nearest = self.nearest
        if nearest is None or nearest.objective is None or violation == 0:
            return True
        if nearest.violation is None:
            return violation is None and self._sign * objective < self._sign * nearest.objective
        return violation is None or violation < nearest.violation

    def lead(self, leader: Leader, spent: Spent) -> None:
        """Take in a result that `would_lead`."""
        result = leader.result
        assert result.objective is not None
        if not result.feasible:
            self.nearest, self.margins = leader
            return
        result.objectives = result.objectives or dict.fromkeys(self.signs, result.objective)
        step = Improvement(result.objective, *spent)
        self.improvements.append(step)
        if self._front:
            self._front.add(leader, _values(result))
            self._entrants.append((step, result))
            leader = self._front.compromise()
        self.best, self.margins = leader

    def fronts(self) -> Iterator[tuple[Improvement, list[Simulation]]]:
        """Each state that the front has had."""
        front: Front[Simulation] = Front(list(self.signs.values()))
        for step, result in self._entrants:
            front.add(result, _values(result))
            yield step, front.members

    def follow_estimates(self, recommended: list[Leader], nearest: Leader, spent: Spent) -> Improvement:
        """Under noise, put the latest estimates in the place of all that was recommended."""
        former = [member.x for member in self.front]
        self.best = None
        self.nearest, self.margins = nearest
        self._front = self._empty_front()
        if recommended and self._front:
            for member in recommended:
                self._front.add(member, _values(member.result))
            self.best, self.margins = self._front.compromise()
        elif recommended:
            self.best, self.margins = recommended[0]
        objective = (self.best.objective or 0.0) if self.best else self._sign * math.inf
        step = Improvement(objective, *spent)
        if self._front:
            self.improvements += [step for member in self.front if member.x not in former]
        else:
            revise(self.improvements, step, self._sign)
        return step


def revise(improvements: list[Improvement], latest: Improvement, sign: float) -> None:
    """Follow a figure that can also get worse. A level then counts from when it was reached for good."""
    since = latest
    while improvements and sign * improvements[-1].objective <= sign * latest.objective:
        since = improvements.pop()
    if math.isfinite(latest.objective):
        improvements.append(replace(since, objective=latest.objective))
