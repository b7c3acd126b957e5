"""Printing. Results go to standard output and all else to standard error; users' text is never taken for markup."""

import contextlib
import errno
import json
import logging
import os
import re
import shlex
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from swarmdist.errors import InputError
from swarmdist.masking import Secrets

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: object) -> str:
    """Text without the control characters by which a simulator's output could drive the terminal."""
    return _CONTROL.sub("\N{REPLACEMENT CHARACTER}", str(text))


def discard_output() -> None:
    """Send standard output nowhere, once a write has failed. Otherwise Python fails on the rest of it as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def show(text: object = "") -> None:
    """Print a result, on standard output."""
    try:
        print(printable(text), flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        has_hung_up = error.errno == errno.EIO and stat.S_ISCHR(os.fstat(sys.stdout.fileno()).st_mode)
        discard_output()
        if has_hung_up:  # a terminal that was closed
            return
        raise InputError(f"the output could not be written ({error.strerror}). Send it elsewhere.") from None


def say(text: object) -> None:
    """Print a notice, on standard error."""
    with contextlib.suppress(OSError):  # a closed terminal must not end a run
        print(printable(text), file=sys.stderr, flush=True)


def show_json(document: Any) -> None:
    show(json.dumps(document, indent=2))


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Iterable[int] = (0,)) -> None:
    from swarmdist.problem.wording import aligned

    show(aligned(headings, rows, text_columns))


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        say(prefix + record.getMessage())


@contextlib.contextmanager
def working() -> Iterator[None]:
    """Show the library's notices, and send whatever a simulator prints to standard error."""
    with _showing_notices(), _stdout_to_stderr():
        yield


@contextlib.contextmanager
def _showing_notices() -> Iterator[None]:
    log = logging.getLogger("swarmdist")
    level = log.level
    propagates = log.propagate
    handler = _Notices()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagates


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Redirect the descriptor itself, so that child processes and compiled code follow."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


@contextlib.contextmanager
def as_flags(flags: Mapping[str, Any], **renamed: str) -> Iterator[None]:
    """Word an error about an argument in terms of its flag. `renamed` gives the flags whose names differ."""
    try:
        yield
    except InputError as error:
        if not error.place or error.place[0] not in flags:
            raise
        inner = InputError(error.cause, tuple(key for key in error.place[1:] if isinstance(key, str)))
        name = str(error.place[0])
        flag = renamed.get(name, name).replace("_", "-")
        raise InputError(f"--{flag}: {inner}") from None


def command_to_continue(flag: str, folder: Path, given: bool) -> str:
    """This very command, with `flag` added to name its folder unless that was `given`."""
    words = ["swarmdist", *sys.argv[1:]]
    if not given:
        words += [flag, str(folder)]
    return Secrets().mask(shlex.join(words))


def command_without(*flags: str) -> str:
    """This very command, less some flags and their values."""
    words = ["swarmdist"]
    is_value = False
    for word in sys.argv[1:]:
        if not is_value and word.partition("=")[0] not in flags:
            words.append(word)
        is_value = word in flags and word != "--json"
    return Secrets().mask(shlex.join(words))


def section(title: str, *paragraphs: object) -> None:
    """Show a title, and indented text below it."""
    show(f"\n{title}")
    for paragraph in paragraphs:
        for line in str(paragraph).split("\n"):
            show(f"  {line}".rstrip())
