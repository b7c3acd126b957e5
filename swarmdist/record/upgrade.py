"""All that is known of the formats before the present one. The rest of the package sees only what this gives it."""

import contextlib
import copy
import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from swarmdist.errors import InputError
from swarmdist.masking import Secrets
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.json_values import as_arrays, is_long
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.syntax import squeezed
from swarmdist.record.sealing import mask_event, sealed, secrets_of

FIRST_MASKED_FORMAT = 4
_LONG_LINE = 8000  # bytes: a shorter one holds no long outputs
_LATER_KEYS = ("state", "globals", "opaque", "given")  # of a simulator: format 1 may lack them


def end_of_slip(path: Path, offset: int, number: int) -> int | None:
    """The byte up to which events are misnumbered as in format 1 after a signal or an error; None for real damage.

    Its writers skipped the number of an event that they had not yet written, or wrote their last lines twice. Nothing
    followed but the ends of the attempts in flight, and the stop. `number` is that of the last event before `offset`.
    """
    with path.open("rb") as stream, contextlib.suppress(ValueError, LookupError, TypeError):
        stream.seek(offset)
        first = json.loads(stream.readline())["n"]
        stream.seek(offset)
        for expected, line in zip(itertools.count(first), stream if 0 < first <= number + 2 else ()):
            event = json.loads(line)
            if event["n"] != expected:
                break
            if expected > number and event["event"] != "ended":
                stopped = event["event"] == "stopped" and event["reason"] in ("interrupted", "error")
                return stream.tell() if stopped else None
    return None


@dataclass(frozen=True, slots=True)
class _InJournal:
    """Format 1 has long outputs in the journal's own line. They too are read only when they are asked for."""

    path: Path
    offset: int

    def load(self) -> Outputs:
        try:
            with self.path.open("rb") as stream:
                stream.seek(self.offset)
                return as_arrays(json.loads(stream.readline())["outputs"])
        except (OSError, ValueError, KeyError):
            raise InputError(f"{self.path}: has been moved or changed since it was opened. Load it again.") from None


class Upgrader:
    """Turns the events of one journal, in their order, into what the ledger takes."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._statement: dict[str, Any] = {}  # the latest, sealed
        self._secrets = Secrets()
        self._is_masked = True  # whether the events of this start were masked when they were written

    def upgraded(self, event: dict[str, Any], line: range) -> dict[str, Any]:
        """`line` is the range of bytes that the event was read from."""
        if "format" in event:
            self._is_masked = event["format"] >= FIRST_MASKED_FORMAT
        if "problem" in event:
            self._secrets = secrets_of(event["problem"])
            self._statement = event["problem"] = sealed(event["problem"], self._statement)
        if not self._is_masked:
            mask_event(event, self._secrets)
        if len(line) > _LONG_LINE and "arrays" not in event and is_long(event.get("outputs", {})):
            event["outputs"] = _InJournal(self._path, line.start)
        return event


def stateless(statement: Mapping[str, Any]) -> dict[str, Any]:
    """A statement as a run that fingerprinted no state would hold it."""
    return {**statement, "simulator": {k: v for k, v in statement["simulator"].items() if k not in _LATER_KEYS}}


def with_stored_tolerances(problem: Problem, stored: Mapping[str, Any]) -> Problem:
    """A problem whose equalities keep the absolute default tolerance, wherever a stored run was made with that."""
    absolute = {squeezed(rule) for rule in stored.get("constraints", ())}
    absolute -= {squeezed(rule) for rule in stored.get("tolerances", ())}

    def kept(link: Any) -> Any:
        return link.unscaled() if isinstance(link, Comparison) and squeezed(link.excess.text) in absolute else link

    own, parts = copy.copy(problem), copy.copy(compiled(problem))
    parts.links = [list(map(kept, links)) for links in parts.links]
    vars(own)["_compiled"] = parts
    return own
