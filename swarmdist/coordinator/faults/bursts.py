"""Slowing down in a burst of quick failures, which would spend the budget in seconds if they are for want of a seat."""

import logging
import math

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import shorten
from swarmdist.problem.simulator import Outcome, kind_of

LEAST_FAILURES = 3  # in a row and alike, that make a burst
_QUICK = 0.1  # of the time of a simulation that works
_LEAST_USUAL_SECONDS = 0.5  # with quicker simulations, a pause would cost more than it saves
_LONGEST_PAUSE_SECONDS = 300.0

log = logging.getLogger("swarmdist")


class Bursts:
    """In a burst, no more run at once than did when the last one failed. One more is tried after a growing pause.

    `Outages` finds out meanwhile whether the designs were at fault. That kind of failure then slows nothing again.
    """

    def __init__(self) -> None:
        self.is_slowing = False
        self._failures: list[Outcome] = []  # the latest, all of one kind
        self._designs_own: set[str] = set()  # kinds
        self._seats = 0  # simulations that may run at once
        self._pause = 0.0
        self._next_try_at = 0.0
        self._trying_until = math.inf  # when the one more has run for too long to be a quick failure
        self._quick_seconds = 0.0
        self._had_a_seat = False  # whether the latest attempt to end ran with no more others than are known to fit
        self._warning: Diagnostic | None = None

    def note(self, outcome: Outcome, now: float, in_flight: int, usual_seconds: float) -> None:
        """Take in the end of an attempt. `usual_seconds` is the least that is known of one that works."""
        kind = kind_of(outcome.cause)
        self._had_a_seat = in_flight == 0 or (self.is_slowing and self._trying_until == math.inf)
        if outcome.status != "failed" or outcome.declined or kind in self._designs_own:
            if not self.is_slowing:
                self._failures = []
            return
        if self._failures and kind != kind_of(self._failures[0].cause):
            self._end()
        self._failures = [*self._failures[1 - LEAST_FAILURES :], outcome]
        self._quick_seconds = _QUICK * usual_seconds
        are_quick = all(failure.seconds < self._quick_seconds for failure in self._failures)
        if len(self._failures) == LEAST_FAILURES and are_quick and usual_seconds >= _LEAST_USUAL_SECONDS:
            self._slow_down(outcome, now, in_flight)

    def _slow_down(self, failure: Outcome, now: float, in_flight: int) -> None:
        if self._warning is None:
            self._warning = _warning(failure)
            log.warning("%s", self._warning.text)
        if now >= self._next_try_at or self._trying_until < math.inf:  # else it was started before the last pause
            self._pause = min(2 * self._pause or 1.0, _LONGEST_PAUSE_SECONDS)
        self.is_slowing = True
        self._seats = in_flight
        self._next_try_at = now + self._pause
        self._trying_until = math.inf

    def allows_start(self, now: float, in_flight: int) -> bool:
        """Whether another attempt may be started."""
        if now >= self._trying_until:
            self._end()
        if not self.is_slowing or in_flight < self._seats:
            return True
        return now >= self._next_try_at and self._trying_until == math.inf

    def note_start(self, now: float, in_flight: int) -> None:
        """`in_flight` includes the attempt that has been started."""
        if self.is_slowing and in_flight > self._seats:
            self._seats = in_flight
            self._trying_until = now + 2 * self._quick_seconds

    def _end(self) -> None:
        self.is_slowing = False
        self._failures = []
        self._pause = 0.0
        self._trying_until = math.inf

    def blame_designs(self, cause: str) -> None:
        """Note that a failure has come again with its design, while others worked."""
        if not self._had_a_seat:
            return
        self._designs_own.add(kind_of(cause))
        if self._warning and self._warning.subject == kind_of(cause):
            self._warning = None
            self._end()

    def warnings(self) -> list[Diagnostic]:
        """That of a burst which has not been put down to its designs."""
        return [self._warning] if self._warning else []


def _warning(failure: Outcome) -> Diagnostic:
    last_line = (failure.log or "").strip().rpartition("\n")[2].strip()
    said = f"{failure.cause}: '{shorten(last_line, 120)}'" if last_line else failure.cause
    text = (
        f"Simulations fail at once, and alike ({said}), so fewer are started. If that means that no licence seat is "
        "free, give those words as the simulator's busy_pattern. Such an attempt then waits, and costs no budget."
    )
    return Diagnostic(Topic.BURST, text, kind_of(failure.cause))
