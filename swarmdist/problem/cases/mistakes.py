"""Cases that cannot be what was meant: a constant that nothing uses, and two that are the same."""

from collections.abc import Collection, Iterator

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import InputError
from swarmdist.problem.cases.stated import CASE
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.simulator import Simulator


def doubts_of(definitions: Definitions, simulator: Simulator, judged: Collection[str]) -> Iterator[Diagnostic]:
    """`judged` are the names behind the objectives, the constraints and the files of data."""
    reached = simulator.names_used()
    firsts: dict[str, str] = {}
    for case in definitions.cases:
        first = firsts.setdefault(repr(definitions.describe_case(case)), case)
        if first != case and reached is not None and CASE not in {*reached, *judged}:
            raise InputError(
                f"it is the same as the case '{first}'. Remove one, or use {{{{ case }}}}.", ("cases", case)
            )
    for name in sorted(definitions.varying - {CASE, *judged, *reached}) if reached is not None else ():
        text = f"No deck, command, function or expression names the cases' constant '{name}', so it may have no effect."
        yield Diagnostic(Topic.UNUSED_CONSTANT, f"{text} Use it, or remove it.", name)
