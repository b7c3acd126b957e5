"""`swarmdist init`."""

import shlex
import shutil
import sys
from importlib import resources
from pathlib import Path

from swarmdist.cli.terminal import show
from swarmdist.errors import InputError

_STARTER_FILES = ("study.toml", "beam.inp", "solver.py")


def write_starter(folder: Path) -> None:
    for name in _STARTER_FILES:
        if (folder / name).exists():
            raise InputError(
                f"{folder / name} exists, and nothing was written. Give another folder: swarmdist init NEW"
            )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in _STARTER_FILES:
            text = (resources.files("swarmdist.cli") / "starter" / name).read_text(encoding="utf-8")
            (folder / name).write_text(text.replace("python3", _python()) if name == "study.toml" else text, "utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}). Give another folder.") from None
    study = shlex.quote(str(folder / "study.toml"))
    show(f"Wrote {', '.join(_STARTER_FILES)}. Next:\n  swarmdist check {study}\n  swarmdist run {study}")


def _python() -> str:
    return "python3" if shutil.which("python3") else Path(sys.executable).as_posix()
