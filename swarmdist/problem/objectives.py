"""A problem's objectives, as they are stated and as a journal holds them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from swarmdist.errors import EvaluationError, InputError, Place, at, shorten
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.syntax import squeezed

SENSES = {"minimize": 1.0, "maximize": -1.0}
MOST_OBJECTIVES = 5


class Objective(NamedTuple):
    expression: Expression
    place: Place  # in the statement
    parts: Mapping[str, Expression] = {}  # by case, if it is the worst of them

    @property
    def sense(self) -> str:
        return str(self.place[0])

    @property
    def sign(self) -> float:
        """Less is better after this factor."""
        return SENSES[self.sense]

    def signed_value(self, scope: Scope) -> float:
        """Its value times its `sign`."""
        value = self.expression(scope)
        if not isinstance(value, (float, int)):
            value = self.expression.real(value)
            if value.size != 1:
                raise EvaluationError(f"the objective is {value.size} numbers. Reduce them, as with max() or sum().")
            value = value.item()
        return self.sign * float(value)


def _stated_texts(stated: Mapping[str, Any]) -> Iterator[tuple[Place, str]]:
    for sense in SENSES:
        given = stated.get(sense)
        if isinstance(given, str):
            yield (sense,), given
        elif given:
            for index, text in enumerate(given):
                yield (sense, index), text


def parse_objectives(stated: Mapping[str, Any]) -> list[Objective]:
    """The objectives under "minimize", then those under "maximize". Each key has None, an expression or several."""
    objectives: dict[str, Objective] = {}
    for place, text in _stated_texts(stated):
        with at(*place):
            expression = Expression(text)
            if expression.tree.kind == "compare":
                raise InputError("the objective is a comparison. Move it to 'constraints'.")
            if squeezed(text) in objectives:
                raise InputError(f'"{shorten(text)}" is an objective twice. Keep one.')
            if len(objectives) == MOST_OBJECTIVES:
                raise InputError(f"{MOST_OBJECTIVES} objectives are the most. Turn the others into constraints.")
        objectives[squeezed(text)] = Objective(expression, place)
    return list(objectives.values())
