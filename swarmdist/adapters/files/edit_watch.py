"""Watching the files that all simulations read in one place, so that a change cannot pass unnoticed."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from swarmdist.backends.base import halted
from swarmdist.problem.simulator import Outcome, Workplace, stamp


class EditWatch:
    """Compares files with what they were when it was made."""

    def __init__(self, in_place: Iterable[Path] = (), copies: Mapping[Path, Path] | None = None) -> None:
        """`in_place` are the user's own files. `copies` has the run's read-only copy of each of some others."""
        copies = copies or {}
        self._originals = {copy: original for original, copy in copies.items()}
        self._stamps = {path: stamp(path) for path in (*in_place, *self._originals) if path.is_file()}

    def halt_if_changed(self, workplace: Workplace) -> Outcome | None:
        """Return an outcome that ends the run if a file has changed, and otherwise None.

        An attempt that meets a changed file says nothing of its design, and neither would the next.
        """
        for path, known in self._stamps.items():
            if stamp(workplace.locate(path)) == known:
                continue
            if original := self._originals.get(path):
                return halted(
                    f"a simulation wrote to {original.name}",
                    f"A simulation wrote to the run's copy of {original}, which all simulations share. The original "
                    "is unchanged, and no result of the changed copy was kept. List it under 'files', so that each "
                    "gets its own, and name it without a folder.",
                )
            return halted(
                f"{path.name} changed during the run",
                f"{path} changed during the run, and simulations read it where it is. No result of the changed "
                "file was kept. Restore it and run the same command again. If the simulator writes to it, it "
                "needs a copy of its own: list it under 'files', and for a function set 'folder' too.",
            )
        return None
