"""Doubts that show in a study or its data. They stop a run before its first simulation."""

import json
from collections.abc import Collection, Iterator

from swarmdist.diagnostics import StudyDoubt
from swarmdist.errors import EvaluationError, InputError, Place, shorten
from swarmdist.problem.axes import labelled
from swarmdist.problem.compiled import CompiledProblem
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import stem_of
from swarmdist.problem.expression import Expression
from swarmdist.problem.monotonic import RISES, UNSURE, monotonic
from swarmdist.problem.simulator import Simulator
from swarmdist.problem.syntax import Node, names_in, spell, walk

_OVER_ALL_ELEMENTS = ("sum", "mean", "std", "norm", "prod")  # which a gap changes, wherever it is


def require_no_doubt(parts: CompiledProblem, simulator: Simulator | None, is_under_way: bool = False) -> None:
    """Raise `InputError` for the first doubt that could change the answer.

    A run that `is_under_way` keeps the variables that it has, used or not.
    """
    for doubt in (*_of_data(parts, simulator), *_gaps_on_one_side(parts)):
        raise InputError(doubt.text, doubt.place)
    for entry, doubt in _of_simulator(parts, simulator, is_under_way) if simulator else ():
        if entry not in parts.accepted:
            advice = f"If that is sound, add accept = [{json.dumps(entry, ensure_ascii=False)}] to the simulator."
            raise InputError(f"{doubt.text} {advice}", doubt.place)


def _of_data(parts: CompiledProblem, simulator: Simulator | None) -> Iterator[StudyDoubt]:
    """Those of the data that anything uses. A function may look up any."""
    passed_on = simulator.names_used() if simulator and simulator.inputs() is not None else None
    for doubt in parts.doubts:
        if doubt.name is None or passed_on is None or doubt.name in {*passed_on, *parts.judged_names()}:
            yield doubt


def _of_simulator(parts: CompiledProblem, simulator: Simulator, is_under_way: bool) -> Iterator[tuple[str, StudyDoubt]]:
    """Each doubt, with its entry for `accept`."""
    for doubt in simulator.doubts():
        yield doubt.entry, StudyDoubt(doubt.text, ("simulator",))
    definitions, judged = parts.definitions, parts.judged_names()
    for name in sorted(judged.intersection(simulator.outputs or ())):
        if definitions.defines(name):
            text = f"this hides the output '{name}' from the objective and the constraints. Rename one of them."
            yield f"shadowed {name}", StudyDoubt(text, ("data" if name in definitions.data else "define", name))
    inputs = simulator.inputs()
    if inputs is None or is_under_way:
        return
    for column in _idle_columns(parts, inputs):
        name = stem_of(column)
        if name not in judged and not inputs:  # a stand-in for a solver. A run soon finds that it answers nothing
            continue
        effect = "only runs to its bound" if name in judged else "has no effect"
        text = (
            f"'{column}' is in no deck, command or constraint, so it {effect}. Put {{{{ {column} }}}} where it belongs."
        )
        yield f"unused {name}", StudyDoubt(text, ("variables", name))
    for name in sorted(definitions.varying - judged - {*inputs, "case", *parts.case_data}):
        text = (
            f"the constant '{name}' never reaches the simulator, and no expression uses it. Pass it on, or remove it."
        )
        yield f"unused {name}", StudyDoubt(text, ("cases",))


def _idle_columns(parts: CompiledProblem, inputs: Collection[str]) -> Iterator[str]:
    """The columns that the simulator never gets, and that nothing holds back from a bound."""
    definitions = parts.definitions
    links = [link for links in parts.links for link in links]
    if not all(isinstance(link, Comparison) for link in links):  # a callable may use any
        return
    names = [name for link in links if isinstance(link, Comparison) for name in link.names]
    for variable in definitions.variables.values():
        names += Expression(variable.when).names if variable.when else ()
    constrained = definitions.reach(names)
    for column in parts.codec.axes:
        name = stem_of(column)
        if column not in inputs and name not in constrained and _runs_to_a_bound(name, parts):
            yield column


def _runs_to_a_bound(name: str, parts: CompiledProblem) -> bool:
    """Whether every objective that has a variable gains as that moves one way."""
    directions = set()
    for objective in parts.objectives if parts.has_objective else ():
        tree = parts.definitions.inline(objective.expression)
        if tree is None:
            return False
        directions |= {objective.sign * direction for direction in _directions(tree, name, parts.definitions)}
    return len(directions) < 2 and UNSURE not in directions


