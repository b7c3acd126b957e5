"""Telling an outage, as of a licence server, from a failing region, by trying one of its designs again later."""

from collections import Counter

from swarmdist.coordinator.faults.bursts import LEAST_FAILURES, Bursts
from swarmdist.coordinator.jobs import Trial
from swarmdist.coordinator.screen import Screen
from swarmdist.problem.simulator import kind_of

_STREAK = 10  # like failures in a row that may be an outage; it doubles each time that they were not
_LAST_STREAK = 4  # the same at the end of a run that is being continued


class Outages:
    """When a success ends a streak of like failures, one of them is simulated again, as a probe.

    If that works, the streak was an outage, and its other failures are taken back.
    """

    def __init__(self, screen: Screen, enabled: bool) -> None:
        self.bursts = Bursts()
        self._screen = screen
        self._enabled = enabled
        self._least_streak = _STREAK
        self._streak: list[tuple[Trial, str]] = []  # the failures since the last success, each with its kind of cause
        self._suspects: list[Trial] = []  # failures that the probe will decide
        self._probe: Trial | None = None
        self._are_suspects_recalled = False  # they are from an earlier start
        self._has_worked = False

    def note(self, trial: Trial, cause: str | None) -> None:
        """Take in a result that the screen has been told. `cause` is None for a success."""
        if trial is self._probe:
            if cause is not None and self._has_worked and not self._are_suspects_recalled:
                self.bursts.blame_designs(cause)
            self._conclude(has_worked=cause is None)
        if cause is not None:
            self._streak.append((trial, kind_of(cause)))
            return
        self._has_worked = True
        if self._streak and self._enabled:
            self._suspect_streak(LEAST_FAILURES if self.bursts.warnings() else self._least_streak)
        self._streak = []
        if self._suspects:
            self._send_probe()

    def recall(self, trial: Trial, cause: str | None) -> None:
        """Take in a result from the journal, in the order of each design's last attempt."""
        if cause is None:
            self._has_worked = True
            self._streak = []
        else:
            self._streak.append((trial, kind_of(cause)))

    def resume(self) -> None:
        """Probe the failures with which the journal ends, since their outage may be over now."""
        self._suspect_streak(_LAST_STREAK if self._has_worked else 1)
        self._are_suspects_recalled = bool(self._suspects)
        self._streak = [(trial, kind) for trial, kind in self._streak if trial in self._suspects]
        self._send_probe()

    def _suspect_streak(self, least: int) -> None:
        """Suspect the streak's failures of its commonest kind, if there are at `least` so many.

        While the simulator has never worked, all kinds count as one.
        """
        kinds = Counter(kind for _, kind in self._streak)
        commonest = max(kinds, key=lambda kind: kinds[kind], default=None)
        alike = [trial for trial, kind in self._streak if kind == commonest or not self._has_worked]
        if len(alike) >= least:
            self._suspects += [trial for trial in dict.fromkeys(alike) if trial not in self._suspects]

    def _send_probe(self) -> None:
        """Have the middle suspect simulated again, unless a probe is under way."""
        self._suspects = [trial for trial in self._suspects if self._screen.has_failed(trial)]
        if self._suspects and self._probe is None:
            self._probe = self._suspects.pop(len(self._suspects) // 2)
            self._screen.reopen(self._probe, simulate=True)

    def _conclude(self, has_worked: bool) -> None:
        """Act on the result of the probe."""
        if has_worked:
            for trial in self._suspects:
                if self._screen.has_failed(trial):
                    self._screen.reopen(trial, simulate=self._are_suspects_recalled)
            self._streak = []
        elif not self._are_suspects_recalled:
            self._least_streak *= 2
        self._suspects = []
        self._probe = None
        self._are_suspects_recalled = False
