"""Reading a study file into a problem and the options to run it with."""

import contextlib
import logging
import os
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from swarmdist import benchmarks
from swarmdist.adapters.commands.command import Command
from swarmdist.adapters.functions.function import Function
from swarmdist.benchmarks.catalogue import ALL
from swarmdist.benchmarks.definition import Analytic, Mode
from swarmdist.coordinator.algorithms import as_settings
from swarmdist.coordinator.options import Options
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import InputError, at, nearest, shorten, suggest
from swarmdist.problem.cases.stated import is_file
from swarmdist.problem.problem import Problem, compiled
from swarmdist.reading.text import detect_encoding, read_text
from swarmdist.study.toml_lines import explain_syntax, line_of, quote_keys
from swarmdist.validation import Validated

MAX_BYTES = 4 * 2**20
_PROBLEM_KEYS = tuple(key for key in Problem.model_fields if key != "simulator")
_KEYS = (*_PROBLEM_KEYS, "simulator", "run", "pools")
_FALLEN = "this has fallen under [{}]. Move it above the first [table]."

log = logging.getLogger("swarmdist")


@dataclass(frozen=True)
class Study:
    """A problem, and `options`: the keyword arguments for `optimize` that its file states."""

    problem: Problem
    options: dict[str, Any] = field(default_factory=dict)
    _path: Path | None = field(default=None, repr=False)
    _text: str = field(default="", repr=False)

    def locating(self) -> contextlib.AbstractContextManager[None]:
        """Name the file and the line in errors that only a run can find."""
        return _locating(self._path, self._text, placed_only=True) if self._path else contextlib.nullcontext()


class _Catalogued(Validated):
    benchmark: str
    constraints: Mode = "cheap"
    delay: Any = None
    timeout: Any = None
    retries: Any = None
    failure_values: Any = ()
    require: Any = ()
    noise: Any = 0.0
    noisy: Any = None
    grace: Any = None  # a benchmark starts no process


@contextlib.contextmanager
def _locating(path: Path, text: str, placed_only: bool = False) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        line = line_of(text, error.place)
        if placed_only and line is None:
            raise
        raise InputError(f"{path}{f':{line}' if line else ''}: {error}") from None


def load_study(study: str | os.PathLike[str]) -> Study:
    """Read and check a study file, a folder that has a `study.toml`, or the name of a benchmark."""
    path = Path(study).expanduser()
    if str(study) in ALL and not path.is_file():
        return Study(benchmarks.get(str(study)).problem)
    path = path / "study.toml" if os.path.isdir(path) else path  # noqa: PTH112 (never raises)
    if not os.path.exists(path):  # noqa: PTH110
        known = [*map(str, path.parent.glob("*.toml")), *ALL] if len(str(path)) < 255 else []
        match = nearest(str(path), known)
        fix = f"Did you mean '{match}'?" if match else "`swarmdist init` writes one; `swarmdist list` names the others."
        raise InputError(f"{shorten(str(path), 200)}: there is no such study file or benchmark. {fix}")
    text, document = _parse(path)
    with _locating(path, text):
        _check_keys(document)
        loaded = Study(_problem(document, path), _options(document, path.parent), path, text)
    encoding = detect_encoding(path.read_bytes())[0]
    if not encoding.startswith("utf") and (word := re.search(r"\w*[^\x00-\x7f]\w*", str(document))):
        warning = f"{path} is not UTF-8, and was read as {encoding}. If '{word[0]}' looks wrong, save it as UTF-8."
        compiled(loaded.problem).warnings.append(Diagnostic(Topic.ENCODING, warning))
        log.warning("%s", warning)
    return loaded


def _parse(path: Path) -> tuple[str, dict[str, Any]]:
    text = read_text(path, MAX_BYTES)
    try:
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return text, tomllib.loads(text)
        # Forgive what word processors and non-English names bring in.
        text = quote_keys(text.replace("\N{NO-BREAK SPACE}", " "))
        return text, tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line, explanation = explain_syntax(text, error)
        raise InputError(f"{path}:{line}: {explanation}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is nested too deeply or has too many digits. Simplify it.") from None


