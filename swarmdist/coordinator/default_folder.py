"""The folder of a run from Python that was given none. It stays if the run has cost real time, and else it goes."""

import contextlib
import logging
import shutil
import tempfile
from pathlib import Path

from swarmdist.coordinator.recorder import Recorder
from swarmdist.record import arrays, journal
from swarmdist.record.folder import RUNS, has_content, new_folder, remove_journal
from swarmdist.result import Result

COSTLY_SECONDS = 3.0  # of simulations, all together
_LONG_SECONDS = 30.0  # of running time, however quick the simulations are
_TRIES = 5  # another run may take the same name, or remove an empty `runs`, at the same moment

_until_exit: list[arrays.ArrayStore] = []  # each owns a temporary folder, into which the user may hold a path

log = logging.getLogger("swarmdist.folder")


def make_folder(name: str | None) -> Path:
    """A new folder under `runs` or, if the current folder cannot be written to, a temporary one."""
    for _ in range(_TRIES):
        with contextlib.suppress(OSError):
            folder = new_folder(name or "run").absolute()
            folder.mkdir(parents=True)
            return folder
    return Path(tempfile.mkdtemp(prefix="swarmdist-run-"))


def announce(folder: Path) -> None:
    """It is a warning only so that Python shows it where logging is not set up."""
    log.warning("This run is kept in %s. To continue it, give that as run_dir.", folder)


class DefaultFolder:
    """Its journal is written from the first event on, so that a run that is killed leaves all its results."""

    def __init__(self, name: str | None) -> None:
        self._made_runs = not has_content(Path(RUNS))
        self.path = make_folder(name)
        self._stays = False

    def watch(self, recorder: Recorder) -> None:
        """Called at each turn of the loop. Until the run is costly, its journal does not wait for the disk."""
        if self._stays:
            return
        ledger = recorder.ledger
        waited = recorder.time - ledger.time  # for the simulations in flight
        simulated = sum(pool.busy for pool in ledger.pools.values()) + waited
        if simulated >= COSTLY_SECONDS or recorder.time >= _LONG_SECONDS:
            self.keep()
        if isinstance(recorder.journal, journal.Writer):
            recorder.journal.is_durable = self._stays
            recorder.sync()

    def keep(self) -> None:
        if not self._stays:
            self._stays = True
            announce(self.path)

    def close(self, result: Result | None) -> None:
        """Remove a quick run's folder. Its arrays last as long as its result, and work folders as this process."""
        if self._stays:
            return
        has_work = has_content(self.path / journal.WORK)
        if result and (has_work or has_content(self.path / arrays.FOLDER)):
            home = result._ledger.arrays.temporary_home()
            for name in (journal.FILE, journal.WORK, arrays.FOLDER):
                if has_content(self.path / name):
                    shutil.move(self.path / name, home / name)
            result._move_to(home if has_work else None)
            if has_work:
                _until_exit.append(result._ledger.arrays)
        elif result:
            result._move_to(None)
        remove_journal(self.path)
        if self._made_runs and self.path.parent.name == RUNS:
            with contextlib.suppress(OSError):
                self.path.parent.rmdir()
