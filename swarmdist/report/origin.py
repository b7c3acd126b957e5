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
from swarmdist.record.view import RunView

_MOST_FILES, _MOST_DEFINITIONS = 40, 24


def dates(run: RunView) -> str:
    moments = [datetime.datetime.fromisoformat(own).astimezone(datetime.UTC) for own in run.dates]
    texts = [f"{own.day} {own:%B %Y, %H:%M} UTC" for own in moments]
    return "; continued ".join(dict.fromkeys(texts[:1] + texts[-1:]))


def _command(step: Any) -> str:
    own, stdin = (step["command"], step.get("stdin")) if isinstance(step, Mapping) else (step, None)
    return (own if isinstance(own, str) else shlex.join(map(str, own))) + (f" < {stdin}" if stdin else "")


def solver(run: RunView) -> list[str]:
    """A line for each of its steps."""
    stated = run.statement.simulator
    if "command" in stated or "steps" in stated:
        return [shorten(_command(step), 300) for step in stated.get("steps") or [stated]]
    kind = next((kind for kind in ("function", "benchmark") if kind in stated), None)
    return [f"the {kind} {stated[kind]}" if kind else "the caller's own loop"]


def fingerprints(run: RunView) -> list[tuple[str, str]]:
    """Of the simulator's files and code, and of the values of each entry of the data."""
    stated = run.statement.simulator
    rows = [(str(stated["function"]).partition(":")[0], stated["source"])] if "source" in stated else []
    groups = ["templates", "files", *["state"] * ("source" not in stated)]
    rows += [pair for group in groups for pair in stated.get(group, {}).items()]
    data = dict(run.statement.data)
    for name in run.statement.case_data:
        data |= {f"{name} in {case}": own[name] for case, own in run.statement.cases.items()}
    rows += [(f"{name}, {_count(own):,} values", digest(json.dumps(own))) for name, own in data.items()]
    rest = rows[_MOST_FILES:]
    return rows[:_MOST_FILES] + [(f"{len(rest):,} others", digest(repr(rest)))] * bool(rest)


def _count(values: Any) -> int:
    return int(np.array(values, dtype=object).size)


def definitions(run: RunView) -> Iterator[tuple[str, str]]:
    stated = list(run.statement.define.items())
    for name, own in stated[:_MOST_DEFINITIONS]:
        text = rounded(own, 8) if isinstance(own, int | float) else shorten(str(own), 160)
        yield name, text if isinstance(own, str) else with_unit(text, run.statement.units.get(name, ""))
    if rest := stated[_MOST_DEFINITIONS:]:
        yield "...", f"{len(rest):,} more"
