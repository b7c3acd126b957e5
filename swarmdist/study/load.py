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
_TABLES = ("variables", "define", "data", "units", "simulator", "run", "pools")
_SIMULATOR_KINDS = ("command", "steps", "function", "benchmark")
_PATH_OPTIONS = ("run_dir", "warm_start", "results")
_LONGEST_PATH = 255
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
        if self._path is None:
            return contextlib.nullcontext()
        return _locating(self._path, self._text, placed_only=True)


class _Catalogued(Validated):
    """A problem of the catalogue as the simulator. Its outputs are `value` and the arrays `g` and `h`.

    Args:
        benchmark: A name from `swarmdist list`. Without `[variables]`, the study takes its variables and constraints.
        constraints: "cheap" or "simulated": how those are counted.
        delay: Seconds that each simulation sleeps, or a distribution such as "lognormal:1,0.5".
        noise: The deviation of the objective, as a share of it.
    """

    benchmark: str
    constraints: Mode = "cheap"
    delay: Any = None
    timeout: Any = None
    retries: Any = None
    failure_values: Any = ()
    require: Any = ()
    accept: Any = ()
    noise: Any = 0.0
    noisy: Any = None
    grace: Any = None  # a benchmark starts no process


@contextlib.contextmanager
def _locating(path: Path, text: str, placed_only: bool = False) -> Iterator[None]:
    """Put the file and the line before each error. With `placed_only`, leave one alone that has no line."""
    try:
        yield
    except InputError as error:
        line = line_of(text, error.place)
        if placed_only and line is None:
            raise
        where = f"{path}:{line}" if line else str(path)
        raise InputError(f"{where}: {error}") from None


def load_study(study: str | os.PathLike[str]) -> Study:
    """Read and check a study file, a folder that has a `study.toml`, or the name of a benchmark."""
    path = Path(study).expanduser()
    if str(study) in ALL and not path.is_file():
        return Study(benchmarks.get(str(study)).problem)
    if os.path.isdir(path):  # noqa: PTH112 (never raises)
        path /= "study.toml"
    if not os.path.exists(path):  # noqa: PTH110
        raise _no_such_study(path)
    text, document = _parse(path)
    with _locating(path, text):
        _check_keys(document)
        loaded = Study(_problem(document, path), _options(document, path.parent), path, text)
    _warn_of_code_page(path, document, loaded.problem)
    return loaded


def _no_such_study(path: Path) -> InputError:
    known = []
    if len(str(path)) < _LONGEST_PATH:
        known = [*map(str, path.parent.glob("*.toml")), *ALL]
    match = nearest(str(path), known)
    fix = f"Did you mean '{match}'?" if match else "`swarmdist init` writes one; `swarmdist list` names the others."
    return InputError(f"{shorten(str(path), 200)}: there is no such study file or benchmark. {fix}")


def _warn_of_code_page(path: Path, document: dict[str, Any], problem: Problem) -> None:
    """Warn if a key or a value depends on a code page, which nothing in a file states."""
    encoding = detect_encoding(path.read_bytes())
    if encoding.startswith("utf"):
        return
    if word := re.search(r"\w*[^\x00-\x7f]\w*", str(document)):
        warning = f"{path} is not UTF-8, and was read as {encoding}. If '{word[0]}' looks wrong, save it as UTF-8."
        compiled(problem).warnings.append(Diagnostic(Topic.ENCODING, warning))
        log.warning("%s", warning)


def _parse(path: Path) -> tuple[str, dict[str, Any]]:
    """The text that was parsed, and its document."""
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
        if key in _TABLES:
            _check_table(key, value)
    if "simulator" not in document:
        raise InputError("there is no [simulator]. Add one with a 'command', a 'function' or a 'benchmark'.")


def _check_table(name: str, table: Any) -> None:
    """Refuse what is no table, and a key of the problem that was written below the table's heading."""
    if not isinstance(table, dict):
        raise InputError(f"expected a table. Write [{name}] above its keys.", (name,))
    for key in ("minimize", "maximize", "constraints", "cases"):
        value = table.get(key)
        if isinstance(value, str | list) and value not in ("cheap", "simulated"):  # a benchmark's `constraints`
            raise InputError(_FALLEN.format(name), (name, key))
    if isinstance(table.get("best_known"), int | float) and name not in ("define", "data"):
        raise InputError(_FALLEN.format(name), (name, "best_known"))


