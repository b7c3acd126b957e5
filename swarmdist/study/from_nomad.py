"""The text of a study that states what a NOMAD parameter file does."""

import json
import math
import os
import re
from decimal import Decimal
from pathlib import Path
from typing import Any

from swarmdist.errors import InputError, shorten
from swarmdist.problem.variables import as_variable
from swarmdist.study.nomad_file import Parameter, ParameterFile, without_brackets

_RUN_KEYS = {
    "MAX_BB_EVAL": "budget",
    "MAX_SURROGATE_EVAL_OPTIMIZATION": "budget",
    "MAX_TIME": "time_limit",
    "F_TARGET": "target",
    "SEED": "seed",
    "NB_THREADS_PARALLEL_EVAL": "workers",
}
_TYPES = {"R": "R", "REAL": "R", "I": "I", "INT": "I", "INTEGER": "I", "B": "B", "BIN": "B", "BINARY": "B"}
_CONSTRAINTS = ("PB", "EB", "CSTR", "F", "PEB", "RPB")
_IGNORED = ("NOTHING", "EXTRA_O", "-", "BBO_UNDEFINED")
_MOST_LISTED = 200  # whole multiples that are written out
_OPEN_REACH = 10  # times the size of the start, or of 1
_ROUNDING = 1e-9  # of a step, by which a bound may miss a multiple

Point = list[float | None]  # None where a value is not given


def as_study(path: Path) -> tuple[str, list[str]]:
    """The text of the study, and notes of what was not carried over."""
    file = ParameterFile(path)
    notes: list[str] = []
    starts = file.starts()
    if not starts:
        starts = [[None] * file.size]
    variables = _variables(file, starts[0], notes)
    responses = _responses(file, notes)
    command = _command(file)
    run = _run_options(file)
    if warm_start := _further_starts(starts[1:], notes):
        run["warm_start"] = warm_start
    file.take("BB_REDIRECTION")  # either way of answering is read
    left_over = [entry for entries in file.entries.values() for entry in entries]
    for entry in sorted(left_over, key=lambda entry: entry.line):
        notes.append(shorten(f"line {entry.line}: {' '.join([entry.key, *entry.words])}", 100))

    objectives = [name for name in responses if name.startswith("f")]
    constraints = [f"{name} <= 0" for name in responses if name.startswith("c")]
    lines = [
        *_opening_comment(path, notes),
        "",
        f"minimize = {_toml(objectives if len(objectives) > 1 else objectives[0])}",
        f"constraints = {_toml(constraints)}  # PB and EB alike",
        "",
        "[variables]  # in the blackbox's order; they may be renamed",
        *(f"{name} = {_toml(table)}" for name, table in variables.items()),
        "",
        "[simulator]",
        f"command = {_toml(command)}",
        'protocol = "nomad"',
        f"responses = {_toml(responses)}  # in the blackbox's order",
        '# files = ["data.txt"]  # each simulation has a folder of its own: list what the blackbox reads',
        "",
        "[run]",
        *(f"{name} = {_toml(value)}" for name, value in run.items()),
    ]
    return "\n".join(lines) + "\n", notes


def _opening_comment(path: Path, notes: list[str]) -> list[str]:
    lines = [f"# Written from the NOMAD parameter file {_toml(path.name)}. Try it with: swarmdist check study.toml"]
    if notes:
        lines += ["#", "# Not carried over:"]
    for note in notes:
        escaped = _toml(note)[1:-1]  # a comment may hold no control characters
        lines.append(f"#   {escaped}")
    return lines


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{key} = {_toml(item)}" for key, item in value.items())
        return f"{{ {pairs} }}"
    return json.dumps(value, ensure_ascii=False)


def _whole(value: float) -> float:
    """A whole number as an int, so that it is written without a point."""
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _variables(file: ParameterFile, start: Point, notes: list[str]) -> dict[str, dict[str, Any]]:
    """The table of each variable, by its name."""
    lows = file.numbers("LOWER_BOUND")
    highs = file.numbers("UPPER_BOUND")
    steps = file.numbers("GRANULARITY")
    types = file.by_index("BB_INPUT_TYPE")
    fixed = _fixed_values(file, start, notes)
    tables = {}
    made_up_ranges = []
    for index, (low, high, step, value) in enumerate(zip(lows, highs, steps, start, strict=True)):
        name = f"x{index}"
        kind = _kind(name, *types[index]) if index in types else "R"
        if kind == "B":
            low = max(low or 0.0, 0.0)
            high = 1.0 if high is None else min(high, 1.0)
        if index in fixed:
            low = high = fixed[index]
            step = value = None
        if low is None or high is None:
            low, high = _closed(low, high, value, step)
            made_up_ranges.append(f"{name} from {low:g} to {high:g}")
        tables[name] = _table(kind, low, high, step)
        _set_start(tables[name], value, name, file.path, notes)
    if made_up_ranges:
        notes.append(f"open bounds. Check the ranges that stand in for them: {shorten(', '.join(made_up_ranges), 200)}")
    return tables


def _kind(name: str, entry: Parameter, word: str) -> str:
    """A variable's type as R, I or B."""
    if word.upper() not in _TYPES:
        raise entry.refusal(f"{name} has the type '{word}'. Make it R, I or B.")
    return _TYPES[word.upper()]


def _set_start(table: dict[str, Any], start: float | None, name: str, path: Path, notes: list[str]) -> None:
    """Check a variable's table, and add the start to it if the variable can take that."""
    try:
        variable = as_variable(table)
    except InputError as error:
        raise InputError(f"{path}: {name}: {error}") from None
    if start is None:
        return
    if variable.coordinate(start) is None:
        notes.append(f"X0: {name} cannot be {start:g}")
    else:
        table["start"] = _whole(start)


