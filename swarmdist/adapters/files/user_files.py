"""Finding the files and modules that a simulator needs."""

import functools
import glob
import os
import shutil
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from swarmdist.errors import InputError, nearest
from swarmdist.problem.simulator import Dependencies
from swarmdist.record import journal

_IGNORED = {".git", "__pycache__"}
_MODULE_SUFFIXES = (".py", ".so", ".pyd")


def absolute(directory: Path, name: str | Path) -> Path:
    """`name` relative to `directory`, without `..`, and without following links, whose names must be kept."""
    return Path(os.path.normpath(directory.absolute() / Path(name).expanduser()))


def missing(path: Path, name: str) -> InputError:
    """The error for a file that is not there."""
    siblings = [sibling.name for sibling in path.parent.iterdir()] if path.parent.is_dir() else []
    match = nearest(path.name, siblings)
    fix = f"Did you mean '{match}'?" if match else "Correct the path, which is relative to the study file."
    return InputError(f"there is no file '{name}' in {path.parent}. {fix}")


def expand(directory: Path, pattern: str) -> dict[str, Path]:
    """What a path or wildcard names, by its place in a work folder. A path from outside keeps only its last part."""
    path = absolute(directory, pattern)
    matches = [pattern] if path.exists() else sorted(glob.glob(pattern, root_dir=directory))  # noqa: PTH207
    if not matches:
        raise missing(path, pattern)
    home = absolute(directory, ".")
    paths = [absolute(directory, match) for match in matches]
    return {str(path.relative_to(home)) if path.is_relative_to(home) else path.name: path for path in paths}


def walk(path: Path) -> Iterator[Path]:
    """`path` and everything below it, but for run folders and caches."""
    yield path
    if path.is_dir():
        for child in sorted(path.iterdir()):
            if child.exists() and child.name not in _IGNORED and not _holds_runs(child):
                yield from walk(child)


def members(name: str, path: Path) -> dict[str, Path]:
    """`path` and everything below it, by its place in a work folder if `path` has the place `name`."""
    return {os.path.normpath(Path(name, member.relative_to(path))): member for member in walk(path)}


def _holds_runs(path: Path) -> bool:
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


def fresh_folder(folder: Path) -> None:
    """Make an empty folder. Raises `OSError` if what is there cannot be removed."""
    try:
        folder.mkdir(parents=True)
    except FileExistsError:
        shutil.rmtree(folder)
        folder.mkdir()


@functools.cache
def _libraries() -> tuple[str, ...]:
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return ("<frozen", *(f"{path}{os.sep}" for path in (*libraries, Path(__file__).parents[2])))


def is_installed(file: str) -> bool:
    """Whether a module's file came with Python, from a package manager, or with this package."""
    return file.startswith(_libraries()) or "site-packages" in file


def modules_in(root: Path) -> Dependencies:
    """The modules and packages that can be imported from a folder."""
    files: list[Path] = []
    for child in root.iterdir():
        if os.access(child / "__init__.py", os.R_OK) and child.name != "swarmdist":
            files += [path for path in walk(child) if path.suffix in _MODULE_SUFFIXES]
        elif child.suffix in _MODULE_SUFFIXES and os.access(child, os.R_OK):
            files.append(child)
    return Dependencies(frozenset(files), (root,))


def user_code(*objects: Any) -> Dependencies:
    """The loaded modules that no package manager installed, and those beside `objects`, for imports made later."""
    homes = {getattr(getattr(thing, "func", thing), "__module__", None) for thing in objects}
    dependencies = Dependencies()
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if not isinstance(file, str) or is_installed(file):
            continue
        path = absolute(Path.cwd(), file)
        depth = name.count(".") + (path.stem == "__init__")
        if path.is_file() and depth < len(path.parents):
            root = path.parents[depth]
            dependencies |= Dependencies(frozenset([path]), (root,))
            dependencies |= modules_in(root) if name in homes else Dependencies()
    if "__main__" in homes and not hasattr(sys.modules["__main__"], "__file__"):  # a notebook or a prompt
        dependencies |= modules_in(Path.cwd())
    return dependencies
