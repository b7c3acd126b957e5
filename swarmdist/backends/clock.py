"""A clock that stands still while this process is suspended, as a job is that a scheduler has pre-empted."""

import os
import threading
import time
from typing import NamedTuple

_TICK_SECONDS = 0.5
_GAP_SECONDS = 2.0  # between two ticks, beyond which the process did not run


class _Tick(NamedTuple):
    at: float
    processor_time: float
    suspended: float  # seconds, until then


class _Clock:
    """A thread ticks. A gap between ticks was a suspension, unless compiled code held the interpreter meanwhile."""

    def __init__(self) -> None:
        self._last: _Tick | None = None

    def forget(self) -> None:
        """A forked child has no ticking thread."""
        self._last = None

    def now(self) -> float:
        last = self._last or self._begin()
        now = time.monotonic()
        return now - _suspended_until(now, last)

    def _begin(self) -> _Tick:
        self._last = first = _Tick(time.monotonic(), time.process_time(), 0.0)
        threading.Thread(target=self._keep_ticking, args=(first,), name="swarmdist-clock", daemon=True).start()
        return first

    def _keep_ticking(self, last: _Tick) -> None:
        while True:
            time.sleep(_TICK_SECONDS)
            now = time.monotonic()
            self._last = last = _Tick(now, time.process_time(), _suspended_until(now, last))


def _suspended_until(now: float, last: _Tick) -> float:
    gap = now - last.at
    if gap > _GAP_SECONDS:
        idle = gap - (time.process_time() - last.processor_time)
        if idle > _GAP_SECONDS:
            return last.suspended + idle - _TICK_SECONDS
    return last.suspended


_clock = _Clock()
awake = _clock.now  # in seconds, like time.monotonic

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_clock.forget)


class Looks:
    """Times the looks at something that goes on. They grow rarer with its age, to spare a shared file system."""

    def __init__(self, share: float, most_seconds: float) -> None:
        """The pause after a look is that `share` of the age."""
        self._share = share
        self._most_seconds = most_seconds
        self._began_at = self._next_at = awake()

    def is_due(self) -> bool:
        """Whether to look now. It then counts as done."""
        now = awake()
        if now < self._next_at:
            return False
        self._next_at = now + min(self._share * (now - self._began_at), self._most_seconds)
        return True
