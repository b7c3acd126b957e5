"""A design with its simulations, and the one verdict on it."""

import functools
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from swarmdist.problem.variables import Design
from swarmdist.record.simulation import Simulation


class Scenario(NamedTuple):
    """One of the simulations that a design takes. A plain problem has just the default one."""

    case: str | None = None
    corner: str | None = None  # of its tolerances, such as "t- w+"
    repeat: int = 0


@functools.lru_cache(maxsize=4096)
def scenario_of(case: str | None, corner: str | None, repeat: int) -> Scenario:
    """A scenario that all designs share. One each would keep the garbage collector of a long run busy."""
    return Scenario(case, corner, repeat)


@dataclass(slots=True, eq=False)
class DesignState:
    """What is known of one design. The ledger keeps one for each, and so does the screen for what it has told."""

    x: Design
    results: dict[Scenario, Simulation] = field(default_factory=dict)  # its simulations that are ok
    failed: frozenset[Scenario] = frozenset()  # most designs share the empty one
    whole: Simulation | None = None  # its latest result over all cases, or under noise its estimate
    has_passed_corners: bool = False

    def add(self, result: Simulation) -> Scenario:
        """Take in a result, as the first repeat that lacks its case. That makes up for a failure there."""
        scenario = scenario_of(result.case, result.corner, 0)
        while scenario in self.results:
            scenario = scenario_of(result.case, result.corner, scenario.repeat + 1)
        self.results[scenario] = result
        if self.failed:
            self.failed -= {scenario}
        return scenario

    def remove(self, result: Simulation) -> None:
        self.results = {scenario: other for scenario, other in self.results.items() if other is not result}

    def by_case(self, repeat: int | None = None) -> dict[str, Simulation]:
        """Its results at its very values: those of one repeat, or else the latest. Without cases the key is ""."""
        return {
            scenario.case or "": result
            for scenario, result in self.results.items()
            if repeat in (None, scenario.repeat) and result.x == self.x
        }


class Verdict(Enum):
    PENDING = "pending"  # it lacks a case or its corners, or the simulator is in dispute
    FAILED = "failed"
    INFEASIBLE = "infeasible"
    FEASIBLE = "feasible"


def verdict(design: DesignState, is_disputed: bool = False) -> Verdict:
    """Whether a design may be recommended. Whatever shows a best design, or keeps its files, goes by this.

    A suspect result is among its failures. `is_disputed` says that the simulator itself is in doubt.
    """
    whole = design.whole
    if whole is None or whole.status != "ok":
        if design.failed:
            return Verdict.FAILED
        if any(result.violation for result in design.results.values()):
            return Verdict.INFEASIBLE
        return Verdict.PENDING
    if whole.violation:
        return Verdict.INFEASIBLE
    if is_disputed or (whole.violation is None and not design.has_passed_corners):
        return Verdict.PENDING
    return Verdict.FEASIBLE
