"""The error that means "your input is wrong", the one that fails a simulation, and helpers for wording them."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from swarmdist.masking import Secrets

Place = tuple[str | int, ...]

_MOST_OFFERED = 20  # words, in a list to choose from


class InputError(ValueError):
    """Bad input. The message gives the cause and the fix; `place` is the path of keys that leads to it."""

    def __init__(self, cause: str, place: Place = ()) -> None:
        super().__init__(cause, place)
        self.cause = cause
        self.place = place

    def __str__(self) -> str:
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.place)
        cause = Secrets().mask(self.cause)
        return f"{path.lstrip('.')}: {cause}" if path else cause


class EvaluationError(Exception):
    """The values do not fit an expression: an index out of range, or arrays of unequal length."""


@contextmanager
def at(*place: str | int) -> Iterator[None]:
    """Put `place` in front of the place of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, place + error.place) from None


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` is probably a misspelling of."""
    folded = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence offering the near word, or else the words to choose from."""
    names = list(known)
    if match := nearest(word, names):
        return f"Did you mean '{match}'?"
    if not names:
        return "There are none to choose from."
    if len(names) > _MOST_OFFERED:
        return f"Choose from: {', '.join(names[:_MOST_OFFERED])}, ..."
    return f"Choose from: {', '.join(names)}."


def shorten(text: str, width: int = 80) -> str:
    """`text`, cut to `width` characters for quoting in a message."""
    return text if len(text) <= width else text[: width - 3] + "..."


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
