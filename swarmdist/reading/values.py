"""What a reader gives: a value, where it stood, and any doubt about it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from swarmdist.errors import shorten
from swarmdist.reading.numbers import ReadError
from swarmdist.reading.units import PrintedUnit, advice_on, first_other

MAX_VALUES = 1_000_000
TOO_MANY = f"there are more than {MAX_VALUES:,} values, which is the limit"

Match = Literal["first", "last", "all"]
Span = tuple[int, int]  # where a text starts and ends in its line
Factors = Mapping[str, float]  # by printed unit: what a value in it is multiplied by


class Doubt(NamedTuple):
    """Another way to read a text. Its message quotes the lines, and gives the key that settles it."""

    kind: str
    message: str
    others: Sequence[Any] = ()  # what the value would be. Empty if that cannot be said
    columns: Collection[int] = ()  # of a table: it is settled if other outputs read these


class Block(NamedTuple):
    """The lines of a file that a reader has accounted for, so that `check` can show them."""

    lines: Sequence[int]  # all of them, by their numbers
    read: Sequence[int]  # those that gave a value
    spans: Callable[[int, str], Sequence[Span]]  # of the values in such a line, given its number and its text
    doubted: Collection[int] = ()


@dataclass(frozen=True, slots=True)
class Reading:
    """An output and where it came from: for an array, its first line."""

    value: Any  # a real or complex number, or a NumPy array of them
    file: str
    line: int | None
    text: str
    doubts: list[Doubt] = field(default_factory=list)
    label: str | None = None  # how it stood in its line, as in "under the label 'max stress'"
    imaginary: Any = None  # the numbers beside them, if they are printed as the real parts of complex ones
    matches: int = 0  # how many there were, if the last was read
    files: tuple[str, ...] = ()  # those that a wildcard found
    units: Sequence[PrintedUnit] = ()  # each that its values are printed in, unless the reader has a factor for it
    block: Block | None = None


class NothingFound(ReadError):
    """No line of the file is what the reader looks for."""


def doubts_of_unit(printed: Sequence[PrintedUnit], stated: str) -> list[Doubt]:
    """The doubt, if values are printed in another unit than the study states."""
    unit = first_other(printed, stated)
    if unit is None:
        return []
    message = f"it is in {unit.text} on {unit.where}, but in {stated} under 'units'. {advice_on(unit.text, stated)}"
    return [Doubt("unit", message)]


def check_count(count: int) -> None:
    """Refuse an output with more values than the limit."""
    if count > MAX_VALUES:
        raise ReadError(TOO_MANY)


def quote(number: int, text: str) -> str:
    """A line, as a message names it."""
    return f"line {number} ('{shorten(' '.join(text.split()), 70)}')"
