"""What a reader gives: a value, where it stood, and any doubt about it."""

import collections
import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from swarmdist.errors import shorten
from swarmdist.reading.numbers import ReadError

MAX_VALUES = 1_000_000
TOO_MANY = f"there are more than {MAX_VALUES:,} values, which is the limit"

Match = Literal["first", "last", "all"]
Item = TypeVar("Item")


@dataclass(frozen=True, slots=True)
class Reading:
    """An output and where it came from: for an array, its first line."""

    value: Any  # a real or complex number, or a NumPy array of them
    file: str
    line: int | None
    text: str
    doubts: dict[str, str] = field(default_factory=dict)  # other ways to read it, by kind, each with what settles it
    label: str | None = None  # the longer label in which a key was found, or "" if it stood alone
    imaginary: Any = None  # the numbers beside them, if they are printed as the real parts of complex ones
    matches: int = 0  # how many there were, if the last was read
    files: tuple[str, ...] = ()  # those that a wildcard found


def pick(items: Iterable[Item], match: Match) -> Iterable[tuple[int, Item]]:
    """The first, the last or all of some items, each with its count from 1. None is held longer than need be."""
    counted = enumerate(items, 1)
    if match == "first":
        return itertools.islice(counted, 1)
    if match == "last":
        return collections.deque(counted, maxlen=1)
    return counted


def check_count(count: int) -> None:
    """Refuse an output with more values than the limit."""
    if count > MAX_VALUES:
        raise ReadError(TOO_MANY)


def quote(number: int, text: str) -> str:
    """A line, as a message names it."""
    return f"line {number} ('{shorten(' '.join(text.split()), 70)}')"
