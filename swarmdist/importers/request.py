"""`Request`: what the readers of prior results need to know of the problem, and of the option that is being read."""

from collections.abc import Mapping, Sequence
from typing import Any

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.importers import dialects
from swarmdist.problem.compiled import CompiledProblem
from swarmdist.record.arrays import Reference


class Request:
    """What is being read, and for which problem. The readers add their warnings to it."""

    def __init__(self, parts: CompiledProblem, needed: Sequence[str], label: str, in_part: bool) -> None:
        self.parts = parts
        self.codec = parts.codec
        self.needed = needed  # the outputs that the problem uses
        self.label = label  # the name of the option
        self.in_part = in_part  # whether a design may lack variables
        self.trusted = label == "results"  # whether the user vouches for the outputs
        self.aliases = dialects.aliases(parts, needed)
        # The columns that every design has: those that are neither fixed nor conditional.
        self.required = [name for name in self.codec.axes if self.codec.columns[name].when is None]
        self.warnings: list[Diagnostic] = []

    def lacks_needed(self, outputs: Mapping[str, Any]) -> bool:
        """Whether an output that the problem uses is not among `outputs`."""
        return any(name not in outputs for name in self.needed)

    def has_lost_needed_array(self, outputs: Mapping[str, Any], stored: Mapping[str, Reference], where: str) -> bool:
        """Whether an export refers to an array that is needed, and is no longer there. Any lost one draws a warning."""
        lost = [name for name in stored if name not in outputs]
        if not lost:
            return False
        needed = [name for name in lost if name in self.needed]
        name = needed[0] if needed else lost[0]
        file = stored[name].place.rpartition(":")[0]
        effect = "such results are not reused" if needed else "that output is left out"
        text = (
            f"{where} only refers to '{name}', and {file} cannot be read or belongs to another result, so "
            f"{effect}. Give the run folder, or an export made with --whole."
        )
        self.warnings.append(Diagnostic(Topic.PRIOR_RESULTS, text, "lost arrays"))
        return bool(needed)
