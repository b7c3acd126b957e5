"""A problem's objectives and constraints, over its cases."""

from collections.abc import Mapping, Sequence

import numpy as np

from swarmdist.errors import InputError, at, shorten
from swarmdist.problem.axes import labelled
from swarmdist.problem.cases.expansion import Expansion
from swarmdist.problem.constraints import Comparison, Constraint, Link, compile_constraint, links_of
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.judging import Judging
from swarmdist.problem.objectives import Objective
from swarmdist.problem.rows import Rows, joined
from swarmdist.problem.syntax import Node, names_in

_NO_CASE = ""  # in which a tree is written out that is the same in all


class Everywhere(Comparison):
    """A comparison that holds in every case. Its rows are those of each in turn, and all else is the first's."""

    def __init__(self, parts: Mapping[str, Comparison]) -> None:
        first = next(iter(parts.values()))
        vars(self).update(vars(first))
        self.parts = dict(parts)
        self.names = {name for part in parts.values() for name in part.names}
        if not all(np.array_equal(part.pole, first.pole) for part in parts.values()):
            self.pole = np.array([np.nan])

    def overstep(self, scope: Scope) -> Rows:
        return joined([part.overstep(scope) for part in self.parts.values()])

    def rows(self, scope: Scope) -> Rows:
        return joined([part.rows(scope) for part in self.parts.values()])


def over_cases(
    stated: Definitions, objectives: Sequence[Objective], constraints: Sequence[Constraint], ranks: Mapping[str, int]
) -> Judging:
    """A problem in flat names. `ranks` has the number of axes of each output that is known to be an array."""
    expansion = Expansion(stated, ranks)
    flat_objectives = []
    for objective in objectives:
        with at(*objective.place):
            flat_objectives.append(_objective(expansion, objective))
    links: list[list[Link]] = []
    for index, constraint in enumerate(constraints):
        with at("constraints", index):
            if callable(constraint.rule):
                links.append(compile_constraint(constraint, index, stated))
            else:
                links.append([_link(expansion, constraint, *link) for link in links_of(constraint.rule)])
    rules = [constraint.rule for constraint in constraints if not callable(constraint.rule)]
    sides = [side for rule in rules for _, pair in links_of(rule) for side in pair]
    for objective in objectives:
        expansion.note_spreads(objective.expression.tree, sides)
    return Judging(expansion.definitions, flat_objectives, links, expansion.origins, expansion.warnings)


def _objective(expansion: Expansion, objective: Objective) -> Objective:
    """An objective in flat names, with a part for each case if it is the worst of them."""
    text = objective.expression.text
    is_minimised = objective.sign > 0
    marked = expansion.marked(objective.expression.tree, outermost=True)
    if expansion.varies(marked):
        quoted = shorten(text, 40)
        extreme = "max" if is_minimised else "min"
        raise InputError(
            f'"{quoted}" has a value for each case. Say how they combine, as in {extreme}({quoted}) or '
            f'mean({quoted}), or pick one with ["{expansion.cases[0]}"].'
        )
    whole = Expression(text, expansion.at(marked, _NO_CASE))
    per_case = expansion.worst_case(marked, upper=is_minimised)
    expansion.definitions.check(whole)
    if per_case is None or not expansion.varies(per_case) or not expansion.definitions.outputs(whole.names):
        return Objective(whole, objective.place)
    parts = {case: Expression(text, expansion.at(per_case, case)) for case in expansion.cases}
    return Objective(whole, objective.place, parts)


def _link(expansion: Expansion, constraint: Constraint, symbol: str, sides: tuple[Node, Node]) -> Comparison:
    """One link of a constraint in flat names. If it must hold in each case, it is `Everywhere`."""
    left, right = expansion.marked(Node("compare", (symbol,), sides)).parts
    if symbol != "==" and not expansion.varies(left) and not expansion.varies(right):
        left, right = _case_by_case(expansion, symbol, left, right)

    def comparison(case: str) -> Comparison:
        flat_sides = expansion.at(left, case), expansion.at(right, case)
        return Comparison(constraint, symbol, flat_sides, expansion.definitions)

    if not expansion.varies(left) and not expansion.varies(right):
        return comparison(_NO_CASE)
    parts = {case: comparison(case) for case in expansion.cases}
    if parts[expansion.cases[0]].simulated:
        return Everywhere(parts)
    return Everywhere(_distinct(parts, expansion.definitions))


def _case_by_case(expansion: Expansion, symbol: str, left: Node, right: Node) -> tuple[Node, Node]:
    """The sides of an inequality on the worst case, as one on each: `max(stress) <= 5` is `stress <= 5` in all."""
    is_left_smaller = symbol.startswith("<")
    per_case = expansion.worst_case(left, upper=is_left_smaller)
    if per_case is not None and expansion.varies(per_case):
        return per_case, right
    per_case = expansion.worst_case(right, upper=not is_left_smaller)
    if per_case is not None and expansion.varies(per_case):
        return left, per_case
    return left, right


def _distinct(parts: Mapping[str, Comparison], definitions: Definitions) -> dict[str, Comparison]:
    """Cheap comparisons, without those whose constants an earlier case has. Each is checked thousands of times."""
    firsts: dict[str, str] = {}  # the first case with each list of constants
    for case, part in parts.items():
        trees = [part.excess.tree, *(expression.tree for _, expression in definitions.plan(part.names))]
        constants = [definitions.constants.get(name) for tree in trees for name in names_in(tree)]
        firsts.setdefault(repr([labelled(value).array.tolist() for value in constants]), case)
    return {case: parts[case] for case in firsts.values()}
