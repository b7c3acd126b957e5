"""The lock by which one process becomes the only writer of a folder."""

import contextlib
import errno
import sys
from pathlib import Path

import filelock

from swarmdist.record.journal import JournalError

FILE = "journal.lock"


def lock_folder(folder: Path) -> filelock.BaseFileLock:
    """Create `folder` if need be and become its only writer. The lock dies with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder.absolute() / FILE, thread_local=False)
        lock.acquire(timeout=1)  # long enough to outlast a reader's probe
    except filelock.Timeout:
        raise JournalError(_held(folder / FILE)) from None
    except OSError as error:
        raise JournalError(f"{folder}: cannot be written to ({error.strerror}). Choose another folder.") from None
    return lock


def _has_flock(path: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with path.open("rb") as stream:
            fcntl.flock(stream, fcntl.LOCK_UN)
    except OSError as error:
        return error.errno != errno.ENOSYS
    return True


def _held(path: Path) -> str:
    if _has_flock(path):
        return f"{path.parent}: another process is writing here. Wait for it, or use another folder."
    holder = "a process that it does not name"
    with contextlib.suppress(OSError, ValueError):
        pid, host, *_ = path.read_text().split()
        holder = f"process {int(pid)} on {host}"
    return (
        f"{path}: is held by {holder}. This file system has no flock, so the lock outlives a run that is killed. If "
        f"that process is gone, delete {path.name} and run the same command again."
    )


def is_being_written(folder: Path) -> bool | None:
    """Whether a writer holds the folder. None if that cannot be tried."""
    if not (folder / FILE).exists():
        return False
    try:
        with filelock.FileLock(folder / FILE, timeout=0):
            return False
    except filelock.Timeout:
        return True
    except OSError:  # a read-only folder
        return None
