"""Conditional variables: which of them are active in a design."""

from collections.abc import Iterator, Sequence

import numpy as np

from swarmdist.errors import EvaluationError, InputError, Place, at, counted, suggest
from swarmdist.problem.axes import bare
from swarmdist.problem.definitions import Definitions, Plan, in_dependency_order
from swarmdist.problem.expression import Expression
from swarmdist.problem.variables import Design


def _place_of(name: str) -> Place:
    return "variables", name, "when"


def _parsed(text: str, definitions: Definitions) -> Expression:
    condition = Expression(text)
    definitions.check(condition)
    if unknown := sorted(definitions.outputs(condition.names)):
        raise InputError(f"'{unknown[0]}' is no variable or definition. {suggest(unknown[0], definitions.variables)}")
    if varying := sorted(definitions.reach(condition.names) & definitions.varying):
        raise InputError(f"'{varying[0]}' differs by case, and a design is the same in all. Leave it out.")
    return condition


class Conditions:
    """The `when` of each variable that has one, each after the variables that it rests on."""

    def __init__(self, definitions: Definitions) -> None:
        self._definitions = definitions
        stated: dict[str, Expression] = {}
        for name, variable in definitions.variables.items():
            if variable.when is not None:
                with at(*_place_of(name)):
                    stated[name] = _parsed(variable.when, definitions)
        needs = {name: sorted(definitions.reach(condition.names) & stated.keys()) for name, condition in stated.items()}
        order = in_dependency_order(needs, _place_of)
        self._conditions = [(name, stated[name], definitions.plan(stated[name].names)) for name in order]

    def __bool__(self) -> bool:
        return bool(self._conditions)

    def unmet(self, x: Design) -> Iterator[tuple[str, int]]:
        """Each variable, and element of it, whose condition is false. The caller may reset it in `x` meanwhile."""
        for name, condition, plan in self._conditions:
            for index in self._inactive_elements(name, condition, plan, x):
                yield name, index

    def _inactive_elements(self, name: str, condition: Expression, plan: Plan, x: Design) -> Sequence[int]:
        length = self._definitions.variables[name].length or 1
        try:
            holds = bare(condition(self._definitions.scope(x, plan)))
        except EvaluationError as error:
            raise InputError(str(error), _place_of(name)) from None
        answers = np.ravel(holds).tolist()
        if len(answers) == 1:
            return range(length) if answers[0] == 0 else ()
        if len(answers) != length:
            cause = f"it gives {len(answers)} answers for {counted(length, 'value')}. Reduce them with min()."
            raise InputError(cause, _place_of(name))
        return [index for index, answer in enumerate(answers) if answer == 0]
