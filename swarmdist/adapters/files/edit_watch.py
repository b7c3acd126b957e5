"""Watching the user's files that a simulator reads where they are, so that an edit cannot pass unnoticed."""

from collections.abc import Iterable
from pathlib import Path

from swarmdist.backends.base import cancelled
from swarmdist.problem.simulator import Outcome, Workplace, stamp


class EditWatch:
    """Files as they are at its creation."""

    def __init__(self, paths: Iterable[Path] = ()) -> None:
        self._stamps = {path: stamp(path) for path in paths if path.is_file()}

    def halt_if_changed(self, workplace: Workplace) -> Outcome | None:
        """An attempt that meets a changed file says nothing of its design, and neither would the next."""
        for path, known in self._stamps.items():
            if stamp(workplace.locate(path)) != known:
                outcome = cancelled()
                outcome.cause = f"{path.name} changed during the run"
                outcome.halt = (
                    f"{path} changed during the run, and simulations read it where it is. No result of the changed "
                    "file was kept. Restore it and run the same command again. If the simulator writes to it, it "
                    "needs a copy of its own: list it under 'files', and for a function set 'folder' too."
                )
                return outcome
        return None
