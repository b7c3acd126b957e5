"""A problem's objectives and constraints, over its cases."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from swarmdist.diagnostics import Diagnostic
from swarmdist.errors import InputError, at, shorten
from swarmdist.problem.cases.expansion import Expansion
from swarmdist.problem.constraints import CallableConstraint, Comparison, Constraint, compile_constraint, links_of
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.objectives import Objective
from swarmdist.problem.rows import Rows, joined
from swarmdist.problem.syntax import Node, walk


class Everywhere(Comparison):
    """A comparison that holds in every case. Its rows are those of each in turn."""

    def __init__(self, parts: Mapping[str, Comparison]) -> None:
        vars(self).update(vars(first := next(iter(parts.values()))))
        self.parts, self.names = dict(parts), set().union(*(part.names for part in parts.values()))
        if not all(np.array_equal(part.pole, first.pole) for part in parts.values()):
            self.pole = np.array([np.nan])

    def overstep(self, scope: Scope) -> Rows:
        return joined([part.overstep(scope) for part in self.parts.values()])

    def rows(self, scope: Scope) -> Rows:
        return joined([part.rows(scope) for part in self.parts.values()])


class Judging(NamedTuple):
    """What a design is judged by. Without cases that is the problem as it was stated."""

    definitions: Definitions
    objectives: list[Objective]
    links: list[list[Comparison | CallableConstraint]]  # of each constraint
    origins: Mapping[str, tuple[str, str]] = {}  # of each flat output: its name and its case
    warnings: Sequence[Diagnostic] = ()


def over_cases(
    stated: Definitions, objectives: Sequence[Objective], constraints: Sequence[Constraint], ranks: Mapping[str, int]
) -> Judging:
    expansion, own, links = Expansion(stated, ranks), [], []
    for objective in objectives:
        with at(*objective.place):
            own.append(_objective(expansion, objective))
    for index, constraint in enumerate(constraints):
        with at("constraints", index):
            if callable(constraint.rule):
                links.append(compile_constraint(constraint, index, stated))
            else:
                links.append([_link(expansion, constraint, *link) for link in links_of(constraint.rule)])
    return Judging(expansion.definitions, own, links, expansion.origins, expansion.warnings)


def _objective(expansion: Expansion, objective: Objective) -> Objective:
    text, marked = objective.expression.text, expansion.marked(objective.expression.tree, outermost=True)
    if expansion.varies(marked):
        own = shorten(text, 40)
        raise InputError(
            f'"{own}" has a value for each case. Say how they combine, as in {"max" if objective.sign > 0 else "min"}'
            f'({own}) or mean({own}), or pick one with ["{expansion.cases[0]}"].'
        )
    whole, worst = Expression(text, expansion.at(marked, "")), expansion.worst_case(marked, objective.sign > 0)
    expansion.definitions.check(whole)
    is_split = worst and expansion.varies(worst) and expansion.definitions.outputs(whole.names)
    parts = (
        {case: Expression(text, expansion.at(worst, case)) for case in expansion.cases} if worst and is_split else {}
    )
    return Objective(whole, objective.place, parts)


def _link(expansion: Expansion, constraint: Constraint, symbol: str, sides: tuple[Node, Node]) -> Comparison:
    marked = list(map(expansion.marked, sides))
    if symbol != "==" and not any(map(expansion.varies, marked)):
        for place in (0, 1):
            worst = expansion.worst_case(marked[place], upper=(symbol[0] == "<") == (place == 0))
            if worst and expansion.varies(worst):
                marked[place] = worst
                break

    def comparison(case: str) -> Comparison:
        return Comparison(
            constraint, symbol, (expansion.at(marked[0], case), expansion.at(marked[1], case)), expansion.definitions
        )

    if not any(map(expansion.varies, marked)):
        return comparison("")
    parts = {case: comparison(case) for case in expansion.cases}
    if not next(
        iter(parts.values())
    ).simulated:  # a cheap one is checked thousands of times, so only once for equal cases
        definitions, distinct = expansion.definitions, dict[str, str]()
        for case, part in parts.items():
            trees = (part.excess.tree, *(own.tree for _, own in definitions.plan(part.names)))
            values = [
                definitions.constants.get(node.value) for tree in trees for node in walk(tree) if node.kind == "name"
            ]
            distinct.setdefault(repr([np.asarray(getattr(own, "array", own)).tolist() for own in values]), case)
        parts = {case: parts[case] for case in distinct.values()}
    return Everywhere(parts)
