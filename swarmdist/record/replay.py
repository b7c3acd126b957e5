"""From a journal to its ledger: once, or again and again while the run goes on."""

import contextlib
import gc
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Self

from swarmdist.errors import InputError
from swarmdist.record import journal
from swarmdist.record.arrays import ArrayStore
from swarmdist.record.journal import JournalError, JournalReader, damaged
from swarmdist.record.ledger import HANDLERS, Ledger


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause the garbage collector. Nothing read from a journal is garbage, and looking costs more than the reading."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_collector_paused()
def _read_on(ledger: Ledger, reader: JournalReader) -> None:
    """Apply the events that a reader has not given yet."""
    path = reader.path
    if not path.exists():
        return
    for event in reader:
        try:
            kind = event["event"]
            if (kind == "run") != (reader.lines == 1):
                raise ValueError("the header is out of place")
            if kind not in HANDLERS:
                raise JournalError(
                    f"{path}:{reader.lines}: has the event '{kind}', which needs a newer swarmdist. Upgrade."
                )
            reader.upgrader.upgrade(event, reader.offset, reader.size)
            ledger.apply(event)
        except JournalError:
            raise
        except ValueError as error:
            raise damaged(path, reader.lines, str(error)) from None
        except (LookupError, TypeError, AttributeError):
            raise damaged(path, reader.lines, "the event lacks a field or has a wrong one") from None


def replay(path: Path) -> tuple[Ledger, JournalReader]:
    """The ledger of a journal, which may be absent, and the reader that says where its whole lines end."""
    ledger = Ledger()
    ledger.arrays = ArrayStore(path.parent)
    reader = JournalReader(path)
    _read_on(ledger, reader)
    return ledger, reader


def folder_of(run_dir: str | os.PathLike[str]) -> Path:
    """A run's folder, given that or its journal."""
    folder = Path(run_dir).expanduser()
    return folder.parent if folder.name == journal.FILE else folder


class Follower(NamedTuple):
    """A run that has been read, and can be read further as it goes on."""

    folder: Path
    ledger: Ledger
    reader: JournalReader

    @classmethod
    def of(cls, run_dir: str | os.PathLike[str]) -> Self:
        folder = folder_of(run_dir)
        ledger, reader = replay(folder / journal.FILE)
        if not ledger.has_begun:
            raise InputError(f"{folder}: holds no run. Give the folder that has a {journal.FILE}, as `run` printed it.")
        return cls(folder, ledger, reader)

    def catch_up(self) -> None:
        _read_on(self.ledger, self.reader)
