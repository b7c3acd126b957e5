"""`swarmdist init`, `status` and `list`."""

import shlex
import sys
from importlib import resources
from pathlib import Path

from swarmdist.cli.terminal import show, show_json, show_table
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
    import shutil

    return "python3" if shutil.which("python3") else Path(sys.executable).as_posix()


def show_status(run_dir: Path, as_json: bool) -> None:
    from swarmdist.record.result import load

    result = load(run_dir)
    if as_json:
        show_json(result.to_dict())
    else:
        show(result)


def show_catalogue(as_json: bool) -> None:
    from swarmdist import benchmarks
    from swarmdist.swarm.registry import SUMMARIES

    problems = [
        {"name": b.name, "variables": len(b.variables), "best_value": b.best_value, "credit": b.credit}
        for b in map(benchmarks.get, benchmarks.names())
    ]
    if as_json:
        show_json({"problems": problems, "algorithms": [{"name": k, "summary": v} for k, v in SUMMARIES.items()]})
        return
    rows = ([str(value) for value in problem.values()] for problem in problems)
    show_table(["Problem", "Variables", "Best known", "Credit"], rows, text_columns=(0, 3))
    show()
    show_table(["Algorithm", ""], SUMMARIES.items(), text_columns=(0, 1))
