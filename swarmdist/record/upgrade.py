"""All that is known of the formats before the present one. The rest of the package sees only what this gives it."""

import contextlib
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import InputError
from swarmdist.masking import Secrets
from swarmdist.problem.json_values import as_arrays, is_long
from swarmdist.problem.problem import Problem, compiled, with_compiled
from swarmdist.problem.simulator import Outputs
from swarmdist.record.sealing import mask_event, sealed, secrets_of
from swarmdist.record.statement import Statement

_CUT_SHORT = ("the coordinator died while it ran", "the head node was lost while it ran")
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
        if not 0 < first <= number + 2:
            return None
        stream.seek(offset)
        for count, line in enumerate(stream):
            expected = first + count
            event = json.loads(line)
            if event["n"] != expected:
                return None
            if expected > number and event["event"] != "ended":
                is_stop = event["event"] == "stopped" and event["reason"] in ("interrupted", "error")
                return stream.tell() if is_stop else None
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
        self._statement = Statement()  # the latest, sealed
        self._secrets: Secrets | None = None  # of the latest statement, if its format has them in plain text
        self._format = 1  # of the start that wrote the latest event

    def upgrade(self, event: dict[str, Any], start: int, end: int) -> None:
        """Change an event in place. Its line runs from the byte `start` up to `end`."""
        self._format = event.get("format", self._format)
        if "problem" in event:
            stored = Statement.from_json(event["problem"])
            if self._format < 4:
                self._secrets = secrets_of(stored)
            self._statement = sealed(stored, self._statement)
            event["problem"] = self._statement.to_json()
        if self._format < 4 and self._secrets is not None:
            _type_messages(event)
            mask_event(event, self._secrets)
        if end - start > _LONG_LINE and "arrays" not in event and is_long(event.get("outputs", {})):
            event["outputs"] = _InJournal(self._path, start)


def _type_messages(event: dict[str, Any]) -> None:
    """Add what only the wording told before format 4: that an attempt was cut short, and the topics of warnings."""
    if event.get("cause") in _CUT_SHORT:
        event["excused"] = [*event.get("excused", ()), event["id"]]
    if "warnings" in event:
        event["warnings"] = {_key_of(key, text): text for key, text in event["warnings"].items()}


def _key_of(stored_key: str, text: str) -> str:
    warning = Diagnostic.from_key(stored_key, text)
    if warning.topic is Topic.OTHER and text.startswith("Simulation "):
        return Diagnostic(Topic.READING, text, stored_key).key
    return warning.key


def stateless(statement: Statement) -> Statement:
    """A statement as a run that fingerprinted no state would hold it."""
    simulator = {key: value for key, value in statement.simulator.items() if key not in _LATER_KEYS}
    return replace(statement, simulator=simulator)


def with_stored_tolerances(problem: Problem, stored: Statement) -> Problem:
    """A problem whose equalities keep the default tolerances that a stored run was made with."""
    parts = compiled(problem)
    constraints = [stored.kept(constraint) for constraint in problem.constraints]
    if all(kept is given for kept, given in zip(constraints, problem.constraints, strict=True)):
        return problem
    return with_compiled(problem, parts.with_constraints(constraints))
