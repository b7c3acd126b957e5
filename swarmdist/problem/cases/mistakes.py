"""Cases that cannot be what was meant: a constant that nothing uses, and two that are the same."""

from collections.abc import Collection, Iterator

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import InputError
from swarmdist.problem.cases.stated import CASE
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.simulator import Simulator


def check_cases(definitions: Definitions, simulator: Simulator, judged: Collection[str]) -> Iterator[Diagnostic]:
    """Refuse two equal cases, and yield a warning for each unused constant.

    `judged` are the names behind the objectives, the constraints and the files of data.
    """
    passed_on = simulator.names_used()
    if passed_on is None:  # it may use any
        return
    used = {*judged, *passed_on}
    if CASE not in used:
        _refuse_equal_cases(definitions)
    if simulator.inputs() is not None:  # then it is no mere guess, and the study is refused
        return
    for name in sorted(definitions.varying - used - {CASE} - definitions.data):
        text = f"No deck, command, function or expression names the cases' constant '{name}', so it may have no effect."
        yield Diagnostic(Topic.UNUSED_CONSTANT, f"{text} Use it, or remove it.", name)


def _refuse_equal_cases(definitions: Definitions) -> None:
    firsts: dict[str, str] = {}  # the first case with each set of constants
    for case in definitions.cases:
        first = firsts.setdefault(repr(definitions.describe_case(case)), case)
        if first != case:
            cause = f"it is the same as the case '{first}'. Remove one, or use {{{{ case }}}}."
            raise InputError(cause, ("cases", case))
