"""Seeing which files a Python function writes, so that calls that share one can be found out."""

import contextlib
import contextvars
import functools
import itertools
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from swarmdist.problem.simulator import stamp

_MOST_FILES = 500
_STARTS_PROGRAM = {"subprocess.Popen", "os.system", "os.posix_spawn"}
_EVENTS = {"open", "os.rename", "os.chdir", *_STARTS_PROGRAM}

CURRENT_FOLDER = "."  # stands for the current folder itself, which the threads of a process share


@dataclass(slots=True)
class _Call:
    """What one call of a function has done to files so far."""

    replaced: set[str] = field(default_factory=set)  # the files that Python has written anew
    before_programs: dict[str, tuple[int, int]] | None = None  # the stamps in the folder of the first program
    has_moved: bool = False  # to another current folder

    def note(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Take in an audit event. Python's table of audit events lists the arguments of each."""
        if event == "open":
            path, _, flags = arguments
            if flags & os.O_TRUNC and not flags & os.O_APPEND:
                self._note_replaced(path)
        elif event == "os.rename":
            self._note_replaced(arguments[1])
        elif event == "os.chdir":
            self.has_moved = True
        elif self.before_programs is None:
            folder = arguments[2] if event == "subprocess.Popen" else None
            self.before_programs = _stamps_in(folder or ".")

    def _note_replaced(self, path: Any) -> None:
        is_descriptor = isinstance(path, int)
        if not is_descriptor and len(self.replaced) < _MOST_FILES:
            self.replaced.add(_absolute(path))

    def written(self) -> Iterator[str]:
        """Yield the files that it has replaced. Devices and locks hold nothing, and logs only grow: neither counts."""
        for path in self.replaced:
            after = stamp(Path(path))
            is_empty = after is not None and after[0] == 0
            if not is_empty and "__pycache__" not in path:
                yield path
        for path, before in (self.before_programs or {}).items():
            after = stamp(Path(path))
            if after is None or after == before:
                continue
            old_size, _ = before
            new_size, _ = after
            if 0 < new_size <= old_size:
                yield path


def _absolute(path: Any) -> str:
    return os.path.abspath(os.fsdecode(path))  # noqa: PTH100 (links stay as they are)


def _stamps_in(folder: Any) -> dict[str, tuple[int, int]]:
    """Return the size and the time of change of the files in a folder, by their paths."""
    stamps = {}
    with os.scandir(_absolute(folder)) as entries:
        for entry in itertools.islice(entries, _MOST_FILES):
            if entry.is_file() and (found := stamp(Path(entry.path))):
                stamps[entry.path] = found
    return stamps


_call: contextvars.ContextVar[_Call | None] = contextvars.ContextVar("call", default=None)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and (call := _call.get()):
        with contextlib.suppress(OSError, TypeError, ValueError):  # the operation itself will say what is wrong
            call.note(event, arguments)


@functools.cache
def _listen() -> None:
    """Install the audit hook. It cannot be removed, so this is done once."""
    sys.addaudithook(_audit)


@contextlib.contextmanager
def recording(written: set[str], shares_folder: bool) -> Iterator[None]:
    """Add to `written` the files that this thread replaces, itself or through a program that it starts.

    If it `shares_folder` with other calls and changes the current folder, `CURRENT_FOLDER` is added too.
    """
    _listen()
    call = _Call()
    token = _call.set(call)
    try:
        yield
    finally:
        _call.reset(token)
        written.update(call.written())
        if call.has_moved and shares_folder:
            written.add(CURRENT_FOLDER)
