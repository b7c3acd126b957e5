"""Taking a folder for a run or a bench. swarmdist deletes and replaces only what it wrote, so it begins only where
none of its names is taken."""

import contextlib
import datetime
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from swarmdist.errors import InputError
from swarmdist.record import heartbeat, journal, lock

RUNS = "runs"  # in the current folder: where runs are kept unless they are given a place


def new_folder(name: str) -> Path:
    """A folder under `runs` that does not exist yet."""
    plain_name = re.sub(r"[^-0-9A-Za-z_]+", "-", name)[:60].strip("-") or "run"
    stem = f"{plain_name}-{datetime.datetime.now():%Y%m%d-%H%M%S}"
    # The process id keeps apart runs that start in the same second, before either has made its folder.
    paths = (Path(RUNS, f"{stem}-{number:03d}") for number in itertools.count(os.getpid() % 1000))
    return next(path for path in paths if not path.exists())


def has_content(path: Path) -> bool:
    """Whether there is anything to lose at a path. An empty folder has nothing."""
    if os.path.isdir(path):  # noqa: PTH112 (never raises)
        with contextlib.suppress(OSError):
            return any(path.iterdir())
    return os.path.lexists(path)


def _taken(path: Path, journal_name: str) -> InputError:
    return InputError(
        f"{path}: exists, and no {journal_name} beside it says that swarmdist wrote it. Nothing was changed. Give "
        f"another folder, or move that away. If the {journal_name} was moved, put it back."
    )


def require_free(folder: Path, journal_name: str, names: Iterable[str]) -> None:
    """Refuse a folder that has no such journal, but has one of the names that the journal's writer would use."""
    if _size(folder / journal_name):
        return
    for name in names:
        if has_content(folder / name):
            raise _taken(folder / name, journal_name)
    if has_content(folder / heartbeat.FILE) and not heartbeat.last_beat(folder):
        raise _taken(folder / heartbeat.FILE, journal_name)
    if _size(folder / lock.FILE) and not heartbeat.last_beat(folder):
        raise _taken(folder / lock.FILE, journal_name)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


def require_no_later_work(folder: Path, count: int) -> None:
    """Refuse a run folder that has work folders under the numbers of attempts that are still to come."""
    work = folder / journal.WORK
    names = sorted(path.name for path in work.iterdir()) if work.is_dir() else []
    later = [name for name in names if re.fullmatch(r"[0-9]{6,}", name) and int(name) > count]
    if later:
        others = f", and those up to {later[-1]}," if len(later) > 1 else ""
        raise InputError(
            f"{work / later[0]}: exists, but the journal ends at simulation {count}. Nothing was changed. If the "
            f"journal is an older copy, restore the latest. Or else move this folder{others} away."
        )


@contextlib.contextmanager
def sole_writer(folder: Path, latest: Callable[[], heartbeat.Activity] = heartbeat.Activity) -> Iterator[None]:
    """Create a folder if need be, and keep every other writer out, on this machine and on others."""
    held = lock.lock_folder(folder)
    try:
        heartbeat.require_no_writer_elsewhere(folder)
        with heartbeat.beating(folder, latest):
            yield
    finally:
        held.release()


def remove_journal(folder: Path) -> None:
    """Remove a run's journal and its lock, and the folder too unless anything else is in it."""
    for name in (journal.FILE, lock.FILE):
        with contextlib.suppress(OSError):
            (folder / name).unlink()
    for empty in (folder / journal.WORK, folder):
        with contextlib.suppress(OSError):
            empty.rmdir()