def _problem(document: dict[str, Any], path: Path) -> Problem:
    stated = {key: document[key] for key in _PROBLEM_KEYS if key in document}
    stated.setdefault("name", path.absolute().parent.name if path.stem == "study" else path.stem)
    _place_files(stated, path.parent)
    table = document["simulator"]
    with at("simulator"):
        kind = _simulator_kind(table)
        if kind == "benchmark":
            stated = _with_benchmark(stated, _Catalogued(**table))
        else:
            directory = path.absolute().parent / str(table.get("directory", "."))
            adapter = Function if kind == "function" else Command
            stated["simulator"] = adapter(**{**table, "directory": directory})
    return Problem(**stated)


def _place_files(stated: dict[str, Any], directory: Path) -> None:
    """Make the files of the data and of the cases relative to the study's directory."""
    for entry in stated.get("data", {}).values():
        if isinstance(entry, dict) and isinstance(entry.get("file"), str):
            entry["file"] = _relative_to(directory, entry["file"])
    cases: Any = stated.get("cases")
    if isinstance(cases, str):
        stated["cases"] = {"file": _relative_to(directory, cases)}
    elif is_file(cases):
        stated["cases"] = cases | {"file": _relative_to(directory, cases["file"])}


def _relative_to(directory: Path, value: Any) -> Any:
    """A text as a path from a directory, and likewise each text in a list. Any other value stays as it is."""
    if isinstance(value, list):
        return [_relative_to(directory, item) for item in value]
    if isinstance(value, str):
        return directory / Path(value).expanduser()
    return value


def _simulator_kind(table: dict[str, Any]) -> str:
    kinds = [key for key in _SIMULATOR_KINDS if key in table]
    if len(kinds) > 1:
        raise InputError(f"'{kinds[0]}' and '{kinds[1]}' are two kinds of simulator. Keep one.")
    if kinds:
        return kinds[0]
    for key in table:
        if match := nearest(key, _SIMULATOR_KINDS, cutoff=0.7):
            raise InputError(f"unknown key. Did you mean '{match}'?", (key,))
    raise InputError("it has no 'command', 'steps', 'function' or 'benchmark'. Add one.")


def _with_benchmark(stated: dict[str, Any], table: _Catalogued) -> dict[str, Any]:
    """The problem's keys, with a benchmark as simulator. Without variables, it gets the benchmark's constraints too."""
    with at("benchmark"):
        benchmark = benchmarks.get(table.benchmark)
    settings = table.model_dump(include={"delay", "timeout", "retries", "failure_values", "require", "accept", "noise"})
    settings["accept"] = (*settings["accept"], *benchmark.accept)
    noisy = bool(table.noise) if table.noisy is None else table.noisy
    stated = {**stated, "simulator": Analytic(benchmark=benchmark, noisy=noisy, **settings)}
    has_objective = "minimize" in stated or "maximize" in stated
    if not has_objective and benchmark.problem.minimize:
        stated["minimize"] = benchmark.problem.minimize
    if "variables" in stated:
        return stated
    catalogued = benchmark.build(table.constraints)
    added = stated.get("constraints", [])
    if not isinstance(added, list):
        added = [added]
    return {**stated, "variables": catalogued.variables, "constraints": [*added, *catalogued.constraints]}


def _options(document: dict[str, Any], directory: Path) -> dict[str, Any]:
    """The keyword arguments for `optimize`, from [run] and [pools]."""
    options = dict(document.get("run", {}))
    for key in _PATH_OPTIONS:
        if key in options:
            options[key] = _relative_to(directory, options[key])
    with at("run"):
        if ".py" in str(options.get("algorithm")):
            with at("algorithm"):
                options["algorithm"] = as_settings(options["algorithm"], directory)
        Options(**options)  # which checks them
    if "pools" in document:
        options["pools"] = Options(pools=document["pools"]).pools
    return options
