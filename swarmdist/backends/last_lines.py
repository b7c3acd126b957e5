"""What a command that is still running has printed last."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from swarmdist.problem.simulator import attempt_folder
from swarmdist.reading.text import tail

MOST_WATCHED = 100  # of the attempts in flight, the oldest first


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
