"""The journal: one JSON object per line, appended and synced. docs/journal.md gives the format."""

import contextlib
import errno
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from swarmdist.errors import InputError
from swarmdist.record.upgrade import end_of_slip

FORMAT = 3
FILE = "journal.jsonl"
WORK = "work"  # beside the journal: the folders of the simulations that are kept
INPUTS = ".swarmdist-inputs"  # while a run goes on: its input files, as they were when it began
_LOCK = "journal.lock"
_FLAGS = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)

Event = dict[str, Any]

_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class JournalError(InputError):
    """The journal cannot be read or written. Nothing in it has been overwritten."""


def damaged(path: Path, line: int, cause: str) -> JournalError:
    return JournalError(
        f"{path}:{line}: the journal is damaged ({cause}). Nothing was changed. Restore it from a backup, or copy "
        f"its first {line - 1} lines to {path.name} in a new folder and go on from there."
    )


def unwritable(path: Path, error: OSError) -> JournalError:
    return JournalError(
        f"{path}: cannot be written ({error.strerror}). The results recorded so far are safe. "
        "Make room or mend the permissions, then run the same command again to continue."
    )


def sync_folder(path: Path) -> None:
    with contextlib.suppress(OSError):  # not every system can
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


class JournalReader:
    """Yields each event with its line number. A torn last line, left by a crash or still being written, is ignored.

    Iterated again, it goes on where it was.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines = 0
        self.number = 0  # of the last event; the same as `lines`, but for a slip of format 1
        self.size = 0  # bytes in whole lines
        self.offset = 0  # of the last event
        self._forgiven = 0  # the byte up to which a slip reaches

    def __iter__(self) -> Iterator[Event]:
        try:
            with self.path.open("rb") as stream:
                stream.seek(max(self.size - 1, 0))
                if stream.read(bool(self.size)) not in (b"", b"\n"):  # the last line was read before it was ended
                    self.size += len(stream.read(1))
                for line in stream:
                    try:
                        event = json.loads(line)
                    except ValueError:
                        if not line.endswith(b"\n"):
                            return
                        raise damaged(self.path, self.lines + 1, "the line is not JSON") from None
                    self._check(event)
                    self.lines += 1
                    self.offset, self.size = self.size, self.size + len(line)
                    if event["n"] > self.number:
                        self.number = event["n"]
                        yield event
        except OSError as error:
            raise JournalError(f"{self.path}: cannot be read ({error.strerror}).") from None

    def _check(self, event: Any) -> None:
        if not isinstance(event, dict):
            raise damaged(self.path, self.lines + 1, "the line is not an event")
        if isinstance(event.get("format"), int) and event["format"] > FORMAT:
            raise JournalError(f"{self.path}: has format {event['format']}, which needs a newer swarmdist. Upgrade.")
        if event.get("n") != self.number + 1 and self.size >= self._forgiven:
            self._forgiven = end_of_slip(self.path, self.size, self.number) or 0
            if not self._forgiven:
                raise damaged(self.path, self.lines + 1, "a line is missing or repeated")


def lock_folder(folder: Path) -> filelock.BaseFileLock:
    """Create `folder` if need be and become its only writer. The lock dies with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / _LOCK, thread_local=False)
        lock.acquire(timeout=1)  # long enough to outlast a reader's probe
    except filelock.Timeout:
        raise JournalError(_held(folder / _LOCK)) from None
    except OSError as error:
        raise JournalError(f"{folder}: cannot be written to ({error.strerror}). Choose another folder.") from None
    return lock


def _has_flock(path: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with path.open("rb") as stream:
            fcntl.flock(stream, fcntl.LOCK_UN)
    except OSError as error:
        return error.errno != errno.ENOSYS
    return True


def _held(path: Path) -> str:
    if _has_flock(path):
        return f"{path.parent}: another process is writing here. Wait for it, or use another folder."
    holder = "a process that it does not name"
    with contextlib.suppress(OSError, ValueError):
        pid, host, *_ = path.read_text().split()
        holder = f"process {int(pid)} on {host}"
    return (
        f"{path}: is held by {holder}. This file system has no flock, so the lock outlives a run that is killed. If "
        f"that process is gone, delete {path.name} and run the same command again."
    )


def is_being_written(folder: Path) -> bool | None:
    """Whether a writer holds the folder. None if that cannot be tried."""
    if not (folder / _LOCK).exists():
        return False
    try:
        with filelock.FileLock(folder / _LOCK, timeout=0):
            return False
    except filelock.Timeout:
        return True
    except OSError:  # a read-only folder
        return None


class Writer:
    """Appends to a journal after its last whole line. Events are durable once `sync` returns.

    An exception may strike between any two steps, as Ctrl-C does. So each change of state is a single one, and
    `flush` writes at a known place, which makes it safe to repeat.
    """

    def __init__(self, read: JournalReader) -> None:
        self._path, self._absolute, self.folder = read.path, read.path.absolute(), read.path.parent
        with self._reporting():
            self._stream = os.fdopen(os.open(read.path, _FLAGS, 0o666), "r+b", buffering=0)
            self._stream.truncate(read.size)
            self._stream.seek(max(read.size - 1, 0))
            unended = self._stream.read(1) not in (b"", b"\n")
            self._stream.write(b"\n" * unended)
        # The bytes and the number of the last event in the file, and the lines that are still to follow.
        self._state: tuple[int, int, list[bytes]] = read.size + unended, read.number, []
        self._synced = read.size
        self._traceable = self._is_in_place()  # some file systems have no lasting inode numbers
        sync_folder(self.folder)

    def append(self, event: Event) -> None:
        _, number, pending = self._state
        pending.append(_encode({"n": number + len(pending) + 1, **event}).encode() + b"\n")

    def flush(self) -> None:
        """Hand the events to the system. They then survive this process, though not yet a power cut."""
        size, number, pending = self._state
        if pending:
            data = memoryview(b"".join(pending))
            with self._reporting():
                self._stream.seek(size)
                done = 0
                while done < len(data):
                    done += self._stream.write(data[done:])
            self._state = size + len(data), number + len(pending), []

    def sync(self) -> None:
        self.flush()
        if self._synced != self._state[0]:
            with self._reporting():
                os.fsync(self._stream.fileno())
            self._synced = self._state[0]
            self._require_in_place()

    def _is_in_place(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._stream.fileno()), self._absolute.stat())
        except OSError:
            return False

    def _require_in_place(self) -> None:
        """An open file can be written to long after its folder has been moved or deleted."""
        if self._traceable and not self._is_in_place():
            with self._reporting():
                moved = os.fstat(self._stream.fileno()).st_nlink
            way_on = "Continue it where it is now." if moved else "Its results are gone with it, so start anew."
            raise JournalError(f"{self.folder}: was {'moved' if moved else 'deleted'} while its run went on. {way_on}")

    def close(self) -> None:
        self._stream.close()

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise unwritable(self._path, error) from None
