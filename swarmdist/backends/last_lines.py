"""What a command that is still running has printed last."""

import contextlib
from collections.abc import Collection, Iterable
from pathlib import Path

from swarmdist.backends.clock import Looks
from swarmdist.problem.simulator import attempt_folder
from swarmdist.reading.text import tail

MOST_WATCHED = 100  # of the attempts in flight, the oldest first


class LastLines:
    """The last line of each running attempt, as it was at the last look."""

    def __init__(self) -> None:
        self._looks: dict[int, Looks] = {}
        self._lines: dict[int, str] = {}

    def due(self, running: Collection[int]) -> list[int]:
        """Return the attempts whose logs are to be read now. Those that no longer run are forgotten."""
        self._looks = {attempt: self._looks.get(attempt) or Looks(share=0.5, most_seconds=60.0) for attempt in running}
        self._lines = {attempt: line for attempt, line in self._lines.items() if attempt in self._looks}
        return [attempt for attempt, looks in self._looks.items() if looks.is_due()]

    def note(self, lines: dict[int, str]) -> None:
        self._lines |= lines

    def of(self, attempt: int) -> str | None:
        return self._lines.get(attempt)


def last_lines(work: Path, attempts: Iterable[int]) -> dict[int, str]:
    """Return the last line of each attempt that has printed any, from the log that it has written to last."""
    lines = {}
    for attempt in attempts:
        with contextlib.suppress(OSError, ValueError):  # it may end, and its folder go, at any moment
            if log := _latest_log(attempt_folder(work, attempt)):
                lines[attempt] = tail(log, 1)
    return lines


def _latest_log(folder: Path) -> Path | None:
    written = []
    for log in folder.glob("std???*.log"):  # each step's stdout and stderr
        status = log.stat()
        if status.st_size:
            written.append((status.st_mtime_ns, log))
    if not written:
        return None
    _, latest = max(written)
    return latest
