"""Pairing the margins that a run has recorded with its constraints."""

from collections.abc import Collection, Iterator, Sequence

from swarmdist.problem.evaluator import Margin
from swarmdist.problem.syntax import squeezed
from swarmdist.record.statement import WITHIN
from swarmdist.record.view import RunView


def margin_places(run: RunView, margins: Sequence[Margin], kept: Sequence[int]) -> list[int | None]:
    """The index in `margins` of each constraint whose index is in `kept`, or None if it has no margin.

    They go by their labels, since a run may have been continued with its constraints reordered or edited.
    """
    texts = run.statement.constraints
    names = run.constraint_names
    unpaired = {index: squeezed(margin.constraint) for index, margin in enumerate(margins)}
    places: dict[int, int] = {}
    for constraint in kept:
        labels = _labels_of(texts[constraint], names)
        matches = [index for index, label in unpaired.items() if label in labels]
        if matches:
            places[constraint] = matches[0]
            del unpaired[matches[0]]
    if not names and len(margins) >= len(texts):  # formats 1 and 2 record no names
        for constraint, index in _in_order(margins, len(texts), kept):
            if index in unpaired:
                places.setdefault(constraint, index)
    return [places.get(constraint) for constraint in kept]


def _labels_of(text: str, names: Sequence[tuple[str, str]]) -> set[str]:
    """The labels that a constraint's margin may bear: its rule, and each name that it has had. All are squeezed."""
    labels = {squeezed(name) for named_text, name in names if squeezed(named_text) == squeezed(text)}
    labels.add(squeezed(WITHIN.sub("", text)))
    return labels


def _in_order(margins: Sequence[Margin], count: int, kept: Collection[int]) -> Iterator[tuple[int, int]]:
    """The index of each kept constraint and that of its margin, if the margins are in the constraints' order.

    A callable among the `count` constraints may have several margins: `name #1`, `name #2`, and so on.
    """
    index = 0
    for constraint in range(count):
        label = margins[index].constraint
        if constraint in kept:
            yield constraint, index
        index += 1
        if constraint not in kept and label.endswith(" #1"):
            end = len(margins) - (count - constraint - 1)  # each later constraint needs a margin too
            number = 2
            while index < end and margins[index].constraint == f"{label[:-1]}{number}":
                index += 1
                number += 1
