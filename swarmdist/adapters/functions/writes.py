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
    opened: set[str] = field(default_factory=set)
    before: dict[str, tuple[int, int]] | None = None  # the files where a program was started
    moved: bool = False

    def note(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "os.chdir":
            self.moved = True
        elif event in _STARTS_PROGRAM:
            if self.before is None:
                self.before = _files_in(arguments[2] if event == "subprocess.Popen" and arguments[2] else ".")
        elif len(self.opened) < _MOST_FILES:
            replaces = event == "os.rename" or (arguments[2] & os.O_TRUNC and not arguments[2] & os.O_APPEND)
            path = arguments[1 if event == "os.rename" else 0]
            if replaces and not isinstance(path, int):
                self.opened.add(os.path.abspath(os.fsdecode(path)))  # noqa: PTH100 (links stay as they are)

    def written(self) -> Iterator[str]:
        """Not devices and locks, which hold nothing, nor logs, which only grow."""
        for path in self.opened:
            now = stamp(Path(path))
            if (now is None or now[0]) and "__pycache__" not in path:
                yield path
        for path, before in (self.before or {}).items():
            now = stamp(Path(path))
            if now and now != before and 0 < now[0] <= before[0]:
                yield path


def _files_in(folder: Any) -> dict[str, tuple[int, int]]:
    with os.scandir(os.path.abspath(os.fsdecode(folder))) as entries:  # noqa: PTH100
        files = (entry.path for entry in itertools.islice(entries, _MOST_FILES) if entry.is_file())
        return {path: found for path in files if (found := stamp(Path(path)))}


_call: contextvars.ContextVar[_Call | None] = contextvars.ContextVar("call", default=None)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and (call := _call.get()):
        with contextlib.suppress(OSError, TypeError, ValueError):  # the operation itself will say what is wrong
            call.note(event, arguments)


@functools.cache
def _listen() -> None:
    sys.addaudithook(_audit)


@contextlib.contextmanager
def recording(written: set[str], shares_folder: bool) -> Iterator[None]:
    """Add to `written` the files that this thread replaces, itself or through a program that it starts."""
    _listen()
    call = _Call()
    token = _call.set(call)
    try:
        yield
    finally:
        _call.reset(token)
        written.update(call.written(), [CURRENT_FOLDER] if call.moved and shares_folder else [])
