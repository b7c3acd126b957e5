"""Long outputs. They are kept in binary files beside the journal, and read only when they are asked for."""

import json
import os
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from swarmdist.problem.simulator import Outputs
from swarmdist.record.journal import Event, JournalError, sync_folder, unwritable

FOLDER = "arrays"
MOST_VALUES, _SHORT = 4000, 16  # in one result before its arrays are put aside; and those that stay even so


def is_long(outputs: Outputs) -> bool:
    return sum([len(value) for value in outputs.values() if type(value) is list]) > MOST_VALUES


class ArrayStore:
    """Those of one run. Without a run folder they last as long as this object."""

    def __init__(self, run_folder: Path | None) -> None:
        self._folder = run_folder and run_folder.absolute() / FOLDER
        self._scratch: tempfile.TemporaryDirectory[str] | None = None

    def path(self, simulation: int) -> Path:
        if self._folder is None:
            self._scratch = tempfile.TemporaryDirectory(prefix="swarmdist-arrays-", ignore_cleanup_errors=True)
            self._folder = Path(self._scratch.name)
        return self._folder / f"{simulation:06d}.npz"

    def put_aside(self, simulation: int, outputs: Outputs | None) -> Event:
        """Store long outputs for good. Returns the fields that then stand for them in their event."""
        if not outputs or not is_long(outputs):
            return {}
        names = [name for name, value in outputs.items() if type(value) is list and len(value) > _SHORT]
        path = self.path(simulation)
        try:
            path.parent.mkdir(exist_ok=True)
            with path.open("wb") as stream:
                np.savez(stream, *(np.array(outputs[name], dtype=float) for name in names))
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise unwritable(path, error) from None
        sync_folder(path.parent)
        return {"outputs": outputs | dict.fromkeys(names), "arrays": names}


@dataclass(frozen=True, slots=True)
class InStore:
    store: ArrayStore
    simulation: int
    outputs: Outputs
    names: list[str]

    def load(self) -> Outputs:
        path = self.store.path(self.simulation)
        try:
            with np.load(path) as arrays:
                return self.outputs | {name: arrays[f"arr_{place}"].tolist() for place, name in enumerate(self.names)}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise JournalError(
                f"{path}: holds the outputs of simulation {self.simulation}, and is missing or damaged. Restore it: a "
                "run folder must be copied whole."
            ) from None


@dataclass(frozen=True, slots=True)
class InJournal:
    """Format 1 has them in the journal's own line."""

    path: Path
    offset: int

    def load(self) -> Outputs:
        try:
            with self.path.open("rb") as stream:
                stream.seek(self.offset)
                return dict(json.loads(stream.readline())["outputs"])
        except (OSError, ValueError, KeyError):
            raise JournalError(f"{self.path}: has been moved or changed since it was opened. Load it again.") from None