def _check_keys(document: dict[str, Any]) -> None:
    for key, value in document.items():
        if key not in _KEYS:
            fix = "It belongs under [run]." if key in Options.model_fields else suggest(key, _KEYS)
            raise InputError(f"unknown key. {fix}", (key,))
        if key in ("variables", "define", "data", "units", "simulator", "run", "pools"):
            if not isinstance(value, dict):
                raise InputError(f"expected a table. Write [{key}] above its keys.", (key,))
            for stray in {"minimize", "maximize", "constraints", "cases"} & value.keys():
                if isinstance(value[stray], str | list) and value[stray] not in ("cheap", "simulated"):
                    raise InputError(_FALLEN.format(key), (key, stray))
            if isinstance(value.get("best_known"), int | float) and key not in ("define", "data"):
                raise InputError(_FALLEN.format(key), (key, "best_known"))
    if "simulator" not in document:
        raise InputError("there is no [simulator]. Add one with a 'command', a 'function' or a 'benchmark'.")


def _problem(document: dict[str, Any], path: Path) -> Problem:
    stated = {key: document[key] for key in _PROBLEM_KEYS if key in document}
    stated.setdefault("name", path.absolute().parent.name if path.stem == "study" else path.stem)
    for entry in stated.get("data", {}).values():
        if isinstance(entry, dict) and isinstance(entry.get("file"), str):
            entry["file"] = path.parent / Path(entry["file"]).expanduser()
    cases: Any = stated.get("cases")
    if isinstance(cases, str) or is_file(cases):
        given = {"file": cases} if isinstance(cases, str) else cases
        stated["cases"] = given | {"file": path.parent / Path(given["file"]).expanduser()}
    table = document["simulator"]
    with at("simulator"):
        kinds = [key for key in ("command", "steps", "function", "benchmark") if key in table]
        if len(kinds) > 1:
            raise InputError(f"'{kinds[0]}' and '{kinds[1]}' are two kinds of simulator. Keep one.")
        for key in () if kinds else table:
            if match := nearest(key, ("command", "steps", "function", "benchmark"), cutoff=0.7):
                raise InputError(f"unknown key. Did you mean '{match}'?", (key,))
        if not kinds:
            raise InputError("it has no 'command', 'steps', 'function' or 'benchmark'. Add one.")
        if kinds == ["benchmark"]:
            stated = _with_benchmark(stated, _Catalogued(**table))
        else:
            directory = path.absolute().parent / str(table.get("directory", "."))
            adapter = Function if kinds == ["function"] else Command
            stated["simulator"] = adapter(**{**table, "directory": directory})
    return Problem(**stated)


def _with_benchmark(stated: dict[str, Any], table: _Catalogued) -> dict[str, Any]:
    """Without variables of its own, a study takes the benchmark's variables and constraints, and may add more."""
    with at("benchmark"):
        benchmark = benchmarks.get(table.benchmark)
    own = table.model_dump(include={"delay", "timeout", "retries", "failure_values", "require", "noise"})
    simulator = Analytic(benchmark=benchmark, noisy=bool(table.noise) if table.noisy is None else table.noisy, **own)
    if not {"minimize", "maximize"} & stated.keys() and benchmark.problem.minimize:
        stated = {**stated, "minimize": benchmark.problem.minimize}
    if "variables" in stated:
        return {**stated, "simulator": simulator}
    whole = benchmark.build(table.constraints)
    own = stated.get("constraints", [])
    constraints = [*(own if isinstance(own, list) else [own]), *whole.constraints]
    return {**stated, "variables": whole.variables, "constraints": constraints, "simulator": simulator}


def _options(document: dict[str, Any], directory: Path) -> dict[str, Any]:
    def relative(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(relative, value))
        return directory / Path(value).expanduser() if isinstance(value, str) else value

    options = {
        k: relative(v) if k in ("run_dir", "warm_start", "results") else v for k, v in document.get("run", {}).items()
    }
    with at("run"):
        if ".py" in str(options.get("algorithm")):
            with at("algorithm"):
                options["algorithm"] = as_settings(options["algorithm"], directory)
        Options(**options)
    if "pools" in document:
        options["pools"] = Options(pools=document["pools"]).pools
    return options
