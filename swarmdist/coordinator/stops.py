"""The reasons for which a run ends."""

import math
import os
import time

from swarmdist.coordinator.min_gain import last_gain
from swarmdist.coordinator.screen import Screen
from swarmdist.problem.simulator import Outcome
from swarmdist.record.ledger import Ledger
from swarmdist.record.progress import patience, usual_seconds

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
    "unanswered": "the simulator does not answer its inputs",
    "unrepeatable": "the simulator does not repeat its results",
    "doubtful": "a result can be read in two ways",
    "no_workers": "no node could serve a pool for {wait_for_nodes} s",
    "head_lost": "the Ray cluster's head node has died or does not answer",
    "stopped": "it was told to stop",
    "interrupted": "interrupted",
}
JOB_ENDS = "the SLURM job's time is nearly over"
_JOB_RESERVE_SECONDS = 60.0  # for ending what is in flight, and for leaving the cluster


def job_seconds_left() -> float:
    """The seconds that this process may still use of its SLURM job. Outside a job they are infinite."""
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    if not end.isdecimal() or int(end) == 0:
        return math.inf
    return int(end) - time.time() - _JOB_RESERVE_SECONDS


class Stops:
    """Tests a run against its limits. They are read from the ledger each time, since an order may change them.

    Times are seconds of running time, as in the journal.
    """

    def __init__(self, ledger: Ledger, screen: Screen, job_seconds: float = math.inf, restarts: bool = False) -> None:
        """If the simulator `restarts` from checkpoints, it is worth starting however little time is left."""
        self._restarts = restarts
        self._ledger = ledger
        self._screen = screen
        self._target = ledger.options["target"]
        self._began_at = ledger.time
        self._job_ends_at = ledger.time + job_seconds
        self._has_notice = False  # that the job is about to end
        self._failures = 0.0  # since the last success, each by its weight
        self._has_declined = False  # whether any was a failure by a code
        self._has_worked = any(
            each.status == "ok" and each.pool and each.id not in ledger.lacking for each in ledger.simulations
        )

    @property
    def budget(self) -> float:
        budget: int | None = self._ledger.options["budget"]
        return math.inf if budget is None else float(budget)

    def _time_limit_ends_at(self) -> float:
        time_limit: float | None = self._ledger.options["time_limit"]
        return self._began_at + time_limit if time_limit else math.inf

    @property
    def deadline(self) -> float | None:
        """The end of the time limit or of the job, whichever is first. None if there is neither."""
        deadline = min(self._time_limit_ends_at(), self._job_ends_at)
        return deadline if deadline < math.inf else None

    def take_notice(self) -> None:
        """Note that the job is about to end. Safe in a signal handler."""
        self._has_notice = True

    def room(self, now: float, pool: str | None = None) -> float:
        """How many simulations one worker is likely to finish from now on."""
        if self._has_notice:
            return 0
        deadline = self.deadline
        if deadline is None or self._restarts:
            return math.inf
        usual = usual_seconds(self._ledger, pool)
        return (deadline - now) // usual if usual else math.inf

    @property
    def _is_job_first(self) -> bool:
        """Whether the end of the SLURM job comes before the run's own time limit."""
        return self._has_notice or self._job_ends_at < self._time_limit_ends_at()

    def is_wanted(self, reason: str) -> bool:
        """Whether the user has asked for the run to end so, and it is not merely this start that has to."""
        if reason == "time_limit":
            return not self._is_job_first
        return reason not in ("interrupted", "head_lost", "no_workers", "error")

    def message(self, reason: str) -> str:
        """A reason in words, with the limit that it refers to."""
        template = MESSAGES[reason]
        if reason == "time_limit":
            if self._is_job_first:
                return JOB_ENDS
            if self._ledger.time < self._time_limit_ends_at():
                template = "no further simulation is likely to end within {time_limit} s"
        options = self._ledger.options
        if reason == "stagnation" and options["min_gain"]:
            return f"the best design gained less than {options['min_gain']} in {self._stagnation:,} simulations"
        numbers = {name: f"{value:,.10g}" for name, value in options.items() if isinstance(value, int | float)}
        return template.format(**numbers)

    def count(self, outcome: Outcome) -> None:
        """Note how an attempt ended. A lost one is the cluster's fault, unless the simulator has never worked."""
        status = outcome.status
        if status == "ok":
            self._failures = 0
            self._has_worked = True
        elif status in ("failed", "timed_out") or (status == "lost" and not self._has_worked):
            self._count_failure(outcome)

    def _count_failure(self, outcome: Outcome) -> None:
        if outcome.misused and not self._has_worked:  # no other design will fare better
            self._failures += FIRST_FAILURES
        if outcome.declined:
            self._has_declined = True
            self._failures += DECLINED_WEIGHT
        else:
            self._failures += 1

    def at_once(self, now: float) -> str | None:
        """A reason to cancel what is in flight, if there is one. The target is apart, since it may await a repeat."""
        if self._ledger.is_stopping == "now":
            return "stopped"
        if now >= self._job_ends_at or now >= self._time_limit_ends_at():
            return "time_limit"
        return None

    @property
    def has_target(self) -> bool:
        return self._target is not None

    @property
    def has_reached_target(self) -> bool:
        best = self._ledger.best
        if self._target is None or best is None or best.objective is None or not self._ledger.verdicts.firm:
            return False
        sign = self._screen.evaluator.sign
        return bool(sign * best.objective <= sign * self._target)

    def no_more(self) -> str | None:
        """A reason to start nothing, if there is one. What is in flight runs on, and its results may lift it."""
        ledger = self._ledger
        most_failures = FAILURES_IN_A_ROW if self._has_worked or self._has_declined else FIRST_FAILURES
        if self._failures >= most_failures:
            return "failing"
        if ledger.refusal:
            return ledger.refusal
        if ledger.is_stopping:
            return "stopped"
        if ledger.spent >= self.budget:
            return "budget"
        if self._stagnation and self._finished_since_improvement() >= self._stagnation:
            return "stagnation"
        return None

    @property
    def _stagnation(self) -> int | None:
        """The simulations without a gain that end the run."""
        ledger = self._ledger
        stagnation: int | None = ledger.options["stagnation"]
        if stagnation is None and ledger.options["min_gain"] and ledger.best:
            return patience(ledger)
        return stagnation

    def _finished_since_improvement(self) -> int:
        improvements = self._ledger.verdicts.ranking.improvements
        improved_at = last_gain(improvements, self._ledger.options["min_gain"]).finished if improvements else 0
        cut_since = sum(finished > improved_at for finished in self._ledger.cut_short.values())
        return self._ledger.finished - improved_at - cut_since

    def final(self, reason: str) -> str:
        """The reason to report, given the one that ended the loop."""
        if reason in ("interrupted", "head_lost", "stopped"):
            return reason
        if self._ledger.verdicts.disputes:
            return next(iter(self._ledger.verdicts.disputes))
        if self._failures and not self._has_worked and not self._ledger.best:
            return "failing"
        has_passed_screen = self._screen.misses.passed or self._ledger.simulations
        if reason in ("stalled", "exhausted") and not has_passed_screen:
            return "infeasible"
        return reason
