"""A problem's objectives, as they are stated and as a journal holds them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from swarmdist.errors import InputError, Place, at, shorten
from swarmdist.problem.expression import Expression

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


def parse_objectives(stated: Mapping[str, Any]) -> list[Objective]:
    """Those under "minimize", then those under "maximize". Each key has None, an expression or several."""
    objectives: dict[str, Objective] = {}
    for sense in SENSES:
        given = stated.get(sense)
        for index, text in enumerate([given] if isinstance(given, str) else given or ()):
            place: Place = (sense,) if isinstance(given, str) else (sense, index)
            with at(*place):
                expression, bare = Expression(text), "".join(text.split())
                if expression.tree.kind == "compare":
                    raise InputError("the objective is a comparison. Move it to 'constraints'.")
                if bare in objectives:
                    raise InputError(f'"{shorten(text)}" is an objective twice. Keep one.')
                if len(objectives) == MOST_OBJECTIVES:
                    raise InputError(f"{MOST_OBJECTIVES} objectives are the most. Turn the others into constraints.")
            objectives[bare] = Objective(expression, place)
    return list(objectives.values())
