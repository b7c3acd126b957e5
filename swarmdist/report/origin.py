"""Where a result comes from, as rows of text: what was asked, when, and of which simulator."""

import datetime
import json
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from swarmdist.adapters.files.fingerprints import digest
from swarmdist.errors import shorten
from swarmdist.problem.digits import rounded
from swarmdist.problem.wording import with_unit
from swarmdist.record.statement import Statement
from swarmdist.record.view import RunView

_MOST_FILES = 40
_MOST_DEFINITIONS = 24


def dates(run: RunView) -> str:
    """When the run began, and when it was last continued. Empty if the journal does not say."""
    if not run.dates:
        return ""
    first = _in_utc(run.dates[0])
    last = _in_utc(run.dates[-1])
    return first if first == last else f"{first}; resumed {last}"


def _in_utc(iso_date: str) -> str:
    moment = datetime.datetime.fromisoformat(iso_date).astimezone(datetime.UTC)
    return f"{moment.day} {moment:%B %Y, %H:%M} UTC"


def solver(run: RunView) -> list[str]:
    """What the simulator is, with a line for each step of a command."""
    simulator = run.statement.simulator
    if "command" in simulator or "steps" in simulator:
        steps = simulator.get("steps") or [simulator]
        return [shorten(_command_line(step), 300) for step in steps]
    for kind in ("function", "benchmark"):
        if kind in simulator:
            return [f"the {kind} {simulator[kind]}"]
    return ["the caller's own loop"]


def _command_line(step: Any) -> str:
    """A step as a shell would have it. It is stated as a text, a list of words, or a table with either."""
    if isinstance(step, str):
        return step
    if not isinstance(step, Mapping):
        return shlex.join(map(str, step))
    line = _command_line(step["command"])
    return f"{line} < {step['stdin']}" if step.get("stdin") else line


def fingerprints(run: RunView) -> list[tuple[str, str]]:
    """The name and the digest of the simulator's code and files, and of each entry of the data."""
    rows = [*_simulator_digests(run.statement.simulator), *_data_digests(run.statement)]
    if len(rows) <= _MOST_FILES:
        return rows
    others = rows[_MOST_FILES:]
    return [*rows[:_MOST_FILES], (f"{len(others):,} others", digest(repr(others)))]


def _simulator_digests(simulator: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if "source" in simulator:
        module = str(simulator["function"]).partition(":")[0]
        yield module, simulator["source"]
    yield from simulator.get("templates", {}).items()
    yield from simulator.get("files", {}).items()
    if "source" not in simulator:
        yield from simulator.get("state", {}).items()


def _data_digests(statement: Statement) -> Iterator[tuple[str, str]]:
    data = dict(statement.data)
    for name in statement.case_data:
        for case, constants in statement.cases.items():
            data[f"{name} in {case}"] = constants[name]
    for name, values in data.items():
        count = np.array(values, dtype=object).size
        yield f"{name}, {count:,} values", digest(json.dumps(values))


def definitions(run: RunView) -> Iterator[tuple[str, str]]:
    """The name of each definition, with its expression or its value."""
    defined = run.statement.define
    for name, value in list(defined.items())[:_MOST_DEFINITIONS]:
        text = rounded(value, 8) if isinstance(value, int | float) else shorten(str(value), 160)
        is_expression = isinstance(value, str)
        yield name, text if is_expression else with_unit(text, run.statement.units.get(name, ""))
    if len(defined) > _MOST_DEFINITIONS:
        yield "...", f"{len(defined) - _MOST_DEFINITIONS:,} more"
