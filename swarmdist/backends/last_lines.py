"""What a command that is still running has printed last."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from swarmdist.problem.simulator import attempt_folder
from swarmdist.reading.text import tail

MOST_WATCHED = 100  # of the attempts in flight, the oldest first


def last_lines(work: Path, attempts: Iterable[int]) -> dict[int, str]:
    """From the log that each has written to last."""
    found = {}
    for attempt in attempts:
        with contextlib.suppress(OSError, ValueError):
            logs = ((log.stat(), log) for log in attempt_folder(work, attempt).glob("std???*.log"))
            found[attempt] = tail(max((own.st_mtime_ns, log) for own, log in logs if own.st_size)[1], 1)
    return found
