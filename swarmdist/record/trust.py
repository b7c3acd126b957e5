"""How far a run's results are believed: which are suspect, and which of their sources a repeat has vouched for."""

import json
from typing import NamedTuple

from swarmdist.diagnostics import Topic
from swarmdist.errors import counted


class Sign(NamedTuple):
    """Why a result is taken for a failure."""

    topic: Topic
    finding: str  # it follows "it" or "simulation 3", as in "has status = 4"
    entry: str | None  # of `accept`, that would make it sound. None for a failure that the study declares

    @property
    def cause(self) -> str:
        return f"it {self.finding}. {accept_advice(self.entry)}" if self.entry else self.finding


def accept_advice(entry: str) -> str:
    return f"If that is sound, add accept = [{json.dumps(entry, ensure_ascii=False)}] to the simulator."


def describe_suspects(suspects: dict[int, Sign]) -> list[str]:
    """One message for each entry that `accept` could be given."""
    by_entry: dict[str, list[int]] = {}
    for number, sign in sorted(suspects.items()):
        if sign.entry:
            by_entry.setdefault(sign.entry, []).append(number)
    messages = []
    for entry, (first, *others) in by_entry.items():
        text = f"Simulation {first} is taken as failed, since it {suspects[first].finding}."
        if others:
            text += f" The same goes for {counted(len(others), 'other')}."
        messages.append(f"{text} {accept_advice(entry)}")
    return messages


class Source(NamedTuple):
    """Where some results came from: the simulator of one start, or a warm start or a table that it was given."""

    start: int  # counted from 1
    origin: str | None = None  # such as "results 1". None for the simulator

    @property
    def is_table(self) -> bool:
        return (self.origin or "").startswith(TABLE)


TABLE = "results"
WARM_START = "warm start"


class Sources:
    """The source of each simulation. Two sources are linked once one has repeated a result of the other."""

    def __init__(self) -> None:
        self.current = Source(0)  # the simulator of the latest start
        self._sources: list[Source] = []  # by simulation
        self._groups: list[set[Source]] = []  # of linked ones

    def begin_start(self) -> None:
        self.current = Source(self.current.start + 1)

    def note(self, origin: str | None) -> None:
        """Note the source of the next simulation."""
        self._sources.append(Source(self.current.start, origin) if origin else self.current)

    def of(self, simulation: int) -> Source:
        return self._sources[simulation - 1]

    def link(self, first: Source, second: Source) -> None:
        joined = self.group_of(first) | self.group_of(second)
        self._groups = [group for group in self._groups if group.isdisjoint(joined)] + [joined]

    def group_of(self, source: Source) -> set[Source]:
        """A source, with all that are linked to it."""
        for group in self._groups:
            if source in group:
                return group
        return {source}

    def has_repeated(self, source: Source) -> bool:
        """Whether a repeat has vouched for a source, in whatever start."""
        return any(source in group for group in self._groups)

    def is_vouched_for(self, source: Source) -> bool:
        """Whether the simulator of the latest start is known to give a source's results."""
        return self.has_repeated(source) and self.current in self.group_of(source)
