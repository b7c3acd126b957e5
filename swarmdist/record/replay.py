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
    """Nothing read from a journal is garbage, and looking for some again and again costs more than the reading."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_collector_paused()
def _read_on(ledger: Ledger, reader: JournalReader) -> None:
    path = reader.path
    for event in reader if path.exists() else ():
        try:
            if (event["event"] == "run") != (reader.lines == 1):
                raise ValueError("the header is out of place")
            if event["event"] not in HANDLERS:
                raise JournalError(
                    f"{path}:{reader.lines}: has the event '{event['event']}', which needs a newer swarmdist. Upgrade."
                )
            ledger.apply(reader.upgrader.upgraded(event, range(reader.offset, reader.size)))
        except JournalError:
            raise
        except ValueError as error:
            raise damaged(path, reader.lines, str(error)) from None
        except (LookupError, TypeError, AttributeError):
            raise damaged(path, reader.lines, "the event lacks a field or has a wrong one") from None


def replay(path: Path) -> tuple[Ledger, JournalReader]:
    """The ledger of a journal, which may be absent, and the reader that says where its whole lines end."""
    ledger, reader = Ledger(), JournalReader(path)
    ledger.arrays = ArrayStore(path.parent)
    _read_on(ledger, reader)
    return ledger, reader


def folder_of(run_dir: str | os.PathLike[str]) -> Path:
    folder = Path(run_dir).expanduser()
    return folder.parent if folder.name == journal.FILE else folder


class Follower(NamedTuple):
    folder: Path
    ledger: Ledger
    reader: JournalReader

    @classmethod
    def of(cls, run_dir: str | os.PathLike[str]) -> Self:
        folder = folder_of(run_dir)
        follower = cls(folder, *replay(folder / journal.FILE))
        if not follower.ledger.has_begun:
            raise InputError(f"{folder}: holds no run. Give the folder that has a {journal.FILE}, as `run` printed it.")
        return follower

    def catch_up(self) -> None:
        _read_on(self.ledger, self.reader)
