"""Writing an output file whole or not at all, and never over a file of the user's."""

import contextlib
import hashlib
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO

from swarmdist.errors import InputError

_STAMP = "user.swarmdist.sha256"  # an extended attribute: the digest that a file had when it was written

HasOurForm = Callable[[Path], bool]  # tells an output of one kind, even an earlier release's, from any other file


def _digest(path: Path) -> bytes:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest().encode()


def is_replaceable(path: Path, has_our_form: HasOurForm) -> bool:
    """Whether a path is free, or holds an output that swarmdist wrote and nobody has edited.

    Its stamp shows that. Not every file system or copy keeps one, and then its form must do.
    """
    try:
        if not path.exists() or not path.stat().st_size:
            return True
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                return os.getxattr(path, _STAMP) == _digest(path)
        return has_our_form(path)
    except (OSError, ValueError):
        return False


def ends_of(path: Path, size: int = 4096) -> tuple[bytes, bytes]:
    """The first and the last bytes of a file."""
    with path.open("rb") as stream:
        start = stream.read(size)
        stream.seek(max(path.stat().st_size - size, 0))
        return start, stream.read()


def require_replaceable(path: Path, has_our_form: HasOurForm, force: bool) -> None:
    """Refuse a path that holds a file of the user's, unless with `force`. A journal or a folder is always refused."""
    if path.suffix == ".jsonl" or (path.exists() and not path.is_file()):
        raise InputError(f"{path}: will not be written over. Give the name of a file for the output.")
    if not force and not is_replaceable(path, has_our_form):
        raise InputError(
            f"{path}: exists, and is not as swarmdist wrote it. Nothing was changed. Give another name, or replace it "
            "with --force (in Python, force=True)."
        )


@contextlib.contextmanager
def replacing(path: Path, encoding: str = "utf-8") -> Iterator[TextIO]:
    """A stream whose text takes the place of a file once it is whole. A link to that file stays one."""
    target = path.resolve()
    draft = target.with_name(f".swarmdist-{os.urandom(6).hex()}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("x", encoding=encoding, errors="replace", newline="") as stream:
            yield stream
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                os.setxattr(draft, _STAMP, _digest(draft))
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
