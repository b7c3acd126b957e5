"""Long outputs. They are kept in binary files beside the journal, and read only when they are asked for."""

import os
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from swarmdist.problem.json_values import as_arrays, is_long, to_json
from swarmdist.problem.simulator import Outputs
from swarmdist.record.journal import Event, JournalError, sync_folder, unwritable

FOLDER = "arrays"
_SHORT = 16  # values: an array of no more stays in the journal, even among long ones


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

    def as_fields(self, simulation: int, outputs: Outputs) -> Event:
        """The fields that stand for some outputs in their event. Long ones are stored for good first."""
        if not is_long(outputs):
            return {"outputs": to_json(outputs)}
        names = [name for name, value in outputs.items() if np.size(value) > _SHORT]
        path = self.path(simulation)
        try:
            path.parent.mkdir(exist_ok=True)
            with path.open("wb") as stream:
                np.savez(stream, *(outputs[name] for name in names))
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise unwritable(path, error) from None
        sync_folder(path.parent)
        return {"outputs": to_json(outputs | dict.fromkeys(names)), "arrays": names}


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
                return as_arrays(self.outputs) | {name: arrays[f"arr_{place}"] for place, name in enumerate(self.names)}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise JournalError(
                f"{path}: holds the outputs of simulation {self.simulation}, and is missing or damaged. Restore it: a "
                "run folder must be copied whole."
            ) from None
