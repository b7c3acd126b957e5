"""`PriorResult`: a design from before this start, with its result if it has one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from swarmdist.diagnostics import Diagnostic
from swarmdist.problem.variables import Design
from swarmdist.record.statement import Statement


@dataclass(frozen=True, slots=True)
class PriorResult:
    where: str  # its file and line, for messages
    x: Design
    simulator: str | None = None  # the fingerprint of the one that it met, if it comes from a run
    outputs: Mapping[str, Any] | None = None  # None if it failed, or is only a design
    warnings: Sequence[Diagnostic] = ()  # those of its run
    source: int = 0  # which of the files and folders that were given; 0 for those given as values
    constants: Mapping[str, Any] = field(default_factory=dict)  # that its run defined
    moved: str | None = None  # why it is no longer the design that its outputs are of
    case: str | None = None
    standing: tuple[float, float] | None = None  # its design's violation and objective, in its own run
    was_best: bool = False  # in its own run, which had the same objective
    statement: Statement | None = None  # of its own run, if its source has that
    status: Any = None  # its cell in a table's column of states
