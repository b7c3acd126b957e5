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
_CHEAP_COUNT = 500  # simulations. If so many are not costly, writing each down would cost as much as making it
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
    log.warning("This run is kept in %s. To resume it, give that as run_dir.", folder)


class DefaultFolder:
    """Its journal is written from the first event on, so that a run that is killed leaves its results.

    Only a run of very cheap simulations holds its later events back, until they have become costly.
    """

    def __init__(self, name: str | None, has_work: bool) -> None:
        """`has_work` says that the simulator makes work folders."""
        self._has_work = has_work
        self._writer: journal.Writer | None = None
        self._made_runs = not has_content(Path(RUNS))
        self.path = make_folder(name)
        self._stays = False

    def watch(self, recorder: Recorder) -> None:
        """Called at each turn of the loop. Until the run is costly, its journal does not wait for the disk."""
        if self._stays:
            return
        ledger = recorder.ledger
        simulated = recorder.time - ledger.time  # since the last event, by the simulations in flight
        for pool in ledger.pools.values():
            simulated += pool.busy
        if simulated >= COSTLY_SECONDS or recorder.time >= _LONG_SECONDS:
            self.keep(recorder)
        elif isinstance(recorder.journal, journal.Writer):
            self._writer = recorder.journal
            self._writer.is_durable = False
            if ledger.started > _CHEAP_COUNT and not self._has_work:
                recorder.flush()
                recorder.journal = journal.Backlog()

    def keep(self, recorder: Recorder) -> None:
        """Have the folder stay, with every event so far safe in its journal."""
        if self._stays:
            return
        self._stays = True
        if self._writer:
            if isinstance(recorder.journal, journal.Backlog):
                for event in recorder.journal:
                    self._writer.append(event)
            recorder.journal = self._writer
            self._writer.is_durable = True
            self._writer.sync()
        announce(self.path)

    def close(self, result: Result | None) -> None:
        """Remove a quick run's folder. Its arrays last as long as its result, and work folders as this process."""
        if self._stays:
            return
        has_work = has_content(self.path / journal.WORK)
        if result and (has_work or has_content(self.path / arrays.FOLDER)):
            home = result.ledger.arrays.temporary_home()
            for name in (journal.FILE, journal.WORK, arrays.FOLDER):
                if has_content(self.path / name):
                    shutil.move(self.path / name, home / name)
            result.move_to(home if has_work else None)
            if has_work:
                _until_exit.append(result.ledger.arrays)
        elif result:
            result.move_to(None)
        remove_journal(self.path)
        if self._made_runs and self.path.parent.name == RUNS:
            with contextlib.suppress(OSError):
                self.path.parent.rmdir()
