"""What only a live run knows: its time, and how each simulation in flight is doing. It is no part of the journal.

Its file also shows a writer to other machines, since some file systems keep locks to one.
"""

import contextlib
import json
import logging
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from swarmdist.record.journal import JournalError
from swarmdist.record.lock import is_being_written

FILE = ".live.json"
_DRAFT = ".swarmdist-live.draft"
BEAT_SECONDS = 1.0
_STALE_SECONDS = 30.0  # allows for a busy process, and for clocks that differ a little
_LEAST_WATCH_SECONDS = 3 * BEAT_SECONDS  # however old a beat seems, since its machine's clock may be wrong

log = logging.getLogger("swarmdist")


class Sign(NamedTuple):
    """A sign of life from one attempt."""

    node: str | None = None
    line: str | None = None  # the last that it printed


class Activity(NamedTuple):
    time: float = 0.0  # running time, as in the journal
    signs: dict[int, Sign] = {}  # noqa: RUF012 (a default of a named tuple)
    deadline: float | None = None


class Beat(NamedTuple):
    """One write of the file."""

    host: str
    date: float
    activity: Activity

    @property
    def is_from_elsewhere(self) -> bool:
        return self.host != socket.gethostname()

    @property
    def age(self) -> float:
        return time.time() - self.date


def last_beat(folder: Path) -> Beat | None:
    """None if there is no such file, or if it is not ours."""
    try:
        written = json.loads((folder / FILE).read_text())
        signs = {int(attempt): Sign(*sign) for attempt, sign in written["signs"].items()}
        return Beat(written["host"], float(written["date"]), Activity(written["time"], signs, written["deadline"]))
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None


def read(folder: Path) -> Activity | None:
    """None unless a run is live there."""
    is_held = is_being_written(folder)
    beat = last_beat(folder)
    if is_held:
        return beat.activity if beat else Activity()
    if beat and (is_held is None or beat.is_from_elsewhere) and beat.age < _STALE_SECONDS:
        return beat.activity
    return None


def require_no_writer_elsewhere(folder: Path) -> None:
    """Watch another machine's beat until it is stale. If it goes on, refuse the folder."""
    first = last_beat(folder)
    if first is None or not first.is_from_elsewhere:
        return
    log.info("%s was last written from %s. Waiting to see whether that run still lives.", folder, first.host)
    seconds = min(max(_STALE_SECONDS - first.age, _LEAST_WATCH_SECONDS), _STALE_SECONDS)
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 5)
        beat = last_beat(folder)
        if beat is None:
            return
        if beat != first:
            raise JournalError(
                f"{folder}: another process is writing here, on {beat.host}. Wait for it, or use another folder."
            )


def _write(folder: Path, activity: Activity) -> None:
    with contextlib.suppress(OSError):  # the journal's own writes say so, if the disk is full
        (folder / _DRAFT).write_text(
            json.dumps({"host": socket.gethostname(), "date": time.time(), **activity._asdict()})
        )
        (folder / _DRAFT).replace(folder / FILE)


@contextlib.contextmanager
def beating(folder: Path, latest: Callable[[], Activity]) -> Iterator[None]:
    """Write the latest activity every second, from a thread, whatever the writer is busy with."""
    folder = folder.absolute()
    done = threading.Event()

    def beat() -> None:
        while not done.wait(BEAT_SECONDS):
            _write(folder, latest())

    thread = threading.Thread(target=beat, name="swarmdist-heartbeat", daemon=True)
    try:
        _write(folder, latest())
        thread.start()
        yield
    finally:
        done.set()
        if thread.is_alive():
            thread.join()
        for name in (FILE, _DRAFT):
            with contextlib.suppress(OSError):
                (folder / name).unlink()
