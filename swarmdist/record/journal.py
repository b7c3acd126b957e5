"""The journal: one JSON object per line, appended and synced. docs/contributing/journal.md gives the format."""

import codecs
import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from swarmdist.errors import InputError
from swarmdist.record.upgrade import Upgrader, end_of_slip

FORMAT = 4
FILE = "journal.jsonl"
WORK = "work"  # beside the journal: the folders of the simulations that are kept
INPUTS = ".swarmdist-inputs"  # while a run goes on: its input files, as they were when it began
_FIRST_BYTES = b'{"n":1,"event":'
_FLAGS = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)

Event = dict[str, Any]

_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
_decode = json.JSONDecoder().decode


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
        "Make room or mend the permissions, then run the same command again to resume."
    )


def sync_folder(path: Path) -> None:
    """Make the names in a folder durable."""
    with contextlib.suppress(OSError):  # not every system can
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _may_begin_a_journal(line: bytes) -> bool:
    """Whether a first line may be one of ours that a crash has torn. A power cut can leave zeros."""
    beginning = line.strip(b"\0")[: len(_FIRST_BYTES)]
    return _FIRST_BYTES.startswith(beginning)


def _lacks_newline(stream: BinaryIO, size: int) -> bool:
    """Whether the line that ends at `size` bytes has no newline by then. The stream is left there."""
    if size == 0:
        stream.seek(0)
        return False
    stream.seek(size - 1)
    return stream.read(1) not in (b"", b"\n")


class JournalReader:
    """Yields each event of a journal. A torn last line, left by a crash or still being written, is ignored.

    Iterated again, it goes on where it was.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines = 0
        self.number = 0  # of the last event; the same as `lines`, but for a slip of format 1
        self.size = 0  # bytes in whole lines
        self.torn = 0  # bytes after those
        self.offset = 0  # of the last event
        self.upgrader = Upgrader(path)
        self._forgiven = 0  # the byte up to which a slip reaches

    def __iter__(self) -> Iterator[Event]:
        try:
            with self.path.open("rb") as stream:
                yield from self._read_on(stream)
        except OSError as error:
            raise JournalError(f"{self.path}: cannot be read ({error.strerror}).") from None

    def _read_on(self, stream: BinaryIO) -> Iterator[Event]:
        self.torn = 0
        if _lacks_newline(stream, self.size):  # the last line was read before it was ended
            self.size += len(stream.read(1))
        for line in stream:
            try:
                event = _decode(line.removeprefix(codecs.BOM_UTF8).decode())
            except ValueError:
                self._require_torn(line)
                self.torn = len(line)
                return
            self._check(event)
            self.lines += 1
            self.offset = self.size
            self.size += len(line)
            if event["n"] > self.number:  # else a slip has repeated it
                self.number = event["n"]
                yield event

    def _require_torn(self, line: bytes) -> None:
        """Refuse a line that is not JSON, unless it is our last and was cut off."""
        if self.lines == 0 and not _may_begin_a_journal(line):
            raise JournalError(f"{self.path}: is no journal of swarmdist's. Move it, or use another folder.") from None
        if line.endswith(b"\n"):
            raise damaged(self.path, self.lines + 1, "the line is not JSON") from None

    def _check(self, event: Any) -> None:
        if not isinstance(event, dict):
            raise damaged(self.path, self.lines + 1, "the line is not an event")
        if "format" in event and isinstance(event["format"], int) and event["format"] > FORMAT:
            raise JournalError(f"{self.path}: has format {event['format']}, which needs a newer swarmdist. Upgrade.")
        if event.get("n") != self.number + 1 and self.size >= self._forgiven:
            end = end_of_slip(self.path, self.size, self.number)
            if end is None:
                raise damaged(self.path, self.lines + 1, "a line is missing or repeated")
            self._forgiven = end


class _Tail(NamedTuple):
    """Where a journal's file ends, and what is still to follow."""

    size: int  # in bytes
    number: int  # of the last event in the file
    pending: list[bytes]  # lines


class Writer:
    """Appends to a journal after its last whole line. Events are durable once `sync` returns.

    An exception may strike between any two steps, as Ctrl-C does. So `_tail` changes only in a single step, and
    `flush` writes at a known place, which makes it safe to repeat.
    """

    def __init__(self, read: JournalReader) -> None:
        """`read` has been through the whole journal. A torn last line is cut off."""
        self.folder = read.path.parent
        self.is_durable = True  # if not, `sync` only flushes
        self._path = read.path
        self._absolute = read.path.absolute()
        self._furthest = read.size + read.torn  # the byte up to which the file may reach
        size = read.size
        with self._reporting():
            self._stream = os.fdopen(os.open(read.path, _FLAGS, 0o666), "r+b", buffering=0)
            self._seek(size)
            self._stream.truncate(size)
            if _lacks_newline(self._stream, size):
                size += self._stream.write(b"\n")
        self._tail = _Tail(size, read.number, [])
        self._furthest = size
        self._synced = read.size  # bytes
        self._is_traceable = self._is_in_place()  # some file systems have no lasting inode numbers
        sync_folder(self.folder)

    def append(self, event: Event) -> None:
        """Number an event, and hold it for the next `flush`."""
        _, number, pending = self._tail
        pending.append(_encode({"n": number + len(pending) + 1, **event}).encode() + b"\n")

    def flush(self) -> None:
        """Hand the events to the system. They then survive this process, though not yet a power cut."""
        size, number, pending = self._tail
        if not pending:
            return
        data = memoryview(b"".join(pending))
        with self._reporting():
            self._seek(size)
            self._furthest = max(self._furthest, size + len(data))
            written = 0
            while written < len(data):
                written += self._stream.write(data[written:])
        self._tail = _Tail(size + len(data), number + len(pending), [])

    def _seek(self, size: int) -> None:
        """Go to the end of the last event, unless another writer, whose lock was not seen, has gone on from there."""
        end = self._stream.seek(0, os.SEEK_END)
        if end > self._furthest:
            raise JournalError(
                f"{self.folder}: another process has resumed this run meanwhile, so this one ends. See how it is "
                "doing with `swarmdist status`."
            )
        if end != size:
            self._stream.seek(size)

    def sync(self) -> None:
        """Flush, and wait until the disk has it all."""
        self.flush()
        if self.is_durable and self._synced != self._tail.size:
            with self._reporting():
                os.fsync(self._stream.fileno())
            self._synced = self._tail.size
            self._require_in_place()

    def _is_in_place(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._stream.fileno()), self._absolute.stat())
        except OSError:
            return False

    def _require_in_place(self) -> None:
        """Refuse to go on in a folder that has been moved or deleted. An open file would not notice."""
        if not self._is_traceable or self._is_in_place():
            return
        with self._reporting():
            links = os.fstat(self._stream.fileno()).st_nlink
        if links:
            raise JournalError(f"{self.folder}: was moved while its run went on. Resume it where it is now.")
        raise JournalError(
            f"{self.folder}: was deleted while its run went on. Its results are gone with it, so start anew."
        )

    def close(self) -> None:
        self._stream.close()

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise unwritable(self._path, error) from None


class Backlog(list[Event]):
    """Stands for the journal of a run that has no folder yet."""

    def flush(self) -> None:
        """Nothing is written."""

    def sync(self) -> None:
        """Nothing is written."""
