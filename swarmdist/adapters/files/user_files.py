"""Finding and copying the files that a simulator needs."""

import functools
import glob
import os
import shutil
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

from swarmdist.errors import InputError, nearest
from swarmdist.record import journal

_IGNORED = {".git", "__pycache__"}
_FICLONE = 0x40049409  # Linux's request to clone a file


class TooLargeError(Exception):
    """There is no room for a copy."""


def absolute(directory: Path, name: str | Path) -> Path:
    """Return the path of `name` from `directory`, without `..`. Links are not followed: their names must be kept."""
    return Path(os.path.normpath(directory.absolute() / Path(name).expanduser()))


def stays_inside(name: str) -> bool:
    """Return whether a path leads to a place inside any folder that it is taken from."""
    return not Path(name).is_absolute() and Path(os.path.normpath(name)).parts[:1] != ("..",)


def missing(path: Path, name: str) -> InputError:
    """Return the error for a file that is not there. `name` is what the user wrote."""
    siblings = [sibling.name for sibling in path.parent.iterdir()] if path.parent.is_dir() else []
    match = nearest(path.name, siblings)
    fix = f"Did you mean '{match}'?" if match else "Correct the path, which is relative to the study file."
    return InputError(f"there is no file '{name}' in {path.parent}. {fix}")


def expand(directory: Path, pattern: str) -> dict[str, Path]:
    """Return what a path or wildcard names, by its place in a work folder.

    A path from outside `directory` keeps only its last part.
    """
    literal = absolute(directory, pattern)
    matches = [pattern] if literal.exists() else sorted(glob.glob(pattern, root_dir=directory))  # noqa: PTH207
    if not matches:
        raise missing(literal, pattern)
    home = absolute(directory, ".")
    found = {}
    for match in matches:
        path = absolute(directory, match)
        place = str(path.relative_to(home)) if path.is_relative_to(home) else path.name
        found[place] = path
    return found


def walk(path: Path) -> Iterator[Path]:
    """Yield `path` and everything below it, except for run folders and caches."""
    yield path
    if path.is_dir():
        for child in sorted(path.iterdir()):
            if child.exists() and child.name not in _IGNORED and not _holds_runs(child):
                yield from walk(child)


def members(name: str, path: Path) -> dict[str, Path]:
    """Return `path` and everything below it, by its place in a work folder if `path` has the place `name`."""
    return {os.path.normpath(Path(name, member.relative_to(path))): member for member in walk(path)}


def _holds_runs(path: Path) -> bool:
    """Return whether a path is a run folder, or the folder `runs` with one in it."""
    if not path.is_dir():
        return False
    return (path / journal.FILE).exists() or (path.name == "runs" and any(path.glob(f"*/{journal.FILE}")))


def copy_writable(source: Path, target: Path) -> Path:
    """Copy a file with its time of change, so that a later write shows, and let its owner write to it."""
    status = source.stat()
    shutil.copyfile(source, target)
    target.chmod(status.st_mode & 0o777 | 0o600)
    os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))
    return target


def copy_read_only(source: Path, target: Path) -> Path:
    """Copy a file that may be large, as a clone where the file system can. It may raise `TooLargeError`."""
    status = source.stat()
    if not _clone(source, target):
        room = shutil.disk_usage(target.parent).free
        if status.st_size > room / 2:  # the simulations need room too
            raise TooLargeError(f"it has {status.st_size / 1e9:.3g} GB, and {room / 1e9:.3g} GB are free there")
        shutil.copyfile(source, target)
    target.chmod(status.st_mode & 0o555 | 0o400)
    os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))
    return target


def _clone(source: Path, target: Path) -> bool:
    """Have `target` share the blocks of `source` until either is written. Returns whether that was possible."""
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        with source.open("rb") as original, target.open("wb") as clone:
            fcntl.ioctl(clone, _FICLONE, original.fileno())
    except OSError:
        return False
    return True


@functools.cache
def _library_prefixes() -> tuple[str, ...]:
    """Return how the file names of installed modules begin."""
    this_package = Path(__file__).parents[2]
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages(), this_package]
    return ("<frozen", *(f"{folder}{os.sep}" for folder in folders))


def is_installed(file: str) -> bool:
    """Return whether a module's file came with Python, from a package manager, or with this package."""
    return file.startswith(_library_prefixes()) or "site-packages" in file
