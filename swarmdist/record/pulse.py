"""What only a live run knows: its time, and how each simulation in flight is doing. It is no part of the journal."""

import contextlib
import json
import socket
import time
from pathlib import Path
from typing import NamedTuple

from swarmdist.record import journal

FILE = ".live.json"
_STALE_SECONDS = 30.0  # allows for a long proposal, and for clocks that differ a little


class Sign(NamedTuple):
    """Of life, from one attempt."""

    node: str | None = None
    line: str | None = None  # the last that it printed


class Pulse(NamedTuple):
    time: float = 0.0  # running time, as in the journal
    signs: dict[int, Sign] = {}  # noqa: RUF012 (a default of a named tuple)
    deadline: float | None = None


def write(folder: Path, pulse: Pulse) -> None:
    draft = folder / f"{FILE}.draft"
    with contextlib.suppress(OSError):  # the journal's own writes say so, if the disk is full
        draft.write_text(json.dumps({"host": socket.gethostname(), "date": time.time(), **pulse._asdict()}))
        draft.replace(folder / FILE)


def remove(folder: Path) -> None:
    for name in (FILE, f"{FILE}.draft"):
        with contextlib.suppress(OSError):
            (folder / name).unlink()


def read(folder: Path) -> Pulse | None:
    """None unless a run is live there. The lock says so, but some file systems keep locks to one machine."""
    is_held = journal.is_being_written(folder)
    try:
        own = json.loads((folder / FILE).read_text())
        pulse = Pulse(own["time"], {int(n): Sign(*sign) for n, sign in own["signs"].items()}, own["deadline"])
        is_unseen = is_held is None or own["host"] != socket.gethostname()
        return pulse if is_held or (is_unseen and time.time() - own["date"] < _STALE_SECONDS) else None
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return Pulse() if is_held else None