def _directions(node: Node, name: str, definitions: Definitions) -> set[int]:
    """How a tree moves with each place at which it has a variable. Outputs are taken to be positive."""
    if node.kind == "name":
        return {RISES} if node.value == name else set()
    found = set()
    for place, part in enumerate(node.parts):
        inner = _directions(part, name, definitions)
        if not inner:
            continue
        if node.kind == "index" or node.is_call("sum", "mean", "max", "min"):  # of a table, some entry is the least
            outer = RISES
        else:
            is_positive = _sign(part, definitions) > 0
            outer = monotonic(node, place, lambda other: _sign(node.parts[other], definitions), is_positive)
        found |= {outer * direction for direction in inner}
    return found


def _sign(node: Node, definitions: Definitions) -> int:
    """1 or -1 if a tree has that sign throughout, and else 0."""
    if node.kind == "name":
        return _sign_of_name(node.value, definitions)
    if node.kind == "number":
        is_positive = node.value != 0 and abs(node.value) == node.value  # it may be imaginary
        return 1 if is_positive else 0
    if node.kind == "negate":
        return -_sign(node.parts[0], definitions)
    if node.kind == "chain" and "-" in node.value:
        return 0
    if node.kind == "call" and not node.is_call("sum", "mean", "max", "min", "sqrt"):
        return 0
    return 1 if all(_sign(part, definitions) > 0 for part in node.parts) else 0


def _sign_of_name(name: str, definitions: Definitions) -> int:
    """The same for a variable or a constant. Any other name, such as an output, is taken for positive."""
    if name in definitions.variables:
        ends = [element.ends for element in definitions.variables[name].elements]
        return 1 if all(end is None or end[0] >= 0 for end in ends) else 0
    value = definitions.constants.get(name)
    if not isinstance(value, int | float) or value > 0:
        return 1
    return -1 if value < 0 else 0


def _gaps_on_one_side(parts: CompiledProblem) -> Iterator[StudyDoubt]:
    """Where a sum over all of an output meets the same sum of data that have gaps."""
    definitions = parts.definitions
    expressions: list[tuple[Place, Expression]] = [(each.place, each.expression) for each in parts.objectives]
    for index, links in enumerate(parts.links):
        expressions += [(("constraints", index), link.excess) for link in links if isinstance(link, Comparison)]
    for place, expression in expressions:
        tree = definitions.inline(expression) if definitions.reach(expression.names) & _data_names(parts) else None
        calls = [node for node in walk(tree) if node.is_call(*_OVER_ALL_ELEMENTS)] if tree else []
        for measured in (call for call in calls if _is_over_gaps(call, definitions)):
            for simulated in calls:
                if simulated.value == measured.value and _is_over_all_of_an_output(simulated, parts):
                    yield StudyDoubt(_describe_gaps(simulated, measured), place)


def _data_names(parts: CompiledProblem) -> set[str]:
    return {*parts.data, *parts.case_data}


def _is_over_gaps(call: Node, definitions: Definitions) -> bool:
    """Whether a call reduces data, of which it leaves some out in any case."""
    names = set(names_in(call))
    if not all(map(definitions.defines, names)):
        return False
    for case in definitions.cases or [None]:
        scope = definitions.scope({}, [], case)
        try:
            if any(labelled(Expression.of(part)(scope)).gap_mask().any() for part in call.parts):
                return True
        except EvaluationError:  # the run will say why
            continue
    return False


def _is_over_all_of_an_output(call: Node, parts: CompiledProblem) -> bool:
    """Whether a call reduces an output that no data and no index have cut to size."""
    names = set(names_in(call))
    is_cut = any(node.kind == "index" or node.is_call("where") for node in walk(call))
    is_interpolated = any(node.is_call("interp") for node in walk(call))
    meets_data = not names.isdisjoint(_data_names(parts)) and not is_interpolated
    return bool(parts.definitions.outputs(names)) and not is_cut and not meets_data


def _describe_gaps(simulated: Node, measured: Node) -> str:
    output, data = (spell(call.parts[0], nested=True) for call in (simulated, measured))
    return (
        f"{shorten(spell(measured), 60)} leaves out the gaps in the data, and {shorten(spell(simulated), 60)} does "
        f"not. To take the same elements of both, write {simulated.value}({output} + 0 * {data}). If all are meant, "
        f"write {simulated.value}({output}[:])."
    )
