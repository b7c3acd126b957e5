"""The reasons for which a run ends."""

import math

from swarmdist.coordinator.options import Options
from swarmdist.coordinator.screen import Screen
from swarmdist.problem.simulator import Outcome
from swarmdist.record.ledger import Ledger

FIRST_FAILURES = 12  # with no success yet, and no failure by a code
FAILURES_IN_A_ROW = 50
DECLINED_WEIGHT = 1 / 8  # of a failure by a code, which shows that the simulator itself is sound

MESSAGES = {
    "budget": "the budget of {budget} simulations is spent",
    "moves": "the limit of {moves} moves is reached",
    "target": "the target of {target} is reached",
    "time_limit": "the time limit of {time_limit} s is reached",
    "stagnation": "the best design did not improve in {stagnation} simulations",
    "exhausted": "every design has been simulated or ruled out",
    "stalled": "the search proposes nothing new that could improve on what is known",
    "infeasible": "no design was found that meets the cheap constraints",
    "failing": "the simulator keeps failing",
    "no_workers": "no node could serve a pool for {wait_for_nodes} s",
    "head_lost": "the Ray cluster's head node has died or does not answer",
    "interrupted": "interrupted",
}


def message(reason: str, options: Options) -> str:
    numbers = {name: f"{value:,.10g}" for name, value in options if isinstance(value, int | float)}
    return MESSAGES[reason].format(**numbers)


class Stops:
    """Tests a run against its limits."""

    def __init__(self, options: Options, ledger: Ledger, screen: Screen) -> None:
        self._ledger, self._screen = ledger, screen
        self._budget, self._stagnation = options.most_started, options.stagnation
        self._sign, self._target = screen.evaluator.sign, options.target
        self._deadline = ledger.time + (options.time_limit or math.inf)
        self._failures, self._declined = 0.0, False
        self._worked = any(simulation.status == "ok" and simulation.pool for simulation in ledger.simulations)

    def count(self, outcome: Outcome) -> None:
        """Note how an attempt ended. A lost one is the cluster's fault, unless the simulator has never worked."""
        status = outcome.status
        if status == "ok":
            self._failures, self._worked = 0, True
        elif status in ("failed", "timed_out") or (status == "lost" and not self._worked):
            self._declined |= outcome.declined
            self._failures += FIRST_FAILURES * (outcome.misused and not self._worked)
            self._failures += DECLINED_WEIGHT if outcome.declined else 1

    def at_once(self, time: float) -> str | None:
        """A reason to cancel what is in flight."""
        best = self._ledger.best.objective if self._ledger.best and self._ledger.firm else None
        if self._target is not None and best is not None and self._sign * best <= self._sign * self._target:
            return "target"
        return "time_limit" if time >= self._deadline else None

    def no_more(self) -> str | None:
        """A reason to start nothing. What is in flight runs on, and its results may lift the reason."""
        ledger = self._ledger
        if self._failures >= (FAILURES_IN_A_ROW if self._worked or self._declined else FIRST_FAILURES):
            return "failing"
        if ledger.started >= self._budget:
            return "budget"
        if self._stagnation:
            since = ledger.improvements[-1].finished if ledger.improvements else 0
            return "stagnation" if ledger.finished - since >= self._stagnation else None
        return None

    def final(self, reason: str) -> str:
        """The reason to report, given the one that ended the loop."""
        if reason not in ("interrupted", "head_lost") and self._failures and not self._worked and not self._ledger.best:
            return "failing"
        passed = self._screen.misses.passed or self._ledger.simulations
        return "infeasible" if reason in ("stalled", "exhausted") and not passed else reason
