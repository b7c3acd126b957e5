"""Writing an output file whole or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from swarmdist.errors import InputError


@contextlib.contextmanager
def replacing(path: Path, encoding: str = "utf-8") -> Iterator[TextIO]:
    if path.suffix == ".jsonl" or (path.exists() and not path.is_file()):
        raise InputError(f"{path}: will not be written over. Give the name of a file for the output.")
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding=encoding, errors="replace", newline="") as stream:
            yield stream
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place with -o.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
