"""Long outputs. They are kept in binary files beside the journal, and read only when they are asked for.

A result's event has the checksums of its arrays, so that the file of another result is never taken for its own.
"""

import logging
import math
import os
import re
import tempfile
import zipfile
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from swarmdist.problem.json_values import as_arrays, is_long, to_json
from swarmdist.problem.simulator import Outputs
from swarmdist.record.journal import Event, sync_folder, unwritable

FOLDER = "arrays"
REFERENCE = re.compile(
    rf"(?P<folder>.*)[/\\]{FOLDER}[/\\](?P<file>(?P<id>\d{{6,9}})(?:-\w+)?\.npz):arr_(?P<place>\d{{1,5}})", re.DOTALL
)
_DRAFT = ".swarmdist-draft"
_SHORT = 16  # values: an array of no more stays in the journal, even among long ones
_PRINTED = 1e-5  # relative: by so much a spreadsheet may have rounded an export's figures
_UNREADABLE = (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile)

log = logging.getLogger("swarmdist")


def _checksums(archive: zipfile.ZipFile) -> list[str]:
    """The checksum of each array in an archive. `zipfile` holds an array against it when that is read."""
    return [f"{member.CRC:08x}" for member in archive.infolist()]


def _checksums_at(path: Path) -> list[str] | None:
    """The checksums in a file, or None if that is no whole archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            return _checksums(archive)
    except _UNREADABLE:
        return None


class ArrayStore:
    """The array files of one run. Without a run folder they last as long as this object."""

    def __init__(self, run_folder: Path | None) -> None:
        self._folder = run_folder.absolute() / FOLDER if run_folder else None
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._checksums: dict[int, list[str] | None] = {}  # by simulation; formats 2 and 3 have none
        self._names: dict[int, str] = {}  # of the files that are not named by their simulation alone
        self._unchecked: set[int] = set()
        self.lost: set[int] = set()  # the simulations whose files are missing, damaged or another's

    def temporary_home(self) -> Path:
        """Expect the files in a new temporary run folder, which lasts as long as this object, and return it."""
        self._scratch = tempfile.TemporaryDirectory(prefix="swarmdist-run-", ignore_cleanup_errors=True)
        self._folder = Path(self._scratch.name, FOLDER)
        return self._folder.parent

    def path(self, simulation: int) -> Path:
        """The file of a result. A store without a folder makes a temporary one for it."""
        folder = self._folder or (self.temporary_home() / FOLDER)
        return folder / self._names.get(simulation, f"{simulation:06d}.npz")

    def expect(self, simulation: int, checksums: list[str] | None, name: str | None) -> None:
        """Note that a result has a file. It has a `name` if the usual one was taken."""
        self._checksums[simulation] = checksums
        self._unchecked.add(simulation)
        if name:
            self._names[simulation] = Path(name).name

    def check_all(self) -> None:
        """Look at each file that has not been looked at yet. No array is read for that."""
        for simulation in sorted(self._unchecked):
            if not self._belongs(simulation, _checksums_at(self.path(simulation))):
                self.lost.add(simulation)
        self._unchecked.clear()

    def _belongs(self, simulation: int, found: list[str] | None) -> bool:
        """Whether a file with these checksums is a result's. If the result has none, any whole file is."""
        return found is not None and self._checksums.get(simulation) in (None, found)

    def read(self, simulation: int, places: Mapping[str, int]) -> Outputs:
        """Some arrays of a result, by their places in its file. Without that file there are none."""
        try:
            with np.load(self.path(simulation)) as arrays:
                if self._belongs(simulation, _checksums(arrays.zip)):
                    return {name: arrays[f"arr_{place}"] for name, place in places.items()}
        except (*_UNREADABLE, TypeError):
            pass
        self._note_loss(simulation)
        return {}

    def _note_loss(self, simulation: int) -> None:
        is_first = not self.lost
        self.lost.add(simulation)
        if is_first:
            log.warning("%s", self.loss())

    def loss(self) -> str:
        """Which files are lost, in words."""
        first = min(self.lost)
        path = self.path(first)
        found = _checksums_at(path)
        is_foreign = found is not None and not self._belongs(first, found)
        state = "belongs to another result" if is_foreign else "is missing or damaged"
        more = f", and {len(self.lost) - 1:,} more" if len(self.lost) > 1 else ""
        return (
            f"{path} {state}{more}, so the long outputs of simulation {first} are left out. Restore it if you can: a "
            "run folder must be copied whole."
        )

    def as_fields(self, simulation: int, outputs: Outputs) -> Event:
        """The fields that stand for some outputs in their event. Long ones are stored for good first."""
        if not is_long(outputs):
            return {"outputs": to_json(outputs)}
        names = [name for name, value in outputs.items() if np.size(value) > _SHORT]
        path = self.path(simulation)
        try:
            stored = self._store(path, [outputs[name] for name in names])
        except OSError as error:
            raise unwritable(path, error) from None
        return {"outputs": to_json(outputs | dict.fromkeys(names)), "arrays": names, **stored}

    def _store(self, path: Path, arrays: list[Any]) -> Event:
        """Write some arrays, and return the fields that identify their file.

        Another file at that path stays, since it may be of a result that the journal has lost.
        """
        path.parent.mkdir(exist_ok=True)
        draft = path.with_name(_DRAFT)
        try:
            with draft.open("w+b") as stream:
                np.savez(stream, *arrays)
                stream.flush()
                if not self._scratch:
                    os.fsync(stream.fileno())
                checksums = _checksums(zipfile.ZipFile(stream))
            stored: Event = {"checksums": checksums}
            if os.path.lexists(path) and _checksums_at(path) != checksums:
                path = path.with_stem(f"{path.stem}-{os.urandom(4).hex()}")
                stored["file"] = path.name
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        sync_folder(path.parent)
        return stored


