"""The one meter through which every peer, and `guided` beside it, reaches a problem."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
from common import ert


class Spent(BaseException):
    """Ends a solver from inside its objective, past any handler of its own."""


def _raise() -> NoReturn:
    raise Spent


class Meter:
    """Charges each design once. `simulate` gives its objective, or several, and rows that are at most 0 if it is
    feasible. A run is ended by `end`, at the call after the one that spends the budget or meets the goal."""

    def __init__(self, simulate: Callable[[Any], Sequence[Any]], budget: int, goal: float | None = None) -> None:
        self._simulate, self.budget, self._goal = simulate, budget, goal
        self._results: dict[tuple[Any, ...], Sequence[Any]] = {}
        self.values: list[Any] = []  # the objective of each design in turn, or None if it is infeasible
        self.end: Callable[[], NoReturn] = _raise

    def __call__(self, x: Any) -> Sequence[Any]:
        if (key := tuple(x)) not in self._results:
            if len(self.values) >= self.budget or (self._goal is not None and self.hit(self._goal)):
                self.end()
            value, rows, *_ = self._results[key] = self._simulate(x)
            self.values.append(value if np.all(np.less_equal(rows, 0)) else None)
        return self._results[key]

    def run(self, solve: Callable[[], object]) -> "Meter":
        with contextlib.suppress(Spent):
            solve()
        return self

    def feasible(self, count: int | None = None) -> list[Any]:
        """The objectives of the feasible designs among the first `count`."""
        return [value for value in self.values[:count] if value is not None]

    def hit(self, goal: float) -> int | None:
        return first_hit(self.values, goal)


def first_hit(values: Sequence[Any], goal: float) -> int | None:
    """The simulations until a feasible design was at least as good as `goal`."""
    return next((count for count, value in enumerate(values, 1) if value is not None and value <= goal), None)


def expected_running_time(runs: Sequence[Sequence[Any]], goal: float) -> str:
    """Of the `values` of some meters, as a table's cell."""
    hits = [first_hit(values, goal) for values in runs]
    spent, count = sum(hit or len(values) for hit, values in zip(hits, runs, strict=True)), sum(map(bool, hits))
    return ert({"ert": spent / count if count else None, "hits": count, "runs": len(runs)})
