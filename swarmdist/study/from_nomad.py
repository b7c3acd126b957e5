"""The text of a study that states what a NOMAD parameter file does."""

import json
import math
import os
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from swarmdist.errors import InputError, shorten
from swarmdist.problem.variables import as_variable
from swarmdist.study.nomad_file import ParameterFile

_RUN_KEYS = {
    "MAX_BB_EVAL": "budget",
    "MAX_SURROGATE_EVAL_OPTIMIZATION": "budget",
    "MAX_TIME": "time_limit",
    "F_TARGET": "target",
    "SEED": "seed",
    "NB_THREADS_PARALLEL_EVAL": "workers",
}
_TYPES = {"R": "R", "REAL": "R", "I": "I", "INT": "I", "INTEGER": "I", "B": "B", "BIN": "B", "BINARY": "B"}
_CONSTRAINTS, _IGNORED = ("PB", "EB", "CSTR", "F", "PEB", "RPB"), ("NOTHING", "EXTRA_O", "-", "BBO_UNDEFINED")
_MOST_LISTED = 200  # whole multiples that are written out
_OPEN_REACH = 10  # times the size of the start, or of 1


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(own)}' for key, own in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)


def _whole(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _fixed(file: ParameterFile, start: list[float | None], notes: list[str]) -> dict[int, float]:
    fixed: dict[int, float] = {}
    for entry in file.take("FIXED_VARIABLE"):
        if len(entry.words) == 1 and re.fullmatch(r"\d+(-\d+)?|\*", entry.words[0]):
            values = {index: start[index] for index in file.indices(entry, entry.words[0])}
            if None in values.values() and "CACHE_FILE" in file.entries:
                notes.append(f"line {entry.line}: these are fixed at the cache's best point. Set low = high for each")
            elif None in values.values():
                raise entry.refusal("a variable is fixed at its start, and X0 gives none. Add its value.")
        else:
            values = {index: entry.number(word) for index, word in file.vectors(entry, entry.words)[0].items()}
        fixed |= {index: value for index, value in values.items() if value is not None}
    return fixed


def _table(kind: str, low: float, high: float, step: float | None) -> dict[str, Any]:
    """A granular variable takes the multiples of its granularity."""
    if kind != "R":
        step = max(step or 1.0, 1.0)
    if not step:
        return {"low": _whole(low), "high": _whole(high)}
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    low, high = (_whole(float(count * Decimal(repr(step)))) for count in (first, last))
    if step == 1:
        return {"low": low, "high": high, "type": "integer"}
    if step.is_integer() and 0 <= last - first < _MOST_LISTED:
        return {"values": [count * int(step) for count in range(first, last + 1)]}
    return {"low": low, "high": high, "step": step}


def _variables(
    file: ParameterFile, start: list[float | None], notes: list[str]
) -> Iterator[tuple[str, dict[str, Any]]]:
    lows, highs, steps = map(file.numbers, ("LOWER_BOUND", "UPPER_BOUND", "GRANULARITY"))
    kinds, fixed, closed = file.by_index("BB_INPUT_TYPE"), _fixed(file, start, notes), []
    for index, (low, high, step, value) in enumerate(zip(lows, highs, steps, start, strict=True)):
        name, kind = f"x{index}", _TYPES.get(kinds[index][1].upper()) if index in kinds else "R"
        if kind is None:
            raise kinds[index][0].refusal(f"{name} has the type '{kinds[index][1]}'. Make it R, I or B.")
        if kind == "B":
            low, high = max(low or 0.0, 0.0), 1.0 if high is None else min(high, 1.0)
        if index in fixed:
            low, high, step, value = fixed[index], fixed[index], None, None
        if low is None or high is None:
            low, high = _closed(low, high, value, step)
            closed.append(f"{name} from {low:g} to {high:g}")
        table = _table(kind, low, high, step)
        try:
            variable = as_variable(table)
        except InputError as error:
            raise InputError(f"{file.path}: {name}: {error}") from None
        if value is not None and variable.coordinate(value) is None:
            notes.append(f"X0: {name} cannot be {value:g}")
        elif value is not None:
            table["start"] = _whole(value)
        yield name, table
    if closed:
        notes.append(f"open bounds. Check the ranges that stand in for them: {shorten(', '.join(closed), 200)}")


def _closed(low: float | None, high: float | None, start: float | None, step: float | None) -> tuple[float, float]:
    """A range round the start, in place of each bound that is open."""
    centre = next((value for value in (start, low, high) if value is not None), 0.0)
    reach = _OPEN_REACH * max(abs(centre), step or 0.0, 1.0)
    below, above = (float(f"{centre + side * reach:.3g}") for side in (-1, 1))
    return below if low is None else low, above if high is None else high


def _command(file: ParameterFile) -> list[str]:
    """NOMAD looks for each word beside the parameter file, unless it begins with `$`."""
    on_surrogate = any(
        re.match("[yt1]", "".join(own.words).lower()) for own in file.take("EVAL_SURROGATE_OPTIMIZATION")
    )
    entry = file.require("SURROGATE_EXE" if on_surrogate else "BB_EXE", "BB_EXE bb.exe")
    words = [part for word in entry.words for part in ([word] if (file.path.parent / word).is_file() else word.split())]
    first, *others = words or [""]
    program = first[1:] if first.startswith("$") else first if os.sep in first else f"./{first}"
    return [program, *(word.removeprefix("$") for word in others)]


def _responses(file: ParameterFile, notes: list[str]) -> Iterator[str]:
    if "BB_OUTPUT_TYPE" not in file.entries:  # NOMAD then expects one objective
        yield "f"
        return
    entry = file.require("BB_OUTPUT_TYPE", "BB_OUTPUT_TYPE OBJ PB")
    kinds = [word.upper().removesuffix("-R") for word in entry.words if word not in "()[]"]
    if any(word.upper().endswith("-R") for word in entry.words):
        notes.append(f"line {entry.line}: -R, so no distance is kept from a discontinuity")
    if "OBJ" not in kinds:
        raise entry.refusal("there is no OBJ. Add one.")
    for place, kind in enumerate(kinds):
        if kind == "OBJ":
            yield "f" if kinds.count(kind) == 1 else f"f{kinds[: place + 1].count(kind)}"
        elif kind in _CONSTRAINTS:
            yield f"c{sum(own in _CONSTRAINTS for own in kinds[: place + 1])}"
        elif kind in _IGNORED or kind.startswith(("CNT_EVAL", "STAT_")):
            notes += [f"line {entry.line}: {kind}, which is ignored; every call counts"] * (kind not in _IGNORED)
            yield "-"
        else:
            raise entry.refusal(f"'{shorten(kind, 20)}' is no type of output. Use OBJ, PB, EB or NOTHING.")


def as_study(path: Path) -> tuple[str, list[str]]:
    """The study, and what was not carried over."""
    file = ParameterFile(path)
    notes: list[str] = []
    start, *others = file.starts() or [[None] * file.size]
    variables, responses = dict(_variables(file, start, notes)), list(_responses(file, notes))
    command, objectives = _command(file), [name for name in responses if name[0] == "f"]
    run: dict[str, Any] = {}
    for key, name in _RUN_KEYS.items():
        entry = file.entries.get(key, [None])[-1]
        value = entry.only_number() if entry and entry.words != ["DIFF"] else None
        if value is not None and (value > 0 or name == "target" or (name, value) == ("seed", 0)):
            run[name] = _whole(value)
            file.take(key)
    file.take("BB_REDIRECTION")  # either way of answering is read
    if whole := [[_whole(value) for value in point if value is not None] for point in others if None not in point]:
        run["warm_start"] = whole
    notes += ["X0: a further starting point that lacks a value"] * (len(whole) < len(others))
    rest = sorted((entry for entries in file.entries.values() for entry in entries), key=lambda entry: entry.line)
    notes += [shorten(f"line {entry.line}: {' '.join([entry.key, *entry.words])}", 100) for entry in rest]
    lines = [
        f"# Written from the NOMAD parameter file {_toml(path.name)}. Try it with: swarmdist check study.toml",
        *["#", "# Not carried over:"] * bool(notes),
        *(f"#   {_toml(note)[1:-1]}" for note in notes),
        "",
        f"minimize = {_toml(objectives if objectives[1:] else objectives[0])}",
        f"constraints = {_toml([f'{name} <= 0' for name in responses if name[0] == 'c'])}  # PB and EB alike",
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
    return "\n".join([*lines, ""]), notes
