"""The reasons for which a run ends."""

import math
import os
import time

from swarmdist.coordinator.screen import Screen
from swarmdist.problem.simulator import Outcome
from swarmdist.record.ledger import Ledger
from swarmdist.record.progress import usual_seconds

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
    "stopped": "it was told to stop",
    "interrupted": "interrupted",
}
_JOB_ENDS = "the SLURM job's time is nearly over"  # cluster/slurm.sbatch looks for these words
_JOB_RESERVE_SECONDS = 60.0  # for ending what is in flight, and for leaving the cluster


def job_seconds_left() -> float:
    """Those that this process may use of its SLURM job."""
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    return int(end) - time.time() - _JOB_RESERVE_SECONDS if end.isdecimal() and int(end) else math.inf


class Stops:
    """Tests a run against its limits, which are the ledger's."""

    def __init__(self, ledger: Ledger, screen: Screen, job_seconds: float = math.inf) -> None:
        self._ledger, self._screen = ledger, screen
        self._sign, self._target = screen.evaluator.sign, ledger.options["target"]
        self._began, self._job_ends, self._has_notice = ledger.time, ledger.time + job_seconds, False
        self._failures, self._declined = 0.0, False
        self._worked = any(simulation.status == "ok" and simulation.pool for simulation in ledger.simulations)

    @property
    def budget(self) -> float:
        return math.inf if (budget := self._ledger.options["budget"]) is None else float(budget)

    @property
    def _own_deadline(self) -> float:
        return float(self._began + (self._ledger.options["time_limit"] or math.inf))

    @property
    def deadline(self) -> float | None:
        return own if (own := min(self._own_deadline, self._job_ends)) < math.inf else None

    def take_notice(self) -> None:
        """The job is about to end. Safe in a signal handler."""
        self._has_notice = True

    def room(self, time: float, pool: str | None = None) -> float:
        """How many simulations one worker is likely to finish from now on."""
        if self._has_notice or (deadline := self.deadline) is None:
            return 0 if self._has_notice else math.inf
        return (deadline - time) // usual if (usual := usual_seconds(self._ledger, pool)) else math.inf

    def message(self, reason: str) -> str:
        if reason == "time_limit" and (self._has_notice or self._job_ends < self._own_deadline):
            return _JOB_ENDS
        options = self._ledger.options
        numbers = {name: f"{value:,.10g}" for name, value in options.items() if isinstance(value, int | float)}
        is_early = reason == "time_limit" and self._ledger.time < self._own_deadline
        return (
            "no further simulation is likely to end within {time_limit} s" if is_early else MESSAGES[reason]
        ).format(**numbers)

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
        if self._ledger.is_stopping == "now":
            return "stopped"
        return "time_limit" if time >= min(self._own_deadline, self._job_ends) else None

    def no_more(self) -> str | None:
        """A reason to start nothing. What is in flight runs on, and its results may lift the reason."""
        ledger = self._ledger
        if self._failures >= (FAILURES_IN_A_ROW if self._worked or self._declined else FIRST_FAILURES):
            return "failing"
        if ledger.is_stopping:
            return "stopped"
        if ledger.started >= self.budget:
            return "budget"
        if stagnation := ledger.options["stagnation"]:
            since = ledger.ranking.improvements[-1].finished if ledger.ranking.improvements else 0
            return "stagnation" if ledger.finished - since >= stagnation else None
        return None

    def final(self, reason: str) -> str:
        """The reason to report, given the one that ended the loop."""
        if (
            reason not in ("interrupted", "head_lost", "stopped")
            and self._failures
            and not self._worked
            and not self._ledger.best
        ):
            return "failing"
        passed = self._screen.misses.passed or self._ledger.simulations
        return "infeasible" if reason in ("stalled", "exhausted") and not passed else reason
