"""Telling an outage, as of a licence server, from a failing region, by trying one of its designs again later."""

from swarmdist.coordinator.jobs import Trial
from swarmdist.coordinator.screen import Screen
from swarmdist.problem.simulator import kind_of

_STREAK = 10  # like failures in a row that may be an outage; it doubles each time that they were not
_LAST_STREAK = 4  # the same at the end of a run that is being continued


class Outages:
    def __init__(self, screen: Screen, enabled: bool) -> None:
        self._screen, self._enabled = screen, enabled
        self._least = _STREAK
        self._streak: list[tuple[Trial, str]] = []
        self._suspects: list[Trial] = []
        self._probe: Trial | None = None
        self._continued = self._worked = False

    def note(self, trial: Trial, cause: str | None) -> None:
        """Take in a result that the screen has been told. `cause` is None for a success."""
        if trial is self._probe:
            self._conclude(worked=cause is None)
        if cause is not None:
            self._streak.append((trial, kind_of(cause)))
            return
        self._worked = True
        if self._streak and self._enabled:
            self._suspect(self._least)
        self._streak = []
        self._try_one()

    def recall(self, trial: Trial, cause: str | None) -> None:
        """The same for a result from the journal, in the order of each design's last attempt."""
        if cause is not None:
            self._streak.append((trial, kind_of(cause)))
        else:
            self._worked, self._streak = True, []

    def resume(self) -> None:
        """The run may have ended in an outage that is over now."""
        self._suspect(_LAST_STREAK if self._worked else 1)
        self._continued = bool(self._suspects)
        self._streak = [(trial, kind) for trial, kind in self._streak if trial in self._suspects]
        self._try_one()

    def _suspect(self, least: int) -> None:
        kinds = [kind for _, kind in self._streak]
        commonest = max(dict.fromkeys(kinds), key=kinds.count, default=None)
        alike = [trial for trial, kind in self._streak if kind == commonest or not self._worked]
        if len(alike) >= least:
            self._suspects += [trial for trial in dict.fromkeys(alike) if trial not in self._suspects]

    def _try_one(self) -> None:
        self._suspects = [trial for trial in self._suspects if self._screen.has_failed(trial)]
        if self._suspects and self._probe is None:
            self._probe = self._suspects.pop(len(self._suspects) // 2)
            self._screen.reopen(self._probe, simulate=True)

    def _conclude(self, worked: bool) -> None:
        suspects, self._suspects, self._probe = self._suspects, [], None
        for trial in suspects if worked else ():
            if self._screen.has_failed(trial):
                self._screen.reopen(trial, simulate=self._continued)
        if not worked and not self._continued:
            self._least *= 2
        self._streak = [] if worked else self._streak
        self._continued = False
