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
from swarmdist.problem.syntax import squeezed
from swarmdist.record.view import RunView

_WITHIN = re.compile(r" within ([-+.\de]+)\Z")  # ends the text of a constraint that has a tolerance


def restated(statement: Mapping[str, Any]) -> tuple[Problem, list[int]]:
    """The problem without its simulator and its callables, and the places of the constraints that it has kept."""
    kept, constraints = [], []
    for place, text in enumerate(statement["constraints"]):
        if not re.fullmatch(r"\S+#\w+ [<=]= 0( within \S+)?", text):
            own = _WITHIN.search(text)
            constraints.append(Constraint(text[: own.start()], tolerance=float(own[1])) if own else Constraint(text))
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


def margin_places(run: RunView, margins: Sequence[Margin], kept: Sequence[int]) -> list[int | None]:
    """Where the margin of each kept constraint stands, if it has one.

    They go by their labels, since a run may have been continued with its constraints reordered or edited.
    """
    texts, names = run.problem["constraints"], run._constraint_names
    free: dict[int, str] = {index: squeezed(margin.constraint) for index, margin in enumerate(margins)}
    places: dict[int, int] = {}
    for place in kept:
        stated = squeezed(texts[place])
        own = {squeezed(name) for text, name in names if squeezed(text) == stated}
        own.add(squeezed(_WITHIN.sub("", texts[place])))
        if (found := next((index for index, label in free.items() if label in own), None)) is not None:
            places[place] = found
            del free[found]
    if not names and len(margins) >= len(texts):  # formats 1 and 2 record no names
        places = {place: own for place, own in _in_order(margins, len(texts), kept) if own in free} | places
    return list(map(places.get, kept))


def _in_order(margins: Sequence[Margin], count: int, kept: Collection[int]) -> Iterator[tuple[int, int]]:
    """A callable among the `count` constraints may have several margins: `name #1`, `name #2`, ..."""
    names = [margin.constraint for margin in margins]
    for place in range(count):
        first, most = names.pop(0), len(names) - (count - place - 1)
        if place in kept:
            yield place, len(margins) - len(names) - 1
        elif first.endswith(" #1"):
            others = (f"{first[:-1]}{number}" for number in range(2, most + 2))
            del names[: sum(1 for _ in itertools.takewhile(bool, map(operator.eq, names, others)))]