@dataclass(frozen=True, slots=True, eq=False)
class InStore(Mapping[str, Any]):
    """A result's outputs. A long one is read each time that it is asked for."""

    store: ArrayStore
    simulation: int
    outputs: Outputs  # as the journal has them, with None for each long one
    names: list[str]  # of the arrays in the file, in order. One that is not wanted is empty

    def _read(self, names: Collection[str]) -> Outputs:
        return self.store.read(self.simulation, {name: self.names.index(name) for name in names})

    def load(self) -> Outputs:
        """All outputs. Without its file, a result still has the short ones."""
        outputs = as_arrays(self.outputs) | self._read([name for name in self.names if name])
        return {name: value for name, value in outputs.items() if value is not None}

    def reference(self, name: str) -> str:
        """Where a long output is, for a table or a summary to name in its place."""
        return f"{self.store.path(self.simulation)}:arr_{self.names.index(name)}"

    def __getitem__(self, name: str) -> Any:
        if name in self.names:
            return self._read([name])[name]
        return as_arrays({name: self.outputs[name]})[name]

    def __contains__(self, name: object) -> bool:
        return name in self.outputs

    def __iter__(self) -> Iterator[str]:
        return iter(self.outputs)

    def __len__(self) -> int:
        return len(self.outputs)


def figures_of(values: Any) -> dict[str, Any]:
    """The figures that stand for a long array. Of complex values, they are those of the magnitudes."""
    sizes = np.abs(values) if np.iscomplexobj(values) else np.asarray(values)
    return {
        "shape": list(sizes.shape),
        "min": float(sizes.min()),
        "max": float(sizes.max()),
        "mean": float(sizes.mean()),
    }


class Reference(NamedTuple):
    """What an export has in place of a long array."""

    place: str
    figures: Mapping[str, Any]

    def fits(self, values: Any) -> bool:
        """Whether an array has these figures. If not, another run has been made in that folder since."""
        found = figures_of(values)
        tolerance = _PRINTED * max(abs(found["min"]), abs(found["max"]))
        return all(
            math.isclose(self.figures[name], found[name], rel_tol=0, abs_tol=tolerance)
            for name in ("min", "max", "mean")
            if isinstance(self.figures.get(name), int | float)
        )


def resolved(outputs: Outputs, references: Mapping[str, Reference]) -> Mapping[str, Any]:
    """Some outputs, and those that an export refers to, if their file is still there and still theirs."""
    matches = {}
    for name, reference in references.items():
        if match := REFERENCE.fullmatch(reference.place):
            matches[name] = match
    if not matches:
        return outputs
    first = next(iter(matches.values()))  # all arrays of one result are in one file
    simulation = int(first["id"])
    store = ArrayStore(Path(first["folder"]))
    store.expect(simulation, None, first["file"])
    names_by_place = {int(match["place"]): name for name, match in matches.items()}
    names = [names_by_place.get(place, "") for place in range(max(names_by_place) + 1)]
    stored = InStore(store, simulation, outputs | dict.fromkeys(matches), names)
    loaded = stored.load()
    is_whole = all(name in loaded and references[name].fits(loaded[name]) for name in matches)
    return stored if is_whole else outputs
