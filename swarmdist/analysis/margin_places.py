"""Pairing the margins that a run has recorded with its constraints."""

import itertools
import operator
from collections.abc import Collection, Iterator, Sequence

from swarmdist.problem.evaluator import Margin
from swarmdist.problem.syntax import squeezed
from swarmdist.record.statement import WITHIN
from swarmdist.record.view import RunView


def margin_places(run: RunView, margins: Sequence[Margin], kept: Sequence[int]) -> list[int | None]:
    """Where the margin of each kept constraint stands, if it has one.

    They go by their labels, since a run may have been continued with its constraints reordered or edited.
    """
    texts, names = run.statement.constraints, run.constraint_names
    free: dict[int, str] = {index: squeezed(margin.constraint) for index, margin in enumerate(margins)}
    places: dict[int, int] = {}
    for place in kept:
        stated = squeezed(texts[place])
        own = {squeezed(name) for text, name in names if squeezed(text) == stated}
        own.add(squeezed(WITHIN.sub("", texts[place])))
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
