"""Long outputs. They are kept in binary files beside the journal, and read only when they are asked for."""

import logging
import os
import re
import tempfile
import zipfile
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from swarmdist.problem.json_values import as_arrays, is_long, to_json
from swarmdist.problem.simulator import Outputs
from swarmdist.record.journal import Event, sync_folder, unwritable

FOLDER = "arrays"
REFERENCE = re.compile(rf"(.*)[/\\]{FOLDER}[/\\](\d{{6,9}})\.npz:arr_(\d{{1,5}})", re.DOTALL)
_SHORT = 16  # values: an array of no more stays in the journal, even among long ones

log = logging.getLogger("swarmdist")


class ArrayStore:
    """Those of one run. Without a run folder they last as long as this object."""

    def __init__(self, run_folder: Path | None) -> None:
        self._folder = run_folder and run_folder.absolute() / FOLDER
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self.lost: set[int] = set()  # the simulations whose files could not be read

    def path(self, simulation: int) -> Path:
        if self._folder is None:
            self._scratch = tempfile.TemporaryDirectory(prefix="swarmdist-arrays-", ignore_cleanup_errors=True)
            self._folder = Path(self._scratch.name)
        return self._folder / f"{simulation:06d}.npz"

    def note_loss(self, simulation: int) -> None:
        is_first = not self.lost
        self.lost.add(simulation)
        if is_first:
            log.warning("%s", self.loss())

    def loss(self) -> str:
        """In words."""
        more = f", and {len(self.lost) - 1:,} more" * (len(self.lost) > 1)
        return (
            f"{self.path(min(self.lost))} is missing or damaged{more}, so the long outputs of simulation "
            f"{min(self.lost)} are left out. Restore it if you can: a run folder must be copied whole."
        )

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
                if not self._scratch:
                    os.fsync(stream.fileno())
        except OSError as error:
            raise unwritable(path, error) from None
        sync_folder(path.parent)
        return {"outputs": to_json(outputs | dict.fromkeys(names)), "arrays": names}


@dataclass(frozen=True, slots=True, eq=False)
class InStore(Mapping[str, Any]):
    """A result's outputs. A long one is read each time that it is asked for."""

    store: ArrayStore
    simulation: int
    outputs: Outputs
    names: list[str]

    def _read(self, names: Collection[str]) -> Outputs:
        """Without its file, a result still has its objective and its short outputs."""
        path = self.store.path(self.simulation)
        try:
            with np.load(path) as arrays:
                return {name: arrays[f"arr_{self.names.index(name)}"] for name in names}
        except (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile):
            self.store.note_loss(self.simulation)
            return {}

    def load(self) -> Outputs:
        long = self._read(list(filter(None, self.names)))
        return {name: own for name, own in (as_arrays(self.outputs) | long).items() if own is not None}

    def reference(self, name: str) -> str:
        """Where a long output is, for a table or a summary to name in its place."""
        return f"{self.store.path(self.simulation)}:arr_{self.names.index(name)}"

    def __getitem__(self, name: str) -> Any:
        return (self._read([name]) if name in self.names else as_arrays({name: self.outputs[name]}))[name]

    def __contains__(self, name: object) -> bool:
        return name in self.outputs

    def __iter__(self) -> Iterator[str]:
        return iter(self.outputs)

    def __len__(self) -> int:
        return len(self.outputs)


def resolved(outputs: Outputs, references: Mapping[str, str]) -> Mapping[str, Any]:
    """Some outputs, and those that an export refers to, as far as their file is still there."""
    found = {name: match for name, text in references.items() if (match := REFERENCE.fullmatch(text))}
    if not found:
        return outputs
    folder, simulation, _ = next(iter(found.values())).groups()
    places = {int(match[3]): name for name, match in found.items()}
    names = [places.get(place, "") for place in range(max(places) + 1)]
    stored = InStore(ArrayStore(Path(folder)), int(simulation), outputs | dict.fromkeys(found), names)
    return stored if len(stored.load()) == len(stored) else outputs