def _fixed_values(file: ParameterFile, start: Point, notes: list[str]) -> dict[int, float]:
    """The value of each fixed variable, by its index. An entry that gives only indices fixes them at the start."""
    fixed: dict[int, float] = {}
    for entry in file.take("FIXED_VARIABLE"):
        if len(entry.words) == 1 and re.fullmatch(r"\d+(-\d+)?|\*", entry.words[0]):
            values = {index: start[index] for index in file.indices(entry, entry.words[0])}
            if None in values.values():
                if "CACHE_FILE" not in file.entries:
                    raise entry.refusal("a variable is fixed at its start, and X0 gives none. Add its value.")
                notes.append(f"line {entry.line}: these are fixed at the cache's best point. Set low = high for each")
        else:
            values = {index: entry.number(word) for index, word in file.vectors(entry, entry.words)[0].items()}
        fixed |= {index: value for index, value in values.items() if value is not None}
    return fixed


def _closed(low: float | None, high: float | None, start: float | None, step: float | None) -> tuple[float, float]:
    """The bounds, with one at some distance from the start in place of each that is open."""
    given = [value for value in (start, low, high) if value is not None]
    centre = given[0] if given else 0.0
    reach = _OPEN_REACH * max(abs(centre), step or 0.0, 1.0)
    if low is None:
        low = float(f"{centre - reach:.3g}")
    if high is None:
        high = float(f"{centre + reach:.3g}")
    return low, high


def _table(kind: str, low: float, high: float, step: float | None) -> dict[str, Any]:
    """The table that states a variable. A granular one takes the multiples of its granularity."""
    if kind != "R":
        step = max(step or 1.0, 1.0)
    if not step:
        return {"low": _whole(low), "high": _whole(high)}
    first = math.ceil(low / step - _ROUNDING)
    last = math.floor(high / step + _ROUNDING)
    exact_step = Decimal(repr(step))  # so that 3 * 0.1 is 0.3
    bounds = {"low": _whole(float(first * exact_step)), "high": _whole(float(last * exact_step))}
    if step == 1:
        return {**bounds, "type": "integer"}
    if step.is_integer() and 0 <= last - first < _MOST_LISTED:
        return {"values": [count * int(step) for count in range(first, last + 1)]}
    return {**bounds, "step": step}


def _command(file: ParameterFile) -> list[str]:
    """The words of the blackbox's command. NOMAD looks for each beside its file, unless it begins with `$`."""
    answers = ["".join(entry.words).lower() for entry in file.take("EVAL_SURROGATE_OPTIMIZATION")]
    on_surrogate = any(answer.startswith(("y", "t", "1")) for answer in answers)
    entry = file.require("SURROGATE_EXE" if on_surrogate else "BB_EXE", "BB_EXE bb.exe")
    words = []
    for word in entry.words:
        if (file.path.parent / word).is_file():
            words.append(word)
        else:
            words += word.split()
    program = words[0] if words else ""
    if not program.startswith("$") and os.sep not in program:
        program = f"./{program}"
    return [word.removeprefix("$") for word in (program, *words[1:])]


def _responses(file: ParameterFile, notes: list[str]) -> list[str]:
    """A name for each number that the blackbox prints: f or f1, f2, ...; c1, c2, ...; and "-" for one to ignore."""
    if "BB_OUTPUT_TYPE" not in file.entries:  # NOMAD then expects one objective
        return ["f"]
    entry = file.require("BB_OUTPUT_TYPE", "BB_OUTPUT_TYPE OBJ PB")
    kinds = [word.upper().removesuffix("-R") for word in without_brackets(entry.words)]
    if any(word.upper().endswith("-R") for word in entry.words):
        notes.append(f"line {entry.line}: -R, so no distance is kept from a discontinuity")
    if "OBJ" not in kinds:
        raise entry.refusal("there is no OBJ. Add one.")
    names = []
    objectives = 0
    constraints = 0
    for kind in kinds:
        if kind == "OBJ":
            objectives += 1
            names.append("f" if kinds.count("OBJ") == 1 else f"f{objectives}")
        elif kind in _CONSTRAINTS:
            constraints += 1
            names.append(f"c{constraints}")
        elif kind in _IGNORED:
            names.append("-")
        elif kind.startswith(("CNT_EVAL", "STAT_")):
            notes.append(f"line {entry.line}: {kind}, which is ignored; every call counts")
            names.append("-")
        else:
            raise entry.refusal(f"'{shorten(kind, 20)}' is no type of output. Use OBJ, PB, EB or NOTHING.")
    return names


def _run_options(file: ParameterFile) -> dict[str, Any]:
    """The keys of [run]. An entry whose value has no counterpart, such as SEED DIFF, is left among the rest."""
    run = {}
    for key, name in _RUN_KEYS.items():
        if key not in file.entries:
            continue
        entry = file.entries[key][-1]
        value = None if entry.words == ["DIFF"] else entry.only_number()
        if value is None:
            continue
        if value > 0 or name == "target" or (name == "seed" and value == 0):
            run[name] = _whole(value)
            file.take(key)
    return run


def _further_starts(points: list[Point], notes: list[str]) -> list[list[float]]:
    """Those of the starting points after the first that have every value."""
    complete = [point for point in points if None not in point]
    if len(complete) < len(points):
        notes.append("X0: a further starting point that lacks a value")
    return [[_whole(value) for value in point if value is not None] for point in complete]
