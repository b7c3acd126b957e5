"""Conditional variables: which of them count in a design."""

import graphlib
from collections.abc import Iterator

import numpy as np

from swarmdist.errors import EvaluationError, InputError, at, counted, suggest
from swarmdist.problem.axes import bare
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Expression
from swarmdist.problem.variables import Design


class Conditions:
    def __init__(self, definitions: Definitions) -> None:
        self._definitions, variables = definitions, definitions.variables
        stated: dict[str, Expression] = {}
        for name, variable in variables.items():
            with at("variables", name, "when"):
                if variable.when is not None:
                    definitions.check(condition := Expression(variable.when))
                    for unknown in sorted(definitions.outputs(condition.names)):
                        raise InputError(f"'{unknown}' is no variable or definition. {suggest(unknown, variables)}")
                    for own in sorted(definitions.reach(condition.names) & definitions.varying):
                        raise InputError(f"'{own}' differs by case, and a design is the same in all. Leave it out.")
                    stated[name] = condition
        graph = {name: sorted(definitions.reach(own.names) & stated.keys()) for name, own in stated.items()}
        try:
            order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            place = ("variables", cycle[0], "when")
            raise InputError(f"{' -> '.join(cycle)} is circular. Break the loop.", place) from None
        self._stated = [(name, stated[name], definitions.plan(stated[name].names)) for name in order]

    def __bool__(self) -> bool:
        return bool(self._stated)

    def unmet(self, x: Design) -> Iterator[tuple[str, int]]:
        """Each variable, and element of it, whose condition is false. The caller may reset it in `x` meanwhile."""
        for name, condition, plan in self._stated:
            length = self._definitions.variables[name].length or 1
            with at("variables", name, "when"):
                try:
                    holds = bare(condition(self._definitions.scope(x, plan)))
                except EvaluationError as error:
                    raise InputError(str(error)) from None
                if np.size(holds) not in (1, length):
                    raise InputError(
                        f"it gives {np.size(holds)} answers for {counted(length, 'value')}. Reduce them with min()."
                    )
            for index in np.flatnonzero(np.broadcast_to(np.ravel(holds), length) == 0).tolist():
                yield name, index
