"""`swarmdist init`."""

import os
import shlex
import shutil
import sys
from importlib import resources
from pathlib import Path

from swarmdist.cli.terminal import show
from swarmdist.errors import InputError
from swarmdist.study.from_nomad import as_study

_STARTER_FILES = ("study.toml", "beam.inp", "solver.py")


def write_starter(folder: Path) -> None:
    """Write the example study into a folder, unless any of its files is there."""
    for name in _STARTER_FILES:
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} exists, and nothing was written. Give another folder: swarmdist init NEW"
            )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in _STARTER_FILES:
            text = (resources.files("swarmdist.cli") / "starter" / name).read_text(encoding="utf-8")
            if name == "study.toml":
                text = text.replace("python3", _python())
            (folder / name).write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}). Give another folder.") from None
    study = shlex.quote(str(folder / "study.toml"))
    show(f"Wrote {', '.join(_STARTER_FILES)}. Next:\n  swarmdist check {study}\n  swarmdist run {study}")


def write_from_nomad(source: Path) -> None:
    """Write the study that a NOMAD parameter file states, beside that file."""
    target = source.parent / "study.toml"
    text, left_out = as_study(source)
    if os.path.lexists(target):
        raise InputError(f"{target} exists, and nothing was written. Move it away first.")
    try:
        target.write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror}). Copy the folder elsewhere.") from None
    if left_out:
        show("\n  ".join([f"Wrote {target}. Not carried over:", *left_out]))
    else:
        show(f"Wrote {target}.")
    show(f"Next:\n  swarmdist check {shlex.quote(str(target))}")


def _python() -> str:
    """The command that starts Python on this machine."""
    return "python3" if shutil.which("python3") else Path(sys.executable).as_posix()
