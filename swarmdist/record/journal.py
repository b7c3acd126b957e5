"""The journal: one JSON object per line, appended and synced. docs/run-folder.md gives the format."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from swarmdist.errors import InputError

FORMAT = 1
FILE = "journal.jsonl"
WORK = "work"  # beside the journal: the folders of the simulations that are kept
_LOCK = "journal.lock"

Event = dict[str, Any]

_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class JournalError(InputError):
    """The journal cannot be read or written. Nothing in it has been overwritten."""


def damaged(path: Path, line: int, cause: str) -> JournalError:
    return JournalError(
        f"{path}:{line}: the journal is damaged ({cause}). Nothing was changed. Restore it from a backup, or copy "
        f"its first {line - 1} lines to {path.name} in a new folder and go on from there."
    )


class Reader:
    """Yields each event with its line number. A torn last line, left by a crash or still being written, is ignored."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines = 0
        self.size = 0  # bytes in whole lines

    def __iter__(self) -> Iterator[Event]:
        try:
            with self.path.open("rb") as stream:
                for line in stream:
                    try:
                        event = json.loads(line)
                    except ValueError:
                        if not line.endswith(b"\n"):
                            return
                        raise damaged(self.path, self.lines + 1, "the line is not JSON") from None
                    self._check(event)
                    self.lines += 1
                    self.size += len(line)
                    yield event
        except OSError as error:
            raise JournalError(f"{self.path}: cannot be read ({error.strerror}).") from None

    def _check(self, event: Any) -> None:
        if not isinstance(event, dict):
            raise damaged(self.path, self.lines + 1, "the line is not an event")
        if not self.lines and isinstance(event.get("format"), int) and event["format"] > FORMAT:
            raise JournalError(f"{self.path}: has format {event['format']}, which needs a newer swarmdist. Upgrade.")
        if event.get("n") != self.lines + 1:
            raise damaged(self.path, self.lines + 1, "a line is missing or repeated")


def lock_folder(folder: Path) -> filelock.BaseFileLock:
    """Create `folder` if need be and become its only writer. The lock dies with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / _LOCK, thread_local=False)
        lock.acquire(timeout=1)  # long enough to outlast a reader's probe
    except filelock.Timeout:
        raise JournalError(f"{folder}: another process is writing here. Wait for it, or use another folder.") from None
    except OSError as error:
        raise JournalError(f"{folder}: cannot be written to ({error.strerror}). Choose another folder.") from None
    return lock


def is_being_written(folder: Path) -> bool:
    """Whether a writer holds the folder."""
    if not (folder / _LOCK).exists():
        return False
    try:
        with filelock.FileLock(folder / _LOCK, timeout=0):
            return False
    except filelock.Timeout:
        return True
    except OSError:  # a read-only folder
        return False


class Writer:
    """Appends to a journal after its last whole line. Events are durable once `sync` returns."""

    def __init__(self, read: Reader) -> None:
        self._path, self._lines = read.path, read.lines
        self._pending = bytearray()  # a failed write leaves its rest here, so a later one can leave no gap
        with self._reporting():
            self._stream = read.path.open("a+b", buffering=0)
            self._stream.truncate(read.size)
            self._stream.seek(max(read.size - 1, 0))
            if self._stream.read(1) not in (b"", b"\n"):
                self._pending += b"\n"
        with contextlib.suppress(OSError):  # not every system can sync a folder
            folder = os.open(read.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def append(self, event: Event) -> None:
        self._lines += 1
        self._pending += _encode({"n": self._lines, **event}).encode() + b"\n"

    def sync(self) -> None:
        if self._pending:
            with self._reporting():
                while self._pending:
                    del self._pending[: self._stream.write(bytes(self._pending))]
                os.fsync(self._stream.fileno())

    def close(self) -> None:
        self._stream.close()

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise JournalError(
                f"{self._path}: cannot be written ({error.strerror}). The results recorded so far are safe. "
                "Make room or mend the permissions, then run the same command again to continue."
            ) from None
