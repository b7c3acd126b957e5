"""A problem again, from the statement in its journal."""

import itertools
import operator
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from swarmdist.problem.constraints import Constraint
from swarmdist.problem.data import Stored
from swarmdist.problem.evaluator import Margin
from swarmdist.problem.json_values import from_json
from swarmdist.problem.problem import Problem


def restated(statement: Mapping[str, Any]) -> tuple[Problem, list[int]]:
    """The problem without its simulator and its callables, and the places of the constraints that it has kept."""
    kept, constraints = [], []
    for place, text in enumerate(statement["constraints"]):
        if not re.fullmatch(r"\S+#\w+ [<=]= 0( within \S+)?", text):
            own = re.fullmatch(r"(.*) within ([-+.\de]+)", text, re.DOTALL)
            constraints.append(Constraint(own[1], tolerance=float(own[2])) if own else Constraint(text))
            kept.append(place)
    stated = {key: statement[key] for key in ("variables", "minimize", "maximize") if key in statement}
    for key in ("define", "data"):
        stated[key] = {
            name: from_json(own) if isinstance(own, list) else own for name, own in statement.get(key, {}).items()
        }
    # The run has said what its data leave in doubt.
    stated["data"] = {name: Stored(own) for name, own in stated["data"].items()}
    if cases := statement.get("cases"):
        stated["cases"] = {
            case: {name: Stored(from_json(own)) if isinstance(own, list) else own for name, own in constants.items()}
            for case, constants in cases.items()
        }
    return Problem(constraints=constraints, **stated), kept


def margin_places(margins: Sequence[Margin], count: int, kept: Collection[int]) -> Iterator[int]:
    """Where the margin of each kept constraint stands, of `count` in all. A callable has `name #1`, `name #2`, ..."""
    names = [margin.constraint for margin in margins]
    for place in range(count):
        first, most = names.pop(0), len(names) - (count - place - 1)
        if place in kept:
            yield len(margins) - len(names) - 1
        elif first.endswith(" #1"):
            others = (f"{first[:-1]}{number}" for number in range(2, most + 2))
            del names[: sum(1 for _ in itertools.takewhile(bool, map(operator.eq, names, others)))]
